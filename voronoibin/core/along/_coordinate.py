"""The coordinate along which bins are made, and the cuts across it."""

from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from ..._options._spelling import option_name
from ..._options._table import BinOptions
from ..._utils._arrays import UnitMismatch, check_shape, to_float_array
from ..._utils._typing import Array
from ..binning._binning import Along, Binning
from ..mesh._geometry import Geometry, Plane
from ._ellipse import Ellipse, along_axes, azimuth_of, placed, radius_of


class Coordinate(NamedTuple):
    """For each of the flattened pixels, its value and its sector."""

    values: Array
    """NaN for a pixel that has none, or is beyond the edges."""
    unit: u.UnitBase | None
    is_radius: bool
    sector: Array | None
    edges: Array | None
    ellipse: Ellipse | None


def coordinate_of(
    options: BinOptions,
    signal: Array,
    geometry: Geometry,
    unit: u.UnitBase | None,
    on_sky: Plane | None,
) -> Coordinate:
    """From the options. ``unit`` is that of the positions, and the signal is NaN where masked."""
    is_radius, ellipse, sector = isinstance(options.along, str), None, None
    if is_radius and options.along != "radius":
        raise ValueError(f"along must be 'radius' or a map, but is {options.along!r}")
    if is_radius or options.sectors:
        plane, positions = on_sky or Plane.of(geometry, unit), geometry.positions
        ellipse = placed(options.ellipse, signal, positions, plane)
        offsets = along_axes(ellipse, positions, plane)
    if options.sectors and ellipse:
        turns = np.nan_to_num(azimuth_of(ellipse, offsets)) / 360
        sector = np.floor(turns * options.sectors + 0.5).astype(np.intp) % options.sectors
    if is_radius and ellipse:
        # Rounded, so that pixels at one radius stay together whatever the angle.
        values = (radius_of(ellipse, offsets) / plane.pixel_size).astype(np.float32).astype(float)
        values, unit, bare = values * plane.pixel_size, plane.unit, plane.pixel_size
    else:
        (values, unit), bare = to_float_array(options.along, "along"), 1.0
        check_shape("along", values, geometry.shape)
    values, edges = np.where(np.isfinite(values), values, np.nan).ravel(), None
    if options.edges is not None:
        edges = _edges(options.edges, unit, bare)
        values[(values < edges[0]) | (values >= edges[-1])] = np.nan
    if np.isnan(values + signal.ravel()).all():
        raise ValueError(
            f"no valid pixel has a value of {option_name('along')} within any "
            f"{option_name('edges')}; check their units"
        )
    return Coordinate(values, unit, is_radius, sector, edges, ellipse)


def _edges(given: Any, unit: u.UnitBase | None, bare: float) -> Array:
    """In the coordinate's unit. Plain numbers are multiplied by ``bare``."""
    if isinstance(given, list | tuple) and (units := [e.unit for e in given if hasattr(e, "unit")]):
        given = u.Quantity([u.Quantity(edge, units[-1]) for edge in given])  # as in 0 2 5arcsec
    edges, own = to_float_array(given, "edges")
    if own is not None and not own.is_equivalent(unit or u.one):
        raise UnitMismatch(
            f"{option_name('edges')} are in '{own}', but the coordinate is in "
            f"'{unit or 'plain numbers, since it has no unit or WCS'}'; give them so"
        )
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError(
            f"{option_name('edges')} must be two or more limits in rising order, but are {given}"
        )
    return np.asarray(edges * (bare if own is None else own.to(unit or u.one)))


def coordinate_columns(coordinate: Coordinate, binning: Binning) -> Along:
    """Each bin's limits, its light-weighted mean, and any sector."""
    labels, values = binning.labels.ravel(), coordinate.values
    low, high = np.full((2, binning.n_bins + 1), [[np.inf], [-np.inf]])
    np.fmin.at(low, labels, values)
    np.fmax.at(high, labels, values)
    if (edges := coordinate.edges) is not None:
        ring = np.searchsorted(edges, low, "right").clip(1, len(edges) - 1)
        low, high = edges[ring - 1], edges[ring]
    mean = binning.average(values.reshape(binning.labels.shape))
    limits = {"along_min": low[:-1], "along_max": high[:-1], "along_mean": mean}
    columns = {name: v * (coordinate.unit or 1) for name, v in limits.items()}
    if coordinate.sector is not None:
        sector = np.zeros(binning.n_bins + 1, int)
        sector[labels] = coordinate.sector
        columns["sector"] = sector[:-1]
    return Along(columns, coordinate.ellipse)
