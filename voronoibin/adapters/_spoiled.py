"""The channels that sky lines or a noisy stretch of the spectrum spoil, as the variance shows."""

import numpy as np
from astropy import units as u
from numpy.lib.stride_tricks import sliding_window_view

from .._options._provenance import LeftOut
from .._utils._typing import Array
from ..cube._cube import Cube
from ..cube._spectral import SpectralAxis
from ..cube._voxels import bad_to_nan
from ..noise._estimate import NoiseEstimate
from ..noise._statistics import nanmedian, widened

_SAMPLE_SPAXELS = 200  # about this many are read at a time
_ENOUGH_SPAXELS = 30  # with data; more rows are read until there are this many
_PLACES = (4, 2, 6, 3, 5, 1, 7, 0, 8)  # eighths of the field's height, at which rows are tried
_FEWEST_CHANNELS = 20  # a shorter spectrum has no level from which lines could stand out
_WIDEST_LINE = 75  # channels; enough for a blend of sky lines
_DIP = 5  # channels in the running median that keeps a few low values from setting the floor
_LINE = 0.5  # a sky line raises the variance by more than this share of its floor
_STRONG_LINE = 1.0  # without one that raises it by this share, there is no sky to speak of
_STRONG_IF_ESTIMATED = 3.0  # since an estimate of the variance can double by chance
_WING = 0.2  # and reaches as far as it raises it by this share
_MARGIN = 2  # channels beyond that, since a line's residual is wider than its noise
_FLANK = 6  # channels from a line of the source, in which it may raise the variance
_CHANCE = 6  # sigmas of the variance's own scatter that a line must also exceed
_QUARTILE_STEP = 0.45  # sigmas; the lower quartile of the distance between two normal values
_NOISY = 3  # a stretch is noisy if its floor is above the median by this multiple of it
_PHOTON_SLACK = 1.5  # real variances rise somewhat faster with the flux than photons explain
_BRIGHT = 10  # sigmas in a typical spaxel; a line that is brighter is the source's own
_LEAST_KEPT = 0.2  # if a smaller share would be left, the noise is uneven throughout
_RADIO = 300 * u.um  # at longer wavelengths the line is the signal, wherever it falls


def spoiled_channels(cube: Cube) -> tuple[Array, Array]:
    """Which channels are on sky lines, and which are in noisy stretches, from a few rows.

    Variance that the source's own photons could explain counts for neither.
    """
    lines, noisy = np.zeros((2, cube.shape[0]), bool)
    if cube.voxels.decoder.poisson or len(lines) < _FEWEST_CHANNELS or _keeps_all(cube):
        return lines, noisy
    flux, variance = _sample(cube)
    live = np.isfinite(variance).any(axis=0)
    if live.sum() < _FEWEST_CHANNELS:
        return lines, noisy
    # In units of each spaxel's own noise, it matters little which spaxels a channel lacks.
    usual = nanmedian(variance.T)[:, None]
    light, level = nanmedian(flux[:, live] / np.sqrt(usual)), nanmedian(variance[:, live] / usual)
    continuum, floor = _floor(light), _floor(level)

    noisy[live] = _unexplained(continuum, floor, np.median(continuum), np.median(floor)) > _NOISY

    excess, chance = _unexplained(light, level, continuum, floor), _CHANCE * _scatter(level)
    # Any sharp line raises an estimate of the noise, and a bright one the error of a flat field.
    estimated = isinstance(cube.voxels.uncertainty, NoiseEstimate)
    bright, strong = (1, _STRONG_IF_ESTIMATED) if estimated else (_BRIGHT, _STRONG_LINE)
    excess[widened(light - continuum > bright * np.sqrt(level), _FLANK)] = 0
    if (excess[~noisy[live]] > strong).any():
        peaks = excess > max(_LINE, np.expm1(chance))
        wings = level / floor - 1 > max(_WING, np.expm1(chance / 2))
        run = np.cumsum(~wings)
        lines[live] = widened(wings & np.isin(run, run[peaks]), _MARGIN)
    if np.mean(~(lines | noisy)[live]) < _LEAST_KEPT:
        lines[:] = noisy[:] = False
    return lines & ~noisy, noisy


def channels_to_leave_out(cube: Cube) -> LeftOut | None:
    """The `spoiled_channels` as a record; None if there are none."""
    lines, noisy = spoiled_channels(cube)
    if not (spoiled := lines | noisy).any():
        return None
    axis = cube.coordinates.axis
    causes = [
        name for name, found in [("sky lines", lines), ("noisy stretches", noisy)] if found.any()
    ]
    ranges, n_kept = _ranges(axis, spoiled), int(np.count_nonzero(~spoiled))
    return LeftOut(ranges, str(axis.values.unit), n_kept, len(spoiled), " and ".join(causes))


def _keeps_all(cube: Cube) -> bool:
    """Whether the line is the signal. Unlike `SpectralAxis.is_radio`, any velocity axis counts."""
    values = cube.spectral_axis
    if values.unit.is_equivalent(u.m, u.spectral()):
        return bool(np.median(values).to(u.um, u.spectral()) > _RADIO)
    return bool(values.unit.is_equivalent(u.m / u.s))


def _sample(cube: Cube) -> tuple[Array, Array]:
    """The flux and the variance of some spaxels that have data, as (spaxels, channels)."""
    n_channels, ny, nx = cube.voxels.shape
    height = int(np.clip(_SAMPLE_SPAXELS // nx, 1, ny))
    parts = []
    for top in dict.fromkeys((ny - height) * place // max(_PLACES) for place in _PLACES):
        box = slice(0, n_channels), slice(top, top + height), slice(0, nx)
        part = np.reshape(bad_to_nan(*cube.voxels.read(box)), (2, n_channels, -1))
        with_data = np.flatnonzero(np.isfinite(part[1]).any(axis=0))
        parts.append(part[..., with_data[:: len(with_data) // (2 * _SAMPLE_SPAXELS) + 1]])
        if sum(part.shape[2] for part in parts) >= _ENOUGH_SPAXELS:
            break
    flux, variance = np.concatenate(parts, axis=2)
    return flux.T, variance.T


def _floor(spectrum: Array) -> Array:
    """The level under the lines. It is a morphological opening, so it follows slopes and steps."""
    padded = np.pad(spectrum.astype(float), _WIDEST_LINE - 1 + _DIP // 2, "edge")
    smooth = np.median(sliding_window_view(padded, _DIP), axis=1)
    lowest = sliding_window_view(smooth, _WIDEST_LINE).min(axis=1)
    return np.asarray(sliding_window_view(lowest, _WIDEST_LINE).max(axis=1))


def _unexplained(
    flux: Array, variance: Array, base_flux: Array | float, base_variance: Array | float
) -> Array:
    """The share by which the variance is above a base, less the most that added flux could give.

    The base variance holds the photons of the base flux, and at least one photon, and either fact
    limits the variance that a unit of flux brings.
    """
    photons = np.maximum(flux - base_flux, 0) / np.maximum(base_flux, np.sqrt(base_variance))
    return np.asarray(variance / base_variance - 1 - _PHOTON_SLACK * photons)


def _scatter(level: Array) -> float:
    """The relative scatter between channels, from the smaller steps, which are not on lines."""
    return float(np.percentile(abs(np.log(level[2:] / level[:-2])), 25) / _QUARTILE_STEP)


def _ranges(axis: SpectralAxis, marked: Array) -> list[list[float]]:
    """The runs of marked channels as (low, high), rounded to as few digits as tell them apart."""
    values = axis.values.value
    half = abs(np.diff(values)).min() / 2
    digits = int(np.ceil(-np.log10(half)))
    runs = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    limits = np.sort(values[runs - np.array([0, 1])]) + np.array([-half, half])
    return [[round(low, digits), round(high, digits)] for low, high in limits.tolist()]
