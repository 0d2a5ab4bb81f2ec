"""A map in another package's object, as the FITS file that it stands for."""

from typing import Any

import numpy as np
from astropy.io import fits

from ..._utils._arrays import taken_apart
from ..._utils._warnings import warn
from ...cube._beam import BEAM_CARDS
from ...cube._coordinates import sky_header
from .._parts import descriptive_cards, is_a, stored_array
from ._from_objects import beam_of_object, fits_cards

# The card UTYPE that CCDData writes for each kind of uncertainty.
_UTYPES = {"var": "VarianceUncertainty", "std": "StdDevUncertainty", "ivar": "InverseVariance"}


def is_map_object(value: Any) -> bool:
    """Whether this is a Projection, a Slice, an NDData of any kind or an mpdaf Image, of a map."""
    if is_a(value, "spectral_cube", "Projection") or is_a(value, "mpdaf", "Image"):
        return len(value.shape) == 2
    if not is_a(value, "astropy", "NDData") or is_a(value, "specutils", "OneDSpectrumMixin"):
        return False
    shape = value.data.shape
    return len(shape) >= 2 and all(length == 1 for length in shape[:-2])


def as_file(image: Any, name: str, *, with_uncertainty: bool = True) -> fits.HDUList:
    """The values, NaN where masked, with their unit, WCS and beam; and then any uncertainty.

    ``name`` is that of the argument, for messages.
    """
    values, unit, mask = taken_apart(image)
    header = _header_of(image, values.shape, name)
    hdus = fits.HDUList([fits.PrimaryHDU(_plane(values, mask, name), header)])
    if unit is not None:
        hdus[0].header["BUNIT"] = str(unit)
    if with_uncertainty and (stated := _uncertainty_of(image)):
        kind, values, unit = stated
        hdus.append(fits.ImageHDU(_plane(values, mask, name), name="UNCERT"))
        hdus[1].header["UTYPE"] = _UTYPES[kind]
        if unit is not None:
            hdus[1].header["BUNIT"] = str(unit)
    return hdus


def _plane(values: Any, mask: Any, name: str) -> np.ndarray:
    stored = stored_array(values, name)
    plane = np.asarray(stored.source)
    for excluded in mask, *stored.masks:
        if np.any(excluded):
            plane = np.where(excluded, np.nan, plane)
    # FITS has a type for neither truth values nor half precision.
    return plane.astype(np.promote_types(plane.dtype, np.int16)).reshape(plane.shape[-2:])


def _header_of(image: Any, shape: tuple[int, ...], name: str) -> fits.Header:
    wcs = image.wcs
    if is_a(image, "mpdaf", "Image"):
        wcs, written = wcs and wcs.wcs, image.primary_header + image.data_header
    else:
        meta = image.meta or {}
        written = getattr(image, "_header", None) or meta.get("header", meta)
    if wcs is None:
        cards = written.copy() if isinstance(written, fits.Header) else fits.Header()
    elif not (cards := fits_cards(wcs, shape)):
        warn(f"the WCS of {name} is not a FITS one, and is not used; its pixels go by index")
    cards.update({key: written[key] for key in BEAM_CARDS if key in written})
    cards.update(beam_of_object(image))
    header = sky_header(cards) or fits.Header()
    header.update(descriptive_cards(written))
    if "EXPOSURE" in written:
        header["EXPOSURE"] = written["EXPOSURE"]
    return header


def _uncertainty_of(image: Any) -> tuple[str, Any, Any] | None:
    """Its kind, its values and their unit; None if it has none of a known kind."""
    if is_a(image, "mpdaf", "Image"):
        return None if image.var is None else ("var", image.var, image.unit**2)
    if (
        stated := getattr(image, "uncertainty", None)
    ) is None or stated.uncertainty_type not in _UTYPES:
        return None
    return stated.uncertainty_type, np.broadcast_to(stated.array, image.data.shape), stated.unit
