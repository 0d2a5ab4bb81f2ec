"""What all maps share: the bins as an image, and an Axes to draw it on."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._utils._typing import Array
from .._utils._warnings import quietly
from ..core.binning._binning import Binning
from ..cube._sky import sky_wcs
from ..result._binned_spectra import BinnedSpectra
from ._raster import broken_line, raster_of

if TYPE_CHECKING:
    from astropy.visualization.wcsaxes import WCSAxes
    from astropy.wcs import WCS
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure
    from matplotlib.gridspec import SubplotSpec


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
            with quietly():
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
