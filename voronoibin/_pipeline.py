"""`coadd` and `bin_cube`, which join the three stages."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np
from astropy import units as u

from ._binned_cube import BinnedCube
from ._choices import COMBINES, choose
from ._typing import Array, Progress
from .adapters._correlation import measure_covariance, stored_matrix
from .adapters._cube import Cube
from .adapters._read import read_cube
from .adapters._signal_noise import signal_noise
from .adapters._window import recorded_channels, span
from .coadder._coadd import sum_spectra
from .core._adopt import adopt, consecutive
from .core._binning import Binning
from .core._front import bin_image, bin_pixels
from .core._options import Options


def coadd(
    cube: Cube,
    binning: Any,
    *,
    combine: str = "sum",
    threads: int | None = None,
    progress: Progress | None = None,
) -> BinnedCube:
    """Add up the spectra in each bin, and propagate their variance.

    The weights and the covariance of the binning are applied. Where some of a bin's voxels are
    missing, that channel is scaled up by the share of the bin's signal that they hold.

    Parameters
    ----------
    cube : Cube
        From `read_cube`.
    binning : Binning or array_like of int
        A binning of the cube's spaxels, or a plain map of labels with -1 for no bin.
    combine : {"sum", "mean"}, optional
        The mean is the sum over the number of spaxels.
    threads : int, optional
        The default is one for each core. The result does not depend on it.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    BinnedCube
        The spectra, in the unit of the cube.
    """
    cube = read_cube(cube)
    choose("combine", combine, COMBINES)
    if not isinstance(binning, Binning):
        labels = consecutive(binning, cube.spatial_shape)
        maps = signal_noise(cube, min_valid=0, threads=threads, progress=progress)
        binning = adopt(
            labels, labels.max() + 1, *maps, Options(n_bins=1), cube.positions, cube.spaxel_size
        )
    if binning.labels.shape != cube.spatial_shape:
        raise ValueError(
            f"the binning has the shape {binning.labels.shape}, but the cube has "
            f"{cube.spatial_shape} spaxels; bin this cube's own maps, or use apply_binning"
        )
    return BinnedCube._of(
        sum_spectra(cube, binning, combine, cube._record(binning.signal), threads, progress)
    )


def bin_cube(
    source: Any,
    target_sn: float | None = None,
    *,
    window: Any = None,
    combine: str = "sum",
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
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
        whole spectrum.
    combine, threads, progress : optional
        As for `coadd`.
    **options
        Any keyword of `read_cube` (such as ``variance``), `signal_noise` (``redshift``) or
        `bin_image` (``method``, ``weighting``, ``min_sn``, ``n_bins``, ``covariance``,
        ``sn_func``, ``segments``). A ``mask`` may be a map or anything that `read_cube` takes.
        The shape of the spaxels comes from the WCS. ``covariance="auto"`` measures the
        correlation of the noise from the cube, and ``"manga"`` uses the file's own matrix if it
        has one; see :doc:`/noise`.

    Returns
    -------
    BinnedCube
        The spectra, with the `Binning` as its ``binning``.

    Examples
    --------
    >>> import voronoibin as vb
    >>> binned = vb.bin_cube(vb.mock_galaxy().hdus, target_sn=40, window=[5100, 5500])
    >>> binned.flux.shape == (binned.binning.n_bins, len(binned.spectral_axis))
    True
    """
    choose("combine", combine, COMBINES)
    reading, measuring = take(options, read_cube), take(options, signal_noise)
    binning_options = take(options, bin_image)
    # A map of excluded spaxels is for the binning; any other mask says which voxels are bad.
    positions = reading.get("positions", getattr(source, "positions", None))
    shape = np.shape(reading.get("mask", 0))
    if "mask_bits" not in reading and (
        len(shape) == 2 if positions is None else shape == (len(positions),)
    ):
        binning_options["mask"] = reading.pop("mask")
    no_others(options, "bin_cube", "read_cube, signal_noise and bin_image")
    Options.pick(binning_options | {"target_sn": target_sn})  # fail before the cube is read
    cube = read_cube(source, **reading)
    signal, noise = signal_noise(cube, window, threads=threads, progress=progress, **measuring)
    meta = dict(cube._record(signal))
    binning_options["covariance"] = resolve_covariance(
        binning_options.get("covariance"), cube, meta, signal
    )
    if cube.positions is None:
        binning_options.setdefault("spaxel_size", cube.spaxel_size)
        binning = bin_image(signal, noise, target_sn, **binning_options)
    else:
        binning = bin_pixels(cube.positions, signal, noise, target_sn, **binning_options)
    return BinnedCube._of(sum_spectra(cube, binning, combine, meta, threads, progress))


def resolve_covariance(covariance: Any, cube: Cube, meta: dict[str, Any], signal: Array) -> Any:
    """Settle the choices of covariance that depend on the cube, and note them in meta."""
    if not isinstance(covariance, str):
        return covariance
    meta["covariance"] = covariance
    channels = recorded_channels(cube._axis, meta)
    if covariance.lower() == "auto":
        return measure_covariance(cube, span(channels), signal)
    if covariance.lower() == "manga" and cube._correlations:
        middle = cube.spectral_axis[channels].mean().to_value(u.AA, u.spectral())
        meta["correlation"], covariance = stored_matrix(cube, middle)
    return covariance


def no_others(options: dict[str, Any], function: str, sources: str) -> None:
    """Raise if any option is left over."""
    if "velscale" in options:
        raise TypeError(f"{function} has no option 'velscale'; call log_rebin on its result")
    if options:
        raise TypeError(f"{function} has no option {min(options)!r}; see {sources}")


def take(options: dict[str, Any], function: Callable[..., Any]) -> dict[str, Any]:
    """Remove and return the options that are keywords of the function."""
    names = [p.name for p in signature(function).parameters.values() if p.kind == p.KEYWORD_ONLY]
    return {name: options.pop(name) for name in names if name in options}
