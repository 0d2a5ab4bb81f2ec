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
from ..cube._spectral import SpectralAxis
from ..cube._units import spectral_unit
from ..noise._shared_error import SharedError
from ..noise._sky_residual import SkyTerms
from ..noise._statistics import running_mean
from ..readers._maps import Maps, one_map
from ..readers._parts import Grid, without_sentinels
from ..readers.companions._companions import companion, is_file_or_has_wcs

_KM_S = u.km / u.s
_FASTEST = 30_000  # km/s; a map this far from 0 and from the axis is in m/s, or has placeholders
_SYSTEMIC = 1000  # km/s; a map that is centred further from 0 includes the redshift
_SLOWEST_SYSTEMIC = 100  # km/s; the median of a lopsided map of rotation may be this far from 0


def grid_of(data: Cube | Maps) -> Grid:
    """The grid of a cube's spaxels, or of an image's pixels."""
    if isinstance(data, Cube):
        return Grid(data.coordinates.sky, data.spatial_shape)
    return Grid(data.wcs_header, data.signal.shape)


def axis_velocities(axis: SpectralAxis) -> Array:
    """The velocity of each channel, in km/s; NaN if the axis has none."""
    if axis.is_velocity:
        return np.asarray(axis.values.to_value(_KM_S))
    if axis.rest_value is None or not axis.can_shift:
        return np.full(len(axis.values), np.nan)
    return axis.velocity_at(axis.values.value, axis.in_own_unit(axis.rest_value))


def includes_systemic(centre: float, redshift: float) -> bool:
    """Whether a map with this median includes the velocity that a redshift stands for."""
    systemic = LIGHT_SPEED * redshift
    return abs(centre) > _SLOWEST_SYSTEMIC and abs(centre - systemic) < abs(systemic) / 2


def load_velocity_map(
    cube: Cube, given: Any, name: str, redshift: float
) -> tuple[Array, Provenance]:
    """The value of an option as a finite map in km/s, and a record of where it came from."""
    values, record = known_velocities(cube, given, name)
    centre = float(np.nanmedian(values))
    if includes_systemic(centre, redshift) or (redshift and abs(centre) > _SYSTEMIC):
        warn(
            f"the median of {option_name(name)} is {centre:.0f} km/s, which is added to "
            f"{option_name('redshift')}; if it includes the galaxy's own velocity, subtract that"
        )
    return filled(values, cube.positions), record


def known_velocities(cube: Cube, given: Any, name: str) -> tuple[Array, Provenance]:
    """The same map, with NaN where it has no velocity."""
    label, record = "array", Provenance()
    if is_file_or_has_wcs(given):
        stored = companion(given, "velocity", grid_of(cube), ReadOptions(), regridding="nearest")
        values, unit, label = one_map(stored, name).astype(float), stored.unit, stored.label
        record = record.with_inputs(stored.inputs or ())
    else:
        values, unit = to_float_array(given, name)
    check_shape(name, values, cube.spatial_shape)
    outcome = "they take the velocity of the nearest spaxel that has one"
    values = without_sentinels(values, option_name(name), outcome=outcome)
    return _in_km_s(values, unit, name, cube.coordinates.axis), record.with_findings({name: label})


def _in_km_s(values: Array, unit: object, name: str, axis: SpectralAxis) -> Array:
    if unit not in (None, "", u.one):
        try:
            given = values * (spectral_unit(unit) or u.Unit(unit))
            if axis.rest_value is None or given.unit.is_equivalent(_KM_S):
                values = given.to_value(_KM_S)
            else:  # the first moment of a cube in frequency is a frequency
                rest = axis.in_own_unit(axis.rest_value)
                values = axis.velocity_at(axis.in_own_unit(given), rest)
        except ValueError:
            raise UnitMismatch(
                f"{name} has the unit '{unit}', which is no speed; give the right one as in "
                "FILE[unit=km/s]"
            ) from None
    known = np.isfinite(values)
    distance = np.fmin(abs(values), abs(values - np.median(axis_velocities(axis))))
    if not known.any() or distance[known].max() > _FASTEST:
        raise ValueError(
            f"{option_name(name)} must be in km/s, within {_FASTEST} of 0 or of the cube's "
            "velocities, with NaN where it is not known, but reaches "
            f"{abs(values[known]).max(initial=0) or np.nan:.4g}; if its "
            "unit is wrong, give the right one as in FILE[unit=m/s]"
        )
    return np.where(known, values, np.nan)


def filled(values: Array, positions: Array | None) -> Array:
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

    axis: SpectralAxis
    """That in whose convention they are."""
    velocity: Array
    to: float | None
    """The velocity to which all are moved; None for that of each one's bin."""
    measured: Array | None = None
    """For velocities that were measured from the cube, a map that is True where they were."""

    centre: float = 0.0
    """The velocity, on the map's scale, at which a window is given if there is no ``to``."""
    origin: float = 0.0
    """The velocity on the axis from which the map counts, if it leaves out the systemic one."""
    axis_stretch: float = 1.0
    """The part of the way to ``to`` that the cube's axis has gone, as a factor on wavelengths."""

    def for_window(self, cube: Cube, sky: SkyTerms | None = None) -> Cube:
        """The cube with every line at one velocity, so that one window holds them all."""
        target = self.centre if self.to is None else self.to
        return shifted(cube, self.stretch(self.velocity, target), sky)

    def within_bins(self, binning: Binning) -> Array:
        """The 1 + z to take out of each spaxel; NaN for those in no bin."""
        _, spaxels, _ = membership(binning)
        n_bins = np.bincount(spaxels, minlength=binning.labels.size).reshape(binning.labels.shape)
        target: Array | float | None = self.to
        if target is None:
            # A spaxel that is divided between bins has no one mean to be moved to.
            target = np.where(n_bins == 1, binning.paint(binning.average(self.velocity)), np.nan)
        return np.where(n_bins > 0, self.stretch(self.velocity, target), np.nan)

    def stretch(self, start: Array | float, end: Array | float) -> Array:
        """The 1 + z to take out, to go from one velocity to another; 1 if either is unknown."""
        ratio = self.axis.stretch_of(self.origin + start) / self.axis.stretch_of(self.origin + end)
        return np.asarray(np.nan_to_num(ratio * self.axis_stretch, nan=1))


def shifted(cube: Cube, stretch: Array, sky: SkyTerms | None) -> Cube:
    """The cube less any residual of the sky that is to be subtracted, and then less a 1 + z."""
    field = cube.voxels.shape[1:]
    shift = Shift.by(stretch.reshape(field), cube.coordinates.axis, cube.unit)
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
