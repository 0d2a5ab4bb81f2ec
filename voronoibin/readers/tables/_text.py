"""Text tables as people and spreadsheets save them: their layout, rows and columns."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress, islice

import numpy as np

from ..._utils._typing import Array
from ..._utils._warnings import suppress_warnings, warn
from ...cube._units import parse_unit, spectral_unit
from .._sky_positions import SEXAGESIMAL
from ._columns import SPREADSHEET_ERRORS, decimal_mark, is_missing, is_number, number

_DELIMITERS = ("\t", ";", "|", ",", " ")
_TOP, _SAMPLE = 1000, 200  # lines in which the header is sought, and lines that show the delimiter
_TITLE_LINES = 5  # how far the header may be below a title that has numbers in it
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
        doubtful, left_out, found = [], [], False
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
                    if not numeric and self._may_be_row(line):
                        left_out.append(line_number)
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
        if left_out:
            warn(
                f"{len(left_out)} lines of {self.path}, such as line {left_out[0]}, are as wide "
                "as its rows but start with #, and are left out; to keep one, put its first cell "
                "in double quotes, and to mark it as a comment, start it with '# '"
            )
        if not found:
            raise ValueError(f"{self.path} has no rows below its header; check the file")
        if doubtful:
            warn(
                f"{len(doubtful)} lines of {self.path}, such as line {doubtful[0]}, start as "
                "comments do but are whole rows, and are binned; to leave one out, start it "
                "with '# '"
            )

    def _may_be_row(self, line: str) -> bool:
        """Whether a comment has a cell for each column, and starts as a name such as #2 does."""
        cells = _split(line, self.delimiter)
        return bool(re.match(r"\s*#\S", line)) and len(_trimmed(cells)) <= self.width <= len(cells)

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
    """Find the delimiter, any header, and where the rows of at least so many numbers start.

    ``is_header`` recognises the names of the columns. With ``least=0`` the rows may be all text.
    """
    lines = text.rstrip().split("\n")
    if len(lines) > 1 and _TOTAL.match(lines[-1]):
        warn(f"the last line of {path}, {lines.pop()!r:.40}, sums up the others and is left out")
    places = list(islice((i for i, line in enumerate(lines) if line.strip(_RULING)), _TOP))
    top = [lines[i] for i in places]
    bottom = (line for line in reversed(lines) if line.strip(_RULING))
    sample = list(islice((line for line in bottom if not _COMMENT.match(line)), _SAMPLE))
    # If only the header does not start as a comment does, those marks are part of a name.
    marked_rows = len(sample) == 1 and not _count(re.split(r"[\s,;|]", sample[0]))
    if marked_rows:
        sample = top[-_SAMPLE:]
    for line in sample[:1]:  # before the search for a delimiter, which reads many lines
        _check_width(path, max(_count(_cells(line, mark)) for mark in _DELIMITERS))

    # Where nothing decides, spaces separate numbers, but may be part of a name.
    marks = (" ", *_DELIMITERS[:-1]) if least else _DELIMITERS
    readings = [_Reading(mark, top, sample, is_header, least, marked_rows) for mark in marks]
    counts = [reading.count_rows() for reading in readings]
    if least and not any(counts):
        raise ValueError(
            f"{path} is neither a FITS file nor a table with rows of {least} or more numbers; "
            "check the name"
        )
    best = max(compress(readings, np.equal(counts, max(counts))), key=_Reading.merit)

    names, units, start = best.head()
    widths = [len(_without_comment(best.cells(line), max(least, 1))) for line in sample]
    width = len(names) if names else int(np.bincount(widths, minlength=1).argmax())
    _check_width(path, width)
    return TextTable(path, lines, best.delimiter, names, [*places, len(lines)][start], width, units)


def table_with_column(path: str, text: str, name: str) -> TextTable:
    """A table that may have no numbers, and whose header is known by one of its names."""
    table = text_table(path, text, lambda names: name in map(str.lower, names), least=0)
    if table.names is None:
        raise ValueError(f"{path} has no column named {name}; add one, with a header")
    return table


@dataclass
class _Reading:
    """What one delimiter makes of the ``top`` lines of a file, and of a ``sample`` of its rows."""

    delimiter: str
    top: list[str]
    sample: list[str]
    is_header: Callable[[list[str]], bool]
    least: int
    marked_rows: bool

    def count_rows(self) -> int:
        """How many lines of the sample have enough numbers."""
        return sum(_count(self.cells(line)) >= self.least for line in self.sample)

    def merit(self) -> tuple[bool, bool, bool]:
        """Rank delimiters that find as many rows: by their header, and then by making columns."""
        if self.header is not None:  # so under "bin,age" 7,12 is two numbers, and under "age" one
            line = self.top[self.header]
            separates = self.delimiter != " " and len(self.names(line)) > 1
            return True, self.least > 0 or not _COMMENT.match(line), separates
        rows = [line for line in self.sample if self.delimiter in line and self.is_row(line)]
        if self.delimiter == ",":  # unless it marks decimals
            rows = [line for line in rows if not all(map(is_number, line.split()))]
        return False, False, self.delimiter != " " and bool(rows)

    @cached_property
    def first_row(self) -> int:
        """The index of the first line that could be data."""
        return next((i for i, line in enumerate(self.top) if self.is_row(line)), len(self.top))

    @cached_property
    def header(self) -> int | None:
        """The index of the line with known names, or else of one with a word for each column."""
        top, first = self.top, self.first_row
        if self._fits(first - 2) and _are_units(self.names(top[first - 1])):
            return first - 2
        # A title can pass for a row, so the header may be below: anywhere, if rows need no numbers.
        end = min(first + _TITLE_LINES, len(top)) if self.least else len(top)
        for i in sorted(range(end), key=lambda i: (i > first, abs(i - first))):
            if not (self.least and self.is_row(top[i])) and self.is_header(self.names(top[i])):
                return i
        return first - 1 if self._fits(first - 1) else None

    def _fits(self, index: int) -> bool:
        """Whether this line has no numbers, and a word for each cell of the first row."""
        if not self.least or index < 0 or self.first_row == len(self.top):
            return False
        line, row = self.top[index], self.top[self.first_row]
        if self.delimiter != " " and self.delimiter not in line and len(self.names(line)) == 1:
            return False
        if ", " in line and is_number(row.strip()):  # "Age, in Gyr" above 7,12 is a title
            return False
        names, cells = self.names(line), _without_comment(self.cells(row), self.least)
        return len(names) == len(cells) and not _count(names)

    def head(self) -> tuple[list[str] | None, list[str], int]:
        """The names of the columns, their units, and the index of the first line of data."""
        if self.header is None:
            return None, [], self.first_row
        top, start = self.top, self.header + 1
        names = self.names(top[self.header])
        units = [match[1] if (match := _UNIT.search(name)) else "" for name in names]
        if self.least:  # the rows start with the numbers, and any units are just above them
            rows = range(start, len(top))
            start = next(
                (i for i in rows if _count(self.cells(top[i])) or self.is_row(top[i])), len(top)
            )
            if start > self.header + 1 and not any(units):
                units = self._row_of_units(top[start - 1], names)
        elif start < len(top) and (below := self._row_of_units(top[start], names)):
            units = [unit or own for unit, own in zip(below, units, strict=True)]
            start += 1
        return [name.partition(_GLUE)[0] for name in names], units, start

    def _row_of_units(self, line: str, names: list[str]) -> list[str]:
        """The line's cells, if they give the units of these columns."""
        cells = _cells(re.sub(r"^ *[#%!]+ *", "", line), self.delimiter)
        units = [
            "" if cell.lower() in ("unit", "units") else cell.strip("()[]- ") for cell in cells
        ]
        if _count(units) or len(units) > len(names):
            return []
        for name, unit in zip(names, units, strict=False):
            if unit and not self.least and (name.lower() == "name" or self.is_header([name])):
                return []  # it names something, so it is a row of text
        known = [bool(parse_unit(unit) or spectral_unit(unit)) for unit in units if unit]
        blanks = [""] * (len(names) - len(units))
        return units + blanks if any(known) and (all(known) or not blanks) else []

    def cells(self, line: str) -> list[str]:
        """A line as a row of data, without a comment at its end if spaces separate its cells."""
        cells = _cells(line, self.delimiter)
        return _without_comment(cells, max(self.least, 1)) if self.delimiter == " " else cells

    def names(self, line: str) -> list[str]:
        """A line as a header, which may be a comment, and may have spaces for its delimiter."""
        cells = _cells(line, self.delimiter)
        if self.delimiter != " " and cells[:1] == ["#"]:  # a column of row numbers
            return cells
        line = re.sub(r"^\s*[#%!/]+\s*", "", line)
        if self.delimiter != " " and len(cells) >= self.least:
            return _cells(line, self.delimiter)
        glued = re.sub(rf"(?<=\S)\s+({_UNIT.pattern})", _glue_unit, line)
        return _without_comment(_cells(glued, " "), max(self.least, 1))

    def is_row(self, line: str) -> bool:
        """Whether a line has enough numbers, or would have but for missing values."""
        if _COMMENT.match(line) and not self.marked_rows:
            return False
        cells = self.cells(line)
        numbers, missing = _count(cells), sum(map(is_missing, cells))
        has_gaps = missing > 0 and numbers + missing == len(cells)
        return numbers >= self.least or (has_gaps and (numbers > 0 or self.least == 1))


def _glue_unit(match: re.Match[str]) -> str:
    return _GLUE + match[1].replace(" ", "*")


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


def _are_units(cells: list[str]) -> bool:
    units = [unit for cell in cells if (unit := cell.strip("()[]-"))]
    return bool(units) and all(
        not is_number(unit) and spectral_unit(unit) is not None for unit in units
    )


def _count(cells: list[str]) -> int:
    return sum(map(is_number, cells))
