"""The velocity of each bin, with no template but the other bins. The method is our own."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from .._utils import LIGHT_SPEED, Array
from ..core import bin_areas, weighted_totals
from ..cube import cut
from ..noise import MAD_TO_SIGMA, TINY, Tiles, nanmedian, running_level, sky_lines
from ._errors import times_shared, variance_for_fit
from ._redshift import measured_channels

if TYPE_CHECKING:
    from ._binned_cube import BinnedCube

_CONTINUUM = 50  # channels that share one level, in a spectrum of at least six times as many
_FASTEST = 700.0  # km/s; the search goes this far either way
_FINE = 4  # steps of the template in a channel
_BLUR = 0.5  # channels; the template is smoothed by a Gaussian of this sigma
_ROUNDS = 4  # of making the template anew
_NEWTON_STEPS = 3
_MOST_IN_TEMPLATE = 400  # bins
_BINS_AT_ONCE = 512
_CONTRAST = 1.5  # between bright and faint bins, which is needed to tell the sky from the galaxy
_SHARED = 2.0  # times its spread among bins, for a feature to be the same in all
_DETECTION = 5.0  # sigmas, of the template's lines in a bin


class _Lines(NamedTuple):
    """Spectra less their continuum, and their inverse variance, which is 0 without data."""

    flux: Array
    weight: Array


def measure_velocities(spectra: "BinnedCube") -> tuple[Array, Array]:
    """Each bin's velocity about the light-weighted mean, and its error; NaN without lines.

    Short bins get none, since what lines they have may be the sky's.
    Alternate bins make two templates, and each bin is fitted with that which lacks its own noise.
    """
    n_bins, channels = len(spectra), measured_channels(spectra)
    place = _as_velocity(spectra.spectral_axis[channels])
    found = np.full((2, n_bins), np.nan)
    good = np.flatnonzero(~spectra.binning.short)
    sample = good[:: len(good) // _MOST_IN_TEMPLATE + 1]
    if len(sample) < 2 or len(place) < 2 * _FINE:
        return found[0], found[1]
    off_sky = _off_sky_lines(spectra, sample, channels)
    halves = [_lines(spectra, sample[half::2], channels, off_sky) for half in (0, 1)]
    template = _Template(place, halves[1], np.zeros(len(halves[1].flux)))
    templates = []
    for turn in range(2 * _ROUNDS):
        velocity = template.fit(halves[turn % 2], template)[0]
        # Later templates keep this zero, since the last two must agree on it.
        if turn < _ROUNDS and np.isfinite(velocity).any():
            velocity -= np.nanmedian(velocity)
        templates.append(template := _Template(place, halves[turn % 2], velocity))
    in_first = np.isin(np.arange(n_bins), sample[::2])
    for half, rows in enumerate((in_first, ~in_first)):
        own, other = templates[half - 2], templates[-1 - half]
        numbers = good[rows[good]]
        for part in cut(0, len(numbers), _BINS_AT_ONCE):
            found[:, numbers[part]] = other.fit(
                _lines(spectra, numbers[part], channels, off_sky), own
            )
    velocity, error = found
    light = weighted_totals(spectra.binning, np.nan_to_num(spectra.binning.signal.ravel())).clip(0)
    if (light := light * np.isfinite(velocity)).any():
        velocity -= np.average(np.nan_to_num(velocity), weights=light)
    return velocity, error


def _as_velocity(axis: u.Quantity) -> Array:
    """A coordinate in km/s, along which a Doppler shift is the same everywhere."""
    if axis.unit.is_equivalent(u.km / u.s):
        return np.asarray(axis.to_value(u.km / u.s))
    if not axis.unit.is_equivalent(u.m, u.spectral()):
        raise ValueError(f"an axis in '{axis.unit}' has no velocities; give the axis its unit")
    wavelength = axis.to_value(u.m, u.spectral())
    return np.asarray(LIGHT_SPEED * np.log(wavelength / wavelength[0]))


def _off_sky_lines(spectra: "BinnedCube", bins: Array, channels: slice) -> Array:
    """Every bin has the sky's lines at one velocity, which a fit would take for that of all."""
    times = times_shared(spectra)[bins, None].clip(TINY)
    flux, variance = (
        spectra.flux.value[bins, channels] / times,
        spectra.variance.value[bins, channels],
    )
    tiles = Tiles(flux, variance / times**2, bin_areas(spectra.binning)[bins], times, False)
    brightness = np.nan_to_num(nanmedian(flux.T))
    return np.asarray(~sky_lines(tiles, brightness) & ~_even_lines(flux, brightness))


def _even_lines(flux: Array, brightness: Array) -> Array:
    """The channels with a feature that faint bins share, and that bright ones have no more of."""
    faint = brightness <= np.median(brightness)
    low, high = (np.median(brightness[half]) if half.any() else 0 for half in (faint, ~faint))
    if not 0 < _CONTRAST * low < high:
        return np.zeros(flux.shape[1], bool)
    features = flux - running_level(flux.T, _CONTINUUM).T
    in_faint, in_bright = nanmedian(features[faint]), nanmedian(features[~faint])
    spread = MAD_TO_SIGMA * nanmedian(abs(features[faint] - in_faint))
    shared = abs(in_faint) > _SHARED * spread
    return np.asarray(shared & (abs(in_bright) < np.sqrt(high / low) * abs(in_faint)))


def _lines(spectra: "BinnedCube", bins: Array, channels: slice, off_sky: Array) -> _Lines:
    flux = np.array(spectra.flux.value[bins, channels], float)
    variance = variance_for_fit(spectra, bins)[:, channels]
    if spectra.sky_residual is not None and spectra.provenance.sky_treatment != "subtract":
        flux -= np.outer(times_shared(spectra)[bins], spectra.sky_residual.value[channels])
    block = _CONTINUUM if flux.shape[1] >= 6 * _CONTINUUM else flux.shape[1]
    flux -= running_level(flux.T, block).T
    # In units of each spectrum's own noise, so that a few bright bins do not rule the template.
    noise = np.sqrt(nanmedian(variance.T))[:, None]
    known = np.isfinite(flux) & (variance > 0) & off_sky
    with np.errstate(invalid="ignore", divide="ignore"):
        return _Lines(np.where(known, flux / noise, 0), np.where(known, noise**2 / variance, 0))


class _Template:
    """The mean of some spectra, each at rest, on a fine and even grid of velocity."""

    def __init__(self, place: Array, lines: _Lines, velocity: Array):
        from scipy.ndimage import gaussian_filter1d

        self._place, self._channel = place, float(np.median(abs(np.diff(place))))
        self._reach = min(_FASTEST, np.ptp(place) / 2)
        step = self._channel / _FINE
        self._grid = np.arange(place.min() - 2 * self._reach, place.max() + 2 * self._reach, step)
        known = np.isfinite(velocity)
        # If no bin has been matched yet, they are all taken as they are.
        velocity = np.nan_to_num(velocity)
        size = np.sqrt(np.mean(lines.weight * lines.flux**2, axis=1, keepdims=True)).clip(1)
        weight = lines.weight * (known | ~known.any())[:, None]
        cells = np.rint((place - velocity[:, None] - self._grid[0]) / step).astype(int).ravel()
        total, count = (
            gaussian_filter1d(np.bincount(cells, values.ravel(), len(self._grid)), _BLUR * _FINE)
            for values in (weight * lines.flux / size, weight)
        )
        self._flux = total / np.maximum(count, count.max() / 10 + TINY)
        self._slope = np.gradient(self._flux, step)

    def at(self, velocity: Array) -> tuple[Array, Array]:
        """The template and its slope in each channel, for spectra of these velocities."""
        where = self._place - velocity[:, None]
        return np.interp(where, self._grid, self._flux), np.interp(where, self._grid, self._slope)

    def fit(self, lines: _Lines, other: "_Template") -> tuple[Array, Array]:
        """Velocities and errors. Products with another template are free of this one's noise."""
        flux, weight = lines
        trials = np.arange(-self._reach, self._reach, self._channel / 2)
        shifted = self.at(trials)[0]
        match = np.einsum("bc,tc->bt", weight * flux, shifted)
        match /= np.sqrt(np.einsum("bc,tc->bt", weight, shifted**2) + TINY)
        velocity = trials[match.argmax(axis=1)]
        for _ in range(_NEWTON_STEPS):
            (model, slope), (twin, twin_slope) = self.at(velocity), other.at(velocity)
            strength = np.sum(weight * flux * model, 1) / (np.sum(weight * model * twin, 1) + TINY)
            sharpness = (strength * np.sum(weight * slope * twin_slope, axis=1)).clip(TINY)
            edge = np.sum(weight * model * slope, 1) / (np.sum(weight * model**2, 1) + TINY)
            pull = np.sum(weight * flux * (slope - edge[:, None] * model), axis=1)
            velocity = (
                velocity - pull.clip(*np.outer([-0.5, 0.5], self._channel * sharpness)) / sharpness
            )
        seen = (match.max(axis=1) > _DETECTION) & (sharpness > TINY)
        error = np.sqrt(np.sum(weight * slope**2, axis=1)) / np.where(seen, sharpness, np.nan)
        return np.where(seen, velocity, np.nan), error
