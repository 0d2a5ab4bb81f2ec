"""What helps to choose a window and a target: the cleanest windows, and the bins at each target."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._options import BinOptions, MeasureOptions, NoiseOptions, RunOptions
from .._utils import Array, collected, thread_limit
from ..adapters import observed_ranges, window_ranges
from ..coadder import cleanest_windows, mean_spectrum
from ..core import Unreachable, adopt, bin_maps
from ..cube import Cube, sky_wcs
from ..io import save_figure
from ..pipeline import Maps
from ..plotting import SpectralView, plot_overview, unpack
from ..readers import Image, PixelTable

_ROUND_TARGETS = np.outer(10.0 ** np.arange(12), [1, 2, 5]).ravel()
_MOST_TARGETS = 7


class Overview(NamedTuple):
    """Of a cube's spectra."""

    view: SpectralView
    windows: list[tuple[list[float], float]]
    """The cleanest, each as the limits to give, and the S/N of a spaxel in it."""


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
    best = [] if options.continuum is not None else cleanest_windows(mean, length)
    ranges = np.reshape([sorted(axis.values.value[part][[0, -1]]) for part, _ in best], (-1, 2))
    digits = int(-np.floor(np.log10(np.median(axis.widths))))
    at_rest = observed_ranges(axis, ranges, 1 / (1 + redshift) - 1) if best else ranges
    windows = [
        (limits, sn) for limits, (_, sn) in zip(at_rest.round(digits).tolist(), best, strict=True)
    ]
    return Overview(SpectralView(axis, cube.unit, mean, window, ranges), windows)


def save_overview(
    data: Cube | Image | PixelTable,
    maps: Maps,
    spectra: Overview | None,
    path: str,
    overwrite: bool,
) -> None:
    """Draw the image, the number of bins against the target and any spectra."""
    field = adopt(np.zeros(maps.signal.shape, np.intp), 1, *maps)
    sky = data.coordinates.sky if isinstance(data, Cube) else getattr(data, "sky", None)
    draw = partial(
        plot_overview,
        field=field,
        wcs=unpack(field, sky_wcs(sky))[1],
        counts=_bin_counts(maps),
        spectral=spectra and spectra.view,
    )
    save_figure(draw, path, overwrite, (14, 8) if spectra else (11, 4.6))


def _bin_counts(maps: Maps) -> Array:
    """Rows of a round target, and the good bins that it really gives."""
    with np.errstate(all="ignore"):
        usual = np.nanmedian(np.where(maps.noise > 0, maps.signal / maps.noise, np.nan))
    counts = []
    for target in _ROUND_TARGETS[max(usual, 2) <= _ROUND_TARGETS][:_MOST_TARGETS]:
        options = BinOptions(target_sn=target, spaxel_size=maps.spaxel_size)
        try:
            with collected():
                binning = bin_maps(maps.signal, maps.noise, maps.xy, options, NoiseOptions())
        except Unreachable:
            break
        counts.append((target, np.count_nonzero(~binning.short)))
    return np.reshape(counts, (-1, 2))
