"""Cubes in FITS images."""

import os
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits

from . import _roles as roles
from ._correlation import stored_correlations
from ._fits_file import FitsFile, open_fits
from ._instruments import Instrument, recognise
from ._request import Found, Operand, Request
from ._sky import sky_header
from ._sources import Axes
from ._spectral import is_spectral, read_axis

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


def from_fits(file: FitsFile, request: Request) -> Found:
    """Find the cube in a file, and whatever the request names in it."""
    instrument = recognise(file.hdus, request.instrument)
    hdu = roles.flux_hdu(file, request.hdu, 3)
    header = hdu.header
    axes = _axes(file, hdu, request.stokes)
    spectral, y, x = (len(hdu.shape) - axis for axis in axes.order)
    flux = _operand(file, hdu, axes)
    flux.unit = header.get("BUNIT", file.hdus[0].header.get("BUNIT"))
    if instrument.unit_fix and flux.unit:
        flux.unit = re.sub(*instrument.unit_fix, flux.unit)
    if request.spectral_axis is None:
        length = flux.source.shape[0]
        flux.axis = read_axis(
            header, spectral, length, file.hdus, request.spectral_unit, instrument.spectral_unit
        )
        flux.axis = replace(flux.axis, medium=flux.axis.medium or instrument.medium)
    found = Found(
        flux,
        mask_bits=instrument.mask_bits,
        zeros_are_gaps=instrument.zeros_are_gaps,
        sky=sky_header(header, (x, y)),
        correlations=stored_correlations(file),
        origin={"input": file.name, "instrument": instrument.name, "hdu": flux.label},
    )

    def like_flux(other: Any) -> Operand:
        return _operand(file, other, axes if other.shape == hdu.shape else None)

    def named(key: Any) -> Operand | None:
        other = roles.find(file, key) if isinstance(key, str) else None
        if other is None and isinstance(key, str) and not os.path.exists(split_hdu(key)[0]):
            raise ValueError(
                f"{key!r} is neither a file nor an image in {file.name}, which has "
                f"{roles.contents(file)}"
            )
        return None if other is None else like_flux(other)

    if request.kind is not None:
        found.uncertainty = named(request.uncertainty)
    elif stated := roles.uncertainty_hdu(file, hdu, instrument):
        found.uncertainty, found.kind = like_flux(stated[0]), stated[1]
    elif sibling := _sibling(file, instrument):
        found.uncertainty = from_path(sibling, request)
    found.mask = named(request.mask)
    if found.mask is not None and found.mask.label not in ("MASK", "DQ"):
        found.mask_bits = None  # the instrument's bits are for its own mask
    if found.mask is None and request.mask is not False and (mask := roles.mask_hdu(file, hdu)):
        found.mask = like_flux(mask)
    if instrument.gain:
        found.gain, flux.unit = _gain(file, hdu, instrument.gain, flux)
    return found


def split_hdu(path: Any) -> tuple[str, str | None]:
    """Separate ``file.fits[STAT]`` into its parts."""
    text = os.path.expanduser(path)
    match = re.fullmatch(r"(.+)\[([^]]+)\]", text)
    return (match[1], match[2]) if match and not os.path.exists(text) else (text, None)


def from_path(path: Any, request: Request) -> Operand:
    """An uncertainty or a mask that has a file of its own."""
    path, key = (path, None) if isinstance(path, fits.HDUList) else split_hdu(path)
    with open_fits(path, request.max_gb) as file:
        if key is None and len(roles.images(file)) != 1:
            raise ValueError(
                f"say which image to use, as in '{file.name}[NAME]'; it has {roles.contents(file)}"
            )
        hdu = roles.images(file)[0] if key is None else roles.flux_hdu(file, key, 3)
        operand = _operand(
            file, hdu, _axes(file, hdu, request.stokes) if len(hdu.shape) > 2 else None
        )
        operand.label = file.name + (f"[{key}]" if key else "")
        for axis, length in enumerate(hdu.shape[::-1], 1):
            if len(hdu.shape) > 2 and is_spectral(hdu.header, axis):
                with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                    operand.axis = read_axis(
                        hdu.header, axis, length, file.hdus, request.spectral_unit, None
                    )
        return operand


def _operand(file: FitsFile, hdu: Any, axes: Axes | None) -> Operand:
    if axes is None and len(hdu.shape) > 2:
        axes = _axes(file, hdu, None)
    source = np.array(hdu.data) if axes is None else file.source(hdu, axes)
    return Operand(
        source, roles.label(file, hdu), hdu.header.get("BUNIT"), strict_unit=False, path=file.name
    )


def _axes(file: FitsFile, hdu: Any, stokes: str | None) -> Axes:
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
            "hdu="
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
                "stokes="
            )
        fixed[-i] = planes.index(wanted)
    if stokes is not None and not polar:
        raise ValueError(f"{file.name} has no Stokes axis; leave out stokes=")
    return Axes((n - spectral[0], n - spatial[1], n - spatial[0]), tuple(fixed))


def _sibling(file: FitsFile, instrument: Instrument) -> str | None:
    if instrument.sibling is None:
        return None
    folder, name = os.path.split(file.name)
    other = os.path.join(folder, re.sub(*instrument.sibling, name))
    return other if other != os.path.join(folder, name) and os.path.exists(other) else None


def _gain(file: FitsFile, hdu: Any, word: str, flux: Operand) -> tuple[Any, Any]:
    """The calibration of each channel, and the unit that the flux has with it."""
    curve = roles.companion(file, hdu, word)
    if curve is None or np.prod(curve.shape) != flux.source.shape[0]:
        raise ValueError(
            f"{file.name} has no {word} HDU with a value for each channel to calibrate "
            f"{flux.label}; pass instrument='generic' to bin the uncalibrated counts"
        )
    return np.array(curve.data, float).reshape(-1, 1, 1), "erg/s/cm2/Angstrom"
