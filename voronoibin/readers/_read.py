"""Pick the reader for a cube."""

import os
from dataclasses import replace

from astropy.io import fits

from .._options import ReadOptions, keyword, split_hdu
from .._utils import FilePath
from ..cube import Cube
from ._assemble import assemble
from ._companions import HDU_TYPES
from ._fits_file import FitsFile, open_fits
from ._from_euro3d import euro3d_table, from_euro3d
from ._from_fits import from_fits
from ._from_objects import from_object
from ._roles import wanted_by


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
    with open_fits(source, options.max_gb, wanted_by(options)) as file:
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
