"""Use what one extra is for. tox runs this in an environment that has no other."""

import gzip
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
from astropy.table import Table

import voronoibin as vb
from voronoibin.cli import main


def table(ending):
    y, x = np.indices((6, 6)).reshape(2, -1)
    Table({"x": x, "y": y, "signal": x + 5.0, "noise": np.ones(36)}).write("a.csv", overwrite=True)
    for source, output in ("a.csv", f"b.{ending}"), (f"b.{ending}", "c.csv"):
        assert main(["bin", source, "--target-sn", "20", "-o", output, "--overwrite"]) == 0


def fast():
    import_module("isal")
    HDUS.writeto("a.fits", overwrite=True)
    Path("a.fits.gz").write_bytes(gzip.compress(Path("a.fits").read_bytes()))
    assert len(vb.bin_cube("a.fits.gz", 40)) == len(BINNED)


def regions():
    package = import_module("regions")
    circle = package.CirclePixelRegion(package.PixCoord(5, 5), 1.2)
    assert np.sum(vb.bin_cube(HDUS, 40, mask=circle).binning.labels < 0) == 5


def distributed():
    flux = import_module("dask.array").from_array(HDUS[1].data)
    with import_module("distributed").Client(processes=False, dashboard_address=None):
        assert len(vb.bin_cube(flux, 40, variance=HDUS[2].data)) == len(BINNED)


def hdf5():
    table("h5")
    BINNED.export("ngist", "RUN", velscale=70, redshift=0, overwrite=True)


USES = {
    "specutils": lambda: BINNED.to_specutils(),
    "view": lambda: BINNED.export("html", "a.html", overwrite=True),
    "fast": fast,
    "regions": regions,
    "parquet": lambda: table("parquet"),
    "hdf5": hdf5,
    "distributed": distributed,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", vb.VoronoibinWarning)
    HDUS = vb.mock_galaxy((16, 20)).hdus
    BINNED = vb.bin_cube(HDUS, 40)
    USES[sys.argv[1].removeprefix("extra-")]()
