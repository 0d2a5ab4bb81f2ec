"""`apply_binning`: coadd another cube with bins that exist already."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._options import (
    MAX_GB,
    CoaddOptions,
    Combine,
    GivenOptions,
    MeasureOptions,
    Medium,
    NoiseOptions,
    ReadOptions,
    Recipe,
    RunOptions,
    SkyTreatment,
    Statistic,
    Zero,
)
from .._utils import (
    Array,
    MeasuredMap,
    Progress,
    measured_map,
    thread_limit,
)
from ..adapters import measure_maps
from ..core import (
    CovarianceLike,
)
from ..cube import Cube
from ..io import SkyBins
from ..readers import Grid, Image
from ..result import BinnedCube
from ._align import aligned_job
from ._carried import carry
from ._coadding import Coadding, warn_if_errors_disagree
from ._given_bins import given_bins
from ._keywords import explain_unknown_keywords
from ._map_noise import image_noise
from ._noise_model import settle_noise, with_sky_region_kept, with_sky_region_placed
from ._shifting import Alignment, as_window_sees, followed_by
from ._sky_level import refuse_sky
from ._stages import open_cube
from ._velocity import following_velocity

if TYPE_CHECKING:
    from astropy.wcs import WCS


@explain_unknown_keywords
def apply_binning(
    binned: object,
    source: object,
    *,
    zero: Zero | None = None,
    window: ArrayLike | None = None,
    continuum: ArrayLike | None = None,
    redshift: float = 0.0,
    velocity: object = None,
    statistic: Statistic = "mean",
    min_valid: float = 0.0,
    covariance: CovarianceLike = "auto",
    sky_residual: SkyTreatment | None = "error",
    sky_region: object = None,
    combine: Combine | None = None,
    align: object = None,
    align_to: float | u.Quantity | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    variance: object = None,
    sigma: object = None,
    ivar: object = None,
    mask: object = None,
    mask_bits: int | Sequence[int] | None = None,
    mask_good: float | Sequence[float] | None = None,
    poisson: float | None = None,
    background: object = None,
    exposure: object = None,
    hdu: str | int | None = None,
    instrument: str | None = None,
    stokes: str | None = None,
    unit: str | u.UnitBase | None = None,
    spectral_axis: ArrayLike | None = None,
    spectral_unit: str | u.UnitBase | None = None,
    medium: Medium | None = None,
    lsf: object = None,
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
    binned : BinnedCube, Binning, array_like, table, regions or path
        The bins: a result; a map of labels, in which negative ones are no bin; a table of
        positions and bin numbers; or a region for each bin. See :doc:`/moving`.
    source : path, Cube, or anything that `read_cube` takes
        The other cube.
    zero : {"bin", "background"}, optional
        What the label 0 is. By default it is a bin, unless it surrounds the others and no label is
        negative; you are told if that is in doubt.
    window : array_like or astropy.units.Quantity, optional
        Where to measure the S/N of the bins in this cube. The default is the whole spectrum.
    continuum, redshift, velocity, statistic, min_valid : optional
        As for `signal_noise`, except that by default any valid data will do.
    covariance, sky_residual, sky_region : optional
        As for `bin_cube`. The noise is this cube's own. Only if that cannot be measured does a cube
        on the same grid take the correlation between spaxels that the bins were made with.
    combine, align, align_to, threads, progress : optional
        As for `coadd`.
    variance, sigma, ivar, mask, mask_bits, hdu, instrument, stokes, unit : optional
        As for `read_cube`.
    mask_good, poisson, background, exposure, lsf : optional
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
            mask_good=mask_good,
            poisson=poisson,
            background=background,
            exposure=exposure,
            hdu=hdu,
            instrument=instrument,
            stokes=stokes,
            unit=unit,
            spectral_axis=spectral_axis,
            spectral_unit=spectral_unit,
            medium=medium,
            lsf=lsf,
            wcs=wcs,
            positions=positions,
            max_gb=max_gb,
        ),
        measure=MeasureOptions(
            window=window,
            continuum=continuum,
            redshift=redshift,
            velocity=velocity,
            statistic=statistic,
            min_valid=min_valid,
        ),
        given=GivenOptions(zero=zero),
        noise=NoiseOptions(covariance=covariance, sky_residual=sky_residual, sky_region=sky_region),
        coadd=CoaddOptions(combine=combine, align=align, align_to=align_to),
    )
    run = RunOptions(threads=threads, progress=progress)
    job = apply_by_recipe(binned, open_cube(source, recipe.read), recipe, run)
    with thread_limit(run.threads):
        return warn_if_errors_disagree(job.whole(run.progress))


def apply_by_recipe(binned: object, cube: Cube, recipe: Recipe, run: RunOptions) -> Coadding:
    """Run `apply_binning` from checked options, as far as the sums."""
    grid = Grid(cube.coordinates.sky, cube.spatial_shape)
    bins = given_bins(binned, grid, cube.positions, recipe.given)
    carried = carry(bins, grid, cube.positions, "cube")

    def prepare(cube: Cube, alignment: Alignment | None) -> Coadding:
        cube, measure = following_velocity(cube, recipe.measure)
        cube, noise = with_sky_region_placed(cube, recipe.noise)
        follow = followed_by(alignment, measure)
        maps = _maps(as_window_sees(cube, follow), carried.labels, measure, run.progress)
        model = settle_noise(
            cube, maps, measure, noise, run.progress, follow=follow, fallback=carried.covariance
        )
        if isinstance(binned, str | os.PathLike):
            model.findings["binning"] = os.fspath(binned)
        provenance = model.signal.provenance.after(bins.provenance)
        provenance = provenance.with_options(recipe.measure, recipe.given, recipe.noise)
        provenance = provenance.with_findings(model.findings)
        new = carried.binning(model.signal, model.noise, model.covariance, model.shared_noise)
        new = with_sky_region_kept(new, noise, provenance)
        return Coadding(cube, new, recipe.coadd, model.sky, provenance)

    with thread_limit(run.threads):
        return aligned_job(cube, recipe.coadd, recipe.measure.redshift, prepare, run.progress)


def apply_to_image(path: str, image: Image, recipe: Recipe) -> SkyBins:
    """The bins in a saved result, with the S/N that they have in an image."""
    grid = Grid(image.sky, image.signal.shape)
    bins = given_bins(path, grid, None, recipe.given)
    refuse_sky(image, recipe.read)
    shared = image_noise(image, recipe.noise.covariance)
    new = carry(bins, grid, None, "image").binning(image.signal, image.noise, shared.covariance)
    findings = {"binning": path, "covariance": shared.source or "given"}
    provenance = image.provenance.after(bins.provenance).with_options(recipe.noise)
    return SkyBins(new, image.sky, provenance.with_findings(findings))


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
