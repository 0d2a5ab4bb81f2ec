"""The one road from a cube to its bins, which every public function takes."""

from collections import Counter
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._options._recipe import Recipe
from .._options._table import RunOptions
from .._utils._threads import thread_limit
from .._utils._typing import Array, Progress
from .._utils._warnings import capture_warnings, log_warnings
from ..adapters._window import line_advice
from ..core._bin_maps import bin_maps
from ..core.binning._binning import Binning
from ..core.model._model import Unreachable
from ..cube._cube import Cube
from ..result._frames import plane_of, with_sky
from ._align import in_measured_bins, measure_velocity_field
from ._coadding import CoaddPlan
from ._inputs import Inputs, resolve_inputs
from ._map_noise import warn_of_sky
from ._noise_model import NoiseModel, measure_band, measure_noise_model


class BinSource(Protocol):
    """Where the bins come from: `NewBins`, `CarriedBins` or `KeptBins`."""

    def noise_model(self, cube: Cube, inputs: Inputs, progress: Progress | None) -> NoiseModel:
        """The maps of the cube and the model of their noise, as these bins need them."""

    def binning(
        self, cube: Cube, noise: NoiseModel, inputs: Inputs, recipe: Recipe, run: RunOptions
    ) -> Binning:
        """The bins, with their S/N and a record of how they were made."""


def plan(cube: Cube, recipe: Recipe, run: RunOptions, bins: BinSource | None = None) -> CoaddPlan:
    """Do everything but add up the spectra. New bins are made unless ``bins`` are given.

    The steps are to load every other input on the cube's grid, to measure the velocities if
    they are wanted, to collapse the cube to maps and model their noise, and to bin the
    maps. `CoaddPlan.run` then makes the one pass that sums the spectra.
    """
    bins = bins or NewBins()
    with thread_limit(run.threads), log_warnings() as warnings:
        inputs = resolve_inputs(cube, recipe)
        if inputs.alignment is not None and recipe.coadd.aligns_automatically:
            with capture_warnings():  # the real plan gives the same warnings
                trial = plan(cube, recipe.without_alignment(), run, bins)
            field = measure_velocity_field(trial, inputs.alignment, run.progress)
            inputs = replace(inputs, alignment=field)
        cube = inputs.cube
        noise = bins.noise_model(cube, inputs, run.progress)
        binning = bins.binning(cube, noise, inputs, recipe, run)
        alignment = in_measured_bins(inputs.alignment, binning)
    binning = _recorded(counting_masked(binning, cube.masked), cube, inputs, recipe, warnings)
    return CoaddPlan(cube, binning, recipe.coadd, noise.sky, alignment)


class NewBins:
    """Bins that are drawn on the cube's own maps."""

    def noise_model(self, cube: Cube, inputs: Inputs, progress: Progress | None) -> NoiseModel:
        """That of the main window."""
        return measure_noise_model(cube, inputs, progress)

    def binning(
        self, cube: Cube, noise: NoiseModel, inputs: Inputs, recipe: Recipe, run: RunOptions
    ) -> Binning:
        """Measure any further bands, and bin."""
        bands = [measure_band(cube, band, inputs, noise, run.progress) for band in inputs.bands]
        options = replace(inputs.bin, bands=bands or None)
        plane = (
            None if options.along is None else plane_of(cube.coordinates.sky, cube.spatial_shape)
        )
        try:
            binning = bin_maps(
                noise.signal, noise.noise, cube.positions, options, noise.of_maps, plane
            )
        except Unreachable as error:
            if inputs.measure.window is None and (advice := line_advice(cube.coordinates)):
                raise Unreachable(*error.args[:2], f"{error}. But {advice}") from None
            raise
        warn_of_sky(binning)
        # The options are recorded as they were requested, and not as the arrays that they became.
        provenance = binning.provenance.with_options(recipe.measure, recipe.bin, recipe.noise)
        return replace(binning, provenance=provenance.with_findings(noise.findings))


def counting_masked(binning: Binning, masked: Array | None) -> Binning:
    """Keep the mask, and count its spaxels apart from those that never had any data.

    ``masked`` is boolean, with the shape of the labels.
    """
    if masked is None:
        return binning
    masked = masked & np.isnan(binning.signal)
    excluded = Counter(binning.excluded)
    for reason in ("without valid data", "in no bin"):
        moved = min(int(masked.sum()) - excluded["masked"], excluded[reason])
        excluded.update({"masked": max(moved, 0), reason: -max(moved, 0)})
    return replace(binning, excluded=dict(+excluded), options=binning.options | {"mask": masked})


def _recorded(
    binning: Binning, cube: Cube, inputs: Inputs, recipe: Recipe, warnings: list[str]
) -> Binning:
    """The bins with their place on the sky, their galaxy's redshift and their whole provenance."""
    provenance = binning.provenance.including(inputs.provenance).with_options(recipe.coadd)
    if redshift := recipe.measure.redshift:
        provenance = provenance.with_findings({"redshift": redshift})
    elif redshift := binning.redshift or cube.provenance.galaxy_redshift:
        provenance = provenance.with_findings({"galaxy_redshift": redshift})
    options = binning.options
    if inputs.noise.sky_region is not None:  # so that `coadd` can use it again
        options = options | {"sky_region": inputs.noise.sky_region}
    return replace(
        with_sky(binning, cube.coordinates.sky),
        options=options,
        redshift=redshift or None,
        provenance=replace(provenance, warnings=tuple(warnings)),
    )
