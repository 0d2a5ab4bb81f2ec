"""A variance for a cube that has none, from the scatter along its spectra."""

import threading
from dataclasses import replace

import numpy as np

from .._options import keyword
from .._utils import Array, warn
from ..cube import Box, Cube, Voxels, bad_to_nan, map_spectra, read_box
from ._noise import SECTION, nanmedian, robust_sigma, roughness, sharpest_order

_FEWEST_CHANNELS = 12


def with_noise(cube: Cube) -> Cube:
    """The cube itself if it has an uncertainty; otherwise, with a warning, one with an estimate."""
    if cube.voxels.uncertainty is not None:
        return cube
    warn(
        f"{cube.origin['input']} has no uncertainty, so the noise is estimated from the scatter in "
        f"each spectrum; if there is one, give it with {keyword('variance')}, {keyword('sigma')} "
        f"or {keyword('ivar')}"
    )
    estimate = NoiseEstimate(replace(cube.voxels, gain=None))
    return replace(
        cube,
        voxels=replace(cube.voxels, uncertainty=estimate),
        provenance=cube.provenance.with_findings({"variance": "estimated"}),
    )


def _section_levels(flux: Array, variance: Array) -> Array:
    flux = bad_to_nan(flux, variance)[0]
    flux[flux == 0] = np.nan  # padding, in a cube with no other way to mark it
    sections = np.array_split(
        roughness(flux, order=sharpest_order(len(flux))), max(len(flux) // SECTION, 1)
    )
    return np.array([robust_sigma(section, max(len(section) // 4, 4)) for section in sections])


class NoiseEstimate:
    """A variance for a cube that has none: a level for each spaxel, times one spectral shape.

    It is a source, and is worked out when first read.
    """

    def __init__(self, voxels: Voxels):
        if voxels.shape[0] < _FEWEST_CHANNELS:
            raise ValueError(
                f"the cube has no uncertainty, and its {voxels.shape[0]} channels are too few to "
                f"estimate one; give {keyword('variance')}, {keyword('sigma')} or {keyword('ivar')}"
            )
        self.shape, self._voxels, self._lock = voxels.shape, voxels, threading.RLock()
        self._parts: tuple[Array, Array] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return NoiseEstimate, (self._voxels,), {"_parts": self._parts}  # without the lock

    def __getitem__(self, box: Box) -> Array:
        level, shape = self.parts()
        return np.asarray(read_box(level, box) * read_box(shape, box))

    def parts(self) -> tuple[Array, Array]:
        """The map and the spectrum whose product is the variance."""
        with self._lock:
            if self._parts is None:
                self._parts = self._estimate()
        return self._parts

    def _estimate(self) -> tuple[Array, Array]:
        n = self.shape[0]
        levels = map_spectra(self._voxels, slice(0, n), _section_levels)
        levels[levels == 0] = np.nan
        shape = nanmedian((levels / nanmedian(levels)).reshape(len(levels), -1).T)
        known = np.isfinite(shape)
        if not known.any():
            raise ValueError(
                "the cube has no uncertainty, and its spectra have no scatter from which to "
                f"estimate one; give {keyword('variance')}, {keyword('sigma')} or {keyword('ivar')}"
            )
        ratio = levels / shape[:, None, None]
        typical = abs(np.log(ratio / nanmedian(ratio))) < 0.5
        with np.errstate(invalid="ignore"):
            level = np.where(typical, ratio, 0).sum(axis=0) / typical.sum(axis=0)
        level = np.where(np.isnan(level), nanmedian(ratio), level)
        centres = (np.arange(len(shape)) + 0.5) * n / len(shape)
        shape = np.interp(np.arange(n), centres[known], shape[known])
        return level[None] ** 2, shape[:, None, None] ** 2
