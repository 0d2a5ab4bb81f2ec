"""Whether the stated uncertainty is anything like the scatter in the spectra."""

import numpy as np

from .._options import keyword
from .._utils import Array, warn
from ..cube import POWERS, Cube, bad_to_nan
from ._estimate import NoiseEstimate
from ._noise import nanmedian, robust_sigma, roughness


def check_uncertainty(cube: Cube, channels: slice, signal: Array) -> None:
    """Warn if the stated uncertainty is far from the scatter in a sample of the spectra."""
    if isinstance(cube.voxels.uncertainty, NoiseEstimate):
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
