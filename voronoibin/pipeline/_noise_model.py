"""Settle the parts of the noise model that depend on the cube."""

from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits
from numpy.typing import ArrayLike

from .._options import MeasureOptions, NoiseOptions, option_name
from .._utils import Array, MeasuredMap, Progress, check_shape, collected, measured_map
from ..adapters import measure_maps, measure_spectrum, recorded_channels, span
from ..coadder import SkyTerms, sky_light, sky_terms
from ..core import MeasuredCovariance, spectral_correlation
from ..cube import Cube, beam_correlation
from ..noise import measure_covariance, stored_matrix


class NoiseModel(NamedTuple):
    """A cube's maps, and the model of the noise that its bins and its spectra will share."""

    signal: MeasuredMap
    noise: Array
    covariance: object
    sky: SkyTerms | None
    shared_noise: float
    """The part of the error of the signal that is the same in every spaxel."""
    findings: dict[str, str]


def settle_noise(
    cube: Cube,
    maps: tuple[MeasuredMap, Array],
    measure: MeasureOptions,
    options: NoiseOptions,
    progress: Progress | None,
    excluded: ArrayLike | None = None,
) -> NoiseModel:
    """Measure what the options ask to be measured, and correct the maps for it."""
    (signal, noise), sky = maps, None
    covariance, findings = _resolve_covariance(options.covariance, cube, signal)
    rho = spectral_correlation(covariance)
    if rho and measure.continuum is not None:
        with collected():  # the first measurement has given its warnings
            correlated = measure_maps(cube, measure, progress, rho)[1]
        noise = np.where(np.isnan(correlated), noise, correlated)
    if options.sky_residual is not None:
        if excluded is not None:
            check_shape("mask", np.asarray(excluded), signal.shape)
        light = sky_light(signal, excluded, of_a_line=measure.continuum is not None)
        sky = sky_terms(cube, light, options.sky_residual, rho, progress)
        findings["sky_residual"] = options.sky_residual
    signal, shared = without_sky(cube, signal, measure, sky)
    return NoiseModel(signal, noise, covariance, sky, shared, findings)


def without_sky(
    cube: Cube, signal: MeasuredMap, measure: MeasureOptions, sky: SkyTerms | None
) -> tuple[MeasuredMap, float]:
    """A map less any residual that is subtracted, and the error that all its spaxels share."""
    if sky is None:
        return signal, 0.0
    if measure.velocity is not None:
        raise ValueError(
            f"with {option_name('velocity')} each spaxel sees another part of the sky's spectrum, "
            f"so it cannot be combined with {option_name('sky_residual')}; leave one out"
        )
    axis = cube.coordinates.axis
    offset, shared = measure_spectrum(axis, measure, sky.subtracted, sky.variance, sky.rho)
    return measured_map(np.asarray(signal) - offset, signal.provenance), shared


def with_beam(covariance: object, sky: fits.Header | None) -> object:
    """The model that "beam" stands for; any other choice as it is."""
    if isinstance(covariance, str) and covariance.lower() == "beam":
        return MeasuredCovariance(beam_correlation(sky))
    return covariance


def _resolve_covariance(
    covariance: object, cube: Cube, signal: MeasuredMap
) -> tuple[object, dict[str, str]]:
    """Settle the choices of covariance that depend on the cube; also say what was chosen."""
    if not isinstance(covariance, str):
        return covariance, {}
    findings = {"covariance": covariance}
    channels = recorded_channels(cube.coordinates.axis, signal.provenance.found)
    if covariance.lower() == "auto":
        return measure_covariance(cube, span(channels), np.asarray(signal)), findings
    if covariance.lower() == "beam":
        return with_beam(covariance, cube.coordinates.sky), findings
    if covariance.lower() == "manga" and cube.correlations:
        middle = cube.spectral_axis[channels].mean().to_value(u.AA, u.spectral())
        findings["correlation"], matrix = stored_matrix(cube, middle)
        return matrix, findings
    return covariance, findings
