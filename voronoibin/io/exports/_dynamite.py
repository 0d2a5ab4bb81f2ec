"""DYNAMITE's aperture.dat and bins.dat."""

from pathlib import Path

import numpy as np
from astropy import units as u

from ..._options import ExportOptions, keyword
from ..._utils import FilePath
from .._atomic import atomic_set
from .._output import SkyBins
from ._frame import frame


def write_dynamite(
    bins: SkyBins, folder: FilePath, overwrite: bool, options: ExportOptions
) -> list[Path]:
    """Write both files into a folder."""
    binning, position_angle = bins.binning, options.position_angle
    if position_angle is None or not np.isfinite(position_angle):
        raise ValueError(
            f"DYNAMITE needs {keyword('position_angle')}: that of the major axis, in degrees "
            "anticlockwise from the map's y axis"
        )
    x, y, size = frame(binning, bins.sky, options, "DYNAMITE")
    ny, nx = binning.labels.shape
    ids = binning.labels.ravel() + 1
    aperture = [
        "# corner, extent (arcsec); 90 - position angle (degrees); nx, ny",
        f"{(-0.5 - x) * size:.8f} {(-0.5 - y) * size:.8f}",
        f"{nx * size:.8f} {ny * size:.8f}",
        f"{90 - u.Quantity(position_angle, u.deg).value:.6f}",
        f"{nx} {ny}",
    ]
    numbers = ["# number of pixels; the bin of each, from 1, x fastest", str(ids.size)]
    numbers += [" ".join(map(str, ids[i : i + 10])) for i in range(0, ids.size, 10)]
    paths = [Path(folder, "aperture.dat"), Path(folder, "bins.dat")]
    with atomic_set(paths, overwrite, bins.provenance.inputs) as scratches:
        for scratch, lines in zip(scratches, (aperture, numbers), strict=True):
            scratch.write_text("\n".join(lines) + "\n", "ascii")
    return paths
