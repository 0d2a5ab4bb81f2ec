"""The residual of the sky, and what its treatment adds to the model of the noise.

It is measured on blank sky if there is any. Otherwise only its sky lines are measured, and the
rest is an error. docs/noise.rst has the limits of both methods.
"""

from typing import NamedTuple

import numpy as np

from .._options._spelling import keyword, option_name
from .._utils._typing import Array
from .._utils._warnings import warn
from ._filled_field import in_filled_field
from ._shared_error import (
    BROAD,
    LINE_WIDTH,
    STRETCH,
    NoiseFactors,
    SharedError,
    above_chance,
    as_error,
    unevenness,
)
from ._statistics import SIGNIFICANT, TINY, fine_structure, robust_sigma, running_mean
from ._tiles import (
    Tiles,
    faint_floor,
    find_blank,
    fit_tiles,
    gas_lines,
    sky_lines,
    sky_lines_under_gas,
)

BLANK_SKY = "blank sky"  # the residual was measured on tiles that were found to be blank
SKY_REGION = "sky region"  # it was measured in the region that the user gave
WHOLE_FIELD = "whole field"  # it was extrapolated to zero brightness from all tiles

_FEWEST_TILES = 12  # needed to find blank sky or to fit a tilt
_FEWEST_CHANNELS = 20  # usable channels needed to measure a residual
_FULL_TILE = 0.8  # a tile is used if it has this share of the valid channels of the best one
_LEAST_CONTRAST = 1 / 3  # the scatter of the tiles' brightness over its mean, to extrapolate
_FARTHEST = 0.25  # the share of the blank tiles, farthest from the source, that gives the level
_FEW_CHANNELS = 0.03  # the share that may stand above the noise by chance


class SkyResidual(NamedTuple):
    """What `fit_sky_residual` found."""

    plane: Array
    """As (3, channels): the spectrum at the middle of the field, and its tilt in x and in y."""
    if_left: SharedError
    if_subtracted: SharedError
    measured_on: str
    level_if_left: Array | float = 0.0
    """In each channel, the size of a smooth level that the blank sky shows."""
    level_if_subtracted: Array | float = 0.0
    """What the blank sky still shows then, since it may be the source's wings."""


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
        found = _in_every_channel(found, channels, n_channels)
        return _with_level(found, tiles, channels, factors)
    fit = fit_tiles(tiles, np.column_stack([tiles.plane, brightness]))
    blank = find_blank(tiles, brightness, error, fit)
    clear = ~gas_lines(tiles, fit, brightness, on_sky_line)
    has_contrast = brightness.std() > _LEAST_CONTRAST * abs(brightness.mean())
    if blank is not None:
        clear &= np.isfinite(tiles.flux[blank.tiles]).mean(axis=0) > 0.5
    if clear.sum() < _FEWEST_CHANNELS or (blank is None and not has_contrast):
        return None
    hidden = sky_lines_under_gas(tiles, brightness, ~clear)
    if blank is None:
        terms = in_filled_field(fit, clear, brightness, on_sky_line[clear], factors)
        found = _in_every_channel(SkyResidual(*terms, WHOLE_FIELD), channels[clear], n_channels)
        if (floor := faint_floor(tiles, brightness)) is not None:
            rim = tiles.subset(_farthest(tiles, floor, brightness), clear)
            found = _with_level(found, rim, channels[clear], factors)
        # The hidden lines cannot be measured, and are taken to be as wrong as the others.
        others = found.if_left.variance[channels[on_sky_line & clear]]
        return _with_hidden_lines(found, channels[hidden], others.sum() / max(len(others), 1))

    wings = blank.source_light * (fit.spectra[-1, clear] if has_contrast else 1)
    of_wings = blank.source_light**2 * (fit.variance[-1, clear] if has_contrast else 0)
    sky = tiles.subset(blank.tiles, clear)
    found = _on_blank_sky(
        sky._replace(flux=sky.flux - wings), on_sky_line[clear], factors, of_wings
    )
    found = _in_every_channel(found, channels[clear], n_channels)
    farthest = _farthest(tiles, blank.tiles, brightness)
    # What the blank sky shows there may be the sky's or the gas's, so it is only counted.
    spectrum, noise = _mean_spectrum(tiles.subset(farthest, np.ones_like(clear)), factors)
    lines = spectrum - np.interp(channels, channels[clear], running_mean(spectrum[clear], BROAD))
    hidden &= above_chance(lines**2, noise, 1)
    found = _with_hidden_lines(found, channels[hidden], (lines**2 - noise).clip(0)[hidden])
    return _with_level(found, tiles.subset(farthest, clear), channels[clear], factors)


def _farthest(tiles: Tiles, blank: Array, brightness: Array) -> Array:
    """The blank tiles that hold least of the source's wings, chosen so that noise has no say."""
    places = tiles.plane[:, 1:]
    distance = np.linalg.norm(places - places[np.argmax(brightness)], axis=1)
    return np.asarray(blank & (distance >= np.quantile(distance[blank], 1 - _FARTHEST)))


def _mean_spectrum(tiles: Tiles, factors: NoiseFactors) -> tuple[Array, Array]:
    """That of a spaxel, and its variance; both are 0 where there are no data."""
    known = np.isfinite(tiles.flux)
    shares = np.where(known, tiles.n_spaxels[:, None], 0)
    shares = shares / shares.sum(axis=0).clip(1)
    variance = np.sum(shares**2 * tiles.variance, axis=0, where=known)
    return np.sum(shares * tiles.flux, axis=0, where=known), variance * factors.many_spaxels


def _with_hidden_lines(found: SkyResidual, channels: Array, variance: Array) -> SkyResidual:
    """Count this variance of sky lines in these channels, whether or not the rest is subtracted."""
    none, of_lines = np.zeros((2, found.plane.shape[1]))
    of_lines[channels] = variance
    return found._replace(
        if_left=found.if_left.plus(none, of_lines, 1),
        if_subtracted=found.if_subtracted.plus(none, of_lines, 1),
    )


def _with_level(
    found: SkyResidual, sky: Tiles, channels: Array, factors: NoiseFactors
) -> SkyResidual:
    """Add the level that these tiles of sky show in these channels, where it is significant."""
    spectrum, noise = _mean_spectrum(sky, factors)
    place = np.average(sky.plane, axis=0, weights=sky.n_spaxels)
    weights = 1 / np.maximum(noise, np.median(noise) + TINY)
    weights /= weights.max()

    def level(values: Array) -> Array:
        smooth = running_mean(values, STRETCH, weights)
        scatter = max(robust_sigma(values - smooth) ** 2, np.median(noise))
        error = np.sqrt(scatter * factors.many_channels / min(STRETCH, len(values)))
        size = np.where(abs(smooth) > SIGNIFICANT * error, abs(smooth), 0)
        return np.asarray(np.interp(np.arange(found.plane.shape[1]), channels, size))

    subtracted = np.einsum("k,kc->c", place, found.plane[:, channels])
    return found._replace(
        level_if_left=level(spectrum), level_if_subtracted=level(spectrum - subtracted)
    )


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
        tilted = above_chance(plane[axis] ** 2, noise[axis], 1)
        plane[axis] *= tilted
        plane[0] -= plane[axis] * middle[axis]
        noise[axis] *= tilted
        noise[0] += noise[axis] * middle[axis] ** 2
    plane[0] = _beyond_noise(plane[0], noise[0] * factors.many_channels)
    uneven = unevenness(fit, len(tiles.flux)) * can_tilt
    left = as_error(fine_structure(plane), noise, uneven, on_sky_line)
    noise = noise.sum(axis=0)
    after = SharedError(noise + uneven, noise * factors.many_channels + uneven * LINE_WIDTH)
    return SkyResidual(plane, left, after, BLANK_SKY)


def _beyond_noise(spectrum: Array, variance: Array) -> Array:
    """The spectrum where significant, else 0: subtracting noise would add it to every spaxel."""
    blocks = np.array_split(spectrum / np.sqrt(variance + TINY), len(spectrum) // BROAD + 1)
    smooth = np.mean([block.sum() ** 2 / len(block) for block in blocks])
    fine = above_chance(spectrum**2, variance, 1)
    is_real = smooth > 1 + SIGNIFICANT * np.sqrt(2 / len(blocks)) or fine.mean() > _FEW_CHANNELS
    return np.where(is_real | fine, spectrum, 0)


def _in_every_channel(found: SkyResidual, fitted: Array, n_channels: int) -> SkyResidual:
    """Fill the channels that were left out with what is smooth around them."""

    def filled(values: Array, around: Array) -> Array:
        result = np.interp(np.arange(n_channels), fitted, running_mean(around, BROAD))
        result[fitted] = values
        return result

    smooth = found.plane * (found.measured_on != WHOLE_FIELD)
    left = SharedError(*(filled(values, values) for values in found.if_left))
    pairs = zip(found.if_subtracted, found.if_left, strict=True)
    after = SharedError(*(filled(own, np.maximum(own, whole)) for own, whole in pairs))
    plane = np.array(list(map(filled, found.plane, smooth)))
    return SkyResidual(plane, left, after, found.measured_on)


class SkyTerms(NamedTuple):
    """A residual, and what is done about it."""

    residual: SkyResidual | None
    """None if it could not be measured, in which case the other terms are 0."""
    subtracted: Array
    """As (3, channels): the spectra to take from each spaxel, times each of the maps."""
    maps: Array
    """As (3, spaxels): 1, x and y."""
    error: SharedError
    treatment: str | None
    level: Array | float = 0.0
    """The size of a further error, which neighbouring channels share as well as all spaxels."""


def sky_terms(
    residual: SkyResidual | None, maps: Array, n_channels: int, treatment: str | None
) -> SkyTerms:
    """The terms to count the residual as "error", to "subtract" it, or to ignore it.

    ``maps`` has the shape (3, spaxels): a constant and the two tilts. The residual in a
    spaxel is the sum of these, each times its own spectrum, in the cube's unit.
    """
    nothing = np.zeros((3, n_channels))
    remedy = f"if some of the field is blank, give it as {option_name('sky_region')}"
    if residual is None and treatment == "subtract":
        warn(
            f"{keyword('sky_residual', treatment)} has changed nothing: the field is too small, "
            f"too evenly bright or has too few counts to tell the sky from the source; {remedy}"
        )
    if residual is None or treatment is None:
        return SkyTerms(residual, nothing, maps, SharedError(*nothing[:2]), treatment)
    if treatment == "error":
        return SkyTerms(
            residual, nothing, maps, residual.if_left, treatment, residual.level_if_left
        )
    if residual.measured_on == WHOLE_FIELD:
        warn(
            f"the field has no blank sky, so {keyword('sky_residual', treatment)} removed only "
            "the sky lines that the variance shows, and counted the other fine structure as error; "
            f"any residual in the sky's continuum is still in the spectra; {remedy}"
        )
    return SkyTerms(
        residual,
        residual.plane,
        maps,
        residual.if_subtracted,
        treatment,
        residual.level_if_subtracted,
    )
