"""One function for each command, called with its flags."""

from pathlib import Path
from typing import Any

from .._files import apply_file, bin_file, export_file, open_input, plot_file
from .._mock import mock_galaxy
from ..adapters._cube import Cube
from ..adapters._from_fits import split_hdu
from ..adapters._signal_noise import signal_noise
from ..io._atomic import atomic, check_output
from ..io._output import is_result, read_binning
from ._report import aligned, description, sn_spread, summary
from ._terminal import ProgressBar


def run_bin(file: str, output: str, **options: Any) -> None:
    """``voronoibin bin``."""
    print(summary(bin_file(file, output, progress=ProgressBar(), **options)))
    print(aligned({"Wrote": ", ".join(filter(None, [output, options.get("plot")]))}))


def run_apply(binning: str, file: str, output: str, **options: Any) -> None:
    """``voronoibin apply``."""
    print(summary(apply_file(binning, file, output, progress=ProgressBar(), **options)))
    print(aligned({"Wrote": ", ".join(filter(None, [output, options.get("plot")]))}))


def run_info(file: str, **options: Any) -> None:
    """``voronoibin info``."""
    if is_result(split_hdu(file)[0]):
        print(summary(read_binning(file)))
        return
    data = open_input(file, options)
    print(description(data), flush=True)
    if isinstance(data, Cube):
        print(sn_spread(*signal_noise(data, progress=ProgressBar(), **options)))
    else:
        print(sn_spread(data.signal, data.noise))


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
    run_bin(cube, output, target_sn=40, window=[5100, 5500], plot=plot, overwrite=overwrite)
