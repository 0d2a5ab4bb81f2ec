"""The user's own results, one for each bin, in any kind of table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from ..._utils import Array, plain, warn
from ._binning import Binning

if TYPE_CHECKING:
    from astropy.table import Table

PerBin: TypeAlias = "ArrayLike | Mapping[str, ArrayLike] | Table"
"""One value for each bin, or several such by name."""


def named_values(binning: Binning, values: Any) -> dict[str, tuple[Array, u.UnitBase | None]]:
    """Each column as plain numbers and their unit. A bare array has the name ""."""
    if isinstance(values, Mapping) or hasattr(values, "colnames"):
        columns = dict(values)
    elif names := getattr(getattr(values, "dtype", None), "names", None):
        columns = {name: values[name] for name in names}
    elif hasattr(values, "iloc") and hasattr(values, "columns"):  # a DataFrame
        columns = {name: _of_series(values[name]) for name in values.columns}
        _check_order(binning, np.asarray(values.index), "its index")
    else:
        columns = {"": values}
    named = {}
    for name, column in columns.items():
        if name != "" and np.asarray(column).dtype.kind in "SU":
            warn(f"the column {name} is text, which cannot be mapped, and is left out")
            continue
        numbers, _ = named[str(name)] = plain(column, str(name) or "values")
        if numbers.shape[:1] != (binning.n_bins,) or numbers.ndim > 2:
            raise ValueError(
                f"{name or 'values'} must have one entry for each of the {binning.n_bins} bins, "
                f"but has the shape {numbers.shape}"
            )
        if str(name).lower() in ("bin", "bin_id", "vbin_id"):
            _check_order(binning, numbers, f"its column {name}")
    return named


def _of_series(series: Any) -> Array:
    cells = series.to_numpy(na_value=np.nan) if series.hasnans else series.to_numpy()
    return np.array(cells.tolist()) if cells.dtype == object else cells


def _check_order(binning: Binning, numbers: Array, what: str) -> None:
    """Rows that were sorted by some other column would be painted on the wrong bins."""
    if numbers.dtype.kind not in "iuf" or np.array_equal(numbers, binning.original_bins):
        return
    if (np.diff(numbers) < 0).any() and len(set(numbers)) == len(numbers):
        raise ValueError(f"the rows of values are not in the order of the bins; sort by {what}")
