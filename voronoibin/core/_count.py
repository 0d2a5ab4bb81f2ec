"""Find the target that gives a chosen number of bins."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._options._spelling import option_name
from .model._model import Unreachable

Result = TypeVar("Result")

_COUNT_TOLERANCE = 0.01  # the share of n_bins by which the count may miss, as documented
# The rest steer the search, and no benchmark covers them.
_MAX_ATTEMPTS = 40  # targets tried
_NARROWEST_BRACKET = 1.0005  # targets within this factor differ in their counts only by chance
# A step multiplies the target by a power of count / n_bins. The count goes as 1 / target^2 for
# large bins, and ever more slowly for small ones, so the power starts at a half and grows.
_FIRST_POWER = 0.5  # at the first step
_POWER_GROWTH = 1.4  # the factor on the power after each step
_MAX_POWER = 8  # where it stops growing
_LEAST_STEP = 0.1  # the smallest factor on the target in one step
_MOST_STEP = 10  # the largest factor on the target in one step
_LEAST_COUNT = 0.1  # used in place of a count of zero


def close_enough(count: int, n_bins: int) -> bool:
    """Within 1%, or one bin."""
    return abs(count - n_bins) <= max(1, _COUNT_TOLERANCE * n_bins) and (n_bins > 1 or count == 1)


def search_target(
    attempt: Callable[[float], tuple[Result, int]], n_bins: int, guess: float, lowest: float
) -> tuple[float, Result, int]:
    """Return a target, its result and its count: a close one, or else the least that is too high.

    If even the lowest target allowed gives too few bins, return that.
    """
    low, high = 0.0, np.inf
    target, power = max(guess, lowest), _FIRST_POWER
    best: tuple[float, Result, int] | None = None
    blocked = None
    for _ in range(_MAX_ATTEMPTS):
        try:
            result, count = attempt(target)
            if best is None or _rank(count, n_bins) < _rank(best[2], n_bins):
                best = target, result, count
            if close_enough(count, n_bins):
                return target, result, count
        except Unreachable as error:
            blocked = error if error.args[2:] else blocked  # by something other than the target
            if target <= lowest:
                raise
            count = 0
        low, high = (target, high) if count > n_bins else (low, target)
        if high <= lowest or high < low * _NARROWEST_BRACKET:
            break
        target *= np.clip((max(count, _LEAST_COUNT) / n_bins) ** power, _LEAST_STEP, _MOST_STEP)
        power = min(_POWER_GROWTH * power, _MAX_POWER)
        if not low < target < high:
            target = np.sqrt(low * high)
        target = max(float(target), lowest)
    if best is None:
        raise blocked or ValueError(
            f"{option_name('n_bins')} needs some positive signal to share out, and the field has "
            "none"
        )
    return best


def _rank(count: int, n_bins: int) -> tuple[bool, int]:
    """Less is better. Too many bins beat too few, since they can be merged."""
    return count < n_bins, abs(count - n_bins)
