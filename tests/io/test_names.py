"""What the name of an output says of its format is honoured, or refused."""

import bz2
import gzip
import lzma
import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import write_cube

import voronoibin as vb

UNPACK = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}


def write_pixels(**more):
    y, x = np.indices((6, 6)).reshape(2, -1)
    Table({"x": x, "y": y, "signal": 20.0 + x, "noise": 2.0 + 0 * x} | more).write("in.fits")


@pytest.mark.parametrize("ending", UNPACK)
def test_compressed_outputs_hold_what_plain_ones_do(cli, ending):
    binned = vb.bin_cube(write_cube("cube.fits"), 25)
    write_pixels()
    writers = {
        "result.fits": binned.write,
        "painted.fits": lambda name: binned.export("cube", name),
        "bins.reg": lambda name: binned.export("ds9", name),
        "table.csv": lambda name: cli("bin", "in.fits", "--target-sn", 20, "-o", name),
        "table.fits": lambda name: cli("bin", "in.fits", "--target-sn", 20, "-o", name),
    }
    for name, write in writers.items():
        write(name)
        write(name + ending)
        assert UNPACK[ending](Path(name + ending).read_bytes()) == Path(name).read_bytes(), name
    assert len(os.listdir()) == 2 + 2 * len(writers)
    assert vb.BinnedCube.read("result.fits" + ending).flux.shape == binned.flux.shape
    assert fits.getdata("table.fits")["bin"].max() > 0


@pytest.mark.parametrize("name", ["a.fits.fz", "a.fits.zip", "a.csv.gz"])
def test_other_names_are_refused(cli, name):
    assert cli("bin", write_cube("cube.fits"), "--target-sn", 25, "-o", name)[0] == 1
    assert os.listdir() == ["cube.fits"]


@pytest.mark.filterwarnings("ignore:It is strongly recommended that column names")
def test_text_in_a_csv_stays_text(cli):
    notes = ["=1+1", "@SUM(A1)", "-cmd", "-12:30:00", "+3", "plain"]
    write_pixels(**{"=note": notes * 6})
    cli("bin", "in.fits", "--target-sn", 20, "-o", "out.csv")
    expected = ["'=1+1", "'@SUM(A1)", "'-cmd", *notes[3:]]
    assert Table.read("out.csv")["'=note"][:6].tolist() == expected
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(np.ones((2, 3, 4, 5)), name="=1")]).writeto(
        "b.fits"
    )
    cli("bin", "b.fits", "--target-sn", 5, "--out-dir", "many")
    assert Table.read("many/summary.csv")["message"][0].startswith("'=1")
