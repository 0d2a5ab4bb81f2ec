"""Huge uncertainties that stand for "no data"."""

from dataclasses import replace

import numpy as np

from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._cube import Cube

_CEILING = 1e7  # a variance above this multiple of the usual one is a placeholder


def without_placeholders(cube: Cube, worst: float, usual: float) -> Cube | None:
    """The cube with placeholders masked; None unless the largest noise, ``worst``, suggests any.

    ``worst`` may have been averaged over the whole spectrum. ``usual`` is a variance.
    """
    if cube.voxels.decoder.poisson:  # where most voxels are empty, one count is far beyond the rest
        return None
    if not worst > np.sqrt(_CEILING / cube.shape[0] * usual) > 0:
        return None
    decoder = replace(cube.voxels.decoder, ceiling=_CEILING * usual)
    return replace(cube, voxels=replace(cube.voxels, decoder=decoder))


def usual_variance(variance: Array) -> float:
    """The lower quartile of a sample, which holds even if most of it is placeholders."""
    sample = variance[np.isfinite(variance)]
    return float(np.percentile(sample, 25)) if len(sample) else np.nan


def warn_of_placeholders(cube: Cube) -> None:
    """Warn that placeholders were found and masked."""
    warn(
        f"some voxels have an uncertainty above {np.sqrt(cube.voxels.decoder.ceiling):.2g}, which "
        "is far beyond the rest and their own flux, so they are taken as missing; mask them to "
        "say so"
    )
