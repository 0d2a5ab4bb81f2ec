"""The table of `BinnedCube.fit`: what the function returned for each bin, or why it failed."""

from collections.abc import Mapping
from concurrent.futures.process import BrokenProcessPool
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u

from .._utils._arrays import to_float_array
from ..core.binning._binning import Binning
from ._fit_input import FitInput

if TYPE_CHECKING:
    from astropy.table import QTable

_OF_MODEL = ("model", "model_norm", "model_fitted")
_OURS = ("bin", "original_bin", "flags", "message", "model_norm", "model_fitted")
_ENDS = "WAVEMIN", "WAVEMAX"  # in meta: the models' first and last wavelengths, in Angstroms
_LONGEST_MESSAGE = 300  # characters, since every row is as wide as the longest


class FitTable:
    """Gathers the bins' results, in any order."""

    def __init__(self, binning: Binning, wavelength: u.Quantity) -> None:
        self.messages: dict[int, str] = {}
        self._binning, self._ends = binning, wavelength[[0, -1]].to_value(u.AA).tolist()
        self._cells: dict[str, dict[int, Any]] = {}
        self._norms = np.ones(binning.n_bins)
        self._fitted = np.zeros((binning.n_bins, len(wavelength)), bool)
        self._models: Any = None
        self._first_error: BaseException | None = None

    def note_input(self, index: int, spectrum: FitInput) -> None:
        """Keep what is needed to put a model back on the data."""
        self._norms[index] = spectrum.norm
        self._fitted[index, spectrum.goodpixels] = True

    def add_failure(self, index: int, error: BaseException) -> None:
        """Record why a bin has no values."""
        if not self.messages or index < min(self.messages):
            self._first_error = error
        text = " ".join(f"{type(error).__name__}: {error}".split())
        if isinstance(error, BrokenProcessPool):
            text = "the process that was to fit it died, from a crash or for lack of memory"
        # FITS tables hold only ASCII.
        self.messages[index] = text.encode("ascii", "backslashreplace").decode()[:_LONGEST_MESSAGE]

    def add(self, index: int, values: object) -> None:
        """Record a bin's values. A mistake in their form is raised at once, not after every fit."""
        if not isinstance(values, Mapping):
            raise TypeError(
                f"function must return a dict, but gave {values!r:.60} for bin {index}; return "
                'one such as {"v": velocity}, or raise if the fit failed'
            )
        for key, value in values.items():
            if not isinstance(key, str) or not key or key.lower() in _OURS:
                raise ValueError(
                    f"function returned the key {key!r}, but keys must be names other than "
                    f"{', '.join(_OURS)}, which are the table's own; rename it"
                )
            if value is None:
                continue
            if key == "model":
                self._add_model(index, value)
            else:
                # A copy, since a function may fill the same array for each bin.
                self._cells.setdefault(key, {})[index] = deepcopy(value)

    def _add_model(self, index: int, value: Any) -> None:
        model, unit = to_float_array(value, "model")
        if model.shape != self._fitted.shape[1:] or unit not in (None, u.one):
            raise ValueError(
                f"model must be a plain array like the spectrum's flux, of {self._fitted.shape[1]} "
                f"channels, but for bin {index} has the shape {model.shape} and the unit {unit}; "
                "return the fit in every channel, good or not"
            )
        if self._models is None:
            self._models = np.full(self._fitted.shape, np.nan)
        self._models[index] = model

    def finished(self) -> "QTable":
        """The table; or the first error is raised, if no fit succeeded."""
        n_bins = self._binning.n_bins
        if self._first_error is not None and len(self.messages) == n_bins:
            self._first_error.add_note(f"The fits of all {n_bins} bins failed; this is the first.")
            raise self._first_error
        columns = {key: _column(key, cells, n_bins) for key, cells in self._cells.items()}
        table = self._binning.tabulate(columns)
        table["message"] = [self.messages.get(index, "") for index in range(n_bins)]
        if self._models is not None:
            arrays = [self._models, self._norms, self._fitted]
            table.add_columns(arrays, names=_OF_MODEL, copy=False)
            table.meta.update(zip(_ENDS, self._ends, strict=True))
        return table


def _column(key: str, cells: dict[int, Any], n_bins: int) -> Any:
    """The values of one key. Those that are missing are masked, with NaN under the mask."""
    from astropy.utils.masked import Masked

    rows = sorted(cells)
    try:
        given = np.stack([_plain(cells[row]) for row in rows])
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"the values of {key} must have one shape and one kind of unit in every bin ({error}); "
            "make the function return them so"
        ) from None
    if len(rows) == n_bins:
        return given
    shape, is_text = (n_bins, *given.shape[1:]), given.dtype.kind in "SU"
    missing = np.ones(shape, bool)
    missing[rows] = False
    if is_text:
        values = np.zeros(shape, given.dtype)
    else:
        values = np.full(shape, np.nan, np.result_type(given.dtype, float))
    values[rows] = np.asarray(given)
    if isinstance(given, u.Quantity):
        return Masked(values * given.unit, missing)
    return np.ma.MaskedArray(values, missing)


def _plain(value: Any) -> Any:
    """An array or a Quantity, with NaN for what is masked."""
    if hasattr(value, "mask"):
        numbers, unit = to_float_array(value, "a masked value")
        return numbers if unit is None else numbers * unit
    if isinstance(value, list | tuple) and any(isinstance(item, u.Quantity) for item in value):
        return u.Quantity(value)
    return np.asanyarray(value)


def mappable(values: Any) -> Any:
    """The values, less the messages and spectra if they are a table of fits."""
    names = list(values) if isinstance(values, Mapping) else getattr(values, "colnames", [])
    unwanted = set(_OF_MODEL if "model_fitted" in names else ())
    if "message" in names and "bin" in names:
        unwanted.add("message")
    if not unwanted:
        return values
    return {name: values[name] for name in names if name not in unwanted}


def model_channels(fits: Any, axis: u.Quantity) -> slice | None:
    """The channels of an axis that a table's models cover; None if they are on another grid."""
    ends: Any = [getattr(fits, "meta", {}).get(key) for key in _ENDS]
    if None in ends or not axis.unit.is_equivalent(u.m):
        return None
    expected, wavelength = (
        np.geomspace(ends[0], ends[1], fits["model"].shape[1]),
        axis.to_value(u.AA),
    )
    first = int(abs(wavelength - expected[0]).argmin())
    found = wavelength[first : first + len(expected)]
    if len(found) < len(expected) or not np.allclose(found, expected, rtol=1e-7, atol=0):
        return None
    return slice(first, first + len(expected))
