"""The S/N that each pixel is expected to have, for optimal weights."""

from dataclasses import replace

import numpy as np

from ..._utils._typing import Array
from ..mesh._mesh import Mesh
from ..model._model import Band, Model
from ._counts import poisson_law
from ._light import Light
from ._patches import correlation_law

_FLOAT32_ROUNDING = 1e-5
_NOISY = 0.4  # of the stated noise; the mean of six channels or more is quieter
# A map with few local peaks is taken as noiseless. Noise makes one pixel in five a peak, and one in
# a hundred even under a wide beam.
_FEW_PEAKS = 3  # a noiseless map may always have this many
_PEAK_SHARE = 0.002  # the share of a large noiseless map's pixels that may be peaks


def expected_sn(model: Model, mesh: Mesh) -> Array:
    """Each pixel's own S/N where the map is quiet, and elsewhere the smoothed one.

    Weights that followed the noise would favour the pixels that it had raised, and so raise the
    flux in the window and nowhere else. The weight is the result over the pixel's own noise.
    """
    signal, variance = map(mesh.total, model.terms)
    count = mesh.counts()
    if _is_noiseless(signal / count, mesh):
        return np.asarray((model.signal / model.noise).clip(0))
    correlation = correlation_law(model, mesh)
    smoothed, own = Light(model, mesh, correlation, correlation).sn, signal / np.sqrt(variance)
    quiet = abs(smoothed - own) <= _FLOAT32_ROUNDING * abs(own)
    if counts := poisson_law(signal[~quiet], variance[~quiet]):
        sn = np.where(quiet, own, smoothed).clip(0)
        weights = sn / np.sqrt(counts.variance_at(sn) + np.finfo(float).tiny)
        return np.asarray(mesh.spread(weights) * model.noise)
    expected = mesh.spread(smoothed * np.sqrt(variance) / count)
    expected = np.where(mesh.spread(quiet), model.signal, expected)
    return np.asarray((expected / model.noise).clip(0))


def is_noisy(model: Model, mesh: Mesh, light: Light | None) -> bool:
    """Whether a map scatters about as much as its stated noise, as a single image does."""
    if light is None or _is_noiseless(mesh.total(model.signal) / mesh.counts(), mesh):
        return False
    return bool(light.raw_scatter(1) > _NOISY)


def _is_noiseless(signal: Array, mesh: Mesh) -> bool:
    """Whether it looks like a model, whose steep parts must not be taken for scatter."""
    if signal.min() < 0:
        return False
    linked = np.flatnonzero(np.diff(mesh.first))
    around = np.maximum.reduceat(signal[mesh.neighbour], mesh.first[linked])
    return bool(np.sum(signal[linked] > around) <= max(_FEW_PEAKS, _PEAK_SHARE * len(signal)))


def smoothed(model: Model, mesh: Mesh) -> Model:
    """The model with each map replaced by the signal that it is expected to have."""
    signal = expected_sn(replace(model, expected_sn=None), mesh) * model.noise
    bands = tuple(Band(smoothed(band, mesh), need) for band, need in model.bands)
    return replace(model, signal=signal, bands=bands)
