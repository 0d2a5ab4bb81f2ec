"""The correlation of a cube's noise, measured from the cube or read from its file."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from .._options._spelling import keyword
from .._utils._typing import Array
from .._utils._warnings import warn
from ..core.model._covariance import Covariance, MeasuredCovariance
from ..cube._beam import beam_correlation
from ..cube._cube import Cube
from ..cube._sources import Box
from ..cube._voxels import bad_to_nan
from ._between_channels import ChannelCorrelation, channel_correlation
from ._contradiction import is_noiseless_model
from ._residuals import Residuals, lag_sums
from ._statistics import difference_order, long_sum_factor, nanmedian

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
# Spectra whose `long_sum_factor` is above this were smoothed. Most of their noise is then too
# smooth to tell from the source, so a low scatter is no reason to shrink their errors.
_SMOOTHED = 2.0
_LEAST_KEPT = 0.3  # of the noise, after the fit; a smaller share cannot be restored safely
_NOISELESS = 0.1  # of the stated noise; a cube that scatters less is a model
_FEWEST_SAMPLES = 2000  # voxels needed to measure a correlation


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
    if long_sum_factor(along.rho) > _SMOOTHED:
        scale = max(scale, 1)
    if scale > 1.5 and is_noiseless_model(cube):
        return None
    if not along.complete:
        warn(
            f"the noise is still correlated {len(along.rho)} channels apart, which is as far as "
            "can be measured, so the errors of a fit may be too small; average the channels in "
            "groups first"
        )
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
    """The `beam_correlation`; None if the header has no beam that suits its pixels."""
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
