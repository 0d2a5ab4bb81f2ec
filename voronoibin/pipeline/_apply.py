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
    SkyTreatment,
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
from ..adapters import measure_covariance, measure_maps, recorded_channels, span
from ..core import (
    BinFlag,
    Binning,
    CovarianceLike,
    MeasuredCovariance,
    Overlap,
    adopt,
    bin_totals,
    cell_shares,
    with_overlap,
)
from ..cube import Cube, is_celestial, sky_wcs
from ..io import SkyBins, read_bins
from ._binned_cube import BinnedCube
from ._keywords import explain_unknown_keywords
from ._noise_model import settle_noise
from ._stages import cautioned, coadded, open_cube

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from scipy.sparse import csr_array

_WHOLE = 0.999  # of a spaxel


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
    sky_residual: SkyTreatment | None = None,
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

    Bins keep their numbers and their weights. If both have a celestial WCS, the grids may differ:
    each spaxel is divided between the bins by its overlap with them on the sky, which conserves
    flux, and ``labels`` shows the bin that has most of it. A bin that gets no data has a spectrum
    of NaN, and is flagged as short.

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
        As for `bin_cube`. By default, a model that was measured from the first cube is measured
        anew from this one, and any other is kept if the grid is the same.
    sky_residual : {"error", "subtract"}, optional
        As for `bin_cube`. It is not inherited.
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
        noise=NoiseOptions(covariance=covariance, sky_residual=sky_residual),
        coadd=CoaddOptions(combine=combine),
    )
    run = RunOptions(threads=threads, progress=progress)
    return cautioned(apply_by_recipe(binned, open_cube(source, recipe.read), recipe, run))


def apply_by_recipe(
    binned: FilePath | BinnedCube | Binning, cube: Cube, recipe: Recipe, run: RunOptions
) -> BinnedCube:
    """`apply_binning`, behind the door."""
    old, sky, earlier = _bins_of(binned)
    shares = _shares(old, sky, cube)
    labels, weights, overlap = _carried(old, shares, cube.spatial_shape)
    same_grid = labels.shape == old.labels.shape and (shares.diagonal() == 1).all()
    with thread_limit(run.threads):
        maps = _maps(cube, labels, recipe.measure, run.progress)
        noise = recipe.noise
        if noise.covariance is None:
            noise = replace(noise, covariance=_inherited(old, cube, maps[0], same_grid))
        model = settle_noise(cube, maps, recipe.measure, noise, run.progress)
        if isinstance(binned, str | os.PathLike):
            model.findings["binning"] = os.fspath(binned)
        provenance = model.signal.provenance.after(earlier)
        provenance = provenance.with_options(recipe.measure, recipe.noise)
        provenance = provenance.with_findings(model.findings)
        new = adopt(
            labels, old.n_bins, model.signal, model.noise, cube.positions, cube.spaxel_size,
            model.covariance, weights, model.shared_noise,
        )  # fmt: skip
        seen = np.isfinite(new.signal).ravel()
        if overlap is not None:
            in_bins, weighted = (matrix.multiply(seen).tocsr() for matrix in overlap)
            # A bin that keeps only spaxels of no weight takes them as they are.
            weighted += in_bins.multiply((weighted.sum(axis=1) == 0)[:, None]).tocsr()
            weighted.eliminate_zeros()
            new = with_overlap(new, Overlap(weighted, in_bins.sum(axis=1)))
        _report_losses(old, sky, new, cube)
        new = replace(
            new,
            flags=new.flags | (old.flags & BinFlag.SHORT.value),
            options=new.options | {"weighting": old.options["weighting"]},
            provenance=provenance,
        )
        return coadded(cube, new, recipe.coadd, model.sky, provenance, run.progress)


def _inherited(old: Binning, cube: Cube, signal: MeasuredMap, same_grid: bool) -> object:
    """The covariance for a cube that was given none. What was measured belongs to its own cube."""
    if isinstance(old.covariance, MeasuredCovariance):
        try:
            channels = recorded_channels(cube.coordinates.axis, signal.provenance.found)
            return measure_covariance(cube, span(channels), np.asarray(signal))
        except ValueError:
            if same_grid:
                warn(
                    "this cube's noise cannot be measured, so its errors take the first cube's "
                    f"correlation between spaxels, and nothing else; pass {keyword('covariance')}"
                )
                return MeasuredCovariance(old.covariance.correlation)
    if "correlation" in old.provenance.found and cube.correlations:
        return "manga"
    if same_grid or old.covariance is None:
        return old.covariance
    warn(
        "the binning's covariance is for another grid, so these errors assume independent "
        f"spaxels; pass {keyword('covariance')}"
    )
    return None


def _carried(
    old: Binning, shares: "csr_array", shape: tuple[int, ...]
) -> tuple[Array, Array, "tuple[csr_array, csr_array] | None"]:
    """The label and the weight of each new spaxel.

    If any is divided, also its share in each bin, without the weights and with them.
    """
    from scipy import sparse

    pixels = np.flatnonzero(old.labels >= 0)
    places, size = (old.labels.ravel()[pixels], pixels), (old.n_bins, old.labels.size)
    in_bins = sparse.csr_array((np.ones(len(pixels)), places), size) @ shares
    weighted = sparse.csr_array((old.weights.ravel()[pixels], places), size) @ shares
    if old.overlap is not None:  # the old spaxels were divided too
        weighted, total = old.overlap.weights @ shares, old.overlap.weights.sum(axis=1)
        in_bins = weighted.multiply((old.overlap.area / np.where(total, total, 1))[:, None]).tocsr()
    if not in_bins.nnz:
        raise ValueError(
            "no spaxel of the cube lies in a bin; check that both WCS describe one field"
        )
    entries = in_bins.tocoo()
    order = np.argsort(entries.data, kind="stable")  # so the largest share is assigned last
    labels, weights = np.full(shares.shape[1], -1), np.zeros(shares.shape[1])
    labels[entries.col[order]] = entries.row[order]
    binned = np.flatnonzero(labels >= 0)
    weights[binned] = weighted[labels[binned], binned]
    divided = entries.data.min() < _WHOLE
    if not divided:
        weights[binned] /= in_bins[labels[binned], binned]
    return labels.reshape(shape), weights.reshape(shape), (in_bins, weighted) if divided else None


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


def _shares(old: Binning, sky: fits.Header | None, cube: Cube) -> "csr_array":
    """The share of each spaxel of the cube that lies in each old one, as (old, new)."""
    from astropy.wcs.utils import pixel_to_pixel
    from scipy import sparse

    shape = old.labels.shape
    if is_celestial(sky) and is_celestial(cube.coordinates.sky):
        corners = np.indices([n + 1 for n in cube.spatial_shape])[::-1] - 0.5
        with quietly():
            x, y = pixel_to_pixel(sky_wcs(cube.coordinates.sky), sky_wcs(sky), *corners)
        return cell_shares(x, y, shape)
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
    return sparse.csr_array(sparse.identity(old.labels.size))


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
