"""DS9 and CRTF regions as a map."""

import re
from typing import Any

import numpy as np
from astropy.io import fits

from ..._options import existing_files
from ..._utils import Array, need, quietly, warn
from ...cube import on_sky, sky_wcs, spaxel_size
from .._parts import StoredArray
from ..files import read_text
from ._alignment import Grid

_SHAPE = re.compile(
    r"(?:^|;)\s*[-+]?\s*(circle|ellipse|(?:center|rot)?box|poly(?:gon)?|annulus|[eb]?panda|pie|sector)"
    r"[\s(\[]",
    re.IGNORECASE,
)
_NO_AREA = ("Point", "Line", "Text")


def from_region_file(path: str, grid: Grid) -> StoredArray:
    """The `region_map` of a file."""
    regions = need("regions", f"{path}, which is not FITS and so must hold regions,")
    lines = [line.strip() for line in read_text(path).strip().split("\n")]
    is_crtf = lines[0].upper().startswith("#CRTF")
    if is_crtf:
        lines = _crtf_lines(lines)
    expected = sum(len(_SHAPE.findall(line.split("#")[0])) for line in lines)
    try:
        with quietly():
            found = regions.Regions.parse("\n".join(lines), format="crtf" if is_crtf else "ds9")
    except Exception as error:  # its parsers raise types of their own
        raise ValueError(f"{path} has a region that cannot be read ({error}); correct it") from None
    shapes = [shape for shape in found if not type(shape).__name__.startswith(_NO_AREA)]
    if not shapes or len(shapes) < expected:  # the parser passes over what it does not know
        raise ValueError(
            f"{path} is not FITS, and {len(shapes)} of its {expected} shapes can be read as DS9 or "
            "CRTF regions; use circles, ellipses, boxes, polygons and annuli, after a line such as "
            "'icrs' or 'image' ('physical' is not known)"
        )
    return StoredArray(region_map(shapes, grid, path), path, inputs=existing_files([path]))


def _crtf_lines(lines: list[str]) -> list[str]:
    """Without annotations, and with CASA's default frame where the parser would assume pixels."""
    lines = [line for line in lines if not line.startswith("ann ")]
    if any(line.startswith("global") and "coord" in line for line in lines):
        return lines
    return [
        f"{line}, coord=J2000" if _SHAPE.match(line) and not re.search("coord|pix", line) else line
        for line in lines
    ]


def region_map(shapes: list[Any], grid: Grid, name: str) -> Array:
    """The number, from 1, of the last region that holds each pixel's centre; 0 for none.

    An excluded region is cut out of the others. If there are no others, it is what was meant.
    """
    regions = need("regions", "a region")
    if len(grid.shape) != 2:
        raise ValueError(
            f"the regions in {name} need data on a grid; give a value for each spectrum"
        )
    y, x = np.indices(grid.shape)
    pixels, wcs = regions.PixCoord(x, y), None
    numbers = np.zeros(grid.shape, int)
    included = [bool(shape.meta.get("include", True)) for shape in shapes]
    cut_out = np.zeros(grid.shape, bool)
    for number, (shape, include) in enumerate(zip(shapes, included, strict=True), 1):
        shape = shape.copy(meta=regions.RegionMeta())  # lest an excluded one be turned inside out
        if isinstance(shape, regions.SkyRegion):
            if wcs is None:
                wcs, plane = _tangent_plane(grid, x, y, name)
            inside = shape.to_pixel(wcs).contains(regions.PixCoord(plane[0], plane[1]))
        else:
            inside = shape.contains(pixels)
        if include or not any(included):
            numbers[inside] = number
        else:
            cut_out |= inside
    numbers[cut_out] = 0
    if not numbers.any():
        warn(f"no region in {name} holds the centre of any pixel; check its coordinates")
    return numbers


def _tangent_plane(grid: Grid, x: Array, y: Array, name: str) -> tuple[Any, Any]:
    """A plain WCS with square pixels, on which a circle is round; and our pixels on it."""
    places, sides = on_sky(grid.sky, x, y), spaxel_size(grid.sky)
    if places is None or sides is None:
        raise ValueError(
            f"{name} has regions on the sky, and the data have no celestial WCS; save them in "
            "image coordinates"
        )
    centre = places[grid.shape[0] // 2, grid.shape[1] // 2].icrs
    cards = {"CTYPE1": "RA---TAN", "CRVAL1": centre.ra.deg, "CDELT1": -min(sides)}
    cards |= {"CTYPE2": "DEC--TAN", "CRVAL2": centre.dec.deg, "CDELT2": min(sides)}
    wcs: Any = sky_wcs(fits.Header(cards))
    return wcs, wcs.world_to_pixel(places)
