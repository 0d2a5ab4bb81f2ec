"""Where the sources end: at a target's edge, or at a given isophote."""

from dataclasses import dataclass

import numpy as np

from ..._options._spelling import option_name
from ..._utils._typing import Array
from ..._utils._warnings import warn
from ..mesh._mesh import UNIT_BALL, Mesh
from ..model._model import SHORT, Model, bin_sums
from ._grid import SmoothingGrid
from ._light import MOST_DILUTION, SmoothedMap, dilution
from ._patches import correlation_law
from ._scatter import measure_scatter, pattern_rms, sample

# All of these were set with benchmarks/edge.py, and checked on real images and cubes.
_BIN_SIGNIFICANCE = 9.0  # sigmas that an outer bin needs; with fewer, noise would place the edge
_FRINGE_SHARE = 0.25  # the outermost share of the outer zone, which must be detected by itself
_FRINGE_SIGNIFICANCE = 4.5  # sigmas at which that fringe must be detected
_FILLED_DILUTION = 1.25  # replaces MOST_DILUTION if the source would then fill the field
_BINS_PER_SOURCE = 2  # a possible sky pedestal is binned only if it makes this many per source
_SKY_AREA = 0.8  # of the field; a level that covers less has an edge, and so is not sky
_PATTERN_HEIGHT = 9.0  # times its rms; a pattern in the sky may lift a contour by this much
_SKY_LEVEL = 0.2  # of a pixel's noise; a level that is brighter is not a small error in the sky
_HOLE_SHARE = 0.2  # a hole in a source is filled if it is within this share of an outer bin
_SMALL_HOLE = 4  # nodes; a hole this small is always filled

_SMOOTHING = 2.5  # the kernel's width is this over the S/N, which puts a 2-D edge at 9 sigma
_NARROWEST = 1.5  # pixels; the least width of the kernel
_WIDEST = 12.0  # pixels; its greatest width, unless the noise's correlation needs more
_BEAMS = 2.5  # the kernel is at least this many times as wide as the noise's correlation
_PLAINLY_ABOVE = 5.0  # sigmas; such a pixel is inside whatever its surroundings
_LEAST_MEASURED_AREA = 3.0  # a correlated area this many times the stated one is not chance
_HARMLESS_SCATTER = 0.2  # of the stated noise; in a map this quiet, noise hardly biases the cut


@dataclass(frozen=True)
class Sources:
    """The parts of a field that are to be binned."""

    island: Array
    """For each node, the number of its connected source, or -1 for sky."""
    height: Array
    """For each node of a source, by how many contour levels it is above the edge."""

    @classmethod
    def whole(cls, mesh: Mesh) -> "Sources":
        """A field without sky."""
        return cls(mesh.pieces(np.zeros(len(mesh), np.intc)), np.zeros(len(mesh), np.uint8))


def find_sources(light: SmoothedMap, target: float, min_sn: float) -> Sources:
    """Outline every source that can make a bin with an S/N of ``min_sn``."""
    contours = light.contours
    edges, bin_size = _edge_contours(light, target, min_sn)
    island = contours.fill(edges)
    edge_level = np.append(contours.level[edges], np.uint8(0))
    height = contours.level[contours.annulus] - edge_level[island]
    sky = island < 0
    if sky.any() and not sky.all():
        holes = _small_holes(light.mesh, island, bin_size)
        if holes.any():
            island = light.mesh.pieces((~sky | holes).astype(np.intc) - 1)
            height[holes] = np.iinfo(height.dtype).max  # they stay filled if the edge is drawn in
    return Sources(island, height)


def _edge_contours(light: SmoothedMap, target: float, min_sn: float) -> tuple[Array, Array]:
    """Go inwards from the outermost contours. Also returns the size of the bins at each edge."""
    contours = light.contours
    best_inside = contours.max_inside(light.contour_sn)
    # Summed over the levels above any one, this counts the separate sources that reach the target.
    strong = best_inside >= target
    columns = np.column_stack([light.annulus_sums, strong - contours.count_children(strong)])
    # A source that makes only one bin extends as far as it still reaches the target. If it never
    # does, it ends at its contour of highest S/N.
    one_bin = light.contour_sn >= np.minimum(target, best_inside)
    candidates = np.flatnonzero(best_inside >= min_sn)
    innermost = contours.count_children(candidates) == 0
    parent = contours.parent[candidates]
    _, _, annulus_size = light.annulus_sums.T
    accepted, bin_size = np.zeros(len(contours), bool), annulus_size.copy()
    at_sky_level = _at_sky_level(light)
    todo = candidates[parent < 0]
    while len(todo):
        accepted[todo] = contours.size[todo] == 1  # of one brightness throughout
        judged = todo[~accepted[todo]]
        for part, profile in contours.profiles(judged, columns):
            batch = judged[part]
            zone = _OuterZone(light, target, profile, at_sky_level[batch])
            limit = np.where(contours.parent[batch] < 0, _FILLED_DILUTION, MOST_DILUTION)
            fits = (zone.dilution() <= limit) & (zone.makes_bins | one_bin[batch])
            accepted[batch] = fits & (zone.fringe_is_detected() | innermost[batch])
            bin_size[batch] = zone.bin_size
        todo = candidates[np.isin(parent, todo[~accepted[todo]])]
    return np.flatnonzero(accepted), bin_size[accepted]


def _at_sky_level(light: SmoothedMap) -> Array:
    """Which contours may outline only what a poor subtraction or flat field has left of the sky.

    An even pedestal covers most of the field. A pattern breaks it into patches of any size.
    """
    contours = light.contours
    _, _, area = contours.sum_inside(light.annulus_sums).T
    fills_field = area > _SKY_AREA * len(light.model.signal)
    if not (pattern := pattern_rms(light.measured_scatter, len(light.model.signal))):
        return np.asarray(fills_field)
    pedestal = max(float(np.quantile(sample(light.sn), 1 - _SKY_AREA)), 0)
    level = contours.sum_in_annuli(light.sn) / contours.sum_in_annuli(None).clip(1)
    return np.asarray(fills_field | (level < pedestal + _PATTERN_HEIGHT * pattern))


class _OuterZone:
    """The zone that the outermost bins would fill, for each of several contours.

    It reaches inwards until a piece of it that is as wide as it is deep makes a bin. If none does,
    it is the whole contour.
    """

    def __init__(self, light: SmoothedMap, target: float, profile: Array, at_sky_level: Array):
        self._light, self._target = light, target
        signal, variance, count, sources = profile
        self._signal, self._variance, self._count = signal, variance, count
        dimensions, area = light.mesh.dimensions, count[:, -1:]
        outer, inner = (
            (a / UNIT_BALL[dimensions]) ** (1 / dimensions) for a in (area, area - count)
        )
        may_be_sky = at_sky_level[:, None] & (signal < _SKY_LEVEL * np.sqrt(variance * count))
        enclosed = np.maximum(sources[:, -1:] - sources - 1, 0) * may_be_sky
        n_bins = count / np.maximum(outer - inner, 1) ** dimensions + _BINS_PER_SOURCE * enclosed
        size = np.maximum(count / n_bins, 1)
        needed = np.maximum(
            target * light.covariance_factor(size), _BIN_SIGNIFICANCE * light.measured_scatter(size)
        )
        enough = signal / np.sqrt(variance) * np.sqrt(size / count) >= needed
        self.makes_bins = enough.any(axis=1)
        self._last = np.where(self.makes_bins, enough.argmax(axis=1), count.shape[1] - 1)
        self.bin_size = np.where(self.makes_bins, _pick(size, self._last), area[:, 0])

    def dilution(self) -> Array:
        """The factor by which the zone's faint side lowers its S/N."""
        return dilution(self._signal, self._variance, self._last)

    def fringe_is_detected(self) -> Array:
        """Whether the data, and not only the smoothed map, show light at the outside."""
        signal, variance, count = self._outermost(_FRINGE_SHARE)
        needed = _FRINGE_SIGNIFICANCE * self._light.measured_scatter(count)
        seen = signal / np.sqrt(variance) >= needed
        # Noise that all pixels share does not average down, however large the bin.
        bright = signal / count >= SHORT * self._target * self._light.model.shared_noise
        return np.asarray(bright & (seen | ~self.makes_bins))

    def _outermost(self, share: float) -> list[Array]:
        """The signal, variance and pixel count of the outer levels that hold this share."""
        level = (self._count >= share * _pick(self._count, self._last)[:, None]).argmax(axis=1)
        return [_pick(sums, level) for sums in (self._signal, self._variance, self._count)]


def _pick(rows: Array, column: Array) -> Array:
    return np.asarray(rows[np.arange(len(rows)), column])


def _small_holes(mesh: Mesh, island: Array, bin_size: Array) -> Array:
    """The nodes of gaps that are too small to matter beside the bins around them."""
    patch = mesh.pieces((island < 0).astype(np.intc) - 1) + 1
    size = bin_sums(patch, None, patch.max() + 1)
    largest_hole = np.maximum(_HOLE_SHARE * bin_size, _SMALL_HOLE)
    node, neighbour = mesh.links_from(
        np.flatnonzero((size <= largest_hole.max())[patch] & (island < 0))
    )
    on_source, allowed = island[neighbour] >= 0, np.zeros(len(size))
    np.maximum.at(allowed, patch[node[on_source]], largest_hole[island[neighbour[on_source]]])
    return np.asarray((size <= allowed)[patch] & (island < 0))


def inside_isophote(model: Model, mesh: Mesh, sn: float) -> Array:
    """Which pixels lie within the isophote along which the S/N per pixel is about ``sn``.

    A pixel is judged by a mean of its surroundings, less as much of its own value as cancels the
    noise that the two share. So the verdict is independent of the pixel's noise.
    """
    from scipy.ndimage import gaussian_filter

    grid, signal, noise = SmoothingGrid.over(mesh), model.signal, model.noise
    dimensions, cell = len(grid.shape), mesh.spread(grid.cell)
    area, scatter = _correlated_area(model, mesh, grid)
    # As for a Gaussian correlation of that area, which holds one pixel even in white noise.
    beam2 = (area ** (2 / dimensions) - 1) / (2 * np.pi)
    width = max(float(np.clip(_SMOOTHING / sn, _NARROWEST, _WIDEST)), _BEAMS * np.sqrt(beam2))
    width = min(width, max(*grid.shape, _NARROWEST))
    shared = area / (2 * np.pi * (width**2 + beam2)) ** (dimensions / 2)

    def smoothed(values: Array) -> Array:
        image = np.bincount(cell, values, int(np.prod(grid.shape))).reshape(grid.shape)
        return np.asarray(gaussian_filter(image, width, mode="constant").ravel()[cell])

    weight = smoothed(np.ones_like(signal)) - shared
    surroundings = np.divide(
        smoothed(signal) - shared * signal, weight, out=signal.copy(), where=weight > 0.01 * shared
    )
    nearest = np.argsort(abs(surroundings / noise - sn), kind="stable")[: max(5, len(signal) // 50)]
    level = sn * np.median(noise[nearest])
    return np.asarray((surroundings >= level) | (signal > level + _PLAINLY_ABOVE * scatter * noise))


def _correlated_area(model: Model, mesh: Mesh, grid: SmoothingGrid) -> tuple[float, float]:
    """The number of pixels that share their noise, and a pixel's scatter over its stated noise.

    Both come from the covariance, or from the map itself where that shows more.
    """
    stated = correlation_law(model, mesh)
    sn = mesh.total(model.signal / model.noise).clip(-1e12, 1e12)
    count = mesh.total(np.ones(len(model.signal)))
    measured = measure_scatter(grid.deposit(sn, count, count), stated)
    area = float(stated.factors[-1] / stated.factors[0]) ** 2
    if measured.factors[0] > 0:
        seen = float(measured(256) / measured(1)) ** 2
        if seen > _LEAST_MEASURED_AREA * area and measured(1) > _HARMLESS_SCATTER * stated(1):
            area = seen
            warn(
                "the noise of the map seems more correlated than covariance says, so "
                f"{option_name('isophote_sn')} may keep pixels that noise has raised; give the "
                "correlation as covariance"
            )
    return max(area, 1.0), max(float(measured(1)), float(stated(1)))
