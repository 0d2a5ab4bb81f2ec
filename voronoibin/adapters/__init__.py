"""A Cube to maps: the window, lines, estimated noise and measured correlation."""

from ._channel_correlation import long_sum_factor, roughness_gain
from ._correlation import measure_covariance, stored_matrix
from ._estimate import with_noise
from ._noise import (
    MAD_TO_SIGMA,
    nanmedian,
    robust_sigma,
    roughness,
    running_level,
    sharpest_order,
    widened,
)
from ._placeholders import usual_variance, warn_of_placeholders, without_placeholders
from ._side_bands import side_bands
from ._signal_noise import mean_flux, measure_maps, measure_spectrum
from ._sky_residual import (
    Inseparable,
    SkyResidual,
    Tiles,
    fit_sky_residual,
    residual_as_error,
    sure_rms,
)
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
    "MAD_TO_SIGMA",
    "Inseparable",
    "SkyResidual",
    "Tiles",
    "channel_widths",
    "fit_sky_residual",
    "long_sum_factor",
    "mean_flux",
    "measure_covariance",
    "measure_maps",
    "measure_spectrum",
    "nanmedian",
    "observed_ranges",
    "recorded_channels",
    "residual_as_error",
    "robust_sigma",
    "roughness",
    "roughness_gain",
    "running_level",
    "sharpest_order",
    "side_bands",
    "span",
    "stored_matrix",
    "sure_rms",
    "usual_variance",
    "warn_of_placeholders",
    "widened",
    "window_ranges",
    "window_record",
    "window_record_in",
    "with_noise",
    "within",
    "without_placeholders",
]
