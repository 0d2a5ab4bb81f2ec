"""The line-spread function, in any of the forms in which people have it."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u

from ..._options._checks import positive
from ..._options._input_file import existing_files, split_hdu
from ..._options._table import ReadOptions
from ..._utils._arrays import FWHM_PER_SIGMA, LIGHT_SPEED, UnitMismatch, to_float_array
from ..._utils._typing import Array
from ..._utils._warnings import warn
from ...cube._cube import LineSpread
from ...cube._sources import is_dask
from ...cube._spectral import SpectralAxis
from ...cube._units import spectral_unit
from .._parts import Grid, StoredArray
from ..tables._columns import number
from ..tables._tables import read_curve
from ._companions import companion

if TYPE_CHECKING:
    from astropy.table import Table

_MUSE = (5.866e-8, -9.187e-4, 6.040)  # FWHM against wavelength, in Angstroms (Bacon et al. 2017)
_MUSE_RANGE = (4500, 9500)
_MUSE_CHANNEL = 2  # Angstroms; wider channels were rebinned, which broadens the lines
_PLAUSIBLE = (0.3, 100)  # channels
_USUAL = 2.5  # channels
_AXIS_NAME = r"wave|lam|wl|freq|energy|nu\b|λ"
_WIDTH_NAMES = {
    "fwhm": r"fwhm",
    "power": r"^r\b|resolving|^res_?pow|^r_",
    "sigma": r"sig|disp",
    "unknown": r"res|lsf|width",
}
_USUAL_UNITS = u.AA, u.nm, u.um, u.m


def given_lsf(value: Any, grid: Grid, options: ReadOptions, plane: int | None) -> StoredArray:
    """The FWHM, from a name, a resolving power, a table against wavelength, or an array."""
    assert grid.axis is not None
    if isinstance(value, str) and value.lower() == "muse":
        return _muse_lsf(grid.axis)
    if isinstance(value, str) and (match := re.fullmatch(r"[Rr]\s*=(.*)", value)):
        power = positive("the resolving power in lsf", number(match[1].strip(), ".") or match[1])
        return _of_channels(np.full(len(grid.axis.values), LIGHT_SPEED / power), value, u.km / u.s)
    if hasattr(value, "colnames"):
        return _interpolated(value, "table", grid.axis)
    if isinstance(value, str | os.PathLike) and (table := read_curve(*split_hdu(value))):
        stored = _interpolated(table, os.fspath(value), grid.axis)
        return replace(stored, inputs=existing_files([os.fspath(value)]))
    return companion(value, "lsf", grid, options, plane, "nearest")


def published_lsf(instrument: object, axis: SpectralAxis) -> StoredArray | None:
    """The instrument's law, if it has one and that holds for these channels."""
    with suppress(ValueError):  # the axis is not MUSE's own
        channel = (np.median(axis.widths) * axis.values.unit).to_value(u.AA)
        if instrument == "MUSE" and channel < _MUSE_CHANNEL:
            return _muse_lsf(axis)
    return None


def _of_channels(widths: Array, label: str, unit: u.UnitBase) -> StoredArray:
    return StoredArray(widths[:, None, None], label, unit, is_spectrum=True)


def _muse_lsf(axis: SpectralAxis) -> StoredArray:
    """That of the UDF-10 field, which is usually taken for any MUSE cube."""
    if axis.values.unit.is_equivalent(u.m):
        wavelengths = axis.values.to_value(u.AA)
        if _MUSE_RANGE[0] < wavelengths.min() and wavelengths.max() < _MUSE_RANGE[1]:
            return _of_channels(np.polyval(_MUSE, wavelengths), "muse", u.AA)
    raise ValueError(
        f"the line-spread function 'muse' holds for observed wavelengths in MUSE's range, but the "
        f"cube has {axis}; give its own FWHM"
    )


def _interpolated(table: "Table", name: str, axis: SpectralAxis) -> StoredArray:
    """The table's width at each channel, as a velocity; NaN beyond its ends."""
    place_name, width_name, kind = _columns(table, name)
    (places, unit), (widths, width_unit) = (
        _column(table, n, name) for n in (place_name, width_name)
    )
    known = np.isfinite(places)
    places, widths = places[known], np.where(widths > 0, widths, np.nan)[known]
    if len(places) < 2 or np.isnan(widths).all():
        raise ValueError(f"{name} needs at least two rows, and a positive width; correct it")
    unit, channels = _channels_in(unit, places, axis, name)
    order = np.argsort(places)
    slack = abs(np.gradient(channels)) / 2  # a table may end within the last channel
    covered = (channels + slack >= places.min()) & (channels - slack <= places.max())
    widths = np.where(covered, np.interp(channels, places[order], widths[order]), np.nan)
    if not covered.all():
        warn(
            f"{name} spans {places.min():.6g} to {places.max():.6g} {unit}, so the line-spread "
            f"function is NaN in {np.sum(~covered)} of the cube's {len(covered)} channels"
        )
    if width_unit is not None and width_unit.is_equivalent(u.m / u.s):
        share = widths * width_unit.to(u.km / u.s) / LIGHT_SPEED
    elif width_unit is not None and not width_unit.is_equivalent(unit):
        raise UnitMismatch(f"{width_name} in {name} is in '{width_unit}'; give it in '{unit}'")
    else:
        share = widths * (width_unit or unit).to(unit) / channels
    if kind == "unknown" and width_unit is None and np.isfinite(widths).any():
        usual = _USUAL * np.median(2 * slack / channels)
        misses = [abs(np.log(np.nanmedian(each) / usual)) for each in (share, 1 / widths)]
        if misses[1] < misses[0]:
            warn(f"the widths in {name} are taken as resolving powers; name their column R or FWHM")
            kind = "power"
    share = 1 / widths if kind == "power" else share * (FWHM_PER_SIGMA if kind == "sigma" else 1)
    return _of_channels(LIGHT_SPEED * share, name, u.km / u.s)


def _columns(table: "Table", name: str) -> tuple[str, str, str]:
    """The column of wavelengths, that of widths, and the kind of width."""
    names = table.colnames

    def matching(pattern: str, among: list[str]) -> list[str]:
        return [each for each in among if re.search(pattern, each.lower())]

    others = [n for n in names if not any(matching(p, [n]) for p in _WIDTH_NAMES.values())]
    place = (matching(_AXIS_NAME, others) or others or names)[0]
    rest = [each for each in names if each != place]
    for kind, pattern in _WIDTH_NAMES.items():
        if len(found := matching(pattern, rest)) == 1:
            return place, found[0], kind
        if found:
            break
    if len(rest) != 1:
        raise ValueError(
            f"{name} has the columns {', '.join(names)}; a line-spread function needs one of "
            "wavelengths, and just one named FWHM, R or SIGMA"
        )
    return place, rest[0], "unknown"


def _column(table: "Table", column: str, name: str) -> tuple[Array, u.UnitBase | None]:
    """Its numbers, and any unit that it has or that ends its name, as in ``fwhm_nm``."""
    if table[column].dtype.kind not in "fiu":
        raise ValueError(f"the column {column} of {name} has a cell that is no number; correct it")
    values, unit = to_float_array(table[column], f"the column {column} of {name}")
    ending = re.search(r"[\s_(\[]([^\s_()\[\]]+)[)\]]?$", column)
    written = ending and {"kms": "km/s"}.get(ending[1].lower(), ending[1])
    return values.ravel(), spectral_unit(unit and str(unit)) or spectral_unit(written)


def _channels_in(
    unit: u.UnitBase | None, places: Array, axis: SpectralAxis, name: str
) -> tuple[u.UnitBase, Array]:
    """The table's unit, and the cube's channels in it. Without one, it is that which overlaps."""
    if axis.values.unit.is_equivalent(u.m, u.spectral()):
        for each in [unit] if unit is not None else (axis.values.unit, *_USUAL_UNITS):
            channels = axis.values.to_value(each, u.spectral())
            if channels.max() >= places.min() and channels.min() <= places.max():
                return each, channels
    raise ValueError(
        f"{name} spans {places.min():.6g} to {places.max():.6g} {unit or ''}, and the cube has "
        f"{axis}; give the line-spread function at those wavelengths"
    )


def line_spread(stored: StoredArray, source: Any, axis: SpectralAxis, *, given: bool) -> LineSpread:
    """``source`` is the stored array with the cube's axes."""
    own, unit = axis.values.unit, spectral_unit(stored.unit)
    if unit is None and stored.unit and stored.strict_unit:
        unit = stored.unit
    factor = np.ones(len(axis.values))
    if not stored.source.shape and stored.source == 0:  # there is nothing to take off
        return LineSpread(np.zeros((1, 1, 1)), factor)
    if unit is not None and unit.is_equivalent(u.km / u.s) and axis.can_shift:
        factor *= unit.to(u.km / u.s) / axis.rest_frame_scale(axis.values.value)
    elif unit is not None and unit.is_equivalent(own):
        factor *= unit.to(own)
    elif unit is not None:
        remedy = "give the axis its unit" if own == u.pix else f"give it in '{own}' or in km/s"
        raise UnitMismatch(f"lsf is in '{unit}', and the spectral axis in '{own}'; {remedy}")
    if given and not is_dask(source):
        middle = len(factor) // 2
        channel = min(middle, source.shape[0] - 1)
        widths = (
            np.asarray(source[channel : channel + 1, :, :], float)
            * factor[middle]
            / axis.widths[middle]
        )
        if source.shape[1:] == (1, 1) and not (np.asarray(source[:, :, :]) > 0).any():
            raise ValueError("lsf must be a positive FWHM, or 0; correct it, or leave it out")
        if (widths > 0).any() and not _PLAUSIBLE[0] < (
            usual := np.median(widths[widths > 0])
        ) < _PLAUSIBLE[1]:
            warn(
                f"the line-spread function is {usual:.2g} channels wide; check that it is a FWHM "
                f"in '{own}', and not a resolving power"
            )
    if isinstance(source, np.ndarray) and source.shape[1:] == (1, 1):
        source = np.where(source > 0, source, np.nan)
    return LineSpread(source, factor)
