"""Resampling to a logarithmic grid."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy import units as u

from .._options._checks import check_redshift, positive
from .._options._spelling import keyword
from .._utils._arrays import LIGHT_SPEED
from .._utils._typing import Array
from ..cube._spectral import SpectralAxis
from ._errors import variance_floor, variance_for_fit

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from ._binned_spectra import BinnedSpectra

_LINE_PROFILE = np.array([1, 4, 6, 4, 1]) / 16  # a typical line, over which broadening is averaged


class Resampled(NamedTuple):
    """Spectra on a logarithmic grid, whose channels are ``velscale`` km/s wide."""

    flux: u.Quantity
    variance: u.Quantity
    coverage: Array
    axis: SpectralAxis
    velscale: float
    redshift: float
    sky_residual: u.Quantity | None
    beams: Array | None
    lsf: u.Quantity | None
    level: u.Quantity | None


def check_rebin(axis: SpectralAxis, velscale: float | u.Quantity) -> float:
    """Raise if this axis cannot be resampled so; return the step in its logarithm."""
    if (
        not axis.values.unit.is_equivalent(u.m)
        or len(axis.values) < 2
        or axis.values.value.min() <= 0
    ):
        raise ValueError(
            f"{keyword('velscale')} needs an axis of wavelengths, but the cube has {axis}; leave "
            "it out"
        )
    speed = positive(
        "velscale", velscale.to_value(u.km / u.s) if isinstance(velscale, u.Quantity) else velscale
    )
    low, high = axis.edges
    native = LIGHT_SPEED * np.log(high.max() / low.min()) / len(low)
    if not native / 20 < speed < native * len(low) / 2:
        raise ValueError(
            f"velscale is {speed:g} km/s, but the cube's channels are about {native:.3g} km/s "
            "wide; give a value near that"
        )
    return speed / LIGHT_SPEED


def log_rebin(spectra: "BinnedSpectra", velscale: float | u.Quantity, redshift: float) -> Resampled:
    """See `BinnedCube.log_rebin`."""
    axis = spectra.coordinates.axis
    step, redshift = check_rebin(axis, velscale), check_redshift("redshift", redshift)
    low, high = axis.edges
    start = axis.untrimmed_edge or low.min()
    first, last = np.log([low.min() / start, high.max() / start]) / step
    edges = start * np.exp(step * np.arange(np.ceil(first - 1e-6), np.floor(last + 1e-6) + 1))
    share = _shares(low, high, edges)
    gap = np.where(share.sum(axis=1) < 1 - 1e-4, np.nan, 0)

    def mean(values: Array) -> Array:
        return np.ascontiguousarray((share @ values.T).T) + gap

    # The variance of the integrated flux is conserved. Adding the shares in quadrature instead
    # would drop the covariance that resampling creates, and make a fit's errors too small.
    variance = mean(variance_for_fit(spectra, floored=False) * (high - low)) / np.diff(edges)
    if (count := spectra.error_terms.one_count) is not None:
        # One count is spread over the new channel, if that is the wider.
        ratio = mean(high - low) / np.diff(edges)
        floor = variance_floor(spectra, mean(count.value**2) * np.minimum(ratio, ratio**2))
        variance = np.maximum(variance, floor)
    flux, sky, beams = mean(spectra.flux.value), spectra.sky_residual, spectra.coordinates.beams
    centres = np.sqrt(edges[:-1] * edges[1:]) / (1 + redshift)
    lsf, level = spectra.lsf, spectra.error_terms.level
    if lsf is not None:
        distinct = lsf.value[:1] if (lsf.value == lsf.value[0]).all() else lsf.value
        widths = np.sqrt(mean(distinct**2) + _broadening(share, axis.values.value, edges))
        lsf = np.broadcast_to(widths / (1 + redshift), flux.shape) << lsf.unit
    frame = axis.frame | _rest_frame_cards(axis.frame, redshift)
    return Resampled(
        flux << spectra.flux.unit,
        variance << spectra.variance.unit,
        np.where(np.isnan(flux), 0, mean(spectra.coverage)).astype(np.float32),
        replace(
            axis,
            values=centres << axis.values.unit,
            frame=frame,
            curved={},
            untrimmed_edge=axis.untrimmed_edge and start / (1 + redshift),
        ),
        step * LIGHT_SPEED,
        redshift,
        None if sky is None else np.nan_to_num(mean(sky.value)) << sky.unit,
        None if beams is None else mean(beams.T).T,
        lsf,
        None if level is None else np.nan_to_num(mean(level.value)) << level.unit,
    )


def _broadening(share: "csr_array", old_centres: Array, edges: Array) -> Array:
    """What resampling adds to the square of a line's FWHM, in each new channel.

    It is the mean square distance by which light is moved. That is nothing where the old and the
    new channels line up, and greatest where they are staggered.
    """
    entries = share.tocoo()
    moves = old_centres[entries.col] - np.sqrt(edges[:-1] * edges[1:])[entries.row]
    squares = np.bincount(entries.row, entries.data * moves**2, len(edges) - 1)
    return np.asarray(
        8 * np.log(2) * np.convolve(np.pad(squares, 2, "edge"), _LINE_PROFILE, "valid")
    )


def _rest_frame_cards(frame: dict[str, Any], redshift: float) -> dict[str, Any]:
    """Cards that mark the rest frame, and record the old one (Greisen et al. 2006, section 7)."""
    if not redshift:
        return {}
    if frame.get("SPECSYS") == "SOURCE":
        return {"ZSOURCE": (1 + frame.get("ZSOURCE", 0)) * (1 + redshift) - 1}
    before = {"SSYSSRC": frame["SPECSYS"]} if "SPECSYS" in frame else {}
    return {"SPECSYS": "SOURCE", "ZSOURCE": redshift, **before}


def _shares(low: Array, high: Array, edges: Array) -> "csr_array":
    """A sparse matrix: the fraction of each new channel that each old one covers."""
    from scipy import sparse

    order = np.argsort(low)
    cuts = np.unique(np.concatenate([low, high, edges]).clip(edges[0], edges[-1]))
    middle = (cuts[:-1] + cuts[1:]) / 2
    new, old = np.searchsorted(edges, middle) - 1, order[np.searchsorted(low[order], middle) - 1]
    share = np.diff(cuts) / np.diff(edges)[new]
    # A sliver from rounding would let a gap spread to the next channel.
    keep = (middle < high[old]) & (share > 1e-7)
    return sparse.csr_array((share[keep], (new[keep], old[keep])), shape=(len(edges) - 1, len(low)))
