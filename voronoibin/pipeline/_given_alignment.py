"""From ``align`` and ``align_to`` to an `Alignment`: where the window is, and the result's axis."""

from typing import Any

import numpy as np
from astropy import units as u

from .._options._checks import as_float
from .._options._provenance import Provenance
from .._options._spelling import option_name
from .._options._table import CoaddOptions, MeasureOptions
from .._utils._arrays import LIGHT_SPEED
from .._utils._typing import Array
from ..adapters._window import observed_ranges, runs_off
from ..cube._cube import Cube
from ..cube._shift import moved_axis
from ..cube._spectral import SpectralAxis
from ._velocity import Alignment, axis_velocities, filled, includes_systemic, known_velocities

_WINGS = 100.0  # km/s; a stacked line needs this much of the axis on each side
_MOST_LOST = 0.25  # of the channels, which a shift may push off an axis with no known line


def load_alignment(
    cube: Cube, options: CoaddOptions, measure: MeasureOptions
) -> tuple[Alignment | None, Provenance]:
    """The velocities by which to align. For "auto" they are NaN, until they have been measured.

    The map is in km/s, with the shape (rows, columns).
    """
    if options.align is None:
        return None, Provenance()
    axis, to = cube.coordinates.axis, _target(options.align_to)
    if cube.shape[0] < 2:
        raise ValueError(f"{option_name('align')} needs more than one channel; leave it out")
    if not axis.can_shift:
        raise ValueError(
            f"{option_name('align')} cannot shift an axis in '{axis.values.unit}'; give the axis "
            "its unit"
        )
    speeds = axis_velocities(axis)
    if options.aligns_automatically:
        velocity, median = np.full(cube.spatial_shape, np.nan), 0.0
        record = Provenance().with_findings({"align": "auto"})
    else:
        velocity, record = known_velocities(cube, options.align, "align")
        median = float(np.nanmedian(velocity))
        velocity = filled(velocity, cube.positions)
    alignment = Alignment(axis, velocity, to)
    middle = float(np.nan_to_num(np.median(speeds)))
    if _room(speeds, median) < 0 and not (measure.redshift or options.aligns_automatically):
        if abs(median) < abs(median - middle):
            alignment = alignment._replace(origin=middle)
        elif axis.is_velocity and to is not None:
            raise ValueError(
                f"the median of {option_name('align')} is {median:.0f} km/s, which is off the "
                f"cube, with {axis}; check the map's unit and convention"
            )
    if to is None:
        return alignment._replace(centre=_window_velocity(alignment, median, measure)), record
    record = record.with_findings({"align_to": to})
    if _room(speeds, median) >= 0:  # so that the stacked line falls on the centre of a channel
        median = float(speeds[abs(speeds - median).argmin()])
    stretch = float(alignment.stretch(to, median))
    if not 0 < stretch < np.inf or abs(axis.velocity_of(stretch)) == LIGHT_SPEED:
        raise ValueError(f"{option_name('align_to')} is {to} km/s; it must be slower than light")
    if _loses_line(axis, median, to, stretch, measure):
        alignment = alignment._replace(axis_stretch=stretch)
    return alignment, record


def _target(given: Any) -> float | None:
    if given is None:
        return None
    to = as_float(given.to_value(u.km / u.s) if isinstance(given, u.Quantity) else given)
    if not np.isfinite(to):
        raise ValueError(f"{option_name('align_to')} must be a velocity in km/s")
    return to


def _room(speeds: Array, velocity: float) -> float:
    """The distance to the nearer end of the axis: negative beyond it, and NaN if unknown."""
    return float(np.minimum(velocity - speeds.min(), speeds.max() - velocity))


def _window_velocity(alignment: Alignment, median: float, measure: MeasureOptions) -> float:
    """The velocity, on the map's scale, of the galaxy whose lines are in the window."""
    axis, velocity = alignment.axis, alignment.velocity
    if measure.redshift:
        systemic = float(axis.velocity_of(1 + measure.redshift))
        return systemic if includes_systemic(median, measure.redshift) else 0.0
    if measure.window is not None and velocity.min() < 0 < velocity.max():
        # A window about 0 km/s is about the map's own 0, however lopsided the map is.
        speeds, ranges = axis_velocities(axis), observed_ranges(axis, measure.window)
        rest = axis.values.value[abs(speeds).argmin()]
        if _room(speeds, 0) > 0 and ((ranges[:, 0] < rest) & (rest < ranges[:, 1])).any():
            return 0.0
    return median


def _loses_line(
    axis: SpectralAxis, median: float, to: float, stretch: float, measure: MeasureOptions
) -> bool:
    """Whether the shift from the map's median to ``to`` takes the line off the cube's own axis."""
    speeds, moved = axis_velocities(axis), moved_axis(axis, stretch)
    if _room(speeds, to) < min(_WINGS, _room(speeds, median) / 2) and _room(speeds, median) >= 0:
        return True
    if measure.window is not None:
        ranges = observed_ranges(axis, measure.window, measure.redshift)
        off_own, off_moved = (runs_off(each, *ranges.T).any() for each in (axis, moved))
        if not (off_own and off_moved):
            return bool(off_own)
    if _room(speeds, median) >= 0:
        return False
    values = moved.values.value
    lost = (values < axis.values.value.min()) | (values > axis.values.value.max())
    return bool(lost.mean() > _MOST_LOST)
