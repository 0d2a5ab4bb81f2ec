"""The coordinates that a cube and its binned spectra both carry."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from astropy import units as u
from astropy.io import fits

from .._utils._typing import Array
from ._sky import sky_wcs
from ._spectral import SpectralAxis

if TYPE_CHECKING:
    from astropy.wcs import WCS


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A spectral axis, and perhaps the header cards of a WCS for the spatial axes."""

    axis: SpectralAxis
    sky: fits.Header | None = None
    beams: Array | None = None
    """If the beam varies, a row of its cards for each channel; ``sky`` then has the median."""


class HasCoordinates:
    """The public view of a ``coordinates`` field."""

    coordinates: Coordinates

    @property
    def spectral_axis(self) -> u.Quantity:
        """The centre of each channel."""
        return self.coordinates.axis.values

    @property
    def medium(self) -> str | None:
        """``"air"``, ``"vacuum"``, or None if the input does not say."""
        return self.coordinates.axis.medium

    @cached_property
    def wcs(self) -> "WCS | None":
        """The WCS of the two spatial axes, or None."""
        return sky_wcs(self.coordinates.sky)
