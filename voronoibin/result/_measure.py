"""A line or a band in each bin: its flux, its centre and its width.

Plain moments give the most weight to the ends of the window, where there is only noise.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy import units as u

from .._options._line_names import column_name, line_name
from .._options._spelling import keyword
from .._utils._arrays import FWHM_PER_SIGMA, LIGHT_SPEED
from .._utils._typing import Array
from .._utils._warnings import warn
from ..adapters._line import above_continuum, line_flux, side_bands, variance_of_sum
from ..adapters._named_lines import line_centre
from ..adapters._window import (
    band_widths,
    channel_widths,
    check_whole,
    given_window,
    names_in,
    neighbours,
    observed_ranges,
    runs_off,
    span,
    within,
)
from ..coadder._missing_voxels import sample_bins
from ..core.binning._operations import bin_areas
from ..core.model._covariance import spectral_correlation
from ..cube._beam import flux_density_factor
from ..cube._spectral import SpectralAxis
from ..cube._units import is_brightness
from ..noise._statistics import TINY, nanmedian
from ._errors import level_in_bins, terms_for_sum, variance_floor, variance_for_fit
from ._frames import channels_used, plane_of, window_on_axis
from ._model_cube import stars_in_bins

if TYPE_CHECKING:
    from astropy.table import QTable

    from ._binned_spectra import BinnedSpectra

_STEPS = 12
_NARROWEST = 0.3  # channels
_SETTLED = 0.01  # of the width; a fit whose last step is longer has failed

_DETECTED = 3.0  # sigmas, for a line to have a shape, or a continuum to give an equivalent width
_FEWEST_CHANNELS = 4  # in the window, for a line to have a shape
_MOSTLY = 0.75  # of the window, which a line's shape needs
_WING = 0.1  # of the peak; a line that is brighter than this in the last channel goes on beyond it
_NEAR = 0.1  # of the speed of light, within which a line's own wavelength is of its window
_SAME_WINDOW = 2  # channels by which two windows may differ, as rounding moves their ends
_NO_CONTINUUM = 0.5  # S/N per channel, under which absorption cannot lower a flux noticeably
_FEWEST_BLANK = 5  # bins with a flux under 0, for a scatter
_OUTLIER = 6  # times their median depth, which is 4 sigma
_BY_CHANCE = 1e-3  # how often blank bins with true errors may widen them
_WEIGHTED = (
    "optimal weights follow the map that was binned, so the bins' total flux in any other line or "
    "band is not known; for that, bin on this line, or with uniform weighting"
)
_KM_S = u.km / u.s
Measured = tuple[u.Quantity, u.Quantity]
"""Values and their errors."""


class LineShape(NamedTuple):
    """For each spectrum, in channels; NaN where no line was found."""

    centre: Array
    sigma: Array
    responses: Array
    """How much each of those changes with the flux in each channel."""


def line_shape(place: Array, flux: Array, seen: Array) -> LineShape:
    """Of lines without a continuum, as (channels, spectra), at places that are about 1 apart."""
    flux, place = flux * seen * np.sign(np.sum(flux * seen, axis=0)), place[:, None]
    smooth = flux + (np.roll(flux, 1, axis=0) + np.roll(flux, -1, axis=0)) / 2
    core = smooth.clip(0) ** 3 + TINY
    centre = (core * place).sum(axis=0) / core.sum(axis=0)
    sigma = np.sqrt(2 * (core * (place - centre) ** 2).sum(axis=0) / core.sum(axis=0))
    sigma, reach = sigma.clip(0.7, max(np.ptp(place) / 4, 0.7)), np.ptp(place) / 2
    responses, settled = np.zeros((2, *flux.shape)), np.zeros(len(centre), bool)
    for _ in range(_STEPS):
        todo = np.flatnonzero(~settled)
        z = (place - centre[todo]) / sigma[todo]
        response = _responses(z, flux[:, todo], seen[:, todo]) * sigma[todo]
        step = np.nan_to_num(np.einsum("kcb,cb->kb", response, flux[:, todo]))
        step = step.clip(-sigma[todo] / 3, sigma[todo] / 3)
        centre[todo] += step[0]
        sigma[todo] = (sigma[todo] + step[1]).clip(_NARROWEST, reach)
        responses[..., todo], settled[todo] = (
            response,
            abs(step).max(axis=0) < _SETTLED * sigma[todo],
        )
    found = settled & (centre > place.min()) & (centre < place.max())
    return LineShape(np.where(found, centre, np.nan), np.where(found, sigma, np.nan), responses)


def _responses(z: Array, flux: Array, seen: Array) -> Array:
    """The weights that give a least-squares step in centre and width, in units of the width."""

    def dot(one: Array, other: Array) -> Array:
        return np.asarray(np.einsum("cb,cb->b", one, other))

    bell = np.exp(-(z**2) / 2) * seen
    norm = dot(bell, bell)
    shift, widen = (term - bell * (dot(term, bell) / norm) for term in (bell * z, bell * z * z))
    a, b, c = dot(shift, shift), dot(shift, widen), dot(widen, widen)
    scale = norm / (dot(bell, flux).clip(TINY) * (a * c - b * b))
    return np.array([(c * shift - b * widen) * scale, (a * widen - b * shift) * scale])


class _Line(NamedTuple):
    """The channels of a line and its side bands. Spectra are (channels, bins), and 0 in gaps."""

    channels: slice
    offset: Array
    widths: Array
    sides: Array | None
    """The widths of the valid channels in the side bands: for each bin, or one column for all."""
    rho: Sequence[float]
    flux: Array
    variance: Array
    sky_level: Array | float
    """An error that adds linearly over the channels, and that side bands take off."""
    excess: Array | float = 1.0
    """Multiplies the error of the flux, where blank bins show that it is too small."""

    def net(self, weights: Array) -> Array:
        """The weights that also take off the continuum."""
        if self.sides is None:
            return weights
        return above_continuum(self.offset, weights, self.sides)

    def error(self, weights: Array) -> Array:
        """That of the sum with these weights."""
        return np.asarray(np.sqrt(variance_of_sum(weights, self.variance, self.rho)))

    def total(self, scale: Array | float = 1.0) -> Array:
        """The line's flux and its error, after each channel is multiplied by a scale."""
        flux, variance = self.flux * scale, self.variance * scale**2
        sides = np.zeros_like(self.widths) if self.sides is None else self.sides
        sides, flux, variance = (values[..., None] for values in (sides, flux, variance))
        found = line_flux(self.offset[:, 0], self.widths[:, 0], sides, self.rho, flux, variance)
        of_sky = np.sum(self.widths * scale * self.sky_level, axis=0) if self.sides is None else 0
        return np.array([found[0, :, 0], np.hypot(self.excess * np.sqrt(found[1, :, 0]), of_sky)])


def measure_line(spectra: "BinnedSpectra", window: Any, continuum: Any, rest: Any) -> "QTable":
    """See `BinnedCube.measure`."""
    from astropy.table import QTable

    if names_in(window) and not isinstance(window, str):
        return _several_lines(spectra, window, continuum, rest)
    redshift = spectra.redshifts.left_of(spectra.redshifts.galaxy or 0)
    line = _line(spectra, window, continuum, redshift)
    is_sampled = np.count_nonzero(line.widths) >= _FEWEST_CHANNELS
    if isinstance(rest, str):
        rest = _centre_of(spectra, rest)
    elif isinstance(window, str) and rest is None and is_sampled:
        rest = _centre_of(spectra, window)
    unknown = _flux_is_unknown(spectra, line)
    if unknown.any():
        if rest is None:
            raise ValueError(f"{_WEIGHTED}; or give rest, for the velocities and widths alone")
        warn(f"{_WEIGHTED}; it is NaN in {unknown.sum()} bins")
    with np.errstate(all="ignore"):
        total = line.total()
        line = line._replace(excess=_blank_excess(spectra, line, total))
        total[1] *= line.excess
        cut_off = np.zeros(len(spectra), bool)
        if line.sides is not None or rest is not None:
            cut_off = _cut_off(spectra, line)
        if isinstance(window, str):
            cut_off |= _spills_over(spectra, line, window)
        found = _fluxes(spectra, line, total)
        for values, errors in found.values():
            values[unknown] = errors[unknown] = np.nan
        if line.sides is not None:
            found["equivalent_width"] = _equivalent_width(spectra, line, total, redshift)
        if rest is not None:
            found |= _kinematics(
                spectra, line, abs(total[0]) > _DETECTED * total[1], rest, redshift
            )
    table = QTable({"bin": np.arange(len(spectra))})
    for name, (values, errors) in found.items():
        values[cut_off] = errors[cut_off] = np.nan
        table[name], table[f"{name}_error"] = values, errors
    return table


def _several_lines(spectra: "BinnedSpectra", names: Any, continuum: Any, rest: Any) -> "QTable":
    """Each line's columns end in its name."""
    from astropy.table import QTable

    if rest is not None or names_in(names) != list(names):
        raise ValueError(
            f"a list of named lines takes no limits and no rest, but the window is {names!r} and "
            f"rest is {rest}; measure the others one at a time"
        )
    table = QTable({"bin": np.arange(len(spectra))})
    for name in map(line_name, names):
        found = measure_line(spectra, name, continuum, None)
        for column in found.colnames[1:]:
            table[f"{column}_{column_name(name)}"] = found[column]
    return table


def _centre_of(spectra: "BinnedSpectra", name: str) -> float | None:
    axis = spectra.coordinates.axis
    centre = line_centre(axis, name, spectra.redshifts.galaxy or 0)
    if centre is None and axis.medium is None:
        warn(
            f"{name} gets no velocity, since the wavelengths are not known to be in air or in "
            f"vacuum; say which with {keyword('medium')} when reading the cube"
        )
    return centre


def _line(spectra: "BinnedSpectra", window: Any, continuum: Any, redshift: float) -> _Line:
    axis, sides = spectra.coordinates.axis, None
    ranges = given_window(axis, window, redshift)
    check_whole(axis, ranges)
    widths = bands = channel_widths(axis, ranges)
    if isinstance(continuum, str) and continuum == "auto":
        taken = neighbours(axis, window, redshift)
        sides = side_bands(axis, partial(_mean_spectrum, spectra), ranges, taken, "the window")
    elif continuum is not None:
        sides = observed_ranges(axis, continuum, redshift, "continuum")
    if sides is not None:
        bands = band_widths(axis, widths, sides)
    channels = span(widths + bands)
    taps = widths if sides is None else widths / widths.sum() - bands / bands.sum()
    part = replace(
        spectra,
        variance=spectra.variance[:, channels],
        error_terms=terms_for_sum(spectra, channels, taps[channels]),
    )
    # The correlation between channels is counted pair by pair, unless it is in the variance.
    variance = variance_for_fit(part, floored=False).T / spectra.error_terms.factor
    if (count := part.error_terms.one_count) is not None:  # an empty window may have had one count
        variance = np.maximum(
            variance, variance_floor(part, count.value**2).T / np.count_nonzero(widths)
        )
    rho = () if spectra.velscale else spectral_correlation(spectra.binning.covariance)
    flux = np.ascontiguousarray(spectra.flux.value[:, channels].T, float)
    valid = np.isfinite(flux) & (variance > 0)
    values = axis.values.value[channels, None]
    return _Line(
        channels,
        values - values[0],
        widths[channels, None],
        None if sides is None else bands[channels, None] * (1 if valid.all() else valid),
        rho,
        np.where(valid, flux, 0),
        np.where(valid, variance, 0),
        level_in_bins(part),
    )


def _flux_is_unknown(spectra: "BinnedSpectra", line: _Line) -> Array:
    """The bins with unequal weights, which keep the total flux only of what they were made from."""
    binning, window = spectra.binning, spectra.provenance.window
    unequal = np.zeros(len(spectra), bool)
    if binning.options.get("weighting") != "optimal":
        return unequal
    if window is not None and bool(window.continuum) == (line.sides is not None):
        of_sides = within(spectra.spectral_axis.value, window_on_axis(spectra, side_bands=True))
        differs = channels_used(spectra) & ~of_sides.any(axis=0)
        differs[line.channels] ^= line.widths[:, 0] > 0
        if differs.sum() <= _SAME_WINDOW:
            return unequal
    return np.asarray(binning.n_pixels > 1)


def _blank_excess(spectra: "BinnedSpectra", line: _Line, total: Array) -> Array | float:
    """The factor on each bin's error that the same sum in blank bins calls for.

    Faint gas can only raise a flux, so the scatter is that of the fluxes under 0. Absorption can
    lower one, so a bin with a continuum is not blank.
    """
    blank = spectra.binning.short & (total[0] < 0)
    if line.sides is not None and blank.any():
        level = np.sum(line.sides * line.flux, axis=0)
        blank &= level < _NO_CONTINUUM * np.sum(line.sides * np.sqrt(line.variance), axis=0)
    if np.count_nonzero(blank) < _FEWEST_BLANK:
        return 1.0
    from scipy.special import chdtri

    pulls = -total[0, blank] / total[1, blank]
    squares = pulls[pulls <= _OUTLIER * np.median(pulls)] ** 2
    significant = squares.sum() > chdtri(len(squares), _BY_CHANCE)
    return float(np.sqrt(squares.mean())) if significant else 1.0


def _cut_off(spectra: "BinnedSpectra", line: _Line) -> Array:
    """The bins whose line is still bright where the window meets an end of the axis, or a gap."""
    axis, inside = spectra.coordinates.axis, line.widths[:, 0] > 0
    values, step = axis.values.value[line.channels], axis.widths[line.channels]
    ends = inside & (runs_off(axis, values - 1.5 * step, values + 1.5 * step))
    return _is_bright_in(line, ends) if ends.any() else np.zeros(len(spectra), bool)


def _spills_over(spectra: "BinnedSpectra", line: _Line, name: str) -> Array:
    """The bins in which the window that we chose cuts through the line, or through a neighbour."""
    inside = np.flatnonzero(line.widths[:, 0])
    spills = _is_bright_in(line, inside[[0, -1]])
    if count := np.count_nonzero(spills & ~spectra.binning.short):
        warn(
            f"{name} is NaN in {count} bins, where the spectrum is off the continuum at an end of "
            "its window; check the redshift, take off the stars, bin with align, or give limits"
        )
    return spills


def _is_bright_in(line: _Line, ends: Array) -> Array:
    """The bins in which one of these channels is off the continuum by much of the line's peak."""
    inside = line.widths[:, 0] > 0
    height = abs(line.flux - _continuum(line)) * (line.variance > 0)
    least = np.maximum(_DETECTED * np.sqrt(line.variance[ends]), _WING * height[inside].max(axis=0))
    return np.asarray((height[ends] > least).any(axis=0))


def _mean_spectrum(spectra: "BinnedSpectra", channels: slice) -> Array:
    flux = spectra.flux.value[sample_bins(len(spectra)), channels]
    seen = np.isfinite(flux).sum(axis=0)
    return np.asarray(np.nansum(flux, axis=0) / np.where(seen > np.median(seen) / 2, seen, np.nan))


def _fluxes(spectra: "BinnedSpectra", line: _Line, total: Array) -> dict[str, Measured]:
    """The flux of the whole bin as it was observed, and that over its area.

    A radio line is integrated over velocity in the source's rest frame, whatever the axis shows.
    """
    own, axis, sky = spectra.flux.unit, spectra.coordinates.axis, spectra.coordinates.sky
    area, step = bin_areas(spectra.binning), (1.0 + spectra.redshifts.removed) * axis.values.unit
    if axis.sums_over_velocity(own):
        speeds = axis.rest_frame_scale(axis.values.value[line.channels, None])
        line, step = line._replace(widths=line.widths * speeds), 1 * _KM_S
        total = line.total()
    step = step * (area if spectra.combine == "mean" else 1)
    flux = total * step * own
    brightness = flux / area
    if is_brightness(own):
        with suppress(ValueError):  # without a beam or a WCS, it stays a sum over spaxels
            factor = flux_density_factor(own, sky, spectra.coordinates)
            scale = np.broadcast_to(factor.value, spectra.spectral_axis.shape)[line.channels, None]
            flux = line.total(np.nan_to_num(scale)) * step * factor.unit
    elif plane := plane_of(sky, spectra.binning.labels.shape):
        brightness = brightness / (plane.pixel_size * u.arcsec) ** 2
    return {"flux": (flux[0], flux[1]), "surface_brightness": (brightness[0], brightness[1])}


def _equivalent_width(
    spectra: "BinnedSpectra", line: _Line, total: Array, redshift: float
) -> Measured:
    """Positive for emission, and in the rest frame if the redshift is known.

    The continuum includes any model of the stars that was taken off.
    """
    of_line = line.net(line.widths)
    of_level = (line.widths - of_line) / line.widths.sum()
    stars = stars_in_bins(spectra, spectra.stars, line.channels) if spectra.stars else 0
    level = np.sum(of_level * (line.flux + stars), axis=0)
    width = total[0] / np.where(level > _DETECTED * line.error(of_level), level, np.nan)
    # Blank bins, or a gap in the window, may have widened the flux's own error.
    of_gaps = (total[1] ** 2 - line.error(of_line) ** 2).clip(0)
    error = np.sqrt(line.error(of_line - width * of_level) ** 2 + of_gaps) / level
    axis = spectra.coordinates.axis
    if axis.is_velocity:
        middle = np.average(axis.values.value[line.channels], weights=line.widths[:, 0])
        to_rest = axis.rest_frame_scale(middle) * _KM_S
    else:
        to_rest = axis.moved(1.0, 1 / (1 + redshift)) * axis.values.unit
    return width * to_rest, error * to_rest


def _kinematics(
    spectra: "BinnedSpectra", line: _Line, detected: Array, rest: Any, redshift: float
) -> dict[str, Measured]:
    axis, inside = spectra.coordinates.axis, span(line.widths[:, 0])
    if np.ndim(rest) or inside.stop - inside.start < _FEWEST_CHANNELS:
        raise ValueError(
            "a velocity needs one value of rest, and a window of four channels or more"
        )
    at_rest = _at_rest(axis, axis.values.value[line.channels][inside], rest, redshift)
    channel = float(np.median(line.widths[inside]))
    above, seen = line.flux - _continuum(line), line.variance[inside] > 0
    above, bins = above[inside], np.flatnonzero(detected & (seen.mean(axis=0) >= _MOSTLY))
    shape = line_shape(line.offset[inside, 0] / channel, above[:, bins], seen[:, bins])
    centre, sigma = np.full((2, len(detected)), np.nan)
    centre[bins], sigma[bins], errors = shape.centre * channel, shape.sigma * channel, []
    for response in shape.responses:
        weights = np.zeros(line.flux.shape)
        weights[inside, bins] = response * channel
        errors.append(line.error(line.net(weights)) + 0 * centre)
    centre += axis.values.value[line.channels.start]
    square = (sigma**2 - _instrumental_variance(spectra, line, inside)).clip(0)
    # Near 0 the error of a root is the root of the error.
    spread = sigma * errors[1] / np.sqrt(np.maximum(square, sigma * errors[1] / 2))
    velocity, below, above = (
        axis.velocity_at(centre + step * errors[0], at_rest) * _KM_S for step in (0, -1, 1)
    )
    scale = axis.rest_frame_scale(centre) * _KM_S
    return {
        "velocity": (velocity, abs(above - below) / 2),
        "dispersion": (np.sqrt(square) * scale, spread * scale),
        "observed_dispersion": (sigma * scale, errors[1] * scale),
    }


def _at_rest(axis: SpectralAxis, window: Array, rest: Any, redshift: float) -> float:
    """Where the line would be with no velocity: near the window, or the header's rest value."""
    place, unit = observed_ranges(axis, [rest, rest], redshift, "rest")[0, 0], axis.values.unit
    reach = max(_NEAR * LIGHT_SPEED / axis.rest_frame_scale(window).min(), np.ptp(window))
    known = window
    with suppress(u.UnitsError):  # velocities of no known convention
        if axis.rest_value is not None:
            known = np.append(window, axis.in_own_unit(axis.rest_value))
    if abs(known - place).min() > reach:
        raise ValueError(
            f"rest is the line's own wavelength or frequency, but {rest} is nowhere near the "
            f"window, observed at {window.min():.6g} to {window.max():.6g} {unit}; give it in the "
            "unit and the frame of the window. The third number of --line is this in 'measure', "
            "and a target S/N only in 'bin'"
        )
    return float(place)


def _instrumental_variance(spectra: "BinnedSpectra", line: _Line, inside: slice) -> Array | float:
    """What the instrument adds to the square of a line's sigma; NaN if that is not known."""
    axis = spectra.coordinates.axis
    if spectra.lsf is None:
        of_channel = float(np.median(line.widths[inside]) ** 2 / 12)
        return of_channel if axis.is_radio(spectra.flux.unit) else np.nan
    fwhm = nanmedian(spectra.lsf.to_value(axis.values.unit)[:, line.channels][:, inside].T)
    pixel = 0.0
    # The Gaussian is fitted at the channels' centres, so it has the width of the cube's channel.
    if ends := spectra.provenance.lsf_pixel:
        stretch = 1 + np.mean(spectra.redshifts.removed)
        observed = axis.values.value[line.channels][inside].mean() * stretch
        pixel = np.interp(observed, ends.centres, ends.widths) / stretch
    return np.asarray((fwhm / FWHM_PER_SIGMA) ** 2 + pixel**2 / 12)


def _continuum(line: _Line) -> Array | float:
    """The straight line through the side bands, from its values at the two ends."""
    if line.sides is None:
        return 0.0
    ends = np.eye(len(line.offset))[[0, -1], :, None]
    first, last = (np.sum((end - line.net(end)) * line.flux, axis=0) for end in ends)
    return np.asarray(first + (last - first) * line.offset / line.offset[-1])
