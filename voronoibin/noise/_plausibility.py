"""Checks on a cube's stated uncertainty, in a small sample of it, before any binning."""

from dataclasses import replace

import numpy as np

from .._options._spelling import keyword
from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._cube import Cube
from ..cube._sources import Box
from ..cube._spectral import SpectralAxis
from ..cube._stream import map_boxes
from ..cube._voxels import bad_to_nan
from ._checks import adjacent_share, near_window
from ._statistics import nanmedian

_SAMPLE_ROWS = 12  # the fewest that `local_noise` makes full use of
_SAMPLE_COLUMNS = 60  # wide, so that most of the sample is away from any bright source
_CHECKED_CHANNELS = 120  # the most channels in the sample for `adjacent_share`
_FEW_CHANNELS = 0.1  # warn if at most this share of a window's channels dominate its variance
_MOST_VARIANCE = 0.6  # the share of the variance that dominates; it raises the noise by half
_FEWEST_CHANNELS = 10  # a shorter window is not checked
_FEW_COUNTS = 5  # a cube whose median voxel has fewer counts is sparse

_CEILING = 1e7  # a variance above this multiple of the usual one is a placeholder


def noise_sample(
    cube: Cube, channels: slice, signal: Array, n_rows: int = _SAMPLE_ROWS
) -> tuple[Array, Array]:
    """The flux and the variance in a small box amid the valid spaxels; NaN where bad.

    Both have the shape (channels, rows, columns) of the box.
    """
    return bad_to_nan(*cube.voxels.read(_sample_box(cube, channels, signal, n_rows)))


def sampled_adjacent_share(cube: Cube, window: Array, signal: Array) -> float:
    """The `adjacent_share` in a small box, computed on Dask's workers if the cube is there.

    ``window`` is true in its channels, and ``signal`` is the map, which shows where the
    valid spaxels are. The result has no unit.
    """
    box = _sample_box(cube, near_window(window, _CHECKED_CHANNELS), signal, _SAMPLE_ROWS)
    [share] = map_boxes(cube.voxels, [box], lambda _: adjacent_share)
    return share


def _sample_box(cube: Cube, channels: slice, signal: Array, n_rows: int) -> Box:
    _, ny, nx = cube.voxels.shape
    rows, columns = np.nonzero(np.isfinite(signal.reshape(ny, nx)))
    row = int(rows[len(rows) // 2])
    column = int(np.percentile(columns[rows == row], 50, method="lower"))
    width = min(_SAMPLE_COLUMNS, nx)
    height = min(n_rows * (_SAMPLE_COLUMNS // width), ny)
    top = int(np.clip(row - height // 2, 0, ny - height))
    left = int(np.clip(column - width // 2, 0, nx - width))
    return channels, slice(top, top + height), slice(left, left + width)


def has_few_counts(cube: Cube, signal: Array) -> bool:
    """Whether it is a cube of counts so sparse that its scatter says nothing of its noise.

    The variance of such a voxel is the counts that were seen. That is right for a sum of many, but
    no estimator may take it for the variance that was expected.
    """
    if not (gain := cube.voxels.decoder.poisson) or not np.isfinite(signal).any():
        return False
    raw = replace(cube, voxels=replace(cube.voxels, gain=None, background=None))
    variance = noise_sample(raw, slice(0, cube.shape[0]), signal, n_rows=1)[1]
    return bool(nanmedian(variance.ravel()) * gain**2 < _FEW_COUNTS)


def check_window(axis: SpectralAxis, widths: Array, sample: Array) -> None:
    """Warn if a few channels hold most of the variance in a `noise_sample`."""
    variance = np.zeros(len(widths))
    medians = np.nan_to_num(nanmedian(sample.reshape(len(sample), -1).T))
    variance[np.flatnonzero(widths)[0] :][: len(sample)] = medians
    used = np.flatnonzero(variance * widths)
    if len(used) < _FEWEST_CHANNELS:
        return
    order = used[np.argsort(-variance[used], kind="stable")]
    held = np.cumsum((variance * widths)[order]) / np.sum(variance * widths)
    count = int(np.searchsorted(held, _MOST_VARIANCE)) + 1
    if count > _FEW_CHANNELS * len(used):
        return

    def ends(channels: Array) -> list[float]:
        return sorted(float(f"{value:.7g}") for value in axis.values.value[channels[[0, -1]]])

    def limits(channels: Array) -> str:
        low, high = ends(channels)
        return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"

    worst = np.sort(order[:count])
    runs = np.split(worst, np.flatnonzero(np.diff(worst) > len(used) // 50 + 1) + 1)
    runs.sort(key=lambda run: -variance[run].sum())
    length = len(used) // 4
    means = np.lib.stride_tricks.sliding_window_view(variance[used], length).mean(axis=1)
    clean = used[means.argmin() :][:length]
    others = " and elsewhere" if len(runs) > 3 else ""
    warn(
        f"{count} of the window's {len(used)} channels hold {held[count - 1]:.0%} of its variance "
        f"(at {', '.join(map(limits, runs[:3]))} {axis.values.unit}"
        f"{others}), so they set the S/N and make the bins large; try "
        f"a cleaner window, such as {keyword('window', ends(clean))} as observed, where the noise "
        f"is {np.sqrt(variance[used].mean() / means.min()):.2g} times lower, or "
        f"{keyword('statistic', 'median')}"
    )


def without_placeholders(cube: Cube, worst: float, usual: float) -> Cube | None:
    """The cube with placeholders masked; None unless the largest noise, ``worst``, suggests any.

    ``worst`` may have been averaged over the whole spectrum. ``usual`` is a variance.
    """
    if cube.voxels.decoder.poisson:  # where most voxels are empty, one count is far beyond the rest
        return None
    if not worst > np.sqrt(_CEILING / cube.shape[0] * usual) > 0:
        return None
    decoder = replace(cube.voxels.decoder, ceiling=_CEILING * usual)
    return replace(cube, voxels=replace(cube.voxels, decoder=decoder))


def usual_variance(variance: Array) -> float:
    """The lower quartile of a sample, which holds even if most of it is placeholders."""
    sample = variance[np.isfinite(variance)]
    return float(np.percentile(sample, 25)) if len(sample) else np.nan


def warn_of_placeholders(cube: Cube) -> None:
    """Warn that placeholders were found and masked."""
    warn(
        f"some voxels have an uncertainty above {np.sqrt(cube.voxels.decoder.ceiling):.2g}, which "
        "is far beyond the rest and their own flux, so they are taken as missing; mask them to "
        "say so"
    )
