"""DS9's region files, as its reference manual describes them."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from astropy.io import fits

from .._sky_positions import degrees_from_parts
from ._shapes import (
    MOST_RINGS,
    MOST_VERTICES,
    OWN_FRAME,
    PIXELS,
    Shape,
    check_count,
    polygon,
    rings,
)

_SKY_FRAMES = {
    "icrs": "icrs", "fk5": "fk5", "j2000": "fk5", "fk4": "fk4", "b1950": "fk4",
    "galactic": "galactic", "ecliptic": "barycentricmeanecliptic", "wcs": OWN_FRAME,
}  # fmt: skip
_NO_AREA = "point|line|vector|text|ruler|compass|projection|segment|composite"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_DEGREES = {'"': 1 / 3600, "''": 1 / 3600, "'": 1 / 60, "d": 1.0, "r": 180 / np.pi}


class Ds9Parser:
    """Reads lines in order, since each may set the coordinates of those that follow.

    ``x_axis`` gives the angle from west to the image's x axis in a celestial frame.
    """

    def __init__(self, sky: fits.Header | None, x_axis: Callable[[str], float]):
        self._x_axis = x_axis
        cards = sky or {}
        self._system, self._excluding = "physical", False
        # image = scale * physical + shift. Without these cards, the two are the same.
        self._scale = [cards.get(f"LTM{i}_{i}", 1) for i in (1, 2)]
        self._shift = [cards.get(f"LTV{i}", 0) for i in (1, 2)]
        self._is_turned = any(cards.get(key) for key in ("LTM1_2", "LTM2_1"))

    def shapes(self, line: str) -> list[Shape]:
        """Those that have an area."""
        line = re.sub(r"\{.*?\}|(?<==)\s*(\".*?\"|'.*?')", "", line.lower())  # labels and fonts
        if line.startswith("#"):
            return []
        found = []
        for statement in line.split(";"):
            text, _, properties = statement.partition("#")
            text = text.strip(" \t|")
            include = re.search(r"\binclude\s*=\s*(\d)", statement)
            excluding = include[1] == "0" if include else self._excluding
            if text.startswith("global"):
                self._excluding = excluding
            elif text in (*_SKY_FRAMES, "image", "physical"):
                self._system = text
            elif text and not re.match(rf"[-+!]?\s*(\w+\s+point|{_NO_AREA})\b", text):
                excluding |= text[0] in "-!" or "exclude" in properties.split()
                found.append(replace(self._shape(text.lstrip("+-! ")), excluded=excluding))
        return found

    def _shape(self, text: str) -> Shape:
        name, *words = re.split(r"[\s,()]+", re.sub(r"\s*=\s*", "=", text).strip(" )"))
        if len(words) < 3:
            raise ValueError(
                "it is neither a shape nor one of the systems image, physical, "
                + ", ".join(_SKY_FRAMES)
            )
        if name == "polygon":
            if len(words) % 2:
                raise ValueError("a polygon needs two numbers for each corner")
            check_count(len(words) // 2, MOST_VERTICES, "vertices")
            frames, corners = zip(*map(self._position, words[::2], words[1::2]), strict=True)
            if len(set(frames)) > 1:
                raise ValueError("its corners are in different systems")
            return polygon(frames[0], corners)
        (frame, centre), words = self._position(*words[:2]), words[2:]
        is_round, boxy = name in ("circle", "annulus", "panda"), name in ("box", "rotbox", "bpanda")
        if not (is_round or boxy or name in ("ellipse", "epanda")):
            raise ValueError(f"the shape {name} is not known")
        sectors, n_rings, angle = [], 0, 0.0
        if name.endswith("panda"):
            n_sizes = 2 if is_round else 4
            if not 4 + n_sizes <= len(words) <= 5 + n_sizes - is_round:
                raise ValueError(f"that is the wrong count of numbers for a {name}")
            start, span = _angle(words[0]), (_angle(words[1]) - _angle(words[0])) % 360 or 360
            n_sectors = check_count(int(words[2]), MOST_RINGS, "sectors")
            is_cut = span < 360 or n_sectors > 1
            if is_cut and not is_round and frame != PIXELS:
                # DS9 turns the sectors by the WCS, and again with the axis that they count from.
                start -= self._x_axis(frame)
            sectors = np.linspace(start, start + span, n_sectors + 1).tolist()
            n_rings, words = int(words.pop(3 + n_sizes)), words[3:]
        elif count := [word for word in words if word.startswith("n=")]:
            n_rings, words = int(count[0][2:]), [word for word in words if word not in count]
        if not is_round and len(words) % 2:
            angle = _angle(words.pop())
        if not words or (name == "circle") != (is_round and len(words) == 1):
            raise ValueError(f"that is the wrong count of numbers for a {name}")
        lengths, units = zip(*map(self._size, words), strict=True)
        if len(set(units)) > 1:
            raise ValueError("its sizes mix pixels and angles")
        sizes = np.reshape(np.repeat(lengths, 1 + is_round), (-1, 2)) / (2 if boxy else 1)
        if n_rings:
            sizes = np.linspace(sizes[0], sizes[-1], check_count(n_rings, MOST_RINGS, "rings") + 1)
        return rings(
            frame, centre, sizes.tolist(),
            in_degrees=units[0], boxy=boxy, angle=angle, sectors=sectors,
        )  # fmt: skip

    def _position(self, x: str, y: str) -> tuple[str, tuple[float, float]]:
        (in_pixels, first), (also, second) = self._coordinate(x, 0), self._coordinate(y, 1)
        if in_pixels != also:
            raise ValueError("its position mixes pixels and angles")
        return PIXELS if in_pixels else _SKY_FRAMES.get(self._system, OWN_FRAME), (first, second)

    def _coordinate(self, word: str, axis: int) -> tuple[bool, float]:
        """Whether it is in pixels, and its value."""
        if match := re.fullmatch(r"([-+]?\d+)([:hd])(\d+)[:m]([\d.]+)s?", word):
            is_ra = axis == 0 and self._system not in ("galactic", "ecliptic")
            hours = match[2] == "h" or (match[2] == ":" and is_ra)
            return False, degrees_from_parts(match.group(1, 3, 4), hours=hours)
        value, unit = self._with_unit(word)
        if unit in _DEGREES:
            return False, value * _DEGREES[unit]
        return True, (value * self._scale[axis] + self._shift[axis] if unit == "p" else value) - 1

    def _size(self, word: str) -> tuple[float, bool]:
        """Its value, and whether that is in degrees."""
        value, unit = self._with_unit(word)
        if unit in _DEGREES:
            return value * _DEGREES[unit], True
        return value * (self._scale[0] if unit == "p" else 1), False

    def _with_unit(self, word: str) -> tuple[float, str]:
        if not (match := re.fullmatch(rf"({_NUMBER})(''|[\"'drpi]?)", word)):
            raise ValueError(f"{word!r} is not a number with one of DS9's units")
        unit = match[2] or {"image": "i", "physical": "p"}.get(self._system, "d")
        if unit == "p" and (self._is_turned or not 0 < self._scale[0] == self._scale[1]):
            raise ValueError("the header's physical coordinates are turned or stretched")
        return float(match[1]), unit


def _angle(word: str) -> float:
    if not (match := re.fullmatch(rf"({_NUMBER})([dr]?)", word)):
        raise ValueError(f"{word!r} is not an angle")
    return float(match[1]) * _DEGREES[match[2] or "d"]
