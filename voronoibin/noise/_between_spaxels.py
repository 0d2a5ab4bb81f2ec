"""The correlation of a cube's noise between spaxels, from residuals of its spectra or its file."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from .._options._spelling import keyword
from .._utils._typing import Array
from .._utils._warnings import warn
from ..core.model._covariance import Covariance, MeasuredCovariance
from ..cube._beam import beam_correlation
from ..cube._cube import Cube
from ..cube._sources import Box, Buffers
from ..cube._stream import cut, in_order
from ..cube._voxels import Voxels, bad_to_nan
from ._between_channels import ChannelCorrelation, channel_correlation
from ._contradiction import is_noiseless_model
from ._statistics import (
    der_snr_differences,
    difference_order,
    nanmedian,
    spectral_covariance_factor,
)

_BLOCK_VOXELS = 2**19  # the sample is worked on in blocks of channels, which the threads share
_NOISE_PLANES = 30  # channels sampled for each spaxel's median noise
_FAINT_SN = 5  # spaxels are down-weighted above this S/N, or that of the faintest fifth if higher
_PATTERN_CHANNELS = 200  # in which the patterns of a bright source are sought
_MOST_PATTERNS = 10
_RULING = 8  # times the power of the first pattern beyond those, for one to be the source's
_OUTLIER = 5  # sigmas; larger residuals, such as cosmic rays, are left out

_SAMPLE = 2_000_000  # the most voxels read to measure the correlation between spaxels
_SPECTRAL_SAMPLE = 1_000_000  # voxels read for the correlation between channels, which needs fewer
_FEWEST_ROWS = 24  # in the strip used for the correlation between channels
_SIDE = 120  # spaxels along each side of the sample
_FEWEST_CHANNELS = 6  # fewer leave too few differences along the spectrum
_REACH = 14  # spaxels; the greatest offset at which a correlation is sought
# These four decide in which ring of offsets the correlation ends (tests/noise/test_errors.py).
_NEGLIGIBLE = 0.003  # a ring's mean correlation under this counts as none
_SLIGHT = 0.05  # a mean under this may be left by the sky or the galaxy, and not by noise
_STEADY = 1.6  # such a mean must also be under this multiple of the next ring's
_EVEN = 0.03  # the most by which the correlation may vary around the last ring
# Spectra whose `spectral_covariance_factor` is above this were smoothed. Most of their noise is
# then too smooth to tell from the source, so a low scatter is no reason to shrink their errors.
_SMOOTHED = 2.0
_LEAST_KEPT = 0.3  # of the noise, after the fit; a smaller share cannot be restored safely
_NOISELESS = 0.1  # of the stated noise; a cube that scatters less is a model
_FEWEST_SAMPLES = 2000  # voxels needed to measure a correlation


class ProductSums(NamedTuple):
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
        rough = der_snr_differences(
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

    def sums(self, reach: Array) -> ProductSums:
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

        def of_block(number: int, buffers: Buffers) -> ProductSums:
            values = residuals[number][calm[blocks[number]]].reshape(-1, *self._weight.shape)
            counted = values**2 < _OUTLIER**2 * typical
            values[~counted], weights = 0, self._weight * counted
            lagged = lag_sums(weights, reach), lag_sums(values * weights, reach)
            squares = np.sum(values**2), np.sum(weights**2)
            return ProductSums(
                int(counted.sum()), squares[0], weights.sum(axis=0), squares[1], *lagged
            )

        parts = zip(*in_order(of_block, range(len(blocks))), strict=True)
        totals: list[Any] = [sum(part) for part in parts]
        return ProductSums(*totals)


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


class TooFewData(Exception):
    """The cube is too small for the correlation of its noise to be measured."""


class _Table(NamedTuple):
    """The covariance at each offset, in units of the stated variance."""

    covariance: Array
    error: float
    """As a fraction of the central value."""
    has_ended: bool
    """Whether the correlation dies out within the reach of the search."""


def measure_covariance(cube: Cube, channels: slice, signal: Array) -> MeasuredCovariance | None:
    """Correlate the residuals of neighbouring spectra on a grid, in and around some channels.

    Returns None if the stated variance needs no change: the noise is independent, or the cube is a
    model without any.
    """
    if cube.shape[0] < _FEWEST_CHANNELS:
        raise TooFewData
    box = _sample(cube, channels, signal)
    order, light = difference_order(box[0].stop - box[0].start), signal[box[1:]]
    reach = np.minimum((np.array(light.shape) - 1) // 2, _REACH)
    if box[0].stop - box[0].start <= 2 * order:
        raise TooFewData
    rough = Residuals(cube.voxels, box, np.nan_to_num(light), order)
    found = _correlated(rough, reach)
    beam = usable_beam_correlation(cube.coordinates.sky)
    if found is not None and not found.has_ended and beam is None and rough.fit_out_source():
        found = _correlated(rough, reach)
    if found is None:
        return None
    rho = found.covariance / found.covariance.max()
    along = _along_spectra(cube, box, signal)
    scale = float(np.sqrt(found.covariance.max())) / along.gain(order)
    if spectral_covariance_factor(along.rho) > _SMOOTHED:
        scale = max(scale, 1)
    if scale > 1.5 and is_noiseless_model(cube):
        return None
    _warn_if_incomplete(along)
    if not found.has_ended:
        if beam is not None:
            return MeasuredCovariance(beam, max(scale, 1), along.rho)
        warn(
            f"the noise is still correlated {len(rho) // 2} spaxels apart, which is as far as can "
            "be measured in this cube, so the errors of large bins are uncertain"
        )
    if not 0.7 < scale < 1.5:
        warn(
            f"single spaxels scatter by {scale:.3g} times their stated uncertainty, and every "
            f"error has been scaled by that; {keyword('covariance', 'none')} takes it as stated"
        )
    # Longer differences and smoothing lower the effective size of the sample.
    error = found.error * np.sqrt(order / 2) / along.gain(order)
    if abs(scale - 1) <= 0.01 + 2 * error:
        scale = 1.0
    if rho.size == 1 and scale == 1 and not along.rho:
        return None
    return MeasuredCovariance((rho + rho[::-1, ::-1]) / 2, scale, along.rho)


def beam_covariance(cube: Cube, channels: slice, signal: Array) -> MeasuredCovariance:
    """The beam's correlation of spaxels, with that of channels as measured around some of them."""
    beam = beam_correlation(cube.coordinates.sky)
    along = _along_spectra(cube, _sample(cube, channels, signal), signal)
    _warn_if_incomplete(along)
    return MeasuredCovariance(beam, spectral=along.rho)


def _warn_if_incomplete(along: ChannelCorrelation) -> None:
    if not along.complete:
        warn(
            f"the noise is still correlated {len(along.rho)} channels apart, which is as far as "
            "can be measured, so the errors of a fit may be too small; average the channels in "
            "groups first"
        )


def _correlated(rough: Residuals, reach: Array) -> _Table | None:
    """The covariance of the residuals; None if they hold no noise."""
    samples, power, weights, squared_weights, pairs, products = rough.sums(reach)
    if power < _NOISELESS**2 * samples:
        return None
    if samples < _FEWEST_SAMPLES or reach.max() < 2:
        raise TooFewData
    pairs[pairs < 1e-6 * pairs.max()] = np.nan
    table, lost = products / pairs, _lost_in_fit(rough.basis, weights / rough.n_channels, reach)
    ring = abs(np.indices(table.shape) - reach[:, None, None]).max(axis=0)
    found, last, error, has_ended = _noise_within_its_reach(table, lost, pairs, ring, samples)
    within = tuple(slice(max(r - last, 0), r + last + 1) for r in reach)
    unevenness = np.sqrt(samples * squared_weights) / weights.sum()  # which wastes some samples
    return _Table(found[within], error * unevenness, has_ended)


def _noise_within_its_reach(
    table: Array, lost: Array, pairs: Array, ring: Array, samples: int
) -> tuple[Array, int, float, bool]:
    """The noise's own covariance, its last ring, its relative error, and whether it has ended.

    Noise is correlated over a few spaxels. Whatever is left of the sky and the galaxy is shared
    much further, and shows as a level to which the correlation falls.
    """

    def covariance_within(edge: int) -> Array:
        beyond = np.where((ring > edge) & (ring <= edge + 2), pairs, np.nan)
        found, loss = (
            np.nan_to_num(t - np.nansum(t * beyond) / np.nansum(beyond)) for t in (table, lost)
        )
        # The fit took some noise with it, in proportion to the noise's whole covariance.
        kept = max(1 - loss[ring <= edge].sum(), _LEAST_KEPT)
        return np.asarray(found + loss * found[ring <= edge].sum() / kept)

    trials = {edge: covariance_within(edge) for edge in range(1, ring.max())}
    rims = {edge: found[ring == edge] / found.max() for edge, found in trials.items()}

    def error(edge: int) -> float:
        found = trials[edge]
        return float(1.5 * np.sqrt(np.sum(found[ring < edge] ** 2) / samples) / found.max())

    def on_a_slope(edge: int) -> bool:
        """Whether the correlation is weak and falls slowly, as that of leftover light does."""
        next_fall = rims[edge + 1].mean() if edge + 1 in rims else 0
        return bool(rims[edge].mean() < min(_SLIGHT, _STEADY * next_fall))

    def has_ended(edge: int) -> bool:
        level = on_a_slope(edge) or rims[edge].mean() < _NEGLIGIBLE + error(edge)
        return bool(level and np.ptp(rims[edge]) < _EVEN + 8 * error(edge))

    edge = next(filter(has_ended, trials), max(trials))
    found, rim = trials[edge], rims[edge].mean()
    if on_a_slope(edge):
        return found - rim * found.max(), edge - 1, error(edge), has_ended(edge)
    # The last ring is faint, but has many spaxels.
    return found, edge if rim > 2 * error(edge) else edge - 1, error(edge), has_ended(edge)


def _sample(cube: Cube, channels: slice, signal: Array) -> tuple[slice, slice, slice]:
    """A box of modest size, centred on the valid spaxels and on the channels."""

    def around(centre: float, size: int, length: int) -> slice:
        start = int(np.clip(centre - size / 2, 0, max(length - size, 0)))
        return slice(start, min(start + size, length))

    y, x = (
        around(float(np.median(i)), _SIDE, n)
        for i, n in zip(np.nonzero(np.isfinite(signal)), signal.shape, strict=True)
    )
    depth = min(_SAMPLE // signal[y, x].size, max(channels.stop - channels.start, 600))
    return around((channels.start + channels.stop) / 2, depth, cube.shape[0]), y, x


def _along_spectra(cube: Cube, box: Box, signal: Array) -> ChannelCorrelation:
    """The correlation of channels, in the box or, if that is large, in a faint strip of it."""
    channels, rows, columns = box
    height = _SPECTRAL_SAMPLE // ((channels.stop - channels.start) * (columns.stop - columns.start))
    if (height := max(height, _FEWEST_ROWS)) < rows.stop - rows.start:
        strips = np.lib.stride_tricks.sliding_window_view(abs(signal[rows, columns]), height, 0)
        strips = strips.reshape(len(strips), -1).T
        full = (count := np.isfinite(strips).sum(axis=0)) >= np.median(count[count > 0])
        top = rows.start + int(np.argmin(np.where(full, nanmedian(strips), np.inf)))
        rows = slice(top, top + height)
    flux, variance = bad_to_nan(*cube.voxels.read((channels, rows, columns)))
    some = slice(None, None, len(variance) // 30 + 1)
    # The signal may be the flux of a line, which does not show a star.
    light = np.maximum(abs(signal[rows, columns]), abs(nanmedian(flux[some])))
    return channel_correlation(flux, variance, light / np.sqrt(nanmedian(variance[some])))


def _lost_in_fit(basis: Array, weights: Array, reach: Array) -> Array:
    """The correlation at each offset that fitting these maps would take from white noise."""
    weighted = basis * weights.ravel()
    solver = np.linalg.pinv(weighted @ basis.T, 1e-8) @ weighted
    partner = (2 * solver - solver @ solver.T @ basis) * weights.ravel()
    scale = np.linalg.norm(weighted) / np.linalg.norm(partner)
    plus, minus = (
        lag_sums((weighted + sign * scale * partner).reshape(-1, *weights.shape), reach)
        for sign in (1, -1)
    )
    pairs = np.maximum(lag_sums(weights[None], reach), 1e-12)
    return np.asarray((plus - minus) / (4 * scale) / pairs)


def usable_beam_correlation(wcs_header: fits.Header | None) -> Array | None:
    """The `beam_correlation`; None if the header has no beam that suits its pixels.

    It is a table of the correlation at each offset in (rows, columns), with 1 in the
    middle.
    """
    with suppress(ValueError):
        return beam_correlation(wcs_header)
    return None


def stored_matrix(cube: Cube, angstroms: float) -> tuple[str, Covariance]:
    """The name and the matrix of the file's table that is nearest to a wavelength."""
    from scipy import sparse

    name = min(cube.correlations, key=lambda name: abs(cube.correlations[name][0] - angstroms))
    table, (ny, nx) = cube.correlations[name][1], cube.spatial_shape
    try:
        i, j = (
            np.ravel_multi_index((table[f"INDX{k}_C2"], table[f"INDX{k}_C1"]), (ny, nx))
            for k in "IJ"
        )
    except ValueError:
        raise ValueError(
            f"{name} does not describe {nx} x {ny} spaxels, as if the cube had been cropped; give "
            "a Gaussian covariance with a sigma of 1.92"
        ) from None
    # Either triangle may be stored, or both.
    places, first = np.unique(np.minimum(i, j) * (ny * nx) + np.maximum(i, j), return_index=True)
    return name, sparse.csr_array(
        (table["RHOIJ"][first].astype(float), np.divmod(places, ny * nx)), shape=(ny * nx,) * 2
    )
