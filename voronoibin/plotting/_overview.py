"""A figure to choose the window and the target by."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy import units as u

from .._utils._typing import Array
from ..coadder._survey import MeanSpectrum
from ..core.binning._binning import Binning
from ..cube._spectral import SpectralAxis
from ._canvas import Canvas, map_axes
from ._raster import stretched
from ._spectra import axis_name, shade, with_unit

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SpectralView(NamedTuple):
    """A cube's mean spectrum, with ranges on its axis as rows (low, high)."""

    axis: SpectralAxis
    unit: u.UnitBase
    mean: MeanSpectrum
    window: Array
    suggested: Array


def plot_overview(
    figure: "Figure",
    field: Binning,
    wcs: "WCS | None",
    counts: Array,
    correlated: bool,
    spectral: SpectralView | None,
) -> None:
    """``field`` holds the signal, and ``counts`` rows of a target and its number of bins."""
    grid = figure.add_gridspec(2, 2, width_ratios=(1, 2)) if spectral else figure.add_gridspec(1, 2)
    canvas = Canvas(field, map_axes(figure, grid[0, 0], field, wcs), wcs)
    canvas.show(canvas.sample(stretched(field.signal), np.nan), cmap="Greys", vmin=0, vmax=1.1)
    canvas.ax.set_title("Signal in the window" if spectral else "Signal")
    ax = figure.add_subplot(
        grid[1, 0] if spectral else grid[0, 1], xlabel="Target S/N", ylabel="Good bins"
    )
    ax.set_title("Bins, with the covariance" if correlated else "Bins, if the noise is independent")
    if len(counts):
        ax.loglog(*counts.T, "o-", color="#c0392b", ms=4)
        ax.set_xticks(counts[:, 0], [f"{target:g}" for target in counts[:, 0]])
        ax.set_xticks([], minor=True)
        for target, count in counts:
            ax.annotate(
                f"{count:.0f}", (target, count), (4, 4), textcoords="offset points", size="small"
            )
        ax.margins(0.12)
    else:
        ax.text(0.5, 0.5, "Nothing is significant", ha="center", transform=ax.transAxes)
    if spectral:
        upper = figure.add_subplot(grid[0, 1], ylabel=with_unit("Flux", spectral.unit))
        upper.set_title("Mean of the brighter half of the spaxels; the window is shaded")
        lower = figure.add_subplot(
            grid[1, 1], sharex=upper, ylabel="S/N per channel of such a spaxel"
        )
        lower.set_xlabel(with_unit(axis_name(spectral.axis), spectral.axis.values.unit))
        _draw_spectrum(upper, spectral, spectral.mean.flux)
        _draw_spectrum(lower, spectral, spectral.mean.flux / spectral.mean.noise)
        for rank, (low, high) in enumerate(spectral.suggested, 1):
            place: dict[str, Any] = {"transform": lower.get_xaxis_transform(), "color": "#2a9d8f"}
            lower.plot([low, high], [0.04, 0.04], lw=4, solid_capstyle="butt", **place)
            lower.text((low + high) / 2, 0.07, f"Clean {rank}", ha="center", size="small", **place)


def _draw_spectrum(ax: "Axes", spectral: SpectralView, values: Array) -> None:
    wave = spectral.axis.values.value
    ax.plot(wave, values, color="k", lw=0.5)
    shade(ax, spectral.window, alpha=0.6)
    # The tallest spikes would flatten the rest.
    low, high = np.nanpercentile(values, [0.5, 99.5])
    margin = 0.25 * (high - low) or 1
    ax.set(xlim=(wave.min(), wave.max()), ylim=(low - margin, high + margin))
