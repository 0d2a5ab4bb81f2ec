"""One function for each command, called with its flags."""

from pathlib import Path
from typing import Any

from .._files import bin_file, plot_file
from .._mock import mock_galaxy
from ..io._atomic import atomic, check_output
from ._report import aligned, summary
from ._terminal import ProgressBar


def run_bin(file: str, output: str, **options: Any) -> None:
    """``voronoibin bin``."""
    print(summary(bin_file(file, output, progress=ProgressBar(), **options)))
    print(aligned({"Wrote": ", ".join(filter(None, [output, options.get("plot")]))}))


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
