"""A Cube to maps: the window, lines, estimated noise and measured correlation."""

from ._correlation import measure_covariance, stored_matrix
from ._estimate import with_noise
from ._noise import robust_sigma, roughness, sharpest_order
from ._signal_noise import mean_flux, measure_maps
from ._window import recorded_channels, span, window_ranges, window_record, window_record_in

__all__ = [
    "mean_flux",
    "measure_covariance",
    "measure_maps",
    "recorded_channels",
    "robust_sigma",
    "roughness",
    "sharpest_order",
    "span",
    "stored_matrix",
    "window_ranges",
    "window_record",
    "window_record_in",
    "with_noise",
]
