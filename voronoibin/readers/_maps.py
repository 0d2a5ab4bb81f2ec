"""The signal and the noise of anything that has no spectra, or whose spectra were collapsed."""

from dataclasses import dataclass
from typing import Self

from astropy import units as u
from astropy.io import fits

from .._options._provenance import Provenance
from .._utils._typing import Array
from ..cube._sky import spaxel_size
from .tables._tables import PixelTable


@dataclass(frozen=True)
class Maps:
    """An image, or a list of pixels at some positions. It is NaN where it is masked."""

    signal: Array
    noise: Array
    provenance: Provenance
    positions: Array | None = None
    """For a list, as (pixels, dimensions); None for an image."""
    wcs_header: fits.Header | None = None
    unit: u.UnitBase = u.dimensionless_unscaled
    exposure: Array | None = None
    masked: Array | None = None
    """The pixels under masks that the user gave."""
    are_counts: bool = False
    table: PixelTable | None = None
    """The table that a list was read from, with its other columns."""

    @classmethod
    def of_table(cls, table: PixelTable) -> Self:
        """The columns of a table that are to be binned."""
        return cls(table.signal, table.noise, table.provenance, table.xy, table=table)

    @property
    def spaxel_size(self) -> tuple[float, float] | None:
        """The sides of an image's pixels on the sky; None without a WCS."""
        return spaxel_size(self.wcs_header)
