"""The flat frame on the sky, from a WCS."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._utils._typing import Array
from ..core.binning._binning import Binning
from ..core.mesh._plane import Plane
from ..cube._frames import on_sky
from ..cube._sky import sky_wcs


def plane_of(sky: fits.Header | None, shape: tuple[int, ...]) -> Plane | None:
    """In arcseconds, as the WCS has it at the middle of the map; None unless it is celestial."""
    if len(shape) != 2:
        return None
    x, y = np.array(shape[::-1])[:, None] / 2 + [[0, 1, 0], [0, 0, 1]]
    if (places := on_sky(sky, x, y)) is None:
        return None
    middle, steps = places.icrs[0], places.icrs[1:]
    if sky and str(sky["CTYPE1"]).startswith(("RA", "DEC")):  # north is that of its own equinox
        middle, steps = places[0], places[1:]
    east, north = (v.to_value(u.arcsec) for v in middle.spherical_offsets_to(steps))

    def pixel_of(place: Any) -> Array:
        wcs: Any = sky_wcs(sky)
        moved = place.transform_to(places.frame, merge_attributes=False).spherical
        world = [moved.lon.deg, moved.lat.deg][:: 1 if wcs.wcs.lng == 0 else -1]
        return np.ravel(wcs.all_world2pix(*world, 0, quiet=True))

    return Plane(np.array([-east, north]), u.arcsec, pixel_of)


def with_sky(binning: Binning, sky: fits.Header | None) -> Binning:
    """The same bins, which know how their pixels lie on the sky."""
    return replace(binning, wcs_header=sky, sky_plane=partial(plane_of, sky, binning.labels.shape))
