"""Cubes, and images as cubes of one channel, in FITS files."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from astropy import units as u
from astropy.io import fits

from ..._options._input_file import split_hdu
from ..._options._spelling import keyword
from ..._options._table import ReadOptions
from ..._utils._arrays import FWHM_PER_SIGMA
from ..._utils._typing import Array, FilePath
from ..._utils._warnings import suppress_warnings, warn
from ...cube._coordinates import sky_header
from ...cube._sources import Axes
from ...cube._spectral import is_spectral
from .._parts import CubeParts, StoredArray, axis_cards, descriptive_cards
from ..files._fits_file import HDU, FitsFile, open_fits
from ._hdu_axes import beam_cards, beam_table, cube_axes, stacked_axis, stacked_positions
from ._instruments import Instrument, recognise
from ._roles import (
    contents,
    find,
    flux_hdu,
    hdu_beside,
    hdu_label,
    image_hdus,
    marks_good_with_one,
    mask_hdu,
    plane_number,
    uncertainty_hdu,
    warn_if_hdu_number,
)
from ._spectral_header import read_axis

_CORRELATION_BANDS = {"G": 4700.0, "R": 6200.0, "I": 7500.0, "Z": 8900.0}  # Angstrom


def from_fits(file: FitsFile, options: ReadOptions) -> CubeParts:
    """Find the cube in a file, and whatever the options name in it."""
    instrument = recognise(file.hdus, options.instrument)
    stacked = options.positions is not None or holds_rows(file, options)
    hdu = flux_hdu(file, options.hdu, 2 if stacked else 3)
    header = file.header(hdu)
    if stacked:
        spectral = stacked_axis(header) or 1

        def load(other: HDU) -> StoredArray:
            stored = stored_hdu(file, other, None)
            return replace(stored, source=stored.source.T) if spectral == 2 else stored

        parts = flux_parts(file, hdu, load(hdu), instrument)
        if options.positions is None:
            parts.positions = stacked_positions(file, parts.flux.source.shape, load, instrument)
            if instrument.on_target:
                elsewhere = np.isnan(parts.positions[:, 0])
                parts.flux.masks.append(
                    np.broadcast_to(elsewhere[:, None], parts.flux.source.shape)
                )
        instrument = replace(instrument, mask_name=instrument.mask_name and "")
    else:
        axes = cube_axes(file, hdu, options.stokes)
        spectral, y, x = (len(hdu.shape) - axis for axis in axes.order)

        def load(other: HDU) -> StoredArray:
            return stored_hdu(file, other, axes if other.shape == hdu.shape else None)

        parts = flux_parts(file, hdu, load(hdu), instrument)
        parts.beams = beam_table(file.hdus, hdu.shape[-spectral])
        parts.sky = sky_header(header + beam_cards(file, header, parts.beams), (x, y))
        parts.correlations = _stored_correlations(file)
    parts.medium, parts.axis_cards = instrument.medium, axis_cards(header, spectral)
    if options.spectral_axis is None:
        parts.flux.axis = read_axis(
            header, spectral, hdu.shape[-spectral], file.hdus, options.spectral_unit,
            instrument.spectral_unit,
        )  # fmt: skip
        if instrument.overrides_medium and parts.flux.axis is not None:
            parts.flux.axis = replace(parts.flux.axis, medium=instrument.medium)
    add_companions(parts, file, hdu, instrument, options, load)
    if options.lsf is None or "lsf" in parts.named:
        parts.lsf = _stored_lsf(file, instrument, parts.named.get("lsf"), load)
        parts.lsf_before_pixel = bool(parts.lsf and parts.lsf.label in instrument.lsf_before_pixel)
    if instrument.gain:
        parts.gain, parts.flux.unit = _gain(file, hdu, instrument.gain, hdu.shape[-spectral])
    return parts


def holds_rows(file: FitsFile, options: ReadOptions) -> bool:
    """Whether the flux is row-stacked spectra: two axes, of which one is spectral."""
    chosen = None if options.hdu is None else find(file, options.hdu)
    images = image_hdus(file) if chosen is None else [chosen]
    flat = [hdu for hdu in images if len(hdu.shape) == 2]
    return (
        bool(flat)
        and stacked_axis(file.header(flat[0])) is not None
        and all(len(hdu.shape) < 3 for hdu in images)
    )


def flux_parts(file: FitsFile, hdu: HDU, flux: StoredArray, instrument: Instrument) -> CubeParts:
    """Parts that have only the flux so far, with its unit."""
    flux.unit = hdu.header.get("BUNIT", file.hdus[0].header.get("BUNIT"))
    if instrument.unit_fix and flux.unit:
        flux.unit = re.sub(*instrument.unit_fix, flux.unit)
    if not flux.unit and isinstance(scale := hdu.header.get("FLUXUNIT"), int | float):
        # PypeIt's card holds a factor, and its comment the unit.
        _, dashes, unit = hdu.header.comments["FLUXUNIT"].partition("-- ")
        calibrated = "erg/s/cm2/Angstrom/arcsec2" if unit.startswith("erg") else unit
        flux.unit = f"{scale:g} {calibrated}" if dashes else None
    origin = {"input": file.name, "instrument": instrument.name, "hdu": flux.label}
    origin |= descriptive_cards(file.hdus[0].header, hdu.header)
    return CubeParts(flux, zeros_are_gaps=instrument.zeros_are_gaps, origin=origin)


def add_companions(
    parts: CubeParts,
    file: FitsFile,
    hdu: HDU,
    instrument: Instrument,
    options: ReadOptions,
    load: Callable[[HDU], StoredArray],
) -> None:
    """Add the uncertainty, the masks and whatever else the options name in the flux's file."""
    for name, given in options.given().items():
        several = isinstance(given, list | tuple)
        for key in given if several else [given]:
            if not options.rows()[name].names_file or not isinstance(key, str):
                continue
            if (other := find(file, key)) is not None:
                parts.named[f"{name} {key}" if several else name] = load(other)
            elif not os.path.exists(split_hdu(key)[0]) and not (
                name == "lsf" and re.match(r"muse$|r\s*=", key.lower())
            ):
                raise ValueError(
                    f"{key!r} is neither a file nor an image in {file.name}, which has "
                    f"{contents(file)}"
                )
    if options.kind is not None:
        warn_if_hdu_number(file, hdu, options.kind, options.uncertainty)
    elif options.poisson is not None:
        pass  # the file's own uncertainty is not used, so it need not be clear
    elif stated := uncertainty_hdu(file, hdu, instrument):
        parts.uncertainty, parts.kind, parts.kind_from = load(stated[0]), *stated[1:]
    elif sibling := _sibling(file, instrument):
        parts.uncertainty, parts.kind_from = from_path(sibling, options), "instrument"
    if options.mask is False:
        return
    named = "mask" in parts.named
    if mask := find(file, str(options.mask)) if named else mask_hdu(file, hdu, instrument):
        parts.mask = parts.named.get("mask") or load(mask)
        parts.mask_good = (1,) if marks_good_with_one(mask) else None
        if not named or parts.mask.label in ("MASK", "DQ"):  # the bits are for its own mask
            parts.mask_bits = _known_bits(mask, instrument, options)
    if instrument.flags and not named:
        flags = find(file, instrument.flags[0])
        if flags is not None and flags.header["BITPIX"] > 0 and flags.shape == hdu.shape:
            parts.flags = load(flags), instrument.flags[1]


def _known_bits(mask: HDU, instrument: Instrument, options: ReadOptions) -> tuple[int, ...] | None:
    """The instrument's bad bits, unless this is another product of it, with other bits."""
    expected = instrument.mask_name
    if expected is None or (expected and mask.header.get("MASKNAME", expected) == expected):
        return instrument.mask_bits
    if options.mask_bits is None and options.mask_good is None:
        warn(
            f"the bits of this {instrument.name} product's mask are not those of its cubes, so any "
            f"flag is taken to mean bad data; choose among them with {keyword('mask_bits')}"
        )
    return None


def from_path(
    path: FilePath | fits.HDUList, options: ReadOptions, plane: int | None = None
) -> StoredArray:
    """An array that has a file of its own. If it is a stack of maps, only ``plane`` is taken.

    The name may choose for itself, as in ``maps.fits[GVEL,plane=3,unit=m/s]``.
    """
    path, brackets = (path, None) if isinstance(path, fits.HDUList) else split_hdu(path)
    key, chosen = _choices(brackets)
    with open_fits(path, options.max_gb) as file:
        if not image_hdus(file):
            raise ValueError(
                f"{file.name} holds no image; give a map or, for regions, a DS9 or CRTF file"
            )
        if key is None and len(image_hdus(file)) != 1:
            raise ValueError(
                f"say which image to use, as in '{file.name}[NAME]'; it has {contents(file)}"
            )
        hdu = image_hdus(file)[0] if key is None else flux_hdu(file, key, 3)
        header, spatial = file.header(hdu), (1, 2)
        if "plane" in chosen:
            plane = plane_number(file, hdu, chosen["plane"])
        if plane is not None or all(length == 1 for length in hdu.shape[:-2]):
            stored = stored_map(file, hdu, plane)
            quality = find(file, hdu.header["QUALDATA"]) if hdu.header.get("QUALDATA") else None
            if quality is not None and quality.shape == hdu.shape:
                stored.flagged = np.asarray(stored_map(file, quality, plane).source) != 0
        else:
            axes = cube_axes(file, hdu, options.stokes)
            spectral, y, x = (len(hdu.shape) - axis for axis in axes.order)
            stored, spatial = stored_hdu(file, hdu, axes), (x, y)
            if is_spectral(header, spectral):
                with suppress(ValueError), suppress_warnings():
                    stored.axis = read_axis(
                        header,
                        spectral,
                        hdu.shape[-spectral],
                        file.hdus,
                        options.spectral_unit,
                        None,
                    )
        stored.label = file.name + (f"[{brackets}]" if brackets else "")
        stored.unit = chosen.get("unit", stored.unit)
        stored.sky = sky_header(header, spatial)
        return stored


def _choices(brackets: str | None) -> tuple[str | None, dict[str, str]]:
    """The HDU, and the plane and the unit if they are given."""
    items = [[word.strip() for word in item.split("=", 1)] for item in (brackets or "").split(",")]
    chosen = {item[0].lower(): item[1] for item in items if len(item) == 2}
    names = [item[0] for item in items if len(item) == 1 and item[0]]
    if len(names) > 1 or set(chosen) - {"plane", "unit"}:
        raise ValueError(f"[{brackets}] is not understood; write it as in [HDU,plane=3,unit=km/s]")
    return next(iter(names), None), chosen


def stored_hdu(file: FitsFile, hdu: HDU, axes: Axes | None) -> StoredArray:
    """An HDU as a cube that is read when needed or, if it has fewer axes, as an array."""
    if axes is None and len(hdu.shape) > 2:
        axes = cube_axes(file, hdu, None)
    return _labelled(
        file, hdu, np.array(file.values(hdu)) if axes is None else file.source(hdu, axes)
    )


def stored_map(file: FitsFile, hdu: HDU, plane: int | None) -> StoredArray:
    """An HDU as one map: all of it or, of a stack, a plane."""
    values = file.values(hdu)
    if values.ndim > 2:
        stack = values.reshape(-1, *values.shape[-2:])
        if len(stack) > 1 and (plane is None or plane >= len(stack)):
            raise ValueError(
                f"{hdu_label(file, hdu)} in {file.name} is a stack of {len(stack)} maps; give "
                f"one map, or choose a plane from 0 to {len(stack) - 1} with {keyword('plane')} "
                "or, for a further file, as in FILE[HDU,plane=0]"
            )
        values = stack[plane if len(stack) > 1 else 0]
    return _labelled(file, hdu, np.array(values))


def _labelled(file: FitsFile, hdu: HDU, source: object) -> StoredArray:
    label, unit = hdu_label(file, hdu), hdu.header.get("BUNIT")
    time = hdu.header.get("EXPOSURE", file.hdus[0].header.get("EXPOSURE"))
    time = time if isinstance(time, int | float) and time > 0 else None
    return StoredArray(
        source, label, unit, strict_unit=False, inputs=file.inputs, exposure_time=time
    )


def _sibling(file: FitsFile, instrument: Instrument) -> str | None:
    if instrument.sibling is None:
        return None
    folder, name = os.path.split(file.name)
    other = os.path.join(folder, re.sub(*instrument.sibling, name))
    return other if other != os.path.join(folder, name) and os.path.exists(other) else None


def _gain(file: FitsFile, hdu: HDU, word: str, n_channels: int) -> tuple[Array, str]:
    """The calibration of each channel, and the unit that the flux has with it."""
    curve = hdu_beside(file, hdu, word)
    if curve is None or np.prod(curve.shape) != n_channels:
        raise ValueError(
            f"{file.name} has no {word} HDU with a value for each channel to calibrate "
            f"{hdu_label(file, hdu)}; pass {keyword('instrument', 'generic')} to bin the "
            "uncalibrated counts"
        )
    return np.array(file.values(curve), float).reshape(-1, 1, 1), "erg/s/cm2/Angstrom"


def _stored_correlations(file: FitsFile) -> dict[str, tuple[float, Array]]:
    """MaNGA's tables of correlation, each with the wavelength at which it holds."""
    return {
        hdu.name: (hdu.header.get("BBWAVE", _CORRELATION_BANDS[hdu.name[0]]), np.array(hdu.data))
        for hdu in file.hdus
        if re.fullmatch("[GRIZ]CORREL", hdu.name)
        and hasattr(hdu, "columns")
        and hdu.header["NAXIS2"]
    }


def _stored_lsf(
    file: FitsFile,
    instrument: Instrument,
    named: StoredArray | None,
    load: Callable[[HDU], StoredArray],
) -> StoredArray | None:
    """The HDU that was named, or else the instrument's own. Those of MaNGA hold a sigma."""
    names = (*instrument.lsf_sigmas, *instrument.lsf_widths)
    own = [hdu for name in names if (hdu := find(file, name)) is not None]
    stored = named or (load(own[0]) if own else None)
    if stored is not None and stored.label in instrument.lsf_sigmas:
        return replace(stored, unit=u.Unit(FWHM_PER_SIGMA * u.AA))
    return stored
