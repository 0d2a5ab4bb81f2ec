"""CASA's region files (CRTF). As in CASA, a pixel whose centre is on the outline is inside."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from ...cube._spectral import SpectralAxis
from .._sky_positions import degrees_from_parts
from ._shapes import MOST_VERTICES, OWN_FRAME, PIXELS, Shape, check_count, polygon, rings

_FRAMES = {
    "j2000": "fk5", "b1950": "fk4", "icrs": "icrs", "galactic": "galactic",
    "supergal": "supergalactic", "ecliptic": "barycentricmeanecliptic", "image": OWN_FRAME,
}  # fmt: skip
_NO_AREA = "ann|line|polyline|vector|text|symbol|ruler|compass|textbox"
_BOX_STEPS = 16  # along each side of a box on the sky, since lines of latitude are curved


class CrtfParser:
    """Reads lines in order. ``axis`` is that of the cube, if the regions are to mask its voxels."""

    def __init__(self, axis: SpectralAxis | None):
        self._axis = axis
        self._globals: dict[str, str] = {}

    def shapes(self, line: str) -> list[Shape]:
        """The one on this line, if it has an area."""
        line = re.sub(r"(?<==)\s*(\".*?\"|'.*?')", "label", line).partition("#")[0].strip()
        settings = dict(re.findall(r"\b(\w+)\s*=\s*(\[.*?\]|[^\s,]+)", line))
        settings = {key.lower(): value for key, value in settings.items()}
        if line.lower().startswith("global"):
            self._globals |= settings
            return []
        if not line or re.match(rf"[-+]?\s*({_NO_AREA})\b", line, re.IGNORECASE):
            return []
        match = re.fullmatch(r"([-+]?)\s*(\w+)\s*(\[.*?\])[\s,]*(\w+\s*=.*)?", line)
        if match is None:
            raise ValueError("it is not a shape followed by its numbers in brackets")
        check_count(match[3].count("[") - 1, MOST_VERTICES, "vertices")
        settings = self._globals | settings
        self._check_range(settings.get("range", "[]"))
        try:
            numbers = json.loads(re.sub(r"[^\[\],\s][^\[\],]*", _quoted, match[3]))
            shape = _shape(match[2].lower(), numbers, settings.get("coord", "image").lower())
        except (TypeError, IndexError, AttributeError, json.JSONDecodeError):
            raise ValueError(f"those are not the brackets and numbers of a {match[2]}") from None
        return [replace(shape, excluded=match[1] == "-")]

    def _check_range(self, text: str) -> None:
        limits, axis = [word.strip() for word in text.strip("[] ").split(",") if word], self._axis
        if axis is None or len(axis.values) == 1 or not limits:
            return
        try:
            if all(word.endswith("chan") for word in limits):
                values, ends = np.arange(len(axis.values)), [float(w[:-4]) for w in limits]
                margin = 0.5
            else:
                values, ends = (
                    axis.values.value,
                    [float(axis.in_own_unit(u.Quantity(w))) for w in limits],
                )
                margin = axis.widths.max() / 2
            covered = min(ends) - margin <= values.min() and values.max() <= max(ends) + margin
        except (TypeError, ValueError):
            covered = False
        if not covered:
            raise ValueError(
                f"it holds only for the range {text}, and a region masks every channel; remove "
                "the range, or give a cube as the mask"
            )


def _quoted(match: re.Match[str]) -> str:
    return json.dumps(match[0].strip().lower())


def _shape(name: str, numbers: Any, coord: str) -> Shape:
    corners = numbers if name in ("box", "poly", "polygon") else numbers[:1]
    points = [(_value(x), _value(y)) for x, y in corners]
    in_pixels = {word.endswith("pix") for corner in corners for word in corner}
    if len(in_pixels) > 1:
        raise ValueError("its position mixes pixels and angles")
    if coord not in _FRAMES and in_pixels != {True}:
        raise ValueError(f"the frame {coord} is not one of {', '.join(_FRAMES)}")
    frame = PIXELS if in_pixels == {True} else _FRAMES[coord]
    if name in ("box", "poly", "polygon"):
        return polygon(
            frame, _box_outline(frame, *points) if name == "box" else points, with_rim=True
        )
    counts = {"circle": 2, "annulus": 2, "centerbox": 2, "rotbox": 3, "ellipse": 3}
    if name not in counts:
        raise ValueError(f"the shape {name} is not known")
    words = [numbers[1]] * 2 if name == "circle" else numbers[1]
    if len(numbers) != counts[name] or len(words) != 2:
        raise TypeError
    if words[0].endswith("pix") != words[1].endswith("pix"):
        raise ValueError("its sizes mix pixels and angles")
    a, b = map(_value, words)
    boxy, angle = name.endswith("box"), _value(numbers[2]) if len(numbers) == 3 else 0
    return rings(
        frame,
        points[0],
        [(a, a), (b, b)] if name == "annulus" else [(a / 2, b / 2) if boxy else (a, b)],
        in_degrees=not words[0].endswith("pix"),
        boxy=boxy,
        angle=angle + 90 * (name == "ellipse"),  # its first axis is measured from north
        with_rim=True,
    )


def _box_outline(
    frame: str, one: tuple[float, float], other: tuple[float, float]
) -> list[tuple[float, float]]:
    (x0, y0), (x1, y1) = one, other
    if frame != PIXELS:
        x1 = x0 + (x1 - x0 + 180) % 360 - 180
    xs = np.linspace(x0, x1, _BOX_STEPS).tolist()
    return [(x, y0) for x in xs] + [(x, y1) for x in reversed(xs)]


def _value(word: str) -> float:
    """In pixels or in degrees. Colons mean hours, even for a latitude, and stops mean degrees."""
    if match := re.fullmatch(r"([-+]?\d+)([:h.d])(\d+)[:m.](\d*\.?\d*)s?", word):
        return degrees_from_parts(match.group(1, 3, 4), hours=match[2] in ":h")
    if not (match := re.fullmatch(r"([-+\d.e]+)\s*(pix|deg|rad|arcmin|arcsec|mas|\"|')", word)):
        raise ValueError(f"{word!r} is not a number with a unit such as pix, deg or arcsec")
    unit = {'"': "arcsec", "'": "arcmin"}.get(match[2], match[2])
    return float(match[1]) * (1 if unit == "pix" else u.Unit(unit).to(u.deg))
