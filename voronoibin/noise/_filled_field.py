"""The residual of the sky in a field that the source fills.

In each channel c, tile t at (x, y) with the mean brightness b has been fitted as

    flux[t, c] = plane[0, c] + plane[1, c] x[t] + plane[2, c] y[t] + galaxy[c] b[t]

So ``plane``, as (3, channels), is the field at a brightness of zero. It holds the residual, but
also whatever changes in the galaxy with radius, and to subtract that would change the galaxy's
dispersion. It is therefore believed only on the sky lines that the variance shows. Elsewhere only
its size is used, as an error.
"""

from typing import NamedTuple

import numpy as np

from .._utils._typing import Array
from ._shared_error import (
    BROAD,
    LINE_WIDTH,
    ON_SKY_LINE,
    STRETCH,
    NoiseFactors,
    SharedError,
    as_error,
    unevenness,
)
from ._statistics import SIGNIFICANT, TINY, fine_structure, running_level, running_mean, widened
from ._tiles import TileFit

_NOISELESS = 0.1  # of the stated variance; tiles whose quietest channels scatter less are a model
_REACH = 10  # channels on each side, within which the galaxy's spectrum is fitted out
_KEPT_BY_FIT = 16 / 21  # of a ripple's power, after five terms are fitted to those channels
_LEFT_OF_GALAXY = 0.25  # the share of the galaxy's lines that may survive that fit
_DEEPEST_LINE = 6.0  # the galaxy's strongest line, over the RMS of its lines
_MANY_LINES = 0.1  # if this share of nearby sky-line channels have a residual, all are taken to


class _Evidence(NamedTuple):
    """The plane at zero brightness, and what besides the sky could have made it."""

    plane: Array
    """As (3, channels)."""
    unlike_galaxy: Array
    """As (3, channels): the plane less what is smooth, or like the galaxy's spectrum."""
    noise: Array
    """As (3, channels): the variance of the plane from noise."""
    of_galaxy: Array
    """As (channels,): the variance that the galaxy may have left in ``unlike_galaxy``."""
    weights: Array
    """As (channels,): for running means, which are to skip the sky lines."""


def in_filled_field(
    fit: TileFit, clear: Array, brightness: Array, on_sky_line: Array, factors: NoiseFactors
) -> tuple[Array, SharedError, SharedError]:
    """The residual's sky lines as (3, channels), and the errors if they are left or subtracted.

    ``on_sky_line`` and the results are for the ``clear`` channels, which are free of emission.
    """
    galaxy = fit.spectra[-1]
    # The derivatives stand for changes of velocity and of dispersion.
    templates = np.array([galaxy, np.gradient(galaxy), np.gradient(np.gradient(galaxy))])
    fit = TileFit(*(values[..., clear] for values in fit))
    weights = np.where(on_sky_line, ON_SKY_LINE, 1)
    seen = _Evidence(
        plane=fit.spectra[:3],
        unlike_galaxy=_locally_unlike(fit.spectra[:3], templates[:, clear], weights),
        noise=fit.variance[:3] * factors.many_spaxels,
        of_galaxy=_left_by_galaxy(fit, brightness, weights, factors),
        weights=weights,
    )
    is_line = _residual_lines(seen, on_sky_line)
    lines, any_line = np.where(is_line, seen.unlike_galaxy, 0), np.asarray(is_line.any(axis=0))

    # Between the lines, all the fine structure counts, for what resembles the galaxy may be sky.
    is_diffuse = _stands_out_all_along(seen, 2 * seen.noise)
    diffuse = np.where(is_diffuse, fine_structure(seen.plane - lines), 0)
    ripple = _faint_ripple(seen, fit, brightness, factors)
    uneven = np.where(any_line, unevenness(fit, len(brightness)), 0)

    def counted(fine: Array) -> SharedError:
        error = as_error(fine, np.where(fine != 0, seen.noise, 0), uneven, any_line)
        return SharedError(
            np.maximum(error.variance, ripple),
            np.maximum(error.for_fit, ripple * factors.many_channels),
        )

    # A line that is subtracted brings with it its noise, and what the galaxy left in it.
    if_subtracted = counted(diffuse).plus(
        np.sum(seen.noise, axis=0, where=is_line),
        seen.of_galaxy * is_line.sum(axis=0),
        factors.many_channels,
    )
    return lines, counted(np.where(is_line, lines, diffuse)), if_subtracted


def _left_by_galaxy(
    fit: TileFit, brightness: Array, weights: Array, factors: NoiseFactors
) -> Array:
    """The variance of a share of the galaxy's lines or, if more, of its changes between tiles."""
    lines = running_mean(fine_structure(fit.spectra[-1]) ** 2, BROAD, weights)
    of_noise = fit.noise_misfit * factors.many_spaxels
    # Noise shows in every channel. A model has none, and all of its scatter is the galaxy's.
    if np.percentile(fit.misfit / (fit.noise_misfit + TINY), 5) < _NOISELESS:
        of_noise = np.zeros_like(of_noise)
    changes = running_mean(fit.misfit - of_noise, BROAD, weights)
    return np.asarray(np.maximum((_LEFT_OF_GALAXY * np.median(brightness)) ** 2 * lines, changes))


def _residual_lines(seen: _Evidence, on_sky_line: Array) -> Array:
    """As (3, channels): the sky lines on which the plane is more than noise or the galaxy gives."""
    # On a sky line the galaxy was not fitted, so it may have left all that it holds elsewhere.
    elsewhere = running_mean(fine_structure(seen.plane) ** 2 - seen.noise, STRETCH, seen.weights)
    of_galaxy = _DEEPEST_LINE**2 * np.maximum(seen.of_galaxy, elsewhere)
    strong = seen.unlike_galaxy**2 > SIGNIFICANT**2 * seen.noise + of_galaxy
    # Where many sky lines have a residual, the weak ones beside them have too.
    strong |= running_mean(strong, STRETCH, on_sky_line + TINY) > _MANY_LINES
    return widened((strong & on_sky_line).T, LINE_WIDTH // 2 + 1).T


def _stands_out_all_along(seen: _Evidence, noise: Array) -> Array:
    """As (3, channels): where the plane exceeds this variance and the galaxy's, over a stretch."""
    power = running_mean(seen.unlike_galaxy**2, BROAD, seen.weights)
    return np.asarray(running_level((power / (noise + seen.of_galaxy + TINY)).T, STRETCH).T > 1)


def _faint_ripple(seen: _Evidence, fit: TileFit, brightness: Array, factors: NoiseFactors) -> Array:
    """The variance of a residual that is lost in the noise of the extrapolation to zero brightness.

    ``unlike_galaxy`` is that extrapolation less a multiple of the galaxy's spectrum, and so is the
    field's spectrum at some other brightness. Nearer to the tiles' own, it has far less noise.
    """
    at_zero, galaxy = fine_structure(fit.spectra[[0, -1]])
    multiple = running_mean(at_zero * galaxy, BROAD, seen.weights)
    multiple /= running_mean(galaxy**2, BROAD, seen.weights) + TINY
    mean = brightness.mean()
    noise = fit.variance[0] + ((mean + multiple) ** 2 - mean**2) * fit.variance[-1]
    noise = np.maximum(noise, fit.variance[1:3].max(axis=0)) * factors.many_spaxels
    power = running_mean(seen.unlike_galaxy[0] ** 2, BROAD, seen.weights) / _KEPT_BY_FIT
    is_real = _stands_out_all_along(seen, 1.5 * noise)[0]
    return np.where(is_real, running_mean(power - noise, 3 * BROAD).clip(0), 0)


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
