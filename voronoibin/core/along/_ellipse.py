"""`Ellipse`: the centre and the shape of a galaxy, and places in its frame."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u

from ..._options._checks import as_float
from ..._utils._typing import Array
from ..mesh._plane import Plane
from ._fit import NoEllipse, fit_ellipse

if TYPE_CHECKING:
    from astropy.table import QTable

    from ..binning._binning import Binning


@dataclass(frozen=True)
class Ellipse:
    """The centre, orientation and flattening of a galaxy; see :doc:`/annuli`.

    Parameters
    ----------
    centre : (x, y) or astropy.coordinates.SkyCoord
        In pixels from 0, or on the sky.
    position_angle : float or astropy.units.Quantity
        Of the major axis, in degrees east of north; without a WCS, anticlockwise from the y axis.
    ellipticity : float
        1 - b/a, from 0 to under 1.
    """

    centre: Any
    position_angle: float = 0.0
    ellipticity: float = 0.0

    def __post_init__(self) -> None:
        angle: Any = self.position_angle
        angle = as_float(angle.to_value(u.deg) if isinstance(angle, u.Quantity) else angle)
        if not np.isfinite(angle):
            raise ValueError(f"position_angle must be in degrees, but is {self.position_angle!r}")
        if not 0 <= (ellipticity := as_float(self.ellipticity)) < 1:
            raise ValueError(
                f"ellipticity is 1 - b/a, from 0 to under 1, but is {self.ellipticity!r}"
            )
        centre = self.centre
        if not hasattr(centre, "transform_to"):
            centre = tuple(map(as_float, np.ravel(centre)))
            if len(centre) != 2 or not np.isfinite(centre).all():
                raise ValueError(
                    f"centre must be a pixel (x, y) or a SkyCoord, not {self.centre!r}"
                )
        for name, value in (
            ("centre", centre),
            ("position_angle", angle),
            ("ellipticity", ellipticity),
        ):
            object.__setattr__(self, name, value)

    @classmethod
    def fit(cls, source: object) -> "Ellipse":
        """Measure the ellipse of the main source in a field.

        Parameters
        ----------
        source : array_like, path, Cube, BinnedCube or Binning
            An image, which is NaN or masked where it has no data; a cube; or a result.

        Returns
        -------
        Ellipse
            Its centre is in pixels, and its angle is from 0 to 180 degrees.

        Raises
        ------
        ValueError
            If ellipses do not describe the brightest source, or it is faint or at the field's edge.
        """
        from ...pipeline._light import light_of

        return cls(*fit_ellipse(*light_of(source)))


def placed(given: Any, signal: Array, positions: Array, plane: Plane) -> Ellipse:
    """The ellipse that was given, with its centre in pixels; or else one fitted to the map."""
    if given is None:
        return Ellipse(*fit_ellipse(signal, positions, plane))
    if isinstance(given, list | tuple) and len(given) == 4:
        given = Ellipse(given[:2], *given[2:])
    if not isinstance(given, Ellipse):
        raise TypeError(f"ellipse must be a voronoibin.Ellipse, but is {given!r:.60}")
    if not isinstance(given.centre, tuple):
        if plane.pixel_of is None:
            raise ValueError(
                "the ellipse's centre is on the sky, and these data have no celestial WCS; give it "
                "in pixels"
            )
        given = replace(given, centre=np.nan_to_num(plane.pixel_of(given.centre), nan=-1e9))
    low, high = (np.array([end(v) for v in positions.T]) for end in (np.nanmin, np.nanmax))
    if ((given.centre < low - 0.5) | (given.centre > high + 0.5)).any():
        raise ValueError(
            f"the ellipse's centre, ({given.centre[0]:.6g}, {given.centre[1]:.6g}), is outside the "
            f"field, which is from {low.tolist()} to {high.tolist()}; give it as (x, y) from 0"
        )
    return given  # type: ignore[no-any-return]


def unmasked_signal(binning: "Binning") -> Array:
    """The map that a result's ellipse is fitted to."""
    given = binning.options.get("method") == "given"
    return np.where(not given and binning.options.get("mask", False), np.nan, binning.signal)


def plane_of_bins(binning: "Binning") -> Plane:
    """The frame on the sky, if the bins were made with a WCS; or else that of their pixels."""
    return (binning.sky_plane and binning.sky_plane()) or Plane.of(binning.geometry)


def galaxy_centre(binning: "Binning") -> Array | None:
    """That of any annuli, or else of the fitted ellipse, in pixels; None if none can be fitted."""
    if binning.ellipse is not None:
        return np.array(binning.ellipse.centre)
    if binning.geometry.dimensions != 2:
        return None
    try:
        return np.array(
            fit_ellipse(unmasked_signal(binning), binning.positions, Plane(np.eye(2)))[0]
        )
    except NoEllipse:
        return None


def field_middle(binning: "Binning") -> Array:
    """The origin that serves where there is no galaxy."""
    return (
        np.asarray(np.nanmin(binning.positions, axis=0) + np.nanmax(binning.positions, axis=0)) / 2
    )


def along_axes(ellipse: Ellipse, positions: Array, plane: Plane) -> Array:
    """The offsets along the major axis and the minor one, for a `placed` ellipse."""
    sin, cos = (f(np.radians(ellipse.position_angle)) for f in (np.sin, np.cos))
    turn = np.array([[-sin, cos], [-cos, -sin]]) @ plane.matrix
    x, y = (positions[:, axis] - ellipse.centre[axis] for axis in (0, 1))
    return np.array([a * x + b * y for a, b in turn])


def radius_of(ellipse: Ellipse, offsets: Array) -> Array:
    """The semi-major axis of the ellipse through each place."""
    return np.asarray(np.sqrt(offsets[0] ** 2 + (offsets[1] / (1 - ellipse.ellipticity)) ** 2))


def azimuth_of(ellipse: Ellipse, offsets: Array) -> Array:
    """In degrees from the major axis, once the ellipse has been stretched to a circle."""
    return np.asarray(
        np.degrees(np.arctan2(offsets[1] / (1 - ellipse.ellipticity), offsets[0])) % 360
    )


def offsets_table(binning: "Binning", given: Ellipse | None, plane: Plane) -> "QTable":
    """See `BinnedCube.offsets`."""
    ellipse = placed(given or binning.ellipse, unmasked_signal(binning), binning.positions, plane)
    offsets = along_axes(ellipse, binning.centroids, plane)
    radius = radius_of(ellipse, offsets)
    if binning.along is not None:  # a ring's centroid is at its middle, where it has no light
        of_pixels = radius_of(ellipse, along_axes(ellipse, binning.positions, plane))
        radius = binning.average(of_pixels.reshape(binning.labels.shape))
    lengths = {"x": offsets[0], "y": offsets[1], "radius": radius}
    columns = {name: values * (plane.unit or 1) for name, values in lengths.items()}
    return binning.tabulate(columns | {"azimuth": azimuth_of(ellipse, offsets) * u.deg})
