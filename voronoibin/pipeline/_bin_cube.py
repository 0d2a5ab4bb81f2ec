"""`bin_cube`, which runs all the stages."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._options import (
    MAX_GB,
    BinOptions,
    CoaddOptions,
    Combine,
    MeasureOptions,
    Medium,
    MethodName,
    NoiseOptions,
    Provenance,
    ReadOptions,
    Recipe,
    RunOptions,
    SkyTreatment,
    Statistic,
    Weighting,
)
from .._utils import Array, FilePath, Progress, recorded, thread_limit
from ..adapters import measure_maps, with_side_bands
from ..core import (
    Binning,
    CovarianceLike,
    Ellipse,
    SNFunc,
    bin_maps,
    check_method,
)
from ..cube import Cube, parse_unit
from ..readers import Grid, companion, is_file_or_has_wcs, several_masks
from ..result import BinnedCube, plane_of
from ._align import aligned_job
from ._bands import check_bands, has_lines, measure_bands
from ._coadding import Coadding, warn_if_errors_disagree
from ._keywords import explain_unknown_keywords
from ._noise_model import settle_noise, with_sky_region_kept, with_sky_region_placed
from ._shifting import Alignment, as_window_sees, followed_by
from ._sky_level import warn_of_sky
from ._stages import open_cube
from ._velocity import following_velocity

if TYPE_CHECKING:
    from astropy.wcs import WCS


@explain_unknown_keywords
def bin_cube(
    source: object,
    target_sn: float | None = None,
    *,
    window: ArrayLike | None = None,
    continuum: ArrayLike | None = None,
    redshift: float = 0.0,
    velocity: object = None,
    statistic: Statistic = "mean",
    min_valid: float = 0.5,
    covariance: CovarianceLike = "auto",
    sky_residual: SkyTreatment | None = "error",
    sky_region: object = None,
    method: MethodName = "refined",
    weighting: Weighting = "uniform",
    min_sn: float | None = None,
    n_bins: int | None = None,
    bands: Sequence[Mapping[str, Any]] | None = None,
    min_pixels: int | None = None,
    max_pixels: int | None = None,
    sn_func: SNFunc | None = None,
    segments: ArrayLike | FilePath | None = None,
    min_pixel_sn: float | None = None,
    isophote_sn: float | None = None,
    roundness: float | None = None,
    fraction: float | None = None,
    max_iter: int | None = None,
    generators: ArrayLike | None = None,
    seed: int | None = None,
    smooth: bool | None = None,
    along: object = None,
    ellipse: Ellipse | None = None,
    sectors: int | None = None,
    edges: ArrayLike | None = None,
    spaxel_size: ArrayLike | Literal["wcs"] | None = "wcs",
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
    """Bin a cube to a target S/N and coadd its spectra.

    Parameters
    ----------
    source : path, Cube, or anything that `read_cube` takes
        The cube.
    target_sn : float, optional
        The S/N per channel to aim at. Give this, ``min_sn`` or ``n_bins``.
    window : array_like or astropy.units.Quantity, optional
        Where to measure the S/N: ``[low, high]``, or a list of such pairs. The default is the
        whole spectrum, less any channels that sky lines spoil.
    continuum, redshift, velocity, statistic, min_valid : optional
        As for `signal_noise`.
    covariance : optional
        The correlation of the noise. By default it is measured from the cube; one that is too small
        for that takes its beam, its file's matrix or its instrument's law. None takes the spaxels
        as independent, with the variance as it is stated. It may also be ``"beam"``, or a model as
        for `bin_pixels`; ``"manga"`` uses the file's own matrix if it has one. See :doc:`/noise`.
    sky_residual : {"error", "subtract", None}, optional
        What to do about a residual of the sky that the whole field shares: count it as noise, in
        the bins and in the variance; remove it and count only the error of that; or ignore it.
        Without blank sky, only what cannot be the source's is removed.
    sky_region : optional
        Where the field is blank sky, on which to measure that residual: a map that is nonzero
        there, a FITS file on any grid, or DS9 or CRTF regions. By default blank sky is looked for.
    method, weighting, min_sn, n_bins, sn_func, min_pixel_sn, isophote_sn : optional
        As for `bin_pixels`.
    bands : list of dict, optional
        Further windows, each with the S/N that it needs in every bin; see :doc:`/bands`. The keys
        are ``window`` and ``sn``; for a line, ``continuum`` (side bands, or ``"auto"``) and perhaps
        its own ``velocity``; and ``cube``, for another cube on the same grid.
    min_pixels, max_pixels : int, optional
        As for `bin_pixels`.
    segments : optional
        As for `bin_pixels`; or a FITS map on any grid, or DS9 or CRTF regions.
    roundness, fraction, max_iter, generators, seed : optional
        As for `bin_pixels`; they are for the published methods.
    spaxel_size : sequence of float, optional
        As for `bin_image`. By default the shape of the spaxels comes from the WCS.
    smooth, along, ellipse, sectors, edges : optional
        As for `bin_pixels`. A map may be a file, and with a WCS radii are in arcseconds.
    combine, align, align_to, threads, progress : optional
        As for `coadd`.
    mask : optional
        A map of the spaxels to **exclude**, or anything that `read_cube` takes.
    variance, sigma, ivar, mask_bits, hdu, instrument, stokes, unit : optional
        As for `read_cube`.
    mask_good, poisson, background, exposure, lsf : optional
        As for `read_cube`.
    spectral_axis, spectral_unit, medium, wcs, positions, max_gb : optional
        As for `read_cube`.

    Returns
    -------
    BinnedCube
        The spectra, with the `Binning` as its ``binning``.

    Warns
    -----
    VoronoibinWarning
        If the spectra do not bear out their errors. It names the likely cause and the option.

    Examples
    --------
    >>> import voronoibin as vb
    >>> binned = vb.bin_cube(vb.mock_galaxy().hdus, target_sn=40, window=[5100, 5500])
    >>> binned.flux.shape == (binned.binning.n_bins, len(binned.spectral_axis))
    True
    """
    # A map of excluded spaxels is for the binning; any other mask says which voxels are bad.
    stacked = getattr(source, "positions", None) if positions is None else positions
    for_bins = mask_bits is None and mask_good is None and _is_map(mask, stacked)
    recipe = Recipe(
        read=ReadOptions(
            variance=variance,
            sigma=sigma,
            ivar=ivar,
            mask=None if for_bins else mask,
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
        bin=BinOptions(
            target_sn=target_sn,
            method=method,
            weighting=weighting,
            min_sn=min_sn,
            n_bins=n_bins,
            bands=bands,
            min_pixels=min_pixels,
            max_pixels=max_pixels,
            sn_func=sn_func,
            segments=segments,
            min_pixel_sn=min_pixel_sn,
            isophote_sn=isophote_sn,
            roundness=roundness,
            fraction=fraction,
            max_iter=max_iter,
            generators=generators,
            seed=seed,
            smooth=smooth,
            along=along,
            ellipse=ellipse,
            sectors=sectors,
            edges=edges,
            spaxel_size=spaxel_size,
            mask=cast(ArrayLike, mask) if for_bins else None,
        ),
        noise=NoiseOptions(covariance=covariance, sky_residual=sky_residual, sky_region=sky_region),
        coadd=CoaddOptions(combine=combine, align=align, align_to=align_to),
    )
    run = RunOptions(threads=threads, progress=progress)
    check_method(recipe.bin, recipe.noise)  # before a large file is unpacked
    job = bin_by_recipe(open_cube(source, recipe.read), recipe, run)
    with thread_limit(run.threads):
        return warn_if_errors_disagree(job.whole(run.progress))


def _is_map(mask: Any, positions: Any) -> bool:
    is_one = any(each is mask for each in several_masks(mask))
    shape = np.shape(mask) if is_one and not is_file_or_has_wcs(mask) else ()
    return len(shape) == 2 if positions is None else shape == (len(positions),)


def with_maps_placed(
    recipe: Recipe, grid: Grid, provenance: Provenance
) -> tuple[BinOptions, Provenance]:
    """The options with their maps as arrays on the grid, and the provenance with their files."""
    options = recipe.binning
    for name in "segments", "along":
        given = getattr(options, name)
        if is_file_or_has_wcs(given) and not (name == "along" and str(given) == "radius"):
            read = ReadOptions(max_gb=recipe.read.max_gb)
            stored = companion(given, name, grid, read, regridding="nearest")
            values: Any = np.asarray(stored.source)
            if name == "along" and stored.unit and (unit := parse_unit(str(stored.unit))):
                values = values * unit
            options = replace(options, **{name: values})
            provenance = provenance.with_inputs(stored.inputs or ())
    return options, provenance


def bin_by_recipe(cube: Cube, recipe: Recipe, run: RunOptions) -> Coadding:
    """Run `bin_cube` from checked options, as far as the sums."""
    with thread_limit(run.threads), recorded() as said:
        prepare = partial(_binned, recipe, run)
        job = aligned_job(cube, recipe.coadd, recipe.measure.redshift, prepare, run.progress)
    return job._replace(provenance=replace(job.provenance, warnings=tuple(said)))


def _binned(recipe: Recipe, run: RunOptions, cube: Cube, alignment: Alignment | None) -> Coadding:
    options, provenance = with_maps_placed(
        recipe, Grid(cube.coordinates.sky, cube.spatial_shape), cube.provenance
    )
    check_bands(options.bands)
    cube, measure = replace(cube, provenance=provenance), recipe.measure
    # The velocity and the redshift may be for the bands alone.
    if measure.continuum is None and has_lines(options.bands):
        measure = replace(measure, velocity=None)
    if measure.window is None and options.bands:
        measure = replace(measure, redshift=0)
    lines = [band.get("window") for band in options.bands or () if has_lines([band])]
    cube, measure = following_velocity(cube, with_side_bands(cube, measure, lines))
    cube, noise = with_sky_region_placed(cube, recipe.noise)
    follow = followed_by(alignment, measure)
    measured = as_window_sees(cube, follow)
    maps = measure_maps(measured, measure, run.progress, excluded=options.mask)
    model = settle_noise(cube, maps, measure, noise, run.progress, options.mask, follow)
    bands = measure_bands(
        as_window_sees(cube, alignment if recipe.measure.velocity is None else None),
        options.bands or (),
        recipe.measure,
        model,
        noise,
        run.progress,
        options.mask,
    )
    options = replace(options, bands=bands.maps or None)
    if options.sides_from_wcs:
        options = replace(options, spaxel_size=cube.spaxel_size)
    plane = None if options.along is None else plane_of(cube.coordinates.sky, cube.spatial_shape)
    binning = bin_maps(model.signal, model.noise, cube.positions, options, model.of_maps, plane)
    warn_of_sky(binning)
    binning = counting_masked(binning, cube.masked)
    # What was asked is recorded, not the covariance and the spaxels that it came to.
    provenance = model.signal.provenance.with_options(recipe.measure, recipe.bin, recipe.noise)
    provenance = provenance.with_findings(model.findings | bands.findings)
    provenance = provenance.with_inputs(bands.inputs)
    provenance = provenance.with_findings({"redshift": recipe.measure.redshift})
    binning = with_sky_region_kept(binning, noise, provenance)
    return Coadding(cube, binning, recipe.coadd, model.sky, provenance)


def counting_masked(binning: Binning, masked: Array | None) -> Binning:
    """Count the spaxels that a mask left without data apart from those that never had any."""
    if masked is None:
        return binning
    already = binning.options.get("mask", np.False_)
    count = int(np.sum(masked & ~already & np.isnan(binning.signal)))
    excluded = Counter(binning.excluded)
    excluded.update({"masked": count, "without valid data": -count})
    return replace(binning, excluded=dict(+excluded))
