"""Figures of spectra: those of some bins, and a first look at a cube."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._utils._typing import Array
from ..coadder._field_spectra import MeanSpectrum
from ..core.binning._binning import Binning
from ..core.binning._operations import chosen_rows
from ..cube._spectral import SpectralAxis
from ..result._binned_spectra import BinnedSpectra
from ..result._frames import window_on_axis
from ._canvas import Canvas, map_axes, stretched
from ._maps import canonical

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WINDOW_COLOUR = "#f1dd85"
_MOST_SPECTRA = 30  # more would be unreadable in one figure


def axis_name(axis: SpectralAxis) -> str:
    """What a spectral axis holds, without its unit."""
    names = {u.m: "wavelength", u.Hz: "frequency", u.m / u.s: "velocity", u.J: "energy"}
    name = next((n for unit, n in names.items() if axis.values.unit.is_equivalent(unit)), "channel")
    rest = "rest" if axis.frame.get("SPECSYS") == "SOURCE" else None
    return " ".join(filter(None, [rest, axis.medium, name])).capitalize()


def with_unit(name: str, unit: u.UnitBase) -> str:
    """A label for matplotlib."""
    return name if unit == u.one else f"{name} ({unit:latex_inline})"


def shade(ax: "Axes", ranges: Array, alpha: float = 0.35) -> None:
    """Mark a window."""
    for low, high in ranges:
        ax.axvspan(low, high, color=WINDOW_COLOUR, alpha=alpha, lw=0, zorder=0)


def plot_spectra(
    result: BinnedSpectra,
    bins: int | slice | ArrayLike,
    ax: "Axes | None" = None,
    *,
    normalise: bool = True,
    offset: float | None = None,
    window: bool = True,
    **style: Any,
) -> "Axes":
    """Draw the spectra of some bins one above another, each in a band of its error.

    Parameters
    ----------
    result : BinnedCube
        What to draw. Trim it first with `~voronoibin.BinnedCube.spectral_slab`.
    bins : int, slice or array_like
        Which bins, from the bottom upwards.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    normalise : bool, optional
        Divide each by its median, if all of those are well above the noise.
    offset : float, optional
        The step between the spectra. By default they just clear each other.
    window : bool, optional
        Shade the window in which the S/N was measured.
    **style
        For the lines, such as ``color``.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import voronoibin as vb
    >>> from matplotlib.figure import Figure
    >>> from voronoibin.plotting import plot_spectra
    >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
    >>> ax = plot_spectra(binned, [0, 3], ax=Figure().subplots())
    """
    if not hasattr(result, "flux"):
        raise TypeError(f"result must be a BinnedCube, but is {result!r:.60}")
    rows = chosen_rows(bins, result.binning.n_bins)
    if len(rows) > _MOST_SPECTRA:
        raise ValueError(
            f"bins picks {len(rows)} spectra, too many to read; pick up to {_MOST_SPECTRA}"
        )
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(8, 2.6 + 0.6 * len(rows)), layout="constrained").add_subplot()
    flux = np.ma.masked_invalid(result.flux.value[rows])
    error, level = np.sqrt(result.variance.value[rows]), np.ma.median(flux, axis=1).filled(np.inf)
    normalise = normalise and bool(
        (level > np.ma.median(np.ma.masked_invalid(error), axis=1)).all()
    )
    if normalise:
        flux, error = flux / level[:, None], error / level[:, None]
    if offset is None:
        spreads = [
            np.ptp(np.percentile(row.compressed(), [1, 99.5])) for row in flux if row.count()
        ]
        offset = 1.15 * max(spreads, default=0)
    axis = result.spectral_axis
    for step, (row, values, sigma) in enumerate(zip(rows, flux.filled(np.nan), error, strict=True)):
        values = values + step * offset
        (line,) = ax.plot(
            axis.value, values, **{"linewidth": 0.7, "label": f"Bin {row}", **canonical(style)}
        )
        ax.fill_between(
            axis.value, values - sigma, values + sigma, color=line.get_color(), alpha=0.25, lw=0
        )
        if (known := values[np.isfinite(values)]).size:
            place = 1.01, np.median(known[-len(known) // 10 - 1 :])
            ax.text(
                *place,
                f"Bin {row}",
                color=line.get_color(),
                va="center",
                transform=ax.get_yaxis_transform(),
            )
    if window:
        shade(ax, window_on_axis(result))
    name = "Normalised flux" if normalise else with_unit("Flux", result.flux.unit)
    ax.set(
        xlim=(axis.value.min(), axis.value.max()),
        xlabel=with_unit(axis_name(result.coordinates.axis), axis.unit),
        ylabel=f"{name} + offset" if len(rows) > 1 and offset else name,
    )
    return ax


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
