"""All that is measured of noise: its level, its correlation, the sky's residual, and the checks."""

from ._between_pixels import image_covariance
from ._between_rows import rows_covariance
from ._between_spaxels import TooFewData, measure_covariance, stored_matrix, usable_beam_correlation
from ._blank_sky import sky_lines
from ._caution import ErrorCheck
from ._contradiction import refuse_contradiction
from ._error_check import measure_bins, near_window, sky_excess
from ._estimate import NoiseEstimate, with_noise
from ._placeholders import usual_variance, warn_of_placeholders, without_placeholders
from ._plausibility import (
    check_window,
    has_few_counts,
    noise_sample,
    sampled_adjacent_share,
)
from ._shared_error import NoiseFactors, SharedError
from ._sky_residual import (
    BLANK_SKY,
    SKY_REGION,
    WHOLE_FIELD,
    SkyResidual,
    fit_sky_residual,
)
from ._sky_terms import SkyTerms, sky_terms
from ._statistics import (
    MAD_TO_SIGMA,
    TINY,
    long_sum_factor,
    nanmedian,
    running_level,
    running_mean,
    widened,
)
from ._tiles import Tiles

__all__ = [
    "BLANK_SKY",
    "MAD_TO_SIGMA",
    "SKY_REGION",
    "TINY",
    "WHOLE_FIELD",
    "ErrorCheck",
    "NoiseEstimate",
    "NoiseFactors",
    "SharedError",
    "SkyResidual",
    "SkyTerms",
    "Tiles",
    "TooFewData",
    "check_window",
    "fit_sky_residual",
    "has_few_counts",
    "image_covariance",
    "long_sum_factor",
    "measure_bins",
    "measure_covariance",
    "nanmedian",
    "near_window",
    "noise_sample",
    "refuse_contradiction",
    "rows_covariance",
    "running_level",
    "running_mean",
    "sampled_adjacent_share",
    "sky_excess",
    "sky_lines",
    "sky_terms",
    "stored_matrix",
    "usable_beam_correlation",
    "usual_variance",
    "warn_of_placeholders",
    "widened",
    "with_noise",
    "without_placeholders",
]
