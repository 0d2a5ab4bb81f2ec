"""Options and provenance as header cards, and back."""

import json
import string
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from astropy.io import fits

from .._options import (
    BINNING_CARDS,
    META_CARDS,
    BinOptions,
    CoaddOptions,
    MeasureOptions,
    NoiseOptions,
    Provenance,
    ResampleOptions,
    Row,
    existing_files,
    user_notes,
)
from .._utils import Array
from ..core import LOW_SN
from ..cube import flux_unit, is_brightness
from ._user_cards import as_json, extra_cards, extra_meta

_PLAIN = (
    string.ascii_letters
    + string.digits
    + string.punctuation.replace("%", "").replace("'", "").replace("&", "")
    + " "
)

_PROVENANCE = "PROVENAN"  # the card for a run's inputs and options
_META = "USERMETA"  # the card for descriptive and user-added entries of meta
_LONGEST_COMMENTED = 18  # characters; a longer value may leave no room for a comment


def escape(text: str) -> str:
    """Text as printable ASCII; other characters are percent-encoded, as in a URL."""
    return quote(text, _PLAIN, errors="surrogateescape")


def unescape(text: str) -> str:
    """Undo `escape`."""
    return unquote(text, errors="surrogateescape")


def put(header: fits.Header, rows: Mapping[str, Row], values: Mapping[str, object]) -> None:
    """Record the values that have a card."""
    for name, row in rows.items():
        if name in values:
            value = json.dumps(values[name]) if row.as_json else values[name]
            value = escape(value) if isinstance(value, str) else value
            header[row.card] = (value, row.comment if len(str(value)) <= _LONGEST_COMMENTED else "")


def get(header: fits.Header, rows: Mapping[str, Row]) -> dict[str, Any]:
    """Undo `put`."""
    values = {}
    for name, row in rows.items():
        if row.card in header:
            value = header[row.card]
            value = unescape(value) if isinstance(value, str) else value
            values[name] = json.loads(value) if row.as_json else value
    return values


def described_primary(
    meta: Mapping[str, Any], data: Array | None = None, header: fits.Header | None = None
) -> fits.PrimaryHDU:
    """A primary HDU with the input's descriptive cards, and the user's."""
    hdu = fits.PrimaryHDU(data, header)
    hdu.header["LONGSTRN"] = ("OGIP 1.0", "long strings continue over several cards")
    hdu.header.update(extra_cards(meta))
    return hdu


def meta_card(meta: Mapping[str, Any], provenance: Provenance) -> dict[str, str]:
    """The card from which `saved_meta` gets those entries back, with their own names and types."""
    extra = extra_meta(meta) | as_json(user_notes(meta, provenance))
    return {_META: escape(json.dumps(extra))} if extra else {}


def saved_meta(header: fits.Header) -> dict[str, Any]:
    """The whole of a result's ``meta``."""
    return {**get(header, META_CARDS), **json.loads(unescape(header.get(_META, "{}")))}


def provenance_card(provenance: Provenance) -> dict[str, str]:
    """The card that holds a run's inputs and options."""
    return {_PROVENANCE: escape(provenance.to_json())}


def recorded_provenance(header: fits.Header) -> Provenance | None:
    """Undo `provenance_card`, with the findings from their own cards; None if it is not there."""
    if _PROVENANCE not in header:
        return None
    found = extra_meta(saved_meta(header)) | get(header, META_CARDS)
    return Provenance.from_json(unescape(header[_PROVENANCE]), found)


def pieced_provenance(header: fits.Header, covariance: object, folder: Path) -> Provenance:
    """Rebuild the provenance from the other cards, for files of version 0.1, which lack its own."""
    found = get(header, META_CARDS)
    names = [v for name, v in found.items() if META_CARDS[name].names_file and isinstance(v, str)]
    inputs = existing_files([*names, *(str(folder / name) for name in names)])
    asked = found | get(header, BINNING_CARDS)
    if header.get("COMBINE") == "mean":
        asked["combine"] = "mean"
    asked |= {
        "rest_frame": "rest_frame" in found,
        "covariance": found.get("covariance", covariance),
    }
    asked["redshift"] = found.get("redshift") or found.get("rest_frame", 0.0)
    if "velscale" in found:
        asked["velscale"] = round(found["velscale"], 9)  # the card holds it after a round trip
    stages = MeasureOptions, BinOptions, NoiseOptions, CoaddOptions, ResampleOptions
    records = (stage.from_flags(asked) for stage in stages)
    return Provenance(found=found, complete=False).with_inputs(inputs).with_options(*records)


def with_defaults_of_its_release(provenance: Provenance, hdus: fits.HDUList) -> Provenance:
    """A file's provenance, with any option spelled out whose default has since changed."""
    primary = hdus[0].header
    provenance = replace(provenance, version=primary.get("VBVERS"))
    if provenance.version not in ("0.1.0", "0.2.0", "0.3.0"):
        return provenance
    asked = {stage: dict(given) for stage, given in provenance.asked.items()}
    noise = asked.setdefault(NoiseOptions.stage, {})
    noise.setdefault("covariance", provenance.found.get("covariance"))
    if provenance.window is not None:
        noise.setdefault("sky_residual", provenance.sky_treatment)
    today = NoiseOptions()
    asked[NoiseOptions.stage] = {k: v for k, v in noise.items() if v != getattr(today, k)}
    if primary.get("TARGETSN", LOW_SN) < LOW_SN and "MINSN" not in primary:
        asked.setdefault(BinOptions.stage, {}).setdefault("smooth", False)
    if primary.get("COMBINE") == "sum" and is_brightness(
        flux_unit(hdus["FLUX"].header["BUNIT"])[0]
    ):
        asked.setdefault(CoaddOptions.stage, {})["combine"] = "sum"
    return replace(provenance, asked={stage: given for stage, given in asked.items() if given})
