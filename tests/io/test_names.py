"""What the name of an output says of its format is honoured, or refused."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import AWAV, SKY, write_cube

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


def test_another_formats_name_is_refused(tmp_path):
    binned = vb.bin_cube(vb.mock_galaxy((8, 9)).hdus, 40)
    for write in (
        binned.write,
        lambda path: binned.write_maps(path, binned.binning.sn),
        lambda path: binned.export("cube", path),
        lambda path: binned.export("ds9", path),
        lambda path: vb.write_binning(path, binned.binning),
    ):
        with pytest.raises(ValueError, match=r"cannot be written as \.csv"):
            write(tmp_path / "a.csv.gz")
    assert not list(tmp_path.iterdir())


def test_a_failed_command_has_written_nothing(cli, monkeypatch):
    def fail(*arguments, **keywords):
        raise ValueError("cannot draw")

    monkeypatch.setattr("voronoibin.plotting.plot_summary", fail)
    write_cube("a.fits")
    assert cli("bin", "a.fits", "--target-sn", 25, "-o", "b.fits", "--plot", "b.png")[0] == 1
    assert cli("bin", "a.fits", "--target-sn", 25, "--out-dir", "c/d", "--plot", "doc")[0] == 1
    assert os.listdir() == ["a.fits"]


def test_an_image_with_cards_for_one_axis(cli):
    fits.writeto("a.fits", np.full((9, 9), 5.0), fits.Header({"CTYPE1": "OFFSET", "CDELT1": 1.0}))
    assert (
        cli("bin", "a.fits", "--sigma", 1, "--target-sn", 20, "-o", "b.fits", "--plot", "b.png")[0]
        == 0
    )


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="fitsverify is not installed")
def test_files_pass_fitsverify(cli):
    cards = (
        SKY
        | AWAV
        | {"BUNIT": "Jy/beam", "BMAJ": 3e-4, "BMIN": 2e-4, "EPOCH": 1950, "RADECSYS": "FK4"}
    )
    write_cube("a long name " * 9 + ".fits", cards=cards)
    Table(np.random.default_rng(0).uniform(1, 2, (50, 4)), names=["x", "y", "flux", "err"]).write(
        "t.csv"
    )
    cli(
        "bin",
        "a long name " * 9 + ".fits",
        "--target-sn",
        25,
        "--covariance",
        "beam",
        "-o",
        "b.fits",
    )
    cli("export", "b.fits", "--format", "cube", "-o", "c.fits")
    cli("bin", "t.csv", "--target-sn", 2, "-o", "d.fits")
    vb.BinnedCube.read("b.fits").write_maps("e.fits", {"v": vb.read_binning("b.fits").sn})
    vb.write_binning("f.fits", vb.read_binning("b.fits"))
    done = subprocess.run(
        ["fitsverify", *(f"{name}.fits" for name in "bcdef")], capture_output=True, text=True
    )
    assert done.returncode == 0, re.findall(r"\*\*\* .*\n.*", done.stdout + done.stderr)
