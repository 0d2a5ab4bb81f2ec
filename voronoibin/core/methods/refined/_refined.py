"""The default method: find where the sources end, bin inside, and set the sky apart."""

import numpy as np

from ...._utils._typing import Array
from ..._field import PixelField
from ...edge._sources import Sources, find_sources
from ...mesh._mesh import Mesh
from ...model._model import SHORT, Model, Unreachable, in_chosen
from ...model._partition import empty_partition
from .._registry import CAPPELLARI_COPIN, Labelling, Method
from ._constraints import limiting_light, sources_for_all, unmet_constraints
from ._relaxation import dissolve
from ._rings import without_rings
from ._sky import tile_sky, without_slivers
from ._trading import hold_floor, weakest_nearby
from ._trials import bin_sources

_ROUNDING = 1e-12  # by which the kernels' running sums may differ from exact ones


def _label(field: PixelField, target: float) -> Labelling:
    """With a floor, sky gets -1. With ``n_bins``, each connected patch of it is a single bin."""
    model, mesh, floor = field.model, field.mesh, field.options.min_sn or 0
    labels = _source_bins(field, target, floor)
    sky = labels < 0
    if sky.any() and not floor:
        if field.options.n_bins is None or model.max_pixels:
            tiles = tile_sky(model, mesh, sky, target, np.bincount(labels[~sky]).max())
        else:
            tiles = mesh.pieces(sky.astype(np.intc) - 1)
        np.add(tiles, labels.max() + 1, out=labels, where=sky)
        if model.min_pixels:
            labels = without_slivers(model, mesh, labels, sky, target)
    return Labelling(mesh.spread(labels), sky=mesh.spread(sky))


def _source_bins(field: PixelField, target: float, floor: float) -> Array:
    model, mesh, light, goal = field.model, field.mesh, field.light, floor or target
    if light is None:
        sources = Sources.whole(mesh)
    elif light.reaches(goal):
        sources = find_sources(light, target, floor or SHORT * target)
    else:
        raise Unreachable(goal, light.best_sn)
    sources = sources_for_all(field, sources, floor)
    labels = bin_sources(model, mesh, limiting_light(field, target), sources, target, floor)
    if 0 < floor < target:  # a source that misses the target may still reach the floor
        rest = Sources(mesh.pieces(np.where(labels < 0, sources.island, -1)), sources.height)
        more = bin_sources(model, mesh, limiting_light(field, floor), rest, floor, floor)
        labels = np.where(more < 0, labels, labels.max() + 1 + more).astype(np.intc)
    if floor:
        labels = _guarantee_floor(model, mesh, labels, target, floor)
    shares_noise = model.covariance is not None or model.shared_noise > 0
    if shares_noise and light is not None and mesh.dimensions == 2:
        labels = without_rings(model, mesh, light, labels, target, floor)
    if labels.max() >= 0:
        return labels
    if light is None or light.best_sn < goal:
        raise Unreachable(goal, 0 if light is None else light.best_sn)
    labels = light.best_bin()  # the goal is so near the best S/N that only this bin reaches it
    too_large = np.count_nonzero(mesh.spread(labels) == 0) > (model.max_pixels or np.inf)
    if too_large or model.falls_short(mesh.spread(labels), goal)[0]:
        causes = [unmet_constraints(field)] if model.has_constraints else []
        raise Unreachable(goal, light.best_sn, *causes)
    return labels


def _guarantee_floor(model: Model, mesh: Mesh, labels: Array, target: float, floor: float) -> Array:
    """Raise or drop every bin that, as it will be reported, misses the floor or a constraint."""
    bins, least = None, floor / target
    while labels.max() >= 0 and (short := model.falls_short(mesh.spread(labels), floor)).any():
        if bins is None:
            bins = empty_partition(model, mesh, target, floor)
            bins.labels[:] = labels
            bins.tally()
            hold_floor(bins, least)
        elif least <= (ratio := bins.sums["ratio"][short].max()) < least * (1 + 1e3 * _ROUNDING):
            hold_floor(bins, ratio * (1 + _ROUNDING))
        else:
            bins.labels[in_chosen(short, bins.labels)] = -1
        bins.tally()
        labels = bins.labels
    return labels


def _merge_down(field: PixelField, labelling: Labelling, target: float, n_bins: int) -> Labelling:
    """Dissolve the weakest bins until only ``n_bins`` are left, sparing the sky if that will do."""
    assert labelling.sky is not None
    model, mesh = field.model, field.mesh
    labels, sky = mesh.gather(labelling.labels), mesh.gather(labelling.sky)
    if n_sky := len(np.unique(labels[sky & (labels >= 0)])):
        good = _merge(model, mesh, np.where(sky, -1, labels), target, max(n_bins - n_sky, 1))
        labels = np.where(sky, labels + good.max() + 1, good)
    labels = _merge(model, mesh, labels, target, n_bins)
    if field.options.min_sn:  # merging can lower the S/N
        labels = _guarantee_floor(model, mesh, labels, target, field.options.min_sn)
    elif labels.min() < 0:  # max_pixels left no room for them
        return labelling
    return Labelling(mesh.spread(labels), sky=labelling.sky)


def _merge(model: Model, mesh: Mesh, labels: Array, target: float, n_bins: int) -> Array:
    bins = empty_partition(model, mesh, target)
    bins.labels[:] = labels
    bins.tally()
    while bins.n_bins > n_bins and len(pairs := bins.adjacent()):
        touching = np.bincount(pairs.ravel(), minlength=bins.n_bins) > 0
        weak = np.flatnonzero(weakest_nearby(bins, touching))
        weak = weak[np.argsort(bins.sums["ratio"][weak], kind="stable")][: bins.n_bins - n_bins]
        dissolve(bins, np.isin(np.arange(bins.n_bins), weak))
        bins.tally()
    return bins.labels


METHOD = Method(
    _label,
    f"{CAPPELLARI_COPIN}; Cappellari 2025, MNRAS, 544, 1432; and this package",
    honours=("min_sn", "n_bins", "segments", "bands", "min_pixels", "max_pixels"),
    connected=True,
    finds_sky=True,
    merge=_merge_down,
)
