"""The user's S/N of bins, asked only once for each set of pixels."""

import numpy as np

from ..._utils._typing import Array
from ..model._model import Model, members

_MOST_REMEMBERED = 2_000_000  # bins, which take some 200 MB


class RememberedSN:
    """Iterations go back and forth between the same few shapes of each bin."""

    def __init__(self, model: Model):
        self._model, self._known = model, dict[int, float]()
        # A set is known by the sum of its pixels' random numbers. Among a million sets, two share
        # a sum once in forty million runs.
        self._keys = np.random.default_rng(0).integers(2**64, size=len(model.index), dtype="u8")

    def __call__(self, labels: Array) -> Array:
        """The S/N of each bin, where every pixel has one."""
        sums, known = np.zeros(labels.max() + 1, "u8"), self._known
        np.add.at(sums, labels, self._keys)
        if len(known) > _MOST_REMEMBERED:
            known.clear()
        keys = sums.tolist()
        sn = np.array([known.get(key, np.nan) for key in keys])
        new = np.flatnonzero(np.isnan(sn))
        pixels = np.flatnonzero(np.isnan(sn)[labels])
        groups = members(np.searchsorted(new, labels[pixels]), len(new))
        for number, group in zip(new.tolist(), groups, strict=True):
            sn[number] = known[keys[number]] = self._model.custom_sn(pixels[group])
        return sn
