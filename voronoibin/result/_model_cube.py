"""From the fits of the bins to a model of the stars, and back to the stars of other bins."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._utils._arrays import to_float_array
from .._utils._typing import Array
from .._utils._warnings import warn
from ..adapters._window import span
from ..core.binning._binning import Binning, membership
from ..core.binning._operations import bin_areas
from ..cube._spectral import SpectralAxis
from ..cube._stars import ModelCube, StarLight, interpolated, places_on
from ._fit_table import model_channels

if TYPE_CHECKING:
    from astropy.table import QTable

    from ._binned_spectra import BinnedSpectra

_LEAST_SHARE = 0.1  # of a spectrum's sum that its model has; the rest may be gas
_MOST_SHARE = 1.1  # a model with more is of another spectrum, or in other units
_SIGNIFICANT = 5  # sigmas, by which a model may pass those limits
_LEAST_LEVEL = 0.5  # of a model's own RMS; with a lower mean it is noise, and cannot be scaled


def model_cube(spectra: "BinnedSpectra", fits: "QTable") -> ModelCube:
    """See `BinnedCube.model_cube`."""
    channels = _checked_channels(spectra, fits)
    shape = channels.stop - channels.start, len(spectra)
    models, fitted = np.full((2, *shape), np.nan, np.float32)
    failed, starlit = np.ones(len(spectra), bool), np.zeros(len(spectra), bool)
    for row in fits:
        model, norm, was_fitted = (
            to_float_array(row[name], name)[0] for name in ("model", "model_norm", "model_fitted")
        )
        index, model = row["bin"], model * norm
        flux, variance = (v[index, channels].value for v in (spectra.flux, spectra.variance))
        good = (was_fitted == 1) & np.isfinite(model + flux)
        low, high = np.sort(flux[good].sum() * np.array([_LEAST_SHARE, _MOST_SHARE]))
        margin = _SIGNIFICANT * np.sqrt(variance[good].sum())
        if not (good.any() and low - margin <= model[good].sum() <= high + margin):
            continue
        level = model[good].mean()
        failed[index], starlit[index] = False, level > _LEAST_LEVEL * model[good].std()
        if starlit[index]:  # beyond the fitted channels, nothing holds a polynomial in check
            models[span(good), index] = model[span(good)] / level
            fitted[good, index] = flux[good] / level
    if not starlit.any():
        raise ValueError(
            "no model in fits has the flux of its bin's stars; give the table that this result's "
            "fit returned, with each model in the units of the spectrum that was fitted"
        )
    if failed.any():
        warn(
            f"{failed.sum()} of {len(spectra)} bins have no model, or one that misses their flux, "
            "so their spaxels are masked wherever this model is subtracted"
        )
    axis = spectra.coordinates.axis.trimmed(channels)
    observed = SpectralAxis(axis.values * (1 + spectra.redshifts.removed), axis.medium)
    choice = _model_of_each_spaxel(spectra.binning, failed, starlit)
    return ModelCube(observed, models, fitted, choice, spectra.coordinates.sky)


def _checked_channels(spectra: "BinnedSpectra", fits: "QTable") -> slice:
    """The channels that the models cover, unless they cannot be put back on the cube."""
    columns = set(getattr(fits, "colnames", ()))
    if not {"bin", "model", "model_norm", "model_fitted"} <= columns:
        raise ValueError(
            "fits must be the table that fit returns, with its models, but has the columns "
            f"{sorted(columns)}; have the function return its best-fitting spectrum as 'model'"
        )
    if spectra.velocity_map is not None or spectra.provenance.background:
        raise ValueError(
            "these spectra were aligned or had a background taken off, so their models are not of "
            "the cube as it is stored; fit bins that were made without align and background"
        )
    channels = model_channels(fits, spectra.spectral_axis)
    if channels is None or not np.isin(fits["bin"], range(len(spectra))).all():
        raise ValueError(
            f"fits has bins or channels that {spectra!r} lacks; call model_cube on the result "
            "that was fitted"
        )
    return channels


def _model_of_each_spaxel(binning: Binning, failed: Array, starlit: Array) -> Array:
    """Its bin's; -1 if that failed; and the nearest there is, for no bin or one without stars."""
    from scipy.spatial import KDTree

    labels, places = binning.labels.ravel(), np.nan_to_num(binning.positions)
    own = (labels >= 0) & starlit[labels]
    choice = labels.astype(np.intp)
    choice[~own] = labels[own][KDTree(places[own]).query(places[~own])[1]]
    choice[(labels >= 0) & failed[labels]] = -1
    return choice.reshape(binning.labels.shape)


def stars_in_bins(spectra: "BinnedSpectra", stars: StarLight, channels: slice) -> Array:
    """What was taken off each bin, as (channels, bins); 0 where there was no model."""
    from scipy import sparse

    bins, spaxels, weights = membership(spectra.binning)
    if spectra.combine == "mean":
        weights = weights / bin_areas(spectra.binning)[bins]
    shares = weights * np.nan_to_num(stars.scale.ravel()[spaxels])
    shape = len(spectra), stars.spectra.shape[1]
    mixture = sparse.csr_array((shares, (bins, stars.choice.ravel()[spaxels])), shape=shape)
    observed = spectra.spectral_axis[channels] * (1 + spectra.redshifts.removed)
    models = interpolated(stars.spectra, places_on(stars.axis, observed, spectra.medium))
    return np.asarray(mixture @ np.nan_to_num(models).T).T


def stars_times(spectra: "BinnedSpectra", stars: StarLight, factor: Array) -> StarLight:
    """The stars after a factor, which is one number or one for each channel of the result."""
    observed = spectra.spectral_axis.to_value(stars.axis.values.unit)
    observed, order = observed * (1 + spectra.redshifts.removed), np.argsort(observed)
    factor = np.broadcast_to(factor, observed.shape)
    on_cube = np.interp(stars.axis.values.value, observed[order], factor[order])
    return replace(stars, spectra=(stars.spectra * on_cube[:, None]).astype(np.float32))
