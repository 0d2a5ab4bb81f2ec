"""The last stage of the default method: trade edge pixels, and hold a floor on the S/N."""

from functools import partial

import numpy as np

from .._typing import Array
from ._kernels.exchange import exchange
from ._kernels.partition import Partition
from ._relaxation import dissolve

_exchange = partial(
    exchange, shape=0.06, reward=0.003, large=3.0, fuss=0.25, longest=100, leeway=0.5, tight=25
)
_ROUNDS = 2
_DEPTH, _BUDGET, _SWEEPS = 4, 8, 2
_PATIENT_ROUNDS = 6


def trade(bins: Partition) -> None:
    """Bring every bin nearer the target."""
    for _ in range(_ROUNDS):
        _exchange(bins, sweeps=_SWEEPS, depth=_DEPTH, budget=_BUDGET)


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
        _exchange(bins, sweeps=_SWEEPS, depth=0, budget=0)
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
