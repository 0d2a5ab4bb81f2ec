"""Positions on the sky, in whichever frame a WCS uses."""

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from .._utils._typing import Array
from .._utils._warnings import quietly
from ._sky import is_celestial, sky_wcs

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.wcs import WCS

_OWN_FRAMES = {"GLON": "galactic", "SLON": "supergalactic"}


def frame_cards(sky: fits.Header | None) -> dict[str, str | float]:
    """``RADESYS`` and ``EQUINOX`` where they apply, with the standard's defaults written out."""
    if not is_celestial(sky) or (wcs := sky_wcs(sky)) is None or not wcs.wcs.radesys:
        return {}
    equinox = {"EQUINOX": float(wcs.wcs.equinox)} if np.isfinite(wcs.wcs.equinox) else {}
    return {"RADESYS": wcs.wcs.radesys, **equinox}


def _frame(wcs: "WCS") -> Any:
    """The astropy frame, or None. astropy itself takes ecliptic axes for equatorial ones."""
    from astropy.coordinates import BarycentricMeanEcliptic
    from astropy.wcs.utils import wcs_to_celestial_frame

    longitude, system, equinox = wcs.wcs.lngtyp, wcs.wcs.radesys, wcs.wcs.equinox
    if longitude == "ELON":
        epoch = "B" if system.startswith("FK4") else "J"
        return BarycentricMeanEcliptic(equinox=f"{epoch}{np.nan_to_num(equinox, nan=2000)}")
    if longitude == "RA" and system in ("ICRS", "FK5", "FK4", "FK4-NO-E"):
        return wcs_to_celestial_frame(wcs)
    return _OWN_FRAMES.get(longitude)


def on_sky(sky: fits.Header | None, x: Array, y: Array) -> "SkyCoord | None":
    """Where some pixel positions are; None unless the WCS is in a frame of the fixed stars."""
    from astropy.coordinates import SkyCoord

    if not is_celestial(sky) or (wcs := sky_wcs(sky)) is None or (frame := _frame(wcs)) is None:
        return None
    world = wcs.all_pix2world(x, y, 0)
    return SkyCoord(world[wcs.wcs.lng], world[wcs.wcs.lat], unit="deg", frame=frame)


def comparable(sky: fits.Header | None, other: fits.Header | None) -> bool:
    """Whether two WCS place their pixels in one space: the sky, or named axes that they share."""
    if sky is None or other is None:
        return False
    if is_celestial(sky) or is_celestial(other):
        return is_celestial(sky) and is_celestial(other)
    return all(sky.get(key) and sky[key] == other.get(key) for key in ("CTYPE1", "CTYPE2"))


def pixels_in(other: fits.Header, sky: fits.Header, x: Array, y: Array) -> tuple[Array, Array]:
    """Pixel positions of the grid ``sky``, as those of a `comparable` one."""
    old, new = sky_wcs(sky), sky_wcs(other)
    assert old is not None
    assert new is not None
    with quietly():
        world = list(old.all_pix2world(x, y, 0))
        if is_celestial(sky):
            angles = world[old.wcs.lng], world[old.wcs.lat]
            if (old.wcs.lngtyp, frame_cards(sky)) != (new.wcs.lngtyp, frame_cards(other)):
                places, frame = on_sky(sky, x, y), _frame(new)
                if places is None or frame is None:
                    raise ValueError(
                        f"the WCS axes {sky['CTYPE1']} and {other['CTYPE1']} are in frames that "
                        "cannot be matched; put both files in one frame"
                    )
                moved = places.transform_to(frame, merge_attributes=False).spherical
                angles = moved.lon.deg, moved.lat.deg
            world[new.wcs.lng], world[new.wcs.lat] = angles
        x, y = new.all_world2pix(*world, 0, quiet=True)
    return x, y
