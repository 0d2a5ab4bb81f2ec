"""Linear interpolation between scattered points."""

import numpy as np

from .._utils import Array


def interpolate(points: Array, values: Array, at: Array) -> Array:
    """Interpolate over the Delaunay triangulation; NaN outside it."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import QhullError

    offsets = at - at.mean(axis=0)
    spread, axes = np.linalg.eigh(offsets.T @ offsets)
    if np.count_nonzero(spread > 1e-10 * spread[-1]) <= 1 and len(points) > 1:  # a slit
        along = points @ axes[:, -1]
        order = np.argsort(along)
        return np.interp(at @ axes[:, -1], along[order], values[order], np.nan, np.nan)
    try:
        return np.asarray(LinearNDInterpolator(points - at.mean(axis=0), values)(offsets))
    except (QhullError, ValueError):
        raise ValueError(
            f"the {len(points)} bins with values are too few to interpolate between, or lie in a "
            "line; show them as flat bins"
        ) from None
