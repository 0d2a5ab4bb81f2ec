"""The fitted spectra in a table from `BinnedCube.fit`, to be drawn over the data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._utils._arrays import bin_column, to_float_array
from ..._utils._typing import Array
from ...core.binning._per_bin import named_values
from ...result._binned_spectra import BinnedSpectra
from ...result._fit_table import model_channels

_EVEN = 1e-6  # the relative scatter of the steps of a logarithmic axis
_UNPLACED = (
    "the models are not drawn, since they cannot be placed on these channels; view the result "
    "that was fitted, as log_rebin gave it, with the whole table that fit returned"
)


class Models(NamedTuple):
    """Each bin's model, as (bins, channels) from the channel ``first`` of the result."""

    first: int
    flux: Array
    """In the result's unit; NaN for a bin without a model."""
    fitted: Array

    def within(self, start: int, length: int) -> "Models":
        """The part that lies on a slab of the result."""
        kept = slice(max(start - self.first, 0), max(start + length - self.first, 0))
        return Models(max(self.first - start, 0), self.flux[:, kept], self.fitted[:, kept])


def _names(values: Any) -> list[str]:
    return list(values) if isinstance(values, Mapping) else getattr(values, "colnames", [])


def models_in(values: Any, result: BinnedSpectra) -> tuple[Models | None, str]:
    """The models in the order of the bins, if there are any; or a caution on why not."""
    if not {"model", "model_norm", "model_fitted"} <= set(_names(values)):
        return None, ""
    if (channels := model_channels(values, result.spectral_axis)) is None:
        return None, _UNPLACED
    rows = _rows_of_bins(values, result)
    flux, norm, fitted = (
        to_float_array(values[name], name)[0] for name in ("model", "model_norm", "model_fitted")
    )
    flux = np.where(rows[:, None] < 0, np.nan, (flux * norm[:, None])[rows])
    return Models(channels.start, flux, fitted[rows] == 1), ""


def failures_in(values: Any, result: BinnedSpectra) -> dict[int, str]:
    """The message of each bin whose fit failed."""
    if not {"bin", "message"} <= set(_names(values)):
        return {}
    messages = np.ma.filled(np.ma.asarray(values["message"]).astype(str), "")
    rows = enumerate(_rows_of_bins(values, result))
    return {index: str(messages[row]) for index, row in rows if row >= 0 and messages[row]}


def _rows_of_bins(values: Any, result: BinnedSpectra) -> Array:
    """Each bin's row in the table, or -1."""
    names = _names(values)
    keys = {name: values[name] for name in names if name in (bin_column(names), "original_bin")}
    numbered = keys | {"row": np.arange(len(values[names[0]]))}
    rows, _ = named_values(result.binning, numbered)["row"]
    return np.asarray(np.nan_to_num(rows, nan=-1), int)
