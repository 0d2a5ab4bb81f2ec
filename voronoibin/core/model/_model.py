"""The one model of a bin's S/N, shared by every method and by the coadder."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._options._checks import LARGEST, as_float
from ..._utils._typing import Array
from .._kernels.correlation import Gaps
from .._kernels.totals import add_by_label
from ._covariance import Covariance, is_pairwise, pair_kernel, size_factor

SNFunc = Callable[[Array], float]
SHORT = 0.8
"""Bins under this fraction of the target are flagged."""
_ROUNDING = 1e-11  # of a bin's variance; a smaller remainder is rounding error


class Unreachable(ValueError):
    """No bin reaches the target.

    The arguments are the target, the field's best S/N, and perhaps a message about another cause.
    """

    def __str__(self) -> str:
        target, best, *cause = self.args
        if cause:
            return str(cause[0])
        if best >= target:
            return (
                f"this method makes no bin with an S/N of {target:.4g}, though the best is about "
                f"{rounded_down(best)}. Lower the target, or use the default method"
            )
        reason = (
            f"the best is about {rounded_down(best)}. Lower the target, or check any covariance"
            if best > 0
            else "nothing in it is significant above its own scatter. Check the window, the sign "
            "of the signal, any covariance"
        )
        return (
            f"no part of the field reaches an S/N of {target:.4g}; {reason}, and that the noise "
            "is a standard deviation"
        )


def rounded_down(sn: float) -> str:
    """An S/N to three figures, and never more than it is, so that it can serve as a target."""
    return f"{float(Context(3, ROUND_FLOOR).create_decimal(f'{sn:.12g}')):g}"


def bin_sums(labels: Array, values: Array | None, n_bins: int) -> Array:
    """Sum values over the pixels of each bin, passing over those labelled -1."""
    if labels.dtype not in (np.intc, np.intp):
        labels = labels.astype(np.intp)
    if values is None:
        return add_by_label(labels, np.broadcast_to(1.0, labels.shape), n_bins).astype(np.intp)
    if values.dtype != np.float32:
        values = values.astype(float, copy=False)
    return add_by_label(labels, values, n_bins)


def in_chosen(chosen: Array, labels: Array) -> Array:
    """Whether each pixel is in one of the bins marked True. A pixel labelled -1 is in none."""
    return np.asarray(np.append(chosen, False)[labels])


def members(labels: Array, n_bins: int) -> list[Array]:
    """The indices of each bin's pixels."""
    counts = np.bincount(labels + 1, minlength=n_bins + 1)
    order, ends = np.argsort(labels, kind="stable"), np.cumsum(counts).tolist()
    return [order[start:stop] for start, stop in pairwise(ends)]


class Inflation:
    """The factor by which correlated noise raises the variance of each bin.

    ``noise`` is that of the pixels after weighting, and every label must be a bin.
    ``in_sequence`` is slower, but gives a bin the same bits in any block of bins.
    """

    def __init__(
        self,
        covariance: Covariance,
        xy: Array,
        index: Array,
        noise: Array,
        labels: Array,
        n_bins: int,
        *,
        in_sequence: bool = False,
    ):
        self._covariance, self._labels = covariance, labels.astype(np.intc)
        self._variance = noise**2
        self._n_bins, self._index = n_bins, index
        if is_pairwise(covariance):
            self._kernel = pair_kernel(covariance, xy, index, noise)
            if in_sequence:
                self._kernel.sum_in_sequence()
            self._shared = self._kernel.within_bins(self._labels, n_bins)

    def __call__(self, missing: Array | None = None) -> Array:
        """The factor for whole bins, or for what is left of them without the missing pixels."""
        present = self._labels if missing is None else np.where(missing, -1, self._labels)
        if not is_pairwise(self._covariance):
            return size_factor(self._covariance, bin_sums(present, None, self._n_bins)) ** 2
        shared = self._shared
        if missing is not None:
            shared = self._kernel.within_bins(present, self._n_bins)
        return self._factor(bin_sums(present, self._variance, self._n_bins), shared)

    def by_channel(self, size: int) -> Callable[[Array, Array, Array], Array]:
        """For a pairwise model: what gives the factors of some bins, each in one channel.

        It takes the missing voxels, as (channels, spaxels) packed into bits for a field of this
        size, and then the bins and their channels. It is quickest if given the slabs in order.
        """
        pixel_of = np.full(size, -1, np.intc)
        pixel_of[self._index] = np.arange(len(self._index))
        own = bin_sums(self._labels, self._variance, self._n_bins)
        gaps = Gaps(self._kernel, self._labels, pixel_of, own, self._shared)
        # Less than this is what rounding leaves of a bin that has lost all its pixels.
        least = _ROUNDING * own

        def factors(missing: Array, bins: Array, channels: Array) -> Array:
            distinct, column = np.unique(bins, return_inverse=True)
            own, shared = gaps.left(missing, distinct)[:, channels, column]
            return self._factor(np.where(own > least[bins], own, 0), shared)

        return factors

    def _factor(self, own: Array, shared: Array) -> Array:
        factor = 1 + np.divide(shared, own, out=np.zeros(own.shape), where=own > 0)
        if (factor <= 0).any():
            raise ValueError(
                "covariance gives a bin a variance that is not positive, so it is not a valid "
                "correlation matrix; check its negative entries"
            )
        return np.asarray(factor * getattr(self._covariance, "scale", 1) ** 2)


class Band(NamedTuple):
    """A further map of the same pixels, and the S/N that every bin needs in it."""

    model: "Model"
    need: float


@dataclass(frozen=True)
class Model:
    """The usable pixels, and how to work out the S/N of any set of them."""

    xy: Array
    index: Array
    """The place of each pixel in the caller's flattened arrays."""
    signal: Array
    noise: Array
    """Both scaled by one power of two, so that their squares cannot overflow."""
    expected_sn: Array | None = None
    """For optimal weighting: each pixel's expected S/N, which has little of its noise."""
    shared_noise: float = 0.0
    """An error that is the same in every pixel, as that of the sky is; scaled as the noise is."""
    covariance: Covariance = None
    sn_func: SNFunc | None = None
    given_weights: Array | None = None
    bands: tuple[Band, ...] = ()
    min_pixels: int | None = None
    max_pixels: int | None = None

    @property
    def has_constraints(self) -> bool:
        """Whether bins must satisfy bands or limits of size, besides the main map's S/N."""
        return bool(self.bands or self.min_pixels or self.max_pixels)

    @property
    def band_needs(self) -> tuple[float, ...]:
        """The S/N that each band needs."""
        return tuple(band.need for band in self.bands)

    @cached_property
    def terms(self) -> tuple[Array, Array]:
        """Each pixel's weighted signal and variance, whose sums give a bin's S/N.

        See equations 2 and 3 of Cappellari & Copin (2003).
        """
        if self.expected_sn is None:
            return self.signal, self.noise**2
        return self.expected_sn * (self.signal / self.noise), self.expected_sn**2

    def subset(self, keep: Array) -> "Model":
        """The model of some of the pixels."""
        keep = np.flatnonzero(keep)
        xy, index = self.xy.take(keep, axis=0), self.index[keep]

        def taken(model: Model) -> Model:
            return replace(
                model, xy=xy, index=index, signal=model.signal[keep], noise=model.noise[keep]
            )

        return replace(
            taken(self),
            expected_sn=None if self.expected_sn is None else self.expected_sn[keep],
            bands=tuple(Band(taken(model), need) for model, need in self.bands),
        )

    def weights(self, labels: Array) -> Array:
        """The multiplier on each pixel."""
        if self.given_weights is not None:
            return self.given_weights
        if self.expected_sn is None:
            return (labels >= 0).astype(float)
        n_bins = labels.max() + 1
        raw = self.expected_sn / self.noise
        flux, weighted, total, count = (
            bin_sums(labels, values, n_bins)
            for values in (self.signal, raw * self.signal, raw, None)
        )
        # Conserve the flux; failing that, the mean weight; failing that, weigh all alike.
        with np.errstate(all="ignore"):
            scale = np.where((flux > 0) & (weighted > 0), flux / weighted, count / total)
            weights = np.where(total[labels] > 0, raw * scale[labels], 1)
        return np.where(labels >= 0, weights, 0)

    def sn(self, labels: Array) -> Array:
        """The S/N of each bin."""
        n_bins = labels.max() + 1
        if self.sn_func is not None:
            return np.array([self.custom_sn(pixels) for pixels in members(labels, n_bins)])
        weights = None
        if self.expected_sn is not None or self.given_weights is not None:
            weights = self.weights(labels)
            signal, variance = weights * self.signal, (weights * self.noise) ** 2
        else:
            signal, variance = self.terms
        total = bin_sums(labels, variance, n_bins)
        if self.covariance is not None:
            use = labels >= 0
            noise = np.sqrt(variance[use])
            total *= Inflation(
                self.covariance, self.xy[use], self.index[use], noise, labels[use], n_bins
            )()
        if self.shared_noise:
            total += (self.shared_noise * bin_sums(labels, weights, n_bins)) ** 2
        return np.asarray(bin_sums(labels, signal, n_bins) / np.sqrt(total))

    def band_sn(self, labels: Array) -> Array:
        """The S/N of each bin in each band, under the main map's weights."""
        weights = self.weights(labels) if self.bands and self.expected_sn is not None else None
        values = [replace(band.model, given_weights=weights).sn(labels) for band in self.bands]
        return np.reshape(values, (len(values), labels.max() + 1)).T

    def misses_constraints(self, labels: Array, band_sn: Array, share: float = 1) -> Array:
        """Whether each bin is too small, or has less than this share of some band's need."""
        missed = (band_sn < share * np.array(self.band_needs)).any(axis=1)
        if self.min_pixels:
            missed |= bin_sums(labels, None, len(missed)) < self.min_pixels
        return np.asarray(missed)

    def falls_short(self, labels: Array, goal: float, share: float = 1) -> Array:
        """Whether each bin has less than this share of the goal, or `misses_constraints`."""
        missed = self.misses_constraints(labels, self.band_sn(labels), share)
        return np.asarray(missed | (self.sn(labels) < share * goal))

    def whole_sn(self) -> float:
        """The S/N of all the pixels together."""
        return float(self.sn(np.zeros(len(self.index), np.intp))[0])

    def best_pixel(self) -> float:
        """The S/N of the pixel with the best ratio of signal to noise."""
        best = np.argmax(self.signal / self.noise, keepdims=True)
        if self.sn_func is not None:
            return self.custom_sn(best)
        noise = self.noise[best] * getattr(self.covariance, "scale", 1)
        return float((self.signal[best] / np.hypot(noise, self.shared_noise))[0])

    def custom_sn(self, pixels: Array) -> float:
        """Call the user's function, with indices into the user's arrays."""
        assert self.sn_func is not None
        result = self.sn_func(self.index[pixels].astype(np.intp))
        # The usual case comes first, for speed.
        if isinstance(result, float) and -LARGEST <= result <= LARGEST:
            return result
        number = result[0] if isinstance(result, list | tuple) and len(result) == 1 else result
        value = as_float(getattr(number, "value", number))
        if not abs(value) <= LARGEST:
            raise ValueError(
                f"sn_func must return one finite number, but gave {result!r:.60} (the limit is "
                f"{LARGEST:g}) for the "
                f"{len(pixels)} pixels {self.index[pixels][:8].tolist()}; mask those it cannot "
                "judge"
            )
        return value
