"""A text file, which must be UTF-8."""

import os
import re

from ._unpacking import unpacked

_MOST_BYTES = 2.5e8  # a table takes 4 to 20 times its size in memory while it is read
# What joining files and DOS leave behind, and other systems' line ends.
_REPLACED = ("\ufeff", ""), ("\x1a", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")


def read_text(path: str) -> str:
    """The text of a file, with plain line ends."""
    with unpacked(path) as stream:
        raw = stream.read(4096)
        if not raw.strip() and len(raw) < 4096:
            raise ValueError(f"{path} is empty; check the name, or fetch it again")
        if re.search(rb"[\x00-\x08\x0e-\x19]", raw):
            raise _not_text(path)
        data, stored = bytearray(raw), os.path.getsize(os.path.expanduser(path))
        while piece := stream.read(2**24):
            data += piece
            if max(len(data), stored) > _MOST_BYTES:
                raise ValueError(
                    f"{path} is over the limit of {_MOST_BYTES / 1e6:g} MB for text; use a "
                    "FITS table"
                )
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise _not_text(path) from None
    for mark, meaning in _REPLACED:
        if mark[0] in text:  # far quicker than a replacement that finds nothing
            text = text.replace(mark, meaning)
    return text


def _not_text(path: str) -> ValueError:
    return ValueError(
        f"{path} is neither a FITS file nor a text table in UTF-8; check the name, or save it "
        "with the encoding UTF-8"
    )
