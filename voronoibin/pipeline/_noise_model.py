"""Settle the parts of the noise model that depend on the cube."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from astropy import units as u

from .._options._astropy_types import GivenBeam
from .._options._spelling import keyword, option_name
from .._options._table import MeasureOptions
from .._utils._measured_map import MeasuredMap, measured_map
from .._utils._typing import Array, Progress
from .._utils._warnings import capture_warnings
from ..adapters._signal_noise import measure_maps, measure_spectrum
from ..adapters._window import span, window_channels
from ..coadder._field_spectra import TileSums
from ..core._bin_maps import MapNoise, binning_from_labels
from ..core.binning._operations import summed_noise
from ..core.model._covariance import SURVEYS, spectral_correlation
from ..core.model._selection import BandMaps
from ..cube._cube import Cube
from ..noise._between_rows import rows_covariance
from ..noise._between_spaxels import (
    TooFewData,
    beam_covariance,
    measure_covariance,
    stored_matrix,
    usable_beam_correlation,
)
from ..noise._contradiction import refuse_contradiction
from ..noise._plausibility import has_few_counts
from ..noise._shared_error import NoiseFactors
from ..noise._sky_residual import SkyTerms, fit_sky_residual, sky_terms
from ..noise._statistics import spectral_covariance_factor
from ._inputs import BandInput, Inputs
from ._map_noise import is_auto
from ._sky_covariance import on_pixels, with_beam
from ._velocity import deredshifted_cube

_SKY_SAMPLE = 12_000  # spaxels, about; a larger field is sampled, to spare a second pass over it
_LARGE_PATCH = 400  # spaxels; correlation raises the variance of any larger one by no more


class NoiseModel(NamedTuple):
    """A cube's maps, and the model of the noise that its bins and its spectra will share."""

    signal: MeasuredMap
    noise: Array
    covariance: object
    sky: SkyTerms
    shared_noise: float
    """The part of the error of the signal that is the same in every spaxel."""
    findings: dict[str, str]

    @property
    def of_maps(self) -> MapNoise:
        """The part of the model that the binning needs."""
        return MapNoise(self.covariance, self.shared_noise)


def measure_noise_model(
    cube: Cube, inputs: Inputs, progress: Progress | None, fallback: object = None
) -> NoiseModel:
    """Collapse the cube to maps in the main window, and model their noise.

    The signal and the noise have the shape (rows, columns). They are in the cube's unit, or
    for a line in that times the unit of the axis.
    """
    shifts = inputs.window_alignment
    maps = measure_maps(deredshifted_cube(cube, shifts), inputs.measure, progress)
    return build_noise_model(cube, maps, inputs, progress, fallback)


def build_noise_model(
    cube: Cube,
    maps: tuple[MeasuredMap, Array],
    inputs: Inputs,
    progress: Progress | None,
    fallback: object = None,
) -> NoiseModel:
    """Find the covariance and the sky's residual, and correct the maps for them.

    ``fallback`` is the covariance for a cube that is too small to measure, and whose file says
    nothing of it.
    """
    (signal, noise), measure, options = maps, inputs.measure, inputs.noise
    shifts, region = inputs.window_alignment, cast("Array | None", options.sky_region)
    light = np.asarray(signal)
    if region is not None and not np.isfinite(light[region]).any():
        raise ValueError(
            f"{option_name('sky_region')} holds no spaxel that has data and is not masked; it must "
            "be nonzero, or have its shapes, on the blank sky"
        )
    channels = window_channels(cube.coordinates.axis, signal.provenance.window)
    covariance, findings = resolve_covariance(options.covariance, cube, light, channels, fallback)
    rho = spectral_correlation(covariance)
    if rho and measure.continuum is not None:  # the noise of a line depends on it
        with capture_warnings():  # the first measurement has given its warnings
            correlated = measure_maps(deredshifted_cube(cube, shifts), measure, progress, rho)[1]
        noise = np.where(np.isnan(correlated), noise, correlated)
    sky = measure_sky(
        cube, light, region, covariance, options.sky_residual, progress,
        of_a_line=measure.continuum is not None,
    )  # fmt: skip
    if sky.treatment:
        findings["sky_residual"] = sky.treatment
    corrected, shared = without_sky(cube, signal, measure, sky)
    if shifts and sky.subtracted.any():  # each spaxel's window has its own part of the sky
        with capture_warnings():
            own = measure_maps(shifts.for_window(cube, sky), measure, progress)[0]
        corrected = measured_map(np.where(np.isnan(own), signal, own), signal.provenance)
    return NoiseModel(corrected, noise, covariance, sky, shared, findings)


def measure_band(
    cube: Cube, band: BandInput, inputs: Inputs, main: NoiseModel, progress: Progress | None
) -> BandMaps:
    """The maps of a further band. It reads only its own channels, unless it has its own cube."""
    if band.cube is not None:
        alone = replace(inputs, measure=band.measure, alignment=None)
        own = measure_noise_model(band.cube, alone, progress)
        return BandMaps(own.signal, own.noise, band.need, own.covariance, own.shared_noise)
    shifted = deredshifted_cube(cube, inputs.alignment_for(band.measure))
    rho = spectral_correlation(main.covariance)
    signal, noise = measure_maps(shifted, band.measure, progress, rho)
    signal, shared = without_sky(cube, signal, band.measure, main.sky)
    return BandMaps(signal, noise, band.need, main.covariance, shared)


def measure_sky(
    cube: Cube,
    signal: Array,
    region: Array | None,
    covariance: object,
    treatment: str | None,
    progress: Progress | None,
    *,
    of_a_line: bool,
) -> SkyTerms:
    """Measure the sky's residual, to count it as "error", to "subtract" it, or only to report it.

    ``signal`` is NaN in masked spaxels. Those in no bin may be the best sky, and are used.
    """
    if cube.stars:  # without them the galaxy would pass for blank sky, and its gas for a residual
        cube = replace(cube, voxels=replace(cube.voxels, background=None), stars=None)
    light = np.where(np.isnan(signal), np.nan, 0.0) if of_a_line else np.asarray(signal)
    if region is None and has_few_counts(cube, light):  # too few to tell which tiles are blank
        light = np.full(light.shape, np.nan)
    # What is subtracted brings its noise into every bin, so it is measured in all the spaxels.
    tiles = TileSums(cube, light, region, np.inf if treatment == "subtract" else _SKY_SAMPLE)
    tiles.read(cube, progress)
    many_spaxels = _large_patch_factor(cube, tiles, covariance)
    factors = NoiseFactors(
        many_spaxels, spectral_covariance_factor(spectral_correlation(covariance))
    )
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
    one_bin = binning_from_labels(
        labels, 1, ones, ones, cube.positions, cube.spaxel_size, covariance
    )
    return float(summed_noise(one_bin)[0] ** 2 / len(patch))


def without_sky(
    cube: Cube, signal: MeasuredMap, measure: MeasureOptions, sky: SkyTerms
) -> tuple[MeasuredMap, float]:
    """A map less any residual that is subtracted, and the error that all its spaxels share.

    The residual's spectra are measured in the window as a spaxel's is, so the map keeps its
    shape and its unit, and the error is one number in that unit.
    """
    if measure.velocity is not None and sky.treatment == "subtract":
        raise ValueError(
            f"with {option_name('velocity')} each spaxel sees another part of the sky's spectrum, "
            f"so it cannot be combined with {keyword('sky_residual', 'subtract')}; leave one out"
        )
    if not (sky.subtracted.any() or sky.error.variance.any()):
        return signal, 0.0
    # The flux of a line is a sum of many channels, and that of the continuum is per channel.
    variance = sky.error.variance if measure.continuum is None else sky.error.for_fit
    offsets, shared = np.transpose(
        [
            measure_spectrum(cube.coordinates.axis, measure, s, variance, signal.provenance.window)
            for s in sky.subtracted
        ]
    )
    offset = np.einsum("k,kp->p", offsets, sky.maps).reshape(signal.shape)
    return measured_map(np.asarray(signal) - offset, signal.provenance), float(shared[0])


def resolve_covariance(
    covariance: object, cube: Cube, signal: Array, channels: Array, fallback: object = None
) -> tuple[object, dict[str, str]]:
    """The model that a choice of covariance stands for in this cube, and where it came from.

    ``signal`` is the map, and ``channels`` is true in the window. "auto" measures the cube;
    if that is too small, it takes the beam, then the survey's own law, and then
    ``fallback``.
    """
    if covariance is not None:
        refuse_contradiction(cube.provenance)
    if not isinstance(covariance, str):
        sky = cube.coordinates.sky if cube.positions is None else None
        model = on_pixels(covariance, sky)
        if sky is not None and isinstance(covariance, GivenBeam):  # as the header's own is treated
            coordinates = replace(cube.coordinates, sky=with_beam(sky, covariance))
            model = beam_covariance(replace(cube, coordinates=coordinates), span(channels), signal)
        return model, {"covariance": "none" if covariance is None else "given"}
    name = covariance.lower()
    if name == "auto":
        if has_few_counts(cube, signal):  # single photons are independent
            return None, {"covariance": "counts"}
        measure = measure_covariance if cube.positions is None else rows_covariance
        with suppress(TooFewData):
            return measure(cube, span(channels), signal), {"covariance": name}
        if usable_beam_correlation(cube.coordinates.sky) is not None:
            name = "beam"
        elif cube.correlations or cube.provenance.instrument in SURVEYS:
            name = "manga" if cube.correlations else cube.provenance.instrument
        else:
            return fallback, {"covariance": "unmeasured" if fallback is None else "given"}
    findings = {"covariance": name}
    if name == "beam":
        return beam_covariance(cube, span(channels), signal), findings
    if name == "manga" and cube.correlations:
        middle = cube.spectral_axis[channels].mean().to_value(u.AA, u.spectral())
        try:
            findings["correlation"], matrix = stored_matrix(cube, middle)
            return matrix, findings
        except ValueError:  # the cube was cropped, which leaves the survey's law
            if not is_auto(covariance):
                raise
    return name, findings
