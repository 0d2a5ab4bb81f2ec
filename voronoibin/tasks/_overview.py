"""What helps to choose a window and a target: the cleanest windows, a forecast and a figure."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._options._recipe import Recipe
from .._options._table import BinOptions, CoaddOptions, MeasureOptions, RunOptions
from .._utils._threads import thread_limit
from .._utils._typing import Array
from .._utils._warnings import capture_warnings
from ..adapters._signal_noise import measure_maps
from ..adapters._spoiled import spoiled_channels
from ..adapters._window import observed_ranges, window_ranges
from ..coadder._field_spectra import cleanest_windows, mean_spectrum
from ..core._bin_maps import MapNoise, bin_maps, binning_from_labels
from ..core.binning._binning import Binning
from ..core.model._model import Unreachable
from ..cube._coordinates import sky_wcs
from ..cube._cube import Cube
from ..io._figure import save_figure
from ..pipeline._align import window_spectra
from ..pipeline._coadding import CoaddPlan
from ..pipeline._inputs import Inputs
from ..pipeline._map_noise import noise_of_maps
from ..pipeline._noise_model import build_noise_model
from ..plotting._canvas import unpack
from ..plotting._spectra import SpectralView, plot_overview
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
    with thread_limit(run.threads), capture_warnings():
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


class Overview(NamedTuple):
    """Of a cube's spectra."""

    view: SpectralView
    windows: list[tuple[list[float], float]]
    """The cleanest, each as the limits to give, and the S/N of a spaxel in it."""


def maps_of(cube: Cube, options: MeasureOptions, run: RunOptions) -> Maps:
    """The signal and the noise of a cube's spaxels."""
    with thread_limit(run.threads):
        signal, noise = measure_maps(cube, options, run.progress)
    wcs_header = cube.coordinates.sky if cube.positions is None else None
    return Maps(signal, noise, signal.provenance, cube.positions, wcs_header)


def overview(cube: Cube, maps: Maps, options: MeasureOptions, run: RunOptions) -> Overview:
    """The windows are as wide as the one that was given, and in its frame."""
    axis, redshift = cube.coordinates.axis, options.redshift
    with thread_limit(run.threads):
        mean = mean_spectrum(cube, maps.signal, run.progress)
    window, length = np.empty((0, 2)), None
    if options.window is not None:
        with capture_warnings():  # measuring the maps has given any warning
            length = int(np.count_nonzero(window_ranges(axis, options)[0]))
        window = observed_ranges(axis, options.window, redshift)
    best = []
    if options.continuum is None:
        best = cleanest_windows(mean, length, np.logical_or(*spoiled_channels(cube)))
    ranges = np.reshape([sorted(axis.values.value[part][[0, -1]]) for part, _ in best], (-1, 2))
    digits = int(-np.floor(np.log10(np.median(axis.widths))))
    at_rest = observed_ranges(axis, ranges, 1 / (1 + redshift) - 1) if best else ranges
    windows = [
        (limits, sn) for limits, (_, sn) in zip(at_rest.round(digits).tolist(), best, strict=True)
    ]
    return Overview(SpectralView(axis, cube.unit, mean, window, ranges), windows)


def save_overview(
    maps: Maps,
    spectra: Overview | None,
    forecast: Forecast,
    path: str,
    overwrite: bool,
) -> None:
    """Draw the image, the number of bins against the target and any spectra."""
    field = binning_from_labels(
        np.zeros(maps.signal.shape, np.intp),
        1,
        maps.signal,
        maps.noise,
        maps.positions,
        maps.spaxel_size,
    )
    draw = partial(
        plot_overview,
        field=field,
        wcs=unpack(field, sky_wcs(maps.wcs_header))[1],
        counts=forecast.rows[:, :2],
        correlated=forecast.correlated,
        spectral=spectra and spectra.view,
    )
    save_figure(draw, path, overwrite, (14, 8) if spectra else (11, 4.6))
