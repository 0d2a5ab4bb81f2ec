"""`apply_binning`: coadd another cube with bins that exist already."""

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits

from ._binned_cube import BinnedCube
from ._choices import COMBINES, choose
from ._pipeline import no_others, resolve_covariance, take
from ._typing import Array, Progress
from ._warnings import warn
from .adapters._cube import Cube
from .adapters._read import read_cube
from .adapters._signal_noise import signal_noise
from .adapters._sky import is_celestial, sky_wcs
from .coadder._coadd import sum_spectra
from .core._adopt import adopt
from .core._binning import BinFlag, Binning
from .core._options import Options
from .io._output import read_binning_and_sky


def apply_binning(
    binned: Any,
    source: Any,
    *,
    window: Any = None,
    covariance: Any = None,
    combine: str = "sum",
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> BinnedCube:
    """Coadd another cube of the same field, such as the other arm, with an existing binning.

    Bins keep their numbers and their weights. If both have a celestial WCS, each spaxel takes the
    bin in which its centre falls on the sky, so the grids may differ; spaxels are not divided. A
    bin that gets no data has a spectrum of NaN, and is flagged as short.

    Parameters
    ----------
    binned : path, BinnedCube or Binning
        The bins.
    source : path, Cube, or anything that `read_cube` takes
        The other cube.
    window : array_like or astropy.units.Quantity, optional
        Where to measure the S/N of the bins in this cube. The default is the whole spectrum.
    covariance : optional
        As for `bin_cube`. By default the binning's own model is kept if the grid is the same.
    combine, threads, progress : optional
        As for `coadd`.
    **options
        Any keyword of `read_cube` or `signal_noise`.

    Returns
    -------
    BinnedCube
        Row ``i`` is the same part of the sky as in ``binned``.
    """
    choose("combine", combine, COMBINES)
    reading, measuring = take(options, read_cube), take(options, signal_noise)
    measuring.setdefault("min_valid", 0.0)
    no_others(options, "apply_binning", "read_cube and signal_noise")
    meta: dict[str, Any] = {}
    if isinstance(binned, str | os.PathLike):
        meta["binning"] = os.fspath(binned)
        old, sky = read_binning_and_sky(binned)
    elif isinstance(binned, Binning):
        old, sky = binned, None
    else:
        old, sky = binned.binning, binned._sky
    cube = read_cube(source, **reading)
    index = _old_spaxels(old, sky, cube)
    labels, weights = np.append(old.labels, -1)[index], np.append(old.weights, 0)[index]
    if labels.max() < 0:
        raise ValueError(
            "no spaxel of the cube lies in a bin; check that both WCS describe one field"
        )
    same_grid = index.shape == old.labels.shape and np.array_equal(
        index.ravel(), np.arange(index.size)
    )
    if covariance is None and same_grid:
        covariance = old.covariance
    elif covariance is None and old.covariance is not None:
        warn(
            "the binning's covariance is for another grid, so these errors assume independent "
            "spaxels; pass covariance="
        )
    signal, noise = signal_noise(cube, window, threads=threads, progress=progress, **measuring)
    meta |= cube._record(signal)
    if window is not None and np.isnan(signal[labels >= 0]).any():
        # A spaxel with no data in the window still belongs to its bin at other wavelengths.
        signal, noise = np.where(
            np.isnan(signal), signal_noise(cube, min_valid=0, threads=threads), (signal, noise)
        )
    covariance = resolve_covariance(covariance, cube, meta, signal)
    new = adopt(
        labels,
        old.n_bins,
        signal,
        noise,
        Options(n_bins=1, covariance=covariance),
        cube.positions,
        cube.spaxel_size,
        weights,
    )
    _report_losses(old, sky, new, cube)
    new = replace(
        new,
        flags=new.flags | (old.flags & BinFlag.SHORT.value),
        options=new.options | {"weighting": old.options["weighting"]},
    )
    result = BinnedCube._of(sum_spectra(cube, new, combine, meta, threads, progress))
    saved = [os.path.abspath(meta["binning"])] if "binning" in meta else []
    return replace(result, _paths=(*result._paths, *saved))


def _old_spaxels(old: Binning, sky: fits.Header | None, cube: Cube) -> Array:
    """For each spaxel of the cube, its index among the flattened old ones, or -1."""
    shape = old.labels.shape
    if is_celestial(sky) and is_celestial(cube._sky):
        return _lookup(cube._sky, cube.spatial_shape, sky, shape)
    moved = (
        shape == cube.spatial_shape
        and cube.positions is not None
        and not np.allclose(
            cube.positions, old.positions, rtol=0, atol=0.3 * old.spacing, equal_nan=True
        )
    )
    if shape != cube.spatial_shape or moved:
        raise ValueError(
            f"the bins are for spaxels {shape}, the cube has others {cube.spatial_shape}, and they "
            "do not both have a celestial WCS to match them by; give the cube one with wcs="
        )
    return np.arange(old.labels.size).reshape(shape)


def _lookup(
    sky: fits.Header, shape: tuple[int, ...], other_sky: fits.Header, other: tuple[int, ...]
) -> Array:
    """For each spaxel of one grid, the flat index of the one in another that holds its centre."""
    from astropy.wcs.utils import pixel_to_pixel

    with warnings.catch_warnings(action="ignore"):
        x, y = np.rint(pixel_to_pixel(sky_wcs(sky), sky_wcs(other_sky), *np.indices(shape)[::-1]))
    inside = (x >= 0) & (x < other[1]) & (y >= 0) & (y < other[0])
    return np.where(inside, y * other[1] + x, -1).astype(np.intp)


def _report_losses(old: Binning, sky: fits.Header | None, new: Binning, cube: Cube) -> None:
    seen = np.isfinite(new.signal).ravel()
    if is_celestial(sky) and is_celestial(cube._sky):
        seen = np.append(seen, False)[
            _lookup(sky, old.labels.shape, cube._sky, cube.spatial_shape).ravel()
        ]
    empty = np.isnan(new.sn)
    partial = ~empty & (old._total(seen) < 0.9 * old.n_pixels)
    if empty.any() or partial.any():
        warn(
            f"of the {old.n_bins} bins, {empty.sum()} have no data in this cube, so their spectra "
            f"are NaN, and {partial.sum()} lose over a tenth of their area; compare n_pixels "
            "before joining spectra"
        )
