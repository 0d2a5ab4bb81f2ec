"""Make a `Cube` of what a reader found: apply the overrides, and check that the parts agree."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options import Provenance, ReadOptions, keyword, option_name, split_hdu
from .._utils import UnitMismatch, plain_positions, warn
from ..cube import (
    POWERS,
    Coordinates,
    Cube,
    Decoder,
    Source,
    SpectralAxis,
    Voxels,
    flux_unit,
    is_spectral,
    sky_header,
    spectral_unit,
    wcs_cards,
)
from ._from_fits import from_path
from ._from_objects import from_object
from ._parts import CubeParts, StoredArray
from ._spectral_header import read_axis

if TYPE_CHECKING:
    from astropy.wcs import WCS


def is_file(value: object) -> bool:
    """Whether this stands for a FITS file."""
    return isinstance(value, str | os.PathLike | fits.HDUList)


def _outside(value: Any, name: str, options: ReadOptions) -> StoredArray:
    """An uncertainty or mask that was not in the flux's own file."""
    if is_file(value):
        return from_path(value, options)
    try:
        return from_object(
            value,
            ReadOptions(
                stokes=options.stokes,
                spectral_axis=options.spectral_axis,
                spectral_unit=options.spectral_unit,
            ),
        ).flux
    except TypeError:
        raise TypeError(
            f"{name} must be an HDU name, a path, an array, a cube or a number, but is "
            f"{value!r:.60}"
        ) from None


def assemble(parts: CubeParts, options: ReadOptions) -> Cube:
    """Build the cube. If the input has no uncertainty, nor has the cube yet."""
    flux = parts.flux
    xy = parts.positions if options.positions is None else options.positions
    stacked = xy is not None
    if len(flux.source.shape) != (2 if stacked else 3) or 0 in flux.source.shape:
        raise ValueError(
            f"the flux has the shape {flux.source.shape}, but must be (channels, ny, nx), or "
            "(n, channels) together with positions=; use bin_image for an image"
        )
    whole = tuple(flux.source.shape)
    positions = None if xy is None else plain_positions(xy, whole[0], "positions")

    def shaped(source: object, name: str) -> Source:
        return _shaped(source, name, whole)

    unit, unit_text = flux_unit(flux.unit if options.unit is None else options.unit)
    axis = _axis(parts, options, whole[1 if stacked else 0])
    origin = dict(parts.origin)
    masks: list[tuple[Source, int | None]] = [
        (shaped(mask, "the flux's mask"), None) for mask in flux.masks
    ]
    arrays = [flux]
    for mask, bits in _chosen_masks(parts, options, origin):
        masks.append((shaped(mask.source, f"the mask {mask.label}"), bit_mask(bits)))
        arrays.append(mask)
    kind, stated = options.kind or parts.kind, parts.uncertainty
    if options.kind is not None and (stated is None or not isinstance(options.uncertainty, str)):
        stated = _outside(options.uncertainty, kind, options)
    uncertainty, factor = None, 1.0
    if stated is not None:
        # unit= relabels the flux, and so also an uncertainty that came with it.
        reference = flux_unit(flux.unit)[0] if stated is parts.uncertainty else unit
        uncertainty, factor = shaped(stated.source, kind), _factor(stated, kind, reference)
        masks += [(shaped(mask, kind), None) for mask in stated.masks]
        origin[kind] = stated.label if stated.source.shape else float(stated.source)
        arrays.append(stated)
    if options.spectral_axis is None:
        for stored in arrays[1:]:
            _check_same_axis(stored, flux)
    overrides = ("stokes", "unit", "spectral_unit", "medium")
    origin |= {k: str(getattr(options, k)) for k in overrides if getattr(options, k) is not None}
    inputs = [file for stored in arrays for file in stored.inputs or ()]
    return Cube(
        unit=unit,
        unit_text=unit_text,
        positions=positions,
        coordinates=Coordinates(
            axis, parts.sky if options.wcs is None else sky_header(_header(options.wcs))
        ),
        voxels=Voxels(
            shaped(flux.source, "flux"),
            uncertainty,
            parts.gain,
            tuple(mask for mask, _ in masks),
            Decoder(kind, factor, tuple(bits for _, bits in masks), parts.zeros_are_gaps),
            parts.scheduler,
        ),
        provenance=Provenance(found=origin).with_inputs(inputs).with_options(options),
        correlations=parts.correlations,
    )


def _chosen_masks(
    parts: CubeParts, options: ReadOptions, origin: dict[str, Any]
) -> list[tuple[StoredArray, int | Sequence[int] | None]]:
    """The input's own mask and any further one, each with its bits; both are noted in origin."""
    masks, bits = [], options.mask_bits
    is_hdu = (
        parts.mask
        and isinstance(options.mask, str)
        and not os.path.exists(split_hdu(options.mask)[0])
    )
    if options.mask is not None and options.mask is not False and not is_hdu:
        extra = _outside(options.mask, "mask", options)
        masks.append((extra, bits))
        origin["extra_mask"], bits = extra.label, None
    elif bits is not None and parts.mask is None:
        raise ValueError(
            f"{keyword('mask_bits')} needs a mask, and the input has none; name one with "
            f"{keyword('mask')}"
        )
    if parts.mask is not None and options.mask is not False:
        masks.append((parts.mask, parts.mask_bits if bits is None else bits))
        origin["mask"] = parts.mask.label
    if recorded := [bits for _, bits in masks if bits is not None]:
        origin["mask_bits"] = np.atleast_1d(recorded[0]).tolist()
    return masks


def _shaped(source: Any, name: str, whole: tuple[int, ...]) -> Source:
    """Give a source three axes, of length 1 where it is the same throughout."""
    shape = tuple(source.shape)
    stacked = len(whole) == 2
    spatial, channels = (whole[:1], whole[1:]) if stacked else (whole[1:], whole[:1])
    if shape == spatial == channels:
        raise ValueError(
            f"{name} could be one value per spectrum or per channel; give it the shape {whole}"
        )
    if shape == ():
        return source.reshape(1, 1, 1)
    if shape == channels:
        return source[:, None, None]
    if shape == spatial:
        return source[None, :, None] if stacked else source[None]
    if len(shape) == len(whole) and (
        shape == whole or (shape in ((1, *spatial), (*channels, 1, 1)) and not stacked)
    ):
        return source.T[:, :, None] if stacked else source
    raise ValueError(
        f"{name} has the shape {shape}, but the flux has {whole}; give an array of that shape, a "
        f"map {spatial} or a spectrum {channels}"
    )


def bit_mask(numbers: int | Sequence[int] | None) -> int | None:
    """Bit numbers as one integer."""
    if numbers is None:
        return None
    bits = np.atleast_1d(numbers).tolist()
    if not all(isinstance(number, int) and 0 <= number < 63 for number in bits):
        raise ValueError(
            f"{option_name('mask_bits')} must be bit numbers from 0 to 62, not a sum of bits, but "
            f"is {bits}"
        )
    return sum(1 << number for number in set(bits))


def _factor(stated: StoredArray, kind: str, unit: u.UnitBase) -> float:
    """What converts an uncertainty to the matching power of the flux's unit."""
    own, wanted = flux_unit(stated.unit)[0], unit ** POWERS[kind]
    if own in (wanted, u.dimensionless_unscaled):
        return 1.0
    convertible = own.is_equivalent(wanted)
    if stated.inputs is not None:  # BUNIT is too often wrong to act on
        if convertible:
            warn(
                f"the BUNIT of {stated.label} is {own.to(wanted):g} times what the flux's implies, "
                "and is ignored; if it is right, pass the uncertainty as a Quantity"
            )
        return 1.0
    if convertible:
        return float(own.to(wanted))
    problem = f"{kind} has the unit '{own}', but a flux in '{unit}' calls for '{wanted}'"
    if stated.strict_unit or (set(own.bases) != set(unit.bases) and unit.bases):
        raise UnitMismatch(
            f"{problem}; check which of {keyword('variance')}, {keyword('sigma')} and "
            f"{keyword('ivar')} it is, and give the flux its unit"
        )
    if own == unit or own.is_equivalent((unit, unit**2, unit**-2)):
        warn(f"{problem}; its numbers are used as they are, so check that it is a {kind}")
    return 1.0


def _check_same_axis(other: StoredArray, flux: StoredArray) -> None:
    if other.axis is None or flux.axis is None or len(other.axis.values) != len(flux.axis.values):
        return
    mine, theirs = flux.axis.values, other.axis.values
    if not theirs.unit.is_equivalent(mine.unit):
        return
    if (abs(theirs.to_value(mine.unit) - mine.value) > 0.5 * flux.axis.widths).any():
        raise ValueError(
            f"the uncertainty or mask ({other.label}) has {other.axis}, but the flux has "
            f"{flux.axis}; put them on one axis, or state it with {keyword('spectral_axis')}"
        )


def _axis(parts: CubeParts, options: ReadOptions, length: int) -> SpectralAxis:
    axis = parts.flux.axis
    if options.spectral_axis is not None:
        values = u.Quantity(options.spectral_axis, dtype=float)
        if values.shape == (2,) and length != 2:
            values = values[0] + values[1] * np.arange(length)
        if options.spectral_unit is not None:
            values = values.value * (
                spectral_unit(options.spectral_unit) or u.dimensionless_unscaled
            )
        if values.shape != (length,) or spectral_unit(values.unit) is None:
            raise ValueError(
                f"{option_name('spectral_axis')} must be {length} values with a unit of "
                f"wavelength, frequency or velocity, but has the shape {values.shape} and the unit "
                f"'{values.unit}'; give a Quantity, or {keyword('spectral_unit')}"
            )
        axis = SpectralAxis(values)
    elif (
        axis is None and options.wcs is not None and is_spectral(header := _header(options.wcs), 3)
    ):
        axis = read_axis(header, 3, length, None, options.spectral_unit, None)
    elif axis is None:
        axis = SpectralAxis(np.arange(length) * u.pix)
    if options.medium is not None:
        axis = replace(axis, medium=options.medium)
    return axis


def _header(wcs: "WCS | fits.Header") -> fits.Header:
    return wcs if isinstance(wcs, fits.Header) else wcs_cards(wcs)
