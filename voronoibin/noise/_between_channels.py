"""The correlation of the noise between channels, measured from the cube."""

from typing import NamedTuple

import numpy as np

from .._utils._typing import Array
from ._statistics import MAD_TO_SIGMA, nanmedian, roughness_gain, widened

_LONGEST_LAG = 16  # channels; the greatest separation at which a correlation is sought
_PLATEAU = 3  # lags over which the variogram must be level
_NEGLIGIBLE = 0.01  # a correlation under this counts as none
_MOST_VOXELS = 200_000  # a larger sample is thinned, for speed
_FEWEST_VOXELS = 500  # independent samples needed to measure a correlation
_SPAXELS_PER_SAMPLE = 2.5  # neighbouring differences share their spaxels
_OUTLIER = 4.0  # sigmas; larger differences are clipped from the variogram
_LINE = 3.0  # sigmas from the median flux at which a channel is masked as a line
_LEAST_GAIN = 0.7  # if the correlation is incomplete; a little less than after Hanning smoothing
_NOISELESS = 1e-6  # a variogram under this share of the stated variance means no noise
_LINE_WINGS = 3  # channels masked on each side of a line


class ChannelCorrelation(NamedTuple):
    """What `channel_correlation` found."""

    rho: tuple[float, ...] = ()
    """The correlation coefficients of channels 1, 2, ... apart."""
    complete: bool = True
    """False if the correlation had not died out at the longest lag that the spectra allow."""

    def gain(self, order: int) -> float:
        """The `roughness_gain`. If the correlation never ended, much of it may be the source's."""
        return max(roughness_gain(self.rho, order=order), 0 if self.complete else _LEAST_GAIN)


def channel_correlation(flux: Array, variance: Array, brightness: Array) -> ChannelCorrelation:
    """Measure the correlation from the variogram of `local_noise`, in the fainter half of a box.

    Half the mean square difference between channels rises with their distance as 1 - rho, whatever
    constant the spectra hold, and levels off where the correlation ends.
    """
    noise, spread = local_noise(flux, variance)
    footprint = [
        whole - part + 1 for whole, part in zip(flux.shape[1:], noise.shape[1:], strict=True)
    ]
    nearby = np.nan_to_num(brightness)
    nearby = np.lib.stride_tricks.sliding_window_view(nearby, tuple(footprint)).max(axis=(2, 3))
    noise = np.where(_on_lines(flux, footprint), np.nan, noise)
    usable = np.isfinite(noise).mean(axis=0) > 0.5
    longest = min(_LONGEST_LAG, len(noise) // 3)
    if longest <= _PLATEAU or not usable.any():
        return ChannelCorrelation()
    places = np.flatnonzero(usable & (nearby <= np.median(nearby[usable])))
    samples = min(len(places) * len(noise) / _SPAXELS_PER_SAMPLE, _MOST_VOXELS)
    places = places[:: len(places) * len(noise) // _MOST_VOXELS + 1]
    noise, spread = (values.reshape(len(values), -1)[:, places] for values in (noise, spread))
    if samples < _FEWEST_VOXELS:
        return ChannelCorrelation()

    def mean_square(lag: int) -> float:
        squares = (noise[lag:] - noise[:-lag]) ** 2 / (spread[lag:] + spread[:-lag])
        squares = squares[np.isfinite(squares)]
        if not len(squares):
            return np.nan
        typical = MAD_TO_SIGMA**2 * np.median(squares[::7])
        return float(squares[squares <= _OUTLIER**2 * typical].mean())

    tolerance = max(_NEGLIGIBLE, 4 / np.sqrt(samples))
    variogram = [mean_square(lag) for lag in range(1, _PLATEAU + 1)]
    for lag in range(_PLATEAU + 1, longest + 1):
        variogram.append(mean_square(lag))
        level = float(np.mean(variogram[-_PLATEAU:]))
        if not level > _NOISELESS:
            return ChannelCorrelation()
        rho = [1 - value / level for value in variogram[:-_PLATEAU]]
        # A slow, steady rise is that of the source's own spectrum, and no part of the noise.
        if abs(rho[-1]) < tolerance + max(variogram[-1] / variogram[-2] - 1, 0) * (sum(rho) < 2):
            return ChannelCorrelation(tuple(rho[:-1]))
    return ChannelCorrelation(tuple(rho), complete=False)


def _on_lines(flux: Array, footprint: list[int]) -> Array:
    """Where the mean over the footprint of `local_noise` shows a line, or is beside one."""
    for axis, side in enumerate(footprint, 1):
        length = flux.shape[axis] - side + 1
        flux = np.asarray(sum(flux.take(range(i, i + length), axis) for i in range(side)))
    some = slice(None, None, len(flux) // 100 + 1)
    flux = abs(flux - nanmedian(flux[some]))
    on_line = flux > _LINE * MAD_TO_SIGMA * nanmedian(flux[some])
    return widened(on_line, _LINE_WINGS)


def local_noise(flux: Array, variance: Array) -> tuple[Array, Array]:
    """Second differences across the field, which cancel the sky and smooth sources, with variance.

    Where there is room they are taken between pairs of spaxels, whose noise is more like a bin's.
    """
    for axis in (1, 2):
        length = flux.shape[axis]
        taps = (1, 1, -2, -2, 1, 1) if length >= 12 else (1, -2, 1) if length >= 3 else (1,)
        parts = [
            (slice(None),) * axis + (slice(i, i + length - len(taps) + 1),)
            for i in range(len(taps))
        ]
        flux = np.asarray(sum(tap * flux[part] for tap, part in zip(taps, parts, strict=True)))
        terms = (tap**2 * variance[part] for tap, part in zip(taps, parts, strict=True))
        variance = np.asarray(sum(terms))
    return flux, variance
