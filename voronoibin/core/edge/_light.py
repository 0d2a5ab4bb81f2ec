"""A field's smoothed light, its contours, and the S/N that each pixel is expected to have."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._utils._typing import Array
from ..mesh._mesh import Mesh
from ..model._model import Band, Model
from ._contours import Contours
from ._grid import in_blocks
from ._patches import correlation_law, function_law, with_shared_noise
from ._scatter import (
    FLAT,
    NoiseVersusBinSize,
    poisson_law,
    sample,
    scatter_of_negatives,
    with_background_noise,
)
from ._smoothing import smooth_sn

MOST_DILUTION = 1.14
"""The factor by which a patch's S/N may rise on shedding its faintest part (benchmarks/edge.py).

It lets a bin in an exponential disc span nearly three scale lengths.
"""
_ABOVE_CHANCE = 1.0  # sigmas above sqrt(2 ln n), the highest peak expected in n pixels of noise
_NOISIEST = 10.0  # cap on a variance, over the typical one, so that a few pixels cannot dominate
_OUTLIER = 6.0  # sigmas from zero beyond which a pixel's value is not noise
_FORECAST_MARGIN = 2.0  # an estimated S/N this many times the goal needs no exact check
_FLOAT32_LIMIT = 1e12  # values are kept within this of 1, so that their products fit in a float32

_FLOAT32_ROUNDING = 1e-5
_NOISY = 0.4  # of the stated noise; the mean of six channels or more is quieter
# A map with few local peaks is taken as noiseless. Noise makes one pixel in five a peak, and one in
# a hundred even under a wide beam.
_FEW_PEAKS = 3  # a noiseless map may always have this many
_PEAK_SHARE = 0.002  # the share of a large noiseless map's pixels that may be peaks


class SmoothedMap:
    """The smoothed map of a field, its contours, and the S/N that each of them would reach.

    Attributes
    ----------
    sn, variance
        For each node: the smoothed S/N, and the variance over the typical one.
    raw_scatter
        By the size of a patch: its real error, over the root of its summed variance.
    measured_scatter
        The same, as used in tests of significance. It is zero for a map without negative values,
        which shows no sign of noise, so that all its signal counts as real.
    covariance_factor
        By the size of a patch: its S/N for independent pixels, over its S/N as a bin.
    annulus_sums
        For each contour, the signal, the variance and the pixel count of its annulus.
    contour_sn
        For each contour, its S/N as one bin; 0 if nothing inside it is significant.
    """

    def __init__(
        self,
        model: Model,
        mesh: Mesh,
        covariance_factor: NoiseVersusBinSize,
        correlation: NoiseVersusBinSize,
    ):
        self.model, self.mesh, self.covariance_factor = model, mesh, covariance_factor
        signal, variance = (
            mesh.total(model.signal),
            mesh.total(model.terms[1] if model.expected_sn is None else model.noise**2),
        )
        count = mesh.total(np.ones(len(model.signal), np.float32))
        expected, known_scatter = with_background_noise(signal, variance) or (variance, None)
        typical = _typical_variance(signal.clip(0) if known_scatter else signal, variance)
        with np.errstate(over="ignore"):
            own_sn = in_blocks(lambda s, v: _clip_for_float32(s / np.sqrt(v)), signal, expected)
            self.variance = in_blocks(
                lambda v: _clip_for_float32(v / typical).clip(1 / _FLOAT32_LIMIT), expected
            )
        # Bins grow around pixels that are far too negative or noisy, so these must not count.
        lowest = -_OUTLIER * max(scatter_of_negatives(sample(own_sn)), 1)
        self.sn, self.raw_scatter = self._smoothed(
            own_sn, lowest, count, correlation, known_scatter
        )
        self.measured_scatter = (
            self.raw_scatter if signal.min() < 0 else NoiseVersusBinSize(np.ones(1), np.zeros(1))
        )
        outliers = np.flatnonzero(
            (own_sn < lowest) | ((self.variance > _NOISIEST) & (own_sn < _OUTLIER))
        )
        if len(outliers):
            signal, variance = signal.copy(), variance.copy()
            variance[outliers] = np.minimum(variance[outliers], _NOISIEST * typical)
            signal[outliers] = np.maximum(own_sn[outliers], lowest) * np.sqrt(variance[outliers])
        self.contours = Contours.of(mesh, self.sn)
        self.annulus_sums = np.column_stack(
            [self.contours.sum_in_annuli(a) for a in (signal, variance, count)]
        )
        self.contour_sn = self._contour_sn()

    def _smoothed(
        self,
        own_sn: Array,
        lowest: float,
        count: Array,
        correlation: NoiseVersusBinSize,
        known: float | None,
    ) -> tuple[Array, NoiseVersusBinSize]:
        # A noisy pixel keeps its S/N, but is given no more weight than a fairly noisy one.
        variance = np.minimum(self.variance, np.float32(_NOISIEST))
        signal = in_blocks(lambda sn, v: np.maximum(sn, lowest) * np.sqrt(v), own_sn, variance)
        return smooth_sn(self.mesh, signal, variance, count, correlation, known)

    def _contour_sn(self) -> Array:
        contours, mesh = self.contours, self.mesh
        signal, variance, count = contours.sum_inside(self.annulus_sums).T
        sn = signal / np.sqrt(variance)
        threshold = np.sqrt(2 * np.log(len(mesh))) + _ABOVE_CHANCE
        significant = contours.max_inside(sn - threshold * self.measured_scatter(count)) > 0
        if self.model.expected_sn is not None:
            annulus_sums = np.column_stack(
                [contours.sum_in_annuli(mesh.total(t)) for t in self.model.terms]
            )
            signal, variance = contours.sum_inside(annulus_sums).T
            sn = np.divide(signal, np.sqrt(variance), out=0 * signal, where=variance > 0)
        return np.where(significant, sn / self.covariance_factor(count), 0)

    @cached_property
    def best_contour(self) -> int | None:
        """The contour that makes the best single bin without being diluted by sky."""
        left, batch = np.flatnonzero(self.contour_sn > 0), 1
        while len(left):
            # The contour of highest S/N nearly always passes, so start with a small batch.
            order = np.argpartition(-self.contour_sn[left], min(batch, len(left)) - 1)
            tried, left, batch = left[order[:batch]], left[order[batch:]], 4 * batch
            undiluted = np.empty(len(tried), bool)
            for part, (signal, variance, _) in self.contours.profiles(tried, self.annulus_sums):
                whole = np.full(len(signal), signal.shape[1] - 1)
                undiluted[part] = dilution(signal, variance, whole) <= MOST_DILUTION
            if undiluted.any():
                return int(tried[undiluted][self.contour_sn[tried[undiluted]].argmax()])
        return None

    def reaches(self, sn: float) -> bool:
        """Whether some bin can have this S/N."""
        best = self.best_contour
        return best is not None and (
            self.contour_sn[best] >= _FORECAST_MARGIN * sn or self.best_sn >= sn
        )

    def best_bin(self) -> Array:
        """Labels of the nodes: 0 inside the best contour, and otherwise -1."""
        best = self.best_contour
        return self.contours.fill(np.array([] if best is None else [best], np.intp))

    @cached_property
    def best_sn(self) -> float:
        """The highest target that the field allows; 0 if nothing in it is significant."""
        if self.best_contour is None:
            return 0.0
        return max(self.model.subset(self.mesh.spread(self.best_bin() == 0)).whole_sn(), 0)


def plain_light(model: Model, mesh: Mesh) -> SmoothedMap:
    """The light of a field that is judged by the built-in S/N."""
    correlation = correlation_law(model, mesh)
    return SmoothedMap(model, mesh, with_shared_noise(correlation, model), correlation)


def find_light(model: Model, mesh: Mesh) -> SmoothedMap | None:
    """The light of a field; None if the user's ``sn_func`` does not follow its signal."""
    if model.sn_func is None:
        return plain_light(model, mesh)
    covariance_factor = function_law(model, mesh)
    return None if covariance_factor is None else SmoothedMap(model, mesh, covariance_factor, FLAT)


def dilution(signal: Array, variance: Array, last: Array) -> Array:
    """The most by which the S/N of each zone would rise if it lost its outer levels.

    The rows are running sums from the outside inwards, and a zone ends at its ``last`` level.
    """
    total, total_variance = (np.take_along_axis(a, last[:, None], 1) for a in (signal, variance))
    # Once every level is removed only rounding error is left, which must not count as an S/N.
    kept = total_variance - variance > 1e-9 * total_variance
    with np.errstate(all="ignore"):
        trimmed = np.where(kept, (total - signal) / np.sqrt(total_variance - variance), 0)
        whole = (total / np.sqrt(total_variance))[:, 0]
        return np.where(whole > 0, trimmed.max(axis=1) / whole, np.inf)


def _clip_for_float32(values: Array) -> Array:
    return values.clip(-_FLOAT32_LIMIT, _FLOAT32_LIMIT)


def _typical_variance(signal: Array, variance: Array) -> float:
    """The median, leaving out exact zeros: empty pixels of counts have next to no variance."""
    usual = sample(variance)[sample(signal) != 0]
    return float(np.median(usual) if len(usual) else variance.max())


def expected_sn(model: Model, mesh: Mesh) -> Array:
    """Each pixel's own S/N where the map is quiet, and elsewhere the smoothed one.

    Weights that followed the noise would favour the pixels that it had raised, and so raise the
    flux in the window and nowhere else. The weight is the result over the pixel's own noise.
    """
    signal, variance = map(mesh.total, model.terms)
    count = mesh.counts()
    if _is_noiseless(signal / count, mesh):
        return np.asarray((model.signal / model.noise).clip(0))
    correlation = correlation_law(model, mesh)
    smoothed, own = (
        SmoothedMap(model, mesh, correlation, correlation).sn,
        signal / np.sqrt(variance),
    )
    quiet = abs(smoothed - own) <= _FLOAT32_ROUNDING * abs(own)
    if counts := poisson_law(signal[~quiet], variance[~quiet]):
        sn = np.where(quiet, own, smoothed).clip(0)
        weights = sn / np.sqrt(counts.variance_at(sn) + np.finfo(float).tiny)
        return np.asarray(mesh.spread(weights) * model.noise)
    expected = mesh.spread(smoothed * np.sqrt(variance) / count)
    expected = np.where(mesh.spread(quiet), model.signal, expected)
    return np.asarray((expected / model.noise).clip(0))


def is_noisy(model: Model, mesh: Mesh, light: SmoothedMap | None) -> bool:
    """Whether a map scatters about as much as its stated noise, as a single image does."""
    if light is None or _is_noiseless(mesh.total(model.signal) / mesh.counts(), mesh):
        return False
    return bool(light.raw_scatter(1) > _NOISY)


def _is_noiseless(signal: Array, mesh: Mesh) -> bool:
    """Whether it looks like a model, whose steep parts must not be taken for scatter."""
    if signal.min() < 0:
        return False
    linked = np.flatnonzero(np.diff(mesh.first))
    around = np.maximum.reduceat(signal[mesh.neighbour], mesh.first[linked])
    return bool(np.sum(signal[linked] > around) <= max(_FEW_PEAKS, _PEAK_SHARE * len(signal)))


def smoothed(model: Model, mesh: Mesh) -> Model:
    """The model with each map replaced by the signal that it is expected to have."""
    signal = expected_sn(replace(model, expected_sn=None), mesh) * model.noise
    bands = tuple(Band(smoothed(band, mesh), need) for band, need in model.bands)
    return replace(model, signal=signal, bands=bands)
