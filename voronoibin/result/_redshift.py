"""The galaxy's redshift, and how much of it a result's wavelengths still hold."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._options import Window
from .._utils import Array
from ..adapters import observed_ranges

if TYPE_CHECKING:
    from ._binned_cube import BinnedCube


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


def window_on_axis(spectra: "BinnedCube", *, side_bands: bool = False) -> Array:
    """The ranges in which the S/N was measured, as rows (low, high) on the present axis."""
    window = spectra.provenance.window or Window()
    if not (ranges := window.continuum if side_bands else window.ranges):
        return np.empty((0, 2))
    shift = spectra.redshifts.left_of(window.redshift)
    return observed_ranges(spectra.coordinates.axis, np.array(ranges), shift)
