"""The map of velocity that the windows of lines follow."""

from typing import Any

import numpy as np
from astropy import units as u

from .._options._provenance import Provenance
from .._options._spelling import option_name
from .._options._table import ReadOptions
from .._utils._arrays import LIGHT_SPEED, UnitMismatch, check_shape, plain
from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._cube import Cube
from ..cube._units import spectral_unit
from ..readers._maps import Maps
from ..readers._parts import Grid
from ..readers._sentinels import without_sentinels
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
        values, unit = plain(given, name)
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
