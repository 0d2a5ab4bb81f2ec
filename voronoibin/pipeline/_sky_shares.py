"""Where bins fall on another grid of the sky. Only the part that they cover is looked at."""

from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from .._utils._typing import Array
from ..core.binning._binning import Binning, membership
from ..core.binning._shares import cell_shares
from ..cube._coordinates import pixels_in, spaxel_size

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_COARSER = 100  # times as wide as the bins' own spaxels
MOST_COVERED = 17_000_000  # new spaxels in the box around the bins; each takes up to 400 bytes

_MARGIN = 2  # spaxels around the bins, for the curvature of one grid in the other
_STRIP = 250_000  # spaxels that are placed on the sky at a time
_LANDMARKS = 256  # along each axis of the bins; so many show where all of them lie


def sky_shares(bins: Binning, sky: fits.Header, shape: tuple[int, ...]) -> "csr_array":
    """The share of each new spaxel that lies in each old one near the bins, as (old, new)."""
    from scipy import sparse

    _check_coarseness(bins.wcs_header, sky)
    rows, columns = _covered(bins, sky, shape)
    if len(rows) * len(columns) > MOST_COVERED:
        raise ValueError(
            f"the bins cover {len(columns)} x {len(rows)} spaxels of this input, and the limit is "
            f"{MOST_COVERED:,}; sum its spaxels in blocks, or apply the bins a part at a time"
        )
    entries = [(np.empty(0), np.empty(0, np.intp), np.empty(0, np.intp))]
    height = _STRIP // (len(columns) + 1) + 1
    for low in rows[::height] if columns else ():
        edges = np.mgrid[low : min(low + height, rows.stop) + 1, columns.start : columns.stop + 1]
        corners = pixels_in(bins.wcs_header, sky, *edges[::-1] - 0.5)
        for shares, pixels, spaxels in cell_shares(*corners, bins.labels.shape):
            up, across = np.divmod(spaxels, len(columns))
            entries.append((shares, pixels, (low + up) * shape[1] + columns.start + across))
    shares, pixels, spaxels = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((shares, (pixels, spaxels)), (bins.labels.size, shape[0] * shape[1]))


def _check_coarseness(old_sky: fits.Header, sky: fits.Header) -> None:
    old, new = spaxel_size(old_sky), spaxel_size(sky)
    if old and new and (ratio := np.sqrt(np.prod(np.divide(new, old)))) > MOST_COARSER:
        raise ValueError(
            f"the spaxels of this input are {3600 * max(new):.4g} arcsec wide, {ratio:.4g} times "
            f"those of the bins, and the limit is {MOST_COARSER} times; if its CDELT or CD cards "
            "are in arcseconds, divide them by 3600"
        )


def _covered(bins: Binning, sky: fits.Header, shape: tuple[int, ...]) -> tuple[range, range]:
    """The rows and the columns of the new grid that the bins may touch."""
    if not len(spaxels := membership(bins)[1]):
        return range(0), range(0)
    lines = [
        np.linspace(index.min() - 0.5, index.max() + 0.5, _LANDMARKS)
        for index in np.unravel_index(spaxels, bins.labels.shape)
    ]
    places = np.array(pixels_in(sky, bins.wcs_header, *np.meshgrid(*lines[::-1])))[::-1]
    if np.isnan(places).all():
        return range(0), range(0)
    if not np.isfinite(places).all():  # the bins run over the rim of a projection
        return range(shape[0]), range(shape[1])
    # At a seam or a pole of the projection, the landmarks are far apart and the margin is wide.
    margin = _MARGIN + max(abs(np.diff(places, axis=axis)).max() for axis in (1, 2))
    rows, columns = (
        range(*np.clip([along.min() - margin, along.max() + margin + 1], 0, length).astype(int))
        for along, length in zip(places, shape, strict=True)
    )
    return rows, columns


def seen_on_sky(bins: Binning, sky: fits.Header, seen: Array) -> Array:
    """For the bins' flattened spaxels: whether the centre is in a new one that is ``seen``."""
    binned = bins.labels >= 0
    x, y = np.rint(pixels_in(sky, bins.wcs_header, *np.nonzero(binned)[::-1]))
    inside = (x >= 0) & (x < seen.shape[1]) & (y >= 0) & (y < seen.shape[0])
    result = np.zeros(binned.size, bool)
    result[np.flatnonzero(binned)[inside]] = seen[y[inside].astype(int), x[inside].astype(int)]
    return result
