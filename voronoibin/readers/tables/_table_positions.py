"""The coordinate columns of a table, as positions on a plane."""

from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from ..._options._spelling import keyword
from ..._utils._arrays import to_float_array
from ..._utils._typing import SKY_AXES, Array
from ..._utils._warnings import warn
from .._parts import without_sentinels
from .._sky_positions import projected, sexagesimal_degrees
from ._columns import LATITUDE, LONGITUDE, bare, is_missing, matching, number

if TYPE_CHECKING:
    from astropy.table import Table

_WIDE = 5.0  # degrees; a field of greater radius is more likely in arcseconds from its centre
_IN_PARTS = {"RA": ("RAh", "RAm", "RAs"), "DE": ("DEd", "DEm", "DEs")}


def join_angles(table: "Table") -> "Table":
    """The table with the columns RA and DE, if it has them in parts, as journals' tables do."""
    parts = {"DE-", *_IN_PARTS["RA"], *_IN_PARTS["DE"]}
    if parts <= set(table.colnames) and not matching(table.colnames, LONGITUDE):
        table = table.copy(copy_data=False)
        signs = np.where(np.ma.filled(table["DE-"].astype(str), "+") == "-", -1, 1)
        for (name, columns), factor in zip(_IN_PARTS.items(), (15, signs), strict=True):
            fields = [to_float_array(table[column], column)[0] for column in columns]
            table[name] = factor * np.dot([1, 1 / 60, 1 / 3600], fields) * u.deg
    return table


def numbers_in(table: "Table", name: str, *, vectors: bool = False) -> u.Quantity:
    """A column as numbers, with its unit if that is known. Placeholders become NaN."""
    values, unit = to_float_array(table[name], f"the column {name}")
    if values.ndim != 1 and not (vectors and values.ndim == 2 and values.shape[1] <= 3):
        raise ValueError(
            f"the column {name} holds arrays, not single numbers; choose others with "
            f"{keyword('columns')}"
        )
    values = without_sentinels(values, f"the column {name}")
    return values if unit is None or isinstance(unit, u.UnrecognizedUnit) else values * unit


def positions_in(table: "Table", names: list[str]) -> tuple[Array, list[str]]:
    """The positions, as (n, dimensions), and labels for them. Those on the sky are projected."""
    if len(names) == 2 and matching(names[:1], LATITUDE) and matching(names[1:], LONGITUDE):
        names = names[::-1]
    columns = [
        _angles(table, name, hours=place == 0 and not matching([name], "glon"))
        if table[name].dtype.kind in "SUO"
        else numbers_in(table, name, vectors=True)
        for place, name in enumerate(names)
    ]
    if len(columns) == 2 and columns[0].ndim == 1 and (angles := _on_sky(names, *columns)):
        return projected(*angles), list(SKY_AXES)
    if all(hasattr(values, "unit") for values in columns):
        columns = [values.to(columns[0].unit) for values in columns]
    units = [f" ({values.unit})" if hasattr(values, "unit") else "" for values in columns]
    labels = [name + unit for name, unit in zip(names, units, strict=True)]
    return np.column_stack([np.asarray(values) for values in columns]), labels


def _angles(table: "Table", name: str, hours: bool) -> u.Quantity:
    cells = [bare(cell.strip()) for cell in np.ma.filled(table[name].astype(str), "").tolist()]
    values = [np.nan if is_missing(cell) else sexagesimal_degrees(cell, hours) for cell in cells]
    if None not in values:
        return np.array(values) * u.deg
    if None not in (decimals := [number(cell, ".") for cell in cells]):  # numbers stored as text
        return np.array(decimals)
    place = values.index(None)
    raise ValueError(
        f"row {place + 1} of the column {name} is {cells[place]!r}, which is not a sexagesimal "
        "angle such as 10:00:01.5 (hours) or -02:30:00; write every row in one way"
    )


def _on_sky(names: list[str], x: u.Quantity, y: u.Quantity) -> tuple[Array, Array] | None:
    """The longitudes and the latitudes in degrees, if that is what two columns are."""
    named = bool(matching(names[:1], LONGITUDE) and matching(names[1:], LATITUDE))
    units = [getattr(values, "unit", None) for values in (x, y)]
    if units[0] == u.h:
        x, units[0] = x.value * u.hourangle, u.hourangle
    stated = all(unit in (u.deg, u.rad, u.hourangle) for unit in units)
    if not stated and not (named and set(units) <= {None, u.deg}):
        return None
    longitude, latitude = (u.Quantity(values, u.deg).value for values in (x, y))
    possible = not ((abs(latitude) > 90) | (abs(longitude) > 360)).any()
    if stated:
        return (longitude, latitude) if possible else None
    if possible and not (np.hypot(*projected(longitude, latitude).T) > _WIDE).any():
        return longitude, latitude
    offsets = not possible or (longitude < 0).any()
    warn(
        f"the columns {' and '.join(names)} have no unit, and are taken to be "
        + ("offsets on a flat sky" if offsets else "degrees on the sky, though they span many")
        + "; if not, give them a unit, or call them x and y"
    )
    return None if offsets else (longitude, latitude)
