"""Which axis of a FITS image is which."""

import numpy as np
from astropy.io import fits

from ..._options._spelling import keyword
from ...cube._sources import Axes
from ...cube._spectral import axis_step, is_spectral
from ..files._fits_file import HDU, FitsFile
from ._roles import hdu_label

_STOKES = {
    1: "I", 2: "Q", 3: "U", 4: "V",
    -1: "RR", -2: "LL", -3: "RL", -4: "LR", -5: "XX", -6: "YY", -7: "XY", -8: "YX",
}  # fmt: skip


def cube_axes(file: FitsFile, hdu: HDU, stokes: str | None) -> Axes:
    """Work out which axis is spectral, and which plane to take of any fourth."""
    header, n = file.header(hdu), len(hdu.shape)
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
            f"{hdu_label(file, hdu)} in {file.name} has the shape {hdu.shape[::-1]}, but a cube "
            "has two spatial axes, a spectral one and perhaps a Stokes one; choose another with "
            f"{keyword('hdu')}"
        )
    fixed = [0] * n
    for i in polar:
        offsets = np.arange(1, hdu.shape[-i] + 1) - header.get(f"CRPIX{i}", 1)
        codes = header.get(f"CRVAL{i}", 1) + (axis_step(header, i) or 1) * offsets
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


def stacked_axis(header: fits.Header) -> int | None:
    """The FITS axis along which an image of two axes is spectral, if it is along either."""
    for axis in 1, 2:
        if is_spectral(header, axis):
            return axis
    if header.get("CTYPE1") == "MULTISPE":
        return 1
    unnamed = all(header.get(f"CTYPE{axis}", "") in ("", "LINEAR") for axis in (1, 2))
    dispersed = header.get("DISPAXIS")  # IRAF's card, which a collapsed cube may still have
    return (
        int(dispersed)
        if unnamed and dispersed in (1, 2) and f"CRVAL{dispersed}" in header
        else None
    )
