"""One function for each command, called with its flags."""

from pathlib import Path
from typing import Any

from .._files import apply_file, bin_file, open_input
from .._mock import mock_galaxy
from .._saved import export_file, plot_file, read_result
from ..adapters._cube import Cube
from ..adapters._from_fits import split_hdu
from ..adapters._images import Image
from ..adapters._signal_noise import signal_noise
from ..adapters._sky import spaxel_size
from ..io._atomic import atomic, check_output
from ..io._output import is_result
from ._report import aligned, description, saved_summary, sn_spread, summary
from ._terminal import ProgressBar, explain, say


def run_bin(
    files: list[str], output: str | None = None, out_dir: str | None = None, **options: Any
) -> int:
    """``voronoibin bin``."""
    if out_dir is not None and output is None:
        return _run_batch(files, out_dir, options)
    if output is None or out_dir is not None or len(files) > 1:
        raise ValueError("give -o FILE for one input, or --out-dir DIR for any number")
    if batch_only := {"processes", "scheduler", "skip_existing"}.intersection(options):
        raise ValueError(f"{min(batch_only)}= is for a batch; give --out-dir in place of -o")
    _show(bin_file(files[0], output, progress=ProgressBar(), **options), output, options)
    return 0


def _show(result: Any, output: str, options: dict[str, Any]) -> None:
    print(summary(result))
    print(aligned({"Wrote": ", ".join(filter(None, [output, options.get("plot")]))}))


def _run_batch(files: list[str], out_dir: str, options: dict[str, Any]) -> int:
    from .._batch import SUMMARY, bin_files  # its imports would slow every other command

    bar = ProgressBar()

    def report(outcome: Any, done: int, total: int) -> None:
        if outcome.message:
            say(
                "error" if outcome.status == "failed" else "warning",
                f"{Path(outcome.input).name}: {outcome.message}",
            )
        bar("Binning", done, total)

    statuses = [
        row.status for row in bin_files(files, out_dir, explain=explain, report=report, **options)
    ]
    counts = ", ".join(
        f"{statuses.count(status)} {status}" for status in ("done", "skipped", "failed")
    )
    print(aligned({"Files": counts, "Wrote": str(Path(out_dir, SUMMARY))}))
    return int("failed" in statuses)


def run_apply(binning: str, file: str, output: str, **options: Any) -> None:
    """``voronoibin apply``."""
    _show(apply_file(binning, file, output, progress=ProgressBar(), **options), output, options)


def run_info(file: str, **options: Any) -> None:
    """``voronoibin info``."""
    if is_result(split_hdu(file)[0]):
        print(saved_summary(read_result(file)))
        return
    data = open_input(file, options)
    print(description(data), flush=True)
    if isinstance(data, Cube):
        maps = signal_noise(data, progress=ProgressBar(), **options)
        print(sn_spread(*maps, data.positions, data.spaxel_size))
    elif isinstance(data, Image):
        print(sn_spread(data.signal, data.noise, spaxel_size=spaxel_size(data.sky)))
    else:
        print(sn_spread(data.signal, data.noise, data.xy))


def run_export(file: str, output: str, **options: Any) -> None:
    """``voronoibin export``."""
    print(aligned({"Wrote": ", ".join(map(str, export_file(file, output, **options)))}))


def run_plot(file: str, output: str, **options: Any) -> None:
    """``voronoibin plot``."""
    plot_file(file, output, **options)
    print(aligned({"Wrote": output}))


def run_demo(out_dir: str = "voronoibin-demo", overwrite: bool = False) -> None:
    """``voronoibin demo``."""
    Path(out_dir).mkdir(parents=True, exist_ok=True)
    cube, output, plot = (
        str(check_output(Path(out_dir, name), overwrite))
        for name in ("mock.fits", "binned.fits", "binned.png")
    )
    with atomic(cube, overwrite) as scratch:
        mock_galaxy().hdus.writeto(scratch)
    print(
        aligned(
            {
                "Wrote": cube,
                "Running": f"voronoibin bin {cube} --target-sn 40 --window 5100 5500 -o {output} "
                f"--plot {plot}",
            }
        )
    )
    run_bin([cube], output, target_sn=40, window=[5100, 5500], plot=plot, overwrite=overwrite)
