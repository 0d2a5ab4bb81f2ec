"""PowerBin's one class."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._options._checks import LARGEST, as_float, check_integer, check_moderate, choose
from .._utils._arrays import plain_positions, to_float_array
from .._utils._typing import Array
from .._utils._warnings import warn
from ..core.model._covariance import CovarianceLike
from ..core.model._model import Unreachable, bin_sums
from ..pipeline._bin_image import bin_pixels
from ._common import check_pixelsize, draw, only_element, report, require_all_binned, switch

_LARGEST_CAPACITY = LARGEST**2  # it is the square of an S/N


def _signed_root(capacity: float) -> float:
    return math.copysign(math.sqrt(abs(capacity)), capacity)


def _pixel_capacity(
    capacity_spec: ArrayLike | Callable[..., float], args: tuple[object, ...], n: int
) -> Array:
    """The capacity of each of n pixels on its own."""
    if callable(capacity_spec):
        capacity_spec = [capacity_spec(index, *args) for index in np.arange(n)[:, None]]
    each = to_float_array(capacity_spec, "capacity_spec")[0].ravel()
    if len(each) != n:
        raise ValueError(
            f"capacity_spec gives {len(each)} values for the {n} rows of xy; give one number for "
            "each pixel"
        )
    return each


class PowerBin:
    """Bin pixels to a target capacity, with the arguments and attributes of PowerBin 1.1.

    A field too faint for one bin of the target becomes a single bin, with a warning. A pixel that
    is masked, or whose position or capacity is not finite, raises `ValueError`.

    Parameters
    ----------
    xy : array_like
        Shape ``(n, dimensions)``.
    capacity_spec : array_like or callable
        Each pixel's additive capacity, usually (S/N)², or a function ``f(index, *args)`` that
        gives the capacity of the pixels in a 1-D integer array.
    target_capacity : float
        The capacity to aim at.
    pixelsize : float, optional
        Not needed: the spacing is found from the coordinates.
    verbose : int, optional
        Anything but 0 prints a line on the result.
    regul : bool, optional
        False skips the iteration after accretion.
    args : tuple, optional
        Further arguments of the function.
    maxiter : int, optional
        The number of steps of iteration.
    covariance : optional
        Not in PowerBin: correlated noise, as for `~voronoibin.bin_pixels`, which is far quicker
        than a function. ``capacity_spec`` must then be each pixel's (S/N)², and a bin's capacity
        is their sum over the factor by which correlation raises its variance.

    Attributes
    ----------
    bin_num : numpy.ndarray
        For each pixel: the bin with the least ``|xy - xybin|**2 - rbin**2``.
    xybin, rbin, npix, bin_capacity : numpy.ndarray
        For each bin: its generator, radius, pixel count and capacity.
    single : numpy.ndarray of bool
        Whether each bin has one pixel.
    pixel_capacity : numpy.ndarray
        The capacity of each pixel on its own.
    rms_frac : float
        The per cent scatter of capacity among bins of several pixels.
    """

    def __init__(
        self,
        xy: ArrayLike,
        capacity_spec: ArrayLike | Callable[..., float],
        target_capacity: float,
        pixelsize: float | None = None,
        verbose: int = 1,
        regul: bool = True,
        args: tuple[object, ...] = (),
        maxiter: int = 50,
        *,
        covariance: CovarianceLike = None,
    ):
        check_pixelsize(pixelsize)
        self.xy = plain_positions(xy)
        self.target_capacity = check_moderate(
            "target_capacity", only_element(target_capacity), _LARGEST_CAPACITY
        )
        steps: int | None = 0
        if switch("regul", regul):
            steps = None if maxiter is None else check_integer("maxiter", maxiter, 0)
        if callable(capacity_spec) and not np.iterable(args):
            raise TypeError(f"args must be a tuple, but is {args!r:.60}; write args=(value,)")

        def capacity(index: Array) -> float:
            if len(index) == 1:
                return float(each[index[0]])
            if not callable(capacity_spec):
                return float(each[index].sum())
            result = capacity_spec(index, *args)
            number = (
                result
                if isinstance(result, float)
                else as_float(to_float_array(result, "capacity_spec")[0])
            )
            if not abs(number) <= _LARGEST_CAPACITY:
                raise ValueError(
                    f"capacity_spec must return one finite number, under {_LARGEST_CAPACITY:g}, "
                    f"but gave {result!r:.60} for {len(index)} pixels; leave out those it cannot "
                    "judge"
                )
            return number

        each = _pixel_capacity(capacity_spec, args, len(self.xy))
        # With this noise, a bin's (S/N)^2 is the sum of its capacities, if none is negative.
        noise = np.sqrt(abs(each) + 1e-15 * self.target_capacity)
        additive = not callable(capacity_spec) and not (each < 0).any()
        if covariance is not None and not additive:
            raise ValueError(
                "covariance takes the place of a function, and needs capacities that are not "
                "negative; give each pixel's (S/N)^2, or leave it out"
            )
        run = partial(
            bin_pixels,
            self.xy,
            each,
            noise,
            method="power",
            max_iter=steps,
            covariance=covariance,
            smooth=False,
            sn_func=None if additive else lambda index: _signed_root(capacity(index)),
        )
        try:
            self._binning = binning = run(np.sqrt(self.target_capacity))
        except Unreachable:
            self._binning = binning = run(n_bins=1, sn_func=len, covariance=None)
            whole_field = np.flatnonzero(binning.labels == 0)
            self._binning = binning = replace(
                binning, sn=np.array([_signed_root(capacity(whole_field))])
            )
            warn("the whole field cannot reach target_capacity, so it is a single bin")
        require_all_binned(binning, "xy and each pixel's capacity must be finite")
        report(binning, switch("verbose", verbose))
        self.capacity, self.args, self.verbose = capacity_spec, args, verbose
        self.pixelsize = binning.spacing if pixelsize is None else pixelsize
        self.bin_num, self.xybin, self.rbin = binning.labels, binning.generators, binning.radii
        self.npix, self.single, self.pixel_capacity = binning.n_pixels, binning.n_pixels == 1, each
        if additive and covariance is None:
            self.bin_capacity = bin_sums(binning.labels, each, binning.n_bins)
        else:
            self.bin_capacity = binning.sn * abs(binning.sn)
        several = self.bin_capacity[~self.single]
        scattered = len(several) > 1 and several.mean() != 0
        self.rms_frac = 100 * float(several.std(ddof=1) / several.mean()) if scattered else 0.0

    def plot(
        self,
        capacity_scale: str = "raw",
        ylabel: str | None = None,
        ylim: tuple[float, float] | None = None,
        magrange: float = 10,
        left_title: str | None = None,
        abscissa: str = "radius",
        points_alpha: float | None = None,
        rasterize_points: bool = True,
        legend_loc: str = "best",
    ) -> None:
        """Draw the bins, and their capacity against radius, in pyplot's current figure.

        Parameters
        ----------
        capacity_scale : {"raw", "sqrt"}, optional
            Show the capacity, or its root, which is usually the S/N.
        ylabel, ylim : optional
            The label and the limits of that axis.
        left_title : str, optional
            The title of the map.
        magrange, abscissa, points_alpha, rasterize_points, legend_loc : optional
            Accepted so that scripts run; the figure has its own look.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, numpy as np
        >>> from voronoibin.compat import PowerBin
        >>> xy = np.indices((8, 8)).reshape(2, -1).T
        >>> PowerBin(xy, np.ones(64), 16, verbose=0).plot()
        >>> plt.close()
        """
        choose("capacity_scale", capacity_scale, ("raw", "sqrt"))
        binning, label = self._binning, "Root of the capacity"
        if capacity_scale == "raw":
            label, ones = "Capacity", np.ones_like(binning.noise)
            binning = replace(
                binning, noise=ones, sn=self.bin_capacity, target_sn=self.target_capacity
            )
        upper, lower = draw(binning)
        upper.set_title(left_title or "")
        lower.set(ylabel=ylabel or label, ylim=ylim or lower.get_ylim())
