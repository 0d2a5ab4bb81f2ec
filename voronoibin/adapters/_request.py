"""What the caller of `read_cube` said, and what a reader found."""

from dataclasses import dataclass, field
from typing import Any

from astropy import units as u
from astropy.io import fits

from .._typing import Array
from ._fits_file import MAX_GB
from ._spectral import SpectralAxis


@dataclass(frozen=True)
class Request:
    """The keywords of `read_cube`, with the three kinds of uncertainty folded into two."""

    kind: str | None = None
    uncertainty: Any = None
    mask: Any = None
    mask_bits: Any = None
    hdu: str | int | None = None
    instrument: str | None = None
    stokes: str | None = None
    unit: Any = None
    spectral_axis: Any = None
    spectral_unit: Any = None
    medium: str | None = None
    wcs: Any = None
    positions: Any = None
    max_gb: float = MAX_GB


@dataclass
class Operand:
    """One array of a cube, with its axes in order."""

    source: Any
    label: str = "array"
    unit: Any = None
    strict_unit: bool = True
    """False for a unit from a header, which is often wrong."""
    masks: list[Any] = field(default_factory=list)
    axis: SpectralAxis | None = None
    path: str | None = None


@dataclass
class Found:
    """A cube as its reader sees it, before the caller's overrides."""

    flux: Operand
    uncertainty: Operand | None = None
    kind: str = "variance"
    mask: Operand | None = None
    mask_bits: tuple[int, ...] | None = None
    gain: Array | None = None
    zeros_are_gaps: bool = False
    sky: fits.Header | None = None
    positions: Array | u.Quantity | None = None
    origin: dict[str, Any] = field(default_factory=dict)
    correlations: dict[str, tuple[float, Any]] = field(default_factory=dict)
    scheduler: dict[str, Any] = field(default_factory=dict)
