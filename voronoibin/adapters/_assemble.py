"""Make a `Cube` of what a reader found: apply the overrides, and check that the parts agree."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._choices import MEDIA, choose
from .._warnings import warn
from ..core._inputs import UnitMismatch, coordinates
from ._cube import POWERS, Cube, Decoder
from ._from_fits import from_path, split_hdu
from ._from_objects import from_object
from ._noise import NoiseEstimate
from ._request import Found, Operand, Request
from ._sky import sky_header, wcs_cards
from ._spectral import SpectralAxis, is_spectral, read_axis
from ._units import flux_unit, spectral_unit


def is_file(value: Any) -> bool:
    """Whether this stands for a FITS file."""
    return isinstance(value, str | os.PathLike | fits.HDUList)


def _outside(value: Any, name: str, request: Request) -> Operand:
    """An uncertainty or mask that was not in the flux's own file."""
    if is_file(value):
        return from_path(value, request)
    try:
        return from_object(
            value,
            Request(
                stokes=request.stokes,
                spectral_axis=request.spectral_axis,
                spectral_unit=request.spectral_unit,
            ),
        ).flux
    except TypeError:
        raise TypeError(
            f"{name} must be an HDU name, a path, an array, a cube or a number, but is "
            f"{value!r:.60}"
        ) from None


def assemble(found: Found, request: Request) -> Cube:
    """Build the cube."""
    flux = found.flux
    positions = found.positions if request.positions is None else request.positions
    stacked = len(flux.source.shape) == 2 and positions is not None
    if len(flux.source.shape) != 3 - (positions is not None) or 0 in flux.source.shape:
        raise ValueError(
            f"the flux has the shape {flux.source.shape}, but must be (channels, ny, nx), or "
            "(n, channels) together with positions=; use bin_image for an image"
        )
    whole = tuple(flux.source.shape)
    if stacked:
        positions = coordinates(positions, whole[0], "positions")

    def shaped(source: Any, name: str) -> Any:
        return _shaped(source, name, whole)

    unit, unit_text = flux_unit(flux.unit if request.unit is None else request.unit)
    axis = _axis(found, request, whole[stacked])
    origin = dict(found.origin)
    masks: list[tuple[Any, int | None]] = [
        (shaped(mask, "the flux's mask"), None) for mask in flux.masks
    ]
    operands = [flux]
    for mask, bits in _chosen_masks(found, request, origin):
        masks.append((shaped(mask.source, f"the mask {mask.label}"), bit_mask(bits)))
        operands.append(mask)
    kind, stated = request.kind or found.kind, found.uncertainty
    if request.kind is not None and (stated is None or not isinstance(request.uncertainty, str)):
        stated = _outside(request.uncertainty, kind, request)
    uncertainty, factor = None, 1.0
    if stated is not None:
        # unit= relabels the flux, and so also an uncertainty that came with it.
        reference = flux_unit(flux.unit)[0] if stated is found.uncertainty else unit
        uncertainty, factor = shaped(stated.source, kind), _factor(stated, kind, reference)
        masks += [(shaped(mask, kind), None) for mask in stated.masks]
        origin[kind] = stated.label if stated.source.shape else float(stated.source)
        operands.append(stated)
    if request.spectral_axis is None:
        for operand in operands[1:]:
            _check_same_axis(operand, flux)
    overrides = ("stokes", "unit", "spectral_unit", "medium")
    origin |= {k: str(getattr(request, k)) for k in overrides if getattr(request, k) is not None}
    cube = Cube(
        unit=unit,
        unit_text=unit_text,
        positions=positions,
        origin=origin,
        _flux=shaped(flux.source, "flux"),
        _uncertainty=np.ones((1, 1, 1), np.float32) if uncertainty is None else uncertainty,
        _gain=found.gain,
        _masks=tuple(mask for mask, _ in masks),
        _decoder=Decoder(kind, factor, tuple(bits for _, bits in masks), found.zeros_are_gaps),
        _axis=axis,
        _sky=found.sky if request.wcs is None else sky_header(_header(request.wcs)),
        _correlations=found.correlations,
        _scheduler=found.scheduler,
        _paths=tuple(os.path.abspath(operand.path) for operand in operands if operand.path),
    )
    if uncertainty is not None:
        return cube
    warn(
        f"{origin['input']} has no uncertainty, so the noise is estimated from the scatter in each "
        "spectrum; if there is one, give it with variance=, sigma= or ivar="
    )
    return replace(
        cube,
        _uncertainty=NoiseEstimate(replace(cube, _gain=None)),
        origin=origin | {"variance": "estimated"},
    )


def _chosen_masks(
    found: Found, request: Request, origin: dict[str, Any]
) -> list[tuple[Operand, Any]]:
    """The input's own mask and any further one, each with its bits; both are noted in origin."""
    masks, bits = [], request.mask_bits
    is_hdu = (
        found.mask
        and isinstance(request.mask, str)
        and not os.path.exists(split_hdu(request.mask)[0])
    )
    if request.mask is not None and request.mask is not False and not is_hdu:
        extra = _outside(request.mask, "mask", request)
        masks.append((extra, bits))
        origin["extra_mask"], bits = extra.label, None
    elif bits is not None and found.mask is None:
        raise ValueError("mask_bits= needs a mask, and the input has none; name one with mask=")
    if found.mask is not None and request.mask is not False:
        masks.append((found.mask, found.mask_bits if bits is None else bits))
        origin["mask"] = found.mask.label
    if recorded := [bits for _, bits in masks if bits is not None]:
        origin["mask_bits"] = np.atleast_1d(recorded[0]).tolist()
    return masks


def _shaped(source: Any, name: str, whole: tuple[int, ...]) -> Any:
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


def bit_mask(numbers: Any) -> int | None:
    """Bit numbers as one integer."""
    if numbers is None:
        return None
    numbers = np.atleast_1d(numbers).tolist()
    if not all(isinstance(number, int) and 0 <= number < 63 for number in numbers):
        raise ValueError(
            f"mask_bits must be bit numbers from 0 to 62, not a sum of bits, but is {numbers}"
        )
    return sum(1 << number for number in set(numbers))


def _factor(stated: Operand, kind: str, unit: u.UnitBase) -> float:
    """What converts an uncertainty to the matching power of the flux's unit."""
    own, wanted = flux_unit(stated.unit)[0], unit ** POWERS[kind]
    if own in (wanted, u.dimensionless_unscaled):
        return 1.0
    convertible = own.is_equivalent(wanted)
    if stated.path is not None:  # BUNIT is too often wrong to act on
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
            f"{problem}; check which of variance=, sigma= and ivar= it is, and give the flux its "
            "unit"
        )
    if own == unit or own.is_equivalent((unit, unit**2, unit**-2)):
        warn(f"{problem}; its numbers are used as they are, so check that it is a {kind}")
    return 1.0


def _check_same_axis(other: Operand, flux: Operand) -> None:
    if other.axis is None or flux.axis is None or len(other.axis.values) != len(flux.axis.values):
        return
    mine, theirs = flux.axis.values, other.axis.values
    if not theirs.unit.is_equivalent(mine.unit):
        return
    if (abs(theirs.to_value(mine.unit) - mine.value) > 0.5 * flux.axis.widths).any():
        raise ValueError(
            f"the uncertainty or mask ({other.label}) has {other.axis}, but the flux has "
            f"{flux.axis}; put them on one axis, or state it with spectral_axis="
        )


def _axis(found: Found, request: Request, length: int) -> SpectralAxis:
    axis = found.flux.axis
    if request.spectral_axis is not None:
        values = u.Quantity(request.spectral_axis, dtype=float)
        if values.shape == (2,) and length != 2:
            values = values[0] + values[1] * np.arange(length)
        if request.spectral_unit is not None:
            values = values.value * (
                spectral_unit(request.spectral_unit) or u.dimensionless_unscaled
            )
        if values.shape != (length,) or spectral_unit(values.unit) is None:
            raise ValueError(
                f"spectral_axis must be {length} values with a unit of wavelength, frequency or "
                f"velocity, but has the shape {values.shape} and the unit '{values.unit}'; give a "
                "Quantity, or spectral_unit="
            )
        axis = SpectralAxis(values)
    elif (
        axis is None and request.wcs is not None and is_spectral(header := _header(request.wcs), 3)
    ):
        axis = read_axis(header, 3, length, None, request.spectral_unit, None)
    elif axis is None:
        axis = SpectralAxis(np.arange(length) * u.pix)
    if request.medium is not None:
        choose("medium", request.medium, MEDIA)
        axis = replace(axis, medium=request.medium)
    return axis


def _header(wcs: Any) -> fits.Header:
    return wcs if isinstance(wcs, fits.Header) else wcs_cards(wcs)
