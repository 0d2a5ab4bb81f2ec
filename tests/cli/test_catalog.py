"""A catalogue gives what single commands would, and a result can say how it was made."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from helpers import allow_warnings, galaxy, shell_words, warns, write_cube

import voronoibin as vb

pytestmark = allow_warnings
COMMON = "--target-sn", 30, "--window", 5000, 5050


def summary():
    with open("out/summary.csv") as file:
        return list(csv.DictReader(file))


def assert_same(one, other):
    one, other = map(vb.BinnedCube.read, (one, other))
    np.testing.assert_array_equal(one.binning.labels, other.binning.labels)
    np.testing.assert_array_equal(one.flux, other.flux)
    np.testing.assert_array_equal(one.variance, other.variance)


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_twenty_cubes(cli, where):
    Path("in").mkdir()
    lines = ["File,name,RedShift,mask,target-sn,mass"]
    for i in range(20):
        write_cube(f"in/{i}.fits")
        Path(f"in/{i}.reg").write_text(f"image; circle({i % 9 + 2},{i % 7 + 2},2)")
        lines.append(f"{i}.fits,00{i},{i / 2000},{i}.reg,{40 if i == 3 else ''},=1+{i}")
    Path("in/a.csv").write_text("\n".join(lines))
    batch = "bin", "--catalog", "in/a.csv", "--out-dir", "out", *COMMON
    if where == "cluster":
        distributed = pytest.importorskip("distributed")
        settings = {"processes": False, "dashboard_address": None, "threads_per_worker": 1}
        with distributed.LocalCluster(n_workers=2, **settings) as cluster:
            status, said, _ = cli(*batch, "--scheduler", cluster.scheduler_address)
    else:
        status, said, _ = cli(*batch, "--processes", 2)
    assert status == 0
    assert "the columns mass" in said
    assert [row["mass"] for row in summary()] == [f"'=1+{i}" for i in range(20)]
    for i in range(20):
        own = "--redshift", i / 2000, "--mask", f"in/{i}.reg", "--target-sn", 40 if i == 3 else 30
        cli("bin", f"in/{i}.fits", *COMMON, *own, "-o", f"{i}.fits")
        assert_same(f"{i}.fits", f"out/00{i}_binned.fits")


def test_a_rerun_loses_nothing(cli):
    files = [write_cube("a.fits"), write_cube("b.fits")]
    Table({"file": files, "window": [[5000, 5050]] * 2, "redshfit": [1, 2]}).write("c.ecsv")
    with warns("did you mean redshift"):
        table = vb.bin_catalog("c.ecsv", "out", {"target_sn": 30}, processes=1)
    assert table["status"].tolist() == ["done"] * 2
    again = "bin", "a.fits", *COMMON, "--out-dir", "out", "--skip-existing", "--plot", "png"
    os.utime("a.fits", (1, 1))
    assert cli(*again)[0] == 0
    assert [row["status"] for row in summary()] == ["skipped", "done"]
    assert Path("out/a_binned.png").exists()
    with fits.open("a.fits", "update") as hdus:
        hdus["DATA"].data[30, 5, 5] += 1
    assert "other options or inputs (a.fits)" in cli(*again)[2]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a.fits,x,,", "row 2 of c.csv, column redshift: 'x' is not a number"),
        ("b.fits,0,,", "column file: there is no file 'b.fits'"),
        ("a.fits,0,5000,", "column window: '5000' must be LOW HIGH"),
        ("a.fits,0,,gone.reg", "column mask: there is no file"),
    ],
)
def test_every_row_is_checked_first(cli, row, message):
    Path("c.csv").write_text(f"file,redshift,window,mask\n{write_cube('a.fits')},,,\n{row}\n")
    assert message in cli("bin", "--catalog", "c.csv", "--out-dir", "out", *COMMON)[2]
    assert not Path("out").exists()


def repeat(cli):
    said = cli("info", "b.fits")[1]
    command = shell_words(said.split("Command:")[1].split("\n")[0])
    assert cli(*command[1:], "--overwrite")[0] == 0, command
    assert_same("b.fits", "again.fits")
    return said


def test_the_printed_command_makes_the_result_again(cli):
    write_cube("a b.fits")
    Path("m.reg").write_text("image; circle(3,3,2)")
    fits.writeto("v.fits", np.indices((12, 15))[1] * 9.0)
    choices = [
        ["--target-sn 18", "--min-sn 15", "--n-bins 9"],
        ["", "--window 500 505nm --redshift 0.001", "--window 5000 5020 --window 5060 5080"],
        ["", "--mask m.reg", "--band 5080 5100 20", "--lsf R=2700"],
        ["", "--covariance auto", "--covariance log:1.1", "--covariance gaussian:0.7"],
        ["", "--smooth", "--along radius --ellipse 7 6 20 0.2", "--weighting optimal"],
        ["", "--align v.fits --align-to 0", "--combine mean", "--velscale 120"],
    ]
    random = np.random.default_rng(0)
    for _ in range(10):
        flags = " ".join(map(random.choice, choices)).split()
        assert cli("bin", "a b.fits", *flags, "-o", "b.fits", "--overwrite")[0] == 0, flags
        repeat(cli)


def test_the_paragraph_cites_what_was_used(cli):
    options = {"window": [500, 505] * u.nm, "covariance": "califa", "sky_residual": None}
    vb.bin_cube(write_cube("a.fits"), 20, method="wvt", **options).write("b.fits")
    said = repeat(cli)
    assert "Diehl & Statler 2006, MNRAS" in said
    assert "García-Benito" in said
    assert "5000 to 5050 Angstrom" in said
    assert "unpublished" not in said
    assert "unpublished" in vb.bin_cube("a.fits", 30).describe()


@pytest.mark.filterwarnings("error")
def test_sky_around_a_galaxy_is_no_cause_for_a_warning():
    image = galaxy((90, 90), peak=40, scale=0.04)[0] + np.random.default_rng(0).normal(
        size=(90, 90)
    )
    assert vb.bin_image(image, 1, 20).short.any()
    assert vb.bin_image(image, 1, min_sn=20).labels.min() == -1
