"""What each target would give: the number of bins, and the error of their velocities."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._options import BinOptions, CoaddOptions, NoiseOptions, Recipe, RunOptions
from .._utils import Array, collected, thread_limit
from ..core import Binning, Unreachable, bin_maps
from ..cube import Cube
from ..pipeline import Coadding, Maps, following_velocity, settle_noise, with_beam
from ..readers import Image, PixelTable
from ..result import measure_velocities

_ROUND_TARGETS = np.outer(10.0 ** np.arange(12), [1, 2, 5]).ravel()
_MOST_TARGETS = 7
_SAMPLE = 60  # bins, about, whose velocities are measured


class Forecast(NamedTuple):
    """Rows of a round target, its good bins, and their error in km/s, which may be NaN."""

    rows: Array
    correlated: bool


def forecast_targets(
    data: Cube | Image | PixelTable, maps: Maps, recipe: Recipe, run: RunOptions
) -> Forecast:
    """The bins are really made. The error is measured at one target, and goes as its inverse."""
    signal, noise, covariance = maps.signal, maps.noise, recipe.noise.covariance
    with thread_limit(run.threads), collected():
        if isinstance(data, Cube):
            cube, options = following_velocity(data, recipe.measure)
            model = settle_noise(cube, (signal, noise), options, recipe.noise, run.progress)  # type: ignore[arg-type]
            noise, covariance = model.noise, model.covariance
        else:
            covariance = with_beam(covariance, getattr(data, "sky", None))
        made = _binnings(maps._replace(noise=noise), NoiseOptions(covariance=covariance))
        rows = np.reshape([(b.target_sn, np.sum(~b.short), np.nan) for b in made], (-1, 3))
        if isinstance(data, Cube) and made:
            binning = made[np.argmin(abs(np.log(rows[:, 1].clip(1) / _SAMPLE)))]
            job = Coadding(data, binning, CoaddOptions(), None, binning.provenance)
            with suppress(ValueError):  # an axis with no unit has no velocities
                errors = (measure_velocities(job.whole(run.progress))[1] * binning.sn)[
                    ~binning.short
                ]
                if np.isfinite(errors).sum() > len(errors) / 2:
                    rows[:, 2] = np.nanmedian(errors) / rows[:, 0]
    return Forecast(rows, covariance is not None)


def _binnings(maps: Maps, noise: NoiseOptions) -> list[Binning]:
    with np.errstate(all="ignore"):
        usual = np.nanmedian(np.where(maps.noise > 0, maps.signal / maps.noise, np.nan))
    made = []
    with suppress(Unreachable):
        for target in _ROUND_TARGETS[max(usual, 2) <= _ROUND_TARGETS][:_MOST_TARGETS]:
            options = BinOptions(target_sn=target, spaxel_size=maps.spaxel_size)
            made.append(bin_maps(maps.signal, maps.noise, maps.xy, options, noise))
    return made
