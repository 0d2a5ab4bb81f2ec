"""A text file, in whichever encoding it was saved."""

import codecs
import re

from ._unpacking import unpacked

_MOST_BYTES = 2e9
# What joining files and DOS leave behind, and other systems' line ends.
_REPLACED = ("\ufeff", ""), ("\x1a", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: str) -> str:
    """Decode a file by its byte-order mark, or else as UTF-16, UTF-8 or Windows Latin-1."""
    with unpacked(path) as stream:
        raw = stream.read(4096)
        encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
        if encoding is None and raw[::2].count(0) + raw[1::2].count(0) > len(raw) / 3:
            encoding = "utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"
        if not raw.strip() and len(raw) < 4096:
            raise ValueError(f"{path} is empty; check the name, or fetch it again")
        if re.search(r"[\x00-\x08\x0e-\x19]", raw.decode(encoding or "latin-1", "ignore")):
            raise ValueError(f"{path} is neither a FITS file nor a text table; check the name")
        pieces = [raw]
        while piece := stream.read(2**24):
            pieces.append(piece)
            if len(pieces) * 2**24 > _MOST_BYTES + 2**25:
                raise ValueError(
                    f"{path} is over the limit of {_MOST_BYTES / 1e9:g} GB for text; use a "
                    "FITS table"
                )
    raw = b"".join(pieces)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(
                f"{path} is truncated or damaged {encoding} text; save it again"
            ) from None
        text = raw.decode("cp1252", "replace")
    for mark, meaning in _REPLACED:
        if mark[0] in text:  # far quicker than a replacement that finds nothing
            text = text.replace(mark, meaning)
    return text
