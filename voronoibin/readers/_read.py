"""Tell a cube from an image from a table, and pick the reader for it."""

import os
from dataclasses import replace

from astropy.io import fits

from .._options._input_file import split_hdu
from .._options._spelling import keyword
from .._options._table import ImageTableOptions, ReadOptions
from .._utils._typing import FilePath
from ..cube._cube import Cube
from ..cube._spectral import is_spectral
from ._assemble import assemble
from ._maps import Maps, read_image
from .companions._companions import HDU_TYPES
from .files._fits_file import FitsFile, open_fits
from .files._unpacking import is_fits
from .fits._from_euro3d import euro3d_table, from_euro3d
from .fits._from_fits import from_fits, holds_rows
from .fits._roles import find, image_hdus
from .objects._from_objects import from_object
from .tables._tables import read_table


def load_cube(source: object, options: ReadOptions) -> Cube:
    """The cube in a file, in another package's object or in an array."""
    if isinstance(source, HDU_TYPES):
        source = fits.HDUList([source])
    if isinstance(source, str | os.PathLike):
        source, options = with_hdu_of(source, options)
    elif not isinstance(source, fits.HDUList):
        if only_fits := {"hdu", "instrument"}.intersection(options.given()):
            raise ValueError(f"{keyword(min(only_fits))} applies only to a FITS file; leave it out")
        return assemble(from_object(source, options), options)
    with open_fits(source, options.max_gb) as file:
        return cube_in_file(file, options)


def with_hdu_of(path: FilePath, options: ReadOptions) -> tuple[str, ReadOptions]:
    """Move the HDU of ``file.fits[HDU]`` into the options, unless they name one."""
    path, hdu = split_hdu(path)
    return path, replace(options, hdu=hdu) if options.hdu is None else options


def cube_in_file(file: FitsFile, options: ReadOptions) -> Cube:
    """The cube in an open file."""
    table = euro3d_table(file)
    return assemble(
        from_fits(file, options) if table is None else from_euro3d(file, table, options), options
    )


def read_file(path: str, options: ReadOptions, flat: ImageTableOptions) -> Cube | Maps:
    """Read a file, refusing options that do not apply to what it holds."""
    path, options = with_hdu_of(path, options)

    def refuse_unless_for(kind: str) -> None:
        for record in options, flat:
            article = "an" if kind == "image" else "a"
            record.refuse_unless_for(kind, f"{path}, which holds {article} {kind}")

    if not is_fits(path):
        refuse_unless_for("table")
        return Maps.of_table(read_table(path, flat, options.hdu))
    with open_fits(path, options.max_gb) as file:
        refuse_unless_for(kind := _kind(file, options, flat))
        if kind == "table":
            return Maps.of_table(read_table(file, flat, options.hdu))
        return (
            cube_in_file(file, options) if kind == "cube" else read_image(file, options, flat.plane)
        )


def _kind(file: FitsFile, options: ReadOptions, flat: ImageTableOptions) -> str:
    chosen = None if options.hdu is None else find(file, options.hdu)
    images = image_hdus(file) if chosen is None else [chosen]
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
