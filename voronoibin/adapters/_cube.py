"""A cube of flux and variance, wherever its numbers are kept."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy import units as u

from .._typing import Array
from ._coordinates import Coordinates
from ._dask import compute
from ._sky import spaxel_size
from ._sources import Box, is_dask, read_box

POWERS = {"variance": 2, "sigma": 1, "ivar": -2}
"""The kinds of uncertainty, each as a power of the standard deviation."""
KINDS = tuple(POWERS)


@dataclass(frozen=True)
class Decoder:
    """Turns stored numbers into flux and variance. It is small, so it can go to a Dask worker."""

    kind: str = "variance"
    factor: float = 1.0
    """Converts the uncertainty to the unit that matches the flux."""
    mask_bits: tuple[int | None, ...] = ()
    """For each mask, the bits that mean bad data, or None if any value but 0 does."""
    zeros_are_gaps: bool = False

    def __call__(
        self, flux: Array, uncertainty: Array, gain: Array | None, *masks: Array
    ) -> tuple[Array, Array]:
        """Return arrays of one shape. Bad voxels are not finite, or have no positive variance."""
        variance = uncertainty
        with np.errstate(all="ignore"):
            if self.kind != "variance" or self.factor != 1:
                variance = np.multiply(uncertainty, self.factor, dtype=float)
            if self.kind == "sigma":
                variance *= abs(variance)
            elif self.kind == "ivar":
                np.reciprocal(variance, out=variance)
            if gain is not None:
                flux, variance = flux * gain, variance * gain**2
        bad = [flux == 0] if self.zeros_are_gaps else []
        for mask, bits in zip(masks, self.mask_bits, strict=True):
            bad.append(mask if bits is None else mask.astype(np.int64) & bits)
        for where in bad:
            if where.any():
                flux = np.where(where, np.nan, flux)
        return flux, np.broadcast_to(variance, flux.shape)


def kernel_array(values: Array) -> Array:
    """A box as (channels, spaxels), in a type that the compiled loops read."""
    if values.dtype == np.dtype("f4").newbyteorder():
        values = values.view(np.uintc)
    elif values.dtype != np.float32:
        values = values.astype(float, copy=False)
    return np.require(values, requirements=["C", "A"]).reshape(len(values), -1)


def tidy(flux: Array, variance: Array) -> tuple[Array, Array]:
    """Decoded arrays as new float64 ones, with NaN in both wherever either is bad."""
    bad = ~(np.isfinite(flux) & np.isfinite(variance) & (variance > 0))
    flux, variance = flux.astype(float), variance.astype(float)
    flux[bad] = variance[bad] = np.nan
    return flux, variance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cube(Coordinates):
    """Spectra with their uncertainties, read a slab at a time. `read_cube` makes one.

    Attributes
    ----------
    unit : astropy.units.Unit
        The unit of the flux; dimensionless if there is none or it was not understood.
    unit_text : str
        The flux unit as written, if it was not understood.
    positions : numpy.ndarray or None
        For row-stacked spectra, their coordinates, with shape ``(n, dimensions)``.
    origin : dict
        Where the numbers came from: the file, the instrument, the HDUs and their roles.
    """

    unit: u.UnitBase = u.dimensionless_unscaled
    unit_text: str = ""
    positions: Array | None = None
    origin: dict[str, Any] = field(default_factory=dict)
    _flux: Any
    """Like every source it has three axes; row-stacked spectra are one column of rows."""
    _uncertainty: Any = None
    _gain: Any = None
    _masks: tuple[Any, ...] = ()
    _decoder: Decoder = Decoder()
    _correlations: dict[str, tuple[float, Any]] = field(default_factory=dict)
    """The file's own tables of correlation, each with its wavelength."""
    _scheduler: dict[str, Any] = field(default_factory=dict)
    _paths: tuple[str, ...] = ()
    _records: dict[int, dict[str, Any]] = field(default_factory=dict)
    """How each signal map was measured, by its checksum. Maps are plain arrays that cannot say
    so themselves, and the coadder must know, above all if one is the flux of a line."""

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.spatial_shape[::-1]))
        return f"<Cube: {size} spaxels, {self._axis}>"

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        """``(ny, nx)``, or ``(n,)`` for row-stacked spectra."""
        return tuple(self._flux.shape[1 : 3 if self.positions is None else 2])

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of channels, then the spatial shape."""
        return (self._flux.shape[0], *self.spatial_shape)

    @property
    def spaxel_size(self) -> tuple[float, float] | None:
        """The sides ``(dx, dy)`` of a spaxel, in degrees on the sky; None without a WCS."""
        return spaxel_size(self._sky)

    def slab(self, start: int, stop: int) -> tuple[Array, Array]:
        """Read some channels.

        Parameters
        ----------
        start, stop : int
            The channels, as in a slice.

        Returns
        -------
        flux, variance : numpy.ndarray
            Shape ``(channels, *spatial_shape)``, without units; NaN for bad or masked voxels.
        """
        channels = range(self.shape[0])[start:stop]
        if not channels:
            raise ValueError(
                f"start:stop is {start}:{stop}, which has none of the {self.shape[0]} channels"
            )
        box = (slice(channels.start, channels.stop), slice(None), slice(None))
        flux, variance = tidy(*self._read(box))
        return flux.reshape(-1, *self.spatial_shape), variance.reshape(-1, *self.spatial_shape)

    def _record(self, signal: Array) -> dict[str, Any]:
        """The record of a map, to be read or filled in; empty if it did not come from this cube."""
        return self._records.setdefault(zlib.crc32(np.nan_to_num(signal).tobytes()), {})

    @property
    def _sources(self) -> tuple[Any, ...]:
        return (self._flux, self._uncertainty, self._gain, *self._masks)

    def _read(self, box: Box, buffers: dict[int, Array] | None = None) -> tuple[Array, Array]:
        parts: Any = [None if s is None else read_box(s, box, buffers) for s in self._sources]
        if any(map(is_dask, parts)):
            parts = compute(parts, parts, self._scheduler)
        return self._decoder(*parts)
