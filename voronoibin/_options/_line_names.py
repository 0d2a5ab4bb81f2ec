"""The nebular lines that can be named in place of a window."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

LINES: dict[str, tuple[float, ...]] = {
    "[OII]3727": (3727.092, 3729.875),
    "[NeIII]3869": (3869.86,),
    "Hdelta": (4102.892,),
    "Hgamma": (4341.684,),
    "[OIII]4363": (4364.436,),
    "HeII4686": (4687.015,),
    "Hbeta": (4862.683,),
    "[OIII]4959": (4960.295,),
    "[OIII]5007": (5008.240,),
    "[NI]5199": (5199.349, 5201.705),
    "HeI5876": (5877.252,),
    "[OI]6300": (6302.046,),
    "[OI]6364": (6365.536,),
    "[NII]6548": (6549.86,),
    "Halpha": (6564.608,),
    "[NII]6583": (6585.27,),
    "HeI6678": (6679.996,),
    "[SII]6716": (6718.295,),
    "[SII]6731": (6732.674,),
    "[ArIII]7136": (7137.76,),
    "[SIII]9069": (9071.1,),
    "[SIII]9531": (9533.2,),
}
"""Angstroms in vacuum, in rising order; a doublet that is too close to part has two.

They are NIST's Ritz wavelengths, as the MaNGA pipeline lists them (Westfall et al. 2019).
"""
_ALSO_WRITTEN = {
    "Hα": "Halpha",  # noqa: RUF001
    "Hβ": "Hbeta",
    "Hγ": "Hgamma",  # noqa: RUF001
    "Hδ": "Hdelta",
    "[NII]6584": "[NII]6583",
    "[SII]6717": "[SII]6716",
}


def column_name(name: str) -> str:
    """Without brackets, spaces and the like, which in a FITS name would choose an HDU."""
    return re.sub(r"[\W_]", "", name)


_BY_KEY = {
    column_name(written).lower(): name
    for written, name in ({name: name for name in LINES} | _ALSO_WRITTEN).items()
}


def is_line_name(value: object) -> bool:
    """Whether this is the name of a line, in any spelling."""
    return isinstance(value, str) and column_name(value).lower() in _BY_KEY


def line_name(text: str) -> str:
    """The name as `LINES` spells it."""
    if (key := column_name(text).lower()) in _BY_KEY:
        return _BY_KEY[key]
    near = get_close_matches(key, _BY_KEY, 1)
    remedy = f"did you mean {_BY_KEY[near[0]]}?" if near else f"the lines are {', '.join(LINES)}"
    raise ValueError(f"{text!r} is not a number, or the name of a line; {remedy}")


def in_groups(words: Sequence[Any], size: int) -> list[list[Any]]:
    """The values of a repeated flag, for each use of it. A line's name stands for two limits."""
    groups, rest = [], list(words)
    while rest:
        count = max(size - 1, 1) if is_line_name(rest[0]) else size
        groups.append(rest[:count])
        del rest[:count]
    return groups
