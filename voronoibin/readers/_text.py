"""Text tables as people and spreadsheets save them: decoding, splitting and numbers."""

import codecs
import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._options import keyword
from .._utils import Array
from ._unpacking import unpacked

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[,.' ]\d{3})*(?:[.,]\d+|\.)?|[.,]\d+)(?:[eEdD][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?")
    for mark, other in (",.", ".,")
}
_SPREADSHEET = (
    r"N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!"  # errors, which start with # as comments do
)
_MISSING = re.compile(
    rf"|[-+]?(nan|inf|infinity)|n/?a|null|none|indef|--?|\.\.\.|#({_SPREADSHEET})", re.IGNORECASE
)
_PLAIN = str.maketrans(
    {
        "\u2212": "-",
        "\u00a0": " ",
        "\u202f": " ",
        "\u2009": " ",
        "\u2019": "'",
        "\ufeff": "",
        "\u200b": "",
        "\x1a": "",
    }
)


def read_lines(path: str, max_bytes: float) -> list[str]:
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
            if len(pieces) * 2**24 > max_bytes + 2**25:
                raise ValueError(
                    f"{path} is over the limit of {max_bytes / 1e9:g} GB for text; use a FITS table"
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
    return re.split(r"\r*\n|\r", text.translate(_PLAIN))


@dataclass(frozen=True)
class TextTable:
    """Cells as text. Rows are all of one length."""

    path: str
    names: list[str] | None
    rows: list[list[str]]
    line_numbers: list[int]
    delimiter: str

    def decimal_mark(self, columns: list[int]) -> str:
        """Whether these columns have a decimal point or a decimal comma."""
        cells = [row[i] for row in self.rows for i in columns if _NUMBER.fullmatch(row[i])]
        proof = {
            mark: next((c for c in cells if mark in c and not _GROUPED[mark].fullmatch(c)), None)
            for mark in ".,"
        }
        commas = next((cell for cell in cells if "," in cell), None)
        points = any("." in cell for cell in cells)
        if commas is None or (proof["."] and not proof[","]):
            return "."
        if not proof["."] and (proof[","] or (self.delimiter == ";" and not points)):
            return ","
        example = (
            f"both {proof['.']} and {proof[',']}" if proof["."] else f"numbers such as {commas}"
        )
        raise ValueError(
            f"{self.path} has {example}, so a comma may mark decimals or thousands; say which mark "
            f"is the decimal one with {keyword('decimal')}"
        )

    def numbers(self, column: int, decimal: str) -> Array:
        """One column; NaN for cells that are empty or say so."""
        grouping = "," if decimal == "." else "."
        values = np.full(len(self.rows), np.nan)
        for i, row in enumerate(self.rows):
            cell = row[column]
            if _MISSING.fullmatch(cell):
                continue
            if (
                not _NUMBER.fullmatch(cell)
                or cell.count(decimal) > 1
                or (grouping in cell and not _GROUPED[grouping].fullmatch(cell))
            ):
                raise ValueError(
                    f"line {self.line_numbers[i]} of {self.path} has {cell!r} in column "
                    f"{column + 1}, which is not a number with '{decimal}' as its decimal mark; "
                    "correct it, or start the line with #"
                )
            values[i] = float(
                re.sub(f"[{grouping}' ]", "", cell).replace(",", ".").lower().replace("d", "e")
            )
        return values


def split_table(
    path: str, lines: list[str], is_header: Callable[[list[str]], bool], least: int = 3
) -> TextTable:
    """Find the delimiter, the header if there is one, and the rows of at least so many numbers."""
    numbered = [(n, line) for n, line in enumerate(lines, 1) if re.search(r"[^\s,;|\"+=#-]", line)]
    sample = list(islice((line for _, line in reversed(numbered) if not _is_comment(line)), 200))

    def merit(delimiter: str) -> float:
        counts = [_count(_cells(line, delimiter)) for line in sample]
        return sum(count >= least for count in counts) + 1e-3 * (delimiter != " ")

    delimiter = max(_DELIMITERS, key=merit) if least > 1 else " "
    if merit(delimiter) < 1:
        raise ValueError(
            f"{path} is neither a FITS file nor a table with rows of {least} or more numbers; "
            "check the name"
        )
    names, start = _header(numbered, delimiter, is_header, least)
    rows, line_numbers = [], []
    for number, line in numbered[start:]:
        if not _is_comment(line) and (cells := _cells(line, delimiter)) != names:
            rows.append(cells)
            line_numbers.append(number)
    if not rows:
        raise ValueError(f"{path} has no rows below its header; check the file")
    width = len(names) if names else int(np.bincount([len(row) for row in rows]).argmax())
    for number, row in zip(line_numbers, rows, strict=True):
        if len(row) > width or (len(row) < width and delimiter == " "):
            raise ValueError(
                f"line {number} of {path} has {len(row)} cells where {width} are expected, so it "
                "is unclear which is which; write nan in empty cells, and quote or remove stray "
                "separators"
            )
        row += [""] * (width - len(row))
    return TextTable(path, names, rows, line_numbers, delimiter)


def _is_comment(line: str) -> bool:
    return bool(re.match(rf'\s*"?(#(?!{_SPREADSHEET})|%|!|//)', line))


def _cells(line: str, delimiter: str) -> list[str]:
    line = re.sub(rf"\s#(?!{_SPREADSHEET}).*", "", line) if "#" in line else line
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"(?!\S)|\S+', line)]
    line = line.strip().removeprefix("|") if delimiter == "|" else line
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _header(
    numbered: list[tuple[int, str]],
    delimiter: str,
    is_header: Callable[[list[str]], bool],
    least: int,
) -> tuple[list[str] | None, int]:
    """The names of the columns, and the index of the first line of data."""

    def is_row(line: str) -> bool:
        cells = _cells(line, delimiter)
        filled = [cell for cell in cells if not _MISSING.fullmatch(cell)]
        return not _is_comment(line) and (
            _count(cells) >= least or 0 < _count(cells) == len(filled) < len(cells)
        )

    def names(line: str) -> list[str]:
        line = re.sub(r"^\s*[#%!/]+\s*", "", line)
        if delimiter == " " or len(_cells(line, delimiter)) < least:
            return _cells(re.sub(r"\s+[(\[][^)\]]*[)\]]", "", line), " ")
        return _cells(line, delimiter)

    top = [line for _, line in numbered[:1000]]
    first = next((i for i, line in enumerate(top) if is_row(line)), len(top))
    # A title may have numbers in it, so look for the header a little below the first such line.
    for i in sorted(range(min(first + 5, len(top))), key=lambda i: (i > first, abs(i - first))):
        if not is_row(top[i]) and is_header(names(top[i])):
            below = (j for j in range(i + 1, len(top)) if _count(_cells(top[j], delimiter)))
            return names(top[i]), next(below, len(top))
    if (
        0 < first < len(top)
        and len(names(top[first - 1])) == len(_cells(top[first], delimiter))
        and not _count(names(top[first - 1]))
    ):
        return names(top[first - 1]), first
    return None, first
