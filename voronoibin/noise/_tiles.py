"""The mean spectra of a field's tiles, and fits across the field in each of their channels."""

from typing import NamedTuple

import numpy as np

from .._utils._typing import Array
from ._statistics import running_level

_STEADY = 100  # channels over which the correlation of the noise is taken not to change
_REWEIGHTINGS = 3  # rounds of the fit, each of which down-weights the tiles that fit badly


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
