"""A sample of the noise: differences along each spectrum, less what the whole field shares."""

from typing import Any, NamedTuple

import numpy as np

from .._utils._typing import Array
from ..cube._sources import Box, Buffers
from ..cube._stream import cut, in_order
from ..cube._voxels import Voxels, bad_to_nan
from ._statistics import nanmedian, roughness

_BLOCK_VOXELS = 2**19  # the sample is worked on in blocks of channels, which the threads share
_NOISE_PLANES = 30  # channels sampled for each spaxel's median noise
_FAINT_SN = 5  # spaxels are down-weighted above this S/N, or that of the faintest fifth if higher
_PATTERN_CHANNELS = 200  # in which the patterns of a bright source are sought
_MOST_PATTERNS = 10
_RULING = 8  # times the power of the first pattern beyond those, for one to be the source's
_OUTLIER = 5  # sigmas; larger residuals, such as cosmic rays, are left out


class Sums(NamedTuple):
    """Sums over the voxels that were not rejected."""

    n_voxels: int
    power: float
    """The unweighted sum of the squared residuals."""
    weights: Array
    """The summed weight of each spaxel."""
    squared_weights: float
    pairs: Array
    products: Array
    """The `lag_sums` of the weights, and of the weighted residuals."""


class Residuals:
    """The residuals in a box of the cube, in sigmas, from spectral differences of a given order.

    Attributes
    ----------
    basis
        The maps that were fitted to each channel and taken out.
    """

    def __init__(self, voxels: Voxels, box: Box, signal: Array, order: int):
        self._voxels, self._box, self._order = voxels, box, order
        self.n_channels = box[0].stop - box[0].start - 2 * order
        some = range(order, order + self.n_channels, self.n_channels // _NOISE_PLANES + 1)
        flux, variance = np.concatenate([self._read(c, c + 1) for c in some], axis=1)
        noise = np.nan_to_num(nanmedian(np.sqrt(variance)), nan=np.inf)
        # In bright spectra the lines outweigh the noise, so faint ones count for more.
        # The signal may be the flux of a line, which does not show a star.
        sn, known = np.fmax(abs(signal), abs(nanmedian(flux))) / noise, np.isfinite(noise)
        faint = np.percentile(sn[known], 20) if known.any() else 0
        self._weight = 1 / (1 + (sn / max(faint, _FAINT_SN)) ** 2)
        # Each channel is fitted with a sky that may tilt, and the galaxy's light with a tilt too.
        y, x = np.indices(signal.shape) / max(signal.shape) - 0.5
        basis = np.stack([a * b / noise for a in (1, signal) for b in (1, x, y)]).reshape(6, -1)
        self.basis = basis / (np.linalg.norm(basis, axis=1, keepdims=True) + 1e-300)

    def _read(self, first: int, last: int, buffers: Buffers | None = None) -> tuple[Array, Array]:
        start, (_, rows, columns) = self._box[0].start, self._box
        box = slice(start + first, start + last), rows, columns
        return bad_to_nan(*self._voxels.read(box, buffers))

    def _fitted(self, channels: slice, buffers: Buffers) -> tuple[Array, Array, Array]:
        """The residuals, NaN where unknown; and each channel's power in the fit, and in them."""
        order, basis = self._order, self.basis
        rough = roughness(
            *self._read(channels.start, channels.stop + 2 * order, buffers), order=order
        )
        flat = rough.reshape(len(rough), -1)
        unknown = ~np.isfinite(flat)
        flat[unknown], used = 0, ~unknown * self._weight.ravel()
        # einsum, since a matrix product would start threads of its own, whatever the caller allows.
        rows, columns = np.triu_indices(len(basis))
        normal = np.empty((len(used), len(basis), len(basis)))
        normal[:, rows, columns] = normal[:, columns, rows] = np.einsum(
            "cp,kp->ck", used, basis[rows] * basis[columns]
        )
        fit = np.linalg.pinv(normal, 1e-8) @ np.einsum("cp,kp->ck", used * flat, basis)[..., None]
        shared = np.einsum("ck,kp->cp", fit[..., 0], basis)
        flat -= shared
        found, left = (np.einsum("cp,cp,cp->c", used, v, v) for v in (shared, flat))
        flat[unknown], total = np.nan, used.sum(axis=1)
        return flat, np.where(total > 0, found, np.nan), left / np.maximum(total, 1e-300)

    def fit_out_source(self) -> bool:
        """Add to the basis the few maps that rule the residuals, and say whether there were any.

        The lines of a very bright source survive the differences, in a few patterns such as its
        rotation. Noise has as many patterns as the field has independent patches.
        """
        channels = slice(0, min(self.n_channels, _PATTERN_CHANNELS))
        residuals = np.nan_to_num(self._fitted(channels, {})[0])
        powers, spectra = np.linalg.eigh(np.einsum("cp,dp->cd", residuals, residuals))
        if len(powers) <= 2 * _MOST_PATTERNS:
            return False
        ruling = powers > _RULING * powers[-_MOST_PATTERNS - 1]
        patterns = np.einsum("ck,cp->kp", spectra[:, ruling], residuals)
        patterns /= np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-300
        self.basis = np.vstack([self.basis, patterns])
        return bool(ruling.any())

    def sums(self, reach: Array) -> Sums:
        """Correlate the residuals of the quieter channels, for offsets within this reach."""
        blocks = cut(0, self.n_channels, max(_BLOCK_VOXELS // self._weight.size, 2 * self._order))
        residuals, *powers = zip(*in_order(self._fitted, blocks), strict=True)
        found, power = map(np.concatenate, powers)
        # A strong fitted signal leaves large residuals, so use the channels where it is weak.
        power *= found <= nanmedian(found[:, None])
        # Channels that stand out, as on strong sky or emission lines, and cosmic rays are left out.
        low, typical = np.percentile(power[power > 0], [16, 50]) if power.any() else (0, 0)
        # The limit is 3.5 sigma above the median in the logarithm; typical / low is one sigma.
        calm = (power > 0) & (power * low**3.5 <= typical**4.5)

        def of_block(number: int, buffers: Buffers) -> Sums:
            values = residuals[number][calm[blocks[number]]].reshape(-1, *self._weight.shape)
            counted = values**2 < _OUTLIER**2 * typical
            values[~counted], weights = 0, self._weight * counted
            lagged = lag_sums(weights, reach), lag_sums(values * weights, reach)
            squares = np.sum(values**2), np.sum(weights**2)
            return Sums(int(counted.sum()), squares[0], weights.sum(axis=0), squares[1], *lagged)

        parts = zip(*in_order(of_block, range(len(blocks))), strict=True)
        totals: list[Any] = [sum(part) for part in parts]
        return Sums(*totals)


def lag_sums(planes: Array, reach: Array) -> Array:
    """The products of pairs of voxels in one plane, summed for each offset.

    ``planes`` has the shape (channels, rows, columns), and the result ``2 * reach + 1``,
    with no offset in the middle. It is their autocorrelation, by FFT, summed over the
    channels.
    """
    shape = [_quick_length(int(n + r)) for n, r in zip(planes.shape[1:], reach, strict=True)]
    spectra = np.fft.rfft2(planes, shape)  # importing SciPy's would take longer than the work
    power = sum(np.einsum("cyx,cyx->yx", part, part) for part in (spectra.real, spectra.imag))
    return np.asarray(np.fft.irfft2(power, shape)[np.ix_(*(np.arange(-r, r + 1) for r in reach))])


def _quick_length(least: int) -> int:
    """The next length with only small prime factors, for which the FFT is fast."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15))
