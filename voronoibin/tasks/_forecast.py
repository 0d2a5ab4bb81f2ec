"""What each target would give: the number of bins, and the error of their velocities."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._options._recipe import Recipe
from .._options._table import BinOptions, CoaddOptions, RunOptions
from .._utils._threads import thread_limit
from .._utils._typing import Array
from .._utils._warnings import collected
from ..core._bin_maps import MapNoise, bin_maps
from ..core.binning._binning import Binning
from ..core.model._model import Unreachable
from ..cube._cube import Cube
from ..pipeline._coadding import CoaddPlan
from ..pipeline._inputs import Inputs
from ..pipeline._map_noise import noise_of_maps
from ..pipeline._noise_model import build_noise_model
from ..pipeline._window_spectra import window_spectra
from ..readers._maps import Maps
from ..result._velocities import measure_velocities

_ROUND_TARGETS = np.outer(10.0 ** np.arange(12), [1, 2, 5]).ravel()
_MOST_TARGETS = 7
_SAMPLE = 60  # bins, about, whose velocities are measured
_NEAR = 2.6  # times the measured target, either way; further off, the error may not go as 1 / S/N
_FEWEST = 10  # bins, to make a template of each other


class Forecast(NamedTuple):
    """Rows of a round target, its good bins, and their error in km/s, which may be NaN."""

    rows: Array
    correlated: bool


def forecast_targets(
    data: Cube | Maps, maps: Maps, inputs: Inputs | None, recipe: Recipe, run: RunOptions
) -> Forecast:
    """The bins are really made. The error is measured at one target, and scaled to nearby ones."""
    with thread_limit(run.threads), collected():
        if isinstance(data, Cube) and inputs is not None:
            measured: Any = maps.signal, maps.noise
            model = build_noise_model(data, measured, inputs, run.progress)
            maps, shared = replace(maps, noise=model.noise), model.of_maps
        else:
            shared = noise_of_maps(maps, recipe.noise.covariance)
        made = _binnings(maps, shared)
        rows = np.reshape([(b.target_sn, np.sum(~b.short), np.nan) for b in made], (-1, 3))
        if isinstance(data, Cube) and made:
            binning = made[np.argmin(abs(np.log(rows[:, 1].clip(1) / _SAMPLE)))]
            job = CoaddPlan(data, binning, CoaddOptions(), model.sky)
            with suppress(ValueError):  # an axis with no unit has no velocities
                errors = (measure_velocities(window_spectra(job, run.progress))[1] * binning.sn)[
                    ~binning.short
                ]
                if np.isfinite(errors).sum() > len(errors) / 2:
                    near = abs(np.log(rows[:, 0] / binning.target_sn)) < np.log(_NEAR)
                    near &= rows[:, 1] >= min(_FEWEST, len(errors))
                    rows[near, 2] = np.nanmedian(errors) / rows[near, 0]
    return Forecast(rows, shared.covariance is not None)


def _binnings(maps: Maps, shared: MapNoise) -> list[Binning]:
    with np.errstate(all="ignore"):
        usual = np.nanmedian(np.where(maps.noise > 0, maps.signal / maps.noise, np.nan))
    made = []
    with suppress(Unreachable):
        for target in _ROUND_TARGETS[max(usual, 2) <= _ROUND_TARGETS][:_MOST_TARGETS]:
            options = BinOptions(target_sn=target, spaxel_size=maps.spaxel_size)
            binning = bin_maps(maps.signal, maps.noise, maps.positions, options, shared)
            if binning.short.all():
                break
            made.append(binning)
    return made
