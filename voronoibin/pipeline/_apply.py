"""`apply_binning`: coadd another cube with bins that exist already."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from astropy.io import fits
from numpy.typing import ArrayLike

from .._options import (
    MAX_GB,
    CoaddOptions,
    Combine,
    MeasureOptions,
    Medium,
    NoiseOptions,
    ReadOptions,
    Recipe,
    RunOptions,
    Statistic,
    existing_files,
    keyword,
)
from .._utils import (
    Array,
    FilePath,
    MeasuredMap,
    Progress,
    measured_map,
    quietly,
    thread_limit,
    warn,
)
from ..adapters import measure_maps
from ..core import BinFlag, Binning, CovarianceLike, adopt, bin_totals
from ..cube import Cube, is_celestial, sky_wcs
from ..io import SkyBins, read_bins
from ._bin_cube import resolve_covariance
from ._binned_cube import BinnedCube
from ._keywords import explain_unknown_keywords
from ._stages import coadded, open_cube

if TYPE_CHECKING:
    from astropy.wcs import WCS


@explain_unknown_keywords
def apply_binning(
    binned: FilePath | BinnedCube | Binning,
    source: object,
    *,
    window: ArrayLike | None = None,
    continuum: ArrayLike | None = None,
    redshift: float = 0.0,
    statistic: Statistic = "mean",
    min_valid: float = 0.0,
    covariance: CovarianceLike = None,
    combine: Combine = "sum",
    threads: int | None = None,
    progress: Progress | None = None,
    variance: object = None,
    sigma: object = None,
    ivar: object = None,
    mask: object = None,
    mask_bits: int | Sequence[int] | None = None,
    hdu: str | int | None = None,
    instrument: str | None = None,
    stokes: str | None = None,
    unit: str | u.UnitBase | None = None,
    spectral_axis: ArrayLike | None = None,
    spectral_unit: str | u.UnitBase | None = None,
    medium: Medium | None = None,
    wcs: "WCS | None" = None,
    positions: ArrayLike | None = None,
    max_gb: float = MAX_GB,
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
    continuum, redshift, statistic, min_valid : optional
        As for `signal_noise`, except that by default any valid data will do.
    covariance : optional
        As for `bin_cube`. By default the binning's own model is kept if the grid is the same.
    combine, threads, progress : optional
        As for `coadd`.
    variance, sigma, ivar, mask, mask_bits, hdu, instrument, stokes, unit : optional
        As for `read_cube`.
    spectral_axis, spectral_unit, medium, wcs, positions, max_gb : optional
        As for `read_cube`.

    Returns
    -------
    BinnedCube
        Row ``i`` is the same part of the sky as in ``binned``.
    """
    recipe = Recipe(
        read=ReadOptions(
            variance=variance,
            sigma=sigma,
            ivar=ivar,
            mask=mask,
            mask_bits=mask_bits,
            hdu=hdu,
            instrument=instrument,
            stokes=stokes,
            unit=unit,
            spectral_axis=spectral_axis,
            spectral_unit=spectral_unit,
            medium=medium,
            wcs=wcs,
            positions=positions,
            max_gb=max_gb,
        ),
        measure=MeasureOptions(
            window=window,
            continuum=continuum,
            redshift=redshift,
            statistic=statistic,
            min_valid=min_valid,
        ),
        noise=NoiseOptions(covariance=covariance),
        coadd=CoaddOptions(combine=combine),
    )
    run = RunOptions(threads=threads, progress=progress)
    return apply_by_recipe(binned, open_cube(source, recipe.read), recipe, run)


def apply_by_recipe(
    binned: FilePath | BinnedCube | Binning, cube: Cube, recipe: Recipe, run: RunOptions
) -> BinnedCube:
    """`apply_binning`, behind the door."""
    old, sky, earlier = _bins_of(binned)
    covariance = recipe.noise.covariance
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
            f"spaxels; pass {keyword('covariance')}"
        )
    with thread_limit(run.threads):
        signal, noise = _maps(cube, labels, recipe.measure, run.progress)
        covariance, findings = resolve_covariance(covariance, cube, signal)
        if isinstance(binned, str | os.PathLike):
            findings["binning"] = os.fspath(binned)
        provenance = signal.provenance.after(earlier).with_options(recipe.measure, recipe.noise)
        provenance = provenance.with_findings(findings)
        new = adopt(
            labels, old.n_bins, signal, noise, cube.positions, cube.spaxel_size, covariance, weights
        )
        _report_losses(old, sky, new, cube)
        new = replace(
            new,
            flags=new.flags | (old.flags & BinFlag.SHORT.value),
            options=new.options | {"weighting": old.options["weighting"]},
            provenance=provenance,
        )
        return coadded(cube, new, recipe.coadd, provenance, run.progress)


def _bins_of(binned: FilePath | BinnedCube | Binning) -> SkyBins:
    if isinstance(binned, Binning):
        return SkyBins(binned, None, binned.provenance)
    if not isinstance(binned, str | os.PathLike):
        return SkyBins(binned.binning, binned.coordinates.sky, binned.provenance)
    bins = read_bins(binned)
    return bins._replace(
        provenance=bins.provenance.with_inputs(existing_files([os.fspath(binned)]))
    )


def _maps(
    cube: Cube, labels: Array, options: MeasureOptions, progress: Progress | None
) -> tuple[MeasuredMap, Array]:
    signal, noise = measure_maps(cube, options, progress)
    if options.window is None or not np.isnan(signal[labels >= 0]).any():
        return signal, noise
    # A spaxel with no data in the window still belongs to its bin at other wavelengths.
    whole = measure_maps(cube, MeasureOptions(min_valid=0))
    patched = np.where(np.isnan(signal), whole, (signal, noise))
    return measured_map(patched[0], signal.provenance), patched[1]


def _old_spaxels(old: Binning, sky: fits.Header | None, cube: Cube) -> Array:
    """For each spaxel of the cube, its index among the flattened old ones, or -1."""
    shape = old.labels.shape
    if is_celestial(sky) and is_celestial(cube.coordinates.sky):
        return _lookup(cube.coordinates.sky, cube.spatial_shape, sky, shape)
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

    with quietly():
        x, y = np.rint(pixel_to_pixel(sky_wcs(sky), sky_wcs(other_sky), *np.indices(shape)[::-1]))
    inside = (x >= 0) & (x < other[1]) & (y >= 0) & (y < other[0])
    return np.where(inside, y * other[1] + x, -1).astype(np.intp)


def _report_losses(old: Binning, sky: fits.Header | None, new: Binning, cube: Cube) -> None:
    seen = np.isfinite(new.signal).ravel()
    if is_celestial(sky) and is_celestial(cube.coordinates.sky):
        seen = np.append(seen, False)[
            _lookup(sky, old.labels.shape, cube.coordinates.sky, cube.spatial_shape).ravel()
        ]
    empty = np.isnan(new.sn)
    partial = ~empty & (bin_totals(old, seen) < 0.9 * old.n_pixels)
    if empty.any() or partial.any():
        warn(
            f"of the {old.n_bins} bins, {empty.sum()} have no data in this cube, so their spectra "
            f"are NaN, and {partial.sum()} lose over a tenth of their area; compare n_pixels "
            "before joining spectra"
        )
