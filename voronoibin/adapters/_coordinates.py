"""The coordinates that a cube and its binned spectra both carry."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from astropy import units as u
from astropy.io import fits

from ._sky import sky_wcs
from ._spectral import SpectralAxis

if TYPE_CHECKING:
    from astropy.wcs import WCS


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coordinates:
    """A spectral axis, and perhaps a WCS for the spatial axes."""

    _axis: SpectralAxis
    _sky: fits.Header | None = None

    @property
    def spectral_axis(self) -> u.Quantity:
        """The centre of each channel."""
        return self._axis.values

    @property
    def medium(self) -> str | None:
        """``"air"``, ``"vacuum"``, or None if the input does not say."""
        return self._axis.medium

    @cached_property
    def wcs(self) -> "WCS | None":
        """The WCS of the two spatial axes, or None."""
        return sky_wcs(self._sky)
