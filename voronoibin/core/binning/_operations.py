"""Sums over bins, the noise of those sums, divided spaxels, and selections of bins."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._utils._typing import Array
from ..model._covariance import is_pairwise, pair_matrix, size_factor, spectral_correlation
from ..model._model import Inflation, bin_sums, members
from ..model._selection import unit_scale
from ._binning import BinFlag, Binning, Overlap, membership

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_PAIRS = 4e6  # of spaxels, about
_SHIFT_STEP = 1 / 32  # channels; differences of shift are rounded to this
_SLIVER = 1e-4  # of a spaxel; the rounding of a WCS leaves overlaps like this


def cell_shares(x: Array, y: Array, shape: tuple[int, ...]) -> "csr_array":
    """The share of each spaxel's area in each pixel of another grid, as (pixels, spaxels).

    ``x`` and ``y`` hold the spaxels' corners, in the pixel coordinates of the grid of this shape.
    """
    from scipy import sparse

    def around(values: Array) -> Array:
        corners = values[:-1, :-1], values[:-1, 1:], values[1:, 1:], values[1:, :-1]
        return np.reshape(corners, (4, -1)) + 0.5

    size, x, y = (x.shape[0] - 1) * (x.shape[1] - 1), around(x), around(y)
    near = (x.max(0) > 0) & (x.min(0) < shape[1]) & (y.max(0) > 0) & (y.min(0) < shape[0])
    spaxels, x, y = np.flatnonzero(near), x[:, near], y[:, near]
    area = np.sum((np.roll(x, -1, 0) - x) * ((np.roll(y, -1, 0) + y) / 2 - y[0]), axis=0)
    left, low = (np.floor(v.min(0)).clip(0).astype(int) for v in (x, y))
    width = int(np.max(np.ceil(x.max(0)).clip(0, shape[1]) - left, initial=1))
    height = int(np.max(np.ceil(y.max(0)).clip(0, shape[0]) - low, initial=1))
    entries = []
    for up, across in product(range(height), range(width)):
        row, column = low + up, left + across
        share = _area_in_unit_square(x - column, y - row) / area
        keep = (share > _SLIVER) & (row < shape[0]) & (column < shape[1])
        share = np.where(share > 1 - 4 * _SLIVER, 1, share)
        entries.append((share[keep], (row * shape[1] + column)[keep], spaxels[keep]))
    shares, pixels, places = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((shares, (pixels, places)), shape=(shape[0] * shape[1], size))


def _area_in_unit_square(x: Array, y: Array) -> Array:
    """The signed area of polygons within the square: the integral of y, cut to it, around each."""
    dx, dy = np.roll(x, -1, 0) - x, np.roll(y, -1, 0) - y
    start, stop = x.clip(0, 1), (x + dx).clip(0, 1)
    first, last = (
        y + dy * ((end - x) / np.where(dx == 0, 1, dx)).clip(0, 1) for end in (start, stop)
    )

    def primitive(height: Array) -> Array:
        return np.asarray(height.clip(0, 1) ** 2 / 2 + (height - 1).clip(0))

    level = abs(last - first) < 1e-7
    mean = (primitive(last) - primitive(first)) / np.where(level, 1, last - first)
    return np.asarray(np.sum((stop - start) * np.where(level, first.clip(0, 1), mean), axis=0))


def bin_areas(binning: Binning) -> Array:
    """The number of spaxels in each bin, counting divided ones by their share."""
    return binning.n_pixels if binning.overlap is None else binning.overlap.area


def weighted_totals(binning: Binning, values: Array) -> Array:
    """Sum values of the flattened spaxels over each bin, as its spectrum is summed.

    From (spaxels,) to (bins,): ``sum(weight * value)``.
    """
    bins, spaxels, weights = membership(binning)
    return bin_sums(bins, weights * values[spaxels], binning.n_bins)


def summed_noise(binning: Binning) -> Array:
    """The error of each bin's weighted sum of the signal; NaN for a bin without data.

    One value for each bin, in the unit of the signal: ``sqrt(f * sum((w * noise)**2) + (s *
    sum(w))**2)``, where ``w`` are the weights, ``f`` is the `spatial_covariance_factor`, and
    ``s`` is the error that all spaxels share.
    """
    scale = np.nanmax(binning.noise)
    bins, spaxels, weights = membership(binning)
    errors = weights * np.nan_to_num(binning.noise.ravel()[spaxels] / scale)
    variance = bin_sums(bins, errors**2, binning.n_bins) * spatial_covariance_factor(binning)
    shared = weighted_totals(binning, np.full(binning.labels.size, binning.shared_noise / scale))
    return np.where(variance > 0, scale * np.sqrt(variance + shared**2), np.nan)


def spatial_covariance_factor(binning: Binning) -> Array:
    """The factor by which correlated noise raises the variance of each bin.

    This is where the covariance enters the variance. With ``e = weight * noise``, the
    factor is ``sum_ij(rho_ij * e_i * e_j) / sum_i(e_i**2)`` over the spaxels of the bin; a
    law of size gives it from the bin's area alone. The shape is (bins,).
    """
    covariance, (bins, spaxels, weights) = binning.covariance, membership(binning)
    if not is_pairwise(covariance):
        return size_factor(covariance, bin_areas(binning)) ** 2
    errors = weights * np.nan_to_num(binning.noise.ravel()[spaxels])
    errors *= unit_scale(errors)
    factors = np.ones(binning.n_bins)
    # The quick sum over a grid takes each spaxel once, so overlapping bins go one at a time.
    for group in [slice(None)] if binning.overlap is None else members(bins, binning.n_bins):
        numbers, labels = np.unique(bins[group], return_inverse=True)
        if errors[group].any():
            xy = binning.positions[spaxels[group]]
            factors[numbers] = Inflation(
                covariance, xy, spaxels[group], errors[group], labels, len(numbers)
            )()
    return factors


def with_overlap(binning: Binning, overlap: Overlap) -> Binning:
    """The binning with divided spaxels, and the S/N that they give."""
    binning = replace(binning, overlap=overlap)
    sn = overlap.weights @ np.nan_to_num(binning.signal.ravel()) / summed_noise(binning)
    flags = np.where(np.isnan(sn), BinFlag.SHORT.value, binning.flags & BinFlag.SPLIT.value)
    return replace(binning, sn=sn, flags=flags)


def inflation_when_shifted(binning: Binning, shift: Array, taps: ArrayLike = (1,)) -> Array:
    """The `spatial_covariance_factor`, once each spaxel has been moved by so many channels.

    It is for a sum of adjacent channels with the weights ``taps``, and by default for one. Two
    spaxels then share only as much noise as two such sums that far apart do, so a sum that is
    much wider than the shifts still has it all.
    """
    covariance, whole = binning.covariance, spatial_covariance_factor(binning)
    if not is_pairwise(covariance):
        return whole
    bins, spaxels, weights = membership(binning)
    n_pairs = len(bins) * (2 * getattr(covariance, "reach", 0) + 1) ** 2
    # A random sample of the spaxels shows what share of the covariance is kept.
    use = np.random.default_rng(0).random(len(bins)) < np.sqrt(_MOST_PAIRS / n_pairs)
    use &= (bin_areas(binning) > 1)[bins]
    if use.sum() < 2:
        return whole
    bins, spaxels = bins[use], spaxels[use]
    errors = weights[use] * np.nan_to_num(binning.noise.ravel()[spaxels] / np.nanmax(binning.noise))
    pairs = pair_matrix(covariance, binning.positions[spaxels], spaxels).tocoo()
    inside = (pairs.row < pairs.col) & (bins[pairs.row] == bins[pairs.col])
    i, j = pairs.row[inside], pairs.col[inside]
    shared, apart = (
        pairs.data[inside] * errors[i] * errors[j],
        shift[spaxels[i]] - shift[spaxels[j]],
    )
    along = _correlation_of_sums(np.asarray(taps, float), spectral_correlation(covariance), apart)
    before, after = (bin_sums(bins[i], v, binning.n_bins) for v in (shared, shared * along))
    kept = np.divide(after, before, out=np.ones(len(before)), where=before > 0).clip(0, 1)
    own = getattr(covariance, "scale", 1) ** 2
    return np.asarray(own + kept * (whole - own))


def _correlation_of_sums(taps: Array, rho: Sequence[float], apart: Array) -> Array:
    """The correlation of two weighted sums of channels, which need not be whole channels apart."""
    at_lags = np.convolve(np.correlate(taps, taps, "full"), [*rho[::-1], 1, *rho])
    lags = np.arange(len(at_lags)) - len(at_lags) // 2
    steps, step = np.unique(np.rint(abs(apart) / _SHIFT_STEP), return_inverse=True)
    between = np.einsum("sl,l->s", np.sinc(steps[:, None] * _SHIFT_STEP - lags), at_lags)
    return np.asarray(between[step] / at_lags[lags == 0])


def chosen_rows(key: Any, n_bins: int) -> Array:
    """The bins that an index picks, in order."""
    if isinstance(key, tuple):
        raise IndexError("only the bins can be indexed; trim the channels with spectral_slab")
    rows = np.atleast_1d(np.arange(n_bins)[key])
    if rows.ndim != 1 or not len(rows) or len(np.unique(rows)) < len(rows):
        raise IndexError(
            f"the index must pick at least one of the {n_bins} bins, and none twice, but picks "
            f"{rows.size}, of which {len(np.unique(rows))} differ"
        )
    return rows


def select_bins(binning: Binning, rows: Array) -> Binning:
    """These bins, numbered from 0 in this order. The others' pixels are in no bin."""
    number = np.full(binning.n_bins + 1, -1, np.intp)
    number[rows] = np.arange(len(rows))
    labels, diagram, overlap = number[binning.labels], binning.diagram, binning.overlap
    if diagram is not None:
        parts = diagram.generators, diagram.scales, diagram.radii
        diagram = type(diagram)(*(None if part is None else part[rows] for part in parts))  # type: ignore[arg-type]
    excluded, along = dict(binning.excluded), binning.along
    if dropped := int(np.count_nonzero((labels < 0) & (binning.labels >= 0))):
        excluded["in bins not selected"] = excluded.get("in bins not selected", 0) + dropped
    return replace(
        binning,
        labels=labels,
        weights=np.where(labels < 0, 0, binning.weights),
        sn=binning.sn[rows],
        flags=binning.flags[rows],
        band_values=binning.band_sn[rows],
        excluded=excluded,
        diagram=diagram,
        along=along and along._replace(columns={k: v[rows] for k, v in along.columns.items()}),
        overlap=None if overlap is None else Overlap(overlap.weights[rows], overlap.area[rows]),
        selected=binning.original_bins[rows],
    )
