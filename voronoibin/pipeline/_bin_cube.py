"""`bin_cube`, which runs all the stages."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

from astropy import units as u
from numpy.typing import ArrayLike

from .._options._recipe import Recipe
from .._options._table import (
    Combine,
    MethodName,
    ReadKeywords,
    RunOptions,
    SkyTreatment,
    Statistic,
    Weighting,
)
from .._utils._typing import FilePath, Progress
from ..core.along._ellipse import Ellipse
from ..core.methods._registry import check_method
from ..core.model._covariance import CovarianceLike
from ..core.model._model import SNFunc
from ._binned_cube import BinnedCube
from ._inputs import open_cube
from ._plan import plan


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
    min_pixels: int | Literal["beam"] | None = None,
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
    spaxel_size: ArrayLike | None = None,
    combine: Combine | None = None,
    align: object = None,
    align_to: float | u.Quantity | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[ReadKeywords],
) -> BinnedCube:
    """Bin a cube to a target S/N and coadd its spectra.

    Parameters
    ----------
    source : path, Cube, or anything that `read_cube` takes
        The cube.
    target_sn : float, optional
        The S/N per channel to aim at. Give this, ``min_sn`` or ``n_bins``.
    min_sn : float, optional
        An S/N that every bin is sure to reach.
    n_bins : int, optional
        The number of bins, in place of a target.
    window : array_like, astropy.units.Quantity or specutils.SpectralRegion, optional
        Where to measure the S/N: ``[low, high]``, or a list of such pairs. The default is the
        whole spectrum, less any channels that sky lines spoil.
    continuum : optional
        Bin on a line in the window, above these side bands; or ``"auto"``, or ``"none"``.
    redshift : float, optional
        Of the source. Windows are then in its rest frame.
    covariance : optional
        The correlation of the noise. By default it is measured from the cube; one that is too small
        for that takes its beam, its file's matrix or its instrument's law. None takes the spaxels
        as independent, with the variance as it is stated. It may also be ``"beam"``, or a model as
        for `bin_pixels`; ``"manga"`` uses the file's own matrix if it has one. See :doc:`/noise`.
    sky_residual : {"error", "subtract", None}, optional
        What to do about a residual of the sky that the whole field shares: count it as noise, in
        the bins and in the variance; remove it and count only the error of that; or ignore it.
        Without blank sky, only what cannot be the source's is removed.
    **reading
        The options of `read_cube`, such as ``variance``, ``mask`` (True where data are
        **excluded**) and ``hdu``.

    Returns
    -------
    BinnedCube
        The spectra, with the `Binning` as its ``binning``.

    Other Parameters
    ----------------
    velocity, statistic, min_valid : optional
        As for `signal_noise`.
    sky_region : optional
        Where the field is blank sky, on which to measure its residual: a map that is nonzero
        there, a FITS file on any grid, or DS9 or CRTF regions. By default blank sky is looked for.
    method, weighting, sn_func, min_pixel_sn, isophote_sn : optional
        As for `bin_pixels`.
    bands : list of dict, optional
        Further windows, each with the S/N that it needs in every bin; see :doc:`/bands`. The keys
        are ``window`` and ``sn``; for a line, ``continuum`` (side bands, ``"auto"`` or ``"none"``)
        and perhaps its own ``velocity``; and ``cube``, for another cube on the same grid.
    min_pixels, max_pixels : int, optional
        As for `bin_pixels`. ``min_pixels="beam"`` is the area of the cube's beam, rounded up.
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
    recipe, run = Recipe.from_keywords(locals()), RunOptions(threads=threads, progress=progress)
    check_method(recipe.bin, recipe.noise)  # before a large file is unpacked
    return plan(open_cube(source, recipe.read), recipe, run).checked_result(run)
