"""`bin_pixels` and `bin_image`."""

from typing import Any

import numpy as np
from astropy import units as u

from .._typing import Array
from ._binning import Binning, pixel_positions
from ._inputs import (
    UnitMismatch,
    among,
    check_positions,
    coordinates,
    plain,
    select,
    signal_and_noise,
)
from ._job import Job
from ._mesh import MOST_ELONGATED, image_lattice, lattice_mesh
from ._model import SNFunc
from ._numbers import positive
from ._options import Options
from ._scattered import find_mesh


def bin_pixels(
    xy: Any,
    signal: Any,
    noise: Any,
    target_sn: float | None = None,
    *,
    method: str = "refined",
    weighting: str = "uniform",
    min_sn: float | None = None,
    n_bins: int | None = None,
    covariance: Any = None,
    sn_func: SNFunc | None = None,
    segments: Any = None,
    mask: Any = None,
    min_pixel_sn: float | None = None,
    isophote_sn: float | None = None,
    roundness: float | None = None,
    fraction: float | None = None,
    max_iter: int | None = None,
    generators: Any = None,
    seed: int | None = None,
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
    method : str, optional
        ``"refined"`` makes the best bins. The published methods are ``"cvt"``, ``"accretion"``,
        ``"lloyd"``, ``"quadtree"``, ``"slit"``, ``"wvt"`` and ``"power"``; see :doc:`/methods`.
        An option that the method cannot honour is an error.
    weighting : {"uniform", "optimal"}, optional
        Add the pixels as they are, or in proportion to ``signal / noise**2``.
    min_sn : float, optional
        A guarantee: every bin reaches it, and pixels that cannot be in such a bin get -1.
        Given alone, it is also the target.
    n_bins : int, optional
        In place of a target: make this many bins, to within 1% or one bin.
    covariance : LogCovariance, GaussianCovariance, sparse matrix or str, optional
        Correlated noise. A matrix holds correlations, with a row for every pixel; one triangle
        is enough. The names ``"manga"`` and ``"califa"`` stand for those surveys' laws.
    sn_func : callable, optional
        ``sn_func(index)`` returns the S/N, or any measure that grows with the bin, of the pixels
        in ``index``, a 1-D integer array into the flattened ``signal``.
    segments : array_like, optional
        A region number for each pixel (0 is a region too). No bin crosses between regions.
    mask : array_like of bool, optional
        True for pixels to **exclude**.
    min_pixel_sn : float, optional
        Exclude pixels of lower S/N. This favours those that noise has raised.
    isophote_sn : float, optional
        Exclude pixels outside the isophote along which the S/N per pixel has this value.
        Each is judged by its surroundings, so this does not bias the flux.
    roundness, fraction : float, optional
        For the published methods that accrete: the limit on a bin's roundness (0.3), and the
        fraction of the target above which a bin succeeds (0.8).
    max_iter : int, optional
        For the published methods that iterate: the most steps.
    generators : array_like, optional
        For ``"lloyd"``: where to start, with shape ``(n, dimensions)``.
    seed : int, optional
        For ``"lloyd"`` without generators: the seed of its random start (0).

    Returns
    -------
    Binning
        The label of each pixel, and the S/N, size and centre of each bin.

    Raises
    ------
    ValueError
        If no pixel is valid, nothing in the field is significant, or no part of it reaches the
        target.

    Warns
    -----
    VoronoibinWarning
        If some bins are sky or short of the target, pixels were dropped to hold ``min_sn``, or
        noise in the signal biases the optimal weights.

    Examples
    --------
    >>> import voronoibin as vb
    >>> vb.bin_pixels(range(6), [1, 1, 1, 1, 2, 3], noise=1, target_sn=2).labels.tolist()
    [0, 0, 0, 0, 1, 2]
    """
    if isinstance(generators, u.Quantity):
        unit = getattr(xy, "unit", None) or u.one
        if not generators.unit.is_equivalent(unit):
            raise UnitMismatch(
                f"generators has the unit '{generators.unit}', which cannot be converted to that "
                f"of xy, '{unit}'; give both in one unit"
            )
        generators = generators.to_value(unit)
    options = Options.pick(locals())
    signal, noise = signal_and_noise(signal, noise)
    if signal.ndim != 1:
        raise ValueError(
            f"signal must be 1-D, but has the shape {signal.shape}; flatten it, or use bin_image"
        )
    return list_job(coordinates(xy, signal.size), signal, noise, options, mask, segments).run()


def bin_image(
    signal: Any,
    noise: Any,
    target_sn: float | None = None,
    *,
    method: str = "refined",
    weighting: str = "uniform",
    min_sn: float | None = None,
    n_bins: int | None = None,
    covariance: Any = None,
    sn_func: SNFunc | None = None,
    segments: Any = None,
    mask: Any = None,
    min_pixel_sn: float | None = None,
    isophote_sn: float | None = None,
    roundness: float | None = None,
    fraction: float | None = None,
    max_iter: int | None = None,
    generators: Any = None,
    seed: int | None = None,
    spaxel_size: Any = None,
) -> Binning:
    """Group the pixels of an image into compact bins of equal S/N.

    Parameters
    ----------
    signal, noise : array_like or astropy.units.Quantity
        Shape ``(ny, nx)``, or 1-D for a slit and 3-D for a volume.
    target_sn, method, weighting, min_sn, n_bins, covariance, sn_func : optional
        As for `bin_pixels`. Indices and matrices refer to the flattened image, row by row.
    segments, mask, min_pixel_sn, isophote_sn : optional
        As for `bin_pixels`; arrays have the shape of the image.
    roundness, fraction, max_iter, generators, seed : optional
        As for `bin_pixels`; generators are (x, y) in pixels.
    spaxel_size : sequence of float, optional
        The sides ``(dx, dy)`` of a pixel that is not square, in any unit, so that bins are
        round on the sky.

    Returns
    -------
    Binning
        Its ``labels`` have the shape of the image.

    Examples
    --------
    >>> import numpy as np
    >>> import voronoibin as vb
    >>> vb.bin_image(np.ones((2, 4)), noise=1, target_sn=2).labels.tolist()
    [[0, 0, 1, 1], [0, 0, 1, 1]]
    """
    options = Options.pick(locals())
    signal, noise = signal_and_noise(signal, noise)
    return image_job(signal, noise, options, mask, segments, spaxel_size).run()


def list_job(
    xy: Array, signal: Array, noise: Array, options: Options, mask: Any = None, segments: Any = None
) -> Job:
    """Prepare to bin a list of pixels."""
    selection, region = select(signal, noise, mask, segments)
    if not np.isfinite(xy).all():
        selection.drop("without a position", ~np.asarray(np.isfinite(xy).all(axis=1)))
    # Excluded pixels still show what the grid is, but those far outside may be placeholders.
    placed = among(xy, selection.keep) if selection.excluded else None
    positions = xy if placed is None else xy[placed]
    check_positions(positions)
    mesh = find_mesh(positions)
    return Job(xy, signal, noise, options, selection, mesh, placed=placed, region=region)


def _stretch(spaxel_size: Any, dimensions: int) -> tuple[float, ...]:
    """The sides of a pixel, scaled to unit area."""
    if spaxel_size is None:
        return (1.0,) * dimensions
    sides = plain(spaxel_size, "spaxel_size")[0]
    if sides.ndim == 0 or not sides.size == len(sides) == dimensions:
        raise ValueError(
            f"spaxel_size must have one side for each of the signal's {dimensions} axes, x first, "
            f"but has the shape {sides.shape}"
        )
    sides = np.array([positive("spaxel_size", side) for side in sides.ravel().tolist()])
    if sides.max() / MOST_ELONGATED > sides.min():
        raise ValueError(
            f"spaxel_size is {tuple(sides.tolist())}, but the sides of a pixel must be within a "
            f"factor of {MOST_ELONGATED:g}; give them in one unit or, if they come from a file, "
            "mend its CDELT or CD cards"
        )
    sides /= sides.max()
    return tuple((sides / np.exp(np.log(sides).mean())).round(9).tolist())


def image_job(
    signal: Array,
    noise: Array,
    options: Options,
    mask: Any = None,
    segments: Any = None,
    spaxel_size: Any = None,
) -> Job:
    """Prepare to bin an image."""
    if not 1 <= signal.ndim <= 3:
        raise ValueError(f"signal must have 1 to 3 dimensions, but has the shape {signal.shape}")
    stretch = _stretch(spaxel_size, signal.ndim)
    selection, region = select(signal, noise, mask, segments)
    mesh = lattice_mesh(image_lattice(signal.shape, stretch[::-1]), trust=True)
    assert mesh is not None
    xy = pixel_positions(signal.shape)
    return Job(xy, signal, noise, options, selection, mesh, region=region, stretch=stretch)


def best_sn(signal: Array, noise: Array, xy: Array | None = None, spaxel_size: Any = None) -> float:
    """The highest target that an image, or pixels at ``xy``, allow if the noise is independent."""
    signal, noise = signal_and_noise(signal, noise)
    if xy is None:
        return image_job(signal, noise, Options(n_bins=1), spaxel_size=spaxel_size).best_sn()
    return list_job(coordinates(xy), signal, noise, Options(n_bins=1)).best_sn()
