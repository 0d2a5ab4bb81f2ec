"""A variance for a cube that has none, from the scatter along its spectra and across the sky."""

import threading
from dataclasses import replace
from functools import partial

import numpy as np

from .._options._spelling import keyword
from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._cube import Cube
from ..cube._sources import Box, read_box
from ..cube._stream import map_boxes, map_spectra
from ..cube._voxels import Voxels, bad_to_nan, is_noisy
from ._between_channels import channel_correlation, local_noise
from ._contradiction import with_uncertainty_checked
from ._statistics import (
    MAD_TO_SIGMA,
    SECTION,
    der_snr_differences,
    nanmedian,
    robust_sigma,
    running_level,
    widened,
)

_FEWEST_CHANNELS = 12  # needed to estimate a spectrum's noise
_AMPLE_CHANNELS = 1000  # these give a spaxel's noise to 4%, so the map needs no smoothing
_SMOOTHING_WIDTHS = (0.7, 1, 2, 4, 8, 16)  # Gaussian sigmas to try on the map, in spaxels
_OWN_LEVEL = 4.0  # a spaxel this many errors from its neighbours really differs from them
_VERY_SMOOTH = 0.85  # if adjacent channels correlate above this, wider differences are used
_SAMPLE = 2_000_000  # voxels read to find the sky lines and the correlation between channels
_NOISY_SAMPLE = (400, 64)  # the channels and spectra that show whether a cube is noisy
_FEWEST_SPECTRA = 25  # needed for a statistic across the field
_MOST_PARTS = 4  # regions along each side of the sample, which must agree on a sky line
_UNEVEN = 0.1  # the share by which a sky line's effect may vary over the field
_SKY_LINE = 3.0  # errors by which a channel's noise must differ from that around it
_BRIGHT_LINE = 4.0  # sigmas from the continuum at which a channel is left out as a line
_LEAST_LEFT = 0.4  # the share of a spectrum that must be free of lines for them to be left out


def estimate_variance_if_missing(cube: Cube) -> Cube:
    """The cube with its uncertainty checked against the data or, with a warning, estimated.

    The estimate is from the scatter along each spectrum. Like a stated uncertainty, it is
    read as a variance in the square of the cube's unit.
    """
    if cube.voxels.uncertainty is None or cube.stated is not None:  # neither counts nor checked
        cube = replace(cube, voxels=_with_padding_missing(cube.voxels))
    if cube.voxels.uncertainty is not None:
        return with_uncertainty_checked(cube)
    warn(
        f"{cube.provenance.input_name} has no uncertainty, so the noise is estimated from the "
        f"scatter in each spectrum; if there is one, give it with {keyword('variance')}, "
        f"{keyword('sigma')} or {keyword('ivar')}"
    )
    estimate = NoiseEstimate(replace(cube.voxels, gain=None, background=None))
    return replace(
        cube,
        voxels=replace(cube.voxels, uncertainty=estimate),
        provenance=cube.provenance.with_findings({"variance": "estimated"}),
    )


def _with_padding_missing(voxels: Voxels) -> Voxels:
    """The same, with any padding as missing data if the middle rows are noisy floats."""
    (n, ny, nx), (depth, count) = voxels.shape, _NOISY_SAMPLE
    if getattr(voxels.flux, "dtype", np.dtype(float)).kind != "f":
        return voxels
    rows = min(max(count // nx, 1), ny)
    first, top = max(n - depth, 0) // 2, (ny - rows) // 2
    box = slice(first, min(first + depth, n)), slice(top, top + rows), slice(0, nx)
    stored = Voxels(voxels.flux, None, scheduler=voxels.scheduler)
    [noisy] = map_boxes(stored, [box], lambda _: partial(_is_noisy, max(nx // count, 1)))
    return replace(voxels, decoder=replace(voxels.decoder, padded=noisy))


def _is_noisy(step: int, flux: Array, variance: Array) -> bool:
    return is_noisy(flux.reshape(len(flux), -1)[:, ::step])


class NoiseEstimate:
    """A variance for a cube that has none: a level for each spaxel, times one spectral shape.

    It is read like any other `Source` of voxels, and is computed on the first read.
    """

    def __init__(self, voxels: Voxels):
        if voxels.shape[0] < _FEWEST_CHANNELS:
            raise ValueError(
                f"the cube has no uncertainty, and its {voxels.shape[0]} channels are too few to "
                f"estimate one; give {keyword('variance')}, {keyword('sigma')} or {keyword('ivar')}"
            )
        self.shape, self._voxels, self._lock = voxels.shape, voxels, threading.RLock()
        self._parts: tuple[Array, Array] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return NoiseEstimate, (self._voxels,), {"_parts": self._parts}  # without the lock

    def __getitem__(self, box: Box) -> Array:
        level, shape = self.parts()
        return np.asarray(read_box(level, box) * read_box(shape, box))

    def parts(self) -> tuple[Array, Array]:
        """The map and the spectrum whose product is the variance."""
        with self._lock:
            if self._parts is None:
                self._parts = _estimate(self._voxels)
        return self._parts


def _estimate(voxels: Voxels) -> tuple[Array, Array]:
    n = voxels.shape[0]
    sample = _without_padding(*voxels.read(_central_box(voxels.shape)))
    own = robust_sigma(der_snr_differences(sample))
    own[own == 0] = np.nan
    lines = _sky_lines(sample, own)
    brightness = abs(np.nan_to_num(sample).mean(axis=0)) / own
    along = channel_correlation(sample, (lines * own) ** 2, brightness)
    if not along.complete:
        warn(
            f"the spectra are smooth over {len(along.rho)} channels or more, so their scatter may "
            f"understate the noise; give it with {keyword('sigma')}, from channels without signal"
        )
    lag, order, gain = 2, _order(n), min(along.gain(_order(n)), 1)
    if along.rho and along.rho[0] > _VERY_SMOOTH:  # near channels then show next to none of it
        lag, order, gain = len(along.rho) + 1, 2, 1.0
    # In a long spectrum the lines are few enough to clip. Where the correlation never ends, the
    # noise cannot be told from lines.
    finds_lines = n < _AMPLE_CHANNELS and along.complete
    reduce = partial(_section_levels, lines, lag, order, gain if finds_lines else None)
    levels = map_spectra(voxels, slice(0, n), reduce)
    flux, levels = levels[0], levels[1:] / gain
    levels[levels == 0] = np.nan
    level, shape = _map_and_spectrum(levels[2:], n)
    if n < _AMPLE_CHANNELS:
        # In a short spectrum, the scatter that a source adds is more likely its lines.
        photons = _photon_noise(level, flux) if n >= SECTION else 1
        level = photons * _smoothed_noise(level / photons, *levels[:2] / photons)
    return level[None] ** 2, (shape[:, None, None] * lines) ** 2


def _order(n_channels: int) -> int:
    """The order of differences: high, to be insensitive to lines, but keeping 2/3 of the data."""
    return int(np.clip(n_channels // 6, 2, 8))


def _central_box(shape: tuple[int, ...]) -> Box:
    n, ny, nx = shape
    columns = min(nx, max(int(np.sqrt(_SAMPLE / n)), _SAMPLE // (n * ny), 1))
    rows = min(ny, max(_SAMPLE // (n * columns), 1))
    top, left = (ny - rows) // 2, (nx - columns) // 2
    return slice(0, n), slice(top, top + rows), slice(left, left + columns)


def _without_padding(flux: Array, variance: Array) -> Array:
    flux = bad_to_nan(flux, variance)[0]
    flux[flux == 0] = np.nan  # padding, in a cube with no other way to mark it
    return flux


def _sky_lines(sample: Array, own: Array) -> Array:
    """Each channel's noise over that of the channels around it, as (channels, 1, 1).

    It comes from the scatter across the sky. A source's lines raise that in parts of the field,
    and the sky's in all of them, so it is 1 unless every part agrees.
    """
    from scipy import ndimage

    noise, variance = local_noise(sample, own[None] ** 2)
    noise, lines = noise / np.sqrt(variance), np.ones((len(sample), 1, 1))
    usable = np.isfinite(noise).mean(axis=0) > 0.5
    side = min(int(np.sqrt(usable.sum() / _FEWEST_SPECTRA)), _MOST_PARTS)
    if side < 2:
        return lines
    rows, columns = np.nonzero(usable)
    noise = noise[:, rows, columns]
    noise -= running_level(noise, SECTION // 2)
    parts = [
        part
        for strip in np.array_split(np.arange(len(rows)), side)
        for part in np.array_split(strip[np.argsort(columns[strip], kind="stable")], side)
    ]
    with np.errstate(divide="ignore"):
        levels = np.log([robust_sigma(noise[:, part].T) for part in parts])
    known = np.isfinite(levels).all(axis=0)
    if known.any():
        levels = levels[:, known]
        levels -= ndimage.median_filter(levels, (1, SECTION + 1), mode="mirror")
        typical = levels.mean(axis=0)
        error = MAD_TO_SIGMA * np.median(abs(levels - typical))
        agreed = levels.std(axis=0) < 2 * error + _UNEVEN * typical
        raised = typical > _SKY_LINE * error / side
        lines[known, 0, 0] = np.where(agreed & raised, np.exp(typical), 1)
    return lines


def _section_levels(
    lines: Array, lag: int, order: int, gain: float | None, flux: Array, variance: Array
) -> Array:
    """The median flux, and the noise between sky lines: in each half, and then in each section.

    Bright lines are left out if ``gain``, the `roughness_gain` of the noise, is given.
    """
    flux = _without_padding(flux, variance)
    rough = der_snr_differences(flux, lines**2, lag=lag, order=order)
    if gain is not None:
        rough = _off_lines(rough, flux, lines / gain, lag, order)
    parts = np.array_split(rough[:_AMPLE_CHANNELS], 2)
    parts += np.array_split(rough, max(len(flux) // SECTION, 1))
    return np.array(
        [
            nanmedian(flux[:_AMPLE_CHANNELS]),
            *(robust_sigma(part, max(len(part) // 4, 4)) for part in parts),
        ]
    )


def _off_lines(rough: Array, flux: Array, scale: Array, lag: int, order: int) -> Array:
    """The differences, with NaN for those on a bright line if enough others are left.

    A difference spreads a line over so many channels that clipping alone does not remove it.
    ``scale`` turns the scatter of the differences into each channel's noise.
    """
    height = abs(flux - running_level(flux, SECTION))
    on_line = height > _BRIGHT_LINE * scale * robust_sigma(rough)
    reach = order * lag // 2
    touched = widened(on_line, reach // 2 + 1)[reach:][: len(rough)]
    left = (np.isfinite(rough) & ~touched).sum(axis=0)
    return np.where(
        touched & (left >= max(_LEAST_LEFT * len(rough), _FEWEST_CHANNELS)), np.nan, rough
    )


def _map_and_spectrum(levels: Array, n: int) -> tuple[Array, Array]:
    """Factor the sections' levels into a map, and a spectrum of n channels."""
    shape = nanmedian((levels / nanmedian(levels)).reshape(len(levels), -1).T)
    known = np.isfinite(shape)
    if not known.any():
        raise ValueError(
            "the cube has no uncertainty, and its spectra have no scatter from which to "
            f"estimate one; give {keyword('variance')}, {keyword('sigma')} or {keyword('ivar')}"
        )
    ratio = levels / shape[:, None, None]
    typical = abs(np.log(ratio / nanmedian(ratio))) < 0.5
    with np.errstate(invalid="ignore"):
        level = np.where(typical, ratio, 0).sum(axis=0) / typical.sum(axis=0)
    level = np.where(np.isnan(level), nanmedian(ratio), level)
    centres = (np.arange(len(shape)) + 0.5) * n / len(shape)
    return level, np.interp(np.arange(n), centres[known], shape[known])


def _photon_noise(level: Array, flux: Array) -> Array:
    """The factor by which the source's own light raises the noise. Smoothing must not blur that."""
    known = np.isfinite(level) & np.isfinite(flux)
    if known.sum() < _FEWEST_SPECTRA:
        return np.ones(level.shape)
    usual = np.median(level[known])
    light, variance = np.nan_to_num(flux / usual).clip(0), (level[known] / usual) ** 2
    terms = np.column_stack([np.ones(len(variance)), light[known]])
    sky, slope = np.linalg.lstsq(terms / variance[:, None], np.ones(len(variance)), rcond=None)[0]
    return np.sqrt(1 + light * (max(slope / sky, 0) if sky > 0 else 0))


def _smoothed_noise(level: Array, first: Array, second: Array) -> Array:
    """A map of noise, smoothed as much as best predicts one half of the channels from the other."""
    from scipy import ndimage

    known = np.isfinite(first * second * level)
    if known.sum() < _FEWEST_SPECTRA:
        return level
    disagreement = np.log(first / second)[known]
    error = MAD_TO_SIGMA * np.median(abs(disagreement - np.median(disagreement))) / 2
    filled = np.where(known, level, np.median(level[known]))
    around = ndimage.median_filter(filled, 7, mode="mirror")
    # From few channels, a level is far more often too low than too high.
    departure = np.log(level / around)
    departure = np.where(departure < 0, np.expm1(departure), departure)
    ordinary = known & (abs(departure) <= _OWN_LEVEL * error)
    if not ordinary.any():
        return level

    def smoothed(values: Array, width: float) -> Array:
        total, weight = (
            ndimage.gaussian_filter(np.where(ordinary, v, 0.0), width, mode="constant")
            for v in (values**2, 1)
        )
        return np.where(ordinary, np.sqrt(total / np.where(ordinary, weight, 1)), values)

    def misfit(width: float) -> float:
        misses = np.log([smoothed(first, width) / second, smoothed(second, width) / first])
        return float(misses[:, ordinary].var(axis=1).sum())

    return smoothed(level, min((0, *_SMOOTHING_WIDTHS), key=misfit))
