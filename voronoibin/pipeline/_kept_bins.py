"""A `Binning` that `coadd` is given, which keeps its bins and, if it has one, its noise model."""

from dataclasses import dataclass, replace

import numpy as np

from .._options._recipe import Recipe
from .._options._table import NoiseOptions, RunOptions
from .._utils._measured_map import measured_map
from .._utils._typing import Progress
from ..adapters._window import measured_window, window_if_on, window_ranges
from ..core.binning._binning import BinFlag, Binning
from ..core.binning._operations import summed_noise
from ..core.model._covariance import SURVEYS, check_covariance
from ..core.model._model import SHORT
from ..cube._cube import Cube
from ._inputs import Inputs
from ._map_noise import is_auto
from ._noise_model import NoiseModel, measure_noise_model, measure_sky

_BY_HAND = "given", *SURVEYS  # the sources of covariances that the user chose


@dataclass(frozen=True)
class KeptBins:
    """Bins on the cube's own grid."""

    old: Binning
    requested: NoiseOptions

    @property
    def keeps_its_model(self) -> bool:
        """Whether the user chose the bins' model of the noise, or it was found in a cube."""
        old = self.old
        name, of_cube = old.provenance.covariance_name, old.provenance.window is not None
        is_known = name == "none" or (of_cube and (bool(name) or old.covariance is not None))
        return is_known and is_auto(self.requested.covariance)

    def noise_model(self, cube: Cube, inputs: Inputs, progress: Progress | None) -> NoiseModel:
        """The bins' own model, for which only the sky has to be measured; or else the cube's."""
        old = self.old
        if not self.keeps_its_model:
            noise = inputs.noise
            if is_auto(noise.covariance) and old.provenance.covariance_name in _BY_HAND:
                noise = replace(noise, covariance=old.covariance)
            measure = replace(inputs.measure, min_valid=0)
            return measure_noise_model(
                cube, replace(inputs, measure=measure, noise=noise), progress
            )
        signal = old.signal if cube.masked is None else np.where(cube.masked, np.nan, old.signal)
        window, region = old.provenance.window, old.options.get("sky_region")
        is_line = inputs.measure.continuum is not None or bool(window and window.is_line)
        treatment = old.provenance.sky_treatment
        sky = measure_sky(
            cube, signal, region, old.covariance, treatment, progress, of_a_line=is_line
        )
        kept = old.provenance.noise_findings
        signal = measured_map(old.signal, cube.provenance)
        return NoiseModel(signal, old.noise, old.covariance, sky, old.shared_noise, kept)

    def binning(
        self, cube: Cube, noise: NoiseModel, inputs: Inputs, recipe: Recipe, run: RunOptions
    ) -> Binning:
        """The same bins, with the S/N that any new model gives them."""
        axis, binning = cube.coordinates.axis, self.old
        provenance = cube.provenance.after(binning.provenance).with_findings(noise.findings)
        if inputs.measure.given():
            window_ranges(axis, inputs.measure)  # raises if they miss the cube
            provenance = provenance.with_options(recipe.measure)
            provenance = provenance.with_window(measured_window(axis, inputs.measure))
        else:
            provenance = provenance.with_window(window_if_on(axis, binning.provenance.window))
        if not self.keeps_its_model:
            binning, provenance = _with_model(binning, noise), provenance.with_options(recipe.noise)
        return replace(binning, provenance=provenance)


def _with_model(binning: Binning, model: NoiseModel) -> Binning:
    """Bins that were drawn without this model of the noise, with the S/N that it gives them."""
    # Their map may be in another unit than the cube's.
    unit = np.nanmedian(binning.noise) / np.nanmedian(np.asarray(model.noise))
    new = replace(
        binning,
        covariance=check_covariance(model.covariance, binning.labels.size),
        shared_noise=float(model.shared_noise * unit),
    )
    if "sn_func" in binning.options:
        return new
    sn = binning.sn * np.nan_to_num(summed_noise(binning) / summed_noise(new), nan=1)
    short = np.where(sn < SHORT * (binning.target_sn or -np.inf), BinFlag.SHORT.value, 0)
    return replace(new, sn=sn, flags=binning.flags | short)
