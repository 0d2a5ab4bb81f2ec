"""Which column of a table is which, by their names."""

import re
from collections.abc import Sequence

from ..._options._spelling import keyword
from ..._utils._warnings import warn

_WHOSE = "(fiber|fibre|obj|object|ifu|spaxel|pix|pixel|target|src|source|mean|cen|centre|center)?"
_WHICH = f"{_WHOSE}(j2000|2000|b1950|icrs)?(deg)?"
LONGITUDE = f"{_WHOSE}(ra|alpha(win)?|rightascension){_WHICH}|glon|xworld"
LATITUDE = f"{_WHOSE}(de|decl?|delta(win)?|declination){_WHICH}|glat|yworld"
_APERTURE = "(auto|iso|aper)?"  # SExtractor's endings
ROLES = {
    "x": "x(pos|coord|pix|arcsec|image|winimage)?",
    "y": "y(pos|coord|pix|arcsec|image|winimage)?",
    "signal": f"signal|counts|flux{_APERTURE}",
}
_NOISES = {
    "sigma": "noise|e(flux|signal)|"
    f"(flux|signal)?(err|error|sigma|rms|std|stddev|uncertainty){_APERTURE}",
    "variance": "(flux|signal)?(var|variance)",
    "ivar": "(flux|signal)?(ivar|invvar)",
    "sn": "sn|snr|snspax|signaltonoise",
}


def _key(name: str) -> str:
    """A name without its case, its punctuation or its unit."""
    return re.sub(r"[(\[].*|[\W_]", "", name.lower())


def matching(names: Sequence[str], pattern: str) -> list[int]:
    """The places of the names that fit a pattern."""
    return [i for i, name in enumerate(names) if re.fullmatch(pattern, _key(name))]


def is_header(columns: Sequence[str] | None, names: list[str]) -> bool:
    """Whether these are the names of the columns that were asked for, or of the usual ones."""
    usual = f"{ROLES['x']}|{LONGITUDE}", f"{ROLES['y']}|{LATITUDE}", ROLES["signal"]
    wanted = [_key(name) for name in columns or () if not name.isdigit()] or usual
    return all(matching(names, pattern) for pattern in wanted)


def noise_kind(name: str) -> str | None:
    """What a column of this name holds, if it is any measure of noise."""
    return next((kind for kind, pattern in _NOISES.items() if matching([name], pattern)), None)


def choose_columns(
    path: str, names: Sequence[str], width: int, columns: Sequence[str] | None
) -> list[int]:
    """The places of the coordinates, the signal and the noise. There may be no names."""
    if columns is not None:
        if not 3 <= len(columns) <= 5:
            raise ValueError(
                f"{keyword('columns')} takes 1 to 3 coordinates, the signal and the noise, but has "
                f"{len(columns)} entries"
            )
        return [named_column(path, names, width, column) for column in columns]
    found = [matching(names, pattern) for pattern in ROLES.values()]
    found.append(next(filter(None, (matching(names, p) for p in _NOISES.values())), []))
    if not found[0] + found[1]:
        pairs = matching(names, "xy|skycoo|pos|position")  # both coordinates in one column
        if len(pairs) == len(found[2]) == len(found[3]) == 1:
            return pairs + found[2] + found[3]
        found[:2] = matching(names, LONGITUDE), matching(names, LATITUDE)
    if all(len(matches) == 1 for matches in found):
        return [matches[0] for matches in found]
    if width == 4 and all(matches in ([], [place]) for place, matches in enumerate(found)):
        if names:
            warn(
                f"the columns {', '.join(names)} are taken to be x, y, signal and noise; if not, "
                f"pass {keyword('columns')}"
            )
        return [0, 1, 2, 3]
    raise ValueError(
        f"it is unclear which columns of {path} are x, y, signal and noise; choose from "
        f"{_listing(names, width)} with {keyword('columns')}"
    )


def named_column(path: str, names: Sequence[str], width: int, column: str) -> int:
    """The place of a column that is given by its name, or by its number from 1."""
    matches = [i for i, name in enumerate(names) if name == column] or matching(names, _key(column))
    if len(matches) == 1:
        return matches[0]
    if column.isdigit() and 1 <= int(column) <= width:
        return int(column) - 1
    raise ValueError(
        f"{path} has no single column {column!r}; choose {keyword('columns')} from "
        f"{_listing(names, width)}"
    )


def _listing(names: Sequence[str], width: int) -> str:
    return ", ".join(names or [f"1 to {width}"])
