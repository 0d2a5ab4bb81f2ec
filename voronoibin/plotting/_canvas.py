"""What every map needs: its axes, its colours, and its pixels as a picture."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._utils._typing import Array
from .._utils._warnings import suppress_warnings
from ..core.binning._binning import Binning
from ..core.mesh._mesh import find_lattice, lattice_mesh
from ..core.mesh._scattered import local_spacing
from ..core.model._selection import among
from ..cube._coordinates import sky_wcs
from ..result._binned_spectra import BinnedSpectra

if TYPE_CHECKING:
    from astropy.visualization.wcsaxes import WCSAxes
    from astropy.wcs import WCS
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure
    from matplotlib.gridspec import SubplotSpec

_PALETTE = ("#4c78a8", "#f2a541", "#72b7b2", "#d1605e", "#9ecae9", "#59a14f", "#b07aa1", "#f1dd85")
_MOST_COLOURS = 63  # the colours of a bin's neighbours are kept as the bits of an int64

_RASTER = 1000  # samples across a field of points that are not on a grid
_MOST_CELLS_PER_POINT = 30  # a sparser grid is drawn as scattered points


def colour_numbers(labels: Array, n_bins: int) -> Array:
    """A small number for each bin of an image; bins that touch, even at a corner, differ."""
    shifts = (
        (np.s_[:, 1:], np.s_[:, :-1]),
        (np.s_[1:], np.s_[:-1]),
        (np.s_[1:, 1:], np.s_[:-1, :-1]),
        (np.s_[1:, :-1], np.s_[:-1, 1:]),
    )
    keys = []
    for one, other in shifts:
        a, b = labels[one], labels[other]
        touch = (a != b) & (a >= 0) & (b >= 0)
        keys += [a[touch] * n_bins + b[touch], b[touch] * n_bins + a[touch]]
    ordered = np.sort(np.concatenate(keys))
    a, b = np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], n_bins)
    rng = np.random.default_rng(0)
    # Greedy colouring, most neighbours first. Each round colours every bin whose turn has come.
    priority = np.bincount(a, minlength=n_bins) + rng.random(n_bins)
    favourite = rng.integers(len(_PALETTE), size=n_bins)
    colour, taken = np.full(n_bins, -1), np.zeros(n_bins, np.int64)
    a, b = a[priority[a] > priority[b]], b[priority[a] > priority[b]]
    while (colour < 0).any():
        ready = np.flatnonzero((colour < 0) & (np.bincount(b, minlength=n_bins) == 0))
        for attempt in range(_MOST_COLOURS):
            choice = (
                (favourite[ready] + attempt) % len(_PALETTE)
                if attempt < len(_PALETTE)
                else np.full(len(ready), attempt)
            )
            free = taken[ready] >> choice & 1 == 0
            colour[ready[free]], ready = choice[free], ready[~free]
        colour[ready] = _MOST_COLOURS - 1
        done = colour[a] >= 0
        np.bitwise_or.at(taken, b[done], 1 << colour[a[done]])
        a, b = a[~done], b[~done]
    return colour


def bin_colours(labels: Array, short: Array) -> Array:
    """RGBA for each bin, grey for short ones, and a last, clear row for the label -1."""
    from matplotlib.colors import to_rgba_array

    number = colour_numbers(labels, len(short))
    spare = np.random.default_rng(0).uniform(0.3, 0.9, (64, 3))
    colours = np.vstack([to_rgba_array(_PALETTE), to_rgba_array(spare)])[number]
    colours[short, :3] = 0.72 + 0.2 * (number[short, None] * 0.382 % 1)
    return np.vstack([colours, np.zeros(4)])


def raster_of(binning: Binning) -> tuple[Array, Array, Array]:
    """An image of indices into the flattened pixels (-1 for none), and its x and y edges."""
    if binning.geometry.is_image:
        index = np.atleast_2d(np.arange(binning.labels.size).reshape(binning.labels.shape))
        return index, np.arange(index.shape[1] + 1) - 0.5, np.arange(len(index) + 1) - 0.5
    placed = np.flatnonzero(
        among(
            binning.positions,
            np.isfinite(binning.positions).all(axis=1) & np.isfinite(binning.signal),
        )
    )
    xy = np.pad(binning.positions[placed], ((0, 0), (0, 2 - binning.geometry.dimensions)))
    index, x, y = _on_grid(xy) or _sampled(xy, binning.spacing)
    return np.append(placed, -1)[index], x, y


def _on_grid(xy: Array) -> tuple[Array, Array, Array] | None:
    lattice = find_lattice(xy)
    if (
        lattice is None
        or len(lattice.shape) != 2
        or np.prod(lattice.shape, dtype=float) > _MOST_CELLS_PER_POINT * len(xy)
    ):
        return None
    if lattice_mesh(lattice) is None:
        return None
    index = np.full(lattice.shape, -1)
    index.flat[lattice.key] = np.arange(len(xy))
    x, y = (
        low + step * (np.arange(n) - 0.5)
        for low, step, n in zip(
            xy.min(axis=0), lattice.step[::-1], lattice.shape[::-1], strict=True
        )
    )
    return index[:-1, :-1], x, y


def _sampled(xy: Array, spacing: float) -> tuple[Array, Array, Array]:
    from scipy.spatial import KDTree

    low, high = xy.min(axis=0) - spacing, xy.max(axis=0) + spacing
    step = (high - low).max() / _RASTER
    x, y = (
        a + step * np.arange(np.ceil((b - a) / step) + 1) for a, b in zip(low, high, strict=True)
    )
    tree = KDTree(xy)
    centres = np.stack(np.meshgrid(x[1:], y[1:]), axis=-1) - step / 2
    distance, index = tree.query(centres, distance_upper_bound=10 * spacing)
    reach = np.full(len(xy), spacing) if len(xy) < 10 else np.maximum(local_spacing(xy), spacing)
    # Scattered points leave wider holes by chance than a regular pattern does.
    reach *= (
        0.8 if np.median(tree.query(xy[:: len(xy) // 1000 + 1], [2])[0]) > 0.6 * spacing else 1.5
    )
    return np.where(distance < np.append(reach, 0)[index], index, -1), x, y


def edge_segments(labels: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """The x and the y of the ends of each straight edge between bins, with shape ``(n, 2)``."""
    labels = np.pad(labels, 1, constant_values=-1)
    level, across = _runs(labels[1:] != labels[:-1])
    upright, along = _runs((labels[:, 1:] != labels[:, :-1]).T)
    return np.vstack([x[across], x[upright]]), np.vstack([y[level], y[along]])


def _runs(differs: Array) -> tuple[Array, Array]:
    """The ends of each run of True along the rows, as indices of the edges across and along."""
    row, column = np.nonzero(differs[:, 1:] != differs[:, :-1])
    return row.reshape(-1, 2), column.reshape(-1, 2)


def broken_line(ends: Array) -> Array:
    """One coordinate of some segments, as that of a single line with NaN between them."""
    return np.column_stack([ends, np.full(len(ends), np.nan)]).ravel()


def stretched(values: Array) -> Array:
    """A map on a scale from 0 to 1 that shows both its faint and its bright parts."""
    low, middle, high = np.percentile(values[np.isfinite(values)], [1, 60, 99.9])
    scaled = np.arcsinh((values.clip(low, high) - low) / (2 * (middle - low) or high - low or 1))
    return np.asarray(scaled / (np.nanmax(scaled) or 1))


def fineness(binning: Binning) -> float:
    """A factor on line widths and marker sizes, which must shrink as bins grow many."""
    return float(np.clip(20 / np.sqrt(binning.n_bins), 0.15, 1))


def unpack(
    result: Binning | BinnedSpectra, wcs: "WCS | None" = None
) -> tuple[Binning, "WCS | None"]:
    """The binning, and the celestial WCS if there is one."""
    binning = getattr(result, "binning", result)
    if not isinstance(binning, Binning):
        raise TypeError(f"result must be a Binning or a BinnedCube, but is {result!r:.60}")
    wcs = sky_wcs(binning.wcs_header) if wcs is None else wcs
    on_sky = wcs is not None and wcs.has_celestial and binning.geometry.is_map
    return binning, wcs.celestial if wcs is not None and on_sky else None


def map_axes(
    figure: "Figure", place: "int | SubplotSpec", binning: Binning, wcs: "WCS | None"
) -> "Axes":
    """A new Axes for a map."""
    if wcs is None:
        return figure.add_subplot(place, **_axis_labels(binning))
    return figure.add_subplot(place, projection=wcs)


def _axis_labels(binning: Binning, arcsec: bool = False) -> dict[str, str]:
    unit = " (arcsec)" if arcsec else " (pixel)" if binning.geometry.is_image else ""
    return {"xlabel": "x" + unit, "ylabel": "y" + unit}


def _label_sky(ax: "WCSAxes") -> None:
    """Replace the labels that a WCSAxes has by default, such as pos.eq.ra."""
    for coordinate, ctype in zip(ax.coords, ax.wcs.wcs.ctype, strict=False):
        if coordinate.get_axislabel()[:4] in ("", "pos."):
            name = ctype[:4].strip("-")
            coordinate.set_axislabel(
                {"RA": "Right ascension", "DEC": "Declination"}.get(name, name)
            )
            coordinate.set_ticklabel(exclude_overlapping=True)
            if name == "RA":  # its labels are the longest
                coordinate.set_ticks(number=3)


class Canvas:
    """A binning, and the Axes on which it is to be drawn."""

    def __init__(
        self,
        result: Binning | BinnedSpectra,
        ax: "Axes | None",
        wcs: "WCS | None",
        arcsec: bool = False,
        centre: ArrayLike | None = None,
    ):
        self.binning, wcs = unpack(result, wcs)
        self._origin, self._scale = np.zeros(2), np.ones(2)
        if arcsec:
            if wcs is None or hasattr(ax, "wcs"):
                raise ValueError(
                    "arcsec=True needs a celestial WCS, and an Axes without one; give wcs=, and a "
                    "plain Axes or none"
                )
            middle = (np.array(self.binning.labels.shape[::-1]) - 1) / 2
            self._origin = middle if centre is None else np.asarray(centre, float)
            self._scale = np.array([s.to_value("arcsec") for s in wcs.proj_plane_pixel_scales()])
            wcs = None
        elif centre is not None:
            raise ValueError("centre is the origin of axes in arcseconds; pass arcsec=True too")
        self._in_arcsec = arcsec
        self.dimensions = self.binning.geometry.dimensions
        if self.dimensions == 3:
            raise ValueError(
                "a volume cannot be drawn as a map; show a plane of its labels instead"
            )
        if ax is None:
            import matplotlib.pyplot as plt

            ax = map_axes(plt.figure(layout="compressed"), 111, self.binning, wcs)
        self.ax = ax
        if hasattr(ax, "wcs"):
            _label_sky(ax)
        elif arcsec or not (ax.get_xlabel() or ax.get_ylabel() or ax.images):
            ax.set(**_axis_labels(self.binning, arcsec))
        # On an Axes with some other WCS, such as that of a larger image, go through the sky.
        self.foreign = (
            wcs is not None and hasattr(ax, "wcs") and not ax.wcs.wcs.compare(wcs.wcs, cmp=1)
        )
        self.transform = cast("WCSAxes", ax).get_transform(wcs) if self.foreign else ax.transData
        if arcsec:
            from matplotlib.transforms import Affine2D

            self.transform = Affine2D().translate(*-self._origin).scale(*self._scale) + ax.transData

    @cached_property
    def raster(self) -> tuple[Array, Array, Array]:
        """The image of pixel indices and its x and y edges, from `raster_of`."""
        return raster_of(self.binning)

    def sample(self, values: Array, fill: float) -> Array:
        """Values of the pixels as an image."""
        return np.asarray(np.append(values, fill)[self.raster[0]])

    def show(self, image: Array, **style: Any) -> "ScalarMappable":
        """Draw an image with the shape of the raster."""
        _, x, y = self.raster
        if self.foreign:
            with suppress_warnings():
                return self.ax.pcolormesh(
                    x, y, image, transform=self.transform, rasterized=True, **style
                )
        dx, dy = (1, 1) if self._in_arcsec else (*(self.binning.geometry.aspect or ()), 1, 1)[:2]
        x, y = (x - self._origin[0]) * self._scale[0], (y - self._origin[1]) * self._scale[1]
        style = {
            "aspect": dy / dx if self.dimensions == 2 else "auto",
            "interpolation": "nearest",
        } | style
        return self.ax.imshow(image, origin="lower", extent=(x[0], x[-1], y[0], y[-1]), **style)

    def line(self, x: Array, y: Array, **style: Any) -> None:
        """Draw segments, given as arrays of shape (n, 2), as one broken line."""
        self.ax.plot(
            broken_line(x),
            broken_line(y),
            transform=self.transform,
            scalex=not self.ax.images,
            scaley=not self.ax.images,
            **style,
        )
