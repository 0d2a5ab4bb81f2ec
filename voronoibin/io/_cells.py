"""Text for files that may be opened in a spreadsheet."""

import re

_SIGNED_NUMBER = re.compile(
    r"[-+](\d[\d.,:dms°'\" ]*|[\d.,]*)([eE][-+]?\d+)?"
)  # or a declination, as -12:30:00


def as_cell(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    runs = text.lstrip().startswith(tuple("=+-@")) and not _SIGNED_NUMBER.fullmatch(text.strip())
    return f"'{text}" if runs else text
