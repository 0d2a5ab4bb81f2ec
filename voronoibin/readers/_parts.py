"""The parts from which a cube is assembled, and the fill values that they may hold."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options._input_file import InputFile
from .._utils._arrays import taken_apart
from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._sources import is_dask
from ..cube._spectral import FRAME_CARDS, SpectralAxis
from ..cube._voxels import KindFrom

_DESCRIPTIVE = (
    "OBJECT", "TARGNAME", "PLATEIFU", "MANGAID", "TELESCOP", "INSTRUME", "FILTER", "GRATING",
    "OBSERVER", "EXPTIME", "EFFEXPTM", "TIMESYS",
    *(f"{kind}-{when}" for kind in ("DATE", "MJD") for when in ("OBS", "BEG", "AVG", "END")),
)  # fmt: skip

_NINES = [
    float("9" * whole + "." + "9" * decimals) for whole in range(2, 10) for decimals in range(4)
]
_SENTINELS = np.array([*_NINES, 9.99, 9.999, 32767, 32768, 1e20, 1e30, 1e32, 1e99])
_APART = 3  # times the most extreme other value of its sign
_OFTEN = 3  # repeats, which measurements that are not whole numbers do not have by chance


class Grid(NamedTuple):
    """The pixels of the data."""

    sky: fits.Header | None
    shape: tuple[int, ...]
    axis: SpectralAxis | None = None
    """Its channels, if what goes with it may differ between them."""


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
    sky: fits.Header | None = None
    """Its own WCS, if it came separately from the flux and must be matched to that."""
    is_spectrum: bool = False
    """Whether it has the shape (channels, 1, 1), whatever the shape of the flux."""
    flagged: Array | None = None
    """For a map, where the quality HDU that its header names is not 0."""
    exposure_time: float | None = None
    """Its card ``EXPOSURE``."""


@dataclass
class CubeParts:
    """A cube as its reader sees it, before the caller's overrides."""

    flux: StoredArray
    uncertainty: StoredArray | None = None
    kind: str = "variance"
    kind_from: KindFrom = "caller"
    mask: StoredArray | None = None
    mask_bits: tuple[int, ...] | None = None
    mask_good: tuple[float, ...] | None = None
    flags: tuple[StoredArray, tuple[int, ...]] | None = None
    """A second mask, and its bad bits."""
    named: dict[str, StoredArray] = field(default_factory=dict)
    """By option, the HDUs of the flux's own file that the options name."""
    axis_cards: fits.Header = field(default_factory=fits.Header)
    """The type and the frame of the spectral axis, as axis 1; they hold for other values too."""
    medium: str | None = None
    """For an axis that does not say."""
    beams: Array | None = None
    lsf: StoredArray | None = None
    lsf_before_pixel: bool = False
    """Whether that leaves out the width of a channel."""
    gain: Array | None = None
    zeros_are_gaps: bool = False
    sky: fits.Header | None = None
    positions: Array | u.Quantity | None = None
    origin: dict[str, Any] = field(default_factory=dict)
    correlations: dict[str, tuple[float, Array]] = field(default_factory=dict)
    scheduler: dict[str, object] = field(default_factory=dict)


def descriptive_cards(*headers: Any) -> dict[str, Any]:
    """The cards that say what was observed, and when. The first header that has one counts."""
    return {
        key: header[key]
        for key in _DESCRIPTIVE
        for header in reversed(headers)
        if hasattr(header, "get") and isinstance(header.get(key), str | int | float)
    }


def is_a(source: object, package: str, name: str) -> bool:
    """`isinstance`, without importing a package that the caller may not use or even have."""
    return any(
        c.__name__ == name and c.__module__.split(".")[0] == package for c in type(source).__mro__
    )


def stored_array(values: Any, name: str) -> StoredArray:
    """Any array or number, with its unit and its own mask, uncopied."""
    values, unit, mask = taken_apart(values)
    if not is_dask(values):
        values = np.asarray(values)
    elif isinstance(values._meta, np.ma.MaskedArray):
        import dask.array as da

        values, mask = da.ma.getdata(values), da.ma.getmaskarray(values)
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be a FITS file, a cube object or an array of real numbers, but is "
            f"{values!r:.60}"
        )
    return StoredArray(values, unit=unit, masks=[mask] if getattr(mask, "ndim", 0) else [])


def axis_cards(header: fits.Header, axis: int) -> fits.Header:
    """The `CubeParts.axis_cards` of a header."""
    cards = {key: header[key] for key in FRAME_CARDS if key in header}
    return fits.Header(cards | {"CTYPE1": header.get(f"CTYPE{axis}", "")})


def without_sentinels(
    values: Array, name: str, *, positive: bool = True, outcome: str = "they are in no bin"
) -> Array:
    """NaN, with a warning, for such a number if it lies well beyond all the others.

    Only negative ones are sought unless ``positive``, since a bright pixel may have any count.
    """
    for sign in (-1, 1) if positive else (-1,):
        sizes = sign * np.asarray(values, float)
        extreme = np.fmax.reduce(sizes, axis=None, initial=0)
        if not np.isclose(extreme, _SENTINELS, rtol=1e-7, atol=0).any():  # as in single precision
            continue
        marked = sizes == extreme
        rest = sizes[np.isfinite(sizes) & ~marked]
        repeated = marked.sum() >= _OFTEN and (rest % 1 != 0).mean() > 0.5 if len(rest) else False
        if len(rest) and (extreme > _APART * rest.max() or repeated):
            warn(
                f"{name} is {sign * extreme:g} in {marked.sum()} places, which is taken to mean no "
                f"data, so {outcome}; write NaN there to say so"
            )
            return without_sentinels(
                np.where(marked, np.nan, values), name, positive=positive, outcome=outcome
            )
    return values
