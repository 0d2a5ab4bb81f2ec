"""The default method: accrete, relax to a power diagram, and trade edge pixels."""

from contextlib import suppress

import numpy as np

from .._typing import Array
from ._kernels.accrete import accrete, flood, seed_order
from ._kernels.partition import Partition
from ._mesh import Mesh
from ._model import SHORT, Model, Unreachable
from ._relaxation import dissolve, relax_bins
from ._smoothing import brightness
from ._trading import cost, hold_floor, trade, weakest_nearby

_SKY_BINS = 30  # about the most bins into which blank sky is cut
_SEED_BITS = (10, 6, 4, 3, 2, 1)  # how finely each trial orders its seeds
_TRIAL_PIXELS = 55_000


def refined(
    model: Model, mesh: Mesh, target: float, floor: float = 0, *, tile: bool = True
) -> Array:
    """Label the nodes of the mesh; -1 only for those that cannot be in a bin above the floor.

    Without ``tile``, each connected patch of sky is a single bin.
    """
    # With few bins, much depends on where the first ones happen to fall. A small field is
    # quick to bin, so start it in several ways and keep the best.
    tries = 1 if model.sn_func or mesh.dimensions != 2 else max(_TRIAL_PIXELS // len(mesh), 1)
    trials = [_good_bins(model, mesh, target, floor, _SEED_BITS[0])]
    for bits in _SEED_BITS[1:tries]:
        with suppress(Unreachable):
            trials.append(_good_bins(model, mesh, target, floor, bits))
    if floor >= target:
        most = max(np.count_nonzero(trial.sums["n"]) for trial in trials)
        trials = [trial for trial in trials if np.count_nonzero(trial.sums["n"]) == most]
    bins = min(trials, key=cost) if len(trials) > 1 else trials[0]
    free = bins.labels < 0
    if free.any():
        rest = mesh.of_nodes().subset(free)
        labels = (
            _tile(rest, bins.sums["n"].max(initial=1))
            if tile and not floor
            else rest.pieces(np.zeros(len(rest)))
        )
        if 0 < floor < target:  # a source that misses the target may still reach the floor
            pixels = mesh.spread(free)
            with suppress(Unreachable):
                labels = refined(model.subset(pixels), mesh.subset(pixels), floor, floor)
        bins.labels[free] = np.where(labels < 0, -1, bins.n_bins + labels)
    bins.tally()
    if floor:
        # Sums taken afresh may differ in the last place, so leave nothing to rounding.
        while (short := np.append(model.sn(mesh.spread(bins.labels)) < floor, False)).any():
            ratio = bins.sums["ratio"][short[:-1]].max()
            if ratio < floor / target:
                bins.labels[short[bins.labels]] = -1
            else:
                hold_floor(bins, ratio * (1 + 1e-12))
            bins.tally()
            if not bins.n_bins:
                raise Unreachable(floor, max(model.best_pixel(), model.whole_sn()))
    return bins.labels


def _good_bins(model: Model, mesh: Mesh, target: float, floor: float, bits: int) -> Partition:
    """The bins that reach the target. Pixels that they cannot use are left free."""
    bins = model.partition(mesh, target, floor)
    significant = min(4.0, 0.5 * target)
    bright = brightness(mesh, mesh.total(model.terms[0]), mesh.total(model.terms[1]), significant)
    if model.sn_func is not None:
        bright = np.maximum(bright, np.float32(1e-30))  # only the function knows what is sky
    best = accrete(bins, seed_order(bright, bits), bright, significant)
    best = max(best, _absorb_leftovers(bins, mesh, eager=floor > 0))
    if best < (floor / target or 1):
        raise Unreachable(floor or target, max(best * target, model.best_pixel()))
    # In a small field each bin shows, and more steps cost little.
    steps = int(np.clip(10 * (1e6 / len(mesh)) ** 0.3, 5, 24))
    relax_bins(bins, mesh, model, steps=steps, on_floor=floor >= target)
    trade(bins)
    least, held = max(floor / target, SHORT), bins.sums["n"].sum()
    hold_floor(bins, least)
    if bins.sums["n"].sum() < held:
        # A bin may have been sunk by what it absorbed, as under a steep covariance. Raise it again.
        accrete(bins, seed_order(bright, bits), bright, significant)
        bins.tally()
        bins.labels[np.append(bins.sums["ratio"] < least, False)[bins.labels]] = -1
        bins.tally()
    return bins


def merge_down(model: Model, mesh: Mesh, labels: Array, n_bins: int, target: float) -> Array:
    """Dissolve the weakest bins until only ``n_bins`` are left, sparing the sky if that will do."""
    short = np.append(model.sn(mesh.spread(labels)) < SHORT * target, False)
    sky = short[labels]
    if sky.any() and not short[:-1].all():
        good = _merge(model, mesh, np.where(sky, -1, labels), max(n_bins - short.sum(), 1))
        labels = np.where(sky, labels + good.max() + 1, good)
    return _merge(model, mesh, labels, n_bins)


def _merge(model: Model, mesh: Mesh, labels: Array, n_bins: int) -> Array:
    bins = model.partition(mesh, 1.0)
    bins.labels[:] = labels
    bins.tally()
    while bins.n_bins > n_bins and len(pairs := bins.adjacent()):
        touching = np.bincount(pairs.ravel(), minlength=bins.n_bins) > 0
        weak = np.flatnonzero(weakest_nearby(bins, touching, hops=1))
        weak = weak[np.argsort(bins.sums["ratio"][weak], kind="stable")][: bins.n_bins - n_bins]
        dissolve(bins, np.isin(np.arange(bins.n_bins), weak))
        bins.tally()
    return bins.labels


def _absorb_leftovers(bins: Partition, mesh: Mesh, eager: bool = False) -> float:
    """Give failed bins and patches of sky to the good bins around them, where that is harmless.

    The rest is left free. Returns the highest ratio of any bin or patch.
    """
    best, labels = 0.0, bins.labels
    for turn in range(3):
        free = labels < 0
        if free.any():
            labels[free] = mesh.pieces(free.astype(np.intc) - 1)[free] + labels.max() + 1
        bins.tally()
        best = max(best, bins.sums["ratio"].max())
        failed = bins.sums["ratio"] < SHORT
        if not failed.any():
            break
        harmless = failed & _harmless(bins, failed, eager)
        harmful, loose = failed & ~harmless, harmless[labels]
        if harmful.any():
            labels[harmful[labels]] = -1
        if harmless.any():
            flood(bins, loose.view(np.uint8))
        if not harmful.any() or (turn and not harmless.any()):
            break
    return best


def _harmless(bins: Partition, failed: Array, eager: bool) -> Array:
    """Whether the good bins around each failed one, pooled, would keep half their (S/N)^2."""
    sums, n_bins = bins.sums, bins.n_bins
    pairs = bins.adjacent()
    pairs = pairs[failed[pairs[:, 0]] != failed[pairs[:, 1]]]
    patch, good = np.where(failed[pairs[:, :1]], pairs, pairs[:, ::-1]).T
    patch, good = np.divmod(np.unique(patch.astype(np.int64) * n_bins + good), n_bins)
    # Of a custom measure only the value is known, so it is taken as an S/N in even noise.
    own = sums["ratio"] * np.sqrt(sums["n"]) if bins.custom else sums["signal"]
    signal, variance, n = (
        np.bincount(patch, values[good], n_bins) for values in (own, sums["variance"], sums["n"])
    )
    with np.errstate(all="ignore"):
        # Sky without noise, as in photon counts, would not lower the S/N but would smear the bins.
        # Under a floor it is taken all the same, since it would otherwise be in no bin.
        dilution = np.maximum(sums["variance"] / variance, 0 if eager else 0.25 * sums["n"] / n)
        kept = np.maximum(1 + own / signal, 0) ** 2 / (1 + dilution)
    return np.asarray((kept >= 0.5) & (n > 0))


def _tile(mesh: Mesh, size: int) -> Array:
    """Cut the mesh into compact bins of equal area, none smaller than size if it can be helped."""
    ones = np.ones(len(mesh))
    target = np.sqrt(max(size, len(mesh) / _SKY_BINS, 9))
    bins = Partition(mesh.nodes, mesh.dimensions, mesh.first, mesh.neighbour, ones, ones, target)
    accrete(bins, np.arange(len(mesh), dtype=np.intc), ones.astype(np.float32), 0)
    _absorb_leftovers(bins, mesh)
    relax_bins(bins, mesh, None, steps=3)
    return mesh.pieces(bins.labels + 1)
