"""The velocity of each bin, with no template but the other bins. The method is our own.

The error and the test of a match follow the idea of Tonry & Davis (1979, AJ 84, 1511), that the
correlation away from its peak shows the noise. The making of the template is our own.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from .._utils._arrays import LIGHT_SPEED
from .._utils._typing import Array
from .._utils._warnings import warn
from ..core.binning._binning import Binning
from ..core.binning._operations import bin_areas, weighted_totals
from ..core.model._model import in_chosen
from ..cube._spectral import SpectralAxis
from ..cube._stream import cut
from ..noise._statistics import MAD_TO_SIGMA, TINY, nanmedian, running_level, running_mean
from ..noise._tiles import Tiles, sky_lines
from ._errors import variance_for_fit, weight_sum
from ._frames import channels_used, measured_channels, window_on_axis

if TYPE_CHECKING:
    from astropy.table import QTable

    from ._binned_spectra import BinnedSpectra

_CONTINUUM = 50  # channels, at least, that share one level
_WIDEST_LINE = 3000.0  # km/s; they span at least this too
_LINE_WINDOW = 8000.0  # km/s; a narrower window is a line's if emission outweighs absorption
_MOSTLY_GAS = 0.2  # any window is a line's if this fraction of its light is above the continuum
_EMISSION = 4.0  # times the RMS of the troughs, for a peak to be emission
_WINGS = 400.0  # km/s, masked on each side of such a peak
_CONTRAST = 1.5  # between bright and faint bins, which is needed to tell the sky from the galaxy
_SHARED = 2.0  # times its spread among bins, for a feature to be the same in all
# The air's bands of oxygen and water, in Angstroms. They scale with the light and do not rotate.
_TELLURIC = [(6860, 6950), (7160, 7340), (7585, 7700), (8130, 8350), (8950, 9800)]

_FASTEST = 700.0  # km/s; the search goes this far either way
_FINE = 4  # steps of the template, and of the search, in a channel
_BLUR_STARS = 1.5  # channels; the sigma of the Gaussian that smooths a template of stars
_BLUR_GAS = 1.0  # and one of gas
_FEWEST_CHANNELS = 8
_ROUNDS = 3  # of matching a sample of bins, to bring them to rest for the template
_SAMPLE = 400  # bins, at most
_GROUPS = 8  # of bins; each is matched with a template of the others, which lacks its noise
_RINGS = 16  # in the galaxy's profile
_TOO_BRIGHT = 3.0  # times the profile, for a bin to be left out of the first template
_DETECTION = 4.0  # sigmas
_SHALLOWEST = 0.4  # of the template's depth of lines, for a bin's light to be the galaxy's

_OK, _SHORT, _WEAK, _UNLIKE = range(4)  # the values of the column velocity_flag
_REASONS = {
    _SHORT: "short of the target",
    _WEAK: "with lines too weak to match",
    _UNLIKE: "unlike the rest, as a star, another galaxy or a residual of the sky would be",
}


class Features(NamedTuple):
    """A row for each bin, as the mean of its spaxels."""

    flux: Array
    weight: Array
    """The inverse variance; 0 in masked channels."""
    brightness: Array
    """Of the continuum; for gas, the RMS of the lines."""

    def rows(self, chosen: Array) -> "Features":
        """For some of the bins."""
        return Features(*(values[chosen] for values in self))


class Channels:
    """Which channels to match, and whether they hold gas or stars, judged from a sample of bins."""

    def __init__(self, spectra: "BinnedSpectra", sample: Array):
        self._spectra, self._span = spectra, measured_channels(spectra)
        axis = spectra.spectral_axis[self._span]
        self.velocity = _as_velocity(spectra.coordinates.axis, axis.value)
        self.width = float(np.median(abs(np.diff(self.velocity))))
        self._block = max(_CONTINUUM, int(_WIDEST_LINE / self.width))
        flux, level, variance = self._means(sample)
        brightness = np.nan_to_num(nanmedian(level.T))
        areas, times = bin_areas(spectra.binning)[sample], weight_sum(spectra)[sample, None]
        stated = spectra.variance.value[sample, self._span] / times**2
        self._usable = ~sky_lines(Tiles(flux + level, stated, areas, times, False), brightness)
        self._usable &= ~_even_lines(flux, brightness)

        noise = np.sqrt(nanmedian(variance.T)).clip(TINY)[:, None]
        stack = np.where(self._usable, np.nansum(flux / noise, axis=0), 0)
        self.gas = bool(
            len(window_on_axis(spectra, side_bands=True))
            or stack.clip(0).sum() > _MOSTLY_GAS * np.nansum(level / noise)
            or (np.ptp(self.velocity) < _LINE_WINDOW and stack.max() > -stack.min())
        )
        if not self.gas:
            self._usable &= channels_used(spectra)[self._span] & ~self._emission(stack[None])[0]
            if axis.unit.is_equivalent(u.AA):
                observed = axis.to_value(u.AA) * (1 + spectra.redshifts.removed)
                self._usable &= np.searchsorted(np.ravel(_TELLURIC), observed) % 2 == 0

    def features(self, bins: Array) -> Features:
        """The lines of these bins."""
        flux, level, variance = self._means(bins)
        known = np.isfinite(flux) & (variance > 0) & self._usable
        weight = np.divide(1, variance, np.zeros_like(flux), where=known)
        flux = np.where(known, flux, 0)
        if self.gas:
            return Features(flux, weight, flux.std(axis=1))
        weight[self._emission(flux * np.sqrt(weight))] = 0
        return Features(flux, weight, np.nan_to_num(nanmedian(level.T)))

    def _means(self, bins: Array) -> tuple[Array, Array, Array]:
        """The lines, the continuum and the variance of each bin's mean spectrum."""
        times = weight_sum(self._spectra)[bins, None]
        flux = self._spectra.flux.value[bins, self._span].astype(float) / times
        level = running_level(flux.T, self._block).T
        return flux - level, level, variance_for_fit(self._spectra, bins)[:, self._span] / times**2

    def _emission(self, lines: Array) -> Array:
        """Noise and starlight have troughs at least as deep as their peaks are high."""
        count = np.count_nonzero(lines < 0, axis=1, keepdims=True).clip(1)
        troughs = np.sqrt(np.sum(lines.clip(max=0) ** 2, axis=1, keepdims=True) / count)
        peaks = lines > _EMISSION * troughs
        return running_mean(peaks, 2 * round(_WINGS / self.width) + 1) > 0


def _as_velocity(axis: SpectralAxis, values: Array) -> Array:
    """A coordinate in km/s, along which a Doppler shift is the same everywhere."""
    if not axis.can_shift:
        raise ValueError(
            f"an axis in '{axis.values.unit}' has no velocities; give the axis its unit"
        )
    return np.asarray(LIGHT_SPEED * np.log(axis.stretch_between(values[0], values)))


def _even_lines(lines: Array, brightness: Array) -> Array:
    """The channels with a feature that faint bins share, and that bright ones have no more of."""
    faint = brightness <= np.median(brightness)
    low, high = (np.median(brightness[half]) if half.any() else 0 for half in (faint, ~faint))
    if not 0 < _CONTRAST * low < high:
        return np.zeros(lines.shape[1], bool)
    in_faint, in_bright = nanmedian(lines[faint]), nanmedian(lines[~faint])
    spread = MAD_TO_SIGMA * nanmedian(abs(lines[faint] - in_faint))
    shared = abs(in_faint) > _SHARED * spread
    return np.asarray(shared & (abs(in_bright) < np.sqrt(high / low) * abs(in_faint)))


class Velocities(NamedTuple):
    """Each bin's velocity and error in km/s, and its flag; and whether the lines are of gas."""

    velocity: Array
    error: Array
    reason: Array
    gas: bool


def measure_velocities(spectra: "BinnedSpectra") -> tuple[Array, Array]:
    """Each bin's velocity about the light-weighted mean, and its error; NaN if there is none."""
    return match_bins(spectra)[:2]


def velocity_table(spectra: "BinnedSpectra") -> "QTable":
    """The table of `BinnedCube.velocities`, with a warning if a good bin has no velocity."""
    velocity, error, reason, gas = match_bins(spectra)
    columns = {"velocity": velocity << u.km / u.s, "velocity_error": error << u.km / u.s}
    table = spectra.binning.tabulate(columns | {"velocity_flag": reason})
    table["velocity"].info.description = f"from the {'emission' if gas else 'absorption'} lines"
    if np.isnan(velocity[~spectra.binning.short]).any():
        counts = {f"{why} (flag {flag})": np.sum(reason == flag) for flag, why in _REASONS.items()}
        warn(
            f"{np.isnan(velocity).sum()} of {len(velocity)} bins have no velocity "
            f"{table['velocity'].info.description}: "
            + "; ".join(f"{count} {why}" for why, count in counts.items() if count)
            + ". See the column velocity_flag, and try a higher target or another window"
        )
    return table


def match_bins(spectra: "BinnedSpectra") -> Velocities:
    """The velocities, with the reasons. Short bins get none, since their lines may be the sky's."""
    binning = spectra.binning
    velocity, error = np.full((2, len(spectra)), np.nan)
    reason, good = np.where(binning.short, _SHORT, _WEAK), np.flatnonzero(~binning.short)
    if len(good) < 2 or channels_used(spectra).sum() < _FEWEST_CHANNELS:
        return Velocities(velocity, error, reason, False)
    sample = good[:: len(good) // _SAMPLE + 1]
    channels, group = Channels(spectra, sample), np.arange(len(spectra)) % _GROUPS
    group[sample] = np.arange(len(sample)) % _GROUPS
    lines = channels.features(sample)
    if channels.gas:
        # Narrow lines at many velocities have no useful mean, so each starts at its own peak.
        start = channels.velocity[_smooth(lines.flux * np.sqrt(lines.weight), 1).argmax(axis=1)]
        start -= np.sort(start)[len(start) // 2]
        start[abs(start) > _FASTEST] = np.nan
    else:
        start = np.where(_too_bright(binning)[sample], np.nan, 0)
    for bins in [sample] * _ROUNDS + [good]:
        for number in np.unique(group[bins]):
            others = (group[sample] != number) & np.isfinite(start)
            template = _Template(channels, lines.rows(others), start[others])
            own = bins[group[bins] == number]
            for part in (own[rows] for rows in cut(0, len(own), _SAMPLE)):
                some = (
                    lines.rows(np.isin(sample, part)) if bins is sample else channels.features(part)
                )
                velocity[part], error[part], reason[part] = template.match(some)
        if np.isnan(velocity).all():
            break
        # Each group stops short of the others, or two of them would only change places.
        found, share = velocity[sample], 1 / min(len(sample), _GROUPS)
        start = found - share * np.nan_to_num(found - start)
    light = weighted_totals(binning, np.nan_to_num(binning.signal.ravel()))
    if (seen := np.isfinite(velocity) & (light > 0)).any():
        velocity -= np.average(velocity[seen], weights=light[seen])
    return Velocities(velocity, error, reason, channels.gas)


def _too_bright(binning: Binning) -> Array:
    """The bins that far outshine the field at their radius, as a star or a companion does."""
    signal, labels = binning.signal.ravel(), binning.labels.ravel()
    inside = in_chosen(~binning.short, labels)
    radius = np.linalg.norm(binning.positions - np.median(binning.positions[inside], 0), axis=1)
    rings = np.digitize(radius, np.linspace(0, radius[inside].max(), _RINGS))
    profile = np.zeros(len(signal))
    for ring in np.unique(rings[inside]):
        profile[rings == ring] = nanmedian(signal[rings == ring])
    return np.asarray(weighted_totals(binning, np.nan_to_num(signal - _TOO_BRIGHT * profile)) > 0)


def _smooth(values: Array, sigma: float) -> Array:
    from scipy.ndimage import gaussian_filter1d

    return np.asarray(gaussian_filter1d(values.astype(float), sigma))


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))


class _Template:
    """The lines of some bins for unit brightness, at rest, on a fine and even grid of velocity."""

    def __init__(self, channels: Channels, lines: Features, velocity: Array):
        self._channels, self._step = channels, channels.width / _FINE
        place, self._reach = channels.velocity, min(_FASTEST, np.ptp(channels.velocity) / 2)
        self._grid = np.arange(place.min() - self._reach, place.max() + self._reach, self._step)
        flux, weight, light = lines.flux, lines.weight, lines.brightness[:, None]
        if len(flux):
            # No bin counts for more than the median one, so that a few cannot rule the template.
            power = np.sum(weight * light**2, axis=1, keepdims=True)
            weight = weight * _ratio(np.median(power), power).clip(max=1)
        cells = np.rint((place - velocity[:, None] - self._grid[0]) / self._step).astype(int)
        cells = cells.clip(0, len(self._grid) - 1)

        def at_rest(values: Array, blur: float) -> Array:
            """The least-squares spectrum that, times each bin's light, gives these values."""
            total, count = (
                _smooth(np.bincount(cells.ravel(), v.ravel(), len(self._grid)), blur * _FINE)
                for v in (weight * light * values, weight * light**2)
            )
            return _ratio(total, count.clip(count.max() / 10))

        def mean(values: Array) -> Array:
            return _ratio(np.sum(weight * values, axis=0), weight.sum(axis=0))

        if channels.gas:
            self._flux, self._shared = at_rest(flux, _BLUR_GAS), np.zeros(len(place))
            return
        # What all the spaxels share, such as a residual of the sky, must stay out of the template.
        # It is the intercept of each channel against the light, less what rotation puts there.
        excess = light - mean(light)
        shared = mean(flux) - mean(light) * _ratio(mean(excess * flux), mean(excess**2))
        for _ in range(_ROUNDS):
            shared = mean(flux - light * at_rest(flux - shared, 1 / _FINE)[cells])
        self._flux, self._shared = at_rest(flux - shared, _BLUR_STARS), shared

    def _at(self, velocity: Array) -> Array:
        return np.interp(self._channels.velocity - velocity[:, None], self._grid, self._flux)

    def match(self, lines: Features) -> tuple[Array, Array, Array]:
        """The velocities, their errors, and the number of each one's reason."""
        weight, total = lines.weight, lines.weight.sum(axis=1, keepdims=True)

        def whitened(values: Array) -> Array:
            """In units of the noise, and less the mean, since the continuum's level is free."""
            mean = _ratio(np.sum(weight * values, axis=1, keepdims=True), total)
            return np.asarray(np.sqrt(weight) * (values - mean))

        # The correlation at each trial velocity, in sigmas, and a parabola through its peak.
        flux, trials = whitened(lines.flux), np.arange(-self._reach, self._reach, self._step)
        shifted = self._at(trials).T
        norm = np.sqrt((weight @ shifted**2 - _ratio((weight @ shifted) ** 2, total)).clip(0))
        correlation = _ratio((np.sqrt(weight) * flux) @ shifted, norm)
        best, rows = correlation.argmax(axis=1), np.arange(len(flux))
        inner = best.clip(1, len(trials) - 2)
        before, peak, after = (correlation[rows, inner + i] for i in (-1, 0, 1))
        curvature, norm = 2 * peak - before - after, norm[rows, inner]
        velocity = trials[inner] + self._step * _ratio(after - before, 2 * curvature).clip(-1, 1)

        # What is left after a fit of the lines' depth and width is noise, stated or not.
        left, model, right = (whitened(self._at(velocity + i * self._step)) for i in (-1, 0, 1))
        basis = np.stack([model, left + right - 2 * model], axis=-1)
        residual = flux - (basis @ (np.linalg.pinv(basis) @ flux[..., None]))[..., 0]
        change, used = (right - left) / 2, np.count_nonzero(weight, axis=1)
        noise = _scatter(residual, change, used) * np.linalg.norm(change, axis=1)
        # A shared spectrum with the galaxy's own lines, such as moonlight, leaves little residual.
        noise = np.maximum(noise, abs(np.sum(whitened(self._shared) * change, axis=1)))
        error = self._step * _ratio(noise, norm * curvature)

        unlike = (best != inner) | (peak < _DETECTION * _scatter(residual, model, used))
        expected = peak if self._channels.gas else norm * lines.brightness
        unlike |= peak < _SHALLOWEST * expected
        weak = (np.maximum(peak, _SHALLOWEST * expected) < _DETECTION) | (total[:, 0] == 0)
        reason = np.select([weak, unlike], [_WEAK, _UNLIKE], _OK)
        velocity[reason != _OK] = error[reason != _OK] = np.nan
        return velocity, error, reason


def _scatter(residual: Array, pattern: Array, n_channels: Array) -> Array:
    """The RMS, over all lags, of the residual's correlation with a pattern; at least 1."""
    of_residual, of_pattern = (abs(np.fft.rfft(v)) ** 2 for v in (residual, pattern))
    variance = _ratio(np.sum(of_residual * of_pattern, 1), of_pattern.sum(1) * n_channels)
    return np.asarray(np.sqrt(variance.clip(1)))
