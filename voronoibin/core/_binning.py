"""The result of binning."""

from dataclasses import dataclass, field
from enum import IntFlag
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._typing import Array
from ._diagram import Diagram
from ._inputs import coordinates, plain
from ._interpolate import interpolate
from ._kernels.tree import Tree
from ._mesh import UNIT_BALL
from ._model import bin_sums
from ._numbers import SMALLEST

if TYPE_CHECKING:
    from astropy.table import QTable

_CENTROID_SIGNIFICANCE = 2.0  # sigmas of a bin's flux; below it, a centroid is mostly noise


class BinFlag(IntFlag):
    """The bits of `Binning.flags`."""

    SHORT = 1
    """The bin is sky, or its S/N is under 0.8 of the target, as for a small, faint island."""
    SPLIT = 2
    """The bin is in several pieces. The default method makes no such bin."""


def pixel_positions(shape: tuple[int, ...]) -> Array:
    """The coordinates (x, y, ...) of the flattened pixels of an array."""
    xy = np.empty((*shape, len(shape)))
    for axis, index in enumerate(np.indices(shape, sparse=True)[::-1]):
        xy[..., axis] = index
    return xy.reshape(-1, len(shape))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Binning:
    """Which pixels share a bin, and what is known of each bin.

    `bin_image` and `bin_pixels` make one; it is not meant to be built directly. Coordinates are
    in the order (x, y), and for an image they count pixels from 0.

    Attributes
    ----------
    labels : numpy.ndarray of int
        The bin of each pixel, from 0 to ``n_bins - 1``, or -1 for none. It has the shape of
        ``signal``, as have ``weights`` and ``noise``.
    weights : numpy.ndarray
        The multiplier on each pixel in its bin's sum: 1 for uniform weighting, 0 in no bin.
    signal, noise : numpy.ndarray
        The values that were binned, without units.
    sn : numpy.ndarray
        The S/N of each bin, allowing for the weights and the covariance.
    flags : numpy.ndarray of int
        For each bin, the sum of its `BinFlag` bits; 0 for a sound bin.
    target_sn : float or None
        The target, as given or as found for ``n_bins``. None for a ready-made label map.
    covariance : object
        The model of correlated noise, or None.
    options : dict
        The other options of the call.
    excluded : dict
        The number of pixels left out for each reason.
    spacing : float
        The side of a square with the area of one pixel, as found from the coordinates.
    """

    labels: Array
    weights: Array
    signal: Array
    noise: Array
    sn: Array
    flags: Array
    target_sn: float | None
    covariance: Any = None
    options: dict[str, Any] = field(default_factory=dict)
    excluded: dict[str, int] = field(default_factory=dict)
    spacing: float = 1.0
    _xy: Array | None = None
    """None for an image."""
    _stretch: tuple[float, ...] | None = None
    """For an image, the sides of a pixel, scaled to unit area."""
    _diagram: Diagram | None = None

    def __repr__(self) -> str:
        return (
            f"<Binning: {self.n_pixels.sum()} of {self.labels.size} pixels in {self.n_bins} bins, "
            f"S/N {np.nanmin(self.sn):.3g} to {np.nanmax(self.sn):.3g}>"
        )

    @property
    def n_bins(self) -> int:
        """The number of bins."""
        return len(self.sn)

    @cached_property
    def n_pixels(self) -> Array:
        """The number of pixels in each bin."""
        return self._total(None)

    @property
    def positions(self) -> Array:
        """The coordinates of the flattened pixels, with shape ``(n, dimensions)``."""
        return pixel_positions(self.labels.shape) if self._xy is None else self._xy

    @property
    def short(self) -> Array:
        """Whether each bin has the flag `BinFlag.SHORT`."""
        return np.asarray(self.flags & BinFlag.SHORT != 0)

    @property
    def scatter(self) -> float:
        """The RMS of ``sn / target_sn - 1``, less short bins and lone pixels above the target."""
        level = self.target_sn or np.nanmedian(self.sn)
        if abs(level) < SMALLEST:  # without a target or a signal there is nothing to compare with
            return 0.0
        ratio = self.sn / level
        counted = ~self.short & ((self.n_pixels > 1) | (ratio < 1))
        return float(np.sqrt(np.mean((ratio[counted] - 1) ** 2))) if counted.any() else 0.0

    @cached_property
    def centroids(self) -> Array:
        """The flux-weighted centre of each bin, with shape ``(n_bins, dimensions)``.

        Negative pixels count as they are, or noise would pull faint bins' centroids towards their
        middles. A bin whose flux is lost in the noise gets its geometric centre.
        """
        labels = self.labels.ravel()
        flux = np.where(self.labels >= 0, self.signal, 0).ravel()
        flux = np.where(np.isfinite(flux), flux, 0)
        # Scaled exactly, by a power of two, so that the moments cannot overflow.
        flux = np.ldexp(flux, -np.frexp(abs(flux).max())[1]) * self.weights.ravel()
        # Noise makes as many positive pixels as negative ones, so these show how large it is.
        error = np.sqrt(2 * self._total(np.minimum(flux, 0) ** 2))
        lit = self._total(flux) > _CENTROID_SIGNIFICANCE * error
        centroids = self._mean_position(np.where(np.append(lit, True)[labels], flux, 1))
        if not error.any():
            return centroids
        binned = labels >= 0
        low, high = np.full_like(centroids, np.inf), np.full_like(centroids, -np.inf)
        for axis, values in enumerate(self.positions[binned].T):
            np.minimum.at(low[:, axis], labels[binned], values)
            np.maximum.at(high[:, axis], labels[binned], values)
        return np.asarray(np.clip(centroids, low, high))  # negative weights can throw one far out

    @property
    def generators(self) -> Array:
        """The generator of each bin, with shape ``(n_bins, dimensions)``.

        For a method that is not defined by generators, it is the bin's geometric centre.
        """
        return self._centres if self._diagram is None else self._diagram.generators

    @cached_property
    def _centres(self) -> Array:
        return self._mean_position(np.ones(self.labels.size))

    @property
    def scales(self) -> Array | None:
        """For ``"wvt"``, a pixel's bin has the least distance / scale; otherwise None."""
        return None if self._diagram is None else self._diagram.scales

    @property
    def radii(self) -> Array | None:
        """For ``"power"``, a pixel's bin has the least distance² - radius²; otherwise None."""
        return None if self._diagram is None else self._diagram.radii

    @cached_property
    def roundness(self) -> Array:
        """Each bin's greatest radius over that of a disc of its area, less 1 (equation 5)."""
        binned = self.labels.ravel() >= 0
        labels = self.labels.ravel()[binned]
        offset = self.positions[binned] - self._centres[labels]
        reach = np.zeros(self.n_bins)
        np.maximum.at(reach, labels, np.linalg.norm(offset * (self._stretch or 1), axis=1))
        dimensions = offset.shape[1]
        ball = UNIT_BALL[dimensions]
        radius = self.spacing * (np.where(self.n_pixels, self.n_pixels, np.nan) / ball) ** (
            1 / dimensions
        )
        return np.asarray(reach / radius - 1)

    @property
    def table(self) -> "QTable":
        """A new table with a row for each bin."""
        from astropy.table import QTable

        return QTable(self._columns())

    def paint(self, values: Any, fill: float = np.nan) -> Array:
        """Give each pixel the value of its bin.

        Parameters
        ----------
        values : array_like or astropy.units.Quantity
            One value for each bin, such as a velocity.
        fill : float, optional
            The value of pixels in no bin, and of masked values.

        Returns
        -------
        numpy.ndarray or astropy.units.Quantity
            An array with the shape of ``labels``.
        """
        numbers, unit = self._per_bin(values)
        blank = plain(np.nan if fill is None else fill, "fill")[0]
        if blank.size != 1:
            raise ValueError(f"fill must be one number, but is {fill!r:.60}")
        fill = blank.item()
        painted = np.append(np.where(np.isnan(numbers), fill, numbers), fill)[self.labels]
        return painted if unit is None else painted << unit

    def interpolate(self, values: Any) -> Array:
        """Interpolate linearly between the flux-weighted centroids of the bins (section 5.2).

        Parameters
        ----------
        values : array_like or astropy.units.Quantity
            One value for each bin. Bins whose value is NaN or masked are passed over.

        Returns
        -------
        numpy.ndarray or astropy.units.Quantity
            An array with the shape of ``labels``; NaN beyond the outermost centroids, and for
            pixels in no bin.
        """
        numbers, unit = self._per_bin(values)
        known, binned, stretch = np.isfinite(numbers), self.labels >= 0, self._stretch or 1
        image = np.full(self.labels.shape, np.nan)
        image[binned] = interpolate(
            self.centroids[known] * stretch,
            numbers[known],
            self.positions[binned.ravel()] * stretch,
        )
        return image if unit is None else image << unit

    def assign(self, xy: Any) -> Array:
        """Place any points in the bins, by the rule that defines them.

        This needs one of the methods ``"cvt"``, ``"lloyd"``, ``"wvt"`` and ``"power"``. For the
        pixels that were binned, it gives ``labels`` exactly.

        Parameters
        ----------
        xy : array_like
            Shape ``(n, dimensions)``.

        Returns
        -------
        numpy.ndarray of int
            The bin of each point; -1 if it is not finite.
        """
        if self._diagram is None:
            raise ValueError(
                f"the bins of method '{self.options['method']}' are not defined by generators; "
                "look the points up in labels, or bin with cvt, wvt or power"
            )
        if hasattr(xy, "unit"):
            raise TypeError(
                "xy must be plain numbers in the unit of the binned coordinates; use to_value"
            )
        xy = coordinates(xy)
        if xy.shape[1] != self.generators.shape[1]:
            raise ValueError(
                f"xy must have the shape (n, {self.generators.shape[1]}), but has {xy.shape}"
            )
        labels, finite = np.full(len(xy), -1), np.isfinite(xy).all(axis=1)
        if finite.any():
            labels[finite] = self._diagram.assign(
                Tree(xy[finite] * (self._stretch or 1)), self._stretch
            )
        return labels

    def _per_bin(self, values: Any) -> tuple[Array, Any]:
        numbers, unit = plain(values, "values")
        if numbers.shape != (self.n_bins,):
            raise ValueError(
                f"values must have one entry for each of the {self.n_bins} bins, but has the "
                f"shape {numbers.shape}"
            )
        return numbers, unit

    def _columns(self) -> dict[str, Array]:
        columns = {"bin": np.arange(self.n_bins), "sn": self.sn, "n_pixels": self.n_pixels}
        for suffix, points in (("centroid", self.centroids), ("generator", self.generators)):
            columns |= {
                f"{axis}_{suffix}": values for axis, values in zip("xyz", points.T, strict=False)
            }
        sizes = {"scale": self.scales, "radius": self.radii}
        columns |= {name: values for name, values in sizes.items() if values is not None}
        return columns | {"roundness": self.roundness, "flags": self.flags}

    def _total(self, values: Array | None) -> Array:
        return bin_sums(self.labels.ravel(), values, self.n_bins)

    def _mean_position(self, weights: Array) -> Array:
        sums = [
            self._total(weights * np.nan_to_num(values, posinf=0, neginf=0))
            for values in self.positions.T
        ]
        with np.errstate(invalid="ignore"):  # a bin may have no pixel on another cube's grid
            return np.column_stack(sums) / self._total(weights)[:, None]
