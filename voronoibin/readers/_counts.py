"""Whether data that are said to be counts look like them."""

import numpy as np

from .._options import keyword
from .._utils import warn
from ..cube import SLAB_VOXELS, Source


def check_counts(flux: Source, gain: float, *, alone: bool) -> None:
    """Look at an image, or the middle of a cube. ``alone`` says that there is no other noise."""
    n, ny, nx = flux.shape
    depth = max(SLAB_VOXELS // (ny * nx), 1)
    start = max((n - depth) // 2, 0)
    counts = gain * np.asarray(flux[start : start + depth, :, :], float)
    if alone and (counts < 0).any():
        raise ValueError(
            f"the data have negative values, so they are not counts and {keyword('poisson')} alone "
            f"cannot give their noise; give the counts themselves with {keyword('background')}, or "
            f"add the noise of what was subtracted with {keyword('sigma')}"
        )
    with np.errstate(invalid="ignore"):
        fractional = (abs(counts - np.rint(counts)) > 1e-3).any()
    if alone and gain == 1 and fractional:
        warn(
            "the data are not in whole counts, so their Poisson noise may be wrong; if they were "
            f"scaled, pass the counts per unit as {keyword('poisson')}"
        )
