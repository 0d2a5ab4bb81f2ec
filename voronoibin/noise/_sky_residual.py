"""The additive spectrum that a whole field shares, from the mean spectra of its tiles.

Each channel is fitted with a straight line against the tiles' brightness. The slope is the source's
spectrum, and the intercept is what would be left where there is no source. docs/noise.rst has the
method and its limits.
"""

import math
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from .._utils import Array
from ._statistics import MAD_TO_SIGMA, nanmedian, running_level, widened

_FEWEST_TILES, _FEWEST_CHANNELS = 12, 20
_LEAST_CONTRAST = 1 / 3  # the scatter of the tiles' brightness over its mean
_DARK = 0.3  # of a spaxel's noise; the lines of a source fainter than this are lost in any residual
_BLANK_SHARE = 0.15  # of the tiles; this many of one brightness may be blank sky
_SURE = 3.0  # sigmas
_ABOVE_NOISE = 1.5  # a pattern is real if it has this many times the most power that noise gives
_SKY_LINE = 1.15  # a channel whose stated noise is this many times that around it is on one
_GAS, _GAS_WINGS = 4.0, 2  # sigmas by which a line of the source stands out, and channels beside it
_ON_SOURCE = 0.2  # the share by which such a line is higher in the brighter half than on average
_LONGEST_LAG = 5  # channels, of the residual's own correlation
_SMOOTH = 31  # channels; a fit's polynomial takes up what is smoother than this


class Tiles(NamedTuple):
    """The mean spectrum of a spaxel in each tile, as (tiles, channels); NaN where unknown."""

    flux: Array
    variance: Array
    """Of that mean, for independent spaxels."""
    n_spaxels: Array


class SkyResidual(NamedTuple):
    """A spectrum to be taken from each spaxel, and the variance of that estimate."""

    flux: Array
    variance: Array
    of_noise: Array
    """The part of that variance that is due to noise, and not to changes across the field."""
    fitted: Array
    """The channels in which it was measured."""


class Inseparable(ValueError):
    """The sky's residual cannot be told from the source."""


def fit_sky_residual(tiles: Tiles) -> SkyResidual:
    """The residual. Raises `Inseparable`.

    In channels with too few data or with the source's emission, it is its smooth part, and its
    variance that of the rest.
    """
    known = np.isfinite(tiles.flux)
    rows = known.sum(axis=1) >= max(0.8 * known.sum(axis=1).max(initial=0), _FEWEST_CHANNELS)
    columns = known[rows].sum(axis=0) >= max(rows.sum() / 2, _FEWEST_TILES)
    if columns.sum() < _FEWEST_CHANNELS:
        raise Inseparable("the field has too few spaxels or channels")
    flux = tiles.flux[np.ix_(rows, columns)]
    # In units of a typical tile's noise, so that the strongest sky lines do not rule the fit.
    unit = np.sqrt(nanmedian(tiles.variance[rows]))[columns]
    flux /= unit
    some = slice(None, None, len(unit) // 100 + 1)
    variance = tiles.variance[np.ix_(rows, np.flatnonzero(columns)[some])]
    noise = np.sqrt(nanmedian((variance / unit[some] ** 2).T))
    noise = np.nan_to_num(noise, nan=1)
    spaxel_noise = float(np.median(noise * np.sqrt(tiles.n_spaxels[rows])))
    on_sky_line = unit > _SKY_LINE * running_level(unit, _SMOOTH * 3)
    patchy, of_source = _gas_lines(flux, noise)
    on_sky_line &= ~of_source  # a bright line raises the noise by its own photons
    clear = ~patchy | on_sky_line
    if clear.sum() < _FEWEST_CHANNELS:
        raise Inseparable("the source has emission lines in nearly every channel")
    flux, unit = flux[:, clear], unit[clear]
    sky, variance, of_noise = _fit(flux, noise, spaxel_noise, on_sky_line[clear])
    sky, variance, fitted = sky * unit, variance * unit**2, np.flatnonzero(columns)[clear]
    fine, every = _fine_structure(sky), np.arange(len(columns))
    result = np.array([np.interp(every, fitted, v) for v in (sky - fine, _nearby(fine**2).clip(0))])
    result[:, fitted] = sky, variance
    return SkyResidual(
        result[0], result[1], np.interp(every, fitted, of_noise * unit**2), np.isin(every, fitted)
    )


def _fit(
    flux: Array, noise: Array, spaxel_noise: float, on_sky_line: Array
) -> tuple[Array, Array, float]:
    """The residual, its variance and the noise's part in that, for spectra of even noise.

    The gaps in ``flux`` are filled in place.
    """
    brightness = np.nanmean(flux, axis=1)
    contrast = bool(brightness.std() > _LEAST_CONTRAST * abs(brightness.mean()))
    if not contrast and brightness.mean() > _DARK * spaxel_noise:
        raise Inseparable("the source is about equally bright all over the field")
    missing = np.isnan(flux)
    np.copyto(flux, brightness[:, None], where=missing)
    weights = 1 / noise**2
    for _ in range(3):
        share, sky, source = _straight_line(flux, brightness, weights, contrast)
        misfit = np.outer(brightness, source)
        misfit += sky
        np.copyto(flux, misfit, where=missing)
        np.subtract(flux, misfit, out=misfit)
        # Tiles that the line fits badly count for less, so blank sky rules where there is some.
        weights = 1 / np.maximum(np.einsum("tc,tc->t", misfit, misfit) / len(sky), noise**2)
    misfit /= noise[:, None]
    patterns, amounts, floor = _patterns(misfit)
    if contrast:
        sky = sky + _blank_level(brightness, noise / np.sqrt(len(sky)), sky, source) * source
    # The source's spectrum changes across the field, and the intercept takes up some of that. It
    # is believed along such a pattern only where it far exceeds the change.
    held = np.einsum("kc,c->k", patterns, sky)
    leverage = np.sqrt(len(share) * np.sum(share**2))
    doubted = abs(held) < _SURE * leverage * np.sqrt(np.mean((amounts * noise) ** 2, axis=1))
    patterns = patterns * ~on_sky_line  # what changes there is the sky
    sky = sky - np.einsum("k,kc->c", held[doubted], patterns[doubted])
    of_patterns = np.sum(held[doubted] ** 2 / np.sum(amounts[doubted] ** 2, axis=1))
    of_noise = floor * np.sum((share * noise) ** 2)
    lost = max(sky.var() - of_noise, 0) * np.sum(patterns[doubted] ** 2, axis=0)
    return sky, of_noise + floor * of_patterns + lost, float(of_noise)


def _straight_line(
    flux: Array, brightness: Array, weights: Array, sloping: bool
) -> tuple[Array, Array, Array]:
    """Each tile's share in the intercept, then the intercept and the slope of every channel."""
    weights = weights / weights.sum()
    mean = np.sum(weights * brightness)
    tilt = weights * (brightness - mean)
    tilt = tilt / np.sum(tilt * brightness) if sloping else 0 * tilt
    share = weights - mean * tilt
    # einsum, since a matrix product would start threads of its own, whatever the caller allows.
    return share, np.einsum("t,tc->c", share, flux), np.einsum("t,tc->c", tilt, flux)


def _patterns(misfit: Array) -> tuple[Array, Array, float]:
    """The principal components that stand above the noise, as unit spectra.

    Also returns how much of each is in every tile, and the variance of what is left.
    """
    n_tiles, n_channels = misfit.shape
    power, places = np.linalg.eigh(np.einsum("ac,bc->ab", misfit, misfit) / n_channels)
    power, places = power[::-1][: min(misfit.shape)], places.T[::-1]
    most = len(power) // 4
    real = np.zeros(len(power), bool)
    for _ in range(4):
        floor = float(power[~real].sum() / (n_tiles - real.sum() - 2))
        edge = max(floor, 1) * (1 + np.sqrt(n_tiles / n_channels)) ** 2  # Marchenko and Pastur's
        real = (power > _ABOVE_NOISE * edge) & (np.arange(len(power)) < most)
    size = np.sqrt(power[real] * n_channels)[:, None]
    places = places[: real.sum()]
    return np.einsum("kt,tc->kc", places, misfit) / size, places * size, floor


def _gas_lines(flux: Array, noise: Array) -> tuple[Array, Array]:
    """The channels in which some tiles show far more emission than most.

    Also returns those of them in which it is plainly brighter on the source.

    Gas need not follow the stars, so its lines would leave an intercept.
    """
    height = np.nan_to_num(flux.T - running_level(flux.T, 3 * _SMOOTH)).T
    middle = nanmedian(height)
    upper = np.sort((height - middle) / noise[:, None], axis=0)[-len(flux) // 10 - 1 :].mean(axis=0)
    bright = (brightness := np.nanmean(flux, axis=1)) >= np.median(brightness)
    on_source = height[bright].mean(axis=0) - height.mean(axis=0)

    def stands_out(values: Array) -> Array:
        rise = values - np.median(values)
        return np.asarray(rise > _GAS * MAD_TO_SIGMA * np.median(abs(rise)))

    lines = (stands_out(upper) | stands_out(on_source)) & (middle > 0)
    of_source = lines & stands_out(on_source) & (on_source > _ON_SOURCE * height.mean(axis=0))
    return widened(lines, _GAS_WINGS), widened(of_source, _GAS_WINGS)


def _blank_level(brightness: Array, error: Array, sky: Array, source: Array) -> float:
    """The brightness of blank sky; 0 unless the field shows that it is something else.

    Tiles of one faint level may be sky with an offset, or an even part of the source. They are
    taken for sky if they are negative, or lack the source's lines.
    """
    level = np.percentile(brightness, 100 * _BLANK_SHARE)
    for _ in range(5):
        alike = abs(brightness - level) < 2 * _SURE * error
        if alike.mean() < _BLANK_SHARE:
            return 0.0
        level = np.median(brightness[alike])
    lines, rest = _fine_structure(source), _fine_structure(sky)
    strength = np.sum(lines**2)
    if level <= 0 or not strength > 0:
        return min(float(level), 0)
    # Sky at that level would leave the source's lines, inverted, in the intercept at 0.
    by_lines, doubt = -np.sum(lines * rest) / strength, 2 * rest.std() / np.sqrt(strength)
    slope_variance = len(sky) / np.sum(((brightness - level) / error) ** 2)
    real_lines = np.mean(lines**2) > _SURE * slope_variance
    return float(level) if real_lines and by_lines > max(_SURE * doubt, 0.7 * level) else 0.0


def _nearby(spectrum: Array) -> Array:
    padded = np.pad(spectrum, _SMOOTH // 2, "reflect")
    return np.convolve(padded, np.full(_SMOOTH, 1 / _SMOOTH), "valid")


def _fine_structure(spectrum: Array) -> Array:
    return np.asarray(spectrum - _nearby(spectrum))


def residual_as_error(residual: SkyResidual) -> tuple[Array, tuple[float, ...]]:
    """The variance that a residual adds to a spaxel if it is left in, and its correlation.

    That is its own mean square nearby or, on a sky line, its square.
    """
    fitted = np.flatnonzero(residual.fitted)
    fine, error = _fine_structure(residual.flux[fitted]), residual.of_noise[fitted]
    nearby = _nearby(fine**2 - error).clip(0)
    variance = np.interp(np.arange(len(residual.flux)), fitted, nearby)
    variance[fitted] = np.where(fine**2 > _SURE**2 * (nearby + error), fine**2 - error, nearby)
    with np.errstate(invalid="ignore"):
        fine = np.nan_to_num(fine / np.sqrt(variance[fitted] + error))
    power = float(np.mean(fine**2)) or 1
    rho = (float(np.mean(fine[lag:] * fine[:-lag])) / power for lag in range(1, _LONGEST_LAG + 1))
    return variance, tuple(takewhile(lambda value: value > _SURE / np.sqrt(len(fine)), rho))


def sure_rms(residual: SkyResidual, channels: slice) -> float:
    """The RMS of a residual's fine structure in some channels, beyond all of its own error."""
    power = (_fine_structure(residual.flux) ** 2 - residual.variance)[channels]
    fitted = residual.fitted[channels]
    return math.sqrt(max(power[fitted].mean(), 0)) if fitted.any() else 0.0
