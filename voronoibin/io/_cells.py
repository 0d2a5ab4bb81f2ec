"""Text for files that may be opened in a spreadsheet."""

import re

# A signed number, or a declination such as -12:30:00.
_SIGNED_NUMBER = re.compile(r"[-+](\d[\d.,:dms°'\" ]*|[\d.,]*)([eE][-+]?\d+)?")


def as_cell(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    runs = text.lstrip().startswith(tuple("=+-@")) and not _SIGNED_NUMBER.fullmatch(text.strip())
    return f"'{text}" if runs else text
