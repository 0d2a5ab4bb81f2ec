"""DYNAMITE's aperture.dat and bins.dat."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._typing import FilePath
from ..core._binning import Binning
from ._atomic import atomic_set
from ._frame import frame


def write_dynamite(
    binning: Binning,
    sky: fits.Header | None,
    folder: FilePath,
    overwrite: bool,
    *,
    position_angle: Any = None,
    centre: Any = None,
    pixel_size: float | None = None,
) -> list[Path]:
    """Write both files into a folder."""
    if position_angle is None or not np.isfinite(position_angle):
        raise ValueError(
            "DYNAMITE needs position_angle=: that of the major axis, in degrees anticlockwise from "
            "the map's y axis"
        )
    x, y, size = frame(binning, sky, centre, pixel_size, "DYNAMITE")
    ny, nx = binning.labels.shape
    ids = binning.labels.ravel() + 1
    aperture = [
        "# corner, extent (arcsec); 90 - position angle (degrees); nx, ny",
        f"{(-0.5 - x) * size:.8f} {(-0.5 - y) * size:.8f}",
        f"{nx * size:.8f} {ny * size:.8f}",
        f"{90 - u.Quantity(position_angle, u.deg).value:.6f}",
        f"{nx} {ny}",
    ]
    bins = ["# number of pixels; the bin of each, from 1, x fastest", str(ids.size)]
    bins += [" ".join(map(str, ids[i : i + 10])) for i in range(0, ids.size, 10)]
    paths = [Path(folder, "aperture.dat"), Path(folder, "bins.dat")]
    with atomic_set(paths, overwrite) as scratches:
        for scratch, lines in zip(scratches, (aperture, bins), strict=True):
            scratch.write_text("\n".join(lines) + "\n", "ascii")
    return paths
