"""The columns of a table: finding them by name, and reading their cells."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..._options._spelling import keyword
from ..._utils._typing import Array
from ..._utils._warnings import warn
from .._sky_positions import SEXAGESIMAL

_WHOSE = "(fiber|fibre|obj|object|ifu|spaxel|pix|pixel|target|src|source|mean|cen|centre|center)?"
_WHICH = f"{_WHOSE}(j2000|2000|b1950|icrs)?(deg)?"
LONGITUDE = f"{_WHOSE}(ra|alpha(win)?|rightascension){_WHICH}|glon|xworld"
LATITUDE = f"{_WHOSE}(de|decl?|delta(win)?|declination){_WHICH}|glat|yworld"
_APERTURE = "(auto|iso|aper)?"  # SExtractor's endings
ROLES = {
    "x": "x(pos|coord|pix|arcsec|image|winimage)?",
    "y": "y(pos|coord|pix|arcsec|image|winimage)?",
    "signal": f"signal|counts|flux{_APERTURE}",
}
_NOISES = {
    "sigma": "noise|e(flux|signal)|"
    f"(flux|signal)?(err|error|sigma|rms|std|stddev|uncertainty){_APERTURE}",
    "variance": "(flux|signal)?(var|variance)",
    "ivar": "(flux|signal)?(ivar|invvar)",
    "sn": "sn|snr|snspax|signaltonoise",
}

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


def _key(name: str) -> str:
    """A name without its case, its punctuation or its unit."""
    return re.sub(r"[(\[].*|[\W_]", "", name.lower())


def matching(names: Sequence[str], pattern: str) -> list[int]:
    """The places of the names that fit a pattern."""
    return [i for i, name in enumerate(names) if re.fullmatch(pattern, _key(name))]


def is_header(columns: Sequence[str] | None, names: list[str]) -> bool:
    """Whether these are the names of the columns that were asked for, or of the usual ones."""
    usual = f"{ROLES['x']}|{LONGITUDE}", f"{ROLES['y']}|{LATITUDE}", ROLES["signal"]
    wanted = [_key(name) for name in columns or () if not name.isdigit()] or usual
    return all(matching(names, pattern) for pattern in wanted)


def noise_kind(name: str) -> str | None:
    """What a column of this name holds, if it is any measure of noise."""
    return next((kind for kind, pattern in _NOISES.items() if matching([name], pattern)), None)


def choose_columns(
    path: str, names: Sequence[str], width: int, columns: Sequence[str] | None
) -> list[int]:
    """The places of the coordinates, the signal and the noise. There may be no names."""
    if columns is not None:
        if not 3 <= len(columns) <= 5:
            raise ValueError(
                f"{keyword('columns')} takes 1 to 3 coordinates, the signal and the noise, but has "
                f"{len(columns)} entries"
            )
        return [named_column(path, names, width, column) for column in columns]
    found = [matching(names, pattern) for pattern in ROLES.values()]
    found.append(next(filter(None, (matching(names, p) for p in _NOISES.values())), []))
    if not found[0] + found[1]:
        pairs = matching(names, "xy|skycoo|pos|position")  # both coordinates in one column
        if len(pairs) == len(found[2]) == len(found[3]) == 1:
            return pairs + found[2] + found[3]
        found[:2] = matching(names, LONGITUDE), matching(names, LATITUDE)
    if all(len(matches) == 1 for matches in found):
        return [matches[0] for matches in found]
    if width == 4 and all(matches in ([], [place]) for place, matches in enumerate(found)):
        if names:
            warn(
                f"the columns {', '.join(names)} are taken to be x, y, signal and noise; if not, "
                f"pass {keyword('columns')}"
            )
        return [0, 1, 2, 3]
    raise ValueError(
        f"it is unclear which columns of {path} are x, y, signal and noise; choose from "
        f"{_listing(names, width)} with {keyword('columns')}"
    )


def named_column(path: str, names: Sequence[str], width: int, column: str) -> int:
    """The place of a column that is given by its name, or by its number from 1."""
    matches = [i for i, name in enumerate(names) if name == column] or matching(names, _key(column))
    if len(matches) == 1:
        return matches[0]
    if column.isdigit() and 1 <= int(column) <= width:
        return int(column) - 1
    raise ValueError(
        f"{path} has no single column {column!r}; choose {keyword('columns')} from "
        f"{_listing(names, width)}"
    )


def _listing(names: Sequence[str], width: int) -> str:
    return ", ".join(names or [f"1 to {width}"])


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
