"""The last stage of the default method: trade edge pixels, and hold a floor on the S/N."""

from functools import partial

import numpy as np

from ...._utils import Array
from ..._kernels.exchange import exchange
from ..._kernels.partition import Partition
from ._relaxation import dissolve

_SHAPE = 0.04  # the price of a bin's inertia, against its squared miss in S/N
_LARGE = 4.5  # the weight on the miss of a bin of ten pixels or more, which has no excuse
_REWARD = 0.003  # for each bin, so that of two equal solutions the finer wins
_SMALL_FIELD, _VAST_FIELD = 300_000, 3_000_000  # pixels; the larger the field, the less polish
_PATIENT_ROUNDS = 6

_exchange = partial(
    exchange, shape=_SHAPE, large=_LARGE, reward=_REWARD, fuss=0.2, longest=100, tight=25
)


def trade(bins: Partition) -> None:
    """Bring every bin nearer the target."""
    _exchange(bins, sweeps=2, depth=4, budget=8)
    if len(bins.labels) < _SMALL_FIELD:
        # There is time to try for a better shape in every bin, and if the S/N is already
        # uniform, small bins can afford to give some of that up for it.
        ease = np.clip(0.065**2 / max(_mean_miss(bins), 1e-9), 1, 3.5)
        _exchange(
            bins, sweeps=1, depth=4, budget=8, fuss=0, shape=_SHAPE * ease, large=_LARGE * ease
        )
    elif len(bins.labels) < _VAST_FIELD:
        _exchange(bins, sweeps=0, depth=6, budget=12, fuss=0.3)


def cost(bins: Partition, group: Array, n_groups: int) -> Array:
    """How far the bins of each group are, on average, from being round and at the target."""
    sums = bins.sums

    def mean(values: Array, counted: Array) -> Array:
        total = np.bincount(group[counted], values[counted], n_groups)
        return np.asarray(total / np.bincount(group[counted], None, n_groups).clip(1))

    inertia = (sums["moment"] / sums["area"] + 1 / 6) / sums["n"] * 2 * np.pi
    miss = mean((sums["ratio"] - 1) ** 2, _could_do_better(bins))
    return miss + 2 * _SHAPE * mean(inertia, sums["n"] > 1)


def _could_do_better(bins: Partition) -> Array:
    """All bins but the empty ones, and lone pixels above the target."""
    n, ratio = bins.sums["n"], bins.sums["ratio"]
    return np.asarray((n > 1) | ((n == 1) & (ratio < 1)))


def _mean_miss(bins: Partition) -> float:
    misses = (bins.sums["ratio"][_could_do_better(bins)] - 1) ** 2
    return float(misses.mean()) if len(misses) else 0.0


def hold_floor(bins: Partition, floor: float) -> None:
    """Raise every bin to this fraction of the target, or dissolve it.

    Pixels that no bin can then take are left free.
    """
    rounds = 0
    while True:
        for depth, budget, tight in ((6, 40, 100), (16, 150, np.inf)):
            if _short(bins, floor).any():
                _exchange(bins, sweeps=0, depth=depth, budget=budget, tight=tight, only_short=True)
        short = _short(bins, floor)
        if not short.any():
            return
        # One bin's pixels can mend many short ones nearby, so dissolve few at a time. At first
        # a neighbour may dip below the floor to take them, since trades will often restore it.
        patient = rounds < _PATIENT_ROUNDS
        doomed = weakest_nearby(bins, short, hops=2 if patient else 1)
        dissolve(bins, doomed, floor * (0.9 if patient else 1))
        _exchange(bins, sweeps=3, depth=0, budget=0)
        rounds += 1


def weakest_nearby(bins: Partition, among: Array, hops: int) -> Array:
    """Which of these bins have no weaker one of them within so many steps."""
    order = np.argsort(np.where(among, bins.sums["ratio"], np.inf), kind="stable")
    rank = np.argsort(order)
    a, b = bins.adjacent().T
    weakest = rank.copy()
    for _ in range(hops):
        before = weakest.copy()
        np.minimum.at(weakest, a, before[b])
        np.minimum.at(weakest, b, before[a])
    return np.asarray(among & (weakest == rank))


def _short(bins: Partition, floor: float) -> Array:
    return np.asarray((bins.sums["ratio"] < floor) & (bins.sums["n"] > 0))
