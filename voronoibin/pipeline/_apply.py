"""`apply_binning`: coadd another cube, or measure an image, with bins that exist already."""

import os
from typing import Unpack

from astropy import units as u
from numpy.typing import ArrayLike

from .._options._recipe import Recipe
from .._options._table import Combine, ReadKeywords, RunOptions, SkyTreatment, Statistic, Zero
from .._utils._typing import Progress
from ..core.binning._binning import Binning
from ..core.model._covariance import CovarianceLike
from ..readers._maps import Maps, is_image, load_image
from ._any_input import apply_to_image, open_input, without_spectra
from ._binned_cube import BinnedCube
from ._given_bins import bins_for
from ._inputs import open_cube
from ._plan import plan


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
    **reading: Unpack[ReadKeywords],
) -> BinnedCube | Binning:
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
    source : path, Cube, or anything that `read_cube` or `bin_image` takes
        The other cube, or an image with its uncertainty.
    window : array_like or astropy.units.Quantity, optional
        Where to measure the S/N of the bins in this cube. The default is the whole spectrum.
    continuum, redshift, velocity, statistic, min_valid : optional
        As for `signal_noise`, except that by default any valid data will do. Without
        ``redshift`` the window is as observed, and the result keeps the redshift of the bins.
    covariance, sky_residual, sky_region : optional
        As for `bin_cube`. The noise is this cube's own. Only if that cannot be measured does a cube
        on the same grid take the correlation between spaxels that the bins were made with.
    **reading
        The options of `read_cube`, such as ``variance``, ``mask`` (True where data are
        **excluded**) and ``hdu``.

    Returns
    -------
    BinnedCube or Binning
        Row ``i`` is the same part of the sky as in ``binned``. An image has no spectra, and gives
        a `Binning` with its own signal, noise and S/N in these bins.

    Other Parameters
    ----------------
    zero : {"bin", "background"}, optional
        What the label 0 is. By default it is a bin, unless it surrounds the others and no label is
        negative; you are told if that is in doubt.
    combine, align, align_to, threads, progress : optional
        As for `coadd`.

    Examples
    --------
    >>> import voronoibin as vb
    >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
    >>> other = vb.apply_binning(binned, vb.mock_galaxy((12, 16), seed=1).hdus)
    >>> len(other)
    4
    """
    recipe, run = Recipe.from_keywords(locals()), RunOptions(threads=threads, progress=progress)
    if isinstance(source, str | os.PathLike):
        source = open_input(os.fspath(source), recipe)
        if isinstance(source, Maps):
            return apply_to_image(binned, source, recipe)
        cube = source
    elif recipe.read.positions is None and is_image(source):
        recipe.read.refuse_unless_for("image", "an image")
        image = without_spectra(load_image(source, recipe.read), recipe, "this image")
        return apply_to_image(binned, image, recipe)
    else:
        cube = open_cube(source, recipe.read)
    return plan(cube, recipe, run, bins_for(binned, cube, recipe)).checked_result(run)
