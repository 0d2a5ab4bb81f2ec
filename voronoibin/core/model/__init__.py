"""The one model of a bin's S/N, and which pixels it can use."""

from ._bands import BandMaps, checked_bands
from ._covariance import (
    SURVEYS,
    Covariance,
    CovarianceLike,
    GaussianCovariance,
    LogCovariance,
    MeasuredCovariance,
    check_covariance,
    is_pairwise,
    pair_matrix,
    size_factor,
    spectral_correlation,
)
from ._model import (
    SHORT,
    Band,
    Inflation,
    Model,
    SNFunc,
    Unreachable,
    bin_sums,
    in_chosen,
    members,
    rounded_down,
)
from ._partition import empty_partition, smooth_constraints
from ._selection import among, check_positions, drop_invalid, select, unit_scale

__all__ = [
    "SHORT",
    "SURVEYS",
    "Band",
    "BandMaps",
    "Covariance",
    "CovarianceLike",
    "GaussianCovariance",
    "Inflation",
    "LogCovariance",
    "MeasuredCovariance",
    "Model",
    "SNFunc",
    "Unreachable",
    "among",
    "bin_sums",
    "check_covariance",
    "check_positions",
    "checked_bands",
    "drop_invalid",
    "empty_partition",
    "in_chosen",
    "is_pairwise",
    "members",
    "pair_matrix",
    "rounded_down",
    "select",
    "size_factor",
    "smooth_constraints",
    "spectral_correlation",
    "unit_scale",
]
