"""The road that a cube, an image or a table takes from its file to its bins."""

from dataclasses import replace

from .._options._recipe import Recipe
from .._options._spelling import keyword
from .._options._table import ResampleOptions
from .._utils._warnings import log_warnings
from ..core._bin_maps import bin_maps
from ..core.binning._binning import Binning
from ..cube._beam import flux_density_factor
from ..cube._cube import Cube
from ..noise._estimate import estimate_variance_if_missing
from ..readers._maps import Maps
from ..readers._read import read_file
from ..result._frames import plane_of, with_sky
from ..result._rebin import check_rebin
from ._binned_cube import BinnedCube
from ._given_bins import bins_for
from ._inputs import load_maps_on_grid
from ._map_noise import noise_of_maps, refuse_sky, warn_of_sky, with_own_sky_errors
from ._plan import counting_masked
from ._velocity import grid_of


def open_input(file: str, recipe: Recipe) -> Cube | Maps:
    """Read a file, and refuse the options that need spectra if it has none."""
    data = read_file(file, recipe.read, recipe.flat)
    if isinstance(data, Cube):
        return estimate_variance_if_missing(data)
    return without_spectra(data, recipe, file)


def without_spectra(data: Maps, recipe: Recipe, name: str) -> Maps:
    """The maps in the unit that was asked for. The options that need spectra are refused."""
    needs_spectra = {
        option: value
        for record in (recipe.measure, recipe.bands, recipe.coadd, recipe.resample)
        for option, value in record.given().items()
    }
    if recipe.measure.min_valid == 0:  # the default of apply, which any data meet
        del needs_spectra["min_valid"]
    if data.table is None:
        needs_spectra.pop("combine", None)
        if needs_spectra.pop("flux_density", False):
            data = _as_flux_density(data)
    if needs_spectra:
        raise ValueError(
            f"{keyword(min(needs_spectra))} needs spectra, and {name} has none; leave it out"
        )
    recipe.noise.refuse_unless_for("image", f"{name}, which has no spectra")
    return data


def _as_flux_density(image: Maps) -> Maps:
    factor = flux_density_factor(image.unit, image.wcs_header)
    return replace(
        image,
        signal=image.signal * factor.value,
        noise=image.noise * factor.value,
        unit=factor.unit,
        provenance=image.provenance.with_findings({"flux_density": True}),
    )


def bin_image_or_table(maps: Maps, recipe: Recipe) -> Binning:
    """Bin the maps in a file or an object. A cube's maps join this road at `bin_maps`."""
    options, provenance = recipe.bin, maps.provenance
    if maps.table is None:
        refuse_sky(maps, recipe.read)
        options, files = load_maps_on_grid(options, grid_of(maps), recipe.read)
        if options.spaxel_size is None:
            options = replace(options, spaxel_size=maps.spaxel_size)
        provenance = provenance.including(files)
    else:
        if isinstance(options.segments, str):
            options = replace(options, segments=maps.table.column(options.segments))
        if isinstance(options.along, str) and options.along != "radius":
            options = replace(options, along=maps.table.column(options.along))
    shared = noise_of_maps(maps, recipe.noise.covariance)
    options = with_own_sky_errors(options, shared, recipe.noise.covariance)
    plane = None if options.along is None else plane_of(maps.wcs_header, maps.signal.shape)
    with log_warnings() as warnings:
        binning = bin_maps(maps.signal, maps.noise, maps.positions, options, shared, plane)
        if maps.table is not None:
            warn_of_sky(binning)
    provenance = provenance.with_options(recipe.bin, recipe.noise)
    provenance = provenance.with_findings({"covariance": shared.source or "given"})
    binning = replace(binning, provenance=replace(provenance, warnings=tuple(warnings)))
    return with_sky(counting_masked(binning, maps.masked), maps.wcs_header)


def apply_to_image(source: object, image: Maps, recipe: Recipe) -> Binning:
    """Bins that exist already, with the S/N that they have in an image."""
    if image.table is not None:
        raise ValueError("a table has no grid to match with the bins; give a cube or an image")
    bins = bins_for(source, image, recipe)
    refuse_sky(image, recipe.read)
    shared = noise_of_maps(image, recipe.noise.covariance)
    provenance = image.provenance.with_findings({"covariance": shared.source or "given"})
    binning = bins.in_maps(image.signal, image.noise, shared, provenance, recipe)
    return with_sky(binning, image.wcs_header)


def check_conversions(cube: Cube, asked: ResampleOptions) -> None:
    """Raise now if the result could not be converted as asked."""
    if asked.velscale is not None:
        check_rebin(cube.coordinates.axis, asked.velscale)
    if asked.flux_density:
        flux_density_factor(cube.unit, cube.coordinates.sky, cube.coordinates)


def converted_as_asked(result: BinnedCube, recipe: Recipe) -> BinnedCube:
    """The result as a flux density, and on a logarithmic grid, if the recipe says so."""
    asked = recipe.resample
    result = result.to_flux_density() if asked.flux_density else result
    if asked.velscale is None:
        return result
    return result.log_rebin(asked.velscale, redshift=recipe.measure.redshift * asked.rest_frame)
