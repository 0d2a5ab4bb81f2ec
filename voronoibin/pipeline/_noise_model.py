"""Settle the parts of the noise model that depend on the cube."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits
from numpy.typing import ArrayLike

from .._options import MeasureOptions, NoiseOptions, Provenance, ReadOptions, option_name
from .._utils import Array, MeasuredMap, Progress, check_shape, collected, measured_map, plain
from ..adapters import measure_maps, measure_spectrum, span, window_channels
from ..coadder import TileSums
from ..core import Binning, MeasuredCovariance, adopt, spectral_correlation, summed_noise
from ..cube import Cube, MaskRule, beam_correlation, without_spaxels
from ..noise import (
    NoiseFactors,
    SkyTerms,
    fit_sky_residual,
    has_few_counts,
    long_sum_factor,
    measure_covariance,
    sky_terms,
    stored_matrix,
)
from ..readers import Grid, companion_mask, is_file_or_has_wcs
from ._shifting import Alignment, as_window_sees

_LARGE_PATCH = 400  # spaxels; correlation raises the variance of any larger one by no more


class NoiseModel(NamedTuple):
    """A cube's maps, and the model of the noise that its bins and its spectra will share."""

    signal: MeasuredMap
    noise: Array
    covariance: object
    sky: SkyTerms | None
    shared_noise: float
    """The part of the error of the signal that is the same in every spaxel."""
    findings: dict[str, str]


def with_sky_region_placed(cube: Cube, options: NoiseOptions) -> tuple[Cube, NoiseOptions]:
    """The options with any sky region as a map of True and False, and the cube with its record."""
    if (given := options.sky_region) is None:
        return cube, options
    provenance = cube.provenance.with_findings({"sky_region": "array"})
    if is_file_or_has_wcs(given):
        grid = Grid(cube.coordinates.sky, cube.spatial_shape)
        stored, rule = companion_mask(given, MaskRule(), grid, ReadOptions(), None, "sky_region")
        given = rule.is_bad(np.nan_to_num(np.asarray(stored.source)))
        provenance = provenance.with_findings({"sky_region": stored.label})
        provenance = provenance.with_inputs(stored.inputs or ())
    region = np.nan_to_num(plain(given, "sky_region")[0]) != 0
    check_shape("sky_region", region, cube.spatial_shape)
    return replace(cube, provenance=provenance), replace(options, sky_region=region)


def with_sky_region_kept(
    binning: Binning, options: NoiseOptions, provenance: Provenance
) -> Binning:
    """The binning with its provenance and any sky region, so that `coadd` can use that again."""
    region: dict[str, Any] = (
        {} if options.sky_region is None else {"sky_region": options.sky_region}
    )
    return replace(binning, options=binning.options | region, provenance=provenance)


def settle_noise(
    cube: Cube,
    maps: tuple[MeasuredMap, Array],
    measure: MeasureOptions,
    options: NoiseOptions,
    progress: Progress | None,
    excluded: ArrayLike | None = None,
    follow: Alignment | None = None,
) -> NoiseModel:
    """Measure what the options ask to be measured, and correct the maps for it.

    ``follow`` is any alignment after which the maps were measured.
    """
    (signal, noise), sky = maps, None
    cube, usable = without_spaxels(cube, excluded), _unless_excluded(signal, excluded)
    region = None if options.sky_region is None else np.asarray(options.sky_region)
    if region is not None and not np.isfinite(usable[region]).any():
        raise ValueError(
            f"{option_name('sky_region')} holds no spaxel that has data and is not masked; it must "
            "be nonzero, or have its shapes, on the blank sky"
        )
    channels = window_channels(cube.coordinates.axis, signal.provenance.window)
    covariance, findings = _resolve_covariance(options.covariance, cube, usable, channels)
    rho = spectral_correlation(covariance)
    if rho and measure.continuum is not None:
        with collected():  # the first measurement has given its warnings
            correlated = measure_maps(as_window_sees(cube, follow), measure, progress, rho)[1]
        noise = np.where(np.isnan(correlated), noise, correlated)
    if options.sky_residual is not None:
        tiles = sky_tiles(cube, signal, excluded, region, of_a_line=measure.continuum is not None)
        sky = treated_sky(cube, tiles, covariance, options.sky_residual, progress)
        findings["sky_residual"] = options.sky_residual
    corrected, shared = without_sky(cube, signal, measure, sky)
    if follow and sky and sky.subtracted.any():  # each spaxel's window has its own part of the sky
        with collected():
            own = measure_maps(follow.for_window(cube, sky), measure, progress)[0]
        corrected = measured_map(np.where(np.isnan(own), signal, own), signal.provenance)
    signal = corrected
    return NoiseModel(signal, noise, covariance, sky, shared, findings)


def _unless_excluded(signal: Array, excluded: ArrayLike | None) -> Array:
    if excluded is None:
        return np.asarray(signal)
    return np.where(plain(excluded, "mask")[0] != 0, np.nan, signal)


def sky_tiles(
    cube: Cube,
    signal: Array,
    excluded: ArrayLike | None,
    region: Array | None,
    *,
    of_a_line: bool,
    most_spaxels: float = np.inf,
) -> TileSums:
    """Tiles to sum. Spaxels in no bin may be the best sky, but masked ones are not."""
    light = _unless_excluded(signal, excluded) * (0 if of_a_line else 1)
    if region is None and has_few_counts(cube, light):  # too few to tell which tiles are blank
        light = np.full(light.shape, np.nan)
    return TileSums(cube, light, region, most_spaxels)


def treated_sky(
    cube: Cube, tiles: TileSums, covariance: object, treatment: str, progress: Progress | None
) -> SkyTerms:
    """Measure the residual, to count it as "error" or to "subtract" it."""
    tiles.read(cube, progress)
    many_spaxels = _large_patch_factor(cube, tiles, covariance)
    factors = NoiseFactors(many_spaxels, long_sum_factor(spectral_correlation(covariance)))
    return sky_terms(fit_sky_residual(tiles.tiles(), factors), tiles.maps, cube.shape[0], treatment)


def _large_patch_factor(cube: Cube, tiles: TileSums, covariance: object) -> float:
    """By how much correlation raises the variance of a sum of many of the tiles' spaxels."""
    tiled = np.flatnonzero(tiles.layer.labels >= 0)
    if covariance is None or not len(tiled):
        return 1.0
    distance = np.linalg.norm(
        tiles.maps[:, tiled].T - tiles.maps[:, tiled[len(tiled) // 2]], axis=1
    )
    patch, ones = tiled[np.argsort(distance)[:_LARGE_PATCH]], np.ones(cube.spatial_shape)
    labels = np.full(cube.spatial_shape, -1)
    labels.flat[patch] = 0
    one_bin = adopt(labels, 1, ones, ones, cube.positions, cube.spaxel_size, covariance)
    return float(summed_noise(one_bin)[0] ** 2 / len(patch))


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
    # The flux of a line is a sum of many channels, and that of the continuum is per channel.
    variance = sky.error.variance if measure.continuum is None else sky.error.for_fit
    offsets, shared = np.transpose(
        [measure_spectrum(cube.coordinates.axis, measure, s, variance) for s in sky.subtracted]
    )
    offset = np.einsum("k,kp->p", offsets, sky.maps).reshape(signal.shape)
    return measured_map(np.asarray(signal) - offset, signal.provenance), float(shared[0])


def with_beam(covariance: object, sky: fits.Header | None) -> object:
    """The model that "beam" stands for; any other choice as it is."""
    if isinstance(covariance, str) and covariance.lower() == "beam":
        return MeasuredCovariance(beam_correlation(sky))
    return covariance


def _resolve_covariance(
    covariance: object, cube: Cube, signal: Array, channels: Array
) -> tuple[object, dict[str, str]]:
    """Settle the choices of covariance that depend on the cube; also say what was chosen."""
    if not isinstance(covariance, str):
        return covariance, {}
    findings = {"covariance": covariance}
    if covariance.lower() == "auto":
        if has_few_counts(cube, signal):  # single photons are independent
            return None, findings
        return measure_covariance(cube, span(channels), signal), findings
    if covariance.lower() == "beam":
        return with_beam(covariance, cube.coordinates.sky), findings
    if covariance.lower() == "manga" and cube.correlations:
        middle = cube.spectral_axis[channels].mean().to_value(u.AA, u.spectral())
        findings["correlation"], matrix = stored_matrix(cube, middle)
        return matrix, findings
    return covariance, findings
