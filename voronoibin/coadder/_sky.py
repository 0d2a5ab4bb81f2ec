"""Gather the spectra from which the sky's residual is measured, and say what is done about it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._options import keyword
from .._utils import Array, Progress
from ..cube import Cube
from ..noise import Inseparable, SkyResidual, Tiles, fit_sky_residual, residual_as_error
from ._layers import Layer, slab_sums

_MOST_TILES = 150  # enough to show how the source changes, and few enough to be fitted at once
_LEAST_VALID = 0.8  # of a tile's spaxels, in a channel
QUICK_SPAXELS = 16_000
"""A residual that is only reported is measured in about this many, which costs next to nothing."""


class SkyTerms(NamedTuple):
    """What a residual adds to the noise model. All spaxels share it."""

    residual: SkyResidual
    subtracted: Array
    """The spectrum to take from each spaxel."""
    variance: Array
    """That of the shared error in each spaxel."""
    rho: tuple[float, ...]
    """The correlation of that error between channels."""


class TileSums:
    """Collects the mean spectra of square tiles, as the slabs of a cube go by.

    ``light`` is the map of the continuum, with NaN for the spaxels that are not to be used.
    """

    def __init__(self, cube: Cube, light: Array, most_spaxels: float = np.inf):
        shape = cube.voxels.shape[1:]
        light = light.reshape(shape)
        usable = np.isfinite(light)
        area = max(usable.sum() / _MOST_TILES, 1)
        width = min(math.ceil(math.sqrt(area)), shape[1])
        height = math.ceil(area / width)
        rows, columns = np.indices(shape)
        usable = usable & (rows % int(np.clip(usable.sum() / most_spaxels, 1, height)) == 0)
        labels = np.full(shape, -1, np.intp)
        _, labels[usable], self.n_spaxels = np.unique(
            (rows // height * shape[1] + columns // width)[usable],
            return_inverse=True,
            return_counts=True,
        )
        mean_light = np.bincount(labels[usable], light[usable]) / self.n_spaxels
        above_mean = np.where(usable, light - np.append(mean_light, 0)[labels], 0)
        self.layer = Layer(labels, len(self.n_spaxels), np.ones(shape), above_mean)
        self.means = np.full((2, len(self.n_spaxels), cube.shape[0]), np.nan)

    def add(self, channels: slice, sums: Array) -> None:
        """Take in the sums of `layer` for some channels."""
        whole = self.n_spaxels[:, None]
        count = whole - sums[4] if len(sums) > 2 else whole
        count = np.where(count >= _LEAST_VALID * whole, count, np.nan)
        # A tile that has lost its brightest spaxel must not seem to have a dip in its spectrum.
        flux = sums[0] + sums[2] if len(sums) > 2 else sums[0]
        self.means[:, :, channels] = flux / count, sums[1] / count**2

    def residual(self) -> SkyResidual:
        """What the tiles share. Raises `Inseparable`."""
        return fit_sky_residual(Tiles(self.means[0], self.means[1], self.n_spaxels))


def sky_terms(
    cube: Cube, light: Array, treatment: str, rho: Sequence[float], progress: Progress | None
) -> SkyTerms:
    """Measure the residual, to count it as "error" or to "subtract" it.

    ``light`` is as for `TileSums`, and ``rho`` is the correlation of the noise between channels.
    """
    tiles = TileSums(cube, light)
    every = slice(0, cube.shape[0])
    for channels, (slab,) in slab_sums(cube, every, [tiles.layer], "Measuring the sky", progress):
        tiles.add(channels, slab.sums)
    try:
        residual = tiles.residual()
    except Inseparable as reason:
        raise ValueError(
            f"{keyword('sky_residual', treatment)} cannot tell the sky from the source, since "
            f"{reason}; leave it out and go by the flags and sn_measured, or use a field that "
            "reaches fainter parts"
        ) from None
    if treatment == "subtract":
        return SkyTerms(residual, residual.flux, residual.variance, tuple(rho))
    return SkyTerms(residual, 0 * residual.flux, *residual_as_error(residual))


def sky_light(signal: Array, excluded: ArrayLike | None, *, of_a_line: bool) -> Array:
    """The map for `TileSums`. Spaxels in no bin may be the best sky, but masked ones are not."""
    light = np.asarray(signal) * (0 if of_a_line else 1)
    return light if excluded is None else np.where(np.asarray(excluded) != 0, np.nan, light)
