"""What the page says of a result and of each bin. The user's text is escaped here."""

from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._utils._typing import Array
from ...core.binning._binning import BinFlag, Binning, bin_columns
from ...core.binning._per_bin import named_values
from ...result._binned_spectra import BinnedSpectra

if TYPE_CHECKING:
    from astropy.wcs import WCS

_TITLES = {"sn": "S/N", "n_pixels": "Size", "flags": "Flags"}
_SIGNED = 0.1  # a map with this share of its range on either side of 0 is drawn about 0
_FLAG_WORDS = {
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
ERROR_STEP = 0.02  # in the logarithm, so an error is rounded by 1% at most
FLUX_STEP = 0.18  # of the error, so a flux is rounded by under a tenth of that
GAP = np.iinfo(np.int16).min  # the packed error of a channel without data


class Layer(NamedTuple):
    """A value for each bin, and how to colour it."""

    name: str
    values: Array
    low: float
    high: float
    palette: str
    key: str = ""
    """HTML, in place of a colour bar."""


def title_of(meta: dict[str, Any]) -> str:
    """The object and the file, as plain text."""
    names = [str(meta.get("OBJECT", "")).strip(), Path(str(meta.get("input", ""))).name]
    return " · ".join(filter(None, names)) or "Bins"


def heading(title: str, n_cautions: int) -> str:
    """One line of HTML, so that the plots are in view."""
    note = f' <b style="color:#a35a00">{n_cautions} to heed below</b>' if n_cautions else ""
    return (
        f'<h2 style="margin:0 1em 0 0;display:inline">{escape(title)}</h2>'
        f'<span style="color:#666">Click a bin, or use the arrow keys</span>{note}'
    )


def footing(lines: dict[str, str], cautions: list[str]) -> str:
    """The cautions and the summary, as HTML."""
    facts = "".join(f"<div><b>{name}</b> {escape(text)}</div>" for name, text in lines.items())
    return (
        "".join(
            '<div style="margin:6px 0;padding:6px 10px;background:#fdf0dc;border-left:4px solid '
            f'#e69f00"><b>Caution</b> {escape(text)}</div>'
            for text in cautions
        )
        + f'<div style="columns:30em;column-gap:2em;line-height:1.5">{facts}</div>'
    )


def captions(result: BinnedSpectra | Binning, binning: Binning, wcs: "WCS | None") -> list[str]:
    """A line of plain text on each bin."""
    decimals = max(2 - int(np.floor(np.log10(binning.spacing))), 0)
    places = [", ".join(f"{v:.{decimals}f}" for v in centre) for centre in binning.centroids]
    if wcs is not None:
        names = [ctype[:4].strip("-") for ctype in wcs.wcs.ctype]
        world = wcs.all_pix2world(binning.centroids.copy(), 0)
        world[:, wcs.wcs.lng] %= 360
        epoch = "B" if wcs.wcs.radesys.startswith("FK4") else "J"
        frame = f", {epoch}{wcs.wcs.equinox:g}" if np.isfinite(wcs.wcs.equinox) else ""
        places = [
            f"{p} ({names[0]} {a:.6f}, {names[1]} {b:.6f}{frame})"
            for p, (a, b) in zip(places, world, strict=True)
        ]
    noun, lines = "pixel" if isinstance(result, Binning) else "spaxel", []
    for i, (size, sn, flags) in enumerate(
        zip(binning.n_pixels, binning.sn, binning.flags, strict=True)
    ):
        measured = np.nan if isinstance(result, Binning) else result.sn_measured[i]
        parts = [
            f"Bin {i}"
            + (f" (first {binning.selected[i]})" if binning.selected is not None else ""),
            f"at {places[i]}",
            f"{size} {noun}{'s' * int(size != 1)}",
            f"S/N {sn:.1f}" + (f", measured {measured:.1f}" if np.isfinite(measured) else ""),
            *(_FLAG_WORDS[flag] for flag in BinFlag(int(flags))),
        ]
        lines.append(" · ".join(parts))
    return lines


def layers(result: BinnedSpectra | Binning, binning: Binning, values: Any) -> list[Layer]:
    """The user's values first, which short bins lack, and then the columns of the table."""
    columns = {}
    for name, (numbers, unit) in ({} if values is None else named_values(binning, values)).items():
        suffix = "" if unit is None or not str(unit) else f" ({unit})"
        for place, column in enumerate(np.atleast_2d(numbers.T)):
            columns[(name or "Values") + (f"[{place}]" if numbers.ndim > 1 else "") + suffix] = (
                np.where(binning.short, np.nan, column)
            )
    own = bin_columns(binning)
    ours = {title: own.pop(name) for name, title in _TITLES.items()}
    if not isinstance(result, Binning):
        with np.errstate(all="ignore"):
            ours["Measured / stated S/N"] = result.sn_measured / binning.sn
        own |= {"sn_measured": result.sn_measured, "noise_factor": result.noise_factor}
    pairs = [*columns.items(), *ours.items(), *own.items()]
    return [_layer(name, np.asarray(column, float), binning.short) for name, column in pairs]


def _layer(name: str, values: Array, short: Array) -> Layer:
    """A layer whose colour scale ignores short bins and outliers, unless only those differ."""
    if name == "Flags":
        return Layer(name, values, -0.5, len(FLAG_COLOURS) - 0.5, "flags", _flag_key(values))
    known = values[np.isfinite(values)]
    sound = values[np.isfinite(values) & ~short]
    low, high = np.percentile(sound, [2, 98], method="nearest") if len(sound) else (0, 0)
    if low == high and len(known):
        low, high = known.min(), known.max()
    if min(-low, high) > _SIGNED * (high - low):
        return Layer(name, values, -float(max(-low, high)), float(max(-low, high)), "diverging")
    return Layer(name, values, float(low), float(high if high > low else low + 1), "rising")


def _flag_key(flags: Array) -> str:
    return "<br>".join(
        f'<span style="background:{FLAG_COLOURS[value]};border:1px solid #888">&emsp;</span> '
        + (" and ".join(_FLAG_WORDS[flag] for flag in BinFlag(int(value))) or "sound")
        for value in np.unique(flags).astype(int)
    )


def packed(flux: Array, variance: Array) -> tuple[Array, Array]:
    """The flux in steps of its own error, and the logarithm of that error; flattened."""
    known = np.isfinite(flux) & np.isfinite(variance) & (variance > 0)
    errors = np.rint(np.log(np.where(known, variance, 1)) / (2 * ERROR_STEP))
    steps = np.rint(np.where(known, flux, 0) / (FLUX_STEP * np.exp(ERROR_STEP * errors)))
    largest = abs(steps).max()
    kind = np.int16 if largest < 2**15 else np.int32 if largest < 2**31 else float
    return steps.astype(kind).ravel(), np.where(known, errors, GAP).astype(np.int16).ravel()
