"""The user's own results, one for each bin, in any kind of table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from ..._options._spelling import keyword
from ..._utils._arrays import bin_column, to_float_array
from ..._utils._typing import Array
from ..._utils._warnings import warn
from ._binning import OF_SELECTION, OF_WHOLE, Binning, numbering

if TYPE_CHECKING:
    from astropy.table import Table

PerBin: TypeAlias = "ArrayLike | Mapping[str, ArrayLike] | Table"
"""One value for each bin, or several such by name."""


Column: TypeAlias = tuple[Array, u.UnitBase | None]
_WORDS = {"true": 1.0, "false": 0.0, "": np.nan, "--": np.nan}
_EXPORTED_FROM = {
    "bin_id": 0,
    "vbin_id": 1,
}  # the first number in nGIST's column, and in DYNAMITE's


def named_values(
    binning: Binning, values: Any, by: str | None = None, *, with_numbers: bool = False
) -> dict[str, Column]:
    """Each column in the order of the bins, as numbers and their unit; a bare array is named "".

    The rows are joined to the bins on the column ``by``, or on one that is named as bins are.
    That column is left out, unless ``with_numbers``.
    """
    columns, is_table = _columns(values, binning.n_bins)
    original = next((name for name in columns if name.lower() == "original_bin"), None)
    if by is not None and by not in columns:
        raise ValueError(
            f"{keyword('bin_column', by)} is not among {', '.join(columns)}; correct it"
        )
    key = by or original or bin_column(columns)
    if original and key and key.lower() == "bin":  # which counts the rows of some selection
        key = original
    named = {name: column for name, cells in columns.items() if (column := _numbers(name, cells))}
    if key is None:
        for name, (numbers, _) in named.items():
            _check_length(name, numbers, binning.n_bins, "bins")
        if is_table:
            warn(
                "the values have no column of bin numbers, so their rows are taken in the order of "
                f"the bins; to be safe, add a column named bin, or give {keyword('bin_column')}"
            )
        return named
    if key not in named:
        raise ValueError(f"the column {key} must hold the numbers of the bins, but is text")
    numbers, filled = named[key][0], np.zeros(len(columns[key]), bool)
    for name, (cells, _) in named.items():
        _check_length(name, cells, len(numbers), f"rows of {key}")
        filled |= ~np.isnan(cells).reshape(len(cells), -1).all(axis=1)
    used = filled | ~np.isnan(numbers)
    rows = np.full(binning.n_bins, -1)
    first = key == original or _counts_the_whole(binning, columns[key], key)
    rows[_bins_numbered(binning, numbers[used], key, first)] = np.flatnonzero(used)
    in_order = {
        name: (np.concatenate([cells, np.full((1, *cells.shape[1:]), np.nan)])[rows], unit)
        for name, (cells, unit) in named.items()
    }
    for name in in_order:
        if key == original and name.lower() == "bin":
            in_order[name] = np.where(rows < 0, np.nan, np.arange(binning.n_bins)), None
    return {
        name: column
        for name, column in in_order.items()
        if with_numbers or not (name in (key, original) or name.lower() == "bin") or len(named) == 1
    }


def _counts_the_whole(binning: Binning, column: Any, key: str) -> bool:
    """Whether a column of ours has the original numbers. Raise if it has another selection's."""
    description = str(getattr(column, "description", None))
    if description.startswith(OF_SELECTION) and description != numbering(binning):
        raise ValueError(
            f"the column {key} counts the bins of a selection, and not those of this result; keep "
            "the table's column original_bin"
        )
    return description == OF_WHOLE and binning.selected is not None


def joined(binning: Binning, values: Any, by: str | None) -> Any:
    """The values as a dict in the order of the bins, if a column to join on was named."""
    if by is None:
        return values
    named = named_values(binning, values, by).items()
    return {name: cells if unit is None else cells << unit for name, (cells, unit) in named}


def _columns(values: Any, n_bins: int) -> tuple[dict[str, Any], bool]:
    """The columns by name, and whether they came as rows, which are easily put out of order."""
    if isinstance(values, Mapping) or hasattr(values, "colnames"):
        return {str(k): v for k, v in dict(values).items()}, not isinstance(values, Mapping)
    if names := getattr(getattr(values, "dtype", None), "names", None):
        return {name: values[name] for name in names}, True
    if not hasattr(values, "iloc"):
        return {"": values}, False
    is_frame, index = hasattr(values, "columns"), np.asarray(values.index)
    columns = (
        {str(n): _of_series(values[n]) for n in values.columns}
        if is_frame
        else {"": _of_series(values)}
    )
    in_order = len(index) == n_bins and values.index.is_monotonic_increasing
    if not bin_column(columns) and index.dtype.kind in "iu" and not in_order:
        columns["bin"] = index  # which pandas keeps when rows are sorted or dropped
    return columns, is_frame


def _of_series(series: Any) -> Array:
    cells = series.to_numpy(na_value=np.nan) if series.hasnans else series.to_numpy()
    return np.array(cells.tolist()) if cells.dtype == object else cells


def _numbers(name: str, column: Any) -> Column | None:
    """None for a column of text. A stray word among numbers is left blank."""
    if name == "" or np.asarray(column).dtype.kind not in "SU":
        return to_float_array(column, name or "values")
    cells = np.ma.filled(np.ma.asarray(column).astype(str), "").ravel().tolist()
    numbers, words = np.full(len(cells), np.nan), []
    for row, cell in enumerate(cells):
        try:
            numbers[row] = float(_WORDS.get(cell.strip().lower(), cell))
        except ValueError:
            words.append(row)
    if len(words) >= np.isfinite(numbers).sum() and words:
        warn(f"the column {name} is text, which cannot be mapped, and is left out")
        return None
    if words:
        warn(
            f"{len(words)} cells of the column {name} are not numbers, and are left blank; the "
            f"first is {cells[words[0]]!r:.40}, in row {words[0] + 1}"
        )
    return numbers, getattr(column, "unit", None)


def _check_length(name: str, numbers: Array, length: int, noun: str) -> None:
    if numbers.shape[:1] != (length,) or numbers.ndim > 2:
        raise ValueError(
            f"{name or 'values'} must have one entry for each of the {length} {noun}, but has the "
            f"shape {numbers.shape}"
        )


def _bins_numbered(binning: Binning, numbers: Array, key: str, original: bool) -> Array:
    """The bins that these numbers mean: their own, from 0 or 1, the original, or an export's."""
    distinct, counts = np.unique(numbers, return_counts=True)
    if (counts > 1).any():
        raise ValueError(
            f"bin {distinct[counts.argmax()]:g} has {counts.max()} rows in the column {key}; give "
            "each bin one row at most"
        )
    own = np.arange(binning.n_bins)
    if key.lower() in _EXPORTED_FROM and binning.short.any():
        exported, start = own[~binning.short], _EXPORTED_FROM[key.lower()]
        if np.array_equal(distinct, start + np.arange(len(exported))):
            return np.asarray(exported[numbers.astype(int) - start])
    schemes = [binning.original_bins] if original else [own, binning.original_bins]
    fitting = [scheme for scheme in schemes if np.isin(numbers, scheme).all()]
    if (
        not fitting
        and not original
        and len(numbers) == len(own)
        and np.isin(numbers, own + 1).all()
    ):
        fitting = [own + 1]
    if not fitting:
        unknown = numbers[~np.isin(numbers, schemes[-1])]
        raise ValueError(
            f"the column {key} has {len(unknown)} numbers, such as {unknown[0]:g}, that none of "
            f"these {len(own)} bins has; check that the values are for this result"
        )
    readings = [np.argsort(s)[np.searchsorted(np.sort(s), numbers)] for s in fitting]
    if key.lower() != "bin" and not np.array_equal(readings[0], readings[-1]):
        raise ValueError(
            f"the column {key} could hold these bins' own numbers or their original ones; name it "
            "bin or original_bin"
        )
    if fitting[0] is own and 0 not in numbers and len(own) - 1 in numbers:
        warn(f"the column {key} lacks bin 0, and is taken to count from 0; if from 1, subtract 1")
    return np.asarray(readings[0])
