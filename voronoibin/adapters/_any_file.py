"""Tell a cube from an image from a table, and read whichever a file holds."""

import os
from typing import Any

from . import _roles as roles
from ._cube import Cube
from ._fits_file import MAX_GB, FitsFile, open_fits, unpacked
from ._from_euro3d import euro3d_table
from ._from_fits import split_hdu
from ._images import Image, read_image
from ._read import cube_in_file, make_request
from ._spectral import is_spectral
from ._tables import PixelTable, read_table

_UNCERTAINTY = ("variance", "sigma", "ivar", "mask", "mask_bits", "hdu", "instrument", "max_gb")
_APPLIES = {
    "cube": (*_UNCERTAINTY, "stokes", "unit", "spectral_axis", "spectral_unit", "medium"),
    "image": (*_UNCERTAINTY, "poisson"),
    "table": ("columns", "noise_kind", "decimal", "hdu", "max_gb"),
}
READING = frozenset().union(*_APPLIES.values())


def read_file(path: str, **options: Any) -> Cube | Image | PixelTable:
    """Read a file, refusing options that do not apply to what it holds."""
    path, key = split_hdu(path)
    options = ({"hdu": key} if key else {}) | options
    with unpacked(path) as stream:
        is_fits = stream.read(6) == b"SIMPLE" or ".fit" in os.path.basename(path).lower()[-9:]
    if not is_fits:
        return read_table(path, **_only("table", path, options))
    with open_fits(path, options.get("max_gb", MAX_GB)) as file:
        kind = _kind(file, options)
        options = _only(kind, path, options)
        if kind == "table":
            return read_table(file, **options)
        request = make_request(options)
        return (
            cube_in_file(file, request)
            if kind == "cube"
            else read_image(file, request, options.get("poisson"))
        )


def _kind(file: FitsFile, options: dict[str, Any]) -> str:
    chosen = roles.find(file, options["hdu"]) if "hdu" in options else None
    images = roles.images(file) if chosen is None else [chosen]
    has_table = any(hasattr(hdu, "columns") for hdu in file.hdus)
    if "VBFORMAT" in file.hdus[0].header:
        raise ValueError(
            f"{file.name} is a result of voronoibin, not something to bin; give the cube"
        )
    if euro3d_table(file) is not None:
        return "cube"
    if has_table and (not images or "columns" in options):
        return "table"
    # A file of maps may have stacks of them too, which are not cubes.
    if not any(is_spectral(hdu.header, 3) for hdu in images) and any(
        len(hdu.shape) == 2 and "ERRDATA" in hdu.header for hdu in images
    ):
        return "image"
    lengths = [[n for n in hdu.shape[:-2] if n > 1] for hdu in images if len(hdu.shape) > 1]
    return "image" if lengths and not any(lengths) else "cube"


def _only(kind: str, path: str, options: dict[str, Any]) -> dict[str, Any]:
    for name in options:
        if name not in _APPLIES[kind]:
            raise ValueError(
                f"{name}= does not apply to {path}, which holds {'an' if kind == 'image' else 'a'} "
                f"{kind}; leave it out"
            )
    return {name: value for name, value in options.items() if name != "max_gb" or kind != "table"}
