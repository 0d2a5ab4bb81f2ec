"""The flux of a line whose window follows a map of velocity."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from astropy import units as u

from .._options._spelling import option_name
from .._options._table import MeasureOptions
from .._utils._arrays import LIGHT_SPEED
from .._utils._typing import Array, Progress
from .._utils._warnings import warn
from ..cube._cube import Cube
from ..cube._spectral import SpectralAxis
from ..cube._stream import map_spectra
from ._line import line_flux
from ._window import observed_ranges, runs_off, span, within


def moving_line_maps(
    cube: Cube, options: MeasureOptions, rho: Sequence[float], progress: Progress | None
) -> Array:
    """The maps of `line_flux`. ``options.velocity`` is a finite map, in km/s."""
    axis, velocity = (
        cube.coordinates.axis,
        np.asarray(options.velocity).reshape(cube.voxels.shape[1:]),
    )
    assert options.window is not None
    assert options.continuum is not None
    line, sides = (
        observed_ranges(axis, ranges, options.redshift)
        for ranges in (options.window, options.continuum)
    )
    values = axis.values.value
    factor, shift = _doppler(axis, velocity)
    reach = np.r_[line, sides].reshape(-1, 1, 1) * factor + shift
    needed = within(values, np.array([[reach.min(), reach.max()]]))[0]
    if not needed.any():
        raise ValueError(
            f"{option_name('velocity')} moves the line off the cube, which has {axis}; give it in "
            f"km/s, relative to {option_name('redshift')}"
        )
    channels = span(needed)
    reduce = partial(_flux, values[channels], axis.widths[channels], line, sides, rho)
    maps = map_spectra(cube.voxels, channels, reduce, progress, factor=factor, shift=shift)
    # A line that has moved off the end of the cube would seem faint.
    first, last = (limit * factor + shift for limit in (line.min(), line.max()))
    if (lost := runs_off(axis, first, last)).any():
        maps[:, lost] = np.nan
        warn(
            f"{option_name('velocity')} moves the line off the cube in {lost.sum()} spaxels, which "
            f"are left out; check that it is relative to {option_name('redshift')}"
        )
    return maps


def _doppler(axis: SpectralAxis, velocity: Array) -> tuple[Array, Array]:
    """A place x on the axis moves to x * factor + shift."""
    unit, stretch = axis.values.unit, 1 + velocity / LIGHT_SPEED
    if unit.is_equivalent(u.km / u.s):
        return np.ones(velocity.shape), (u.km / u.s).to(unit, velocity)
    if not unit.is_equivalent(u.m, u.spectral()):
        raise ValueError(
            f"{option_name('velocity')} cannot shift an axis in '{unit}'; give the axis its unit"
        )
    return stretch if unit.is_equivalent(u.m) else 1 / stretch, np.zeros(velocity.shape)


def _flux(
    values: Array,
    widths: Array,
    line: Array,
    sides: Array,
    rho: Sequence[float],
    flux: Array,
    variance: Array,
    *,
    factor: Array,
    shift: Array,
) -> Array:
    at_rest = (values[:, None, None] - shift) / factor
    in_line, in_sides = (
        within(at_rest.ravel(), ranges).any(axis=0).reshape(at_rest.shape)
        for ranges in (line, sides)
    )
    widths = widths[:, None, None]
    in_line, in_sides = in_line * widths, (in_sides & ~in_line) * widths
    return line_flux(values - values[0], in_line, in_sides, rho, flux, variance)
