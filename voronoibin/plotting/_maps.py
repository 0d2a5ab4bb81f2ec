"""Maps of the bins."""

from typing import Any

from ..coadder._spectra import Spectra
from ..core._binning import Binning
from ._canvas import Canvas
from ._colours import bin_colours


def plot_bins(result: Binning | Spectra, ax: Any = None, *, wcs: Any = None) -> Any:
    """Draw the bins, coloured so that no neighbours match. Short bins are grey.

    Parameters
    ----------
    result : Binning or BinnedCube
        What to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A WCSAxes may have any celestial WCS.
    wcs : astropy.wcs.WCS, optional
        The WCS of the binned image. A `~voronoibin.BinnedCube` has its own.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.
    """
    canvas = Canvas(result, ax, wcs)
    labels = canvas.sample(canvas.binning.labels, -1)
    colours = (255 * bin_colours(labels, canvas.binning.short)).round().astype("u1")
    canvas.show(colours[labels])
    return canvas.ax
