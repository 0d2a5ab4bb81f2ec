"""Spectra as small integers, which page.js turns back into numbers."""

import numpy as np

from ..._utils import Array

ERROR_STEP = 0.02  # in the logarithm, so an error is rounded by 1% at most
FLUX_STEP = 0.18  # of the error, so a flux is rounded by under a tenth of that
GAP = np.iinfo(np.int16).min


def packed(flux: Array, variance: Array) -> tuple[Array, Array]:
    """The flux in steps of its own error, and the logarithm of that error; flattened."""
    known = np.isfinite(flux) & np.isfinite(variance) & (variance > 0)
    errors = np.rint(np.log(np.where(known, variance, 1)) / (2 * ERROR_STEP))
    steps = np.rint(np.where(known, flux, 0) / (FLUX_STEP * np.exp(ERROR_STEP * errors)))
    largest = abs(steps).max()
    kind = np.int16 if largest < 2**15 else np.int32 if largest < 2**31 else float
    return steps.astype(kind).ravel(), np.where(known, errors, GAP).astype(np.int16).ravel()
