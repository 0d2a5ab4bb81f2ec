"""Find the target that gives a chosen number of bins."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._options import option_name
from ._model import Unreachable

Result = TypeVar("Result")


def close_enough(count: int, n_bins: int) -> bool:
    """Within 1%, or one bin."""
    return abs(count - n_bins) <= max(1, 0.01 * n_bins) and (n_bins > 1 or count == 1)


def search_target(
    attempt: Callable[[float], tuple[Result, int]], n_bins: int, guess: float, lowest: float
) -> tuple[float, Result, int]:
    """Return a target, its result and its count: a close one, or else the least that is too high.

    If even the lowest target allowed gives too few bins, return that.
    """
    low, high = 0.0, np.inf
    target, boldness = max(guess, lowest), 0.5
    tried: list[tuple[float, Result, int]] = []
    for _ in range(40):
        try:
            result, count = attempt(target)
            tried = [
                min(
                    [*tried, (target, result, count)],
                    key=lambda t: (t[2] < n_bins, abs(t[2] - n_bins)),
                )
            ]
            if close_enough(count, n_bins):
                return target, result, count
        except Unreachable:
            if target <= lowest:
                raise
            count = 0
        low, high = (target, high) if count > n_bins else (low, target)
        if high <= lowest or high < low * 1.0005:
            break
        # The count goes as 1 / target^2 for large bins, and ever more slowly for small ones.
        target *= np.clip((max(count, 0.1) / n_bins) ** boldness, 0.1, 10)
        boldness = min(1.4 * boldness, 8)
        if not low < target < high:
            target = np.sqrt(low * high)
        target = max(float(target), lowest)
    if not tried:
        raise ValueError(
            f"{option_name('n_bins')} needs some positive signal to share out, and the field has "
            "none"
        )
    return tried[0]
