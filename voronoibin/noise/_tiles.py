"""The mean spectra of a field's tiles: fits across them, blank sky, sky lines and gas."""

from typing import NamedTuple

import numpy as np

from .._utils._typing import Array
from ._statistics import (
    MAD_TO_SIGMA,
    SIGNIFICANT,
    TINY,
    fine_structure,
    nanmedian,
    running_level,
    running_mean,
    widened,
)

_STEADY = 100  # channels over which the correlation of the noise is taken not to change
_REWEIGHTINGS = 3  # rounds of the fit, each of which down-weights the tiles that fit badly

_LEAST_BLANK = 0.15  # the share of the tiles that must be blank
_DARK = 0.1  # of a spaxel's noise; tiles that differ by less than this are equally bright
_LEAST_PEDESTAL = 0.4  # the share of the tiles that must lie on a positive level for it to be sky
_PEDESTAL_FLATNESS = 0.03  # their fractional spread about that level; no galaxy is so flat
_SOURCE = 3.0  # the source must peak at this multiple of the level, to show its own lines
_BRIGHTEST_PEDESTAL = 1.5  # times a spaxel's noise; a brighter level is no mere residual
_FAINT_FLOOR = 0.5  # times a spaxel's noise; a fainter level is in doubt, even if it is not flat
_SKY_LINE = 1.15  # stated noise over that of the nearby channels, above which there is a sky line
_PHOTON_MARGIN = 3.0  # times the photon noise of the flux; a lesser rise may be due to that alone
_CONTINUUM = 100  # channels that share one level
_GAS = 4.0  # sigmas by which a line of the source stands out from its spectrum
_LEAST_CONTINUUM = 0.5  # the share of the tiles' contrast that their median flux must show
_GAS_WIDTH = 5  # channels over which a faint line is averaged
_GAS_WINGS = 3  # channels masked on each side of an emission line
_ON_SOURCE = 0.2  # the least share of a line's height that must vary with the source's continuum


class Tiles(NamedTuple):
    """The mean spectrum of a spaxel in each tile, as (tiles, channels); NaN where unknown."""

    flux: Array
    variance: Array
    """The variance of that mean, for independent spaxels."""
    n_spaxels: Array
    plane: Array
    """As (tiles, 3): 1, x and y. Over the field, x and y have a mean of 0 and an RMS of 1."""
    of_sky_region: bool
    """Whether they cover only what the user says is blank sky."""

    def subset(self, tiles: Array, channels: Array) -> "Tiles":
        """The tiles and the channels that are marked True."""
        if np.all(tiles) and np.all(channels):
            return self
        flux, variance = (v[np.ix_(tiles, channels)] for v in (self.flux, self.variance))
        return Tiles(flux, variance, self.n_spaxels[tiles], self.plane[tiles], self.of_sky_region)

    def spaxel_noise(self) -> Array:
        """The stated noise of one spaxel in each channel. A mean, so that it holds for counts."""
        variance = self.variance * self.n_spaxels[:, None]
        return np.asarray(np.sqrt(np.mean(variance, axis=0, where=np.isfinite(self.flux))))

    def brightness(self) -> tuple[Array, Array]:
        """Each tile's mean flux, with little weight on noisy channels, and its error."""
        weights = np.isfinite(self.flux) / self.spaxel_noise() ** 2
        # A channel without counts has next to no variance, and must not take all the weight.
        weights = np.minimum(weights, np.median(weights.max(axis=0)))
        weights /= weights.sum(axis=1, keepdims=True)
        known = weights > 0
        variance = np.sum(weights**2 * self.variance, axis=1, where=known)
        return np.sum(weights * self.flux, axis=1, where=known), np.sqrt(variance)


class TileFit(NamedTuple):
    """What `fit_tiles` found."""

    spectra: Array
    """As (maps, channels): how much of each map every channel holds."""
    variance: Array
    """The variance of ``spectra``, for independent spaxels with the stated noise."""
    misfit: Array
    """In each channel, the mean square by which the tiles miss the fit."""
    expected_misfit: Array
    """The misfit expected from noise alone, scaled to match the channels around."""
    noise_misfit: Array
    """The misfit expected from the stated noise of independent spaxels."""


def fit_tiles(tiles: Tiles, maps: Array) -> TileFit:
    """Fit each channel with a sum of maps, given as (tiles, maps).

    Tiles that fit badly, as one with a star does, count for less.
    """
    missing, noise = np.isnan(tiles.flux), tiles.spaxel_noise()
    flux, variance = tiles.flux, tiles.variance
    if missing.any():
        flux = np.where(missing, np.nanmean(flux, axis=0), flux)
        variance = np.where(missing, noise**2 / tiles.n_spaxels[:, None], variance)
    per_channel, weights = 1 / np.maximum(noise, np.median(noise)) ** 2, 1.0 * tiles.n_spaxels
    # Use a tile's own variance if that is higher, or it would lose weight for having more counts.
    expected = np.maximum(np.einsum("tc,c->t", variance, per_channel), len(noise) / tiles.n_spaxels)
    size = np.where(maps.any(axis=0), abs(maps).max(axis=0), 1)  # so that units do not matter
    for _ in range(_REWEIGHTINGS):
        root = np.sqrt(weights)
        shares = np.linalg.pinv(maps / size * root[:, None], 1e-10) * root / size[:, None]
        # einsum, since a matrix product would start threads of its own, whatever the caller allows.
        spectra = np.einsum("kt,tc->kc", shares, flux)
        model = np.einsum("tk,kc->tc", maps, spectra)
        np.copyto(flux, model, where=missing)
        model -= flux
        squares = np.square(model, out=model)
        scatter = np.einsum("tc,c->t", squares, per_channel) / expected
        weights = tiles.n_spaxels / np.maximum(scatter, max(np.median(scatter), 1))
    misfit, stated = (np.einsum("t,tc->c", weights / weights.sum(), v) for v in (squares, variance))
    errors = np.einsum("kt,tc->kc", shares**2, variance)
    # The correlation between spaxels may drift with wavelength, and the tiles' scatter with it.
    excess = np.maximum(running_level(misfit / stated, _STEADY), np.median(misfit / stated))
    return TileFit(spectra, errors, misfit, stated * excess, stated)


class Blank(NamedTuple):
    """Tiles of blank sky."""

    tiles: Array
    source_light: float
    """The part of their mean brightness that may be the source's wings."""


def find_blank(tiles: Tiles, brightness: Array, error: Array, fit: TileFit) -> Blank | None:
    """The faintest tiles, if enough of them are alike and their level is not the source's.

    ``fit`` models each channel as a plane plus a multiple of the tiles' brightness.
    """
    noise = min(np.median(tiles.spaxel_noise()), np.ptp(brightness))
    chance = 2 * SIGNIFICANT * np.median(error)
    alike = brightness <= np.percentile(brightness, 3) + _DARK * noise + chance
    level = float(np.mean(brightness[alike]))
    if alike.mean() >= _LEAST_BLANK and level <= _DARK * noise + chance:
        return Blank(alike, max(level, 0))
    flat = abs(brightness - level) <= _PEDESTAL_FLATNESS * level + chance
    faint = level < min(brightness.max() / _SOURCE, _BRIGHTEST_PEDESTAL * noise)
    if flat.mean() >= _LEAST_PEDESTAL and faint and _lacks_the_sources_lines(fit, level):
        return Blank(flat, 0)
    return None


def faint_floor(tiles: Tiles, brightness: Array) -> Array | None:
    """The faintest tiles, if many are alike and so faint that their light may be the sky's.

    ``brightness`` is in the cube's unit for one spaxel. It and the result have the shape
    (tiles,).
    """
    noise, floor = np.median(tiles.spaxel_noise()), np.percentile(brightness, 3)
    alike = np.asarray(brightness <= floor + _DARK * noise)
    return alike if alike.mean() >= _LEAST_BLANK and floor < _FAINT_FLOOR * noise else None


def _lacks_the_sources_lines(fit: TileFit, level: float) -> bool:
    """Whether light at this level has lines significantly under half as strong as the source's."""
    lines = fine_structure(fit.spectra[-1])
    at_level = fine_structure(fit.spectra[0]) + level * lines
    if not np.mean(lines**2) > SIGNIFICANT * np.mean(fit.variance[-1]):  # the source shows none
        return False
    amount = np.sum(lines * at_level) / np.sum(lines**2)
    error = 2 * np.std(at_level) / np.linalg.norm(lines)  # twice, for lines span several channels
    return bool(amount + SIGNIFICANT * error < level / 2)


def sky_lines(tiles: Tiles, brightness: Array) -> Array:
    """The channels in which the stated noise is raised in the fainter half of the field.

    Gas that fills the field raises it too, but only by the photon noise of the flux that is there.
    """
    variance, spread = tiles.variance * tiles.n_spaxels[:, None], brightness - brightness.mean()
    per_flux = np.sum(spread * nanmedian(variance.T)) / (np.sum(spread**2) or 1)
    return _raised_noise(tiles, brightness, per_flux)


def sky_lines_under_gas(tiles: Tiles, brightness: Array, on_gas: Array) -> Array:
    """Those of the gas's channels with a sky line. The gas itself shows its own photon noise.

    ``brightness`` has the shape (tiles,). ``on_gas`` and the result are boolean, with the
    shape (channels,).
    """
    flux = tiles.flux[:, on_gas]
    variance = tiles.variance[:, on_gas] * tiles.n_spaxels[:, None]
    spread = flux - np.nanmean(flux, axis=0)
    per_flux = np.nansum(spread * variance) / (np.nansum(spread**2) or 1)
    return np.asarray(widened(_raised_noise(tiles, brightness, per_flux), 1) & on_gas)


def _raised_noise(tiles: Tiles, brightness: Array, per_flux: float) -> Array:
    """Where the variance is raised by more than photons, at this variance per flux, explain."""
    variance, known = tiles.variance * tiles.n_spaxels[:, None], np.isfinite(tiles.flux)
    faint = brightness <= np.median(brightness)
    flux, variance = (
        np.nansum(values[faint], axis=0) / known[faint].sum(axis=0).clip(1)
        for values in (tiles.flux, variance)
    )
    level = running_level(variance, _CONTINUUM)
    of_source = max(per_flux, 0) * (flux - running_level(flux, _CONTINUUM)).clip(0)
    return np.asarray(variance - _PHOTON_MARGIN * of_source > _SKY_LINE**2 * level)


def gas_lines(tiles: Tiles, fit: TileFit, brightness: Array, on_sky_line: Array) -> Array:
    """The channels with emission that is brighter on the source, or is patchy and no sky line.

    Gas need not follow the stars, so it can shine where the continuum is blank.
    """
    offset, slope = (s - running_level(s, _CONTINUUM) for s in fit.spectra[[0, -1]])
    height = offset + brightness.mean() * slope
    on_source = _stands_out(slope / np.sqrt(fit.variance[-1] + TINY))
    on_source &= slope * brightness.std() > _ON_SOURCE * abs(height)
    if nanmedian(tiles.flux.T).std() < _LEAST_CONTINUUM * brightness.std():
        # The source is all lines. They may fill most channels, and so not stand out from the rest.
        on_source |= fit.spectra[-1] > _GAS * np.sqrt(fit.variance[-1])
    patchy = _stands_out(fit.misfit / (fit.expected_misfit + TINY)) & (height > 0)
    return widened(on_source | ((patchy | _is_humped(tiles)) & ~on_sky_line), _GAS_WINGS)


def _is_humped(tiles: Tiles) -> Array:
    """The channels with a line that is brighter amid the field than at its rim, as faint gas is.

    One broad pattern shows gas that is lost in the noise of any single tile.
    """
    _, x, y = tiles.plane.T
    fit = fit_tiles(tiles, np.column_stack([tiles.plane, -(x**2 + y**2)]))
    hump = (fit.spectra[-1] - running_level(fit.spectra[-1], _CONTINUUM)) / np.sqrt(
        fit.variance[-1] + TINY
    )
    return _stands_out(running_mean(hump, _GAS_WIDTH))


def _stands_out(values: Array) -> Array:
    rise = values - np.median(values)
    return np.asarray(rise > _GAS * MAD_TO_SIGMA * np.median(abs(rise)))
