"""All that is measured of noise: its level, its correlation, the sky's residual, and the checks."""

from ._between_channels import long_sum_factor, roughness_gain
from ._between_spaxels import measure_covariance, stored_matrix
from ._estimate import with_noise
from ._placeholders import usual_variance, warn_of_placeholders, without_placeholders
from ._plausibility import check_uncertainty, check_window, window_sample
from ._sky_residual import (
    Inseparable,
    SkyResidual,
    Tiles,
    fit_sky_residual,
    residual_as_error,
    sure_rms,
)
from ._statistics import (
    MAD_TO_SIGMA,
    nanmedian,
    robust_sigma,
    roughness,
    running_level,
    sharpest_order,
    widened,
)

__all__ = [
    "MAD_TO_SIGMA",
    "Inseparable",
    "SkyResidual",
    "Tiles",
    "check_uncertainty",
    "check_window",
    "fit_sky_residual",
    "long_sum_factor",
    "measure_covariance",
    "nanmedian",
    "residual_as_error",
    "robust_sigma",
    "roughness",
    "roughness_gain",
    "running_level",
    "sharpest_order",
    "stored_matrix",
    "sure_rms",
    "usual_variance",
    "warn_of_placeholders",
    "widened",
    "window_sample",
    "with_noise",
    "without_placeholders",
]
