"""The line-spread function, as it is given or as the file has it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from ..._utils import LIGHT_SPEED, UnitMismatch, warn
from ...cube import LineSpread, SpectralAxis, is_dask, spectral_unit
from .._parts import StoredArray
from ..files import HDU, FitsFile
from ._instruments import Instrument
from ._roles import find

_MUSE = (5.866e-8, -9.187e-4, 6.040)  # FWHM against wavelength, in Angstroms (Bacon et al. 2017)
_MUSE_RANGE = (4500, 9500)
_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
_LIGHT_SPEED = LIGHT_SPEED * u.km / u.s
_PLAUSIBLE = (0.3, 100)  # channels


def muse_lsf(axis: SpectralAxis) -> StoredArray:
    """That of the UDF-10 field, which is usually taken for any MUSE cube."""
    if axis.values.unit.is_equivalent(u.m):
        wavelengths = axis.values.to_value(u.AA)
        if _MUSE_RANGE[0] < wavelengths.min() and wavelengths.max() < _MUSE_RANGE[1]:
            return StoredArray(np.polyval(_MUSE, wavelengths)[:, None, None], "muse", u.AA)
    raise ValueError(
        f"the line-spread function 'muse' holds for observed wavelengths in MUSE's range, but the "
        f"cube has {axis}; give its own FWHM"
    )


def stored_lsf(
    file: FitsFile,
    instrument: Instrument,
    named: StoredArray | None,
    load: Callable[[HDU], StoredArray],
) -> StoredArray | None:
    """The HDU that was named, or else the instrument's own. Those of MaNGA hold a sigma."""
    own = [hdu for name in instrument.lsf_sigmas if (hdu := find(file, name)) is not None]
    stored = named or (load(own[0]) if own else None)
    if stored is not None and stored.label in instrument.lsf_sigmas:
        return replace(stored, unit=u.Unit(_FWHM_PER_SIGMA * u.AA))
    return stored


def line_spread(stored: StoredArray, source: Any, axis: SpectralAxis, *, given: bool) -> LineSpread:
    """``source`` is the stored array with the cube's axes."""
    own, unit = axis.values.unit, spectral_unit(stored.unit)
    if unit is None and stored.unit and stored.strict_unit:
        unit = stored.unit
    factor = np.ones(len(axis.values))
    if unit is not None and unit.is_equivalent(own):
        factor *= unit.to(own)
    elif unit is not None and unit.is_equivalent(u.m / u.s) and own.is_equivalent((u.m, u.Hz)):
        factor = axis.values.value * (unit / _LIGHT_SPEED).to_value(u.one)
    elif unit is not None:
        raise UnitMismatch(f"lsf has the unit '{unit}'; give a FWHM in '{own}', or as a velocity")
    if given and not is_dask(source):
        middle = len(factor) // 2
        channel = min(middle, source.shape[0] - 1)
        widths = (
            np.asarray(source[channel : channel + 1, :, :], float)
            * factor[middle]
            / axis.widths[middle]
        )
        if source.shape[1:] == (1, 1) and not (np.asarray(source[:, :, :]) > 0).any():
            raise ValueError("lsf must be a positive FWHM; correct it, or leave it out")
        if (widths > 0).any() and not _PLAUSIBLE[0] < (
            usual := np.median(widths[widths > 0])
        ) < _PLAUSIBLE[1]:
            warn(
                f"the line-spread function is {usual:.2g} channels wide; check that it is a FWHM "
                f"in '{own}', and not a resolving power"
            )
    return LineSpread(source, factor)
