"""S/N against radius, alone or beside the map."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._utils._typing import Array
from ..core.along._ellipse import field_middle, galaxy_centre
from ..core.binning._binning import Binning
from ..result._binned_spectra import BinnedSpectra
from ._canvas import map_axes, unpack
from ._maps import plot_source

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUMMARY_SIZE = (15, 4.4)  # inches
_MOST_POINTS = 30_000  # pixels drawn; a larger field is sampled
_MOST_VECTOR_BINS = 3000  # the markers of more bins are rasterized, to keep files small


def plot_sn(
    result: Binning | BinnedSpectra,
    ax: "Axes | None" = None,
    *,
    centre: ArrayLike | None = None,
    wcs: "WCS | None" = None,
) -> "Axes":
    """Plot the S/N of pixels and bins against radius, with the target and the scatter.

    For a cube, the S/N that is measured from each bin's spectrum is shown too.

    Parameters
    ----------
    result : Binning or BinnedCube
        What to draw. Of a very large field, a random 30,000 of the pixels are shown.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    centre : sequence of float, optional
        ``(x, y)``. The default is the galaxy's centre, as in `BinnedCube.offsets`; or, if no
        ellipse fits, the middle of the field.
    wcs : astropy.wcs.WCS, optional
        With a WCS, radii are in arcseconds.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import voronoibin as vb
    >>> from matplotlib.figure import Figure
    >>> from voronoibin.plotting import plot_sn
    >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
    >>> ax = plot_sn(binned, ax=Figure().subplots())
    """
    binning, wcs = unpack(result, wcs)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot()
    binned = np.flatnonzero(binning.labels >= 0)
    signal, noise = binning.signal.ravel(), binning.noise.ravel()
    xlabel = "Radius"
    if centre is None and (centre := galaxy_centre(binning)) is None:
        centre, xlabel = field_middle(binning), "Distance from the middle of the field"
    centre = np.asarray(centre, float)
    scale = (
        binning.geometry.aspect or 1
        if wcs is None
        else [s.to_value("arcsec") for s in wcs.proj_plane_pixel_scales()]
    )

    def radius(points: Array) -> Array:
        return np.asarray(np.linalg.norm((points - centre) * scale, axis=1))

    of_bins = radius(binning.centroids)
    if binning.along is not None:  # a ring's centroid is at its middle
        of_bins = binning.average(radius(binning.positions).reshape(binning.labels.shape))
    some = np.random.default_rng(0).choice(binned, min(len(binned), _MOST_POINTS), replace=False)
    dot = float(np.clip(150 / np.sqrt(len(some)), 1, 3))
    ax.plot(
        radius(binning.positions[some]),
        signal[some] / noise[some] / getattr(binning.covariance, "scale", 1),
        ".",
        ms=dot,
        mew=0,
        color="0.6",
        label="Pixels",
        rasterized=True,
    )
    lone, size = binning.n_pixels == 1, float(np.clip(70 / np.sqrt(binning.n_bins), 1.2, 4))
    for which, marker, colour, label in (
        (lone & ~binning.short, "+", "#4c78a8", "Bins of one pixel"),
        (~lone & ~binning.short, "o", "#c0392b", "Bins"),
        (binning.short, "x", "0.2", "Short bins"),
    ):
        if which.any():
            ax.plot(
                of_bins[which],
                binning.sn[which],
                marker,
                ms=size,
                mew=size / 5 * (marker != "o"),
                color=colour,
                label=label,
                rasterized=binning.n_bins > _MOST_VECTOR_BINS,
            )
    if not isinstance(result, Binning):
        _plot_measured(ax, of_bins, result, size)
    if target := binning.target_sn:
        ax.axhline(target, color="k", lw=0.8, label=f"Target {target:.4g}")
        sides = () if binning.short.all() else ((1, f"Scatter {binning.scatter:.1%}"), (-1, "_"))
        for sign, label in sides:
            ax.axhline(
                target * (1 + sign * binning.scatter), color="k", lw=0.6, ls="--", label=label
            )
        top = np.clip(1.08 * np.nanmax(binning.sn), 1.7 * target, 2.2 * target)
        ax.set_ylim(max(min(0, np.nanmin(binning.sn) - 0.05 * target), -0.3 * target), top)
        if hidden := np.count_nonzero(binning.sn > top):
            ax.text(
                0.98,
                0.98,
                f"{hidden} above, up to {np.nanmax(binning.sn):.3g}",
                ha="right",
                va="top",
                size="small",
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
                transform=ax.transAxes,
            )
    unit = " (arcsec)" if wcs else " (pixel)" if binning.geometry.is_image else ""
    ax.set(
        xlabel=xlabel + unit,
        ylabel="S/N of the main map" if binning.band_needs else "S/N",
        xlim=(-0.015 * ax.get_xlim()[1], None),
    )
    legend = ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        frameon=False,
        fontsize="small",
        ncols=3,
        columnspacing=1,
    )
    for handle in filter(None, legend.legend_handles):
        handle.set(markersize=5)
    return ax


def _plot_measured(ax: "Axes", radii: Array, spectra: BinnedSpectra, size: float) -> None:
    """The S/N that the spectra show."""
    binning = spectra.binning
    for which, colour, label in (
        (~binning.noisy, "#2a9d8f", "Measured"),
        (binning.noisy, "#e69f00", "Measured, noisy"),
    ):
        which = which & ~binning.short & np.isfinite(spectra.sn_measured)
        if which.any():
            ax.plot(
                radii[which],
                spectra.sn_measured[which],
                "D",
                ms=0.8 * size,
                mew=size / 6,
                mfc="none",
                color=colour,
                label=label,
                zorder=1.9,
                rasterized=binning.n_bins > _MOST_VECTOR_BINS,
            )


def plot_summary(
    result: Binning | BinnedSpectra, figure: "Figure | None" = None, *, wcs: "WCS | None" = None
) -> "Figure":
    """Draw the bins, their edges over the data, and S/N against radius.

    The maps are cropped to the source, and the short bins are one plain grey. `plot_bins` and
    `plot_outlines` show every bin.

    Parameters
    ----------
    result : Binning or BinnedCube
        What to draw.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.
    wcs : astropy.wcs.WCS, optional
        As for `plot_bins`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import voronoibin as vb
    >>> from matplotlib.figure import Figure
    >>> from voronoibin.plotting import plot_summary
    >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
    >>> figure = plot_summary(binned, Figure())
    """
    binning, wcs = unpack(result, wcs)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=SUMMARY_SIZE, layout="constrained")
    filled, profile = map_axes(figure, 131, binning, wcs), figure.add_subplot(133)
    outlined = map_axes(figure, 132, binning, wcs)
    plot_source(binning, filled, outlined, wcs)
    plot_sn(result, profile, wcs=wcs)
    short = f", with {binning.short.sum()} short (grey)" if binning.short.any() else ""
    filled.set_title(f"{binning.n_bins} bin{'s' if binning.n_bins > 1 else ''}{short}")
    outlined.set_title("Edges over the data")
    return figure
