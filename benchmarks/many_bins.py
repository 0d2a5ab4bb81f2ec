"""What a user does with a result, at about 4,000 bins and at about 40,000.

Ten times the bins should take no more than ten times as long. It uses the near galaxy of cubes.py,
in the folder given, and needs 20 GB more there.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from cubes import BIG_CUBE, COMMAND, WINDOW, run

TARGETS = "135", "40"
READ = "import sys, voronoibin as vb; binned = vb.BinnedCube.read(sys.argv[1]); "


def binning(cube, target):
    return [*COMMAND, "bin", cube, "--target-sn", target, *WINDOW, "--covariance", "auto"]


def jobs(cube, target, result, out):
    """Each command by name. Those with an output write it in the folder ``out``."""

    def export(kind, name, *flags):
        return [*COMMAND, "export", result, "--format", kind, *flags, "-o", out / name]

    def python(code):
        return [sys.executable, "-c", READ + code, result, out / "maps.fits"]

    binned = "-o", out / "binned.fits"
    return {
        "bin --velscale": [*binning(cube, target), "--velscale", "70", *binned],
        "bin --plot": [*binning(cube, target), "--plot", out / "binned.png", *binned],
        "apply": [*COMMAND, "apply", result, cube, *binned],
        "read, select, fit_input": python("binned[:5].log_rebin(70).fit_input(0)"),
        "write_maps": python("binned.write_maps(sys.argv[2], {'sn': binned.binning.sn})"),
        "export ds9": export("ds9", "bins.reg"),
        "export dynamite": export("dynamite", "dynamite", "--position-angle", "0"),
        "export ngist": export("ngist", "ngist", "--velscale", "70", "--redshift", "0"),
        "export cube": export("cube", "painted.fits"),
        "export html": export("html", "bins.html"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    cube = parser.parse_args().folder / "near.fits"
    if not cube.exists():
        run(*BIG_CUBE, "near", cube)
    costs = {}
    with tempfile.TemporaryDirectory(dir=cube.parent) as folder:
        out = Path(folder, "out")
        for target in TARGETS:
            result = Path(folder, f"{target}.fits")
            costs.setdefault("bin", []).append(run(*binning(cube, target), "-o", result))
            for name, command in jobs(cube, target, result, out).items():
                out.mkdir()
                costs.setdefault(name, []).append(run(*command))
                shutil.rmtree(out)
        from astropy.io import fits

        print("bins:", *(fits.getval(Path(folder, f"{t}.fits"), "NBINS") for t in TARGETS))
    for name, (few, many) in costs.items():
        both = "  ".join(f"{seconds:6.1f} s {size:5.0f} MB" for seconds, size in (few, many))
        print(f"{name:24} {both} {many[0] / few[0]:5.1f} x")


if __name__ == "__main__":
    main()
