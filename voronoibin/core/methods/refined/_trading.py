"""The last stage of the default method: trade edge pixels, and hold a floor on the S/N."""

from functools import partial
from typing import TypedDict

import numpy as np

from ...._utils._typing import Array
from ..._kernels.exchange import exchange
from ..._kernels.partition import Partition
from ._relaxation import dissolve


class _Pass(TypedDict):
    """How many sweeps of single trades, and how deep and wide the search for chains."""

    sweeps: int
    max_depth: int
    max_visits: int


# The prices and the limits on chains are explained with the kernel, which also holds the fixed
# parts of the cost. Judge these by benchmarks/compare.py.
_INERTIA_PRICE = 0.04  # so 0.1 more inertia costs as much as an S/N error of 6% in a small bin
_LARGE_BIN_WEIGHT = 4.5  # on the squared S/N error of a bin with enough pixels to be tuned finely
_FULL_LEEWAY_SIZE = 25  # two bins with more pixels than this keep closer to their cells' edge
_MIN_ERROR = 0.2  # a bin within about 0.4 of a pixel of the target starts no chain
_MAX_START_SIZE = 100  # a larger bin starts no chain, since single trades bring it near enough

_MAIN_PASS = _Pass(sweeps=2, max_depth=4, max_visits=8)
_SHAPE_PASS = _Pass(sweeps=1, max_depth=4, max_visits=8)
_DEEP_PASS = _Pass(sweeps=0, max_depth=6, max_visits=12)
_DEEP_MIN_ERROR = 0.3  # in place of _MIN_ERROR, so that fewer bins start the slower search
_UNIFORM_ENOUGH = 0.065  # under this RMS error in S/N, the shape pass raises both prices
_MAX_PRICE_FACTOR = 3.5  # the most by which it raises them

# Larger fields get less work, to save time. Judge by benchmarks/scaling.py.
_SMALL_FIELD = 300_000  # pixels; a smaller field gets the shape pass, and a larger the deep pass
_VAST_FIELD = 3_000_000  # pixels; a larger field gets neither

# Holding the floor: judge by the code "floor" of benchmarks/compare.py. Short bins are given pixels
# along ever longer chains, as (max_depth, max_visits, full_leeway_size).
_FEEDING_PASSES = ((6, 40, 100), (16, 150, np.inf))
_RECOVERY_PASS = _Pass(sweeps=3, max_depth=0, max_visits=0)  # after bins are dissolved

_PIXEL_MOMENT = 1 / 6  # of a unit square about its centre, for both axes together

_exchange = partial(
    exchange,
    inertia_price=_INERTIA_PRICE,
    large_bin_weight=_LARGE_BIN_WEIGHT,
    full_leeway_size=_FULL_LEEWAY_SIZE,
    min_error=_MIN_ERROR,
    max_start_size=_MAX_START_SIZE,
)


def trade(bins: Partition) -> None:
    """Bring every bin nearer the target."""
    _exchange(bins, **_MAIN_PASS)
    if len(bins.labels) < _SMALL_FIELD:
        # There is time to try for a better shape in every bin, and if the S/N is already
        # uniform, small bins can afford to give some of that up for it.
        to_spare = _UNIFORM_ENOUGH**2 / max(_mean_squared_error(bins), 1e-9)
        factor = np.clip(to_spare, 1, _MAX_PRICE_FACTOR)
        _exchange(
            bins,
            **_SHAPE_PASS,
            min_error=0,
            inertia_price=_INERTIA_PRICE * factor,
            large_bin_weight=_LARGE_BIN_WEIGHT * factor,
        )
    elif len(bins.labels) < _VAST_FIELD:
        _exchange(bins, **_DEEP_PASS, min_error=_DEEP_MIN_ERROR)


def cost(bins: Partition, group: Array, n_groups: int) -> Array:
    """How far the bins of each group are, on average, from being round and at the target."""
    sums = bins.sums

    def mean(values: Array, counted: Array) -> Array:
        total = np.bincount(group[counted], values[counted], n_groups)
        return np.asarray(total / np.bincount(group[counted], None, n_groups).clip(1))

    inertia = (sums["moment"] / sums["area"] + _PIXEL_MOMENT) / sums["n"] * 2 * np.pi
    error = mean((sums["ratio"] - 1) ** 2, _could_do_better(bins))
    return error + _INERTIA_PRICE * mean(inertia, sums["n"] > 1)


def _could_do_better(bins: Partition) -> Array:
    """All bins but the empty ones, and lone pixels above the target."""
    n, ratio = bins.sums["n"], bins.sums["ratio"]
    return np.asarray((n > 1) | ((n == 1) & (ratio < 1)))


def _mean_squared_error(bins: Partition) -> float:
    errors = (bins.sums["ratio"][_could_do_better(bins)] - 1) ** 2
    return float(errors.mean()) if len(errors) else 0.0


def hold_floor(bins: Partition, floor: float) -> None:
    """Raise every bin to this fraction of the target, or dissolve it.

    Pixels that no bin can then take are left free.
    """
    while True:
        for depth, visits, leeway_size in _FEEDING_PASSES:
            if _short(bins, floor).any():
                _exchange(
                    bins,
                    sweeps=0,
                    max_depth=depth,
                    max_visits=visits,
                    full_leeway_size=leeway_size,
                    only_short=True,
                )
        short = _short(bins, floor)
        if not short.any():
            return
        dissolve(bins, weakest_nearby(bins, short), floor)
        _exchange(bins, **_RECOVERY_PASS)


def weakest_nearby(bins: Partition, among: Array) -> Array:
    """Which of these bins have no weaker one of them as a neighbour."""
    order = np.argsort(np.where(among, bins.sums["ratio"], np.inf), kind="stable")
    rank = np.argsort(order)
    a, b = bins.adjacent().T
    weakest = rank.copy()
    np.minimum.at(weakest, a, rank[b])
    np.minimum.at(weakest, b, rank[a])
    return np.asarray(among & (weakest == rank))


def _short(bins: Partition, floor: float) -> Array:
    return np.asarray((bins.sums["ratio"] < floor) & (bins.sums["n"] > 0))
