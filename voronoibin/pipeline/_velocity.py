"""Maps of velocity: loading them, and moving a cube's spaxels by them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from .._options._provenance import Provenance
from .._options._spelling import option_name
from .._options._table import ReadOptions
from .._utils._arrays import LIGHT_SPEED, UnitMismatch, check_shape, to_float_array
from .._utils._typing import Array
from .._utils._warnings import warn
from ..core.binning._binning import Binning, membership
from ..cube._cube import Cube
from ..cube._shift import Shift
from ..cube._units import spectral_unit
from ..noise._shared_error import SharedError
from ..noise._sky_residual import SkyTerms
from ..noise._statistics import running_mean
from ..readers._maps import Maps
from ..readers._parts import Grid, without_sentinels
from ..readers.companions._companions import companion, is_file_or_has_wcs

_KM_S = u.km / u.s
_FASTEST = 30_000  # km/s; a map beyond this is in m/s, or holds placeholders
_SYSTEMIC = 1000  # km/s; a map that is centred further from 0 includes the redshift
_SLOWEST_SYSTEMIC = 100  # km/s; the median of a lopsided map of rotation may be this far from 0


def grid_of(data: Cube | Maps) -> Grid:
    """The grid of a cube's spaxels, or of an image's pixels."""
    if isinstance(data, Cube):
        return Grid(data.coordinates.sky, data.spatial_shape)
    return Grid(data.wcs_header, data.signal.shape)


def load_velocity_map(
    cube: Cube, given: Any, name: str, redshift: float
) -> tuple[Array, Provenance]:
    """The value of an option as a finite map in km/s, and a record of where it came from."""
    label, record = "array", Provenance()
    if is_file_or_has_wcs(given):
        stored = companion(given, "velocity", grid_of(cube), ReadOptions(), regridding="nearest")
        values, unit, label = np.array(stored.source, float), stored.unit, stored.label
        record = record.with_inputs(stored.inputs or ())
    else:
        values, unit = to_float_array(given, name)
    check_shape(name, values, cube.spatial_shape)
    outcome = "they take the velocity of the nearest spaxel that has one"
    values = _in_km_s(without_sentinels(values, option_name(name), outcome=outcome), unit, name)
    centre, systemic = np.nanmedian(values), LIGHT_SPEED * redshift
    like_systemic = abs(centre) > _SLOWEST_SYSTEMIC and abs(centre - systemic) < abs(systemic) / 2
    if redshift and (abs(centre) > _SYSTEMIC or like_systemic):
        warn(
            f"the median of {option_name(name)} is {centre:.0f} km/s, which is added to "
            f"{option_name('redshift')}; if it includes the galaxy's own velocity, subtract that"
        )
    return _filled(values, cube.positions), record.with_findings({name: label})


def _in_km_s(values: Array, unit: object, name: str) -> Array:
    if unit not in (None, "", u.one):
        try:
            values = (spectral_unit(unit) or u.Unit(unit)).to(_KM_S, values)
        except ValueError:
            raise UnitMismatch(
                f"{name} has the unit '{unit}', which is no speed; give the right one as in "
                "FILE[unit=km/s]"
            ) from None
    known = np.isfinite(values)
    if not known.any() or abs(values[known]).max() > _FASTEST:
        raise ValueError(
            f"{option_name(name)} must be in km/s, within {_FASTEST} of 0, with NaN where it "
            f"is not known, but reaches {abs(values[known]).max(initial=0) or np.nan:.4g}; if its "
            "unit is wrong, give the right one as in FILE[unit=m/s]"
        )
    return np.where(known, values, np.nan)


def _filled(values: Array, positions: Array | None) -> Array:
    """A fit often fails in the faint parts, which are those that have to be binned."""
    unknown = np.isnan(values)
    if unknown.any():
        from scipy.spatial import KDTree

        warn(f"{unknown.sum()} spaxels have no velocity, and take that of the nearest which has")
        places = np.moveaxis(np.indices(values.shape), 0, -1) if positions is None else positions
        places = np.nan_to_num(places)
        values[unknown] = values[~unknown][KDTree(places[~unknown]).query(places[unknown])[1]]
    return values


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
