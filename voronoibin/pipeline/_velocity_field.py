"""A smooth map of velocity through the measurements of some bins."""

import numpy as np

from .._utils._typing import Array
from ..cube._stream import cut
from ..noise._statistics import TINY

MOST_POINTS = 600
"""The bins through which a map is passed; the cost grows as their cube."""
FEWEST_POINTS = 6
_STIFFNESSES = 10.0 ** np.arange(-7, 3)  # those that are tried
_BULK = (0.1, 0.9)  # the quantiles of area, between which velocities are surely the galaxy's
_LEAST_GAP = 60.0  # km/s; a smaller gap sets no bin apart
_LEAST_ERROR = 3.0  # km/s; bins differ from any smooth map by about this
_SPAXELS_AT_ONCE = 4096


def set_apart(velocity: Array, area: Array) -> Array:
    """Which bins, such as a star's, are cut off from the bulk by a gap among the velocities.

    Bins count by their area, since a star makes many small ones that agree with each other.
    """
    order = np.argsort(velocity)
    rising = velocity[order]
    low, high = np.searchsorted(np.cumsum(area[order]) / area.sum(), _BULK)
    gap = max((rising[high] - rising[low]) / 2, _LEAST_GAP)
    group = np.cumsum(np.diff(rising, prepend=rising[0]) > gap)
    return np.asarray(((group < group[low]) | (group > group[high]))[np.argsort(order)])


def smooth_field(places: Array, velocity: Array, error: Array, spaxels: Array) -> Array:
    """A thin-plate spline, as stiff as best predicts each point from all the others."""
    centre, size = places.mean(axis=0), places.std(axis=0).max()
    places, spaxels = (places - centre) / size, np.nan_to_num(spaxels - centre) / size
    amounts = _spline(places, velocity, np.hypot(error, _LEAST_ERROR))
    parts = cut(0, len(spaxels), _SPAXELS_AT_ONCE)
    field = np.concatenate([_terms(spaxels[part], places) @ amounts for part in parts])
    # Beyond its points a spline goes on rising, which a rotation curve does not.
    return field.clip(velocity.min(), velocity.max())


def _terms(at: Array, places: Array) -> Array:
    squares = sum((at[:, None, axis] - places[:, axis]) ** 2 for axis in range(at.shape[1]))
    return np.column_stack([squares * np.log(squares + TINY), np.ones(len(at)), at])


def _spline(places: Array, velocity: Array, error: Array) -> Array:
    """The amount of each term."""
    n, terms = len(places), _terms(places, places)
    # In the space that no plane can reach, one decomposition serves every stiffness.
    free = np.linalg.qr(terms[:, n:] / error[:, None], "complete")[0][:, terms.shape[1] - n :]
    free /= error[:, None]
    powers, modes = np.linalg.eigh(free.T @ terms[:, :n] @ free)
    modes, fits = free @ modes, []
    for stiffness in _STIFFNESSES:
        inverse = modes / (powers.clip(0) + stiffness)
        amounts = inverse @ (velocity @ modes)
        misses = amounts / np.sum(inverse * modes, axis=1).clip(TINY) / error
        fits.append((np.mean(abs(misses)), stiffness, amounts))
    _, stiffness, amounts = min(fits, key=lambda fit: fit[:2])
    rest = velocity - terms[:, :n] @ amounts - stiffness * error**2 * amounts
    return np.append(amounts, np.linalg.lstsq(terms[:, n:], rest, rcond=None)[0])
