"""Colour a map so that no neighbours match."""

import numpy as np

from .._utils._typing import Array

_PALETTE = ("#4c78a8", "#f2a541", "#72b7b2", "#d1605e", "#9ecae9", "#59a14f", "#b07aa1", "#f1dd85")
_MOST_COLOURS = 63  # the colours of a bin's neighbours are kept as the bits of an int64


def colour_numbers(labels: Array, n_bins: int) -> Array:
    """A small number for each bin of an image; bins that touch, even at a corner, differ."""
    shifts = (
        (np.s_[:, 1:], np.s_[:, :-1]),
        (np.s_[1:], np.s_[:-1]),
        (np.s_[1:, 1:], np.s_[:-1, :-1]),
        (np.s_[1:, :-1], np.s_[:-1, 1:]),
    )
    keys = []
    for one, other in shifts:
        a, b = labels[one], labels[other]
        touch = (a != b) & (a >= 0) & (b >= 0)
        keys += [a[touch] * n_bins + b[touch], b[touch] * n_bins + a[touch]]
    ordered = np.sort(np.concatenate(keys))
    a, b = np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], n_bins)
    rng = np.random.default_rng(0)
    # Greedy colouring, most neighbours first. Each round colours every bin whose turn has come.
    priority = np.bincount(a, minlength=n_bins) + rng.random(n_bins)
    favourite = rng.integers(len(_PALETTE), size=n_bins)
    colour, taken = np.full(n_bins, -1), np.zeros(n_bins, np.int64)
    a, b = a[priority[a] > priority[b]], b[priority[a] > priority[b]]
    while (colour < 0).any():
        ready = np.flatnonzero((colour < 0) & (np.bincount(b, minlength=n_bins) == 0))
        for attempt in range(_MOST_COLOURS):
            choice = (
                (favourite[ready] + attempt) % len(_PALETTE)
                if attempt < len(_PALETTE)
                else np.full(len(ready), attempt)
            )
            free = taken[ready] >> choice & 1 == 0
            colour[ready[free]], ready = choice[free], ready[~free]
        colour[ready] = _MOST_COLOURS - 1
        done = colour[a] >= 0
        np.bitwise_or.at(taken, b[done], 1 << colour[a[done]])
        a, b = a[~done], b[~done]
    return colour


def bin_colours(labels: Array, short: Array) -> Array:
    """RGBA for each bin, grey for short ones, and a last, clear row for the label -1."""
    from matplotlib.colors import to_rgba_array

    number = colour_numbers(labels, len(short))
    spare = np.random.default_rng(0).uniform(0.3, 0.9, (64, 3))
    colours = np.vstack([to_rgba_array(_PALETTE), to_rgba_array(spare)])[number]
    colours[short, :3] = 0.72 + 0.2 * (number[short, None] * 0.382 % 1)
    return np.vstack([colours, np.zeros(4)])
