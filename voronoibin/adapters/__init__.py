"""A Cube to maps of signal and noise: windows, lines and their side bands."""

from ._line import above_continuum, line_flux, variance_of_sum
from ._side_bands import side_bands, with_side_bands
from ._signal_noise import mean_flux, measure_maps, measure_spectrum
from ._spoiled import spoiled_channels
from ._window import (
    band_widths,
    channel_widths,
    channels_in,
    check_whole,
    given_window,
    kept_channels,
    measured_window,
    observed_ranges,
    runs_off,
    span,
    window_channels,
    window_if_on,
    window_ranges,
    within,
)

__all__ = [
    "above_continuum",
    "band_widths",
    "channel_widths",
    "channels_in",
    "check_whole",
    "given_window",
    "kept_channels",
    "line_flux",
    "mean_flux",
    "measure_maps",
    "measure_spectrum",
    "measured_window",
    "observed_ranges",
    "runs_off",
    "side_bands",
    "span",
    "spoiled_channels",
    "variance_of_sum",
    "window_channels",
    "window_if_on",
    "window_ranges",
    "with_side_bands",
    "within",
]
