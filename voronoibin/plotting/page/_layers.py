"""The quantities that the page's map can be coloured by."""

import re
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from ..._utils._typing import Array
from ...core.binning._binning import BinFlag, Binning, bin_columns
from ...core.binning._per_bin import Column, named_values
from ...result._binned_spectra import BinnedSpectra
from ...result._fit_table import mappable

_ERROR_WORD = re.compile(r"_err(or)?(?=_|$)")  # as in flux_error, and flux_error_Halpha
_STATED_UNIT = re.compile(r"\s*[(\[][^)\]]*[)\]]$")  # as in a heading such as v [km/s]
_TITLES = {"sn": "S/N", "n_pixels": "Size"}
_SIGNED = 0.1  # a map with this share of its range on either side of 0 is drawn about 0
FLAG_WORDS = {
    BinFlag.SHORT: "short (sky, or well under the target; leave it out of fits)",
    BinFlag.SPLIT: "split (in several pieces)",
    BinFlag.NOISY: "noisy (it scatters more than its errors)",
}
FLAG_COLOURS = (
    "#f4f4f4",
    "#4c78a8",
    "#54a24b",
    "#72b7b2",
    "#e69f00",
    "#b279a2",
    "#9d755d",
    "#e45756",
)
"""For each sum of flags."""


class Layer(NamedTuple):
    """A value for each bin, and how to colour it."""

    name: str
    values: Array
    low: float
    high: float
    palette: str
    unit: str = ""
    errors: Array | None = None
    key: str = ""
    """HTML, in place of a colour bar."""

    @property
    def title(self) -> str:
        """For the menu and the colour bar."""
        return f"{self.name} ({self.unit})" if self.unit else self.name


def layers(result: BinnedSpectra | Binning, binning: Binning, values: Any) -> list[Layer]:
    """The user's values first, and then the columns of the table."""
    ours = _own_layers(result, binning)
    taken = {layer.title for layer in ours}
    theirs = [] if values is None else _given_layers(binning, values)
    return [
        layer._replace(name=f"{layer.name} (yours)") if layer.title in taken else layer
        for layer in theirs
    ] + ours


def _own_layers(result: BinnedSpectra | Binning, binning: Binning) -> list[Layer]:
    columns = bin_columns(binning)
    flags = np.asarray(columns.pop("flags"), float)
    first = {title: columns.pop(name) for name, title in _TITLES.items()}
    if not isinstance(result, Binning):
        with np.errstate(all="ignore"):
            first["Measured / stated S/N"] = result.sn_measured / binning.sn
        columns |= {"sn_measured": result.sn_measured, "noise_factor": result.noise_factor}
    return [
        *(_layer(name, column, binning.short) for name, column in first.items()),
        Layer("Flags", flags, -0.5, len(FLAG_COLOURS) - 0.5, "flags", key=_flag_key(flags)),
        *(_layer(name, column, binning.short) for name, column in columns.items()),
    ]


def _given_layers(binning: Binning, values: Any) -> list[Layer]:
    """Short bins are blank. Flags come last, so that the page opens on a measurement."""
    named = [
        (name if unit is None else _STATED_UNIT.sub("", name), (numbers, unit))
        for name, (numbers, unit) in named_values(binning, mappable(values)).items()
    ]
    errors = {
        _ERROR_WORD.sub("", name.lower(), count=1): column
        for name, column in named
        if _ERROR_WORD.search(name.lower())
    }
    found = []
    for name, (numbers, unit) in sorted(named, key=lambda pair: pair[0].lower() == "flags"):
        error = _errors_of((numbers, unit), errors.get(name.lower()))
        for place, column in enumerate(np.atleast_2d(numbers.T)):
            label = (name or "Values") + (f"[{place}]" if numbers.ndim > 1 else "")
            layer = _layer(label, np.where(binning.short, np.nan, column), binning.short)
            found.append(
                layer._replace(
                    unit="" if unit is None else str(unit).replace(" / ", "/"),
                    errors=None if error is None else np.atleast_2d(error.T)[place].astype(float),
                )
            )
    return found


def _errors_of(quantity: Column, error: Column | None) -> Array | None:
    """The errors in the quantity's unit; None unless they have its shape and its kind of unit."""
    if error is None or error[0].shape != quantity[0].shape:
        return None
    unit, error_unit = (u.one if each is None else each for _, each in (quantity, error))
    if error_unit == unit:
        return error[0]
    return np.asarray(error_unit.to(unit, error[0])) if error_unit.is_equivalent(unit) else None


def _layer(name: str, column: Array, short: Array) -> Layer:
    """A layer whose colour scale ignores short bins and outliers, unless only those differ."""
    values = np.asarray(column, float)
    known = values[np.isfinite(values)]
    sound = values[np.isfinite(values) & ~short]
    low, high = np.percentile(sound, [2, 98], method="nearest") if len(sound) else (0, 0)
    if low == high and len(known):
        low, high = known.min(), known.max()
    if min(-low, high) > _SIGNED * (high - low):
        return Layer(name, values, -float(max(-low, high)), float(max(-low, high)), "diverging")
    return Layer(
        name, values, float(low), float(high if high > low else low + max(abs(low), 1)), "rising"
    )


def _flag_key(flags: Array) -> str:
    return "<br>".join(
        f'<span style="background:{FLAG_COLOURS[value]};border:1px solid #888">&emsp;</span> '
        + (" and ".join(FLAG_WORDS[flag] for flag in BinFlag(int(value))) or "sound")
        for value in np.unique(flags).astype(int)
    )
