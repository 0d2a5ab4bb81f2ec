"""The input's descriptive cards, and what the user has added to ``meta``, for any header."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from .._options._recipe import BINNING_CARDS, META_CARDS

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
