"""From an input file to an output file, which is what the command line and a batch ask for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import plotting
from .._options import (
    InputFile,
    MeasureOptions,
    OutputOptions,
    Provenance,
    ReadOptions,
    Recipe,
    RunOptions,
    existing_files,
    keyword,
    split_hdu,
)
from .._utils import Array, thread_limit
from ..adapters import measure_maps, with_noise
from ..coadder import check_rebin
from ..core import Binning, bin_maps, check_method
from ..cube import Cube, sky_wcs, spaxel_size
from ..io import (
    SkyBins,
    check_figure,
    check_output,
    format_suffix,
    is_result,
    save_figure,
    write_bins,
    write_table,
)
from ..pipeline import BinnedCube, apply_by_recipe, bin_by_recipe
from ..readers import Image, PixelTable, from_path, read_file, with_hdu_of

_NOT_FITS = (".csv", ".ecsv", ".tsv", ".txt", ".dat", ".png", ".pdf")


def open_input(file: str, recipe: Recipe) -> Cube | Image | PixelTable:
    """Read a file, and refuse the options that need spectra if it has none."""
    data = read_file(file, recipe.read, recipe.flat)
    if isinstance(data, Cube):
        return with_noise(data)
    for record in recipe.measure, recipe.coadd, recipe.resample:
        if given := record.given():
            raise ValueError(
                f"{keyword(min(given))} needs spectra, and {file} has none; leave it out"
            )
    return data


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
    check_method(recipe.bin, recipe.noise)  # before a large file is unpacked
    data = open_input(file, recipe)
    if not isinstance(data, PixelTable):
        _check_fits_name(output)
    if not isinstance(data, Cube):
        recipe.noise.refuse_unless_for("image", f"{file}, which has no spectra")
    recipe = _with_segments_read(recipe, data)
    result: BinnedCube | Binning
    wcs = None
    if isinstance(data, Cube):
        result = _resampled(data, recipe, lambda recipe: bin_by_recipe(data, recipe, run))
        result = replace(result, provenance=_as_planned(result.provenance, planned))
        result.write(output, overwrite=writing.overwrite)
    elif isinstance(data, Image):
        options = replace(recipe.bin, spaxel_size=spaxel_size(data.sky))
        result = bin_maps(data.signal, data.noise, None, options, recipe.noise)
        bins = SkyBins(result, data.sky, _as_planned(data.provenance, planned))
        write_bins(bins, output, writing.overwrite)
        wcs = sky_wcs(data.sky)
    else:
        result = bin_maps(data.signal, data.noise, data.xy, recipe.bin, recipe.noise)
        provenance = _as_planned(data.provenance, planned)
        write_table(data.table, result.labels, provenance, output, writing.overwrite)
    if writing.plot is not None:
        save_figure(
            partial(plotting.plot_summary, result, wcs=wcs), writing.plot, writing.overwrite
        )
    return result


def apply_file(
    binning: str, file: str, output: str, recipe: Recipe, writing: OutputOptions, run: RunOptions
) -> BinnedCube:
    """Coadd a cube with a saved binning. The two files may come in either order."""
    if is_result(split_hdu(file)[0]):
        binning, file = file, binning
    _check_outputs(output, writing, existing_files([binning, file, *recipe.named_files()]))
    _check_fits_name(output)
    cube = read_file(file, recipe.read, recipe.flat)
    if not isinstance(cube, Cube):
        raise ValueError(f"{file} has no spectra to coadd; give a cube")
    apply = partial(apply_by_recipe, binning, with_noise(cube), run=run)
    result = _resampled(cube, recipe, apply)
    result.write(output, overwrite=writing.overwrite)
    if writing.plot is not None:
        save_figure(partial(plotting.plot_summary, result), writing.plot, writing.overwrite)
    return result


def _as_planned(provenance: Provenance, planned: Provenance) -> Provenance:
    """With the options as the command gave them, before the files that they name were read."""
    return replace(provenance, asked=planned.asked).with_inputs(planned.inputs)


def _with_segments_read(recipe: Recipe, data: Cube | Image | PixelTable) -> Recipe:
    where = recipe.bin.segments
    if not isinstance(where, str):
        return recipe
    if isinstance(data, PixelTable):
        segments = data.column(where)
    else:
        segments = np.asarray(from_path(where, ReadOptions(max_gb=recipe.read.max_gb)).source)
    return replace(recipe, bin=replace(recipe.bin, segments=segments))


def _resampled(cube: Cube, recipe: Recipe, work: Callable[[Recipe], BinnedCube]) -> BinnedCube:
    """Do the work, and resample its result if that was asked for. It is checked beforehand."""
    velscale, measure = recipe.resample.velscale, recipe.measure
    if velscale is None:
        return work(recipe)
    check_rebin(cube.coordinates.axis, velscale)
    redshift = measure.redshift if recipe.resample.rest_frame else 0
    if recipe.resample.rest_frame and measure.window is None:  # there is no window for it to move
        recipe = replace(recipe, measure=replace(measure, redshift=0))
    return work(recipe).log_rebin(velscale, redshift=redshift)


def _check_outputs(output: str, writing: OutputOptions, inputs: Sequence[InputFile]) -> None:
    """Raise before any work is done if an output exists, or is an input."""
    check_output(output, writing.overwrite, inputs)
    if (plot := writing.plot) is not None:
        if Path(plot).resolve() == Path(output).resolve():
            raise ValueError(f"{plot} cannot be both the result and the figure; rename one")
        check_figure(plot, writing.overwrite, inputs)


def _check_fits_name(output: str) -> None:
    if format_suffix(output) in _NOT_FITS:
        raise ValueError(
            f"the result for a cube or an image is a FITS file; give {output} a name that ends in "
            ".fits"
        )
