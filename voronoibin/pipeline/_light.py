"""The light of any input or result, for fitting its ellipse."""

import os
from typing import Any

import numpy as np
from astropy.io import fits

from .._options._table import ImageTableOptions, MeasureOptions, ReadOptions
from .._utils._arrays import to_float_array
from .._utils._typing import Array
from ..adapters._signal_noise import measure_maps
from ..core.along._ellipse import plane_of_bins, unmasked_signal
from ..core.mesh._geometry import Geometry, Plane
from ..cube._coordinates import spaxel_size
from ..cube._cube import Cube
from ..readers._maps import is_image, load_image
from ..readers._parts import Grid
from ..readers._read import read_file
from ..readers.companions._companions import companion, is_file_or_has_wcs
from ..result._frames import plane_of
from ._given_bins import own_bins
from ._inputs import open_cube


def light_of(source: Any) -> tuple[Array, Array, Plane]:
    """A map, the positions of its pixels, and how they lie on the sky."""
    if (binning := own_bins(source)) is not None:
        return unmasked_signal(binning), binning.positions, plane_of_bins(binning)
    if (image := _image(source)) is not None:
        signal, sky = image
        geometry = Geometry.of_image(signal.shape, spaxel_size(sky))
    else:
        cube = open_cube(source, ReadOptions())
        signal, sky = np.asarray(measure_maps(cube, MeasureOptions())[0]), cube.coordinates.sky
        geometry = Geometry.of_image(signal.shape, cube.spaxel_size)
        if cube.positions is not None:
            geometry = Geometry.of_list(signal.shape, cube.positions)
    return signal, geometry.positions, plane_of(sky, signal.shape) or Plane.of(geometry)


def _image(source: Any) -> tuple[Array, fits.Header | None] | None:
    """A two-dimensional input and its WCS; None for any other."""
    if isinstance(source, Cube):
        return None
    if not is_file_or_has_wcs(source):
        return (to_float_array(source, "source")[0], None) if np.ndim(source) == 2 else None
    try:
        stored = companion(source, "image", Grid(None, (1, 1)), ReadOptions())
    except ValueError:  # a file with several images, which may be a cube's
        any_noise = ReadOptions(sigma=1.0)  # the fit needs none, and the file may have none
        if isinstance(source, str | os.PathLike):
            data = read_file(os.fspath(source), any_noise, ImageTableOptions())
        elif is_image(source):
            data = load_image(source, any_noise)
        else:
            return None
        return None if isinstance(data, Cube) or data.table else (data.signal, data.wcs_header)
    return (np.asarray(stored.source, float), stored.sky) if len(stored.source.shape) == 2 else None
