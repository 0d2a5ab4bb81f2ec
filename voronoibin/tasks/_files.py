"""From an input file to an output file, which is what the command line and a batch ask for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._options import (
    InputFile,
    MeasureOptions,
    OutputOptions,
    Provenance,
    Recipe,
    RunOptions,
    existing_files,
    keyword,
    split_hdu,
)
from .._utils import Array, thread_limit
from ..adapters import measure_maps
from ..core import Binning, bin_maps, check_method, summed_noise, weighted_totals
from ..cube import Cube, flux_density_factor, spaxel_size
from ..io import (
    SkyBins,
    check_figure,
    check_format,
    check_output,
    check_table_name,
    is_result,
    summary_too,
    write_bins,
    write_table,
)
from ..noise import with_noise
from ..pipeline import (
    apply_by_recipe,
    apply_to_image,
    bin_by_recipe,
    following_velocity,
    with_beam,
    with_segments_placed,
)
from ..readers import Grid, Image, PixelTable, read_file, with_hdu_of
from ..result import BinnedCube, check_rebin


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
    if isinstance(data, Image) and needs_spectra.pop("flux_density", False):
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


def planned_provenance(file: str, recipe: Recipe) -> Provenance:
    """The inputs and the options of a run, as they are before it starts."""
    path, read = with_hdu_of(file, recipe.read)
    inputs = existing_files([path, *recipe.named_files()])
    return Provenance().with_inputs(inputs).with_options(*replace(recipe, read=read).records)


def bin_file(
    file: str, output: str, recipe: Recipe, writing: OutputOptions, run: RunOptions
) -> BinnedCube | Binning:
    """Bin a cube, an image or a table, and write the result and perhaps its figure."""
    planned = planned_provenance(file, recipe)
    _check_outputs(output, writing, planned.inputs)
    check_method(recipe.binning, recipe.noise)  # before a large file is unpacked
    data = open_input(file, recipe)
    if isinstance(data, PixelTable):
        check_table_name(output)
        options = recipe.bin
        if isinstance(options.segments, str):
            options = replace(options, segments=data.column(options.segments))
        binning = bin_maps(data.signal, data.noise, data.xy, options, recipe.noise)
        with summary_too(SkyBins(binning, None, data.provenance), writing.plot, writing.overwrite):
            write_table(
                data,
                binning.labels,
                _as_planned(data.provenance, planned),
                output,
                writing.overwrite,
            )
        return binning
    check_format(output, "the result for a cube or an image")
    if isinstance(data, Cube):
        result = _converted(data, recipe, lambda recipe: bin_by_recipe(data, recipe, run))
        return _write_cube(
            replace(result, provenance=_as_planned(result.provenance, planned)), output, writing
        )
    options, provenance = with_segments_placed(
        recipe, Grid(data.sky, data.signal.shape), data.provenance
    )
    options = replace(options, spaxel_size=spaxel_size(data.sky))
    if isinstance(recipe.noise.covariance, str):
        provenance = provenance.with_findings({"covariance": recipe.noise.covariance})
    noise = replace(recipe.noise, covariance=with_beam(recipe.noise.covariance, data.sky))
    binning = bin_maps(data.signal, data.noise, None, options, noise)
    return _write_image(
        SkyBins(binning, data.sky, _as_planned(provenance, planned)), data, output, writing
    )


def apply_file(
    binning: str, file: str, output: str, recipe: Recipe, writing: OutputOptions, run: RunOptions
) -> BinnedCube | Binning:
    """Sum a cube or an image in saved bins. The two files may come in either order."""
    if is_result(split_hdu(file)[0]):
        binning, file = file, binning
    _check_outputs(output, writing, existing_files([binning, file, *recipe.named_files()]))
    check_format(output, "the result for a cube or an image")
    data = open_input(file, recipe)
    if isinstance(data, PixelTable):
        raise ValueError(f"{file} is a table, which has no grid to match; give a cube or an image")
    if isinstance(data, Image):
        return _write_image(
            apply_to_image(binning, data, recipe.noise.covariance), data, output, writing
        )
    return _write_cube(
        _converted(data, recipe, partial(apply_by_recipe, binning, data, run=run)), output, writing
    )


def _write_cube(result: BinnedCube, output: str, writing: OutputOptions) -> BinnedCube:
    with summary_too(result, writing.plot, writing.overwrite):
        result.write(output, overwrite=writing.overwrite)
    return result


def _write_image(bins: SkyBins, image: Image, output: str, writing: OutputOptions) -> Binning:
    binning = bins.binning
    signal = weighted_totals(binning, np.nan_to_num(binning.signal.ravel()))
    signal[np.isnan(binning.sn)] = np.nan
    sums = {"signal": signal * image.unit, "noise": summed_noise(binning) * image.unit}
    if image.exposure is not None:
        exposure = np.where(np.isfinite(binning.signal), image.exposure, 0)
        sums["exposure"] = weighted_totals(binning, exposure.ravel())
    with summary_too(bins, writing.plot, writing.overwrite):
        write_bins(bins, output, writing.overwrite, sums)
    return binning


def _as_planned(provenance: Provenance, planned: Provenance) -> Provenance:
    """With the options as the command gave them, before the files that they name were read."""
    return replace(provenance, asked=planned.asked).with_inputs(planned.inputs)


def _converted(cube: Cube, recipe: Recipe, work: Callable[[Recipe], BinnedCube]) -> BinnedCube:
    """Do the work, and convert and resample its result if asked. Both are checked beforehand."""
    asked, measure = recipe.resample, recipe.measure
    if asked.velscale is not None:
        check_rebin(cube.coordinates.axis, asked.velscale)
    if asked.flux_density:
        flux_density_factor(cube.unit, cube.coordinates.sky, cube.coordinates)
    if asked.rest_frame and measure.window is None and not recipe.bands.given():  # nothing to move
        recipe = replace(recipe, measure=replace(measure, redshift=0))
    result = work(recipe).to_flux_density() if asked.flux_density else work(recipe)
    if asked.velscale is None:
        return result
    return result.log_rebin(asked.velscale, redshift=measure.redshift if asked.rest_frame else 0)


def _check_outputs(output: str, writing: OutputOptions, inputs: Sequence[InputFile]) -> None:
    """Raise before any work is done if an output exists, or is an input."""
    check_output(output, writing.overwrite, inputs)
    if (plot := writing.plot) is not None:
        if Path(plot).resolve() == Path(output).resolve():
            raise ValueError(f"{plot} cannot be both the result and the figure; rename one")
        check_figure(plot, writing.overwrite, inputs, or_page=True)
