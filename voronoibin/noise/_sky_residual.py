"""The residual of the sky: a spectrum that is added to every spaxel, and may tilt across the field.

It is measured on blank sky if there is any. Otherwise each channel is extrapolated to a brightness
of zero. That also picks up whatever changes in the galaxy with radius, so only the part that cannot
be the galaxy's is kept. docs/noise.rst has the limits of both methods.
"""

from itertools import takewhile
from typing import NamedTuple

import numpy as np

from .._utils import Array
from ._blank_sky import find_blank, gas_lines, sky_lines
from ._statistics import (
    SIGNIFICANT,
    TINY,
    fine_structure,
    long_sum_factor,
    running_level,
    running_mean,
    widened,
)
from ._tiles import TileFit, Tiles, fit_tiles

BLANK_SKY = "blank sky"  # the residual was measured on tiles that were found to be blank
SKY_REGION = "sky region"  # it was measured in the region that the user gave
WHOLE_FIELD = "whole field"  # it was extrapolated to zero brightness from all tiles

_FEWEST_TILES = 12  # needed to find blank sky or to fit a tilt
_FEWEST_CHANNELS = 20  # usable channels needed to measure a residual
_FULL_TILE = 0.8  # a tile is used if it has this share of the valid channels of the best one
_NOISELESS = 0.1  # of the stated variance; tiles whose quietest channels scatter less are a model
_LEAST_CONTRAST = 1 / 3  # the scatter of the tiles' brightness over its mean, to extrapolate
_LINE_WIDTH = 3  # channels across a sky line
_BROAD = 31  # channels in the running means
_STRETCH = 401  # channels; sunlight shows in the blue and airglow in the red, each on its own
_REACH = 10  # channels on each side, within which the galaxy's spectrum is fitted out
_KEPT_BY_FIT = 16 / 21  # of a ripple's power, after five terms are fitted to those channels
_ON_SKY_LINE = 1e-3  # the weight of a sky line's channels in that fit
_LEFT_OF_GALAXY = 0.25  # the share of the galaxy's lines that may survive that fit
_DEEPEST_LINE = 6.0  # the galaxy's strongest line, over the RMS of its lines
_MANY_LINES = 0.1  # if this share of nearby sky-line channels have a residual, all are taken to
_FEW_CHANNELS = 0.03  # the share that may stand above the noise by chance
_LONGEST_LAG = 5  # channels over which the residual's own correlation is measured


class SharedError(NamedTuple):
    """An error that is the same in every spaxel, as a variance in each channel."""

    variance: Array
    for_fit: Array
    """The variance scaled so that a fit which ignores correlation gets the right error."""


class SkyResidual(NamedTuple):
    """What `fit_sky_residual` found."""

    plane: Array
    """As (3, channels): the spectrum at the middle of the field, and its tilt in x and in y."""
    if_left: SharedError
    if_subtracted: SharedError
    measured_on: str


class NoiseFactors(NamedTuple):
    """By how much correlation raises the variance of a sum of the ordinary noise."""

    many_spaxels: float
    many_channels: float


def fit_sky_residual(tiles: Tiles, factors: NoiseFactors) -> SkyResidual | None:
    """The residual; None if the field is too small or too even to tell it from the source.

    In channels with too few data, or with the source's emission, it is only its smooth part.
    """
    n_channels, count = tiles.flux.shape[1], np.isfinite(tiles.flux).sum(axis=1)
    full = count >= max(_FULL_TILE * count.max(initial=0), _FEWEST_CHANNELS)
    usable = np.isfinite(tiles.flux)[full].sum(axis=0) > full.sum() / 2
    if usable.sum() < _FEWEST_CHANNELS or (full.sum() < _FEWEST_TILES and not tiles.of_sky_region):
        return None
    tiles, channels = tiles.subset(full, usable), np.flatnonzero(usable)
    brightness, error = tiles.brightness()
    on_sky_line = sky_lines(tiles, brightness)
    if tiles.of_sky_region:
        found = _on_blank_sky(tiles, on_sky_line, factors)._replace(measured_on=SKY_REGION)
        return _in_every_channel(found, channels, n_channels)
    fit = fit_tiles(tiles, np.column_stack([tiles.plane, brightness]))
    blank = find_blank(tiles, brightness, error, fit)
    clear = ~gas_lines(tiles, fit, brightness, on_sky_line)
    has_contrast = brightness.std() > _LEAST_CONTRAST * abs(brightness.mean())
    if blank is not None:
        clear &= np.isfinite(tiles.flux[blank.tiles]).mean(axis=0) > 0.5
    if clear.sum() < _FEWEST_CHANNELS or (blank is None and not has_contrast):
        return None
    if blank is None:
        found = _unlike_the_galaxy(fit, clear, brightness, on_sky_line[clear], factors)
    else:
        wings = blank.source_light * (fit.spectra[-1, clear] if has_contrast else 1)
        sky = tiles.subset(blank.tiles, clear)
        of_wings = blank.source_light**2 * (fit.variance[-1, clear] if has_contrast else 0)
        sky = sky._replace(flux=sky.flux - wings)
        found = _on_blank_sky(sky, on_sky_line[clear], factors, of_wings)
    return _in_every_channel(found, channels[clear], n_channels)


def _on_blank_sky(
    tiles: Tiles, on_sky_line: Array, factors: NoiseFactors, of_wings: Array | float = 0.0
) -> SkyResidual:
    """Fit a plane in each channel, and keep its tilt where that is significant.

    ``of_wings`` is the variance of the source's light that was taken from every tile.
    """
    middle = np.average(tiles.plane, axis=0, weights=tiles.n_spaxels) * [0, 1, 1]
    can_tilt = len(tiles.flux) >= _FEWEST_TILES
    fit = fit_tiles(tiles, (tiles.plane - middle) * [1, can_tilt, can_tilt])
    plane, noise = fit.spectra, fit.variance * factors.many_spaxels
    noise[0] += of_wings * factors.many_spaxels
    for axis in 1, 2:
        tilted = _above_chance(plane[axis] ** 2, noise[axis], 1)
        plane[axis] *= tilted
        plane[0] -= plane[axis] * middle[axis]
        noise[axis] *= tilted
        noise[0] += noise[axis] * middle[axis] ** 2
    plane[0] = _beyond_noise(plane[0], noise[0] * factors.many_channels)
    uneven = _unevenness(fit, len(tiles.flux)) * can_tilt
    left = _as_error(fine_structure(plane), noise, uneven, on_sky_line)
    noise = noise.sum(axis=0)
    after = SharedError(noise + uneven, noise * factors.many_channels + uneven * _LINE_WIDTH)
    return SkyResidual(plane, left, after, BLANK_SKY)


def _beyond_noise(spectrum: Array, variance: Array) -> Array:
    """The spectrum where significant, else 0: subtracting noise would add it to every spaxel."""
    blocks = np.array_split(spectrum / np.sqrt(variance + TINY), len(spectrum) // _BROAD + 1)
    smooth = np.mean([block.sum() ** 2 / len(block) for block in blocks])
    fine = _above_chance(spectrum**2, variance, 1)
    is_real = smooth > 1 + SIGNIFICANT * np.sqrt(2 / len(blocks)) or fine.mean() > _FEW_CHANNELS
    return np.where(is_real | fine, spectrum, 0)


def _unlike_the_galaxy(
    fit: TileFit, clear: Array, brightness: Array, on_sky_line: Array, factors: NoiseFactors
) -> SkyResidual:
    """The part of a plane at zero brightness that no change in the galaxy would give.

    It is kept on sky lines, and elsewhere only if it is significant over a long run of channels.
    """
    galaxy = fit.spectra[-1]
    # The derivatives stand for changes of velocity and of dispersion.
    templates = np.array([galaxy, np.gradient(galaxy), np.gradient(np.gradient(galaxy))])
    fit = TileFit(*(values[..., clear] for values in fit))
    noise, weights = fit.variance[:3] * factors.many_spaxels, np.where(on_sky_line, _ON_SKY_LINE, 1)
    rest = _locally_unlike(fit.spectra[:3], templates[:, clear], weights)

    # The variance that the galaxy may have left. Scatter between tiles is also put down to it.
    lines = running_mean(fine_structure(galaxy[clear]) ** 2, _BROAD, weights)
    of_noise = fit.noise_misfit * factors.many_spaxels
    # Noise shows in every channel. A model has none, and all of its scatter is the galaxy's.
    if np.percentile(fit.misfit / (fit.noise_misfit + TINY), 5) < _NOISELESS:
        of_noise = np.zeros_like(of_noise)
    changes = running_mean(fit.misfit - of_noise, _BROAD, weights)
    of_galaxy = np.maximum((_LEFT_OF_GALAXY * np.median(brightness)) ** 2 * lines, changes)
    power = running_mean(rest**2, _BROAD, weights) / (2 * noise + of_galaxy + TINY)
    all_along = running_level(power.T, _STRETCH).T > 1
    # On a sky line the galaxy was not fitted, so it may have left all that it holds elsewhere.
    elsewhere = running_mean(fine_structure(fit.spectra[:3]) ** 2 - noise, _STRETCH, weights)
    strong = rest**2 > SIGNIFICANT**2 * noise + _DEEPEST_LINE**2 * np.maximum(of_galaxy, elsewhere)
    # Where many sky lines have a residual, the weak ones beside them have too.
    strong |= running_mean(strong, _STRETCH, on_sky_line + TINY) > _MANY_LINES
    on_line = widened((strong & on_sky_line).T, _LINE_WIDTH // 2 + 1).T
    plane = rest * (all_along | on_line)

    # What resembled the galaxy may have been sky, and is just what a fit is sensitive to.
    diffuse = fine_structure(fit.spectra[:3] - rest * on_line) * all_along
    ambiguous = running_mean((diffuse - plane * ~on_line) ** 2, _BROAD, weights).sum(axis=0)
    on_any_line = np.asarray(on_line.any(axis=0))
    uneven = _unevenness(fit, len(brightness)) * on_any_line
    of_lines = uneven + np.sum(of_galaxy * on_line, axis=0)
    ripple = _faint_ripple(fit, rest[0], brightness, of_galaxy, weights, factors)
    noise = noise * (plane != 0)
    left = _as_error(np.where(on_line, rest, diffuse), noise, uneven, on_any_line)
    left = SharedError(
        np.maximum(left.variance, ripple), np.maximum(left.for_fit, ripple * factors.many_channels)
    )
    for_fit = _as_error(diffuse, noise, of_lines, on_any_line).for_fit
    noise = noise.sum(axis=0)
    ripple *= ~all_along[0]  # where it is not subtracted
    after = SharedError(
        noise + ambiguous + of_lines + ripple, (noise + ripple) * factors.many_channels + for_fit
    )
    return SkyResidual(plane, left, after, WHOLE_FIELD)


def _faint_ripple(
    fit: TileFit,
    rest: Array,
    brightness: Array,
    of_galaxy: Array,
    weights: Array,
    factors: NoiseFactors,
) -> Array:
    """The variance of a residual that is lost in the noise of the extrapolation to zero brightness.

    ``rest`` is that extrapolation less a multiple of the galaxy's spectrum, and so is the field's
    spectrum at some other brightness. Nearer to the tiles' own, it has far less noise.
    """
    at_zero, galaxy = fine_structure(fit.spectra[[0, -1]])
    multiple = running_mean(at_zero * galaxy, _BROAD, weights)
    multiple /= running_mean(galaxy**2, _BROAD, weights) + TINY
    mean = brightness.mean()
    noise = fit.variance[0] + ((mean + multiple) ** 2 - mean**2) * fit.variance[-1]
    noise = np.maximum(noise, fit.variance[1:3].max(axis=0)) * factors.many_spaxels
    power = running_mean(rest**2, _BROAD, weights)
    is_real = running_level(power / (1.5 * noise + of_galaxy + TINY), _STRETCH) > 1
    return np.where(is_real, running_mean(power / _KEPT_BY_FIT - noise, 3 * _BROAD).clip(0), 0)


def _locally_unlike(spectra: Array, templates: Array, weights: Array) -> Array:
    """What is left of spectra after a running fit of a straight line and the galaxy's templates."""
    n_channels, offsets = len(weights), np.arange(-_REACH, _REACH + 1)
    near = np.arange(n_channels).clip(_REACH, max(n_channels - 1 - _REACH, _REACH))[:, None]
    near = (near + offsets).clip(0, n_channels - 1)
    basis = np.vstack([np.ones(n_channels), np.arange(n_channels), templates])
    windows, own = basis[:, near], basis.copy()
    for values in own[1:, :, None], windows[1:]:  # centred and scaled, to keep the fit accurate
        values -= basis[1:, near].mean(axis=2, keepdims=True)
        values /= basis[1:, near].std(axis=2, keepdims=True) + TINY
    normal = np.einsum("kcw,lcw,cw->ckl", windows, windows, weights[near])
    solved = np.einsum("ckl,lc->ck", np.linalg.pinv(normal, 1e-10, hermitian=True), own)
    shares = np.einsum("ck,kcw->cw", solved, windows) * weights[near]
    return np.asarray(spectra - np.einsum("cw,scw->sc", shares, spectra[:, near]))


def _above_chance(squares: Array, expected: Array, n_samples: int) -> Array:
    """Where the power significantly exceeds that of noise, over a line or a broad stretch."""
    ratio = squares / (expected + TINY)
    narrow, broad = (
        running_mean(values, width) > 1 + 2 * SIGNIFICANT * np.sqrt(2 / (width * n_samples))
        for values, width in ((ratio, _LINE_WIDTH), (np.minimum(ratio, SIGNIFICANT**2), _BROAD))
    )
    return widened(narrow, 1) | broad


def _unevenness(fit: TileFit, n_tiles: int) -> Array:
    """The variance from tile to tile that neither the plane nor the noise explains."""
    uneven = _above_chance(fit.misfit, fit.expected_misfit, n_tiles)
    return np.where(uneven, (fit.misfit - fit.expected_misfit).clip(0), 0)


def _as_error(fine: Array, noise: Array, uneven: Array, on_sky_line: Array) -> SharedError:
    """A plane's fine structure as an error: its square on lines, and elsewhere its mean square."""
    noise, power = noise.sum(axis=0), np.sum(fine**2, axis=0)
    on_line = on_sky_line | (power > SIGNIFICANT**2 * running_mean(power, _BROAD))
    nearby = running_mean(power - noise, _BROAD, np.where(on_line, _ON_SKY_LINE, 1)).clip(0)
    variance = np.where(on_line, np.maximum(power - noise, nearby), nearby) + uneven
    scaled = fine / np.sqrt(variance + noise + TINY)
    # Weighted by the residual's share of the power, so that channels of mere noise do not count.
    scaled *= np.sqrt(variance / (variance + noise + TINY))
    total = float(np.sum(scaled**2)) or 1
    rho = (np.sum(scaled[:, k:] * scaled[:, :-k]) / total for k in range(1, _LONGEST_LAG + 1))
    real = takewhile(lambda value: value > SIGNIFICANT / np.sqrt(len(power)), rho)
    return SharedError(variance, variance * long_sum_factor(list(real)))


def _in_every_channel(found: SkyResidual, fitted: Array, n_channels: int) -> SkyResidual:
    """Fill the channels that were left out with what is smooth around them."""

    def filled(values: Array, around: Array) -> Array:
        result = np.interp(np.arange(n_channels), fitted, running_mean(around, _BROAD))
        result[fitted] = values
        return result

    smooth = found.plane * (found.measured_on != WHOLE_FIELD)
    left = SharedError(*(filled(values, values) for values in found.if_left))
    pairs = zip(found.if_subtracted, found.if_left, strict=True)
    after = SharedError(*(filled(own, np.maximum(own, whole)) for own, whole in pairs))
    plane = np.array(list(map(filled, found.plane, smooth)))
    return SkyResidual(plane, left, after, found.measured_on)
