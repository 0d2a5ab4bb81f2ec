"""One function for each command. It sorts the parsed flags into records, and hands those on."""

import os
from collections.abc import Mapping
from dataclasses import replace
from glob import glob
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._options._input_file import existing_files, split_hdu
from .._options._recipe import Recipe
from .._options._spelling import flag
from .._options._table import (
    BatchOptions,
    ExportOptions,
    FigureOptions,
    ImageTableOptions,
    LineOptions,
    OutputOptions,
    RunOptions,
)
from ..core.binning._binning import Binning
from ..cube._cube import Cube
from ..io._atomic import atomic, check_output, is_result
from ..io._figure import check_figure
from ..io.exports._ngist import settings_file
from ..mock._mock import mock_galaxy
from ..pipeline._any_input import open_input
from ..pipeline._binned_cube import BinnedCube
from ..pipeline._inputs import resolve_inputs
from ..tasks._batch import Entry, bin_files, default_output, entries_for
from ..tasks._catalog import read_catalog
from ..tasks._files import Outcome, apply_file, bin_file
from ..tasks._overview import forecast_targets, maps_of, overview, save_overview
from ..tasks._saved import export_file, measure_file, plot_file, read_result, view_table
from ..tasks._summary import SUMMARY
from ._main import ProgressBar, say
from ._report import (
    description,
    in_columns,
    saved_summary,
    sn_spread,
    suggestions,
    summary,
    targets,
)

Flags: TypeAlias = Mapping[str, Any]


def run_bin(flags: Flags) -> int:
    """``voronoibin bin``."""
    files = [file for pattern in flags["files"] for file in _matching(pattern)]
    output, batch = flags.get("output"), BatchOptions.from_flags(flags)
    writing = OutputOptions.from_flags(flags)
    if batch.out_dir is not None and output is None:
        if batch.catalog is None:
            entries = entries_for(files, Recipe.from_flags(flags))
        else:
            entries = read_catalog(batch.catalog, flags)
        return _run_batch(entries, batch, writing, RunOptions.from_flags(flags))
    if batch.out_dir is not None or len(files) != 1:
        raise ValueError("give --out-dir DIR for several inputs; -o FILE is for one alone")
    if given := batch.given():
        raise ValueError(f"{flag(min(given))} is for a batch; give --out-dir DIR, and no -o")
    output = output or default_output(files[0])
    result = bin_file(files[0], output, Recipe.from_flags(flags), writing, _with_bar(flags))
    _show(result, output, writing)
    return 0


def _matching(pattern: str) -> list[str]:
    """The files that ``*`` and ``?`` stand for, since the shells of Windows leave that to us."""
    name, hdu = split_hdu(pattern)
    if os.path.exists(name):
        return [pattern]
    found = sorted(glob(name.replace("[", "[[]")))  # a bracket in a name is only a bracket
    return [f"{file}[{hdu}]" if hdu else file for file in found] or [pattern]


def _with_bar(flags: Flags) -> RunOptions:
    return replace(RunOptions.from_flags(flags), progress=ProgressBar())


def _show(result: BinnedCube | Binning, output: str, writing: OutputOptions) -> None:
    print(summary(result))
    print(in_columns({"Wrote": ", ".join(filter(None, [output, writing.plot]))}))


def _run_batch(
    entries: list[Entry], batch: BatchOptions, writing: OutputOptions, run: RunOptions
) -> int:
    bar = ProgressBar()

    def report(outcome: Outcome, done: int, total: int) -> None:
        if outcome.message:
            kind = "error" if outcome.status == "failed" else "warning"
            say(kind, f"{Path(outcome.input).name}: {outcome.message}")
        bar("Binning", done, total)

    statuses = [row["status"] for row in bin_files(entries, batch, writing, run, report)]
    counts = ", ".join(
        f"{statuses.count(status)} {status}" for status in ("done", "skipped", "failed")
    )
    if unused := entries[0].notes:
        print(in_columns({"Unused": f"the columns {', '.join(unused)}, which are in the summary"}))
    print(in_columns({"Files": counts, "Wrote": str(Path(batch.out_dir or "", SUMMARY))}))
    return int("failed" in statuses)


def run_apply(flags: Flags) -> None:
    """``voronoibin apply``."""
    recipe = Recipe.from_flags({"min_valid": 0.0, **flags})  # the default of apply_binning
    binning, file = flags["binning"], flags["file"]
    if is_result(split_hdu(file)[0]):  # the two may come in either order
        binning, file = file, binning
    output, writing = flags.get("output") or default_output(file), OutputOptions.from_flags(flags)
    result = apply_file(binning, file, output, recipe, writing, _with_bar(flags))
    _show(result, output, writing)


def run_info(flags: Flags) -> None:
    """``voronoibin info``."""
    file, recipe, run = flags["file"], Recipe.from_flags(flags), _with_bar(flags)
    plot, overwrite = flags.get("plot"), flags.get("overwrite", False)
    if is_result(split_hdu(file)[0]):
        if plot is not None:
            raise ValueError(
                f"{file} is a result; draw it with 'voronoibin plot' or 'voronoibin view'"
            )
        print(saved_summary(read_result(file), Path(file).parent))
        return
    if plot is not None:
        check_figure(plot, overwrite, existing_files([file, *recipe.named_files()]))
    data = open_input(file, recipe)
    print(description(data), flush=True)
    inputs, spectra = None, None
    if isinstance(data, Cube):
        inputs = resolve_inputs(data, recipe)
        maps = maps_of(data, inputs.measure, run)
    else:
        maps = data
    print(sn_spread(maps), flush=True)
    if not np.isfinite(maps.signal).any():
        return
    if isinstance(data, Cube) and inputs is not None:
        spectra = overview(data, maps, inputs.measure, run)
        print(suggestions(spectra.windows), end="")
    forecast = forecast_targets(data, maps, inputs, recipe, run)
    print(targets(forecast), end="")
    if plot is not None:
        save_overview(maps, spectra, forecast, plot, overwrite)
        print(in_columns({"Wrote": plot}))


def run_view(flags: Flags) -> None:
    """``voronoibin view``."""
    if is_result(flags["file"]):
        run_export({**flags, "format": "html"})
        return
    options, flat = ExportOptions.from_flags(flags), ImageTableOptions.from_flags(flags)
    view_table(flags["file"], flags["output"], flags.get("overwrite", False), options, flat)
    print(in_columns({"Wrote": flags["output"]}))


def run_export(flags: Flags) -> None:
    """``voronoibin export``."""
    overwrite, options = flags.get("overwrite", False), ExportOptions.from_flags(flags)
    paths = export_file(flags["file"], flags["output"], flags["format"], overwrite, options)
    print(in_columns({"Wrote": ", ".join(map(str, paths))}))
    if flags["format"] == "ngist":
        print(settings_file(flags["output"]).read_text("ascii"), end="")


def run_measure(flags: Flags) -> None:
    """``voronoibin measure``."""
    writing = OutputOptions.from_flags(flags)
    measure_file(flags["file"], flags["output"], LineOptions.from_flags(flags), writing)
    print(in_columns({"Wrote": ", ".join(filter(None, [flags["output"], writing.plot]))}))


def run_plot(flags: Flags) -> None:
    """``voronoibin plot``."""
    overwrite, options = flags.get("overwrite", False), FigureOptions.from_flags(flags)
    plot_file(flags["file"], flags["output"], overwrite, options)
    print(in_columns({"Wrote": flags["output"]}))


def run_demo(flags: Flags) -> None:
    """``voronoibin demo``."""
    folder, overwrite = Path(flags.get("out_dir", "voronoibin-demo")), flags.get("overwrite", False)
    folder.mkdir(parents=True, exist_ok=True)
    cube, output, plot, page = (
        str(check_output(folder / name, overwrite))
        for name in ("mock.fits", "binned.fits", "binned.png", "binned.html")
    )
    with atomic(cube, overwrite) as scratch:
        mock_galaxy().hdus.writeto(scratch)
    command = f"voronoibin bin {cube} --target-sn 40 --window 5100 5500 -o {output} --plot {plot}"
    print(in_columns({"Wrote": cube, "Running": command}))
    chosen = {"target_sn": 40, "window": [[5100, 5500]], "plot": plot, "overwrite": overwrite}
    run_bin({"files": [cube], "output": output, **chosen})
    if find_spec("bokeh"):
        run_view({"file": output, "output": page, "overwrite": overwrite})
    else:
        print(
            in_columns({"Note": "after 'pip install bokeh', this also writes an interactive page"})
        )
