"""A galaxy's ellipse: its fit to the light, and positions in its frame.

The summary figure needs the centre, so this uses NumPy alone: SciPy takes longer to import than
the fit does to run.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy import units as u

from ..._options._astropy_types import degrees, pixel_or_sky
from ..._options._checks import as_float
from ..._options._spelling import keyword
from ..._utils._typing import Array
from ..mesh._geometry import Plane
from ._region import is_elliptical_region, pixel_at, shape_of_region

if TYPE_CHECKING:
    from astropy.table import QTable

    from ..binning._binning import Binning

_CELLS = 64  # across the part of the map that is fitted; pixels are averaged in them
_FEWEST = 30  # pixels that can be fitted
_KNOTS = 24  # of the profile, at most; enough for a narrow ring
_SOFTENING = 3.0  # sigmas; brighter light is fitted by its logarithm, so that no peak rules
_RANGE = 100.0  # of brightness, at most, that is fitted so
_BLUR = 4.0  # cells; after this, and a cap on its peak, a star is fainter than a galaxy
_OUTSKIRTS = 0.15  # of the softened peak, at which the galaxy is taken to end
_MARGIN = 1.5  # times that size is fitted
_MISFIT = 0.1  # in the softened light; cells that miss by much more, as a star's do, count little
_STEPS = 25  # of each stage of the fit, at most
_SETTLED = 1e-4  # a step that lowers the cost by a smaller fraction is the last
_CORE = 75  # the percentile of a source's light above which two fits are compared
_CHECK_BLUR = 2.0  # cells; after this, what the model misses is structure rather than noise
_FAINTEST = 20.0  # the S/N of the whole model, under which its shape is mostly noise
_ROOM = 0.2  # of the source's radius; a centre nearer the field's edge may be only a slope's top
_MOST_MISSED = 0.5  # of the source's contrast; an ellipse that misses more is refused


class NoEllipse(ValueError):
    """The map has no source that ellipses describe."""


class _Cells(NamedTuple):
    """Maps of the mean place and the softened light; NaN without data."""

    x: Array
    y: Array
    light: Array


def fit_ellipse(
    signal: Array, positions: Array, plane: Plane
) -> tuple[tuple[float, float], float, float]:
    """The centre in pixels, the position angle and the ellipticity.

    The fit is made in pixels, so that the centre is the same with a WCS and without.
    """
    known = np.isfinite(signal.ravel() + positions[:, 0] + positions[:, 1])
    (x, y), values = (positions[known, axis] for axis in (0, 1)), signal.ravel()[known]
    if len(values) < _FEWEST or not min(np.ptp(values), np.ptp(x), np.ptp(y)) > 0:
        raise _refusal("it is flat, or has too few pixels")
    peak, light = _main_source(cells := _in_cells(x, y, values))
    middle = _moments(cells, light)[0]
    reach = np.hypot(cells.x - middle[0], cells.y - middle[1])[light > 0].max() or 1.0
    near = (abs(x - middle[0]) < _MARGIN * reach) & (abs(y - middle[1]) < _MARGIN * reach)
    if _FEWEST < near.sum() < len(near) and np.ptp(values[near]) > 0:
        light = _main_source(cells := _in_cells(x[near], y[near], values[near]))[1]
    filled = np.isfinite(cells.light)
    places = (np.array([cells.x[filled], cells.y[filled]]) - middle[:, None]) / reach
    # A companion misleads the moments, and a ring misleads the peak, so both are tried.
    mean, flattening = _moments(cells, light)
    at_peak, at_mean = (peak - middle) / reach, (mean - middle) / reach
    lenient, strict = (5 * _MISFIT, _MISFIT), (_MISFIT / 3, _MISFIT)
    fits = (
        _fitted(places, cells.light[filled], np.r_[start], tolerances)
        for start, tolerances in (
            ((*at_peak, 0.01, 0.01), lenient),
            ((*at_peak, 0.01, 0.01), strict),  # which a second galaxy cannot drag away
            ((*at_mean, *flattening), lenient),
        )
    )
    # They are judged where the light is, or one ellipse around two galaxies wins on the outskirts.
    bright = cells.light[filled] >= np.percentile(cells.light[light > 0], _CORE)
    shape, misses = min(fits, key=lambda fit: _cost(fit[1][bright], _MISFIT / 3))
    centre = middle + shape[:2] * reach
    room = min(*(centre - [x.min(), y.min()]), *([x.max(), y.max()] - centre))
    if not room > _ROOM * reach:
        raise _refusal("the light has no centre well within the field")
    if not (missed := _share_missed(cells, misses, light > 0)) < _MOST_MISSED:
        raise _refusal(f"the best one misses {min(missed, 1):.0%} of the brightest source")
    model, scatter = cells.light[filled] + misses, np.median(abs(misses)) / 0.6745
    if np.linalg.norm(model - model.mean()) < _FAINTEST * scatter:
        raise _refusal("the brightest source is too faint to have a shape")
    to_pixels = np.linalg.inv(plane.matrix)
    sizes, axes = np.linalg.eigh(to_pixels.T @ _metric(shape[2:]) @ to_pixels)
    angle = np.degrees(np.arctan2(-axes[0, 0], axes[1, 0])) % 180
    return tuple(centre), float(angle), float(1 - np.sqrt(sizes[0] / sizes[1]))


def _refusal(reason: str) -> NoEllipse:
    return NoEllipse(
        f"this map has no galaxy to fit an ellipse to: {reason}; mask any other sources, or give "
        f"{keyword('ellipse')}"
    )


def _metric(flattening: Array) -> Array:
    """The matrix that gives the square of the elliptical radius.

    The flattening is a vector, of length -ln(b/a), so a round galaxy is no special case.
    """
    size = np.hypot(*flattening)
    plus, cross = flattening / max(size, 1e-9) * np.sinh(min(size, 4))
    return np.asarray(np.cosh(min(size, 4)) * np.eye(2) + [[plus, cross], [cross, -plus]])


def _cost(misses: Array, tolerance: float) -> float:
    return float(np.log1p((misses / tolerance) ** 2).sum())


def _fitted(
    places: Array, light: Array, shape: Array, tolerances: tuple[float, float]
) -> tuple[Array, Array]:
    """The centre and flattening, and each cell's miss, by damped steps on a Cauchy loss."""

    def root_radius(shape: Array) -> Array:
        offsets = places - shape[:2, None]
        return np.asarray(abs((offsets * (_metric(shape[2:]) @ offsets)).sum(axis=0)) ** 0.25)

    def misfit(terms: Array) -> Array:
        return np.asarray(np.interp(root_radius(terms[:4]), knots, terms[4:]) - light)

    radii = root_radius(shape)
    knots = np.linspace(0, radii.max(), int(np.clip(np.sqrt(len(light)) / 2, 8, _KNOTS)))
    apart = abs(np.rint(radii / knots[1]) - np.arange(len(knots))[:, None])
    terms = np.r_[shape, [np.median(light[row == row.min()]) for row in apart]]
    misses, nudges = misfit(terms), 1e-5 * np.eye(len(terms))[:4]
    for tolerance in tolerances:
        for _ in range(_STEPS):
            of_shape = [(misfit(terms + nudge) - misses) / nudge.max() for nudge in nudges]
            place = root_radius(terms[:4]).clip(None, knots[-1])
            slopes = np.vstack([of_shape, (1 - abs(place - knots[:, None]) / knots[1]).clip(0)])
            weighted = slopes / (1 + (misses / tolerance) ** 2)
            curvature, cost = weighted @ slopes.T, _cost(misses, tolerance)
            for damping in 1e-4, 1e-2, 1, 100:
                damped = curvature + damping * np.diag(curvature.diagonal() + 1)
                trial = terms - np.linalg.solve(damped, weighted @ misses)
                if _cost(tried := misfit(trial), tolerance) < cost:
                    terms, misses = trial, tried
                    break
            if _cost(misses, tolerance) >= (1 - _SETTLED) * cost:
                break
    return terms[:4], misses


def _share_missed(cells: _Cells, misses: Array, source: Array) -> float:
    """What the model leaves of the source, as a share of its contrast with the field."""
    left = cells.light.copy()
    left[np.isfinite(left)] = misses
    light = _blurred(cells.light - np.nanmedian(cells.light), _CHECK_BLUR)
    contrast = light - np.percentile(light[np.isfinite(left)], 25)
    missed, whole = (abs(v[source]).sum() for v in (_blurred(left, _CHECK_BLUR), contrast))
    return float(missed / whole) if whole else 1.0


def _in_cells(x: Array, y: Array, values: Array) -> _Cells:
    width, height = np.ptp(x), np.ptp(y)
    side = max(max(width, height) / (_CELLS - 1), np.sqrt(width * height / len(x)))
    row, column = (((v - v.min()) / side + 0.5).astype(np.intp) for v in (y, x))
    shape = row.max() + 1, column.max() + 1
    cell, size = row * shape[1] + column, int(np.prod(shape))
    counts = np.bincount(cell, minlength=size)
    x, y, light = (
        (np.bincount(cell, v, size) / np.where(counts, counts, np.nan)).reshape(shape)
        for v in (x, y, values)
    )
    light -= np.nanpercentile(light, 10)
    bends = abs(np.diff(light, 2)[np.isfinite(np.diff(light, 2))])
    noise = np.median(bends) / (0.6745 * np.sqrt(6)) if bends.size else 0
    softening = max(_SOFTENING * noise, np.nanpercentile(light, 99) / _RANGE) or np.nanmax(light)
    return _Cells(x, y, np.arcsinh(light / softening))


def _blurred(values: Array, sigma: float) -> Array:
    """Smoothed by a Gaussian over the cells that have data, and 0 in the others."""
    known = np.isfinite(values)
    rows, columns = (
        np.exp(-0.5 * (np.subtract.outer(range(n), range(n)) / sigma) ** 2) for n in values.shape
    )
    total, share = (rows @ v @ columns for v in (np.nan_to_num(values), 1.0 * known))
    return np.where(known, total / share.clip(np.pi * sigma**2), 0)  # half of the Gaussian's sum


def _main_source(cells: _Cells) -> tuple[Array, Array]:
    """The peak of the source that is both large and bright, and its smoothed light; 0 beyond it."""
    known = np.isfinite(cells.light)
    smooth = _blurred(cells.light.clip(None, max(np.nanpercentile(cells.light, 95), 2)), _BLUR)
    peak = np.unravel_index(np.where(known, smooth, -np.inf).argmax(), smooth.shape)
    smooth -= np.percentile(smooth[known], 25)
    if not smooth[peak] > 0:
        raise _refusal("it is flat, or has too few pixels")
    allowed = ~known | (smooth >= _OUTSKIRTS * smooth[peak])
    body, grown = np.zeros((2, *known.shape), bool)
    grown[peak] = True
    while (grown != body).any():
        body, wide = grown, np.pad(grown, 1)
        grown = allowed & (
            body | wide[2:, 1:-1] | wide[:-2, 1:-1] | wide[1:-1, 2:] | wide[1:-1, :-2]
        )
    return np.array([cells.x[peak], cells.y[peak]]), np.where(body & known, smooth, 0)


def _moments(cells: _Cells, light: Array) -> tuple[Array, Array]:
    """The centroid and the flattening of a source's light."""
    places, weights = np.array([cells.x[light > 0], cells.y[light > 0]]), light[light > 0]
    (xx, xy), (_, yy) = np.cov(places, aweights=weights, ddof=0)
    flattening = np.array([yy - xx, -2 * xy]) / (xx + yy or 1)
    return np.average(places, axis=1, weights=weights), flattening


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
        angle = degrees("position_angle", self.position_angle)
        if not 0 <= (ellipticity := as_float(self.ellipticity)) < 1:
            raise ValueError(
                f"ellipticity is 1 - b/a, from 0 to under 1, but is {self.ellipticity!r}"
            )
        for name, value in (
            ("centre", pixel_or_sky("centre", self.centre)),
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

        Notes
        -----
        The fit starts both from the peak and from the moments of the light, so it finds rings. It
        is refused if the source's total S/N is under 20, or if the model misses over half of its
        light, as in a crowded field.

        Examples
        --------
        >>> import voronoibin as vb
        >>> ellipse = vb.Ellipse.fit(vb.mock_galaxy().hdus)
        """
        from ...pipeline._light import light_of

        return cls(*fit_ellipse(*light_of(source)))


def placed(given: Any, signal: Array, positions: Array, plane: Plane) -> Ellipse:
    """The ellipse that was given, with its centre in pixels; or else one fitted to the map."""
    if given is None:
        return Ellipse(*fit_ellipse(signal, positions, plane))
    if isinstance(given, list | tuple) and len(given) == 4:
        given = Ellipse(given[:2], *given[2:])
    if is_elliptical_region(given):
        given = Ellipse(*shape_of_region(given, plane))
    if not isinstance(given, Ellipse):
        raise TypeError(
            f"ellipse must be a voronoibin.Ellipse or one elliptical region, but is {given!r:.60}"
        )
    if not isinstance(given.centre, tuple):
        given = replace(given, centre=pixel_at(given.centre, plane, "the ellipse's centre"))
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
