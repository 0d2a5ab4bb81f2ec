"""How much of a spectrum's scatter is the galaxy's own lines, which other bins have too."""

import numpy as np

from .._utils import Array
from ..core import Binning
from ..noise import nanmedian, robust_sigma, roughness

RULED_BY_LINES = 2.5
"""Broad differences over fine ones; no noise of a real cube gives more than 2."""
_PARTNERS = 8  # a bin is compared with this many, the nearest that are
_APART = 4.0  # more than this many spaxels off, and so share no noise
_FEWEST_PARTNERS = 2
_ALIKE = 0.2  # partners that explain this share of a spectrum's scatter do so by more than chance
_MISMATCH = 0.12  # the share of the lines that is left, since they differ from bin to bin
_BROUGHT = 0.3  # the most variance that they are taken to add, so that no real excess is hidden
_DEEPEST = 0.2  # the RMS of a galaxy's lines is no more than this share of its continuum
_STEEP = 0.85  # lines leave less than this share of the fine differences in the finest
_CHANNELS_PER_SAMPLE = 3  # neighbouring differences share their channels


def scatter_without_lines(
    binning: Binning, flux: Array, variance: Array, bins: Array, order: int
) -> Array:
    """The scatter of some bins over their stated error, once the galaxy's lines are taken out.

    It is NaN where no lines are seen. ``order`` is that of the fine differences.
    """
    own_flux, own_variance = flux[bins].T, variance[bins].T
    fine = robust_sigma(roughness(own_flux, own_variance, order=order))
    finest = robust_sigma(roughness(own_flux, own_variance, lag=1, order=8))
    deepest = _DEEPEST * abs(nanmedian((own_flux / np.sqrt(own_variance))[::3]))
    scatter, suspect = np.full(len(bins), np.nan), np.flatnonzero(finest < _STEEP * fine)
    if not len(suspect):
        return scatter
    left = _left_by_partners(binning, flux, variance, bins[suspect], order)
    # Without partners, lines show only by their width, and the noise only in adjacent channels.
    broad = robust_sigma(roughness(own_flux, own_variance, lag=4))
    alone = np.where(broad > RULED_BY_LINES * fine, finest, np.nan)[suspect]
    left = np.where(np.isinf(left), alone**2, left)
    scatter[suspect] = np.sqrt(np.maximum(left, (fine**2 - deepest**2)[suspect]).clip(0))
    return scatter


def _left_by_partners(
    binning: Binning, flux: Array, variance: Array, bins: Array, order: int
) -> Array:
    """The variance of each bin's fine differences that a fit with its partners' does not explain.

    It is NaN if they explain no more than chance would, and infinite if there are too few.
    """

    def fine(rows: Array) -> Array:
        return np.nan_to_num(roughness(flux[rows].T, variance[rows].T, order=order)).T

    centres, placed = binning.centroids / binning.spacing, np.flatnonzero(binning.n_pixels)
    distance = np.linalg.norm(np.nan_to_num(centres[bins, None]) - centres[placed], axis=2)
    distance[distance <= _APART] = np.inf
    nearest = np.argsort(distance, axis=1, kind="stable")[:, :_PARTNERS]
    found = np.isfinite(np.take_along_axis(distance, nearest, axis=1))
    own = fine(bins)
    partners = [
        fine(placed[rows]) * ok[:, None] for rows, ok in zip(nearest.T, found.T, strict=True)
    ]
    # The slopes of the two nearest allow for a difference in velocity.
    slopes = [np.gradient(partner, axis=1) for partner in partners[:_FEWEST_PARTNERS]]
    basis = np.stack(partners + slopes, axis=1) * (own != 0)[:, None]
    normal, projected = np.einsum("bkc,blc->bkl", basis, basis), np.einsum("bkc,bc->bk", basis, own)
    amounts = np.einsum("bkl,bl->bk", np.linalg.pinv(normal, hermitian=True), projected)
    count = np.count_nonzero(own, axis=1).clip(1)
    whole, fitted = np.sum(own**2, axis=1) / count, np.sum(amounts * projected, axis=1) / count
    freedom = (1 - _CHANNELS_PER_SAMPLE * basis.shape[1] / count).clip(0.5)
    rest = (whole - fitted) / freedom
    # The partners bring their own noise into the fit.
    left = (rest - _MISMATCH**2 * fitted) / (1 + np.sum(amounts**2, axis=1).clip(0, _BROUGHT))
    left = np.where(rest < (1 - _ALIKE) * whole, left, np.nan)
    return np.where(found.sum(axis=1) < _FEWEST_PARTNERS, np.inf, left)
