"""The steps that the published methods share: accretion, and the iteration of generators."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._options._spelling import option_name
from ..._utils._typing import Array
from ..._utils._warnings import warn
from .._field import PixelField
from .._kernels.tree import Tree
from ..binning._binning import Diagram
from ..mesh._mesh import UNIT_BALL, Mesh
from ..model._model import Model, members

_MOST_REMEMBERED = 2_000_000  # bins, which take some 200 MB

_LLOYD_LIMIT = 1000  # the most steps of Lloyd's iteration, by default
_SETTLED_FIELD = 5000  # pixels; in a field no larger, that iteration runs until none moves
_PIXELS_PER_MOVE = 1000  # beyond those, it ends when at most one pixel in this many moves
_WEIGHTED_STEPS = 25  # by default; these iterations never settle, so the best step is kept
_PATIENCE = 1000  # steps without a better diagram, after which even a vast max_iter ends
_LEAST_RATIO = 0.3  # of the target; a fainter bin grows no faster than one this faint
_UNDILUTED = 0.9  # of the field's S/N; a loss that is within the usual scatter between bins


class RememberedSN:
    """Iterations go back and forth between the same few shapes of each bin."""

    def __init__(self, model: Model):
        self._model, self._known = model, dict[int, float]()
        # A set is known by the sum of its pixels' random numbers. Among a million sets, two share
        # a sum once in forty million runs.
        self._keys = np.random.default_rng(0).integers(2**64, size=len(model.index), dtype="u8")

    def __call__(self, labels: Array) -> Array:
        """The S/N of each bin, where every pixel has one."""
        sums, known = np.zeros(labels.max() + 1, "u8"), self._known
        np.add.at(sums, labels, self._keys)
        if len(known) > _MOST_REMEMBERED:
            known.clear()
        keys = sums.tolist()
        sn = np.array([known.get(key, np.nan) for key in keys])
        new = np.flatnonzero(np.isnan(sn))
        pixels = np.flatnonzero(np.isnan(sn)[labels])
        groups = members(np.searchsorted(new, labels[pixels]), len(new))
        for number, group in zip(new.tolist(), groups, strict=True):
            sn[number] = known[keys[number]] = self._model.custom_sn(pixels[group])
        return sn


class _Trial(NamedTuple):
    """A step of a weighted diagram, with each bin's S/N over the target and their squared error."""

    labels: Array
    diagram: Diagram
    ratio: Array
    squared_error: float


def _repeats(labels: Array, seen: set[int]) -> bool:
    """Whether an iteration has been here before, and so would go round for ever."""
    count = len(seen)
    seen.add(hash(labels.tobytes()))
    return len(seen) == count


def _lit_pixels(model: Model) -> Array | None:
    """Which pixels are not blank, that is, of zero signal; None if that tells none apart."""
    lit = model.signal != 0
    if lit.all() or not lit.any():
        return None
    if model.sn_func is not None:  # it may ignore the signal
        with suppress(ValueError):
            return None if model.custom_sn(np.flatnonzero(~lit)) > 0 else lit
    return np.asarray(lit)


def _areas(mesh: Mesh) -> Array:
    """Each pixel's share of space, in units of a typical one; those at one position divide it."""
    area = mesh.nodes[:, 3].astype(float) ** (mesh.dimensions / 2)
    return mesh.spread(area / mesh.counts())


def _bin_areas(labels: Array, areas: Array | None, counted: Array | None) -> Array:
    """The area of the counted pixels of each bin, where None means all, or all of area 1."""
    count = np.bincount(labels, counted)
    if areas is None:
        return count
    # By the harmonic mean, so that one outlying point cannot make its bin look vast.
    return count**2 / np.bincount(labels, (1 if counted is None else counted) / areas)


class Tessellator:
    """Makes diagrams of one field's pixels."""

    def __init__(self, field: PixelField):
        self.model = model = field.model
        self.spacing, self.geometry = field.mesh.spacing, field.geometry
        self._tree = Tree(self.geometry.isotropic(model.xy))
        self._columns = np.ascontiguousarray(model.xy.T)
        self.dimensions = max(int(np.count_nonzero(np.ptp(self._columns, axis=1))), 1)
        sn = np.maximum(model.signal / model.noise, 0)
        # (S/N)^2, on a scale where its powers are safe. No pixel is quite weightless, so that
        # every bin has a centroid.
        self.density = (sn / (sn.max() or 1)) ** 2 + 1e-30
        self._lit = _lit_pixels(model)
        self._sn = model.sn if model.sn_func is None else RememberedSN(model)

    def label(self, diagram: Diagram, *, keep_blank: bool = False) -> tuple[Array, Diagram]:
        """The labels, and the diagram without the cells that hold no pixel, or only blank ones."""
        labels = diagram.assign(self._tree, self.geometry).astype(np.intp)
        if self._lit is not None and not keep_blank:
            lit = np.bincount(labels, self._lit, len(diagram.generators)) > 0
            if not lit[labels].all():
                diagram = diagram.only(lit)
                labels = diagram.assign(self._tree, self.geometry).astype(np.intp)
        used = np.bincount(labels, minlength=len(diagram.generators)) > 0
        if used.all():
            return labels, diagram
        return (np.cumsum(used) - 1)[labels], diagram.only(used)

    def centres(self, labels: Array, weights: Array | None = None) -> Array:
        """The centroid of each bin.

        Each is nudged by a millionth of a pixel. On a grid many pixels would otherwise be just as
        near to two of them, and rounding would decide their bins.
        """
        moments = self._columns if weights is None else self._columns * weights
        sums = np.column_stack([np.bincount(labels, moment) for moment in moments])
        centres = sums / np.bincount(labels, weights)[:, None]
        return centres + 1e-6 * self.spacing * np.random.default_rng(0).uniform(
            -1, 1, centres.shape
        )

    def lloyd(
        self, generators: Array, max_iter: int | None, mesh: Mesh | None = None
    ) -> tuple[Array, Diagram]:
        """The modified Lloyd method (section 4.1), whose cells tend to hold equal density.

        Without a mesh, all pixels are taken to have one area.
        """
        dimensions = self.dimensions if mesh is None or mesh.on_grid else mesh.dimensions
        weights = self.density ** (1 + 2 / dimensions)
        if mesh is not None and not mesh.on_grid:
            # The density is per unit area, and each pixel stands for its own area.
            weights = weights / _areas(mesh) ** (2 / dimensions)
        labels, diagram = self.label(Diagram(generators))
        # In a large field some bins are always still moving, so a few pixels may move.
        allowed = max(len(labels) - _SETTLED_FIELD, 0) // _PIXELS_PER_MOVE
        settled = 0 if max_iter is not None else allowed
        seen: set[int] = set()
        for step in range(_LLOYD_LIMIT if max_iter is None else max_iter):
            before = labels
            labels, diagram = self.label(Diagram(self.centres(labels, weights)))
            if np.count_nonzero(labels != before) <= settled:
                return labels, diagram
            if step >= _LLOYD_LIMIT and _repeats(labels, seen):
                break
        if max_iter is None:
            warn(
                f"Lloyd's iteration had not settled after {_LLOYD_LIMIT} steps; raise "
                f"{option_name('max_iter')}"
            )
        return labels, diagram

    def weighted(
        self, labels: Array, target: float, kind: str, max_iter: int | None, mesh: Mesh
    ) -> tuple[Array, Diagram]:
        """Iterate a "wvt" or a "power" diagram, and return its most uniform step.

        Single pixels keep changing sides for ever, so there is no convergence to wait for.
        """
        dimensions = self.dimensions if mesh.on_grid else mesh.dimensions
        ball = UNIT_BALL[dimensions]
        steps = _WEIGHTED_STEPS if max_iter is None else max_iter
        areas = None if mesh.on_grid else _areas(mesh)
        lit = self._lit if self.has_void(mesh) else None
        # The rule for scales takes a bin to be like its neighbours, and runs away if it is not.
        uneven = areas is not None or lit is not None
        ratio, trials = self._sn(labels) / target, []
        if uneven and kind == "wvt":  # the plain diagram, in case no step improves on it
            centres = self.centres(labels, self.density)
            trials.append(self._trial(Diagram(centres, np.ones(len(centres))), target))
        seen: set[int] = set()
        improved = 0
        for step in range(max(steps, 1)):
            counted = None if lit is None else self._within_light(labels, lit)
            centres, area = self.centres(labels, counted), _bin_areas(labels, areas, counted)
            ratio = ratio.clip(_LEAST_RATIO, None)
            scales = radii = None
            if kind == "wvt":
                scales = (area / (ratio * target)) ** (1 / dimensions)
            else:
                radii = self.spacing * (area / ratio**2 / ball) ** (1 / dimensions)
                # Every generator must stay in its own cell. A faint bin would otherwise swallow its
                # neighbours, and go on growing if that does not raise its S/N.
                radii = np.minimum(radii, self._to_nearest(centres))
            trials.append(trial := self._trial(Diagram(centres, scales, radii), target))
            labels, ratio = trial.labels, trial.ratio
            trials = [min(trials, key=lambda trial: trial.squared_error)]
            if trials[0] is trial:
                improved = step
            if step > _WEIGHTED_STEPS and (_repeats(labels, seen) or step > improved + _PATIENCE):
                break
        return trials[0].labels, trials[0].diagram

    def has_void(self, mesh: Mesh) -> bool:
        """Whether there is a region of blank pixels, as opposed to a few lone ones."""
        if self._lit is None:
            return False
        lit = mesh.total(self._lit) > 0
        beside_light = np.zeros(len(mesh), bool)
        beside_light[mesh.neighbour[np.repeat(lit, np.diff(mesh.first))]] = True
        return not (lit | beside_light).all()

    def has_harmless_void(self, mesh: Mesh) -> bool:
        """Whether there is a void, and bins can take it in without being diluted by its noise."""
        if self._lit is None or not self.has_void(mesh):
            return False
        return self.model.whole_sn() > _UNDILUTED * self.model.subset(self._lit).whole_sn()

    def _trial(self, diagram: Diagram, target: float) -> _Trial:
        labels, diagram = self.label(diagram)
        ratio = self._sn(labels) / target
        squared_error = np.sum((ratio - 1)[(np.bincount(labels) > 1) | (ratio < 1)] ** 2)
        return _Trial(labels, diagram, ratio, squared_error)

    def _within_light(self, labels: Array, lit: Array) -> Array:
        """Which pixels are no further from the middle of their bin's light than a lit one is.

        The blank pixels beyond would draw the generator out into the void.
        """
        # A bin of blank pixels alone, which an sn_func may let pass, counts them all.
        lit = lit | (np.bincount(labels, lit) == 0)[labels]
        offsets = self.geometry.isotropic(self.model.xy - self.centres(labels, lit)[labels])
        distance, radius = np.linalg.norm(offsets, axis=1), np.zeros(labels.max() + 1)
        np.maximum.at(radius, labels[lit], distance[lit])
        return np.asarray(distance <= radius[labels])

    def _to_nearest(self, generators: Array) -> Array:
        """The distance from each generator to the nearest other; infinite if there is none."""
        from scipy.spatial import KDTree

        points = self.geometry.isotropic(generators)
        return np.asarray(KDTree(points).query(points, 2)[0][:, 1])
