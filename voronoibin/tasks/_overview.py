"""What helps to choose a window and a target: the cleanest windows, and a figure."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._options._table import MeasureOptions, RunOptions
from .._utils._threads import thread_limit
from .._utils._warnings import collected
from ..adapters._signal_noise import measure_maps
from ..adapters._spoiled import spoiled_channels
from ..adapters._window import observed_ranges, window_ranges
from ..coadder._survey import cleanest_windows, mean_spectrum
from ..core._adopt import adopt
from ..cube._cube import Cube
from ..cube._sky import sky_wcs
from ..io._figure import save_figure
from ..plotting._canvas import unpack
from ..plotting._overview import SpectralView, plot_overview
from ..readers._maps import Maps
from ._forecast import Forecast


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
        with collected():  # measuring the maps has given any warning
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
    field = adopt(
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
