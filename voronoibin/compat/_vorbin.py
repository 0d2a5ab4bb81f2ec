"""vorbin's one function."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._utils._arrays import UnitMismatch, signal_and_noise, to_float_array
from .._utils._typing import Array
from ..core.binning._binning import Diagram, geometric_centres
from ..core.model._covariance import CovarianceLike
from ..core.model._model import members
from ..pipeline._bin_image import bin_pixels
from ._common import check_pixelsize, draw, only_element, report, require_all_binned, switch


def voronoi_2d_binning(
    x: ArrayLike,
    y: ArrayLike,
    signal: ArrayLike,
    noise: ArrayLike,
    target_sn: float,
    cvt: bool = True,
    pixelsize: float | None = None,
    plot: bool = True,
    quiet: bool = True,
    seed: int | None = 1,
    sn_func: Callable[[Array, Array, Array], float] | None = None,
    wvt: bool = True,
    *,
    covariance: CovarianceLike = None,
) -> tuple[Array, Array, Array, Array, Array, Array, Array, Array]:
    """Bin pixels to a target S/N, with the arguments and return values of vorbin 3.2.

    If no pixel needs binning, each gets a bin.

    Parameters
    ----------
    x, y, signal, noise : array_like
        One value for each pixel.
    target_sn : float
        The S/N to aim at.
    cvt : bool, optional
        False skips the iteration after accretion.
    pixelsize : float, optional
        Not needed: the spacing is found from the coordinates.
    plot : bool, optional
        Draw the bins and their S/N in pyplot's current figure.
    quiet : bool, optional
        False prints a line on the result.
    seed : int, optional
        Not needed: nothing here is random.
    sn_func : callable, optional
        ``sn_func(index, signal, noise)`` gives the quantity to make equal, for a 1-D integer
        array ``index``.
    wvt : bool, optional
        Iterate as Diehl & Statler (2006) do; False uses the modified Lloyd method.
    covariance : optional
        Not in vorbin: correlated noise, as for `~voronoibin.bin_pixels`, which is far quicker than
        a function. ``LogCovariance(alpha)`` is the law that nGIST's function applies.

    Returns
    -------
    bin_number : numpy.ndarray
        For each pixel: the bin with the least distance to its generator over its scale.
    x_gen, y_gen, x_bar, y_bar, sn, n_pixels, scale : numpy.ndarray
        For each bin: its generator, geometric centroid, S/N, pixel count and scale.

    Raises
    ------
    ValueError
        If no part of the field reaches the target, or a pixel is masked, has a value that is not
        finite, or has a noise that is not positive.

    Examples
    --------
    >>> import numpy as np
    >>> from voronoibin.compat import voronoi_2d_binning
    >>> x, y = np.indices((8, 8)).reshape(2, -1)
    >>> signal = noise = np.ones(64)
    >>> labels, *rest = voronoi_2d_binning(x, y, signal, noise, 4, plot=False, quiet=True)
    >>> labels.shape
    (64,)
    """
    check_pixelsize(pixelsize)
    cvt, wvt = switch("cvt", cvt), switch("wvt", wvt)
    plot, quiet = switch("plot", plot), switch("quiet", quiet)
    if sn_func is not None and not callable(sn_func):
        raise TypeError(
            f"sn_func must be a function of (index, signal, noise), but is {sn_func!r:.60}"
        )
    if sn_func is plain_sn:  # the compiled S/N is the same, and faster
        sn_func = None
    if sn_func is not None and covariance is not None:
        raise ValueError("covariance takes the place of sn_func; give only one of them")
    (xs, x_unit), (ys, y_unit) = to_float_array(x, "x"), to_float_array(y, "y")
    if x_unit != y_unit:
        if x_unit is None or y_unit is None or not y_unit.is_equivalent(x_unit):
            raise UnitMismatch(f"x has the unit {x_unit} but y has {y_unit}; give both in one unit")
        ys = y_unit.to(x_unit, ys)
    shape = signal_and_noise(signal, noise)[0].shape
    if not xs.shape == ys.shape == shape:
        raise ValueError(
            f"x, y and signal must have one shape, but have {xs.shape}, {ys.shape} and {shape}"
        )
    signal, noise = np.asanyarray(signal), np.asanyarray(noise)
    binning = bin_pixels(
        np.column_stack([xs, ys]),
        signal,
        noise,
        only_element(target_sn),
        covariance=covariance,
        smooth=False,
        method="wvt" if cvt and wvt else "cvt",
        max_iter=None if cvt else 0,
        sn_func=None if sn_func is None else lambda index: sn_func(index, signal, noise),
    )
    require_all_binned(binning, "x, y and signal must be finite, and noise positive and finite")
    report(binning, not quiet)
    if plot:
        draw(binning)
    x_gen, y_gen = binning.generators.T.copy()
    x_bar, y_bar = geometric_centres(binning).T.copy()
    scale = np.ones(binning.n_bins) if binning.scales is None else binning.scales
    return binning.labels, x_gen, y_gen, x_bar, y_bar, binning.sn, binning.n_pixels, scale


# Other packages import these two from vorbin, by the private names that __init__ gives them.


def plain_sn(index: Array, signal: Array, noise: Array) -> float:
    """The S/N of some pixels whose noise is independent."""
    return float(np.sum(signal[index]) / np.sqrt(np.sum(noise[index] ** 2)))


def bin_quantities(
    x: Array,
    y: Array,
    signal: Array,
    noise: Array,
    xnode: Array,
    ynode: Array,
    scale: ArrayLike,
    sn_func: Callable[[Array, Array, Array], float] = plain_sn,
) -> tuple[Array, Array, Array, Array, Array]:
    """The label of each pixel, and each generator's centroid in x and y, S/N and pixel count."""
    xy, nodes = np.column_stack([x, y]).astype(float), np.column_stack([xnode, ynode]).astype(float)
    scales = np.broadcast_to(np.asarray(scale, float), len(nodes))
    if not all(np.isfinite(values).all() for values in (xy, nodes, scales)) or scales.min() <= 0:
        raise ValueError("the positions must be finite, and the scales positive")
    labels = Diagram(nodes, scales).assign_points(xy).astype(np.intp)
    bins = members(labels, len(nodes))
    centres = np.array([xy[i].mean(axis=0) if len(i) else nodes[n] for n, i in enumerate(bins)])
    sn = np.array([sn_func(index, signal, noise) if len(index) else 0.0 for index in bins])
    return labels, centres[:, 0], centres[:, 1], sn, np.bincount(labels, minlength=len(nodes))
