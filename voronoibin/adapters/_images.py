"""Two-dimensional FITS images with their noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from .._typing import Array
from .._warnings import warn
from ..core._numbers import positive
from . import _roles as roles
from ._assemble import bit_mask
from ._cube import Decoder, tidy
from ._fits_file import FitsFile
from ._from_fits import from_path
from ._instruments import recognise
from ._request import Request
from ._sky import sky_header


@dataclass(frozen=True)
class Image:
    """Maps that are ready to bin; NaN where masked."""

    signal: Array
    noise: Array
    sky: fits.Header | None
    origin: dict[str, Any]


def read_image(file: FitsFile, request: Request, poisson: float | None = None) -> Image:
    """The image in a file. ``poisson`` is the number of counts in one unit of it."""
    instrument, hdu = recognise(file.hdus, request.instrument), roles.flux_hdu(file, request.hdu, 2)
    signal = np.array(hdu.data, float).reshape(hdu.shape[-2:])
    origin: dict[str, Any] = {"input": file.name, "hdu": roles.label(file, hdu)}

    def load(where: Any, name: str) -> Array:
        if isinstance(where, float | int):
            return np.full(signal.shape, where)
        other = roles.find(file, where)
        values = np.asarray(from_path(where, request).source if other is None else other.data)
        if np.squeeze(values).shape != np.squeeze(signal).shape:
            raise ValueError(
                f"the {name} {where} has the shape {values.shape}, but the image has "
                f"{signal.shape}; give a map of that shape"
            )
        return values.reshape(signal.shape)

    kind, where = request.kind, request.uncertainty
    if poisson is not None:
        if kind is not None:
            raise ValueError(f"give either poisson= or {kind}=, not both")
        kind, uncertainty, origin["poisson"] = (
            "variance",
            _poisson_variance(signal, poisson),
            poisson,
        )
    else:
        if kind is None:
            if (stated := roles.uncertainty_hdu(file, hdu, instrument)) is None:
                raise ValueError(
                    f"{file.name} is an image with no noise map; give one with sigma=, variance= "
                    "or ivar=, or pass poisson= if it holds counts"
                )
            where, kind = roles.label(file, stated[0]), stated[1]
        uncertainty, origin[kind] = load(where, kind), where
    masks = {}
    named = isinstance(request.mask, str) and roles.find(file, request.mask) is not None
    if request.mask is not False and not named and (own := roles.mask_hdu(file, hdu)):
        masks["mask"] = (
            roles.label(file, own),
            instrument.mask_bits
            if request.mask or request.mask_bits is None
            else request.mask_bits,
        )
    if request.mask:
        masks["mask" if named else "extra_mask"] = request.mask, request.mask_bits
    origin |= {key: where for key, (where, _) in masks.items()}
    decode = Decoder(kind, mask_bits=tuple(bit_mask(bits) for _, bits in masks.values()))
    signal, variance = tidy(
        *decode(signal, uncertainty, None, *(load(where, "mask") for where, _ in masks.values()))
    )
    return Image(signal, np.sqrt(variance), sky_header(hdu.header), origin)


def _poisson_variance(signal: Array, gain: float) -> Array:
    counts = signal * positive("poisson", gain)
    if (counts < 0).any():
        raise ValueError(
            "the image has negative values, so it is not counts and poisson= cannot give its "
            "noise; give a map that includes the background's noise with variance="
        )
    if gain == 1 and (abs(counts - np.rint(counts)) > 1e-3).any():
        warn(
            "the image is not in whole counts, so its Poisson noise may be wrong; if it was "
            "scaled, pass the counts per unit as poisson="
        )
    return np.asarray((counts + 1e-9) / gain**2)  # an empty pixel is data too, so not quite 0
