"""Options, provenance and the user's notes as header cards, and back."""

import json
import math
import re
import string
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

from astropy.io import fits

from .._options._provenance import Provenance, user_notes
from .._options._recipe import BINNING_CARDS, META_CARDS
from .._options._row import OptionSpec
from .._utils._typing import Array

_TAKEN = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXT(END|NAME|VER)|[PG]COUNT|END|CONTINUE|LONGSTRN|GROUPS|"
    r"B(SCALE|ZERO|LANK|UNIT|MAJ|MIN|PA)|CHECKSUM|DATASUM|INHERIT|T(FIELDS|[A-Z]+\d+)|HIERARCH|"
    r"(C[A-Z]{4}|PC|CD|P[VS])\d.*|WCSAXES|RADE?C?SYS|EQUINOX|EPOCH|(LON|LAT)POLE|SPECSYS|REST.*|"
    r"VB.*|COV.*|NBINS|TARGETSN|SPACING|STRETCH|DIAGRAM|EXCLUDED|COMBINE|SHAREDN|PROVENAN|"
    r"USERMETA|PIXSIZE|ELLIPSE|BANDNEED"
)
_OURS = {row.card for row in (*META_CARDS.values(), *BINNING_CARDS.values())}
_PRINTABLE = "".join(map(chr, range(32, 127)))
_LONGEST_NAME = 40  # characters, so that a HIERARCH card has room for its value

_PLAIN = (
    string.ascii_letters
    + string.digits
    + string.punctuation.replace("%", "").replace("'", "").replace("&", "")
    + " "
)

_PROVENANCE = "PROVENAN"  # the card for a run's inputs and options
_META = "USERMETA"  # the card for descriptive and user-added entries of meta
_LONGEST_COMMENTED = 18  # characters; a longer value may leave no room for a comment


def extra_meta(meta: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that are not the package's own, as what JSON can hold."""
    return as_json({key: value for key, value in meta.items() if key not in META_CARDS})


def as_json(meta: Mapping[str, Any]) -> dict[str, Any]:
    """Entries as what JSON can hold."""

    def plain(value: Any) -> object:
        return (
            value.tolist()
            if hasattr(value, "tolist") and not hasattr(value, "unit")
            else str(value)
        )

    extra = {str(key): value for key, value in meta.items()}
    return dict(json.loads(json.dumps(extra, default=plain)))


def extra_cards(meta: Mapping[str, Any]) -> dict[str, Any]:
    """`extra_meta` as cards. A name that is long, or would mean something else, gets a prefix."""
    cards = {}
    for key, value in extra_meta(meta).items():
        name = re.sub(r"[^A-Z0-9_-]", "_", key.upper())[:_LONGEST_NAME]
        if not 0 < len(name) <= 8 or _TAKEN.fullmatch(name) or name in _OURS:
            name = f"HIERARCH META {name}".strip()
        if not isinstance(value, str | int) and not (
            isinstance(value, float) and math.isfinite(value)
        ):
            value = json.dumps(value)
        cards[name] = (
            quote(value, _PRINTABLE, errors="replace") if isinstance(value, str) else value
        )
    return cards


def escape(text: str) -> str:
    """Text as printable ASCII; other characters are percent-encoded, as in a URL."""
    return quote(text, _PLAIN, errors="surrogateescape")


def unescape(text: str) -> str:
    """Undo `escape`."""
    return unquote(text, errors="surrogateescape")


def put(header: fits.Header, rows: Mapping[str, OptionSpec], values: Mapping[str, object]) -> None:
    """Record the values that have a card."""
    for name, row in rows.items():
        if name in values:
            value = json.dumps(values[name]) if row.as_json else values[name]
            value = escape(value) if isinstance(value, str) else value
            header[row.card] = (value, row.comment if len(str(value)) <= _LONGEST_COMMENTED else "")


def get(header: fits.Header, rows: Mapping[str, OptionSpec]) -> dict[str, Any]:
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
