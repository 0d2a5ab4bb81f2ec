"""The parts of a cube in another package's object, or in an array."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from ..._options._spelling import keyword
from ..._options._table import ReadOptions
from ..._utils._typing import Array
from ..._utils._warnings import suppress_warnings, warn
from ...cube._beam import BEAM_CARDS
from ...cube._coordinates import sky_header, wcs_cards
from ...cube._sources import Box, LazySource
from ...cube._spectral import SpectralAxis, described, is_spectral
from ...cube._units import spectral_unit
from .._parts import CubeParts, StoredArray, axis_cards, descriptive_cards, is_a, stored_array
from ..fits._hdu_axes import median_beam
from ..fits._spectral_header import axis_unit, read_axis

_KINDS = {"var": "variance", "std": "sigma", "ivar": "ivar"}
_TYPES = {"radio": "VRAD", "optical": "VOPT", "relativistic": "VELO"}
_SAME_PLACE = 1e-3  # pixels


def from_nddata(data: Any, options: ReadOptions) -> CubeParts:
    """Take one apart, and warn of any coordinates that cannot be kept."""
    n, spectrum = data.data.ndim, is_a(data, "specutils", "OneDSpectrumMixin")
    header = fits_cards(data.wcs, data.data.shape)
    if not header and data.wcs is not None and not spectrum:
        lacking = [keyword("spectral_axis")] if options.spectral_axis is None else []
        lacking += ["wcs="] if options.wcs is None and n == 3 else []
        if lacking:
            warn(
                "the WCS is not a FITS one of the whole cube, and is not used; give "
                + " and ".join(lacking)
            )
    named = [n - i for i in range(1, n + 1) if is_spectral(header, i)]
    spectral = (
        getattr(data, "spectral_axis_index", -1) % n if spectrum else next(iter(named), int(n == 2))
    )
    others = [axis for axis in range(n) if axis != spectral]
    order = [*others, spectral] if n == 2 else [spectral, *others]

    def stored(values: Any, unit: Any) -> StoredArray:
        array = stored_array(values, "source")
        if np.ndim(array.source) == n:
            return StoredArray(
                array.source.transpose(order),
                unit=unit,
                masks=[m.transpose(order) for m in array.masks],
            )
        return replace(array, unit=unit)

    parts = CubeParts(stored(data.data, data.unit), axis_cards=axis_cards(header, n - spectral))
    if data.mask is not None:
        parts.mask = stored(data.mask, None)
    if named and options.spectral_axis is None:
        axis = read_axis(
            header, n - spectral, data.data.shape[spectral], None, options.spectral_unit, None
        )
        written = spectral_unit(data.meta.get(f"CUNIT{n - spectral}"))  # a WCS turns it into metres
        if written and written.is_equivalent(axis.values.unit):
            axis = replace(axis, values=axis.values.to(written))
        parts.flux.axis = axis
    if spectrum and not header and (original := data.meta.get("original_wcs")) is not None:
        header = _original_cards(original, data.data.shape, spectral, parts, options)
    if spectrum and spectral_unit(data.spectral_axis.unit) is not None:
        parts.flux.axis = _spectrum_axis(data.spectral_axis, parts.flux.axis, data.meta)
        # An axis of velocity is about the line already, and no redshift can shift it.
        redshift = round(float(data.redshift.value), 12)  # specutils holds it as a velocity
        if abs(redshift) > 0 and data.spectral_axis.unit.is_equivalent(u.m, u.spectral()):
            parts.origin["galaxy_redshift"] = redshift
    if n == 3:
        written = data.meta.get("header", data.meta)
        header.update({key: written[key] for key in BEAM_CARDS if key in written})
        parts.sky = sky_header(header, (n - others[1], n - others[0]))
    if data.uncertainty is not None and options.kind is None and options.poisson is None:
        if data.uncertainty.uncertainty_type not in _KINDS:
            raise ValueError(
                f"the uncertainty is of an unknown kind; pass its array as {keyword('variance')}, "
                f"{keyword('sigma')} or {keyword('ivar')}"
            )
        parts.kind = _KINDS[data.uncertainty.uncertainty_type]
        parts.uncertainty = stored(data.uncertainty.array, data.uncertainty.unit)
    return parts


def fits_cards(wcs: Any, shape: tuple[int, ...]) -> fits.Header:
    """The cards of a FITS WCS that may have been sliced or rebinned; none for any other."""
    outer = getattr(wcs, "low_level_wcs", wcs)
    try:
        with suppress_warnings():
            plain = _unwrapped(outer, shape)
    except (ValueError, TypeError, IndexError, NotImplementedError):
        plain = None
    return wcs_cards(plain) if plain is not None and plain.naxis == len(shape) else fits.Header()


def _unwrapped(outer: Any, shape: tuple[int, ...]) -> Any:
    """The FITS WCS that is equal to a wrapped one, or None.

    Slicing and rebinning only shift and stretch each axis, so two pixels show by how much.
    """
    base = outer
    while not hasattr(base, "to_header") and hasattr(base, "_wcs"):
        base = base._wcs
    if base is outer or not hasattr(base, "to_header"):
        return base if hasattr(base, "to_header") else None
    if outer.world_n_dim != base.naxis:  # an axis was sliced away
        kept = [
            i + 1
            for i, kind in enumerate(base.world_axis_physical_types)
            if kind in outer.world_axis_physical_types
        ]
        base = base.sub(kept)
    pixels = np.outer(np.maximum(shape[::-1], 2) - 1, [0, 1, 0.5])
    first, last, middle = np.transpose(
        base.world_to_pixel_values(*outer.pixel_to_world_values(*pixels))
    )
    steps = (last - first) / pixels[:, 1]
    stretched = not np.allclose(steps, 1, rtol=1e-6)
    if not (abs(middle - (first + last) / 2) < _SAME_PLACE).all() or (
        stretched and base.has_distortion
    ):
        return None
    steps = steps.round(6)
    plain = base.deepcopy()
    plain.wcs.crpix = (base.wcs.crpix - 1 - first.round(6)) / steps + 1
    if base.wcs.has_cd() and not base.wcs.has_pc():
        plain.wcs.cd = base.wcs.cd * steps
    else:
        plain.wcs.pc = base.wcs.get_pc() * steps
    return plain


def _original_cards(
    original: Any, shape: tuple[int, ...], spectral: int, parts: CubeParts, options: ReadOptions
) -> fits.Header:
    """The WCS that specutils set aside when the spectrum was cut or converted, if it still holds.

    Its spectral axis goes into ``parts``, to be compared with the spectrum's.
    """
    cards, before = fits_cards(original, shape), getattr(original, "array_shape", None)
    number = len(shape) - spectral
    if before and is_spectral(cards, number):
        with suppress_warnings():
            parts.flux.axis = read_axis(cards, number, before[spectral], None, None, None)
        parts.axis_cards = axis_cards(cards, number)
        if np.array_equal(np.delete(before, spectral), np.delete(shape, spectral)):
            return cards
    if len(shape) == 3 and options.wcs is None and getattr(original, "world_n_dim", 0) > 1:
        warn(
            "specutils dropped the WCS when this spectrum was cut, so its spaxels are taken to be "
            "square and have no place on the sky; give wcs="
        )
    return fits.Header()


def _spectrum_axis(axis: Any, stated: SpectralAxis | None, meta: Any) -> SpectralAxis:
    """A spectrum's own values, with what is still true of the axis that its WCS states."""
    values, cards = axis.value * axis.unit, fits.Header()
    if axis.doppler_rest is not None and axis.doppler_rest.value > 0:
        cards["RESTFRQ"] = axis.doppler_rest.to_value(u.Hz, u.spectral())
    if values.unit.is_equivalent(u.m / u.s):
        cards["CTYPE1"] = _TYPES.get(axis.doppler_convention, "")
    own = replace(described(values, cards, 1), medium=meta.get("medium"))
    if stated is None:
        return own
    # It may have been moved to vacuum or to the rest frame since the WCS was made.
    try:
        converted, known = stated.in_own_unit(values), np.sort(stated.values.value)
    except u.UnitsError:
        converted, known = np.array([np.nan]), np.zeros(1)
    nearest = known[
        np.searchsorted(known, converted * (1 - 1e-8 * np.sign(converted))).clip(0, len(known) - 1)
    ]
    if not np.allclose(nearest, converted, rtol=1e-8, atol=0):
        if stated.medium == "air" or "SPECSYS" in stated.frame:
            warn(
                "the spectral axis is no longer that of the WCS, so its medium and frame are not "
                f"known; give {keyword('medium')}"
            )
        return own
    if values.unit.is_equivalent(stated.values.unit):
        whole = len(values) == len(known)
        return replace(stated, values=values, curved=stated.curved if whole else {})
    medium = (stated.medium or "vacuum") if values.unit.is_equivalent(u.m) else None
    return replace(own, medium=medium, frame=own.frame | stated.frame)


def from_object(source: Any, options: ReadOptions) -> CubeParts:
    """Take a cube apart."""
    if is_a(source, "spectral_cube", "StokesSpectralCube"):
        planes = {str(name): name for name in source.components}
        wanted = str(options.stokes or (next(iter(planes)) if len(planes) == 1 else "I")).upper()
        if wanted not in planes:
            raise ValueError(
                f"the cube has no Stokes {wanted}; choose one of {', '.join(planes)} with "
                f"{keyword('stokes')}"
            )
        source = getattr(source, wanted)
    if is_a(source, "spectral_cube", "BaseSpectralCube"):
        parts = _spectral_cube(source, options)
    elif is_a(source, "spectral_cube", "BaseOneDSpectrum"):
        parts = CubeParts(stored_array(source, "source"))
        if source.wcs is not None and source.ndim == 1:
            parts.flux.axis = described(u.Quantity(source.spectral_axis), wcs_cards(source.wcs), 1)
    elif is_a(source, "mpdaf", "DataArray"):
        parts = _mpdaf(source)
    elif is_a(source, "astropy", "NDData"):
        parts = from_nddata(source, options)
    else:
        parts = CubeParts(stored_array(source, "source"))
    parts.origin.setdefault("input", type(source).__name__)
    meta = getattr(source, "meta", {})
    headers = [getattr(source, name, None) for name in ("primary_header", "_header")]
    parts.origin |= descriptive_cards(
        *headers, meta, meta.get("header") if hasattr(meta, "get") else None
    )
    return parts


def _spectral_cube(cube: Any, options: ReadOptions) -> CubeParts:
    # The cube's own mask counts, but not its fill value, and it is never sliced: spectral-cube
    # gets the wavelengths of some slices wrong.
    source, masks, scheduler = cube._data, [], {}
    if cube.mask is not None:
        own = {"data": cube._data, "wcs": cube.wcs, "wcs_tolerance": cube._wcs_tolerance}
        masks.append(LazySource(cube.shape, _CubeMask(partial(cube.mask.exclude, **own))))
    # Its default is the synchronous scheduler, which would leave a running cluster idle.
    if getattr(cube, "_scheduler_kwargs", {}).get("scheduler") not in (None, "synchronous"):
        scheduler = dict(cube._scheduler_kwargs)
    unit = cube.unit
    if unit == u.dimensionless_unscaled:
        unit = cube.meta.get("BUNIT") or None
    header = fits.Header(cube.wcs.sub([3]).to_header())
    flux = StoredArray(source, "cube", unit, strict_unit=False, masks=masks)
    if options.spectral_axis is None:
        flux.axis = described(_trusted_axis(cube, options), header, 1)
    cards, beams = wcs_cards(cube.wcs), None
    if is_a(cube, "spectral_cube", "VaryingResolutionSpectralCube"):
        beams = _beam_rows(cube.unmasked_beams)
        cards.update(median_beam(beams))
    else:
        cards.update(beam_of_object(cube))
    return CubeParts(
        flux,
        sky=sky_header(cards),
        axis_cards=axis_cards(header, 1),
        beams=beams,
        scheduler=scheduler,
    )


def beam_of_object(source: Any) -> dict[str, float]:
    """The cards of the one beam that an object of spectral-cube has, if it has one."""
    beam = getattr(source, "_beam", None)
    return {} if beam is None else dict(median_beam(_beam_rows(beam)))


def _beam_rows(beams: Any) -> Array:
    return np.column_stack(
        [angle.to_value(u.deg) for angle in (beams.major, beams.minor, beams.pa)]
    )


def from_cube_mask(mask: Any, name: str) -> StoredArray:
    """A mask of spectral-cube, which says what to keep.

    As ``mask`` it gives the voxels that it excludes, and as anything else those that it includes.
    """
    try:
        shape = tuple(mask.shape)
    except (NotImplementedError, TypeError, AttributeError):
        raise TypeError(
            f"{name} is a {type(mask).__name__}, which has no values apart from a cube; give "
            "cube.with_mask(mask) as the cube"
        ) from None
    read = mask.exclude if name == "mask" else mask.include
    source = LazySource(shape, _CubeMask(read)) if len(shape) == 3 else np.asarray(read())
    wcs = getattr(mask, "_wcs", None)
    sky = None if wcs is None or len(shape) < 2 else sky_header(wcs_cards(wcs))
    return StoredArray(source, sky=sky)


class _CubeMask:
    """Reads a box of a spectral-cube's mask, by its ``include`` or its ``exclude``."""

    def __init__(self, read: Callable[..., Array]):
        self.read = read

    def __call__(self, box: Box) -> Array:
        return self.read(view=box)

    def __reduce__(self) -> tuple[object, ...]:
        # Such a mask may be any function of the data, so what is pickled is its values.
        return partial, (operator.getitem, self((slice(None),) * 3))


def _trusted_axis(cube: Any, options: ReadOptions) -> u.Quantity:
    """The cube's spectral axis, unless it shows one of the ways in which headers are misread."""
    values, original = u.Quantity(cube.spectral_axis), cube._header or {}
    if options.spectral_unit is not None:
        return values.value * axis_unit(options.spectral_unit, "", None, "", values.value)
    remedy = f"pass the file itself to read_cube, or give {keyword('spectral_axis')}"
    if values.unit == u.m and values.min() > 100 * u.m:
        raise ValueError(
            f"the cube's wavelengths start at {values[0]:g}, so its header lacks CUNIT3; {remedy}"
        )
    ignored = "CD1_1" in original and "CD3_3" not in original and original.get("CDELT3", 1) != 1
    if ignored and len(values) > 1 and np.isclose(values.value[1] - values.value[0], 1):
        raise ValueError(
            f"the cube has steps of 1, since its CDELT3 was ignored beside a CD matrix; {remedy}"
        )
    return values


def _mpdaf(cube: Any) -> CubeParts:
    flux = stored_array(cube, "source")
    if cube.wave is not None:
        values = cube.wave.coord() * cube.wave.unit
        flux.axis = described(values, fits.Header({"CTYPE1": cube.wave.get_ctype()}), 1)
    variance = None if cube.var is None else StoredArray(np.ma.getdata(cube.var), "var")
    return CubeParts(
        flux, variance, sky=None if cube.wcs is None else sky_header(wcs_cards(cube.wcs.wcs))
    )
