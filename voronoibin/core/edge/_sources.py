"""Where the sources end: the faintest contours whose outermost bins would still be sound."""

from dataclasses import dataclass

import numpy as np

from ..._utils import Array
from ..mesh import UNIT_BALL, Mesh
from ..model import SHORT, bin_sums
from ._light import MOST_DILUTION, Light, dilution

# All of these were set with benchmarks/edge.py, and checked on real images and cubes.
_BIN_SIGNIFICANCE = 9.0  # sigmas; at a lower target, noise would place the edge
_FRINGE_SHARE, _FRINGE_SIGNIFICANCE = 0.25, 4.5  # the outer part of the band must be seen alone
_FILLED_DILUTION = 1.25  # allowed if the source then fills the field, and needs no edge at all
_BINS_PER_SOURCE = 2  # that a level which may be sky must make for each source on it, to be binned
_SKY_AREA = 0.8  # of the field; a level that covers less has an edge, and so is not sky
_SKY_LEVEL = 0.2  # of a pixel's noise; a level that is brighter is not a small error in the sky
_HOLE_SHARE, _SMALL_HOLE = 0.2, 4  # a gap under this share of a bin, or so many nodes, is filled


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


def find_sources(light: Light, target: float, least: float) -> Sources:
    """Outline every source that can make a bin with an S/N of ``least``."""
    contours = light.contours
    edges, bin_size = _faintest_sound_contours(light, target, least)
    island = contours.fill(edges)
    height = contours.level[contours.rim] - np.append(contours.level[edges], np.uint8(0))[island]
    sky = island < 0
    if sky.any() and not sky.all():
        holes = _small_holes(light.mesh, island, bin_size)
        if holes.any():
            island = light.mesh.pieces((~sky | holes).astype(np.intc) - 1)
            height[holes] = np.iinfo(height.dtype).max  # they stay filled if the edge is drawn in
    return Sources(island, height)


def _faintest_sound_contours(light: Light, target: float, least: float) -> tuple[Array, Array]:
    """Go inwards from the outermost contours. Also returns the size of the bins at each edge."""
    contours = light.contours
    best_inside = contours.max_inside(light.reach)
    # Summed over the levels above any one, this counts the separate sources that reach the target.
    strong = best_inside >= target
    columns = np.column_stack([light.rims, strong - contours.count_children(strong)])
    # A source for one bin goes as far out as the target allows, or else is at its best.
    one_bin = light.reach >= np.minimum(target, best_inside)
    able = np.flatnonzero(best_inside >= least)
    innermost = contours.count_children(able) == 0
    parent = contours.parent[able]
    accepted, bin_size = np.zeros(len(contours), bool), light.rims[:, 2].copy()
    todo = able[parent < 0]
    while len(todo):
        accepted[todo] = contours.size[todo] == 1  # of one brightness throughout
        judged = todo[~accepted[todo]]
        for part, profile in contours.profiles(judged, columns):
            band, batch = _OuterBand(light, target, profile), judged[part]
            limit = np.where(contours.parent[batch] < 0, _FILLED_DILUTION, MOST_DILUTION)
            fits = (band.dilution() <= limit) & (band.makes_bins | one_bin[batch])
            accepted[batch] = fits & (band.lit_to_its_edge() | innermost[batch])
            bin_size[batch] = band.bin_size
        todo = able[np.isin(parent, todo[~accepted[todo]])]
    return np.flatnonzero(accepted), bin_size[accepted]


class _OuterBand:
    """The band that the outermost bins would fill, for each of several contours.

    It reaches inwards until a piece of it that is as wide as it is deep makes a bin. If none does,
    it is the whole contour.
    """

    def __init__(self, light: Light, target: float, profile: Array):
        self._light, self._target = light, target
        self._signal, self._variance, self._count, sources = profile
        signal, variance, count = profile[:3]
        dimensions, area = light.mesh.dimensions, count[:, -1:]
        outer, inner = (
            (a / UNIT_BALL[dimensions]) ** (1 / dimensions) for a in (area, area - count)
        )
        may_be_sky = area > _SKY_AREA * len(light.model.signal)
        may_be_sky = may_be_sky & (signal < _SKY_LEVEL * np.sqrt(variance * count))
        enclosed = np.maximum(sources[:, -1:] - sources - 1, 0) * may_be_sky
        n_bins = count / np.maximum(outer - inner, 1) ** dimensions + _BINS_PER_SOURCE * enclosed
        size = np.maximum(count / n_bins, 1)
        needed = np.maximum(target * light.penalty(size), _BIN_SIGNIFICANCE * light.doubt(size))
        enough = signal / np.sqrt(variance) * np.sqrt(size / count) >= needed
        self.makes_bins = enough.any(axis=1)
        self._last = np.where(self.makes_bins, enough.argmax(axis=1), count.shape[1] - 1)
        self.bin_size = np.where(self.makes_bins, _pick(size, self._last), area[:, 0])

    def dilution(self) -> Array:
        """The factor by which the band's faint side lowers its S/N."""
        return dilution(self._signal, self._variance, self._last)

    def lit_to_its_edge(self) -> Array:
        """Whether the data, and not only the smoothed map, show light at the outside."""
        signal, variance, count = self._outermost(_FRINGE_SHARE)
        seen = signal / np.sqrt(variance) >= _FRINGE_SIGNIFICANCE * self._light.doubt(count)
        # No size of bin can beat down a noise that all pixels share.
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
    room = np.maximum(_HOLE_SHARE * bin_size, _SMALL_HOLE)
    node, neighbour = mesh.links_from(np.flatnonzero((size <= room.max())[patch] & (island < 0)))
    on_source, allowed = island[neighbour] >= 0, np.zeros(len(size))
    np.maximum.at(allowed, patch[node[on_source]], room[island[neighbour[on_source]]])
    return np.asarray((size <= allowed)[patch] & (island < 0))
