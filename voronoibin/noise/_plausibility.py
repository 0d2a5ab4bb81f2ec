"""Whether the stated uncertainty is like the scatter, and whether a few channels rule it."""

import numpy as np

from .._options import keyword
from .._utils import Array, warn
from ..cube import POWERS, Cube, SpectralAxis, bad_to_nan
from ._estimate import NoiseEstimate
from ._statistics import nanmedian, robust_sigma, roughness

_SAMPLE = 100  # spaxels
# A few channels rule a window if this share of them hold that share of its variance. They then
# raise its noise by half.
_FEW, _MOST = 0.1, 0.6
_FEWEST_CHANNELS = 10
_RULED_BY_LINES = 1.3  # the scatter between far channels over that between near ones


def window_sample(cube: Cube, channels: slice, signal: Array) -> Array:
    """The variance of a few spectra amid the valid ones, as (channels, spaxels)."""
    rows, columns = np.nonzero(np.isfinite(signal.reshape(cube.voxels.shape[1:])))
    row = int(rows[len(rows) // 2])
    middle = int(np.percentile(columns[rows == row], 50, method="lower"))
    _, ny, nx = cube.voxels.shape
    # Wide and shallow, so that most of it is away from any bright source.
    left = int(np.clip(middle - _SAMPLE // 2, 0, max(nx - _SAMPLE, 0)))
    band = slice(row, min(row + max(_SAMPLE // (2 * nx), 1), ny))
    box = channels, band, slice(left, min(left + _SAMPLE, nx))
    variance = bad_to_nan(*cube.voxels.read(box))[1]
    return variance.reshape(len(variance), -1)


def check_window(axis: SpectralAxis, widths: Array, sample: Array) -> None:
    """Warn if a few channels hold most of the variance in a `window_sample`."""
    variance = np.zeros(len(widths))
    variance[np.flatnonzero(widths)[0] :][: len(sample)] = np.nan_to_num(nanmedian(sample.T))
    used = np.flatnonzero(variance * widths)
    if len(used) < _FEWEST_CHANNELS:
        return
    order = used[np.argsort(-variance[used], kind="stable")]
    held = np.cumsum((variance * widths)[order]) / np.sum(variance * widths)
    count = int(np.searchsorted(held, _MOST)) + 1
    if count > _FEW * len(used):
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
    warn(
        f"{count} of the window's {len(used)} channels hold {held[count - 1]:.0%} of its variance "
        f"(at {', '.join(map(limits, runs[:3]))} {axis.values.unit}"
        f"{' and elsewhere' * (len(runs) > 3)}), so they set the S/N and make the bins large; try "
        f"a cleaner window, such as {keyword('window', ends(clean))} as observed, where the noise "
        f"is {np.sqrt(variance[used].mean() / means.min()):.2g} times lower, or "
        f"{keyword('statistic', 'median')}"
    )


def check_uncertainty(cube: Cube, channels: slice, signal: Array) -> None:
    """Warn if the stated uncertainty is far from the scatter in a sample of the spectra."""
    if isinstance(cube.voxels.uncertainty, NoiseEstimate) or cube.voxels.decoder.poisson:
        return
    middle, (n, ny, nx) = (channels.start + channels.stop) // 2, cube.voxels.shape
    row = int(np.median(np.nonzero(np.isfinite(signal.reshape(ny, nx)))[0]))
    reach = max(300 // nx, 1)
    box = (
        slice(max(middle - 60, 0), min(middle + 60, n)),
        slice(max(row - reach, 0), min(row + reach, ny)),
        slice(0, nx),
    )
    flux, variance = bad_to_nan(*cube.voxels.read(box))
    near, far = (robust_sigma(roughness(flux, variance, lag=lag), least=20) for lag in (2, 10))
    measured = robust_sigma(roughness(flux))
    # A smooth model has no noise to check against.
    use = (measured > 1e-4 * np.fmax.reduce(abs(flux))) & ~(far > 2.5 * near) & np.isfinite(near)
    if not use.any():
        return
    # Real lines add to the scatter of bright spectra, and smoothing hides it from near channels.
    least, most = np.percentile(near[use], 25), np.median(np.fmax(near, far)[use])
    if least > 2 and np.median(far[use] / near[use]) > _RULED_BY_LINES:
        finest = robust_sigma(roughness(flux, variance, lag=1, order=8))[use]
        least = np.percentile(np.fmin(finest, near[use]), 25)
    kind = cube.voxels.decoder.kind
    stored = nanmedian(variance)[use] ** (POWERS[kind] / 2)
    better = [
        other
        for other, power in POWERS.items()
        if other != kind and 0.7 < np.median(measured[use] / stored ** (1 / power)) < 1.4
    ]
    if least > 2 or most < (0.5 if better else 0.2):
        advice = (
            f"the numbers would fit as {keyword(better[0])}"
            if better
            else (
                f"check which of {keyword('variance')}, {keyword('sigma')} and {keyword('ivar')} "
                "it is"
            )
        )
        warn(
            f"the spectra scatter by {np.median(near[use]):.3g} times their stated uncertainty, "
            f"read as {kind}. Unless the cube is smoothed, every S/N and error is wrong by that "
            f"factor; {advice}"
        )
