"""The result of binning."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntFlag
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple
from zlib import crc32

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from ..._options._checks import SMALLEST
from ..._options._provenance import Provenance
from ..._utils._arrays import plain_positions, to_float_array
from ..._utils._html import html_summary
from ..._utils._typing import Array
from .._kernels.tree import Tree
from ..mesh._geometry import Geometry, Plane, interpolate_between
from ..mesh._mesh import UNIT_BALL
from ..model._covariance import Covariance
from ..model._model import bin_sums

if TYPE_CHECKING:
    from astropy.table import QTable
    from scipy.sparse import csr_array

    from ..along._ellipse import Ellipse

OF_WHOLE = "number of the bin in the whole result"
OF_SELECTION = "number of the bin in the selection"

_CENTROID_SIGNIFICANCE = 2.0  # sigmas of a bin's flux; below it, a centroid is mostly noise


@dataclass(frozen=True)
class Diagram:
    """A point belongs to the generator with the least ``(distance / scale)**2 - radius**2``."""

    generators: Array
    scales: Array | None = None
    radii: Array | None = None

    def assign(self, tree: Tree, geometry: Geometry) -> Array:
        """Label the points of a tree, which are in isotropic coordinates already."""
        return tree.assign(geometry.isotropic(self.generators), self.scales, self.radii)

    def assign_points(self, xy: Array) -> Array:
        """Label finite points, in coordinates that are isotropic."""
        return Tree(xy).assign(self.generators, self.scales, self.radii)

    def only(self, cells: Array) -> "Diagram":
        """The diagram of some of the cells."""
        scales, radii = (None if v is None else v[cells] for v in (self.scales, self.radii))
        return Diagram(self.generators[cells], scales, radii)


def numbering(binning: "Binning") -> str:
    """The description of the column ``bin``, which stays with it when columns are picked."""
    if np.array_equal(binning.original_bins, np.arange(binning.n_bins)):
        return OF_WHOLE
    return f"{OF_SELECTION} {crc32(binning.original_bins.astype('<i8').tobytes()):08x}"


class BinFlag(IntFlag):
    """The bits of `Binning.flags`."""

    SHORT = 1
    """The bin is sky, or its S/N is under 0.8 of the target, as for a small, faint island.

    Also a bin that is under 0.8 of a band's need, or smaller than ``min_pixels``.
    """
    SPLIT = 2
    """The bin is in several pieces. The default method makes no such bin."""
    NOISY = 4
    """The bin's spectrum scatters well above its stated error; see ``sn_measured``."""


class Overlap(NamedTuple):
    """How much of each spaxel belongs to each bin, for bins that were made on another grid."""

    weights: "csr_array"
    """As (bins, spaxels): the share of the spaxel's area, times the weight that it had there."""
    area: Array
    """Of each bin, in spaxels."""


class Along(NamedTuple):
    """What is known of bins that were made along a coordinate."""

    columns: dict[str, Array]
    """For the table."""
    ellipse: "Ellipse | None"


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
    band_needs : tuple of float
        The S/N that each of the ``bands`` needs.
    """

    labels: Array
    weights: Array
    signal: Array
    noise: Array
    sn: Array
    flags: Array
    target_sn: float | None
    covariance: Covariance = None
    options: dict[str, Any] = field(default_factory=dict)
    excluded: dict[str, int] = field(default_factory=dict)
    spacing: float = 1.0
    band_needs: tuple[float, ...] = ()
    # For the package's own use:
    geometry: Geometry
    band_values: Array | None = None
    diagram: Diagram | None = None
    overlap: Overlap | None = None
    shared_noise: float = 0.0
    selected: Array | None = None
    along: Along | None = None
    wcs_header: Any = None  # the cards that place the pixels on the sky
    redshift: float | None = None  # of the galaxy, if it was given
    sky_plane: Callable[[], Plane | None] | None = None  # called only when needed, as a WCS is slow
    provenance: Provenance = field(default_factory=Provenance)

    def __repr__(self) -> str:
        return (
            f"<Binning: {self.n_pixels.sum()} of {self.labels.size} pixels in {self.n_bins} bins, "
            f"S/N {np.nanmin(self.sn):.3g} to {np.nanmax(self.sn):.3g}>"
        )

    def _repr_html_(self) -> str:
        target = f", target {self.target_sn:.4g}" if self.target_sn else ""
        flagged = {flag: np.count_nonzero(self.flags & flag) for flag in BinFlag}
        lines = {
            "Bins": f"{self.n_bins}, of {self.n_pixels.min()} to {self.n_pixels.max()} pixels",
            "Flagged": ", ".join(f"{n} {flag.name}".lower() for flag, n in flagged.items() if n),
            "S/N": f"{np.nanmin(self.sn):.3g} to {np.nanmax(self.sn):.3g}{target}",
            "Left out": ", ".join(f"{count} {why}" for why, count in self.excluded.items()),
        }
        return html_summary("Binning", lines, self.provenance.warnings)

    @property
    def n_bins(self) -> int:
        """The number of bins."""
        return len(self.sn)

    @property
    def original_bins(self) -> Array:
        """The number that each bin had when it was made, before any selection."""
        return np.arange(self.n_bins) if self.selected is None else self.selected

    @property
    def ellipse(self) -> "Ellipse | None":
        """That of any annuli or sectors, as it was given or fitted, with its centre in pixels."""
        return None if self.along is None else self.along.ellipse

    def offsets(self, ellipse: "Ellipse | None" = None) -> "QTable":
        """Place the bins in the galaxy's frame.

        Parameters
        ----------
        ellipse : Ellipse, optional
            As for `BinnedCube.offsets`. Bins made without a WCS have angles from the y axis,
            and lengths in the unit of `positions`.

        Returns
        -------
        astropy.table.QTable
            As for `BinnedCube.offsets`.

        Examples
        --------
        >>> import voronoibin as vb
        >>> signal, noise = vb.signal_noise(vb.read_cube(vb.mock_galaxy().hdus))
        >>> binning = vb.bin_image(signal, noise, n_bins=4)
        >>> len(binning.offsets(vb.Ellipse.fit(binning)))
        4
        """
        from ..along._ellipse import offsets_table, plane_of_bins

        return offsets_table(self, ellipse, plane_of_bins(self))

    @cached_property
    def n_pixels(self) -> Array:
        """The number of pixels in each bin."""
        return bin_totals(self, None)

    @cached_property
    def total_weights(self) -> Array:
        """The sum of the weights in each bin."""
        from ._operations import weighted_totals

        return weighted_totals(self, np.ones(self.labels.size))

    @property
    def positions(self) -> Array:
        """The coordinates of the flattened pixels, with shape ``(n, dimensions)``."""
        return self.geometry.positions

    @property
    def short(self) -> Array:
        """Whether each bin has the flag `BinFlag.SHORT`."""
        return np.asarray(self.flags & BinFlag.SHORT != 0)

    @property
    def noisy(self) -> Array:
        """Whether each bin has the flag `BinFlag.NOISY`."""
        return np.asarray(self.flags & BinFlag.NOISY != 0)

    @property
    def band_sn(self) -> Array:
        """The S/N of each bin in each of the ``bands``, with shape ``(n_bins, n_bands)``."""
        return np.empty((self.n_bins, 0)) if self.band_values is None else self.band_values

    @property
    def limiting_band(self) -> Array:
        """For each bin, the band with the least S/N over its need; -1 if that is the main map."""
        return np.asarray(self._ratios(self.target_sn or 1).argmin(axis=1) - 1)

    def _ratios(self, target: float) -> Array:
        return np.column_stack([self.sn / target, self.band_sn / np.array(self.band_needs)])

    @property
    def scatter(self) -> float:
        """The RMS of ``sn / target_sn - 1``, less short bins and lone pixels above the target.

        With ``bands``, each bin counts by its `limiting_band`. Bins that ``min_pixels`` keeps above
        the target are left out.
        """
        level = self.target_sn or np.nanmedian(self.sn)
        if abs(level) < SMALLEST:  # without a target or a signal there is nothing to compare with
            return 0.0
        ratio, least = self._ratios(level).min(axis=1), self.options.get("min_pixels", 1)
        by_size = self.n_pixels <= 1 if least == 1 else ratio**2 > self.n_pixels / least
        counted = ~self.short & (~by_size | (ratio < 1))
        return float(np.sqrt(np.mean((ratio[counted] - 1) ** 2))) if counted.any() else 0.0

    @cached_property
    def centroids(self) -> Array:
        """The flux-weighted centre of each bin, with shape ``(n_bins, dimensions)``.

        Negative pixels count as they are, or noise would pull faint bins' centroids towards their
        middles. A bin whose flux is lost in the noise gets its geometric centre.
        """
        pixels, labels, xy = _binned_pixels(self)
        flux = self.signal.ravel()[pixels]
        flux = np.where(np.isfinite(flux), flux, 0)
        # Scaled exactly, by a power of two, so that the moments cannot overflow.
        flux = np.ldexp(flux, -np.frexp(abs(flux).max(initial=0))[1]) * self.weights.ravel()[pixels]
        # Noise makes as many positive pixels as negative ones, so these show how large it is.
        error = np.sqrt(2 * bin_sums(labels, np.minimum(flux, 0) ** 2, self.n_bins))
        lit = bin_sums(labels, flux, self.n_bins) > _CENTROID_SIGNIFICANCE * error
        centroids = _mean_position(labels, xy, np.where(lit[labels], flux, 1), self.n_bins)
        if not error.any():
            return centroids
        low, high = np.full_like(centroids, np.inf), np.full_like(centroids, -np.inf)
        for axis, values in enumerate(xy.T):
            np.minimum.at(low[:, axis], labels, values)
            np.maximum.at(high[:, axis], labels, values)
        return np.asarray(np.clip(centroids, low, high))  # negative weights can throw one far out

    @cached_property
    def generators(self) -> Array:
        """The generator of each bin, with shape ``(n_bins, dimensions)``.

        For a method that is not defined by generators, it is the bin's geometric centre.
        """
        return geometric_centres(self) if self.diagram is None else self.diagram.generators

    @property
    def scales(self) -> Array | None:
        """For ``"wvt"``, a pixel's bin has the least distance / scale; otherwise None."""
        return None if self.diagram is None else self.diagram.scales

    @property
    def radii(self) -> Array | None:
        """For ``"power"``, a pixel's bin has the least distance² - radius²; otherwise None."""
        return None if self.diagram is None else self.diagram.radii

    @cached_property
    def roundness(self) -> Array:
        """Each bin's greatest radius over that of a disc of its area, less 1 (equation 5)."""
        _, labels, xy = _binned_pixels(self)
        offset = xy - _mean_position(labels, xy, np.ones(len(labels)), self.n_bins)[labels]
        farthest = np.zeros(self.n_bins)
        np.maximum.at(farthest, labels, np.linalg.norm(self.geometry.isotropic(offset), axis=1))
        dimensions = offset.shape[1]
        ball = UNIT_BALL[dimensions]
        radius = self.spacing * (np.where(self.n_pixels, self.n_pixels, np.nan) / ball) ** (
            1 / dimensions
        )
        return np.asarray(farthest / radius - 1)

    @property
    def table(self) -> "QTable":
        """A new table with a row for each bin."""
        return self.tabulate(bin_columns(self))

    def tabulate(self, columns: Mapping[str, ArrayLike]) -> "QTable":
        """Make a table of results that can be joined to these bins, or to the whole result's.

        Parameters
        ----------
        columns : dict
            By name, one value for each bin.

        Returns
        -------
        astropy.table.QTable
            The columns, with each ``bin``, its ``flags`` and, in a selection, its ``original_bin``.

        Examples
        --------
        >>> import voronoibin as vb
        >>> vb.bin_image([1.0, 1, 1, 1], 1, 1.4).tabulate({"age": [3, 9]}).colnames
        ['bin', 'age', 'flags']
        """
        from astropy.table import QTable

        table = QTable({"bin": np.arange(self.n_bins), **columns, "flags": self.flags})
        table["bin"].description = numbering(self)
        if self.selected is not None:
            table["original_bin"] = self.selected
        return table

    def paint(self, values: ArrayLike, fill: float = np.nan) -> Array:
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

        Examples
        --------
        >>> import numpy as np, voronoibin as vb
        >>> binning = vb.bin_image(np.ones((4, 4)), np.ones((4, 4)), 2, method="quadtree")
        >>> binning.paint([10, 20, 30, 40])
        array([[10., 10., 20., 20.],
               [10., 10., 20., 20.],
               [30., 30., 40., 40.],
               [30., 30., 40., 40.]])
        """
        numbers, unit = per_bin(self, values)
        blank = to_float_array(np.nan if fill is None else fill, "fill")[0]
        if blank.size != 1:
            raise ValueError(f"fill must be one number, but is {fill!r:.60}")
        fill = blank.item()
        painted = np.append(np.where(np.isnan(numbers), fill, numbers), fill)[self.labels]
        return painted if unit is None else painted << unit

    def average(self, values: ArrayLike, *, quadrature: bool = False) -> Array:
        """Average a map over each bin, with the light of its pixels as weights.

        A pixel's light is its signal times its weight, or 0 if that is negative. In a bin without
        any, the pixels count alike.

        Parameters
        ----------
        values : array_like or astropy.units.Quantity
            With the shape of ``labels``, or a stack of such maps. NaN is passed over.
        quadrature : bool, optional
            Take the root of the mean square, as is right for the widths of lines.

        Returns
        -------
        numpy.ndarray or astropy.units.Quantity
            Shape ``(n_bins,)``, or ``(n_bins, n_maps)``.

        Examples
        --------
        >>> import numpy as np, voronoibin as vb
        >>> binning = vb.bin_image(np.ones((4, 4)), np.ones((4, 4)), 2, method="quadtree")
        >>> binning.average(np.full((4, 4), 7)).tolist()
        [7.0, 7.0, 7.0, 7.0]
        """
        maps, unit = to_float_array(values, "values")
        if self.labels.shape not in (maps.shape, maps.shape[1:]):
            raise ValueError(
                f"values must have the shape {self.labels.shape}, or be a stack of such maps, but "
                f"has {maps.shape}"
            )
        power = 2 if quadrature else 1
        means = weighted_means(light_weights(self), maps.reshape(-1, self.labels.size) ** power)
        means = (means[:, 0] if maps.shape == self.labels.shape else means) ** (1 / power)
        return means if unit is None else means << unit

    def interpolate(self, values: ArrayLike) -> Array:
        """Interpolate linearly between the flux-weighted centroids of the bins (section 5.2).

        Parameters
        ----------
        values : array_like or astropy.units.Quantity
            One value for each bin. Bins whose value is NaN or masked are passed over. So are
            `short` bins, whose pixels keep their own bin's value.

        Returns
        -------
        numpy.ndarray or astropy.units.Quantity
            An array with the shape of ``labels``; NaN beyond the outermost centroids, and for
            pixels in no bin.

        Examples
        --------
        >>> import numpy as np, voronoibin as vb
        >>> binning = vb.bin_image(np.ones((4, 4)), np.ones((4, 4)), 2, method="quadtree")
        >>> binning.interpolate([0, 1, 2, 3]).shape
        (4, 4)
        """
        numbers, unit = per_bin(self, values)
        known = np.isfinite(numbers) & (self.n_pixels > 0) & ~self.short
        binned, isotropic = np.append(~self.short, False)[self.labels], self.geometry.isotropic
        image = self.paint(numbers)
        image[binned] = interpolate_between(
            isotropic(self.centroids[known]),
            numbers[known],
            isotropic(self.positions[binned.ravel()]),
        )
        return image if unit is None else image << unit

    def assign(self, xy: ArrayLike) -> Array:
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

        Examples
        --------
        >>> import numpy as np, voronoibin as vb
        >>> binning = vb.bin_image(np.ones((8, 8)), np.ones((8, 8)), 4, method="cvt")
        >>> binning.assign(binning.generators[:2]).tolist()
        [0, 1]
        """
        if self.diagram is None:
            raise ValueError(
                f"the bins of method '{self.options['method']}' are not defined by generators; "
                "look the points up in labels, or bin with cvt, wvt or power"
            )
        if hasattr(xy, "unit"):
            raise TypeError(
                "xy must be plain numbers in the unit of the binned coordinates; use to_value"
            )
        xy = plain_positions(xy)
        if xy.shape[1] != self.generators.shape[1]:
            raise ValueError(
                f"xy must have the shape (n, {self.generators.shape[1]}), but has {xy.shape}"
            )
        labels, finite = np.full(len(xy), -1), np.isfinite(xy).all(axis=1)
        if finite.any():
            labels[finite] = self.diagram.assign(
                Tree(self.geometry.isotropic(xy[finite])), self.geometry
            )
        return labels


def bin_totals(binning: Binning, values: Array | None) -> Array:
    """Sum values of the flattened pixels over each bin; count the pixels, given None.

    From (pixels,) to (bins,).
    """
    return bin_sums(binning.labels.ravel(), values, binning.n_bins)


def membership(binning: Binning) -> tuple[Array, Array, Array]:
    """The bin, the flattened pixel and the weight of each pixel, or part of one, that is binned.

    The three arrays are of one length. A pixel that is divided appears once for each of its
    bins.
    """
    if binning.overlap is not None:
        entries = binning.overlap.weights.tocoo()
        return entries.row, entries.col, entries.data
    pixels = np.flatnonzero(binning.labels >= 0)
    return binning.labels.ravel()[pixels], pixels, binning.weights.ravel()[pixels]


def light_weights(binning: Binning) -> "csr_array":
    """The weights of `Binning.average`, as (bins, pixels)."""
    from scipy import sparse

    bins, pixels, weights = membership(binning)
    light = weights * np.nan_to_num(binning.signal.ravel()[pixels]).clip(0)
    total = bin_sums(bins, light, binning.n_bins)[bins]
    shares = np.divide(light, total, out=np.ones(len(light)), where=total > 0)
    return sparse.csr_array((shares, (bins, pixels)), (binning.n_bins, binning.labels.size))


def weighted_means(weights: "csr_array", maps: Array) -> Array:
    """The mean of each flattened map in each bin, as (bins, maps), without what is not finite."""
    known = np.isfinite(maps.T)
    with np.errstate(invalid="ignore"):
        return np.asarray(weights @ np.where(known, maps.T, 0) / (weights @ known))


def geometric_centres(binning: Binning) -> Array:
    """The mean position of each bin's pixels."""
    _, labels, xy = _binned_pixels(binning)
    return _mean_position(labels, xy, np.ones(len(labels)), binning.n_bins)


def positions_of(binning: Binning, pixels: Array) -> Array:
    """The coordinates of some of the flattened pixels, at no cost for the rest of an image."""
    if not binning.geometry.is_image:
        return binning.positions[pixels]
    return np.stack(np.unravel_index(pixels, binning.labels.shape)[::-1], axis=1, dtype=float)


def _binned_pixels(binning: Binning) -> tuple[Array, Array, Array]:
    """The flat index, the label and the position of each pixel that is in a bin."""
    pixels = np.flatnonzero(binning.labels >= 0)
    return pixels, binning.labels.ravel()[pixels], positions_of(binning, pixels)


def _mean_position(labels: Array, xy: Array, weights: Array, n_bins: int) -> Array:
    sums = [
        bin_sums(labels, weights * np.nan_to_num(values, posinf=0, neginf=0), n_bins)
        for values in xy.T
    ]
    with np.errstate(invalid="ignore"):  # a bin may have no pixel on another cube's grid
        return np.column_stack(sums) / bin_sums(labels, weights, n_bins)[:, None]


def per_bin(binning: Binning, values: ArrayLike) -> tuple[Array, u.UnitBase | None]:
    """The user's values, one for each bin, as plain numbers and their unit."""
    numbers, unit = to_float_array(values, "values")
    if numbers.shape != (binning.n_bins,):
        raise ValueError(
            f"values must have one entry for each of the {binning.n_bins} bins, but has the "
            f"shape {numbers.shape}"
        )
    return numbers, unit


def bin_columns(binning: Binning) -> dict[str, Array]:
    """The columns of `Binning.table`."""
    columns = {"bin": np.arange(binning.n_bins), "sn": binning.sn, "n_pixels": binning.n_pixels}
    for suffix, points in (("centroid", binning.centroids), ("generator", binning.generators)):
        columns |= {
            f"{axis}_{suffix}": values for axis, values in zip("xyz", points.T, strict=False)
        }
    sizes = {"scale": binning.scales, "radius": binning.radii}
    columns |= {name: values for name, values in sizes.items() if values is not None}
    columns |= {"roundness": binning.roundness, "flags": binning.flags}
    if binning.band_needs:
        columns |= {f"band_sn_{number}": sn for number, sn in enumerate(binning.band_sn.T)}
        columns["limiting_band"] = binning.limiting_band
    if binning.along is not None:
        columns |= binning.along.columns
    return columns if binning.selected is None else columns | {"original_bin": binning.selected}
