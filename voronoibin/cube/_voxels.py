"""The stored arrays of a cube, and how their numbers become flux and variance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._utils._typing import Array
from ._dask import compute
from ._shift import Shift
from ._sources import Box, Buffers, Source, is_dask, read_box

KindFrom: TypeAlias = Literal["caller", "instrument", "name", "nothing"]
"""What says which kind an uncertainty is."""

_NEGATIVE = (
    *(1.0 - 10**digits for digits in range(2, 10)),
    *(-99.9, -99.99, -999.9, -999.99, -9999.9, -9999.99, -32767.0, -32768.0),
    *(-1e20, -1e30, -1e32, -1e38, float(np.finfo(np.float32).min)),
)
_RUN = 8  # channels; no run this long is missed
_FEWEST = 100  # values, to judge by
_COMPARED = 1000  # values, among which repeats are counted
_DISTINCT = 0.7  # the share of those that differ, unless they are counts or were rounded
_BREAKS = 0.1  # per value; padding that starts and stops more often is clipped noise
_ROUNDING = 1e-5  # of the flux; a smaller scatter is not noise
_TURNS = 0.25  # the least share of channels at which noise changes the sign of the curvature
_APART = 3  # spaxels, between which noise differs and a model's spectrum does not
_ALIKE = 0.9  # the share of channels in which those curve the same way, in a model

POWERS = {"variance": 2, "sigma": 1, "ivar": -2}
"""The kinds of uncertainty, each as a power of the standard deviation."""
KINDS = tuple(POWERS)


_EMPTY = 1e-9  # counts, for the variance of a voxel with none, since 0 would mark it as bad
_PLACEHOLDER_NOISE = 100  # a placeholder's noise is more than this multiple of its flux


class Reading(NamedTuple):
    """A kind of uncertainty, and the factor that converts its numbers to the flux's unit."""

    kind: str
    factor: float


class StatedUncertainty(NamedTuple):
    """What the input says of its uncertainty, until that has been compared with the data."""

    label: str
    kind_from: KindFrom
    readings: tuple[Reading, ...]
    """Each kind, with and without the conversion that a header's unit calls for."""


def _is_marker(values: Array) -> Array:
    marked, low = values == 0, values <= max(_NEGATIVE)
    if low.any():
        with np.errstate(over="ignore"):
            marked[low] = np.isin(values[low].astype(np.float32), np.array(_NEGATIVE, "f4"))
    return np.asarray(marked)


def padding_in(flux: Array) -> Array:
    """True at the padding of a box. Most channels are read only where a few of them show some."""
    suspect = _is_marker(flux[::_RUN]).any(axis=0) | _is_marker(flux[-1])
    if not suspect.any():
        return suspect
    padding = np.zeros(flux.shape, bool)
    padding[:, suspect] = _is_marker(flux[:, suspect])
    return padding


def is_noisy(spectra: Array) -> bool:
    """Whether (channels, spectra) are measurements in which an exact 0 would be no measurement.

    Counts, rounded numbers, models, and cubes that were cut at a threshold are not.
    """
    finite = np.isfinite(spectra)
    good = finite & ~_is_marker(spectra)
    live = good.any(axis=0)
    spectra, good, zero = spectra[:, live], good[:, live], spectra[:, live] == 0
    values = spectra[good]
    if len(values) < _FEWEST or zero.sum() > len(values):
        return False
    some = values[:: -(-len(values) // _COMPARED)]
    if len(np.unique(some)) < _DISTINCT * len(some):
        return False
    if np.count_nonzero(zero[1:] != zero[:-1]) > _BREAKS * len(values):
        return False
    curvature = np.diff(np.where(good, spectra, np.nan).astype(float), 2, axis=0)
    curvature[abs(curvature) < _ROUNDING * abs(spectra[1:-1])] = 0
    sign = np.sign(curvature)
    along, across = sign[1:] * sign[:-1], sign[:, _APART:] * sign[:, :-_APART]
    turns = (along < 0).sum() > _TURNS * np.isfinite(along).sum()
    return bool(turns and (across > 0).sum() <= _ALIKE * np.isfinite(across).sum())


@dataclass(frozen=True)
class MaskRule:
    """Which values of a mask mean bad data; by default, any but 0."""

    bits: int | None = None
    """Values with any of these bits set are bad."""
    good: tuple[float, ...] | None = None
    """All values but these are bad."""
    bad: tuple[float, ...] | None = None
    """Only these values are bad."""
    exposure: bool = False
    """If True, values that are not positive are bad."""

    def __call__(self, mask: Array) -> Array:
        """An array that is nonzero where the data are bad."""
        if self.exposure:
            return ~(mask > 0)
        if self.bad is not None:
            return np.isin(mask, self.bad)
        if self.good is not None:
            return ~np.isin(mask, self.good)
        if self.bits is None:
            return mask
        if mask.dtype.kind in "iu" and self.bits <= np.iinfo(mask.dtype).max:
            # With the bits in the mask's own byte order, it need not be converted.
            raw = f"u{mask.itemsize}"
            return np.asarray(mask.view(raw) & np.array(self.bits, mask.dtype).view(raw))
        return mask.astype(np.int64) & self.bits

    def is_bad(self, mask: Array) -> Array:
        """A boolean array that is True where the data are bad."""
        return np.asarray(self(mask) != 0)


@dataclass(frozen=True)
class Decoder:
    """Turns stored numbers into flux and variance. It is small, so it can go to a Dask worker."""

    kind: str = "variance"
    factor: float = 1.0
    """Converts the uncertainty to the unit that matches the flux."""
    rules: tuple[MaskRule, ...] = ()
    """One for each mask."""
    zeros_are_gaps: bool = False
    ceiling: float = np.inf
    """A variance above this marks missing data, if the flux is far smaller than that noise."""
    poisson: float | None = None
    """The counts in one unit of the flux, if their noise is to be added to the variance."""
    padded: bool = False
    """Whether runs of exactly 0, -999 and the like are missing data."""
    calibrated_background: bool = False
    """Whether the background is in the unit of the decoded flux, and not in stored counts."""
    scale: float = 1.0
    """Multiplies the decoded flux and its noise, for channels that a shift has made narrower."""

    def __call__(
        self,
        flux: Array,
        uncertainty: Array,
        gain: Array | None,
        background: Array | None,
        *masks: Array,
    ) -> tuple[Array, Array]:
        """Return arrays of one shape. Bad voxels are not finite, or have no positive variance."""
        variance = uncertainty
        with np.errstate(all="ignore"):
            if self.kind == "ivar":
                variance = np.divide(1 / self.factor, uncertainty, dtype=float)
            elif self.kind == "sigma" or self.factor != 1:
                variance = np.multiply(uncertainty, self.factor, dtype=float)
            if self.kind == "sigma":
                variance *= abs(variance)
            bad = [flux == 0] if self.zeros_are_gaps and not self.poisson else []
            if self.padded:
                bad.append(padding_in(flux))
            if self.poisson:
                counts = np.maximum(np.multiply(flux, self.poisson, dtype=float), 0)
                variance = np.where(variance < 0, np.nan, variance)
                variance = variance + (counts + _EMPTY) / self.poisson**2
            if background is not None and not self.calibrated_background:
                flux = flux - background / np.float64(self.poisson or 1)
            if gain is not None:
                flux, variance = flux * gain, variance * gain**2
            if background is not None and self.calibrated_background:
                flux = flux - background
        if self.scale != 1:
            flux, variance = flux * self.scale, variance * self.scale**2
        if self.ceiling < np.inf:
            with np.errstate(invalid="ignore"):
                bad.append(
                    (variance > self.ceiling) & (_PLACEHOLDER_NOISE * abs(flux) < np.sqrt(variance))
                )
        bad += [rule(mask) for mask, rule in zip(masks, self.rules, strict=True)]
        for where in bad:
            if where.any():
                flux = np.where(where, np.nan, flux)
        return flux, np.broadcast_to(variance, flux.shape)


def bad_to_nan(flux: Array, variance: Array) -> tuple[Array, Array]:
    """Decoded arrays as new float64 ones, with NaN in both wherever either is bad."""
    bad = ~(np.isfinite(flux) & np.isfinite(variance) & (variance > 0))
    flux, variance = flux.astype(float), variance.astype(float)
    flux[bad] = variance[bad] = np.nan
    return flux, variance


@dataclass(frozen=True, eq=False)
class Voxels:
    """A cube's stored arrays. Each has three axes; row-stacked spectra form a single column."""

    flux: Source
    uncertainty: Source | None
    """None until the noise has been estimated, if the input has none."""
    gain: Source | None = None
    background: Source | None = None
    masks: tuple[Source, ...] = ()
    decoder: Decoder = Decoder()
    scheduler: Mapping[str, object] = field(default_factory=dict)
    """Keywords for `dask.compute`."""
    shift: Shift | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """Channels, rows and columns."""
        return tuple(self.flux.shape)

    @property
    def sources(self) -> tuple[Source | None, ...]:
        """The arrays, in the order in which the decoder takes them."""
        uncertainty = (
            np.ones((1, 1, 1), np.float32) if self.uncertainty is None else self.uncertainty
        )
        return (self.flux, uncertainty, self.gain, self.background, *self.masks)

    @property
    def on_dask(self) -> bool:
        """Whether any of them is a Dask array."""
        return any(map(is_dask, self.sources))

    def read(self, box: Box, buffers: Buffers | None = None) -> tuple[Array, Array]:
        """The flux and the variance in a box, as the decoder gives them, after any shift."""
        stored = self.stored_box(box)
        parts: Sequence[Any] = [
            None if s is None else read_box(s, stored, buffers) for s in self.sources
        ]
        if any(map(is_dask, parts)):
            parts = compute(parts, parts, self.scheduler)
        decoded = self.decoder(*parts)
        return decoded if self.shift is None else self.shift.within(box)(*decoded)

    def stored_box(self, box: Box) -> Box:
        """What has to be read for a box."""
        return box if self.shift is None else self.shift.source_of(box)

    def __reduce__(self) -> tuple[object, ...]:
        values = tuple(getattr(self, each.name) for each in fields(self))
        if not self.on_dask:
            return Voxels, values
        import cloudpickle  # Dask needs it too, since its graphs may hold any function

        return _unpickled, (cloudpickle.dumps(values),)


def _unpickled(values: bytes) -> Voxels:
    import pickle

    return Voxels(*pickle.loads(values))
