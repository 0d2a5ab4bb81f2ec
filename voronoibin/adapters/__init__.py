"""A Cube to maps of signal and noise: windows, lines and their side bands."""

from ._side_bands import side_bands
from ._signal_noise import mean_flux, measure_maps, measure_spectrum
from ._window import (
    channel_widths,
    observed_ranges,
    recorded_channels,
    span,
    window_ranges,
    window_record,
    window_record_in,
    within,
)

__all__ = [
    "channel_widths",
    "mean_flux",
    "measure_maps",
    "measure_spectrum",
    "observed_ranges",
    "recorded_channels",
    "side_bands",
    "span",
    "window_ranges",
    "window_record",
    "window_record_in",
    "within",
]
