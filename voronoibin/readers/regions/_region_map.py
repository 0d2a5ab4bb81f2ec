"""Draw the shapes of a region file, or the objects of the package ``regions``, on a grid."""

from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u

from ..._options._input_file import existing_files
from ..._utils._typing import Array
from ..._utils._warnings import suppress_warnings, warn
from ...cube._coordinates import is_celestial, on_sky, spaxel_size
from .._parts import Grid, StoredArray
from ..files._decoding import read_text
from ._crtf import CrtfParser
from ._ds9 import Ds9Parser
from ._shapes import OWN_FRAME, PIXELS, Shape, sky_offsets

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

_MOST_SHAPES = 200_000  # in one file
_DIGITS = 12  # with which objects are written out, to be read as a file is
_NO_AREA = "Point", "Line", "Text"  # how the names of such classes of region start


def from_region_file(path: str, grid: Grid) -> StoredArray:
    """The number, from 1, of the last region that holds each pixel's centre; 0 for none."""
    numbers = _drawn(read_text(path), _Canvas(grid, path))
    return StoredArray(_unless_empty(numbers, path), path, inputs=existing_files([path]))


def from_region_objects(regions: list[Any], grid: Grid, name: str) -> StoredArray:
    """The same, for objects."""
    canvas = _Canvas(grid, name)
    regions = [region for region in regions if not type(region).__name__.startswith(_NO_AREA)]
    if not regions:
        raise ValueError(
            f"{name} has no shape with an area; give circles, ellipses, boxes, polygons or rings"
        )

    def inside(region: Any) -> Array:
        if "Compound" in type(region).__name__:
            return np.asarray(region.operator(inside(region.region1), inside(region.region2)))
        with suppress_warnings():
            text = _in_icrs(region).serialize(format="ds9", precision=_DIGITS)
        return np.asarray(_drawn(text, canvas) > 0)

    numbers, cut_out = np.zeros(grid.shape, int), np.zeros(grid.shape, bool)
    included = [bool(region.meta.get("include", True)) for region in regions]
    for number, (region, include) in enumerate(zip(regions, included, strict=True), 1):
        if include or not any(included):
            numbers[inside(region)] = number
        else:
            cut_out |= inside(region)
    return StoredArray(_unless_empty(numbers * ~cut_out, name), "regions")


def _in_icrs(region: Any) -> Any:
    """A bare copy, in ICRS if it is on the sky, since DS9's format has no room for an equinox."""
    changes: dict[str, Any] = {"meta": {}}
    for key in {"center", "vertices"}.intersection(dir(region)):
        if hasattr(place := getattr(region, key), "icrs"):
            changes[key] = place.icrs
            if hasattr(region, "angle"):  # which counts from the axes of the region's own frame
                north = place.directional_offset_by(0 * u.deg, 1 * u.arcsec)
                changes["angle"] = region.angle + place.icrs.position_angle(north.icrs)
    return region.copy(**changes)


def _unless_empty(numbers: Array, name: str) -> Array:
    if not numbers.any():
        warn(f"no region in {name} holds the centre of any pixel; check its coordinates")
    return numbers


def _drawn(text: str, canvas: "_Canvas") -> Array:
    """An excluded shape is cut out of the others or, if there are none, is what was meant."""
    is_crtf = text.lstrip().upper().startswith("#CRTF")
    parser = CrtfParser(canvas.grid.axis) if is_crtf else Ds9Parser(canvas.grid.sky, canvas.x_axis)
    lines, shapes = text.split("\n"), []
    _check_length(lines, canvas.name)
    for number, line in enumerate(lines, 1):
        try:
            shapes += parser.shapes(line.strip())
        except ValueError as error:
            raise ValueError(
                f"{canvas.name} is not FITS, and its line {number} ({line.strip():.60}) cannot be "
                f"read as a {'CRTF' if is_crtf else 'DS9'} region: {error}"
            ) from None
    if not shapes:
        raise ValueError(
            f"{canvas.name} is not FITS, and has no shape with an area; give a map, or a DS9 or "
            "CRTF file of circles, ellipses, boxes, polygons or rings"
        )
    if not is_crtf:  # CASA takes the lines in order, and DS9 cuts out last
        shapes.sort(key=lambda shape: shape.excluded)
    numbers, count = np.zeros(canvas.grid.shape, int), 0
    only_excluded = all(shape.excluded for shape in shapes)
    for shape in shapes:
        pixels, cells = canvas.cells(shape)
        is_cut = shape.excluded and not only_excluded
        numbers.flat[pixels[cells > 0]] = 0 if is_cut else count + cells[cells > 0]
        count += 0 if is_cut else shape.n_cells
    return numbers


def _check_length(lines: list[str], name: str) -> None:
    """Count the statements that have several words, since parsing them all would be slow."""
    statements = (part.strip() for line in lines for part in line.partition("#")[0].split(";"))
    count = sum(
        ("," in text or " " in text) and text[:6].lower() != "global" for text in statements
    )
    if count > _MOST_SHAPES:
        raise ValueError(
            f"{name} is not FITS, and has {count:,} shapes if it is a region file; the limit is "
            f"{_MOST_SHAPES:,}, so give a map instead"
        )


class _Canvas:
    """Finds the pixels near a shape, so that the cost of each follows its area."""

    def __init__(self, grid: Grid, name: str):
        if len(grid.shape) != 2:
            raise ValueError(
                f"the regions in {name} need data on a grid; give a value for each spectrum"
            )
        self.grid, self.name = grid, name
        self._in_frame = cache(self._index)

    def cells(self, shape: Shape) -> tuple[Array, Array]:
        """Flattened pixels, and the `Shape.cell` of each."""
        if shape.frame == PIXELS:
            sides = self._sides if shape.in_degrees else (1.0, 1.0)
            x, y = (
                np.arange(
                    *np.clip(
                        [centre - shape.radius / side, centre + shape.radius / side + 2], 0, n
                    ).astype(int)
                )
                for centre, side, n in zip(shape.centre, sides, self.grid.shape[::-1], strict=True)
            )
            x, y = (values.ravel() for values in np.meshgrid(x, y))
            offsets = (x - shape.centre[0]) * sides[0], (y - shape.centre[1]) * sides[1]
            return y * self.grid.shape[1] + x, shape.cell(*offsets)
        pixels, lon, lat, tree = self._in_frame(shape.frame)
        scale = 1 if shape.in_degrees else np.sqrt(np.prod(self._sides))
        reach = 1.01 * np.radians(shape.radius * scale)
        near = np.array(tree.query_ball_point(_unit_vectors(*shape.centre), reach), int)
        west, north = sky_offsets(shape.centre, lon[near], lat[near])
        return pixels[near], shape.cell(west / scale, north / scale)

    def x_axis(self, frame: str) -> float:
        """The angle from west, through north, to the x axis at the middle of the grid."""
        y, x = (np.array(self.grid.shape) - 1) / 2
        if (places := on_sky(self.grid.sky, np.r_[x, x + 1, x], np.r_[y, y, y + 1])) is None:
            raise self._no_sky()
        lon, lat = _lon_lat(places, frame)
        west, north = sky_offsets((lon[0], lat[0]), lon[1:], lat[1:])
        if west[0] * north[1] < west[1] * north[0]:
            raise ValueError(
                "the sky is mirrored in these data, and versions of DS9 then put the sectors in "
                "different places; save it in image coordinates"
            )
        return float(np.degrees(np.arctan2(north[0], west[0])))

    @cached_property
    def _places(self) -> "SkyCoord":
        y, x = np.indices(self.grid.shape).reshape(2, -1)
        if (places := on_sky(self.grid.sky, x, y)) is None:
            raise self._no_sky()
        return places

    @cached_property
    def _sides(self) -> tuple[float, float]:
        if not is_celestial(self.grid.sky) or (sides := spaxel_size(self.grid.sky)) is None:
            raise self._no_sky()
        return sides

    def _no_sky(self) -> ValueError:
        return ValueError(
            f"{self.name} has regions on the sky, and the data have no celestial WCS; save them in "
            "image coordinates"
        )

    def _index(self, frame: str) -> tuple[Array, Array, Array, Any]:
        """The pixels that are on the sky, their longitudes and latitudes, and a tree of them."""
        from scipy.spatial import KDTree

        lon, lat = _lon_lat(self._places, frame)
        pixels = np.flatnonzero(np.isfinite(lon + lat))
        lon, lat = lon[pixels], lat[pixels]
        return pixels, lon, lat, KDTree(_unit_vectors(lon, lat), balanced_tree=False)


def _lon_lat(places: "SkyCoord", frame: str) -> tuple[Array, Array]:
    if frame != OWN_FRAME:
        places = places.transform_to(frame, merge_attributes=False)
    return places.spherical.lon.deg, places.spherical.lat.deg


def _unit_vectors(lon: Array | float, lat: Array | float) -> Array:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
