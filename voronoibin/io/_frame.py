"""The frame in arcseconds from the galaxy's centre, which nGIST and DYNAMITE share."""

from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from ..adapters._sky import is_celestial, spaxel_size
from ..core._binning import Binning
from ..core._numbers import positive


class Frame(NamedTuple):
    """The origin in pixels from 0, and the side of a pixel in arcseconds."""

    x: float
    y: float
    pixel_size: float


def check_grid(binning: Binning, what: str) -> None:
    """Raise unless the bins are those of a 2-D map."""
    if binning._xy is not None or binning.labels.ndim != 2:
        raise ValueError(
            f"{what} needs spaxels on a 2-D grid, and these are a list; use the BINS table"
        )


def frame(
    binning: Binning, sky: fits.Header | None, centre: Any, pixel_size: float | None, what: str
) -> Frame:
    """The centre is by default the brightest spaxel, and the size that of the WCS."""
    check_grid(binning, what)
    sides = spaxel_size(sky)
    if sides and not np.isclose(*sides, rtol=1e-3, atol=0):
        raise ValueError(
            f"{what} needs square spaxels, but these have sides in the ratio "
            f"{sides[0] / sides[1]:.3g}; resample the cube"
        )
    if pixel_size is None:
        if not (sides and is_celestial(sky)):
            raise ValueError(
                f"{what} needs the size of a spaxel, and there is no celestial WCS; give "
                "pixel_size= in arcsec"
            )
        pixel_size = 3600 * sides[0]
    if centre is None:
        centre = binning.positions[
            np.nanargmax(np.where(binning.labels >= 0, binning.signal, np.nan))
        ]
    if np.shape(centre) != (2,) or not np.isfinite(centre).all():
        raise ValueError(f"centre must be (x, y), in pixels from 0, but is {centre!r}")
    return Frame(float(centre[0]), float(centre[1]), positive("pixel_size", pixel_size))
