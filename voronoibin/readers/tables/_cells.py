"""The cells of a text table: what is a number, and which."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..._options._spelling import keyword
from ..._utils._typing import Array
from .._sky_positions import SEXAGESIMAL

_NUMBER = re.compile(r"[-+]?(?:\d+(?:[,.' ]\d{3})*(?:[.,]\d+|\.)?|[.,]\d+)(?:[eEdD][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?")
    for mark, other in (",.", ".,")
}
SPREADSHEET_ERRORS = r"N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!"
"""They start with #, as comments do."""
_MISSING = re.compile(
    rf"|[-+]?(nan|inf|infinity)|n/?a|null|none|indef|--?|\.\.\.|#({SPREADSHEET_ERRORS})",
    re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u200b": ""}
)
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")
# 1E2 is as likely a name as a number, and 007, +05 and -0 would lose something.
_DECIMAL = re.compile(r"(?!-0$)-?(0|[1-9]\d{0,14})(\.\d+([eE][-+]?\d+)?|\.|e[-+]\d\d+)?|nan|NaN")


def bare(cell: str) -> str:
    """A cell that should be a number, without a word processor's characters or a comment."""
    cell = cell if cell.isascii() else cell.translate(_TYPOGRAPHY).strip()
    return re.sub(r"\s+#.*", "", cell) if "#" in cell else cell


def is_number(cell: str) -> bool:
    """Whether it is one, in any style, or an angle."""
    return bool(_NUMBER.fullmatch(cell := bare(cell)) or SEXAGESIMAL.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether it is empty, or says that it has no value."""
    return bool(_MISSING.fullmatch(bare(cell)))


def decimal_mark(path: str, cells: Iterable[str], delimiter: str) -> str:
    """Whether these cells have a decimal point or a decimal comma."""
    cells = [cell for cell in map(bare, cells) if "," in cell or "." in cell]
    commas = next((cell for cell in cells if "," in cell and _NUMBER.fullmatch(cell)), None)
    if commas is None:
        return "."
    cells = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    proof = {
        mark: next((c for c in cells if mark in c and not _GROUPED[mark].fullmatch(c)), None)
        for mark in ".,"
    }
    if proof["."] and not proof[","]:
        return "."
    if not proof["."] and (proof[","] or (delimiter == ";" and not any("." in c for c in cells))):
        return ","
    example = f"both {proof['.']} and {proof[',']}" if proof["."] else f"numbers such as {commas}"
    raise ValueError(
        f"{path} has {example}, so a comma may mark decimals or thousands; say which mark is the "
        f"decimal one with {keyword('decimal')}"
    )


def number(cell: str, decimal: str) -> float | None:
    """Its value; NaN if it `is_missing`, and None if it is not a number."""
    cell, grouping = bare(cell), "," if decimal == "." else "."
    if _MISSING.fullmatch(cell):
        return np.nan
    if (
        not _NUMBER.fullmatch(cell)
        or cell.count(decimal) > 1
        or (grouping in cell and not _GROUPED[grouping].fullmatch(cell))
    ):
        return None
    return float(re.sub(f"[{grouping}' ]", "", cell).replace(",", ".").lower().replace("d", "e"))


def typed(cells: Sequence[str], decimal: str) -> Array:
    """A column that is only passed through: as numbers if that loses nothing, or else as text."""
    filled = [cell.replace(",", ".") if decimal == "," else cell for cell in cells if cell]
    if filled and (decimal == "." or not any("." in cell for cell in cells)):
        for pattern, kind in (_WHOLE, np.int64), (_DECIMAL, float):
            if all(map(pattern.fullmatch, filled)):
                values = np.ma.masked_all(len(cells), kind)
                values[[bool(cell) for cell in cells]] = list(map(kind, filled))
                return values if len(filled) < len(cells) else values.data
    return np.array(cells, str)
