"""Cubes in FITS images."""

import os
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
from astropy.io import fits

from .._options import ReadOptions, keyword, split_hdu
from .._utils import Array, FilePath, quietly
from ..cube import Axes, is_spectral, sky_header
from . import _roles as roles
from ._fits_file import HDU, FitsFile, open_fits
from ._instruments import Instrument, recognise
from ._parts import CubeParts, StoredArray
from ._spectral_header import read_axis

_STOKES = {
    1: "I",
    2: "Q",
    3: "U",
    4: "V",
    -1: "RR",
    -2: "LL",
    -3: "RL",
    -4: "LR",
    -5: "XX",
    -6: "YY",
    -7: "XY",
    -8: "YX",
}
_CORRELATION_BANDS = {"G": 4700.0, "R": 6200.0, "I": 7500.0, "Z": 8900.0}  # Angstrom


def from_fits(file: FitsFile, options: ReadOptions) -> CubeParts:
    """Find the cube in a file, and whatever the options names in it."""
    instrument = recognise(file.hdus, options.instrument)
    hdu = roles.flux_hdu(file, options.hdu, 3)
    header = hdu.header
    axes = _axes(file, hdu, options.stokes)
    spectral, y, x = (len(hdu.shape) - axis for axis in axes.order)
    flux = _stored(file, hdu, axes)
    flux.unit = header.get("BUNIT", file.hdus[0].header.get("BUNIT"))
    if instrument.unit_fix and flux.unit:
        flux.unit = re.sub(*instrument.unit_fix, flux.unit)
    if options.spectral_axis is None:
        length = flux.source.shape[0]
        flux.axis = read_axis(
            header, spectral, length, file.hdus, options.spectral_unit, instrument.spectral_unit
        )
        flux.axis = replace(flux.axis, medium=flux.axis.medium or instrument.medium)
    parts = CubeParts(
        flux,
        mask_bits=instrument.mask_bits,
        zeros_are_gaps=instrument.zeros_are_gaps,
        sky=sky_header(header, (x, y)),
        correlations=_stored_correlations(file),
        origin={"input": file.name, "instrument": instrument.name, "hdu": flux.label},
    )

    def like_flux(other: HDU) -> StoredArray:
        return _stored(file, other, axes if other.shape == hdu.shape else None)

    def named(key: object) -> StoredArray | None:
        other = roles.find(file, key) if isinstance(key, str) else None
        if other is None and isinstance(key, str) and not os.path.exists(split_hdu(key)[0]):
            raise ValueError(
                f"{key!r} is neither a file nor an image in {file.name}, which has "
                f"{roles.contents(file)}"
            )
        return None if other is None else like_flux(other)

    if options.kind is not None:
        parts.uncertainty = named(options.uncertainty)
        roles.warn_if_hdu_number(file, hdu, options.kind, options.uncertainty)
    elif stated := roles.uncertainty_hdu(file, hdu, instrument):
        parts.uncertainty, parts.kind = like_flux(stated[0]), stated[1]
    elif sibling := _sibling(file, instrument):
        parts.uncertainty = from_path(sibling, options)
    parts.mask = named(options.mask)
    if parts.mask is not None and parts.mask.label not in ("MASK", "DQ"):
        parts.mask_bits = None  # the instrument's bits are for its own mask
    if parts.mask is None and options.mask is not False and (mask := roles.mask_hdu(file, hdu)):
        parts.mask = like_flux(mask)
    if instrument.gain:
        parts.gain, flux.unit = _gain(file, hdu, instrument.gain, flux)
    return parts


def from_path(path: FilePath | fits.HDUList, options: ReadOptions) -> StoredArray:
    """An uncertainty or a mask that has a file of its own."""
    path, key = (path, None) if isinstance(path, fits.HDUList) else split_hdu(path)
    with open_fits(path, options.max_gb) as file:
        if key is None and len(roles.images(file)) != 1:
            raise ValueError(
                f"say which image to use, as in '{file.name}[NAME]'; it has {roles.contents(file)}"
            )
        hdu = roles.images(file)[0] if key is None else roles.flux_hdu(file, key, 3)
        stored = _stored(
            file, hdu, _axes(file, hdu, options.stokes) if len(hdu.shape) > 2 else None
        )
        stored.label = file.name + (f"[{key}]" if key else "")
        for axis, length in enumerate(hdu.shape[::-1], 1):
            if len(hdu.shape) > 2 and is_spectral(hdu.header, axis):
                with suppress(ValueError), quietly():
                    stored.axis = read_axis(
                        hdu.header, axis, length, file.hdus, options.spectral_unit, None
                    )
        return stored


def _stored(file: FitsFile, hdu: HDU, axes: Axes | None) -> StoredArray:
    if axes is None and len(hdu.shape) > 2:
        axes = _axes(file, hdu, None)
    source = np.array(hdu.data) if axes is None else file.source(hdu, axes)
    return StoredArray(
        source,
        roles.label(file, hdu),
        hdu.header.get("BUNIT"),
        strict_unit=False,
        inputs=file.inputs,
    )


def _axes(file: FitsFile, hdu: HDU, stokes: str | None) -> Axes:
    """Work out which axis is spectral, and which plane to take of any fourth."""
    header, n = hdu.header, len(hdu.shape)
    numbers = list(range(1, n + 1))
    polar = [i for i in numbers if str(header.get(f"CTYPE{i}")).upper().startswith("STOKES")]
    rest = [i for i in numbers if i not in polar]
    spectral = (
        [i for i in rest if is_spectral(header, i)]
        or [i for i in rest[2:] if hdu.shape[-i] > 1]
        or rest[2:]
    )
    spatial = [i for i in rest if i not in spectral[:1]]
    if len(rest) < 3 or any(hdu.shape[-i] > 1 for i in spatial[2:]):
        raise ValueError(
            f"{roles.label(file, hdu)} in {file.name} has the shape {hdu.shape[::-1]}, but a cube "
            "has two spatial axes, a spectral one and perhaps a Stokes one; choose another with "
            f"{keyword('hdu')}"
        )
    fixed = [0] * n
    for i in polar:
        offsets = np.arange(1, hdu.shape[-i] + 1) - header.get(f"CRPIX{i}", 1)
        codes = header.get(f"CRVAL{i}", 1) + header.get(f"CDELT{i}", 1) * offsets
        planes = [_STOKES.get(round(code), str(code)) for code in codes]
        wanted = str(stokes or (planes[0] if len(planes) == 1 else "I")).upper()
        if wanted not in planes:
            raise ValueError(
                f"{file.name} has no Stokes {wanted}; choose one of {', '.join(planes)} with "
                f"{keyword('stokes')}"
            )
        fixed[-i] = planes.index(wanted)
    if stokes is not None and not polar:
        raise ValueError(f"{file.name} has no Stokes axis; leave out {keyword('stokes')}")
    return Axes((n - spectral[0], n - spatial[1], n - spatial[0]), tuple(fixed))


def _sibling(file: FitsFile, instrument: Instrument) -> str | None:
    if instrument.sibling is None:
        return None
    folder, name = os.path.split(file.name)
    other = os.path.join(folder, re.sub(*instrument.sibling, name))
    return other if other != os.path.join(folder, name) and os.path.exists(other) else None


def _gain(file: FitsFile, hdu: HDU, word: str, flux: StoredArray) -> tuple[Array, str]:
    """The calibration of each channel, and the unit that the flux has with it."""
    curve = roles.companion(file, hdu, word)
    if curve is None or np.prod(curve.shape) != flux.source.shape[0]:
        raise ValueError(
            f"{file.name} has no {word} HDU with a value for each channel to calibrate "
            f"{flux.label}; pass {keyword('instrument', 'generic')} to bin the uncalibrated counts"
        )
    return np.array(curve.data, float).reshape(-1, 1, 1), "erg/s/cm2/Angstrom"


def _stored_correlations(file: FitsFile) -> dict[str, tuple[float, Array]]:
    """MaNGA's tables of correlation, each with the wavelength at which it holds."""
    return {
        hdu.name: (hdu.header.get("BBWAVE", _CORRELATION_BANDS[hdu.name[0]]), np.array(hdu.data))
        for hdu in file.hdus
        if re.fullmatch("[GRIZ]CORREL", hdu.name)
        and hasattr(hdu, "columns")
        and hdu.header["NAXIS2"]
    }
