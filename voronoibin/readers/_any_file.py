"""Tell a cube from an image from a table, and read whichever a file holds."""

from .._options import FlatOptions, ReadOptions
from ..cube import Cube, is_spectral
from . import _roles as roles
from ._fits_file import FitsFile, open_fits
from ._from_euro3d import euro3d_table
from ._from_fits import holds_rows
from ._images import Image, read_image
from ._read import cube_in_file, with_hdu_of
from ._tables import PixelTable, read_table
from ._unpacking import is_fits


def read_file(path: str, options: ReadOptions, flat: FlatOptions) -> Cube | Image | PixelTable:
    """Read a file, refusing options that do not apply to what it holds."""
    path, options = with_hdu_of(path, options)

    def refuse_unless_for(kind: str) -> None:
        for record in options, flat:
            article = "an" if kind == "image" else "a"
            record.refuse_unless_for(kind, f"{path}, which holds {article} {kind}")

    if not is_fits(path):
        refuse_unless_for("table")
        return read_table(path, flat, options.hdu)
    with open_fits(path, options.max_gb, roles.wanted_by(options)) as file:
        refuse_unless_for(kind := _kind(file, options, flat))
        if kind == "table":
            return read_table(file, flat, options.hdu)
        return (
            cube_in_file(file, options) if kind == "cube" else read_image(file, options, flat.plane)
        )


def _kind(file: FitsFile, options: ReadOptions, flat: FlatOptions) -> str:
    chosen = None if options.hdu is None else roles.find(file, options.hdu)
    images = roles.images(file) if chosen is None else [chosen]
    has_table = any(hasattr(hdu, "columns") for hdu in file.hdus)
    if "VBFORMAT" in file.hdus[0].header:
        raise ValueError(
            f"{file.name} is a result of voronoibin, not something to bin; give the cube"
        )
    if euro3d_table(file) is not None:
        return "cube"
    if has_table and (not images or flat.columns is not None):
        return "table"
    if flat.plane is not None:
        return "image"
    if holds_rows(file, options):
        return "cube"
    # A file of maps may have stacks of them too, which are not cubes.
    if not any(is_spectral(hdu.header, 3) for hdu in images) and any(
        len(hdu.shape) == 2 and "ERRDATA" in hdu.header for hdu in images
    ):
        return "image"
    lengths = [[n for n in hdu.shape[:-2] if n > 1] for hdu in images if len(hdu.shape) > 1]
    return "image" if lengths and not any(lengths) else "cube"
