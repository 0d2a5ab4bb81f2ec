"""What maps without spectra show of their noise, and of a sky that is still in them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._options._spelling import keyword, option_name
from .._options._table import BinOptions, ReadOptions
from .._utils._arrays import signal_and_noise, to_float_array
from .._utils._measured_map import SharedNoise, shared_noise_of
from .._utils._warnings import warn
from ..core._bin_maps import MapNoise
from ..core._sky_level import flat_level
from ..core.binning._binning import Binning
from ..core.mesh._mesh import find_lattice
from ..core.model._covariance import MeasuredCovariance
from ..core.model._model import in_chosen
from ..core.model._selection import BandMaps
from ..cube._beam import beam_correlation
from ..noise._between_pixels import image_covariance
from ..noise._between_spaxels import usable_beam_correlation
from ..noise._contradiction import refuse_contradiction
from ..readers._maps import Maps
from ._sky_covariance import on_pixels


def is_auto(covariance: object) -> bool:
    """Whether the choice of a covariance is left to us."""
    return isinstance(covariance, str) and covariance.lower() == "auto"


def map_noise(
    signal: ArrayLike, noise: ArrayLike, xy: ArrayLike | None, covariance: object, mask: Any = None
) -> MapNoise:
    """Settle the noise of an image or, given ``xy``, of a list of pixels.

    Maps from `signal_noise` bring their cube's. Any other image is measured on its blank sky, and
    any other list is taken as independent.
    """
    if covariance is None:
        return MapNoise(source="none")
    of_cube = shared_noise_of(signal) or shared_noise_of(noise)
    sky_error = 0.0 if of_cube is None else _sky_error(of_cube, noise)
    if not is_auto(covariance):
        return MapNoise(covariance, sky_error, covariance if isinstance(covariance, str) else None)
    if of_cube is not None:
        _check_placed(of_cube, np.shape(signal), xy)
        return MapNoise(of_cube.covariance, sky_error)
    if xy is not None or np.ndim(signal) != 2:
        return MapNoise(source="unmeasured")
    values, errors = signal_and_noise(signal, noise)
    if mask is not None and (excluded := to_float_array(mask, "mask")[0]).shape == values.shape:
        values[excluded != 0] = np.nan
    measured = image_covariance(values, errors)
    return MapNoise(measured, source="unmeasured" if measured is None else "image")


def noise_of_maps(maps: Maps, covariance: object) -> MapNoise:
    """Settle the covariance of an image or a table, which may have a beam or counts."""
    if covariance is not None:
        refuse_contradiction(maps.provenance)
    if is_auto(covariance):
        if maps.are_counts:
            return MapNoise(source="counts")
        if usable_beam_correlation(maps.wcs_header) is not None:
            covariance = "beam"
    if isinstance(covariance, str) and covariance.lower() == "beam":
        return MapNoise(MeasuredCovariance(beam_correlation(maps.wcs_header)), source="beam")
    if maps.positions is None:
        covariance = on_pixels(covariance, maps.wcs_header)
    return map_noise(maps.signal, maps.noise, maps.positions, covariance)


def with_own_sky_errors(options: BinOptions, shared: MapNoise, requested: object) -> BinOptions:
    """Give each band that `signal_noise` measured the error from its own residual of the sky."""
    if requested is None or not options.bands:
        return options

    def with_error(band: Any) -> Any:
        is_triple = isinstance(band, list | tuple) and len(band) == 3
        if not is_triple or (of_cube := shared_noise_of(band[0])) is None:
            return band
        own = of_cube.covariance if is_auto(requested) else shared.covariance
        return BandMaps(band[0], band[1], band[2], own, _sky_error(of_cube, band[1]))

    return replace(options, bands=[with_error(band) for band in options.bands])


def _sky_error(of_cube: SharedNoise, noise: ArrayLike) -> float:
    """The error from the sky's residual, in the unit that the maps have come to have."""
    values = to_float_array(noise, "noise")[0]
    values = values[np.isfinite(values)]
    if not (of_cube.sky_error and len(values)):
        return 0.0
    return of_cube.sky_error * float(np.median(values) / of_cube.median_noise)


def _check_placed(of_cube: SharedNoise, shape: tuple[int, ...], xy: ArrayLike | None) -> None:
    """Raise if the maps were rearranged so that their cube's covariance cannot describe them."""
    covariance = of_cube.covariance
    if isinstance(covariance, MeasuredCovariance):
        lattice = (
            None if xy is None else find_lattice(to_float_array(xy, "xy")[0].reshape(shape[0], -1))
        )
        in_pixels = lattice is not None and np.allclose(lattice.step, 1) and len(lattice.step) == 2
        fits = len(shape) == 2 if xy is None else in_pixels
    else:
        fits = not hasattr(covariance, "shape") or np.prod(shape) == np.prod(of_cube.shape)
    if not fits:
        raise ValueError(
            "these maps are from a cube whose noise is correlated, and their pixels cannot be "
            "matched with its spaxels; bin the whole maps with a mask, give positions in pixels, "
            f"or pass a model as {keyword('covariance')}; {keyword('covariance', 'none')} takes "
            "the noise as independent"
        )


def refuse_sky(image: Maps, options: ReadOptions) -> None:
    """Raise if an image plainly still has its sky, and no background was given."""
    if options.background is None and (level := flat_level(image.signal)) is not None:
        raise ValueError(
            f"half of the image is flat, at about {level:.3g}, as if it still had its sky; give "
            f"the sky's level or a map of it as {option_name('background')}, or "
            f"{keyword('background', 0)} if it is all source"
        )


def warn_of_sky(binning: Binning) -> None:
    """Warn if most of a field is flat, and has been binned as part of the source."""
    if "sn_func" in binning.options or binning.provenance.background is not None:
        return
    binned = binning.labels >= 0
    if 2 * in_chosen(~binning.short, binning.labels).sum() <= binned.sum():
        return
    if (level := flat_level(np.where(binned, binning.signal, np.nan))) is not None:
        warn(
            f"half of the field is flat, at {level:.3g}, and has been binned as part of the "
            f"source; if that is the sky, subtract it with {option_name('background')} or, in a "
            f"cube, with {keyword('sky_residual', 'subtract')} and {option_name('sky_region')}"
        )
