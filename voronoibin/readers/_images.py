"""Two-dimensional FITS images with their noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from .._options import Provenance, ReadOptions, keyword
from .._utils import Array, warn
from ..cube import Decoder, bad_to_nan, sky_header
from . import _roles as roles
from ._assemble import bit_mask
from ._fits_file import FitsFile
from ._from_fits import from_path
from ._instruments import recognise


@dataclass(frozen=True)
class Image:
    """Maps that are ready to bin; NaN where masked."""

    signal: Array
    noise: Array
    sky: fits.Header | None
    provenance: Provenance


def read_image(file: FitsFile, options: ReadOptions, poisson: float | None = None) -> Image:
    """The image in a file. ``poisson`` is the number of counts in one unit of it."""
    instrument, hdu = recognise(file.hdus, options.instrument), roles.flux_hdu(file, options.hdu, 2)
    signal = np.array(hdu.data, float).reshape(hdu.shape[-2:])
    origin: dict[str, Any] = {"input": file.name, "hdu": roles.label(file, hdu)}
    inputs = list(file.inputs)

    def load(where: object, name: str) -> Array:
        if isinstance(where, float | int):
            return np.full(signal.shape, where)
        if (other := roles.find(file, str(where))) is None:
            stored = from_path(str(where), options)
            inputs.extend(stored.inputs or ())
        values = np.asarray(stored.source if other is None else other.data)
        if np.squeeze(values).shape != np.squeeze(signal).shape:
            raise ValueError(
                f"the {name} {where} has the shape {values.shape}, but the image has "
                f"{signal.shape}; give a map of that shape"
            )
        return values.reshape(signal.shape)

    kind, where = options.kind, options.uncertainty
    if poisson is not None:
        if kind is not None:
            raise ValueError(f"give either {keyword('poisson')} or {keyword(kind)}, not both")
        kind, uncertainty, origin["poisson"] = (
            "variance",
            _poisson_variance(signal, poisson),
            poisson,
        )
    else:
        if kind is None:
            if (stated := roles.uncertainty_hdu(file, hdu, instrument)) is None:
                raise ValueError(
                    f"{file.name} is an image with no noise map; give one with {keyword('sigma')}, "
                    f"{keyword('variance')} or {keyword('ivar')}, or pass {keyword('poisson')} if "
                    "it holds counts"
                )
            where, kind = roles.label(file, stated[0]), stated[1]
        uncertainty, origin[kind] = load(where, kind), where
    masks: dict[str, tuple[object, int | Sequence[int] | None]] = {}
    named = isinstance(options.mask, str) and roles.find(file, options.mask) is not None
    if options.mask is not False and not named and (own := roles.mask_hdu(file, hdu)):
        masks["mask"] = (
            roles.label(file, own),
            instrument.mask_bits
            if options.mask or options.mask_bits is None
            else options.mask_bits,
        )
    if options.mask:
        masks["mask" if named else "extra_mask"] = options.mask, options.mask_bits
    origin |= {key: where for key, (where, _) in masks.items()}
    decode = Decoder(kind, mask_bits=tuple(bit_mask(bits) for _, bits in masks.values()))
    signal, variance = bad_to_nan(
        *decode(signal, uncertainty, None, *(load(where, "mask") for where, _ in masks.values()))
    )
    provenance = Provenance(found=origin).with_inputs(inputs)
    return Image(signal, np.sqrt(variance), sky_header(hdu.header), provenance)


def _poisson_variance(signal: Array, gain: float) -> Array:
    counts = signal * gain
    if (counts < 0).any():
        raise ValueError(
            f"the image has negative values, so it is not counts and {keyword('poisson')} cannot "
            "give its noise; give a map that includes the background's noise with "
            f"{keyword('variance')}"
        )
    if gain == 1 and (abs(counts - np.rint(counts)) > 1e-3).any():
        warn(
            "the image is not in whole counts, so its Poisson noise may be wrong; if it was "
            f"scaled, pass the counts per unit as {keyword('poisson')}"
        )
    return np.asarray((counts + 1e-9) / gain**2)  # an empty pixel is data too, so not quite 0
