"""Make a `Cube` of what a reader found: apply the overrides, and check that the parts agree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options._provenance import Provenance
from .._options._spelling import keyword, option_name
from .._options._table import ReadOptions
from .._utils._arrays import UnitMismatch, plain_positions, to_float_array
from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._beam import beam_of
from ..cube._coordinates import Coordinates, sky_header, wcs_cards
from ..cube._cube import Cube
from ..cube._sources import Source
from ..cube._spectral import SpectralAxis, described, is_spectral
from ..cube._stream import SLAB_VOXELS
from ..cube._units import flux_unit, spectral_unit
from ..cube._voxels import POWERS, Decoder, MaskRule, Reading, StatedUncertainty, Voxels
from ._parts import CubeParts, Grid, StoredArray
from .companions._alignment import Regridding
from .companions._companions import companion, companion_mask, several_masks
from .companions._line_spread import given_lsf, line_spread, published_lsf
from .fits._spectral_header import read_axis

if TYPE_CHECKING:
    from astropy.wcs import WCS

_SAME_EXPOSURE = 0.01  # the share by which two exposure times may differ


def assemble(parts: CubeParts, options: ReadOptions, plane: int | None = None) -> Cube:
    """Build the cube. If the input has no uncertainty, nor has the cube yet.

    ``plane`` is the one to take from any stack of maps that an option names.
    """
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
    sky = parts.sky
    if options.wcs is not None and (sky := sky_header(_header(options.wcs))) is not None:
        sky.update(beam_of(parts.sky))
    unit, unit_text = flux_unit(flux.unit if options.unit is None else options.unit)
    axis = _axis(parts, options, whole[1 if stacked else 0])
    grid = Grid(sky, whole[:1] if stacked else whole[1:], axis)
    origin, arrays = dict(parts.origin), [flux]
    masks = [(_shaped(mask, "the flux's mask", whole), MaskRule()) for mask in flux.masks]

    def taken(stored: StoredArray, name: str) -> Source:
        """Record a further array, and give it the cube's axes."""
        arrays.append(stored)
        origin.setdefault(name, stored.label if stored.source.shape else float(stored.source))
        masks.extend((_shaped(mask, name, whole), MaskRule()) for mask in stored.masks)
        if stored.is_spectrum:
            return cast(Source, stored.source)
        return _shaped(stored.source, f"{name} {stored.label}".removesuffix(" array"), whole)

    def named(name: str, regridding: Regridding = None) -> StoredArray:
        value = getattr(options, name)
        return parts.named.get(name) or companion(value, name, grid, options, plane, regridding)

    masked = None
    for name, mask, rule in _chosen_masks(parts, options, grid, plane, origin):
        masks.append((source := taken(mask, name), rule))
        if name == "extra_mask" or mask is parts.named.get("mask"):
            masked = _masked_spaxels(source, rule, grid) | (False if masked is None else masked)
    kind, uncertainty, factor = options.kind or parts.kind, None, 1.0
    # The input's own uncertainty would count the Poisson noise again.
    stated = named(kind) if options.kind else None if options.poisson else parts.uncertainty
    to_check = None
    if stated is not None:
        # unit= relabels the flux, and so also an uncertainty that came with it.
        own = options.kind is None or kind in parts.named
        uncertainty = taken(stated, kind)
        wanted = flux_unit(flux.unit)[0] if own else unit
        factor = _factor(stated, kind, wanted)
        if options.poisson is None:  # otherwise it is only a part of the noise
            kind_from = "caller" if options.kind else parts.kind_from
            to_check = StatedUncertainty(stated.label, kind_from, _readings(stated, wanted))
    background = None
    if options.background is not None:
        background = taken(counts := named("background"), "background")
        _check_background(counts, flux, unit)
    exposure = None if options.exposure is None else taken(named("exposure", "nearest"), "exposure")
    if exposure is not None:
        masks.append((exposure, MaskRule(exposure=True)))
    lsf, widths = None, parts.lsf
    if widths is None and options.lsf is not None and options.lsf is not False:
        widths = parts.named.get("lsf") or given_lsf(options.lsf, grid, options, plane)
    elif widths is None and options.lsf is None:
        widths = published_lsf(origin.get("instrument", origin.get("INSTRUME")), axis)
    if parts.lsf_before_pixel:  # the first and the last channel, and then their widths
        origin["lsf_pixel"] = np.r_[axis.values.value[[0, -1]], axis.widths[[0, -1]]].tolist()
    if widths is not None:
        source = taken(replace(widths, masks=[]), "lsf")
        lsf = line_spread(widths, source, axis, given=options.lsf is not None)
    poisson = options.poisson
    if poisson is None and uncertainty is None and {"background", "exposure"} & origin.keys():
        poisson = 1.0  # those are for counts
    if poisson is not None:
        check_counts(_shaped(flux.source, "flux", whole), poisson, alone=uncertainty is None)
        origin["poisson"] = poisson
        if uncertainty is None:
            kind, uncertainty = "variance", np.zeros((1, 1, 1))
    if options.spectral_axis is None:
        for stored in arrays[1:]:
            _check_same_axis(stored, flux)
    overrides = ("stokes", "unit", "spectral_unit", "medium")
    origin |= {k: str(getattr(options, k)) for k in overrides if getattr(options, k) is not None}
    inputs = [file for stored in arrays for file in stored.inputs or ()]
    rules = tuple(rule for _, rule in masks)
    return Cube(
        unit=unit,
        unit_text=unit_text,
        positions=positions,
        coordinates=Coordinates(axis, sky, parts.beams),
        voxels=Voxels(
            _shaped(flux.source, "flux", whole),
            uncertainty,
            parts.gain,
            background,
            tuple(mask for mask, _ in masks),
            Decoder(kind, factor, rules, parts.zeros_are_gaps, poisson=poisson),
            parts.scheduler,
        ),
        provenance=Provenance(found=origin).with_inputs(inputs).with_options(options),
        correlations=parts.correlations,
        exposure=exposure,
        lsf=lsf,
        masked=masked,
        stated=to_check,
    )


def _chosen_masks(
    parts: CubeParts, options: ReadOptions, grid: Grid, plane: int | None, origin: dict[str, Any]
) -> list[tuple[str, StoredArray, MaskRule]]:
    """The input's own masks and any further ones, each with its name in the origin and its rule.

    The options' bits or good values are for the further masks if there are any. They are noted in
    ``origin``.
    """
    assert grid.axis is not None
    masks, asked = [], None
    given = several_masks(options.mask, len(grid.axis.values))
    use_own = all(value is not False for value in given)
    further = [value for value in given if value is not False and "mask" not in parts.named]
    if options.mask_bits is not None or options.mask_good is not None:
        asked = _rule(options.mask_bits, options.mask_good)
    for name in "mask_bits", "mask_good":
        stated = getattr(parts if asked is None else options, name)
        if stated is not None and (asked or (parts.mask and use_own)):
            origin[name] = np.atleast_1d(stated).tolist()
    if further:
        rule, asked = asked or MaskRule(), None
        for value in further:
            if isinstance(value, str) and (hdu := parts.named.get(f"mask {value}")):
                masks.append(("extra_mask", hdu, rule))
            else:
                masks.append(("extra_mask", *companion_mask(value, rule, grid, options, plane)))
        if len(masks) > 1:
            origin["extra_mask"] = ", ".join(mask.label for _, mask, _ in masks)
    elif asked is not None and parts.mask is None:
        name = "mask_good" if options.mask_bits is None else "mask_bits"
        raise ValueError(
            f"{keyword(name)} needs a mask, and the input has none; name one with {keyword('mask')}"
        )
    if parts.mask is not None and use_own:
        masks.append(("mask", parts.mask, asked or _rule(parts.mask_bits, parts.mask_good)))
    if parts.flags is not None:
        masks.append(("flags", parts.flags[0], _rule(parts.flags[1], None)))
    return masks


def _masked_spaxels(mask: Source, rule: MaskRule, grid: Grid) -> Array:
    """By its middle channel, which is enough to say why a spaxel has no data."""
    middle = mask.shape[0] // 2
    bad = rule.is_bad(np.asarray(mask[middle : middle + 1, :, :]))[0]
    return np.broadcast_to(bad.ravel() if len(grid.shape) == 1 else bad, grid.shape)


def _check_background(background: StoredArray, flux: StoredArray, unit: u.UnitBase) -> None:
    bases = flux_unit(background.unit)[0].decompose().bases
    if u.s in bases and u.s not in unit.decompose().bases:
        raise ValueError(
            f"the background {background.label} is a rate ({background.unit}), and must be in "
            "counts; multiply it by the exposure"
        )
    own, other = flux.exposure_time, background.exposure_time
    if own and other and abs(own / other - 1) > _SAME_EXPOSURE:
        warn(
            f"the background {background.label} has an EXPOSURE of {other:g} and the data one of "
            f"{own:g}, and it is subtracted as it is; unless it has been scaled to the data, "
            f"multiply it by {own / other:.4g}"
        )


def _rule(bits: int | Sequence[int] | None, good: float | Sequence[float] | None) -> MaskRule:
    values = None if good is None else tuple(to_float_array(good, "mask_good")[0].ravel().tolist())
    return MaskRule(_bit_mask(bits), values)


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
    if whole[0] == 1 and not stacked:
        raise ValueError(
            f"{name} has the shape {shape}, but the image has {spatial}; give a map of that shape"
        )
    raise ValueError(
        f"{name} has the shape {shape}, but the flux has {whole}; give an array of that shape, a "
        f"map {spatial} or a spectrum {channels}"
    )


def _bit_mask(numbers: int | Sequence[int] | None) -> int | None:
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
    if own.is_equivalent(wanted):
        return _rounded(own.to(wanted))
    if stated.inputs is not None:  # a variance often has the flux's BUNIT, or a garbled one
        return 1.0
    problem = f"{kind} has the unit '{own}', but a flux in '{unit}' calls for '{wanted}'"
    if stated.strict_unit or (set(own.bases) != set(unit.bases) and unit.bases):
        raise UnitMismatch(
            f"{problem}; check which of {keyword('variance')}, {keyword('sigma')} and "
            f"{keyword('ivar')} it is, and give the flux its unit"
        )
    if own == unit or own.is_equivalent((unit, unit**2, unit**-2)):
        warn(f"{problem}; its numbers are used as they are, so check that it is a {kind}")
    return 1.0


def _readings(stated: StoredArray, unit: u.UnitBase) -> tuple[Reading, ...]:
    """Each kind as converted from the unit that the numbers claim, and as they stand."""
    own = flux_unit(stated.unit)[0]
    scales = {
        kind: _rounded(own.to(unit**power))
        for kind, power in POWERS.items()
        if own != u.dimensionless_unscaled and own.is_equivalent(unit**power)
    }
    if scales and stated.inputs is None:  # only a header's unit is doubted
        return tuple(Reading(*pair) for pair in scales.items())
    # A header may give a variance the unit of its square root. Rounding keeps equal factors equal.
    sigma_scales = [scale ** (1 / POWERS[kind]) for kind, scale in scales.items()]
    return tuple(
        Reading(kind, _rounded(scale**power))
        for scale in (*sigma_scales, 1.0)
        for kind, power in POWERS.items()
    )


def _rounded(factor: float) -> float:
    return float(f"{factor:.12g}")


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
        values = _one_quantity(options.spectral_axis)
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
        axis = described(values, parts.axis_cards, 1)
    elif (
        axis is None and options.wcs is not None and is_spectral(header := _header(options.wcs), 3)
    ):
        axis = read_axis(header, 3, length, None, options.spectral_unit, None)
    elif axis is None:
        axis = SpectralAxis(np.arange(length) * u.pix)
    usual = parts.medium if axis.values.unit.is_equivalent(u.m) else None
    return replace(axis, medium=options.medium or axis.medium or usual)


def _one_quantity(values: Any) -> u.Quantity:
    """In a pair such as ``500 0.1nm``, the unit is for both."""
    if isinstance(values, list | tuple) and len(values) == 2:
        for unit in {value.unit for value in values if isinstance(value, u.Quantity)}:
            values = [value if isinstance(value, u.Quantity) else value * unit for value in values]
    return u.Quantity(values, dtype=float)


def _header(wcs: "WCS | fits.Header") -> fits.Header:
    return wcs if isinstance(wcs, fits.Header) else wcs_cards(wcs)


def check_counts(flux: Source, gain: float, *, alone: bool) -> None:
    """Look at an image, or the middle of a cube. ``alone`` says that there is no other noise."""
    n, ny, nx = flux.shape
    depth = max(SLAB_VOXELS // (ny * nx), 1)
    start = max((n - depth) // 2, 0)
    counts = gain * np.asarray(flux[start : start + depth, :, :], float)
    if alone and (counts < 0).any():
        raise ValueError(
            f"the data have negative values, so they are not counts and {keyword('poisson')} alone "
            f"cannot give their noise; give the counts themselves with {keyword('background')}, or "
            f"add the noise of what was subtracted with {keyword('sigma')}"
        )
    with np.errstate(invalid="ignore"):
        fractional = (abs(counts - np.rint(counts)) > 1e-3).any()
    if alone and gain == 1 and fractional:
        warn(
            "the data are not in whole counts, so their Poisson noise may be wrong; if they were "
            f"scaled, pass the counts per unit as {keyword('poisson')}"
        )
