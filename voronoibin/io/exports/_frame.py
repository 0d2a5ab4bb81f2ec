"""What nGIST and DYNAMITE share: the bins to fit, and their frame in arcseconds."""

from typing import NamedTuple

import numpy as np
from astropy.io import fits

from ..._options._spelling import keyword, option_name
from ..._options._table import ExportOptions
from ..._utils._typing import Array
from ..._utils._warnings import warn
from ...core.along._ellipse import field_middle, galaxy_centre
from ...core.along._region import pixel_at
from ...core.binning._binning import Binning
from ...cube._coordinates import is_celestial, spaxel_size
from ...result._frames import plane_of


class Frame(NamedTuple):
    """The origin in pixels from 0, and the side of a pixel in arcseconds."""

    x: float
    y: float
    pixel_size: float


def bins_to_fit(binning: Binning, what: str) -> Array:
    """The numbers of the bins that are not short. Raise if there are none."""
    if binning.short.all():
        raise ValueError(
            f"all {binning.n_bins} bins are flagged as short (sky, or well under the target), so "
            f"{what} has none to fit; bin with a lower {option_name('target_sn')}"
        )
    return np.flatnonzero(~binning.short)


def check_grid(binning: Binning, what: str) -> None:
    """Raise unless the bins are those of a 2-D map."""
    if not binning.geometry.is_map:
        raise ValueError(
            f"{what} needs spaxels on a 2-D grid, and these are a list; use the BINS table"
        )


def frame(binning: Binning, sky: fits.Header | None, options: ExportOptions, what: str) -> Frame:
    """The centre is by default the galaxy's, and the size that of the WCS."""
    check_grid(binning, what)
    sides, centre, pixel_size = spaxel_size(sky), options.centre, options.pixel_size
    if sides and not np.isclose(*sides, rtol=1e-3, atol=0):
        raise ValueError(
            f"{what} needs square spaxels, but these have sides in the ratio "
            f"{sides[0] / sides[1]:.3g}; resample the cube"
        )
    if pixel_size is None:
        if not (sides and is_celestial(sky)):
            raise ValueError(
                f"{what} needs the size of a spaxel, and there is no celestial WCS; give "
                f"{keyword('pixel_size')} in arcsec"
            )
        pixel_size = 3600 * sides[0]
    if centre is None and (centre := galaxy_centre(binning)) is None:
        advice = f"no ellipse fits this map; give {keyword('centre')}, in pixels from 0"
        if what == "DYNAMITE":  # its model depends on the centre, and nGIST's fits do not
            raise ValueError(f"{what} needs the galaxy's centre, and {advice}")
        warn(f"{what}'s positions are from the middle of the field, since {advice}")
        centre = field_middle(binning)
    if hasattr(centre, "transform_to"):
        centre = pixel_at(centre, plane_of(sky, binning.labels.shape), option_name("centre"))
    x, y = np.asarray(centre)
    return Frame(float(x), float(y), pixel_size)
