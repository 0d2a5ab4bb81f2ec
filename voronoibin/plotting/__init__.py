"""Pictures of a binning.

Each ``plot_`` function takes a `~voronoibin.Binning` or a `~voronoibin.BinnedCube`, draws on the
Axes it is given (or on a new one), and returns that Axes. Maps are drawn in pixel coordinates, and
a new Axes is labelled in sky coordinates if there is a celestial WCS.
"""

# Besides what is public, the tasks use these.
from ._canvas import map_axes as map_axes
from ._canvas import unpack as unpack
from ._maps import plot_bins, plot_delaunay, plot_outlines, plot_values
from ._profile import SUMMARY_SIZE as SUMMARY_SIZE
from ._profile import plot_sn, plot_summary
from ._spectra import SpectralView as SpectralView
from ._spectra import plot_overview as plot_overview
from ._spectra import plot_spectra
from ._summary import summary_lines as summary_lines
from .page._page import Page, view
from .page._page import page_of as page_of

__all__ = [
    "Page",
    "plot_bins",
    "plot_delaunay",
    "plot_outlines",
    "plot_sn",
    "plot_spectra",
    "plot_summary",
    "plot_values",
    "view",
]
