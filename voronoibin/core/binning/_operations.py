"""Sums over bins, the noise of those sums, divided spaxels, and selections of bins."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._utils._typing import Array
from ..model._covariance import is_pairwise, pair_matrix, size_factor, spectral_correlation
from ..model._model import Inflation, bin_sums, members
from ..model._selection import unit_scale
from ._binning import BinFlag, Binning, Overlap, membership, positions_of

_MOST_PAIRS = 4e6  # of spaxels, about
_SHIFT_STEP = 1 / 32  # channels; differences of shift are rounded to this


def bin_areas(binning: Binning) -> Array:
    """The number of spaxels in each bin, counting divided ones by their share.

    The shape is (bins,).
    """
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
    shared = bin_sums(bins, weights * (binning.shared_noise / scale), binning.n_bins)
    return np.where(variance > 0, scale * np.sqrt(variance + shared**2), np.nan)


def spatial_covariance_factor(binning: Binning) -> Array:
    """The factor by which correlated noise raises the variance of each bin.

    This is where the covariance enters the variance. With ``e = weight * noise``, the
    factor is ``sum_ij(rho_ij * e_i * e_j) / sum_i(e_i**2)`` over the spaxels of the bin; a
    law of size gives it from the bin's area alone. The shape is (bins,). The coadder's
    ``_Corrections`` multiplies the summed variance by it, and works it out afresh in channels
    where a bin lacks some voxels.
    """
    covariance, (bins, spaxels, weights) = binning.covariance, membership(binning)
    if not is_pairwise(covariance):
        return size_factor(covariance, bin_areas(binning)) ** 2
    errors = weights * np.nan_to_num(binning.noise.ravel()[spaxels])
    errors *= unit_scale(errors)
    factors = np.ones(binning.n_bins)
    if not errors.any():
        return factors
    used, place = np.unique(spaxels, return_inverse=True)
    xy = positions_of(binning, used)
    # The quick sum over a grid takes each spaxel once, so bins that share any take turns.
    for group in [slice(None)] if binning.overlap is None else _turns(bins, place):
        numbers, compact = np.unique(bins[group], return_inverse=True)
        labels, noise = np.full(len(used), -1), np.zeros(len(used))
        labels[place[group]], noise[place[group]] = compact, errors[group]
        factors[numbers] = Inflation(
            covariance, xy, used, noise, labels, len(numbers), in_sequence=True
        )()
    return factors


def _turns(bins: Array, spaxels: Array) -> list[Array]:
    """Sort the entries of a `membership` into a few groups of whole bins that share no spaxel."""
    turn = np.zeros(bins.max() + 1, np.intp)
    taken = [0] * (spaxels.max() + 1)  # a bit for each turn in which the spaxel is used
    for number, entries in enumerate(members(bins, len(turn))):
        own, busy = spaxels[entries].tolist(), 0
        for spaxel in own:
            busy |= taken[spaxel]
        first_free = ~busy & (busy + 1)
        for spaxel in own:
            taken[spaxel] |= first_free
        turn[number] = first_free.bit_length() - 1
    return members(turn[bins], turn.max() + 1)


def with_overlap(binning: Binning, overlap: Overlap) -> Binning:
    """The binning with divided spaxels, and the S/N that they give."""
    binning = replace(binning, overlap=overlap)
    bins, spaxels, weights = membership(binning)
    signal = weights * np.nan_to_num(binning.signal.ravel()[spaxels])
    sn = bin_sums(bins, signal, binning.n_bins) / summed_noise(binning)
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
