"""Tell a damaged FITS file from a sound one, before anything is read on its headers' word."""

import math
from typing import IO

import numpy as np
from astropy.io import fits

from ..._options._spelling import keyword
from ..._utils._warnings import quietly

BLOCK = 2880
DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
"""By BITPIX."""
_LONGEST_HEADER = 4000 * BLOCK


def truncated(name: str, number: int, size: int) -> ValueError:
    """The error for a file that ends within an HDU's data."""
    return ValueError(
        f"{name} is truncated: HDU {number} claims {size:,} bytes, more than the file holds; "
        "fetch it again"
    )


def header_text(stream: IO[bytes], name: str, number: int) -> bytes:
    """The next header; nothing at the end of the file."""
    blocks = [stream.read(BLOCK)]
    if number == 0 and not blocks[0].startswith(b"SIMPLE  ="):
        raise ValueError(
            f"{name} is {'not a FITS file' if blocks[0] else 'empty'}; check the name, or fetch it "
            "again"
        )
    if number and not (blocks[0] and b"XTENSION".startswith(blocks[0][:8])):
        return b""
    while len(blocks[-1]) == BLOCK and len(blocks) * BLOCK < _LONGEST_HEADER:
        if any(blocks[-1][i : i + 8] == b"END     " for i in range(0, BLOCK, 80)):
            return b"".join(blocks)
        blocks.append(stream.read(BLOCK))
    raise ValueError(
        f"{name} is truncated or damaged: the header of HDU {number} has no end; fetch it again"
    )


def check_sizes(
    header: fits.Header, name: str, number: int, start: int, size: float, max_gb: float
) -> int:
    """Return the bytes of data that follow a header at ``start``, in a file of this size."""
    try:
        with quietly():
            stored = claimed = _image_bytes(header, "")
            stored = header.get("GCOUNT", 1) * (stored + header.get("PCOUNT", 0))
            if header.get("ZIMAGE"):
                claimed = _tiled_bytes(header)
        if stored < 0:
            raise ValueError
    except (KeyError, ValueError, TypeError, ZeroDivisionError, fits.VerifyError):
        raise ValueError(
            f"{name} is damaged: HDU {number} has impossible BITPIX or NAXIS cards; fetch it again"
        ) from None
    if start + stored > size:
        raise truncated(name, number, stored)
    if (most := max(claimed, start + stored) / 1e9) > max_gb:
        raise ValueError(
            f"{name} claims {most:.3g} GB by HDU {number}, over the limit of {max_gb:g} GB; if "
            f"that is right, raise {keyword('max_gb')}"
        )
    return int(stored)


def _lengths(header: fits.Header, prefix: str) -> list[int]:
    lengths = [header[f"{prefix}NAXIS{i + 1}"] for i in range(header[f"{prefix}NAXIS"])]
    if not all(isinstance(length, int) and length >= 0 for length in lengths):
        raise ValueError
    return lengths or [0]


def _image_bytes(header: fits.Header, prefix: str) -> int:
    return (
        math.prod(_lengths(header, prefix)) * np.dtype(DTYPES[header[f"{prefix}BITPIX"]]).itemsize
    )


def _tiled_bytes(header: fits.Header) -> int:
    """The size of a tile-compressed image, whose table must have a row for each tile."""
    lengths = _lengths(header, "Z")
    tiles = [header.get(f"ZTILE{i + 1}", 1 if i else n) for i, n in enumerate(lengths)]
    n_tiles = (
        math.prod(-(-n // t) for n, t in zip(lengths, tiles, strict=True)) if all(lengths) else 0
    )
    if n_tiles and n_tiles != header["NAXIS2"]:
        raise ValueError
    return _image_bytes(header, "Z")
