"""Models of the correlation between the noise of neighbouring pixels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeGuard

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from ..._options._astropy_types import GivenBeam, covariance_choice
from ..._options._checks import as_float, check_moderate
from ..._utils._arrays import to_float_array
from ..._utils._typing import Array
from .._kernels.correlation import Correlation
from ..mesh._mesh import find_lattice

_LARGEST_FACTOR = 1e12  # on the noise; its square must leave room for the variances
_MOST_PAIRS = 1e8  # of linked pixels; a matrix takes up to 24 bytes for each
_PAIRS_AT_ONCE = 100_000  # while a matrix is made, since each then takes some 150 bytes
_SAMPLED_POINTS = 200  # whose partners are counted, to refuse too many pairs quickly


def _store(model: object, name: str, number: float) -> None:
    """Replace a field by its checked value, unless it is a plain number already."""
    if type(getattr(model, name)) not in (int, float):
        object.__setattr__(model, name, number)


@dataclass(frozen=True)
class LogCovariance:
    """A bin's noise exceeds that of independent pixels by ``scale * (1 + alpha * log10(n))``.

    Parameters
    ----------
    alpha : float
        The slope, for a bin of ``n`` pixels. Multiply a slope in ``ln(n)`` by 2.303.
    cap : int, optional
        The number of pixels beyond which the factor stays constant.
    scale : float, optional
        A factor on the noise of every bin, those of one pixel included.

    Examples
    --------
    >>> from voronoibin import LogCovariance
    >>> LogCovariance(1.62, cap=100).factor([1, 10, 1000]).round(2).tolist()
    [1.0, 2.62, 4.24]
    """

    alpha: float
    cap: float | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not 0 <= (alpha := as_float(self.alpha)) <= _LARGEST_FACTOR:
            raise ValueError(
                f"alpha must be finite and not negative (at most {_LARGEST_FACTOR:g}), but is "
                f"{self.alpha!r:.60}"
            )
        _store(self, "alpha", alpha)
        if self.cap is not None:
            if not (cap := as_float(self.cap)) >= 1:
                raise ValueError(f"cap must be a pixel count of 1 or more, but is {self.cap!r:.60}")
            _store(self, "cap", cap)
        _store(self, "scale", check_moderate("scale", self.scale, _LARGEST_FACTOR))

    def factor(self, n: ArrayLike) -> Array:
        """Return the factor on the noise of bins of ``n`` pixels.

        Parameters
        ----------
        n : array_like
            Pixel counts.

        Returns
        -------
        numpy.ndarray
            The true noise over the root of the summed variances.

        Examples
        --------
        >>> import voronoibin as vb
        >>> vb.LogCovariance(1.62).factor([1, 10]).round(2).tolist()
        [1.0, 2.62]
        """
        counts = np.clip(to_float_array(n, "n")[0], 1, min(self.cap or np.inf, np.finfo(float).max))
        return np.asarray(self.scale * (1 + self.alpha * np.log10(counts)))


@dataclass(frozen=True)
class GaussianCovariance:
    """Pixels a distance ``d`` apart have a correlation of ``exp(-d**2 / (2 * sigma**2))``.

    Parameters
    ----------
    sigma : float or astropy.units.Quantity
        In pixels for an image or a cube, and in the unit of the coordinates for a list of
        pixels; or an angle, if there is a celestial WCS or the coordinates are angles.
        White noise smoothed by a Gaussian of width ``s`` has ``sigma = sqrt(2) * s``.
    """

    sigma: Any

    def __post_init__(self) -> None:
        unit = getattr(self.sigma, "unit", u.one)
        if not (unit.is_equivalent(u.deg) or unit in (u.pix, u.one)):
            raise ValueError(f"sigma must be in pixels or be an angle, but is {self.sigma}")
        number = check_moderate("sigma", self.sigma if unit == u.one else self.sigma.value)
        _store(self, "sigma", number * unit if unit.is_equivalent(u.deg) else number)

    def __str__(self) -> str:
        """An angle is recorded as the command line spells it, since a result holds only pixels."""
        angle = angular_sigma(self)
        return repr(self) if angle is None else f"gaussian:{float(angle.value)!r}{angle.unit}"

    @property
    def reach(self) -> float:
        """The distance beyond which the correlation is taken as 0."""
        return _GAUSSIAN_REACH * self.sigma  # type: ignore[no-any-return]

    def at(self, offsets: Array) -> Array:
        """Return the correlation of pixels that are so far apart.

        Parameters
        ----------
        offsets : numpy.ndarray
            Shape ``(n, dimensions)``.

        Returns
        -------
        numpy.ndarray
            Shape ``(n,)``.

        Examples
        --------
        >>> import numpy as np, voronoibin as vb
        >>> vb.GaussianCovariance(1).at(np.array([[0, 0], [1, 0]])).round(2).tolist()
        [1.0, 0.61]
        """
        distance = np.linalg.norm(offsets, axis=1)
        return np.asarray(np.exp(-0.5 * (distance / self.sigma) ** 2) * (distance <= self.reach))


@dataclass(frozen=True, eq=False)
class MeasuredCovariance:
    """A correlation given as a table of pixel offsets, as ``covariance="auto"`` measures it.

    Parameters
    ----------
    correlation : array_like
        Shape ``(2 * ry + 1, 2 * rx + 1)``: the correlation with the pixel at each offset from
        the central one, which is 1.
    scale : float, optional
        A factor on the noise of every bin, for variances that are too small or too large
        even for one pixel.
    spectral : sequence of float, optional
        The correlation between channels 1, 2, ... apart. It leaves the variance of one channel
        as it is, and raises the errors of a line's flux and those that are handed to a fit.
    step : pair of float, optional
        For row-stacked spectra: the size in x and y of the table's cells, in the unit of the
        positions. An offset takes the value of the nearest cell.
    """

    correlation: Array = field(repr=False)
    scale: float = 1.0
    spectral: Sequence[float] = ()
    step: Sequence[float] = ()

    def __post_init__(self) -> None:
        table = to_float_array(self.correlation, "correlation")[0]
        object.__setattr__(self, "correlation", table)
        # A measured correlation may stray past 1 by chance, but not this far.
        if not (abs(table) < 2).all():
            raise ValueError(
                "correlation must hold numbers between -1 and 1; divide a table of covariances "
                "by its central value"
            )
        odd = table.ndim == 2 and all(length % 2 for length in table.shape)
        if not (odd and table.flat[table.size // 2] == 1 and np.allclose(table, table[::-1, ::-1])):
            raise ValueError(
                "correlation must be a 2-D table with sides of odd length, 1 at its centre, "
                "and the same value at opposite offsets"
            )
        _store(self, "scale", check_moderate("scale", self.scale, _LARGEST_FACTOR))
        spectral = to_float_array(self.spectral, "spectral")[0]
        if spectral.ndim != 1 or not (abs(spectral) <= 1).all():
            raise ValueError(
                "spectral must list correlations between -1 and 1, starting with that of adjacent "
                f"channels, but is {self.spectral!r:.60}"
            )
        object.__setattr__(self, "spectral", tuple(spectral.tolist()))
        step = to_float_array(self.step, "step")[0]
        if step.shape not in ((0,), (2,)) or not (np.isfinite(step) & (step > 0)).all():
            raise ValueError(f"step must be two positive sizes, x and y, but is {self.step!r:.60}")
        object.__setattr__(self, "step", tuple(step.tolist()))

    def __repr__(self) -> str:
        if self.step:
            return (
                f"MeasuredCovariance(between rows, reach {self.reach:.3g}, scale {self.scale:.3f})"
            )
        (in_x, in_y), reach = self.at(np.eye(2)), max(self.correlation.shape) // 2
        channels = f", adjacent channels {self.spectral[0]:.2f}" if self.spectral else ""
        return (
            f"MeasuredCovariance(neighbours {in_x:.2f} in x and "
            f"{in_y:.2f} in y, reach {reach}, scale {self.scale:.3f}{channels})"
        )

    @property
    def reach(self) -> float:
        """The distance along either axis, in pixels or as ``step``, at which the table ends."""
        return float(np.max(np.multiply(self.correlation.shape[::-1], self.step or 1)) / 2)

    def at(self, offsets: Array) -> Array:
        """Return the correlation of pixels that are so far apart.

        Parameters
        ----------
        offsets : numpy.ndarray
            Shape ``(n, 2)``: whole numbers of pixels in x and in y.

        Returns
        -------
        numpy.ndarray
            Shape ``(n,)``.

        Examples
        --------
        >>> import numpy as np, voronoibin as vb
        >>> vb.MeasuredCovariance([[0.3, 1, 0.3]]).at(np.array([[1, 0], [0, 1]])).tolist()
        [0.3, 0.0]
        """
        if self.step:
            if offsets.shape[1] != 2:  # along a slit or in a volume, only distance counts
                offsets = np.linalg.norm(offsets, axis=1)[:, None] * [1, 0]
            offsets = np.rint(offsets / self.step)
        if offsets.shape[1] != 2 or abs(offsets - np.rint(offsets)).max(initial=0) > 0.01:
            raise ValueError("a MeasuredCovariance needs a 2-D grid with coordinates in pixels")
        table = np.pad(self.correlation, 1)
        places = np.rint(offsets[:, ::-1]).astype(int) + np.array(table.shape) // 2
        return np.asarray(table[tuple(places.clip(0, np.array(table.shape) - 1).T)])


if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray, spmatrix

ByOffset: TypeAlias = GaussianCovariance | MeasuredCovariance
"""A model in which the correlation depends only on the offset between two pixels."""
PairCovariance: TypeAlias = "ByOffset | csr_array"
"""A model that gives the correlation of each pair of pixels."""
Covariance: TypeAlias = "LogCovariance | PairCovariance | None"
"""A model once it has been checked."""
CovarianceLike: TypeAlias = (
    "Covariance | sparray | spmatrix | Array | Literal['auto', 'beam', 'manga', 'califa']"
)
"""What a user may give."""

# Law et al. (2016); Garcia-Benito et al. (2015).
SURVEYS = {"manga": LogCovariance(1.62, cap=100), "califa": LogCovariance(1.07)}
_GAUSSIAN_REACH = 5.8  # sigmas; the pairs beyond hold 5e-8 of the covariance


def spectral_correlation(covariance: object) -> Sequence[float]:
    """The correlation between channels 1, 2, ... apart; empty if the model has none."""
    return covariance.spectral if isinstance(covariance, MeasuredCovariance) else ()


def angular_sigma(covariance: object) -> u.Quantity | None:
    """The width of a Gaussian covariance, if that is an angle and has yet to be put in pixels."""
    if isinstance(covariance, GaussianCovariance) and isinstance(covariance.sigma, u.Quantity):
        return covariance.sigma
    return None


def is_pairwise(covariance: Covariance) -> TypeGuard[PairCovariance]:
    """Whether the model gives the correlation of each pair of pixels."""
    return not isinstance(covariance, LogCovariance | None)


def size_factor(covariance: Covariance, n_pixels: Array) -> Array:
    """The factor on the noise of bins of these sizes: 1, unless the model is a law of size."""
    if isinstance(covariance, LogCovariance):
        return covariance.factor(n_pixels)
    return np.ones(np.shape(n_pixels))


def check_covariance(covariance: object, size: int) -> Covariance:
    """Turn the ``covariance`` option into a model, or a symmetric CSR matrix for size pixels."""
    covariance = covariance_choice("covariance", covariance)
    if isinstance(covariance, GivenBeam) or angular_sigma(covariance) is not None:
        raise ValueError(
            "covariance has its size on the sky, and these pixels have no celestial WCS; give a "
            "GaussianCovariance in pixels, or in the unit of their coordinates"
        )
    if isinstance(covariance, LogCovariance | ByOffset | None):
        return covariance
    if isinstance(covariance, str):
        if covariance.lower() in SURVEYS:
            return SURVEYS[covariance.lower()]
    elif getattr(covariance, "ndim", None) == 2:
        return _check_matrix(covariance, size)
    raise ValueError(
        "covariance must be a LogCovariance, a GaussianCovariance, a sparse correlation matrix, "
        f"None, 'auto', 'manga', 'califa' or (given a header) 'beam', but is {covariance!r}"
    )


def _check_matrix(matrix: "sparray | Array", size: int) -> "csr_array":
    from scipy import sparse

    if matrix.shape != (size, size):
        raise ValueError(
            f"covariance has shape {matrix.shape}, but needs a row and a column for each of the "
            f"{size} pixels, in the order of the flattened signal and with masked ones included"
        )
    if not sparse.issparse(matrix):
        matrix = to_float_array(np.ma.filled(matrix, 0), "covariance")[0]
    elif matrix.dtype.kind == "c":
        raise TypeError("covariance must hold real numbers, but is complex; give its real part")
    matrix = sparse.csr_array(matrix.astype(float))
    diagonal = matrix.diagonal()
    unit_diagonal = np.all((abs(diagonal - 1) < 1e-4) | (diagonal == 0))
    if not (unit_diagonal and np.all(abs(matrix.data) < 1 + 1e-4)):
        raise ValueError(
            "covariance must hold correlations, between -1 and 1 and with 1 on the diagonal; "
            "divide a covariance matrix by the outer product of the noise with itself"
        )
    upper, lower = sparse.triu(matrix, 1), sparse.tril(matrix, -1).T
    if not upper.count_nonzero():
        upper = lower
    elif lower.count_nonzero() and abs(upper - lower).max() > 1e-5:
        raise ValueError("covariance is not symmetric; give the whole matrix or one triangle")
    return sparse.csr_array(upper + upper.T + sparse.identity(size))


def _too_many_pairs(covariance: PairCovariance, pairs: float) -> ValueError:
    return ValueError(
        f"covariance {covariance!r} links about {pairs:.3g} pairs of pixels, which is too many to "
        f"sum (the limit is {_MOST_PAIRS:g}); check that its width is in the unit of the "
        "coordinates, or use a LogCovariance"
    )


def _links(covariance: ByOffset, xy: Array) -> "csr_array":
    """The correlation matrix of some points, without its diagonal."""
    from scipy import sparse
    from scipy.spatial import KDTree

    covariance.at(xy - xy[0])  # raises if the model cannot describe these positions
    tree, reach, n = KDTree(xy), covariance.reach, len(xy)
    sample = xy[:: n // _SAMPLED_POINTS + 1]
    pairs = n / 2 * tree.query_ball_point(sample, reach, np.inf, return_length=True).mean()
    if pairs > _MOST_PAIRS:
        raise _too_many_pairs(covariance, pairs)
    ends = np.cumsum(tree.query_ball_point(xy, reach, np.inf, return_length=True))
    if ends[-1] / 2 > 2 * _MOST_PAIRS:  # the sample missed a dense clump
        raise _too_many_pairs(covariance, ends[-1] / 2)
    column, rho, first = np.empty(ends[-1], np.intc), np.empty(ends[-1]), np.zeros(n + 1, np.intc)
    for rows in np.split(np.arange(n), np.flatnonzero(np.diff(ends // _PAIRS_AT_ONCE)) + 1):
        close = KDTree(xy[rows]).sparse_distance_matrix(tree, reach, np.inf, output_type="ndarray")
        i, j = rows[close["i"]], close["j"]
        # Both ends of a pair take one offset, so that the matrix is exactly symmetric.
        values = covariance.at(xy.take(np.minimum(i, j), 0) - xy.take(np.maximum(i, j), 0))
        values[i == j] = 0
        block = sparse.csr_array((values, (close["i"], j)), shape=(len(rows), n))
        block.eliminate_zeros()
        first[rows + 1] = first[rows[0]] + block.indptr[1:]
        filled = slice(first[rows[0]], first[rows[-1] + 1])
        column[filled], rho[filled] = block.indices, block.data
    return sparse.csr_array((rho[: first[-1]], column[: first[-1]], first), shape=(n, n))


def pair_matrix(covariance: PairCovariance, xy: Array, index: Array) -> "csr_array":
    """The correlation matrix of the pixels ``index``, which lie at ``xy``."""
    from scipy import sparse

    if not isinstance(covariance, ByOffset):
        return covariance[index][:, index]
    return sparse.csr_array(_links(covariance, xy) + sparse.identity(len(xy)))


def matrix_kernel(matrix: "csr_array", noise: Array) -> Correlation:
    """The compiled form of a correlation matrix, which gives up its diagonal and its memory."""
    row = np.repeat(np.arange(matrix.shape[0], dtype=np.intc), np.diff(matrix.indptr))
    matrix.data[matrix.indices == row] = 0
    matrix.eliminate_zeros()
    matrix.sort_indices()
    column, first = matrix.indices.astype(np.intc, copy=False), matrix.indptr.astype(np.longlong)
    return Correlation(noise, column, matrix.data, first=first)


def pair_kernel(covariance: PairCovariance, xy: Array, index: Array, noise: Array) -> Correlation:
    """The compiled form of a pairwise model: on a grid, one stencil in place of a matrix."""
    if not isinstance(covariance, ByOffset):
        return matrix_kernel(pair_matrix(covariance, xy, index), noise)
    return _stencil_kernel(covariance, xy, noise) or matrix_kernel(_links(covariance, xy), noise)


def _stencil_kernel(covariance: ByOffset, xy: Array, noise: Array) -> Correlation | None:
    lattice = find_lattice(xy)
    if lattice is None or len(lattice.step) != xy.shape[1]:
        return None
    reach = np.minimum(covariance.reach / np.array(lattice.step), lattice.shape).astype(int)
    shape = lattice.shape + 2 * reach
    if np.prod(shape, dtype=float) > 30 * len(xy) + 1e6:
        return None
    # A stencil needs no memory, so it is refused only if it is also larger than the whole field.
    partners = np.prod(2 * reach + 1, dtype=float)
    if partners > 2 * len(xy) and partners * len(xy) / 2 > _MOST_PAIRS:
        raise _too_many_pairs(covariance, len(xy) ** 2 / 2)
    offsets = np.indices(tuple(2 * reach + 1)).reshape(len(reach), -1).T - reach
    rho = covariance.at((offsets * lattice.step)[:, ::-1])
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    site = (np.column_stack(np.unravel_index(lattice.key, lattice.shape)) + reach) @ strides
    grid = np.full(np.prod(shape), -1, np.intc)
    grid[site] = np.arange(len(site))
    if np.count_nonzero(grid >= 0) < len(site):  # duplicates
        return None
    rho = (rho + rho[::-1]) / 2  # a table need be symmetric only to within rounding
    use = offsets.any(axis=1) & (rho != 0)
    column = (offsets[use] @ strides).astype(np.intc)
    site = site.astype(np.longlong)
    return Correlation(noise, column, rho[use], site=site, grid=grid, width=int(shape[-1]))


def covariance_in_words(covariance: Covariance) -> str:
    """A model, for people."""
    if isinstance(covariance, LogCovariance):
        cap = f" up to n = {covariance.cap:g}" if covariance.cap else ""
        scale = f", times {covariance.scale:g}" if covariance.scale != 1 else ""
        return f"a factor of 1 + {covariance.alpha:g} log n for n pixels{cap}{scale}"
    if isinstance(covariance, GaussianCovariance):
        return f"a Gaussian correlation with a sigma of {covariance.sigma:g} pixels"
    if not isinstance(covariance, MeasuredCovariance):
        return "a matrix of correlations"
    if covariance.step:
        return (
            f"a correlation between rows up to {covariance.reach:.3g} apart, "
            f"with the noise times {covariance.scale:.3f}"
        )
    in_x, in_y = covariance.at(np.eye(2))
    channels = f", and {covariance.spectral[0]:.2f} between channels" if covariance.spectral else ""
    return (
        f"a correlation between neighbours of {in_x:.2f} in x and "
        f"{in_y:.2f} in y{channels}, "
        f"with the noise times {covariance.scale:.3f}"
    )
