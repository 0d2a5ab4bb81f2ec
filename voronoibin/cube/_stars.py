"""Fitted spectra of the stars, scaled to each spaxel and taken off a cube as it is read."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._utils._typing import Array
from ._coordinates import on_sky
from ._sources import Box
from ._spectral import SpectralAxis, converted
from ._stream import SLAB_VOXELS, cut, map_boxes
from ._voxels import Voxels

_SCALING_CHANNELS = 512  # enough that a scale's noise adds only 3% to the variance of 15 channels
_RUN = 16  # channels that are read together
_SAME_PLACE = 0.5  # spaxels, within which the corners of two fields agree


@dataclass(frozen=True, eq=False, repr=False)
class StarLight:
    """The stars in every voxel: ``spectra[channel, choice[y, x]] * scale[y, x]``."""

    axis: SpectralAxis
    """The cube's."""
    spectra: Array
    choice: Array
    scale: Array
    """NaN for a spaxel that has no model."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Channels, rows and columns."""
        return (len(self.spectra), *self.choice.shape)

    def __getitem__(self, box: Box) -> Array:
        light = np.take(self.spectra[box[0]], self.choice[box[1:]], axis=1, mode="clip")
        light *= self.scale[box[1:]]
        return np.asarray(light)


@dataclass(frozen=True, eq=False, repr=False)
class ModelCube:
    """A model of the stars, for ``background=``. `BinnedCube.model_cube` makes one."""

    axis: SpectralAxis
    """As observed."""
    spectra: Array
    """As (channels, models), each with a mean of 1 where it was fitted."""
    fitted: Array
    """The bins' own spectra on the same scale; NaN in the channels that were not fitted."""
    choice: Array
    """For each spaxel, the number of its model, or -1."""
    sky: fits.Header | None

    def __repr__(self) -> str:
        return f"model of the stars in {self.spectra.shape[1]} bins"

    def scaled_to(self, voxels: Voxels, axis: SpectralAxis, sky: fits.Header | None) -> StarLight:
        """On a cube's own channels, times the ratio of each spaxel's flux to its bin's.

        The ratio is to the bin's data and not to its model, so that gas in the fitted channels is
        not taken for stars.
        """
        self._check_field(voxels.shape[1:], axis, sky)
        place = places_on(self.axis, axis.values, axis.medium)
        spectra = interpolated(self.spectra, place)
        fitted = interpolated(self.fitted, place)
        used = np.asarray(np.isfinite(fitted).any(axis=1))
        if not used.any():
            raise ValueError(
                f"background is a model of {self.axis}, but the cube has {axis}; give it with the "
                "cube that was fitted"
            )
        choice = self.choice.reshape(voxels.shape[1:])
        unscaled = StarLight(axis, spectra, choice.clip(0), np.ones(choice.shape, np.float32))
        in_fit = replace(unscaled, spectra=fitted)
        own, of_bin = sum(
            map_boxes(voxels, _sample(used, choice), lambda b: partial(_sums, in_fit[b])),
            np.zeros((2, *choice.shape)),
        )
        scale = own / np.where((choice >= 0) & (of_bin > 0), of_bin, np.nan)
        return replace(unscaled, scale=scale.astype(np.float32))

    def _check_field(
        self, field: tuple[int, ...], axis: SpectralAxis, sky: fits.Header | None
    ) -> None:
        remedy = "give it with the cube that was fitted"
        if (*self.choice.shape, 1)[:2] != field or not axis.values.unit.is_equivalent(u.m):
            raise ValueError(
                f"background is a model of {self.choice.shape} spaxels and {self.axis}, but the "
                f"cube has {field} and {axis}; {remedy}"
            )
        x, y = np.array([[0, 1, field[1]], [0, 0, field[0]]])
        own, other = on_sky(self.sky, x, y), on_sky(sky, x, y)
        if own is None or other is None:
            return
        if (apart := own.separation(other).max()) > _SAME_PLACE * own[0].separation(own[1]):
            raise ValueError(
                f"background is a model of a field {apart.arcsec:.3g} arcsec from the cube's; "
                f"{remedy}"
            )


def _sample(fitted: Array, field: Array) -> list[Box]:
    """Runs of channels that are spread evenly over those that were fitted."""
    depth = min(_RUN, max(SLAB_VOXELS // field.size, 1))
    runs = [run for run in cut(0, len(fitted), depth) if fitted[run].any()]
    step = max(int(fitted.sum()) // _SCALING_CHANNELS, 1)
    return [(run, slice(0, field.shape[0]), slice(0, field.shape[1])) for run in runs[::step]]


def _sums(of_bin: Array, flux: Array, variance: Array) -> Array:
    """The sums of each spaxel and of its bin's spectrum, over the voxels that both have."""
    both = np.isfinite(flux + of_bin) & (variance > 0) & (variance < np.inf)
    return np.array([np.where(both, values, 0).sum(axis=0) for values in (flux, of_bin)])


def places_on(axis: SpectralAxis, observed: u.Quantity, medium: str | None) -> Array:
    """Where some wavelengths lie on an axis, in channels; NaN beyond its ends."""
    if medium and axis.medium and medium != axis.medium:
        observed = converted(observed, axis.medium == "vacuum") << observed.unit
    order, wanted = np.argsort(axis.values.value), observed.to_value(axis.values.unit)
    inside = (wanted >= axis.edges[0].min()) & (wanted <= axis.edges[1].max())
    return np.where(inside, np.interp(wanted, axis.values.value[order], order), np.nan)


def interpolated(spectra: Array, place: Array) -> Array:
    """Cubic interpolation of (channels, spectra). A straight line would make lines shallower."""
    below = np.nan_to_num(place).astype(int)
    t = (place - below).astype(np.float32)[:, None]
    lagrange = {
        -1: -t * (t - 1) * (t - 2) / 6,
        0: (t + 1) * (t - 1) * (t - 2) / 2,
        1: -(t + 1) * t * (t - 2) / 2,
        2: (t + 1) * t * (t - 1) / 6,
    }
    result = np.zeros((len(place), spectra.shape[1]), np.float32)
    for step, weight in lagrange.items():
        result += weight * np.take(spectra, below + step, axis=0, mode="clip")
    return result
