"""The stages one by one: `read_cube`, `signal_noise` and `coadd`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._options._recipe import Recipe
from .._options._table import MAX_GB, Combine, Medium, ReadOptions, RunOptions, Statistic
from .._utils._measured_map import SharedNoise, measured_map
from .._utils._threads import thread_limit
from .._utils._typing import Array, Progress
from ..adapters._signal_noise import measure_maps
from ..core._bin_maps import renumbered
from ..core.binning._binning import Binning
from ..core.model._covariance import CovarianceLike
from ..cube._cube import Cube, without_spaxels
from ._binned_cube import BinnedCube
from ._given_bins import bare_bins, reproject_bins
from ._inputs import open_cube, resolve_inputs
from ._kept_bins import KeptBins
from ._noise_model import build_noise_model
from ._plan import plan

if TYPE_CHECKING:
    from astropy.wcs import WCS


def read_cube(
    source: object,
    *,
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
) -> Cube:
    """Open a cube, without loading it.

    An instrument's standard product needs nothing but ``source``. Every keyword overrides what
    the input says. A file or an object that has a WCS of its own is matched by it.
    See :doc:`/instruments`.

    Parameters
    ----------
    source : path, HDUList, cube object or array
        A FITS file; a spectral-cube, NDData, specutils or mpdaf object; or a NumPy or Dask
        array of shape ``(channels, ny, nx)``, or ``(n, channels)`` with ``positions``.
    variance, sigma, ivar : str, path, array, cube or float, optional
        The uncertainty, as a variance, a standard deviation or an inverse variance; give at
        most one. It is an HDU name, a file (``"noise.fits"`` or ``"noise.fits[ERR]"``), a
        cube, a number, or an array shaped like the cube, a map or a spectrum. If there is
        none at all, the noise is estimated from each spectrum, with a warning.
    mask : str, path, array, regions or False, optional
        Nonzero where data are **excluded**; shaped like an uncertainty. An HDU name replaces
        the file's usual mask, anything else adds to it, and False ignores it. It may be a DS9 or
        CRTF file of regions, or a map on another grid. A list gives several masks.
    mask_bits : int or sequence of int, optional
        The numbers of the bits of the mask that mean bad data, such as ``[3, 10]``.
    mask_good : float or sequence of float, optional
        In place of bits: the values of the mask that mean good data.
    poisson : float, optional
        The data are counts, with this many to a unit (1 or True for plain counts). Their Poisson
        noise is used in place of the file's uncertainty, and added to any that is given here.
    background, exposure : optional
        Given as an uncertainty is: the counts to take from each voxel, and an exposure that is 0
        where there are no data. The flux is not divided by the exposure. The background may also
        be a model of the stars, from `BinnedCube.model_cube`.
    hdu : str or int, optional
        The HDU with the flux.
    instrument : str, optional
        Whose conventions to assume; ``"generic"`` for nobody's.
    stokes : str, optional
        The plane to take from a Stokes axis; ``"I"`` by default.
    unit : str or astropy.units.Unit, optional
        The unit of the flux. The numbers are not converted.
    spectral_axis : astropy.units.Quantity, optional
        The centre of each channel, or the first centre and the step.
    spectral_unit : str or astropy.units.Unit, optional
        The unit of the spectral axis. The numbers are not converted.
    medium : {"air", "vacuum"}, optional
        What the wavelengths are. They are not converted.
    lsf : float, array, path, str or False, optional
        The FWHM of the line-spread function, given as an uncertainty is. Plain numbers are in the
        spectral unit. It may be a table against wavelength, of a FWHM or of a resolving power, or
        be as in ``"R=2700"``. ``"muse"`` is the law of Bacon et al. (2017). Those of MaNGA and LVM
        are read from their files, unless this is False.
    wcs : astropy.wcs.WCS, optional
        The spatial axes and, for an array, perhaps the spectral one too.
    positions : array_like, optional
        The coordinates of row-stacked spectra, with shape ``(n, dimensions)``.
    max_gb : float, optional
        Refuse a file that claims more data than this, once unpacked.

    Returns
    -------
    Cube
        It refers to the input, which must stay as it is while the cube is used; a file that has
        changed is an error. It can be copied and pickled.

    Examples
    --------
    >>> import numpy as np, voronoibin as vb
    >>> vb.read_cube(np.ones((30, 12, 16)), sigma=0.1).shape
    (30, 12, 16)
    """
    return open_cube(source, ReadOptions.from_keywords(locals()))


def signal_noise(
    cube: Cube,
    window: ArrayLike | None = None,
    *,
    continuum: ArrayLike | None = None,
    redshift: float = 0.0,
    velocity: object = None,
    statistic: Statistic = "mean",
    min_valid: float = 0.5,
    threads: int | None = None,
    progress: Progress | None = None,
) -> tuple[Array, Array]:
    """Measure the signal and the noise of each spaxel.

    The signal is the mean flux and the noise is the root of the mean variance, over the valid
    voxels of the window, weighted by channel width (equation 1 of Cappellari & Copin 2003).
    Their ratio is the S/N per channel.

    Parameters
    ----------
    cube : Cube
        From `read_cube`.
    window : array_like, astropy.units.Quantity or specutils.SpectralRegion, optional
        ``[low, high]``, or a list of such pairs. Plain numbers are in the cube's spectral unit.
        A channel counts if its centre is inside. The default is the whole spectrum, less any
        channels that sky lines spoil.
    continuum : array_like, astropy.units.Quantity, "auto" or "none", optional
        Side bands, given as a window is or chosen for you, for an emission line.
        The signal is then the flux in the
        window above a straight line fitted to them (a constant, for one band), integrated over
        the spectral axis. The noise is its error, that of the continuum included.
        With ``"none"`` nothing is taken off; see :doc:`/bands`.
    redshift : float, optional
        If given, windows are in the rest frame. Otherwise they are as observed, and the result of
        binning a `specutils.Spectrum` keeps its redshift.
    velocity : array_like, astropy.units.Quantity or path, optional
        For a line: a map of its velocity relative to ``redshift``, in km/s unless it has a unit.
        Each spaxel's window and side bands move with it. For NaN, the nearest value is used.
    statistic : {"mean", "median"}, optional
        The median of the flux and of the variance resists cosmic rays and sky lines.
    min_valid : float, optional
        The least fraction of the window in which a spaxel must have valid data. Channels that
        are missing in every spaxel, as in a laser's notch, do not count against it.
    threads : int, optional
        The default is one for each core. The result does not depend on it.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    signal, noise : numpy.ndarray
        Maps of the cube's spatial shape, as plain numbers in its unit. Both are NaN where a
        spaxel has too little data. They remember how they were measured, also when they are edited
        in place or by arithmetic. They also carry the correlation of the cube's noise and the error
        from the sky's residual, so that `bin_image` and `coadd` give what `bin_cube` would.

    Examples
    --------
    >>> import voronoibin as vb
    >>> cube = vb.read_cube(vb.mock_galaxy((12, 16)).hdus)
    >>> signal, noise = vb.signal_noise(cube, [5100, 5500])
    >>> signal.shape
    (12, 16)
    """
    recipe, run = Recipe.from_keywords(locals()), RunOptions(threads=threads, progress=progress)
    cube = open_cube(cube, ReadOptions())
    with thread_limit(run.threads):
        inputs = resolve_inputs(cube, recipe)
        maps = measure_maps(cube, inputs.measure, run.progress)
        if not np.isfinite(maps[0]).any():
            return maps
        model = build_noise_model(cube, maps, inputs, run.progress)
    signal, noise = np.asarray(model.signal), np.asarray(model.noise)
    provenance = model.signal.provenance.including(inputs.provenance).with_options(recipe.measure)
    provenance = provenance.with_findings(model.findings | {"redshift": recipe.measure.redshift})
    median = float(np.median(noise[np.isfinite(noise)]))
    shared = SharedNoise(model.covariance, model.shared_noise, median, signal.shape)
    return measured_map(signal, provenance, shared), measured_map(noise, provenance, shared)


def coadd(
    cube: Cube,
    binning: Binning | ArrayLike,
    *,
    window: ArrayLike | None = None,
    continuum: ArrayLike | None = None,
    redshift: float = 0.0,
    covariance: CovarianceLike = "auto",
    combine: Combine | None = None,
    align: object = None,
    align_to: float | u.Quantity | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> BinnedCube:
    """Add up the spectra in each bin, and propagate their variance.

    The weights and the noise model of the binning are applied. Where some of a bin's voxels are
    missing, that channel is scaled up by the share of the bin's signal that they hold.

    Parameters
    ----------
    cube : Cube
        From `read_cube`.
    binning : Binning or array_like of int
        A binning of the cube's spaxels, or a plain map of labels with -1 for no bin.
    window, continuum, redshift : optional
        How the map that was binned was measured, as for `signal_noise`. A map from that function
        knows this itself, unless it was rebuilt, as by `numpy.where`. Missing voxels are filled
        from a map of unknown origin only if that agrees with the cube's own light.
    covariance : optional
        As for `bin_cube`, except that None also ignores the sky's residual. A `Binning` keeps the
        model that it was given or that its maps brought; for any other, the cube is measured.
    combine : {"sum", "mean"}, optional
        The mean is the sum over the number of spaxels. It is the default for a brightness, such as
        MJy/sr, K or Jy/beam, whose sum would not be in that unit.
    align : "auto", array_like, astropy.units.Quantity or path, optional
        Take the rotation out of each bin, by a map of velocity given as for `signal_noise`, or by
        one that is measured from the lines in the window; see :doc:`/aligning`.
    align_to : float or astropy.units.Quantity, optional
        With ``align``: move every spaxel to this velocity, in km/s, and not to its bin's mean.
    threads : int, optional
        The default is one for each core. The result does not depend on it.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    BinnedCube
        The spectra, in the unit of the cube.

    Examples
    --------
    >>> import numpy as np, voronoibin as vb
    >>> cube = vb.read_cube(vb.mock_galaxy((12, 16)).hdus)
    >>> vb.coadd(cube, np.zeros((12, 16), int)).flux.shape == (1, len(cube.spectral_axis))
    True
    """
    recipe, run = Recipe.from_keywords(locals()), RunOptions(threads=threads, progress=progress)
    if recipe.noise.covariance is None:
        recipe = replace(recipe, noise=replace(recipe.noise, sky_residual=None))
    cube = open_cube(cube, ReadOptions())
    if not isinstance(binning, Binning):
        labels = bare_bins(*renumbered(binning, cube.spatial_shape), cube.positions)
        recipe = replace(recipe, measure=replace(recipe.measure, min_valid=0))
        return plan(cube, recipe, run, reproject_bins(labels, cube)).checked_result(run)
    if binning.labels.shape != cube.spatial_shape:
        raise ValueError(
            f"the binning has the shape {binning.labels.shape}, but the cube has "
            f"{cube.spatial_shape} spaxels; bin this cube's own maps, or use apply_binning"
        )
    cube = without_spaxels(cube, binning.options.get("mask"))
    return plan(cube, recipe, run, KeptBins(binning, recipe.noise)).checked_result(run)
