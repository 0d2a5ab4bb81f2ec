"""A result's frames: the plane of the sky, and the galaxy's redshift."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options._provenance import Window
from .._utils._typing import Array
from ..adapters._window import kept_channels, observed_ranges, span, within
from ..core.binning._binning import Binning
from ..core.mesh._geometry import Plane
from ..cube._coordinates import on_sky, sky_wcs

if TYPE_CHECKING:
    from ._binned_spectra import BinnedSpectra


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


class Redshifts(NamedTuple):
    """The two redshifts of a result."""

    given: float | None = None
    """The galaxy's redshift, as given with the window."""
    removed: float = 0.0
    """The wavelengths have been divided by 1 plus this."""

    @property
    def galaxy(self) -> float | None:
        """The redshift given for the window, or else for resampling; None if none was."""
        return self.given or self.removed or None

    def left_of(self, redshift: float) -> float:
        """The part of this redshift that has not been removed from the axis."""
        return (1 + redshift) / (1 + self.removed) - 1

    def without(self, redshift: float) -> "Redshifts":
        """The redshifts after the wavelengths are divided by a further ``1 + redshift``."""
        return self._replace(removed=(1 + redshift) * (1 + self.removed) - 1) if redshift else self


def window_on_axis(spectra: "BinnedSpectra", *, side_bands: bool = False) -> Array:
    """The ranges in which the S/N was measured, as rows (low, high) on the present axis."""
    window = spectra.provenance.window or Window()
    if not (ranges := window.continuum if side_bands else window.ranges):
        return np.empty((0, 2))
    shift = spectra.redshifts.left_of(window.redshift)
    return observed_ranges(spectra.coordinates.axis, np.array(ranges), shift)


def channels_used(spectra: "BinnedSpectra") -> Array:
    """Which channels are in the window or its side bands; without one, those not left out."""
    ranges = np.vstack([window_on_axis(spectra), window_on_axis(spectra, side_bands=True)])
    inside = np.asarray(within(spectra.spectral_axis.value, ranges).any(axis=0))
    if inside.any():
        return inside
    shift = spectra.redshifts.left_of(0)
    kept = kept_channels(spectra.coordinates.axis, spectra.provenance.window, shift)
    return kept if kept.any() else ~kept


def measured_channels(spectra: "BinnedSpectra") -> slice:
    """From the first of the `channels_used` to the last."""
    return span(channels_used(spectra))


def velocity_columns(spectra: "BinnedSpectra") -> dict[str, u.Quantity]:
    """If it was aligned: each bin's mean velocity, and the RMS about that which was removed."""
    if spectra.velocity_map is None:
        return {}
    velocity = spectra.velocity_map.value
    mean, square = spectra.binning.average([velocity, velocity**2]).T
    mean[spectra.binning.short] = np.nan
    columns = {"velocity": mean, "velocity_spread": np.sqrt((square - mean**2).clip(0))}
    return {name: values << spectra.velocity_map.unit for name, values in columns.items()}
