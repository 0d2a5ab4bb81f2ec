"""Decide which HDU holds the flux, which its uncertainty and which its mask, or refuse to guess."""

import re
from collections.abc import Callable

import numpy as np

from ..._options._spelling import keyword
from ..._utils._warnings import warn
from ...cube._voxels import KindFrom
from ..files._fits_file import HDU, FitsFile
from ._instruments import GENERIC, Instrument

_FLUX = ("DATA", "SCI", "FLUX", "PRIMARY", "IMAGE", "")
_MASKS = ("DQ", "MASK", "BADPIX", "QUAL", "QUALITY", "BPM", "GPM")
_FLAG_WORDS = ("BAD", "BP", "DQ", "QUAL", "MASK", "MSK", "FLAG")
# Names such as BADMASK and PIX_FLAGS are made of those words and these; BIN_MASK is not.
_FLAG_NAME = "|".join((*_FLAG_WORDS, "PIX(EL)?|VOX(EL)?|ITY|DATA|CR|BIT|MAP|CUBE|[MQS._ -]"))
_OTHER_ROLES = (*_FLAG_WORDS, "WAVE", "LSF", "DISP")
_KINDS = {
    **dict.fromkeys(("STAT", "VAR", "VARIANCE"), "variance"),
    **dict.fromkeys(("SIGMA", "SIG", "STD", "STDDEV", "RMS"), "sigma"),
    **dict.fromkeys(("IVAR", "INVVAR", "IVARIANCE"), "ivar"),
    **dict.fromkeys(("ERR", "ERROR", "ERRORS", "NOISE", "UNCERT", "UNCERTAINTY"), ""),
}
_KIND_CARDS = {
    "HDUCLAS3": {"MSE": "variance", "RMSE": "sigma", "INVMSE": "ivar"},
    "ERRTYPE": {"VAR": "variance", "ERR": "sigma", "IVAR": "ivar"},
    "UTYPE": {
        "VARIANCEUNCERTAINTY": "variance",
        "STDDEVUNCERTAINTY": "sigma",
        "INVERSEVARIANCE": "ivar",
    },
}


def image_hdus(file: FitsFile) -> list[HDU]:
    """The image HDUs that hold data."""
    return [hdu for hdu in file.hdus if hdu.is_image and hdu.shape and all(hdu.shape)]


def hdu_label(file: FitsFile, hdu: HDU) -> str:
    """What to call an HDU so that `find` finds it."""
    unique = hdu.name and sum(other.name == hdu.name for other in file.hdus) == 1
    return str(hdu.name if unique else f"#{file.hdus.index(hdu)}")


def contents(file: FitsFile) -> str:
    """The images of a file, for a message."""
    listed = [
        f"{hdu_label(file, hdu)} {' x '.join(map(str, hdu.shape[::-1]))}"
        for hdu in image_hdus(file)
    ]
    return ", ".join(listed[:12]) + (", ..." if len(listed) > 12 else "") or "no image"


def find(file: FitsFile, key: str | int) -> "HDU | None":
    """The image HDU with this name, or this number (perhaps after ``#``); None if none has."""
    text = str(key).upper()
    for number, hdu in enumerate(file.hdus):
        if text in (hdu.name.upper(), str(number), f"#{number}") and hdu in image_hdus(file):
            return hdu
    return None


def flux_hdu(file: FitsFile, key: str | int | None, dimensions: int) -> HDU:
    """The HDU asked for, or the only one that can be the flux."""
    if key is not None:
        if (hdu := find(file, key)) is None:
            raise ValueError(
                f"{file.name} has no image {key!r}; choose {keyword('hdu')} from {contents(file)}"
            )
        return hdu
    shaped = [
        h
        for h in image_hdus(file)
        if len(h.shape) >= dimensions and sum(n > 1 for n in h.shape) <= dimensions + 1
    ]
    shaped = [h for h in shaped if dimensions == 3 or sum(n > 1 for n in h.shape) <= 2]
    free = [h for h in shaped if not _is_uncertainty(h) and not _is_mask(h) and not _is_flags(h)]
    named = [h for h in free if _split(h)[1] in _FLUX or h.header.get("HDUCLAS2") == "DATA"]
    choices = named or free or shaped
    if len(choices) == 1:
        return choices[0]
    noun = "cube" if dimensions == 3 else "image"
    if not choices:
        raise ValueError(
            f"{file.name} holds no {noun} with {dimensions} axes; it has {contents(file)}"
        )
    names = ", ".join(hdu_label(file, hdu) for hdu in choices[:30])
    if len(choices) > 30:
        names += ", ..."
    raise ValueError(
        f"{file.name} holds several {noun}s; choose one of {names} with {keyword('hdu')}"
    )


def uncertainty_hdu(
    file: FitsFile, flux: HDU, instrument: Instrument
) -> tuple[HDU, str, KindFrom] | None:
    """The HDU with the uncertainty of the flux, its kind and what says so; or None."""
    choices = _companions(file, flux, "ERRDATA", _is_uncertainty)
    if not choices and flux.name == "PRIMARY" and len(image_hdus(file)) == 2:  # whatever its prefix
        choices = [h for h in image_hdus(file)[1:] if _is_uncertainty(h) and h.shape == flux.shape]
    choices = [h for h in choices if _split(h)[1] in instrument.kinds] or choices
    choices = [h for h in choices if h.shape == flux.shape] or choices
    if not choices:
        return None
    names = " or ".join(hdu_label(file, hdu) for hdu in choices)
    if len(choices) > 1:
        raise ValueError(
            f"the uncertainty in {file.name} may be in {names}; name one with "
            f"{keyword('variance')}, {keyword('sigma')} or {keyword('ivar')}"
        )
    hdu, word = choices[0], _split(choices[0])[1]
    said = {kinds.get(str(hdu.header.get(key)).upper()) for key, kinds in _KIND_CARDS.items()}
    said = (said | {instrument.kinds.get(word) or _KINDS.get(word)}) - {None, ""}
    if len(said) > 1 or hdu.header.get("HDUCLAS3") == "INVRMSE":
        raise ValueError(
            f"{file.name} does not make plain whether {names} holds a variance, a standard "
            f"deviation or an inverse variance; say which with {keyword('variance', names)}, "
            f"{keyword('sigma', names)} or {keyword('ivar', names)}"
        )
    if not said:
        return hdu, "variance", "nothing"
    return hdu, str(said.pop()), "instrument" if word in instrument.kinds else "name"


def warn_if_hdu_number(file: FitsFile, flux: HDU, kind: str, given: object) -> None:
    """A number is a constant uncertainty, which is a trap if an HDU of that number would fit."""
    if not isinstance(given, int | float) or given % 1 != 0:
        return
    hdu = find(file, f"#{given:.0f}")
    if hdu is not None and hdu is not flux and hdu.shape == flux.shape and not _is_mask(hdu):
        warn(
            f"{keyword(kind, given)} is taken as a constant; for the HDU of that number, give "
            f"{keyword(kind, hdu_label(file, hdu))}"
        )


def mask_hdu(file: FitsFile, flux: HDU, instrument: Instrument) -> "HDU | None":
    """The HDU that marks bad voxels or spaxels, or None."""
    choices = _companions(file, flux, "QUALDATA", _is_mask)
    settled = choices and (instrument is not GENERIC or flux.header.get("QUALDATA"))
    if not settled and not instrument.flags:
        choices += [
            hdu
            for hdu in image_hdus(file)
            if hdu is not flux
            and hdu not in choices
            and _is_flags(hdu, _split(flux)[0] or flux.name.upper())
            and hdu.shape in (flux.shape, flux.shape[-2:])
            and hdu.ver == flux.ver
        ]
    if len(choices) > 1:
        names = " or ".join(hdu_label(file, hdu) for hdu in choices)
        raise ValueError(
            f"the mask in {file.name} may be in {names}; name one with {keyword('mask')}"
        )
    return choices[0] if choices else None


def marks_good_with_one(mask: HDU) -> bool:
    """Whether a mask says that it is 1 for good data: ESO's way, or a good-pixel mask."""
    return bool(mask.header.get("HDUCLAS3") == "MASKONE" or _split(mask)[1] == "GPM")


def hdu_beside(file: FitsFile, flux: HDU, word: str) -> "HDU | None":
    """The HDU of this name that belongs to the same arm or IFU as the flux, or None."""
    return next(iter(_companions(file, flux, "", lambda hdu: _split(hdu)[1] == word)), None)


def _companions(file: FitsFile, flux: HDU, pointer: str, suits: Callable[[HDU], bool]) -> list[HDU]:
    named = find(file, flux.header[pointer]) if pointer and flux.header.get(pointer) else None
    others = [hdu for hdu in image_hdus(file) if hdu is not flux]
    if named is not None and named in others and sum(hdu.name == named.name for hdu in others) == 1:
        return [named]
    prefix, word = _split(flux)
    prefixes = {flux.name.upper(), prefix} if word in _FLUX or not prefix else {flux.name.upper()}
    others = [hdu for hdu in others if suits(hdu) and _split(hdu)[0] in prefixes]
    if sum(hdu.name == flux.name for hdu in file.hdus) > 1:
        others = [hdu for hdu in others if hdu.ver == flux.ver]
    return others


def _split(hdu: HDU) -> tuple[str, str]:
    """The arm or IFU in an HDU's name, and the word for its role: BLUE_DATA, 018.NOISE."""
    name = hdu.name.upper()
    prefix, word = re.fullmatch(r"(?:(.*)[._ -])?(.*)", name).groups("")  # type: ignore[union-attr]
    return (prefix, word) if word in (*_FLUX, *_MASKS, *_KINDS, "SENSFUNC") else ("", name)


def _is_uncertainty(hdu: HDU) -> bool:
    return _split(hdu)[1] in _KINDS or hdu.header.get("HDUCLAS2") == "ERROR"


def _is_mask(hdu: HDU) -> bool:
    return _split(hdu)[1] in _MASKS or hdu.header.get("HDUCLAS2") == "QUALITY"


def _is_flags(hdu: HDU, arm: str = "") -> bool:
    """Whether it holds integers, and its name after that of the arm or IFU says they are flags."""
    name = re.sub(f"^{re.escape(arm)}[._ -]", "", hdu.name.upper())
    return bool(
        hdu.header["BITPIX"] > 0
        and any(word in name for word in _FLAG_WORDS)
        and re.fullmatch(f"({_FLAG_NAME})+", name)
    )


def plane_number(file: FitsFile, hdu: HDU, plane: str) -> int:
    """A plane may be named by a card: C1 for the first in MaNGA's maps, and DESC_0 in Pipe3D's."""
    count = int(np.prod(hdu.shape[:-2]))
    names = {
        int(match[2]) - (match[1] == "C"): str(value).strip()
        for key, value in hdu.header.items()
        if (match := re.fullmatch(r"(C|DESC_)(\d+)", key))
    }
    found = [number for number, name in names.items() if name.lower() == plane.strip().lower()]
    found = [int(plane)] if plane.isdecimal() else found
    if len(found) != 1 or not 0 <= found[0] < count:
        listing = "; ".join(f"{number} is {name}" for number, name in sorted(names.items()))
        raise ValueError(
            f"{hdu_label(file, hdu)} in {file.name} has no single plane {plane!r}; choose "
            f"{keyword('plane')} from 0 to {count - 1}" + (listing and f" ({listing:.600})")
        )
    return found[0]
