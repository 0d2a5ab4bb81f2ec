"""What a reader finds in its input, before the caller's overrides are applied."""

from dataclasses import dataclass, field
from typing import Any

from astropy import units as u
from astropy.io import fits

from .._options import InputFile
from .._utils import Array
from ..cube import SpectralAxis


@dataclass
class StoredArray:
    """One array of a cube, with its axes in order."""

    source: Any
    """A `Source`, or an array of fewer axes that is the same along the others."""
    label: str = "array"
    unit: str | u.UnitBase | None = None
    strict_unit: bool = True
    """False for a unit from a header, which is often wrong."""
    masks: list[Any] = field(default_factory=list)
    axis: SpectralAxis | None = None
    inputs: tuple[InputFile, ...] | None = None
    """The file that it is in, if any is on disk; None unless it came from FITS."""


@dataclass
class CubeParts:
    """A cube as its reader sees it, before the caller's overrides."""

    flux: StoredArray
    uncertainty: StoredArray | None = None
    kind: str = "variance"
    mask: StoredArray | None = None
    mask_bits: tuple[int, ...] | None = None
    gain: Array | None = None
    zeros_are_gaps: bool = False
    sky: fits.Header | None = None
    positions: Array | u.Quantity | None = None
    origin: dict[str, Any] = field(default_factory=dict)
    correlations: dict[str, tuple[float, Array]] = field(default_factory=dict)
    scheduler: dict[str, object] = field(default_factory=dict)
