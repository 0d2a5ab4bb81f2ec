"""The flux of an emission line, above a continuum fitted to side bands."""

from collections.abc import Sequence

import numpy as np

from .._utils import Array
from ..cube import bad_to_nan


def line_flux(
    offset: Array,
    line: Array,
    bands: Array,
    slope: bool,
    min_valid: float,
    rho: Sequence[float],
    flux: Array,
    variance: Array,
) -> Array:
    """The flux and its variance, for spectra along axis 0.

    ``line`` and ``bands`` are the channel widths in each, and 0 elsewhere: for all spectra, or for
    each. The fit is weighted by width alone, so the flux is a fixed sum over the voxels, and its
    variance is exact, given the correlation ``rho`` between channels 1, 2, ... apart.
    """
    flux, variance = bad_to_nan(flux, variance)
    valid = ~np.isnan(flux)
    flux[~valid] = variance[~valid] = 0
    offset, line, bands = (v[:, None, None] if v.ndim == 1 else v for v in (offset, line, bands))
    in_line, in_bands = line * valid, bands * valid
    line, bands = line.sum(axis=0), bands.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        width, breadth = in_line.sum(axis=0), in_bands.sum(axis=0)
        offset = offset - (in_bands * offset).sum(axis=0) / breadth
        weights = in_line - width * in_bands / breadth
        if slope:
            weights -= (
                (in_line * offset).sum(axis=0)
                * in_bands
                * offset
                / (in_bands * offset**2).sum(axis=0)
            )
        weights *= line / width  # stands in for any missing part of the line
        error = weights * np.sqrt(variance)
    linked = sum(2 * r * (error[k:] * error[:-k]).sum(axis=0) for k, r in enumerate(rho, 1))
    spread = (weights**2 * variance).sum(axis=0) + np.maximum(linked, 0)
    result = np.array([(weights * flux).sum(axis=0), spread])
    result[:, (width < min_valid * line) | (breadth < min_valid * bands)] = np.nan
    return result
