"""The road that a cube, an image or a table takes from its file to its bins."""

from dataclasses import replace
from typing import NamedTuple

from .._options import MeasureOptions, Recipe, RunOptions, keyword
from .._utils import Array, recorded, thread_limit
from ..adapters import measure_maps
from ..core import MapNoise, bin_maps
from ..cube import Cube, flux_density_factor, spaxel_size
from ..io import SkyBins
from ..noise import with_noise
from ..readers import Grid, Image, PixelTable, read_file
from ..result import BinnedCube, check_rebin, plane_of
from ._bin_cube import counting_masked, with_maps_placed
from ._map_noise import image_noise, map_noise
from ._sky_level import refuse_sky, warn_of_sky
from ._velocity import following_velocity


def open_input(file: str, recipe: Recipe) -> Cube | Image | PixelTable:
    """Read a file, and refuse the options that need spectra if it has none."""
    data = read_file(file, recipe.read, recipe.flat)
    if isinstance(data, Cube):
        return with_noise(data)
    needs_spectra = {
        name: value
        for record in (recipe.measure, recipe.bands, recipe.coadd, recipe.resample)
        for name, value in record.given().items()
    }
    if recipe.measure.min_valid == 0:  # the default of apply, which any data meet
        del needs_spectra["min_valid"]
    if isinstance(data, Image):
        needs_spectra.pop("combine", None)
        if needs_spectra.pop("flux_density", False):
            data = _as_flux_density(data)
    if needs_spectra:
        raise ValueError(
            f"{keyword(min(needs_spectra))} needs spectra, and {file} has none; leave it out"
        )
    recipe.noise.refuse_unless_for("image", f"{file}, which has no spectra")
    return data


def _as_flux_density(image: Image) -> Image:
    factor = flux_density_factor(image.unit, image.sky)
    return replace(
        image,
        signal=image.signal * factor.value,
        noise=image.noise * factor.value,
        unit=factor.unit,
        provenance=image.provenance.with_findings({"flux_density": True}),
    )


class Maps(NamedTuple):
    """What would be binned: an image with pixels of these sides, or a list at these positions."""

    signal: Array
    noise: Array
    xy: Array | None = None
    spaxel_size: tuple[float, float] | None = None


def maps_of(data: Cube | Image | PixelTable, options: MeasureOptions, run: RunOptions) -> Maps:
    """The signal and the noise of any input."""
    if isinstance(data, Image):
        return Maps(data.signal, data.noise, spaxel_size=spaxel_size(data.sky))
    if isinstance(data, PixelTable):
        return Maps(data.signal, data.noise, data.xy)
    with thread_limit(run.threads):
        data, options = following_velocity(data, options)
        return Maps(*measure_maps(data, options, run.progress), data.positions, data.spaxel_size)


def flat_noise(data: Image | PixelTable, covariance: object) -> MapNoise:
    """The noise that the pixels of an image or a table share."""
    if isinstance(data, Image):
        return image_noise(data, covariance)
    return map_noise(data.signal, data.noise, data.xy, covariance)


def bin_flat(data: Image | PixelTable, recipe: Recipe) -> SkyBins:
    """Bin an image or a table. A cube's maps join this road at `bin_maps`."""
    maps, provenance = maps_of(data, recipe.measure, RunOptions()), data.provenance
    options, sky = recipe.bin, None
    if isinstance(data, Image):
        sky = data.sky
        refuse_sky(data, recipe.read)
        options, provenance = with_maps_placed(recipe, Grid(sky, data.signal.shape), provenance)
        options = replace(options, spaxel_size=maps.spaxel_size)
    else:
        if isinstance(options.segments, str):
            options = replace(options, segments=data.column(options.segments))
        if isinstance(options.along, str) and options.along != "radius":
            options = replace(options, along=data.column(options.along))
    shared = flat_noise(data, recipe.noise.covariance)
    provenance = provenance.with_findings({"covariance": shared.source or "given"})
    plane = None if options.along is None else plane_of(sky, maps.signal.shape)
    with recorded() as said:
        binning = bin_maps(maps.signal, maps.noise, maps.xy, options, shared, plane)
        if isinstance(data, PixelTable):
            warn_of_sky(binning)
    binning = replace(binning, provenance=provenance.with_options(recipe.bin, recipe.noise))
    provenance = replace(provenance, warnings=tuple(said))
    binning = replace(binning, provenance=replace(binning.provenance, warnings=tuple(said)))
    return SkyBins(counting_masked(binning, getattr(data, "masked", None)), sky, provenance)


def check_conversions(cube: Cube, recipe: Recipe) -> Recipe:
    """Raise now if the result could not be converted as asked. Returns the recipe to bin by."""
    asked, measure = recipe.resample, recipe.measure
    if asked.velscale is not None:
        check_rebin(cube.coordinates.axis, asked.velscale)
    if asked.flux_density:
        flux_density_factor(cube.unit, cube.coordinates.sky, cube.coordinates)
    if asked.rest_frame and measure.window is None and not recipe.bands.given():  # nothing to move
        return replace(recipe, measure=replace(measure, redshift=0))
    return recipe


def converted_as_asked(result: BinnedCube, recipe: Recipe) -> BinnedCube:
    """The result as a flux density, and on a logarithmic grid, if the recipe says so."""
    asked = recipe.resample
    result = result.to_flux_density() if asked.flux_density else result
    if asked.velscale is None:
        return result
    return result.log_rebin(asked.velscale, redshift=recipe.measure.redshift * asked.rest_frame)
