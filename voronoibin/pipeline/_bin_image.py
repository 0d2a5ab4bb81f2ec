"""`bin_pixels` and `bin_image`, which bin maps that the user holds."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._options._recipe import Recipe
from .._options._spelling import keyword
from .._options._table import (
    BinOptions,
    MethodName,
    NoiseOptions,
    ReadOptions,
    Weighting,
)
from .._utils._arrays import to_float_array
from .._utils._measured_map import provenance_of
from ..core._bin_maps import bin_maps
from ..core.along._ellipse import Ellipse
from ..core.binning._binning import Binning
from ..core.methods._registry import check_method
from ..core.model._covariance import CovarianceLike
from ..core.model._model import SNFunc
from ..cube._units import flux_unit
from ..readers._maps import is_image, load_image, one_map
from ..readers._parts import Grid
from ..readers.companions._companions import companion, is_file_or_has_wcs
from ._any_input import bin_image_or_table
from ._inputs import load_maps_on_grid, load_selection
from ._map_noise import is_auto, map_noise, warn_of_sky, with_own_sky_errors
from ._velocity import grid_of


def bin_pixels(
    xy: ArrayLike,
    signal: ArrayLike,
    noise: ArrayLike,
    target_sn: float | None = None,
    *,
    method: MethodName = "refined",
    weighting: Weighting = "uniform",
    min_sn: float | None = None,
    n_bins: int | None = None,
    bands: Sequence[tuple[ArrayLike, ArrayLike, float]] | None = None,
    min_pixels: int | None = None,
    max_pixels: int | None = None,
    covariance: CovarianceLike = "auto",
    sn_func: SNFunc | None = None,
    segments: ArrayLike | None = None,
    mask: ArrayLike | None = None,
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
) -> Binning:
    """Group a list of pixels into compact bins of equal S/N.

    The pixels may lie on a grid (square, rectangular, rotated, jittered or hexagonal), along a
    slit or in a volume, or be scattered. Their spacing is found from the coordinates. Pixels at
    the same position share a bin. The inputs are not modified.

    Parameters
    ----------
    xy : array_like
        Shape ``(n, dimensions)``, with 1 to 3 dimensions, all in one unit.
    signal, noise : array_like or astropy.units.Quantity
        Shape ``(n,)``; the noise, a standard deviation, may also be one number. Both have
        units, or neither. Pixels with values that are masked or not finite, or with a noise
        that is not positive, get the label -1 and are counted in `Binning.excluded`. So do
        those with an S/N beyond 1e60, or a noise 1e100 times above or below the rest.
    target_sn : float, optional
        The S/N to aim at. Give this, ``min_sn`` or ``n_bins``.
    min_sn : float, optional
        A guarantee: every bin reaches it, and pixels that cannot be in such a bin get -1.
        Given alone, it is also the target.
    n_bins : int, optional
        In place of a target: make this many bins, to within 1% or one bin.
    mask : array_like of bool, optional
        True for pixels to **exclude**.
    covariance : LogCovariance, GaussianCovariance, sparse matrix or str, optional
        Correlated noise. A matrix holds correlations, with a row for every pixel; one triangle
        is enough. The names ``"manga"`` and ``"califa"`` stand for those surveys' laws.
        By default, maps from `signal_noise` bring their cube's correlation and its residual of the
        sky, an image's correlation is measured on its blank sky, and a list is taken as
        independent. None takes the noise just as it is stated. See :doc:`/noise`.
    method : str, optional
        ``"refined"`` makes the best bins. The published methods are ``"cvt"``, ``"accretion"``,
        ``"lloyd"``, ``"quadtree"``, ``"slit"``, ``"wvt"`` and ``"power"``; see :doc:`/methods`.
        An option that the method cannot honour is an error.
    isophote_sn : float, optional
        Exclude pixels outside the isophote along which the S/N per pixel has this value.
        Each is judged by its surroundings, so this does not bias the flux.

    Returns
    -------
    Binning
        The label of each pixel, and the S/N, size and centre of each bin.

    Other Parameters
    ----------------
    weighting : {"uniform", "optimal"}, optional
        Add the pixels as they are, or in proportion to ``signal / noise**2``. For the weights, the
        signal is smoothed wherever the map is noisy.
    bands : list of (signal, noise, sn), optional
        Further maps, each with the S/N that it needs; see :doc:`/bands`. A bin is judged by the
        least of its ratios of S/N to need. Under ``min_sn`` every need is a guarantee.
    min_pixels, max_pixels : int, optional
        Limits on the size of a bin. One that cannot reach 0.8 of the target within them is flagged
        as short, or left out under ``min_sn``.
    sn_func : callable, optional
        ``sn_func(index)`` returns the S/N, or any measure that grows with the bin, of the pixels
        in ``index``, a 1-D integer array into the flattened ``signal``.
    segments : array_like, optional
        A region number for each pixel (0 is a region too). No bin crosses between regions.
    min_pixel_sn : float, optional
        Exclude pixels of lower S/N. This favours those that noise has raised.
    roundness, fraction : float, optional
        For the published methods that accrete: the limit on a bin's roundness (0.3), and the
        fraction of the target above which a bin succeeds (0.8).
    max_iter : int, optional
        For the published methods that iterate: the most steps.
    generators : array_like, optional
        For ``"lloyd"``: where to start, with shape ``(n, dimensions)``.
    seed : int, optional
        For ``"lloyd"`` without generators: the seed of its random start (0).
    smooth : bool, optional
        Draw the bins on a smoothed map, so that they do not follow the noise. The sums and ``sn``
        are still those of the data, but ``min_sn`` and the flags refer to the smoothed map. By
        default it is done for a map that is as noisy as its stated noise, if the target or a band's
        need is under 10 and there is no ``min_sn``.
    along : "radius" or array_like, optional
        Make elliptical annuli, or bins of the values of this map, each as narrow as reaches the
        target; see :doc:`/annuli`.
    ellipse : Ellipse or an elliptical region, optional
        For annuli and sectors. By default it is fitted, and is kept as `Binning.ellipse`.
    sectors : int, optional
        With ``along``: cut the field into so many wedges, the first centred on the major axis.
    edges : array_like or astropy.units.Quantity, optional
        With ``along``: fixed limits, in place of a target. Plain radii are in pixels.

    Raises
    ------
    ValueError
        If no pixel is valid, nothing in the field is significant, or no part of it reaches the
        target.

    Warns
    -----
    VoronoibinWarning
        If some bins are sky or short of the target, or pixels were dropped to hold ``min_sn``.

    Examples
    --------
    >>> import voronoibin as vb
    >>> vb.bin_pixels(range(6), [1, 1, 1, 1, 2, 3], noise=1, target_sn=2).labels.tolist()
    [0, 0, 0, 0, 1, 2]
    """
    options = BinOptions.from_keywords(locals())
    return _bin_given_maps(signal, noise, xy, options, NoiseOptions(covariance=covariance))


def bin_image(
    signal: Any,
    noise: Any = None,
    target_sn: float | None = None,
    *,
    method: MethodName = "refined",
    weighting: Weighting = "uniform",
    min_sn: float | None = None,
    n_bins: int | None = None,
    bands: Sequence[tuple[Any, Any, float]] | None = None,
    min_pixels: int | None = None,
    max_pixels: int | None = None,
    covariance: CovarianceLike = "auto",
    sn_func: SNFunc | None = None,
    segments: object = None,
    mask: Any = None,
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
    **reading: Any,
) -> Binning:
    """Group the pixels of an image into compact bins of equal S/N.

    Parameters
    ----------
    signal : array_like, astropy.units.Quantity, path or image object
        An array has the shape ``(ny, nx)``, or is 1-D for a slit and 3-D for a volume. A FITS file,
        an HDU, a `~astropy.nddata.CCDData`, a moment map from spectral-cube or an image from mpdaf
        brings its unit, mask, WCS, beam and uncertainty.
    noise : array_like, astropy.units.Quantity, path or image object, optional
        The standard deviation, as a map or one number. By default it is the image's own.
    target_sn, min_sn, n_bins, covariance, method : optional
        As for `bin_pixels`. Matrices refer to the flattened image, row by row.
        An image that has a beam takes ``covariance="beam"`` by default.
    mask : optional
        True for pixels to **exclude**: a map, a file or regions.
    **reading
        The options of `read_cube` that an image can have, such as ``variance``, ``poisson``,
        ``background``, ``wcs`` and ``hdu``.

    Returns
    -------
    Binning
        Its ``labels`` have the shape of the image.

    Other Parameters
    ----------------
    weighting, bands, min_pixels, max_pixels, segments, min_pixel_sn, isophote_sn : optional
        As for `bin_pixels`; arrays have the shape of the image. Maps may also be files or objects,
        and ``segments`` may be regions.
    sn_func : callable, optional
        As for `bin_pixels`; indices refer to the flattened image.
    roundness, fraction, max_iter, generators, seed : optional
        As for `bin_pixels`; generators are (x, y) in pixels.
    smooth, along, ellipse, sectors, edges : optional
        As for `bin_pixels`.
    spaxel_size : sequence of float, optional
        The sides ``(dx, dy)`` of a pixel that is not square, in any unit, so that bins are
        round on the sky. By default they are those of the WCS.

    Examples
    --------
    >>> import numpy as np
    >>> import voronoibin as vb
    >>> vb.bin_image(np.ones((2, 4)), noise=1, target_sn=2).labels.tolist()
    [[0, 0, 1, 1], [0, 0, 1, 1]]
    """
    options, read = BinOptions.from_keywords(locals()), ReadOptions(mask=mask, **reading)
    requested = NoiseOptions(covariance=covariance)
    check_method(options, requested)
    if noise is not None and not reading and not _has_header(signal):
        grid = Grid(None, to_float_array(signal, "signal")[0].shape)
        options = _with_bands_on(grid, load_maps_on_grid(options, grid, read)[0])
        if is_file_or_has_wcs(mask):
            mask = load_selection(grid, mask, "mask")[0]
        noise = _map_on(grid, noise, "noise")
        return _bin_given_maps(signal, noise, None, replace(options, mask=mask), requested)
    read.refuse_unless_for("image", "an image")
    if noise is not None:
        if read.kind is not None:
            raise ValueError(f"noise and {keyword(read.kind)} both give the uncertainty; keep one")
        read = replace(read, sigma=noise)
    image = load_image(signal, read)
    options = _with_bands_on(grid_of(image), replace(options, mask=None))
    return bin_image_or_table(image, Recipe(read=read, bin=options, noise=requested))


def _has_header(signal: object) -> bool:
    """Whether this is a file or an image object, which may say more than its values."""
    return isinstance(signal, str | os.PathLike) or (
        is_file_or_has_wcs(signal) and is_image(signal)
    )


def _map_on(grid: Grid, given: Any, name: str) -> Any:
    """A file or an object as an array on the grid, with its unit. An array stays as it is."""
    if len(grid.shape) != 2 or not is_file_or_has_wcs(given):
        return given
    stored = companion(given, name, grid, ReadOptions())
    values = one_map(stored, name)
    return values * flux_unit(stored.unit)[0] if stored.unit else values


def _with_bands_on(grid: Grid, options: BinOptions) -> BinOptions:
    def on_grid(band: Any) -> Any:
        if not (isinstance(band, list | tuple) and len(band) == 3):
            return band  # which is refused where the bands are checked
        return _map_on(grid, band[0], "band"), _map_on(grid, band[1], "band"), band[2]

    return replace(options, bands=list(map(on_grid, options.bands))) if options.bands else options


def _bin_given_maps(
    signal: ArrayLike,
    noise: ArrayLike,
    xy: ArrayLike | None,
    options: BinOptions,
    requested: NoiseOptions,
) -> Binning:
    """Bin maps that the user holds, once the noise that their pixels share has been settled."""
    check_method(options, requested)
    shared = map_noise(signal, noise, xy, requested.covariance, options.mask)
    provenance = provenance_of(signal).with_options(options, requested)
    if shared.source is not None or not is_auto(requested.covariance):
        provenance = provenance.with_findings({"covariance": shared.source or "given"})
    if requested.covariance is None:
        provenance = provenance.without_sky_treatment()
    options = with_own_sky_errors(options, shared, requested.covariance)
    binning = replace(bin_maps(signal, noise, xy, options, shared), provenance=provenance)
    warn_of_sky(binning)
    return binning
