"""Text tables as people and spreadsheets save them: their layout, rows and columns."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from ..._utils._typing import Array
from ..._utils._warnings import suppress_warnings, warn
from ...cube._units import parse_unit, spectral_unit
from .._sky_positions import SEXAGESIMAL
from ._columns import SPREADSHEET_ERRORS, decimal_mark, is_missing, is_number, number

_DELIMITERS = ("\t", ";", "|", ",", " ")
_TOP, _SAMPLE = 1000, 200  # lines in which the header is sought, and lines that show the delimiter
_COMMENT = re.compile(rf'\s*"?(#(?!{SPREADSHEET_ERRORS})|%|!|//|```)')
_TOTAL = re.compile(r'[\s"|]*((grand )?totals?|sum|mean|average):?[\s",;|]', re.IGNORECASE)
_UNIT = re.compile(r"[(\[]([^)\]]*)[)\]]")
_GLUE = "\0"  # holds a unit to its name, where spaces separate the columns
_RULING = ' \t,;|"+=#-'  # a line of these alone is an empty row, or a rule
_MOST_COLUMNS = 5000  # astropy's time for a table grows as the square of their number
_LONGEST_SAMPLED = 200 * _MOST_COLUMNS  # characters of a line that are read to find the layout
_CELLS_AT_ONCE = 200_000  # are held as Python strings, which take ten times their room in a file


@dataclass(frozen=True)
class TextTable:
    """The lines of a table, and how they are laid out."""

    path: str
    lines: list[str]
    delimiter: str
    names: list[str] | None
    start: int
    """The index of the first line of data."""
    width: int
    units: list[str]
    """What the header says of each column's unit, if anything."""

    def columns(self, numeric: list[int], decimal: str | None) -> tuple[list[Array], str]:
        """Every column, and the decimal mark. The ``numeric`` ones are numbers, or else angles."""
        if numeric and decimal != "," and (clean := self.clean_columns(numeric)) is not None:
            return clean, "."
        rows, blocks = self._rows(numeric), []
        while block := list(islice(rows, _CELLS_AT_ONCE // self.width + 1)):
            numbers, cells = zip(*block, strict=True)
            blocks.append([np.array(numbers), *map(np.array, zip(*cells, strict=True))])
        line_numbers, *columns = map(np.concatenate, zip(*blocks, strict=True))
        del blocks
        decimal = decimal or self.decimal_mark([columns[i] for i in numeric])
        for i in sorted(set(numeric)):
            columns[i] = self._numbers(columns[i].tolist(), i, line_numbers, decimal)
        return columns, decimal

    def decimal_mark(self, columns: Sequence[Array]) -> str:
        """The decimal mark of these columns of text."""
        if not any((np.char.find(column, ",") >= 0).any() for column in columns):
            return "."
        return decimal_mark(
            self.path, (c for column in columns for c in map(str, column)), self.delimiter
        )

    def clean_columns(self, numeric: list[int]) -> list[Array] | None:
        """The columns by NumPy's compiled reader; None if the file has anything unusual."""
        kinds = [(str(i), float if i in numeric else object) for i in range(self.width)]
        delimiter = None if self.delimiter == " " else self.delimiter
        lines = [
            line
            for line in self.lines[self.start :]
            # A quotation mark in what looks like a comment may close a cell of several lines.
            if line.strip(_RULING) and (not line.startswith("# ") or '"' in line)
        ]
        # Empty cells need a converter, which is slower than none.
        blank_as_nan: dict[int | str, Callable[[str], float]] = dict.fromkeys(
            numeric, _float_or_nan
        )
        for converters in None, blank_as_nan:
            with suppress(ValueError), suppress_warnings():
                rows = np.loadtxt(lines, kinds, None, delimiter, converters, quotechar='"', ndmin=1)
                break
        else:
            return None
        columns = [
            rows[name] if kind is float else np.char.strip(rows[name].astype(str))
            for name, kind in kinds
        ]
        marked = 0 not in numeric and np.isin(columns[0].astype("U1"), list("#%!/")).any()
        broken = not lines or len(rows) < len(lines)  # as by a quoted line break
        return None if marked or broken else columns

    def _rows(self, numeric: list[int]) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number, and its cells, of which there are ``width``."""
        records = self._records()
        first = list(islice(records, _SAMPLE))
        # A first column of text may have names such as #7.
        labelled = 0 not in numeric and not any(
            is_number(cells[0]) for _, line, cells in first if cells and not _COMMENT.match(line)
        )
        doubtful, found = [], False
        for line_number, line, cells in chain(first, records):
            if len(cells) > self.width and "#" in line:
                cells = _without_comment(cells, self.width)
            if _COMMENT.match(line):
                quoted = line.lstrip().startswith('"')
                if numeric:
                    is_row = len(cells) > max(numeric) and all(is_number(cells[i]) for i in numeric)
                else:  # a quoted name such as "#2", or a path that starts with //
                    is_row = len(cells) > 1 and bool(re.match(r'\s*("|//\w+/)', line))
                    quoted = is_row
                if not (is_row and len(cells) <= self.width and (quoted or labelled)):
                    continue
                if not quoted and re.match(r"\s*[#%!/]+\s+\S", line):
                    continue
                doubtful += [] if quoted else [line_number]
            if cells == self.names:
                continue
            if len(cells) > self.width or (len(cells) < self.width and self.delimiter == " "):
                raise ValueError(
                    f"line {line_number} of {self.path} has {len(cells)} cells where {self.width} "
                    "are expected, so it is unclear which is which; write nan in empty cells, and "
                    "quote or remove stray separators"
                )
            found = True
            yield line_number, cells + [""] * (self.width - len(cells))
        if not found:
            raise ValueError(f"{self.path} has no rows below its header; check the file")
        if doubtful:
            warn(
                f"{len(doubtful)} lines of {self.path}, such as line {doubtful[0]}, start as "
                "comments do but are whole rows, and are binned; to leave one out, start it "
                "with '# '"
            )

    def _records(self) -> Iterator[tuple[int, str, list[str]]]:
        """The number, text and cells of each line with content. A quoted cell may span lines."""
        numbered = islice(enumerate(self.lines, 1), self.start, None)
        for line_number, line in numbered:
            is_comment = _COMMENT.match(line) and not line.lstrip().startswith('"')
            try:
                cells = _split(line + "\n", self.delimiter)
                if cells and cells[-1].endswith("\n") and not is_comment:
                    rest = (following + "\n" for _, following in numbered)
                    cells = next(_reader(chain([line + "\n"], rest), self.delimiter, strict=True))
            except csv.Error:
                raise ValueError(
                    f"line {line_number} of {self.path} opens a quotation that is never closed; "
                    "correct it"
                ) from None
            if line.strip(_RULING):
                yield line_number, line, _trimmed(cells)

    def _numbers(self, cells: Sequence[str], column: int, lines: Array, decimal: str) -> Array:
        values = [number(cell, decimal) for cell in cells]
        if None not in values:
            return np.array(values)
        place = values.index(None)
        if SEXAGESIMAL.fullmatch(cells[place].replace("\u2212", "-")):
            return np.array(cells, str)
        raise ValueError(
            f"line {lines[place]} of {self.path} has {cells[place]!r} in column {column + 1}, "
            f"which is not a number with '{decimal}' as its decimal mark; correct it, or start the "
            "line with '# '"
        )


def _float_or_nan(cell: str) -> float:
    if "_" in cell:  # Python would read the name 1_2 as twelve
        raise ValueError(cell)
    return float(cell or "nan")


def _without_comment(cells: list[str], width: int) -> list[str]:
    """The cells before a comment that starts in the last column, or after it."""
    for place in range(width - 1, len(cells)):
        if place >= width and _COMMENT.match(cells[place]):
            return cells[:place]
        if match := re.search(r"\s+#", cells[place]):
            return [*cells[:place], cells[place][: match.start()]]
    return cells


def text_table(
    path: str, text: str, is_header: Callable[[list[str]], bool], least: int = 3
) -> TextTable:
    """Find the delimiter, any header, and where the rows of at least so many numbers start."""
    lines = text.rstrip().split("\n")
    if len(lines) > 1 and _TOTAL.match(lines[-1]):
        warn(f"the last line of {path}, {lines.pop()!r:.40}, sums up the others and is left out")
    top = list(islice(((i, line) for i, line in enumerate(lines) if line.strip(_RULING)), _TOP))
    bottom = (line for line in reversed(lines) if line.strip(_RULING))
    sample = list(islice((line for line in bottom if not _COMMENT.match(line)), _SAMPLE))
    # If only the header does not start as a comment does, those marks are part of a name.
    marked_rows = len(sample) == 1 and not _count(re.split(r"[\s,;|]", sample[0]))
    if marked_rows:
        sample = [line for _, line in top[-_SAMPLE:]]

    for line in sample[:1]:  # before the search for a delimiter, which reads many lines
        _check_width(path, max(_count(_cells(line, mark)) for mark in _DELIMITERS))

    def row(line: str, delimiter: str) -> list[str]:
        return (
            _without_comment(_cells(line, delimiter), least)
            if delimiter == " "
            else _cells(line, delimiter)
        )

    def merit(delimiter: str) -> float:
        return sum(_count(row(line, delimiter)) >= least for line in sample) + 1e-3 * (
            delimiter != " "
        )

    delimiter = max(_DELIMITERS, key=merit)
    # Under the header "bin,age", 7,12 is two numbers.
    titles = [line.lstrip("# ").split(",") for _, line in top if not _count(line.split(","))]
    two_names = any(
        len(names) == 2 and all(names) and (is_header(names) or " " not in "".join(names))
        for names in titles[-1:]
    )
    if (
        least == 1
        and two_names
        and all(line.count(",") == 1 and ";" not in line and "\t" not in line for line in sample)
    ):
        delimiter = ","
    elif least == 1 and all(
        is_number(line.strip()) or is_missing(line.strip()) for line in sample[:-1] or sample
    ):
        delimiter = " "  # one column, in which a comma marks decimals
    elif least == 1:
        delimiter = max(
            _DELIMITERS, key=lambda mark: sum(_count(row(line, mark)) for line in sample)
        )
    if merit(delimiter) < 1:
        raise ValueError(
            f"{path} is neither a FITS file nor a table with rows of {least} or more numbers; "
            "check the name"
        )

    def is_row(line: str) -> bool:
        cells = row(line, delimiter)
        filled = [cell for cell in cells if not is_missing(cell)]
        return (marked_rows or not _COMMENT.match(line)) and (
            _count(cells) >= least
            or (least == 1 and cells != [] and not filled)
            or 0 < _count(cells) == len(filled) < len(cells)
        )

    names, start = _header([line for _, line in top], delimiter, is_row, is_header, least)
    units = [match[1] if (match := _UNIT.search(name)) else "" for name in names or ()]
    if names and any(_GLUE in name for name in names):
        names = [name.partition(_GLUE)[0] for name in names]
    elif names and not any(units) and 0 < start < len(top):
        below = _cells(top[start - 1][1].lstrip("#%! "), delimiter)
        units = (
            [cell.strip("()[]") for cell in below] + [""] * (len(names) - len(below))
            if below != names and (len(below) == len(names) or _are_units(below, names))
            else units
        )
    widths = [len(_without_comment(row(line, delimiter), least)) for line in sample]
    width = len(names) if names else int(np.bincount(widths).argmax())
    _check_width(path, width)
    return TextTable(
        path,
        lines,
        delimiter,
        names,
        top[start][0] if start < len(top) else len(lines),
        width,
        units,
    )


def _check_width(path: str, width: int) -> None:
    if width > _MOST_COLUMNS:
        raise ValueError(
            f"{path} has {width:,} columns or more, over the limit of {_MOST_COLUMNS:,} for plain "
            "text; keep those that you need, with a row for each pixel or bin"
        )


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _split(line: str, delimiter: str) -> list[str]:
    """A line's cells. If a quotation is left open, the last cell keeps the line's end."""
    if '"' not in line and delimiter == " ":
        return line.split()
    if delimiter == " ":
        line = line.replace("\t", " ")
    elif delimiter == "|":
        line = line.lstrip().removeprefix("|")
    return next(_reader([line], delimiter), [])


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return _trimmed(_split(line[:_LONGEST_SAMPLED], delimiter))
    except csv.Error:  # a cell is too long, as a whole line may be with the wrong delimiter
        return _trimmed(_split(line[: csv.field_size_limit()], delimiter))


def _are_units(cells: list[str], names: list[str]) -> bool:
    """Whether these cells give the units of columns with these names."""
    units = [unit for cell in cells if (unit := cell.strip("()[]-"))]
    return 0 < len(units) <= len(cells) <= len(names) and all(
        not is_number(unit) and spectral_unit(unit) is not None for unit in units
    )


def _count(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _header(
    top: list[str],
    delimiter: str,
    is_row: Callable[[str], bool],
    is_header: Callable[[list[str]], bool],
    least: int,
) -> tuple[list[str] | None, int]:
    """The names of the columns, and the index in ``top`` of the first line of data."""

    def names(line: str) -> list[str]:
        cells = _cells(line, delimiter)
        if delimiter != " " and cells[:1] == ["#"]:  # a column of row numbers
            return cells
        line = re.sub(r"^\s*[#%!/]+\s*", "", line)
        if delimiter == " " or len(cells) < least:
            glued = re.sub(rf"\s+({_UNIT.pattern})", lambda m: _GLUE + m[1].replace(" ", "*"), line)
            cells = _cells(glued, " ")
            return _without_comment(cells, least)
        return _cells(line, delimiter)

    first = next((i for i, line in enumerate(top) if is_row(line)), len(top))
    if 1 < first < len(top):
        above = names(top[first - 2])
        fits = len(above) == len(_cells(top[first], delimiter)) and not _count(above)
        if fits and _are_units(names(top[first - 1]), above):
            return above, first
    # A title may have numbers in it, so look for the header a little below the first such line.
    for i in sorted(range(min(first + 5, len(top))), key=lambda i: (i > first, abs(i - first))):
        if not is_row(top[i]) and is_header(names(top[i])):
            below = (
                j
                for j in range(i + 1, len(top))
                if _count(_cells(top[j], delimiter)) or is_row(top[j])
            )
            return names(top[i]), next(below, len(top))
    if (
        0 < first < len(top)
        and len(names(top[first - 1]))
        == len(_without_comment(_cells(top[first], delimiter), least))
        and not _count(names(top[first - 1]))
    ):
        return names(top[first - 1]), first
    return None, first


def _row_of_units(line: str, delimiter: str, names: list[str], key: str) -> list[str]:
    """A unit for each column, if the line has units, no numbers and nothing under ``key``."""
    cells = [cell.strip("()[]- ") for cell in _cells(re.sub(r"^ *[#%!]+ *", "", line), delimiter)]
    units = ["" if cell.lower() in ("unit", "units") else cell for cell in cells]
    if delimiter != " ":  # empty cells at the end were trimmed
        units += [""] * (len(names) - len(units))
    if len(units) != len(names) or _count(units):
        return []
    labels = [
        unit for name, unit in zip(names, units, strict=True) if name.lower() in (key, "name")
    ]
    has_unit = any(unit and (parse_unit(unit) or spectral_unit(unit)) for unit in units)
    return units if has_unit and not any(labels) else []


def table_with_column(path: str, text: str, name: str) -> TextTable:
    """A table that may have no numbers, and whose header is known by one of its names."""
    lines = text.rstrip().split("\n")
    for start, line in enumerate(lines[:_TOP], 1):
        header = re.sub(r"^\s*[#%!/]+\s*", "", line)
        readings = [(_cells(header, mark), mark) for mark in _DELIMITERS]
        fitting = [(cells, mark) for cells, mark in readings if name in map(str.lower, cells)]
        follows = _COMMENT.match(line) and any(
            name in re.split(r"[\s,;|\"]+", below.lower())
            for below in lines[start : start + _SAMPLE]
        )
        if fitting and not follows:  # a comment may use the word too
            names, delimiter = max(fitting, key=lambda reading: len(reading[0]))
            _check_width(path, len(names))
            if len(lines) > start + 1 and _TOTAL.match(lines[-1]):
                warn(f"the last line of {path}, {lines.pop()!r:.40}, is a total, and is left out")
            units = _row_of_units("".join(lines[start : start + 1]), delimiter, names, name)
            start += 1 if units else 0
            return TextTable(path, lines, delimiter, names, start, len(names), units)
    raise ValueError(f"{path} has no column named {name}; add one, with a header")
