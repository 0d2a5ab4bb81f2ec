"""Longitudes and latitudes as positions on a plane."""

import re
from collections.abc import Sequence

import numpy as np

from .._utils._typing import Array

SEXAGESIMAL = re.compile(
    r"([-+]?) ?(\d{1,3}) ?([:hd° ])"
    r" ?(\d{1,2}) ?[:m'\u2032 ] ?(\d{1,2}(?:[.,]\d*)?) ?(?:s|\"|''|\u2033)?"
)


def sexagesimal_degrees(text: str, hours: bool) -> float | None:
    """An angle such as 10:00:01.5 or -02d30m00s; None if it is not one.

    ``hours`` says what it is in, unless it has a letter that tells. astropy's parser takes fifty
    times as long.
    """
    if not (match := SEXAGESIMAL.fullmatch(text)):
        return None
    sign, whole, mark, minutes, seconds = match.groups()
    seconds = seconds.replace(",", ".")
    hours = mark == "h" or (hours and mark in ": ")
    if max(int(minutes), float(seconds)) > 60 or (hours and int(whole) > 24):
        return None
    return degrees_from_parts((sign + whole, minutes, seconds), hours=hours)


def degrees_from_parts(parts: Sequence[str], *, hours: bool) -> float:
    """Degrees, from the three parts of an angle as they were written."""
    whole, minutes, seconds = (abs(float(part or 0)) for part in parts)
    size = (whole + minutes / 60 + seconds / 3600) * (15 if hours else 1)
    return -size if parts[0].startswith("-") else size


def projected(longitude: Array, latitude: Array) -> Array:
    """Degrees west and north of the points' centre, as a picture of the sky has them.

    The projection is Lambert's zenithal one, which keeps areas and holds at a pole too.
    """
    longitude, latitude = np.radians([longitude, latitude], dtype=float)
    cosine = np.cos(latitude)
    points = np.array([cosine * np.cos(longitude), cosine * np.sin(longitude), np.sin(latitude)])
    known = np.isfinite(points).all(axis=0)
    if not known.any():
        return np.full((len(known), 2), np.nan)
    centre = np.median(points[:, known], axis=1)
    centre = centre / np.linalg.norm(centre) if centre.any() else points[:, known][:, 0]
    meridian = np.arctan2(centre[1], centre[0])
    west = np.array([np.sin(meridian), -np.cos(meridian), 0])
    x, y, towards = np.einsum("ij,jk->ik", [west, np.cross(west, centre), centre], points)
    with np.errstate(divide="ignore", invalid="ignore"):  # the antipode has no place
        return np.asarray(np.degrees(np.sqrt(2 / (1 + towards)) * [x, y]).T)
