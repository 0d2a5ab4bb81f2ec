"""A Cube to maps of signal and noise: windows, lines and their side bands."""

from ._side_bands import side_bands
from ._signal_noise import mean_flux, measure_maps, measure_spectrum
from ._window import (
    channel_widths,
    channels_in,
    measured_window,
    observed_ranges,
    span,
    window_channels,
    window_if_on,
    window_ranges,
    within,
)

__all__ = [
    "channel_widths",
    "channels_in",
    "mean_flux",
    "measure_maps",
    "measure_spectrum",
    "measured_window",
    "observed_ranges",
    "side_bands",
    "span",
    "window_channels",
    "window_if_on",
    "window_ranges",
    "within",
]
