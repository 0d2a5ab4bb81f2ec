"""How the spaxels of a cube are moved, given their velocities."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._options._spelling import option_name
from .._utils._typing import Array
from ..core.binning._binning import Binning, membership
from ..cube._cube import Cube
from ..cube._shift import Shift
from ..noise._shared_error import SharedError
from ..noise._sky_terms import SkyTerms
from ..noise._statistics import running_mean


class Alignment(NamedTuple):
    """The velocities of the spaxels, in km/s; NaN where they are unknown."""

    velocity: Array
    to: float | None
    """The velocity to which all are moved; None for that of each one's bin."""
    measured: Array | None = None
    """For velocities that were measured from the cube, a map that is True where they were."""

    def for_window(self, cube: Cube, sky: SkyTerms | None = None) -> Cube:
        """The cube with every line at one velocity, so that one window holds them all."""
        return shifted(cube, np.nan_to_num(self.velocity - (self.to or 0)), sky)

    def within_bins(self, binning: Binning) -> Array:
        """The velocity to take out of each spaxel; NaN for those in no bin."""
        _, spaxels, _ = membership(binning)
        n_bins = np.bincount(spaxels, minlength=binning.labels.size).reshape(binning.labels.shape)
        mean = binning.paint(binning.average(self.velocity)) if self.to is None else self.to
        # A spaxel that is divided between bins has no one mean to be moved to.
        moved = np.nan_to_num(self.velocity - mean) * ((n_bins == 1) | (self.to is not None))
        return np.where(n_bins > 0, moved, np.nan)


def shifted(cube: Cube, velocity: Array, sky: SkyTerms | None) -> Cube:
    """The cube less any residual of the sky that is to be subtracted, and then less a velocity."""
    field = cube.voxels.shape[1:]
    if cube.shape[0] < 2:
        raise ValueError(f"{option_name('align')} needs more than one channel; leave it out")
    shift = Shift.by(velocity.reshape(field), cube.coordinates.axis)
    if not (abs(shift.in_channels(cube.shape[0] // 2)) < cube.shape[0]).any():
        raise ValueError(
            f"{option_name('align')} moves every spectrum off the cube, which has "
            f"{cube.coordinates.axis}; if the map includes the galaxy's own velocity, subtract "
            f"that, or give it as {option_name('align_to')}"
        )
    if sky is not None and sky.subtracted.any():
        shift = replace(shift, sky=(sky.subtracted, sky.maps.reshape(-1, *field)))
    return replace(cube, voxels=replace(cube.voxels, shift=shift))


def after_shift(sky: SkyTerms, channels: Array) -> SkyTerms:
    """What is left to do about the sky, once spaxels have been moved by so many channels."""
    width = 2 * round(float(np.nanstd(channels))) + 1
    error = SharedError(*(running_mean(values, width) for values in sky.error))
    return sky._replace(subtracted=np.zeros_like(sky.subtracted), error=error)


def deredshifted_cube(cube: Cube, alignment: Alignment | None) -> Cube:
    """The cube in which a window is measured, given any alignment that it follows.

    Nothing is copied: each spaxel is shifted as it is read.
    """
    return cube if alignment is None else alignment.for_window(cube)
