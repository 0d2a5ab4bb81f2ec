"""The spectra of chosen bins."""

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._utils._typing import Array
from ..core.binning._subsets import chosen_rows
from ..cube._spectral import SpectralAxis
from ..result._binned_spectra import BinnedSpectra
from ..result._redshift import window_on_axis
from ._maps import canonical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
