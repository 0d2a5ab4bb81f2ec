"""Pictures of a binning.

Each function takes a `~voronoibin.Binning` or a `~voronoibin.BinnedCube`, draws on the Axes it
is given (or on a new one), and returns that Axes. Maps are drawn in pixel coordinates, and a new
Axes is labelled in sky coordinates if there is a celestial WCS.
"""

from ._maps import plot_bins, plot_delaunay, plot_outlines, plot_values
from ._profile import plot_sn, plot_summary

__all__ = ["plot_bins", "plot_delaunay", "plot_outlines", "plot_sn", "plot_summary", "plot_values"]
