"""`signal_noise`: collapse a cube to two maps."""

from functools import partial
from typing import Any

import numpy as np

from .._choices import STATISTICS, choose
from .._typing import Array, Progress
from ._cube import Cube, kernel_array, tidy
from ._dask import chunk_boxes
from ._line import line_flux
from ._noise import check_uncertainty, nanmedian
from ._read import read_cube
from ._stream import (
    SLAB_VOXELS,
    cut,
    in_order,
    map_boxes,
    map_spectra,
    on_dask,
    thread_count,
    tracked,
)
from ._window import channel_widths, observed_ranges, span
from ._window_sums import add_channels


def signal_noise(
    cube: Cube,
    window: Any = None,
    *,
    continuum: Any = None,
    redshift: float = 0.0,
    statistic: str = "mean",
    min_valid: float = 0.5,
    threads: int | None = None,
    progress: Progress | None = None,
) -> tuple[Array, Array]:
    """Measure the signal and the noise of each spaxel.

    The signal is the mean flux and the noise is the root of the mean variance, over the valid
    voxels of the window, weighted by channel width (equation 1 of Cappellari & Copin 2003).
    Their ratio is the S/N per channel.

    Parameters
    ----------
    cube : Cube
        From `read_cube`.
    window : array_like or astropy.units.Quantity, optional
        ``[low, high]``, or a list of such pairs. Plain numbers are in the cube's spectral unit.
        A channel counts if its centre is inside. The default is the whole spectrum.
    continuum : array_like or astropy.units.Quantity, optional
        Side bands, given as a window is, for an emission line. The signal is then the flux in the
        window above a straight line fitted to them (a constant, for one band), integrated over
        the spectral axis. The noise is its error, that of the continuum included.
    redshift : float, optional
        If given, windows are in the rest frame.
    statistic : {"mean", "median"}, optional
        The median of the flux and of the variance resists cosmic rays and sky lines.
    min_valid : float, optional
        The least fraction of the window in which a spaxel must have valid data. Channels that
        are missing in every spaxel, as in a laser's notch, do not count against it.
    threads : int, optional
        The default is one for each core. The result does not depend on it.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    signal, noise : numpy.ndarray
        Maps of the cube's spatial shape, as plain numbers in its unit. Both are NaN where a
        spaxel has too little data.
    """
    cube = read_cube(cube)
    choose("statistic", statistic, STATISTICS)
    if not 0 <= min_valid <= 1:
        raise ValueError(f"min_valid must be a fraction from 0 to 1, but is {min_valid}")
    if window is None and redshift:
        raise ValueError("redshift moves a rest-frame window, but there is none; give window=")
    ranges = None if window is None else observed_ranges(cube._axis, window, redshift)
    widths = channel_widths(cube._axis, ranges)
    if continuum is not None:
        if window is None or statistic != "mean":
            raise ValueError(
                "continuum= is for the flux of a line; give its window=, and no statistic"
            )
        sides = observed_ranges(cube._axis, continuum, redshift, "continuum")
        signal, noise = _line_maps(cube, widths, sides, min_valid, threads, progress)
    else:
        signal, noise = _mean_maps(cube, widths, statistic, min_valid, threads, progress)
    if np.isfinite(signal).any():
        check_uncertainty(cube, span(widths), signal)
    record: dict[str, Any] = {
        "redshift": float(redshift),
        "statistic": statistic,
        "min_valid": float(min_valid),
    }
    for name, value in ("window", window), ("continuum", continuum):
        if value is not None:
            record |= {
                name: observed_ranges(cube._axis, value).tolist(),
                "window_unit": str(cube.spectral_axis.unit),
            }
    kept = cube._record(signal)
    kept.clear()
    kept.update(record)
    return signal, noise


def mean_flux(cube: Cube, channels: Array, threads: int | None) -> Array:
    """The mean of each spaxel's valid voxels in the channels marked True."""
    sums = _sums(cube, cube._axis.widths * channels, threads, None)[0]
    with np.errstate(invalid="ignore"):
        return np.asarray(sums[..., 0] / sums[..., 2]).reshape(cube.spatial_shape)


def _mean_maps(
    cube: Cube,
    widths: Array,
    statistic: str,
    min_valid: float,
    threads: int | None,
    progress: Progress | None,
) -> tuple[Array, Array]:
    channels = span(widths)
    sums, live = _sums(cube, widths, threads, progress)
    if not live.any():
        raise ValueError(
            "no voxel in the window is valid: all are NaN or masked, or have no positive "
            "uncertainty; move the window, or check the mask, which excludes where it is True"
        )
    with np.errstate(invalid="ignore"):
        signal, variance = sums[..., 0] / sums[..., 2], sums[..., 1] / sums[..., 2]
    if statistic == "median":
        signal, variance = map_spectra(
            cube, channels, partial(_medians, widths[channels] > 0), threads, progress
        )
    poor = sums[..., 2] < (min_valid - 1e-9) * widths[live].sum()
    signal[poor] = variance[poor] = np.nan
    return signal.reshape(cube.spatial_shape), np.sqrt(variance).reshape(cube.spatial_shape)


def _line_maps(
    cube: Cube,
    line: Array,
    sides: Array,
    min_valid: float,
    threads: int | None,
    progress: Progress | None,
) -> tuple[Array, Array]:
    bands = channel_widths(cube._axis, sides, "continuum")
    if (line * bands).any():
        raise ValueError(
            "the continuum overlaps the window; put its bands on either side of the line"
        )
    channels, values = span(line + bands), cube.spectral_axis.value
    reduce = partial(
        line_flux,
        values[channels] - values[channels.start],
        line[channels],
        bands[channels],
        len(sides) > 1,
        min_valid,
    )
    flux, variance = map_spectra(cube, channels, reduce, threads, progress).reshape(
        2, *cube.spatial_shape
    )
    return flux, np.sqrt(variance)


def _sums(
    cube: Cube, widths: Array, threads: int | None, progress: Progress | None
) -> tuple[Array, Array]:
    """Each spaxel's sums of flux, variance and width, and which channels have any data."""
    _, ny, nx = cube._flux.shape
    sums, live = np.zeros((ny, nx, 3)), np.zeros(len(widths), bool)
    edges = np.flatnonzero(np.diff(widths > 0, prepend=False, append=False)).reshape(-1, 2).tolist()
    if on_dask(cube):
        boxes = [
            box for first, last in edges for box in chunk_boxes(cube._sources, slice(first, last))
        ]
        parts = map_boxes(cube, boxes, lambda box: partial(_box_sums, widths[box[0]]), threads)
        for (part, seen), box in zip(
            tracked(parts, len(boxes), "Measuring", progress), boxes, strict=True
        ):
            sums[box[1:]] += part
            live[box[0]] |= seen
        return sums, live

    # A band of rows belongs to one thread, which adds its channels in order. So the sums are
    # the same, to the last bit, however the work is divided.
    def add_band(rows: slice, buffers: dict[int, Array]) -> Array:
        band, seen = sums[rows].reshape(-1, 3), np.zeros(len(widths), np.uint8)
        for first, last in edges:
            for channels in cut(first, last, SLAB_VOXELS // len(band)):
                flux, variance = map(
                    kernel_array, cube._read((channels, rows, slice(0, nx)), buffers)
                )
                add_channels(flux, variance, widths[channels], band, seen[channels])
        return seen.view(bool)

    bands = cut(0, ny, min(-(-ny // thread_count(threads)), 2**14 // nx))
    for seen in tracked(in_order(add_band, bands, threads), len(bands), "Measuring", progress):
        live |= seen
    return sums, live


def _box_sums(widths: Array, flux: Array, variance: Array) -> tuple[Array, Array]:
    sums, seen = np.zeros((*flux.shape[1:], 3)), np.zeros(len(flux), np.uint8)
    add_channels(kernel_array(flux), kernel_array(variance), widths, sums.reshape(-1, 3), seen)
    return sums, seen.view(bool)


def _medians(used: Array, flux: Array, variance: Array) -> Array:
    return np.array([nanmedian(values) for values in tidy(flux[used], variance[used])])
