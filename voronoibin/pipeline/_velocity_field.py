"""A smooth map of velocity through the measurements of some bins."""

import numpy as np

from .._utils import Array
from ..cube import cut
from ..noise import TINY

MOST_POINTS = 600
"""The bins through which a map is passed; the cost grows as their cube."""
FEWEST_POINTS = 6
_STIFFNESSES = 10.0 ** np.arange(-7, 3)  # those that are tried
_NEIGHBOURHOOD = 0.15  # of the area, with which a bin is compared
_SLOWER = 0.9  # of the area moves more slowly than the rotation; much may be foreground gas
_ODD = 30.0  # km/s; a bin that is nearer than this to its neighbourhood is never out of place
_LEAST_ERROR = 3.0  # km/s; bins differ from any smooth map by about this
_SPAXELS_AT_ONCE = 4096


def out_of_place(places: Array, velocity: Array, error: Array, area: Array) -> Array:
    """Which bins, such as a star's, differ from their surroundings by more than the whole rotation.

    Bins count by their area, since a star makes many small ones that agree with each other.
    """
    nearest = np.argsort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)
    near = np.cumsum(area[nearest], axis=1) < _NEIGHBOURHOOD * area.sum()
    near[:, :FEWEST_POINTS] = True
    around = (n[use] for n, use in zip(nearest, near, strict=True))
    usual = [_quantile(velocity[n], area[n], 0.5) for n in around]
    rotation = _quantile(abs(velocity - _quantile(velocity, area, 0.5)), area, _SLOWER)
    return np.asarray(abs(velocity - usual) > max(rotation, _ODD) + 3 * error)


def _quantile(values: Array, weights: Array, share: float) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), share * weights.sum())]])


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
