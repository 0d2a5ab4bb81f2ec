"""From a cube and its bins to a result: the sums, the sky's residual, and the check on errors."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from .._options import CoaddOptions, Provenance, user_notes
from .._utils import Array, Progress, warn
from ..adapters import window_channels, window_if_on
from ..coadder import TileSums, bin_lsf, sum_spectra
from ..core import BinFlag, Binning, bin_areas, spectral_correlation, weighted_totals
from ..cube import Cube, without_spaxels
from ..noise import (
    NoiseFactors,
    SkyTerms,
    fit_sky_residual,
    long_sum_factor,
    measure_bins,
    near_window,
    sampled_adjacent_share,
    sky_excess,
)
from ..result import BinnedCube, ErrorTerms, Redshifts, error_check
from ._noise_model import sky_tiles

_QUICK_SPAXELS = 16_000  # a residual of the sky that is only reported is measured in about so many


def coadd_bins(
    cube: Cube,
    binning: Binning,
    options: CoaddOptions,
    sky: SkyTerms | None,
    provenance: Provenance,
    progress: Progress | None,
) -> BinnedCube:
    """Run `coadd` from checked options. The provenance says how the binning's map was measured."""
    axis, unit = cube.coordinates.axis, cube.unit
    window = window_if_on(axis, provenance.window)
    tiles = None if sky else tiles_for(cube, binning, provenance, _QUICK_SPAXELS)
    flux, variance, coverage, noise_factor, _ = sum_spectra(
        cube, binning, window, sky, tiles, progress
    )
    factor = long_sum_factor(spectral_correlation(binning.covariance))
    residual = sky.residual if sky else None
    if tiles is not None:
        residual = fit_sky_residual(tiles.tiles(), NoiseFactors(noise_factor.max() ** 2, factor))
    channels, sky_rms = window_channels(axis, window), 0.0
    if residual:
        sky_rms = float(f"{np.sqrt(residual.if_left.variance[near_window(channels)].mean()):.4g}")
        found = {"sky_rms": sky_rms, "sky_measured_on": residual.measured_on}
        provenance = provenance.with_findings(found)
    untreated = 0.0 if sky else sky_rms
    binning, sn_measured = _checked(cube, binning, flux, variance, channels, untreated)
    if options.combine == "mean":
        flux /= bin_areas(binning)[:, None]
        variance /= bin_areas(binning)[:, None] ** 2
    gain = cube.voxels.decoder.poisson
    return BinnedCube(
        binning=binning,
        flux=flux << unit,
        variance=variance << unit**2,
        coverage=coverage,
        noise_factor=noise_factor,
        sn_measured=sn_measured,
        lsf=None if cube.lsf is None else bin_lsf(cube, binning) << axis.values.unit,
        sky_residual=residual.plane[0] << unit if residual else None,
        error_terms=ErrorTerms(
            factor,
            shared=(sky.error.for_fit - factor * sky.error.variance) << unit**2 if sky else None,
            one_count=np.full(cube.shape[0], 1 / gain) << unit if gain else None,
            untreated_sky=untreated * unit,
        ),
        redshifts=Redshifts((window and window.redshift) or None),
        combine=options.combine,
        unit_text=cube.unit_text,
        meta=deepcopy({**provenance.found, **user_notes(cube.origin, cube.provenance)}),
        coordinates=cube.coordinates,
        provenance=provenance.with_options(options),
    )


def _checked(
    cube: Cube, binning: Binning, flux: Array, variance: Array, window: Array, sky_rms: float
) -> tuple[Binning, Array]:
    """The binning with its noisy bins flagged, and the S/N that each bin's spectrum shows."""
    near, kept = near_window(window), without_spaxels(cube, binning.options.get("mask"))
    sky = weighted_totals(binning, np.full(binning.labels.size, sky_rms))
    scatter = measure_bins(
        flux[:, near],
        variance[:, near],
        sampled_adjacent_share(kept, window, binning.signal),
        spectral_correlation(binning.covariance),
        sky_excess(sky, variance[:, near]),
    )
    if (changed := scatter.noisy != binning.noisy).any():
        binning = replace(binning, flags=binning.flags ^ changed * BinFlag.NOISY.value)
    return binning, binning.sn / scatter.excess


def tiles_for(
    cube: Cube, binning: Binning, provenance: Provenance, most_spaxels: float = np.inf
) -> TileSums:
    """The tiles on which to measure the sky, given the binning's mask and any region of sky."""
    excluded, region = binning.options.get("mask"), binning.options.get("sky_region")
    of_a_line = bool(provenance.window and provenance.window.continuum)
    return sky_tiles(
        cube, binning.signal, excluded, region, of_a_line=of_a_line, most_spaxels=most_spaxels
    )


def warn_if_errors_disagree(result: BinnedCube) -> BinnedCube:
    """The result, after any warning that its spectra do not bear out their errors."""
    if advice := error_check(result).caution():
        warn(advice)
    return result
