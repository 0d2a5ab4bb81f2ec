"""What the command has to allow for on Windows and macOS."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import write_cube

import voronoibin as vb

BATCH = "--target-sn", 25, "--processes", 1, "--out-dir", "out"
on_windows = pytest.mark.skipif(os.name != "nt", reason="only Windows forbids this")


def test_a_pattern_that_the_shell_left_alone(cli):
    for name in "a1.fits", "a2.fits", "b.fits":
        write_cube(name)
    assert cli("bin", "a*.fits[DATA]", *BATCH)[0] == 0
    assert sorted(path.name[:2] for path in Path("out").glob("*.fits")) == ["a1", "a2"]
    status, _, said = cli("bin", "c*.fits", "--target-sn", 25, "-o", "c.fits")
    assert status == 1
    assert "c*.fits" in said


def test_brackets_are_no_pattern(cli):
    for name in "run1/a.fits", "run[1]/b.fits":
        Path(name).parent.mkdir()
        write_cube(name)
    assert cli("bin", "run[1]/a.fits", "--target-sn", 25, "-o", "c.fits")[0] == 1
    assert cli("bin", "run[1]/*.fits", "--target-sn", 25, "-o", "c.fits")[0] == 0
    assert vb.BinnedCube.read("c.fits").meta["input"].endswith("b.fits")


def test_names_that_differ_only_in_case(cli, monkeypatch):
    monkeypatch.setattr("voronoibin.tasks._batch._CASE_IS_IGNORED", True)
    for name in "x/cube.fits", "y/Cube.fits":
        Path(name).parent.mkdir()
        write_cube(name)
    assert cli("bin", "x/cube.fits", "y/Cube.fits", *BATCH)[0] == 0
    assert sorted(path.name[:6] for path in Path("out").glob("*.fits")) == ["x_cube", "y_Cube"]
    Path("list.csv").write_text("file,name\nx/cube.fits,ngc1\ny/Cube.fits,NGC1\n")
    assert "would both be written to ngc1" in cli("bin", "--catalog", "list.csv", *BATCH)[2]


def test_letters_that_the_output_cannot_hold(tmp_path):
    write_cube(tmp_path / "a.fits")
    command = "-m", "voronoibin", "bin", "a.fits", "--target-sn", "25", "-o", "Hβ.fits"
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    said = subprocess.check_output([sys.executable, *command], cwd=tmp_path, env=environment)
    assert rb"H\u03b2.fits" in said
    assert len(vb.BinnedCube.read(tmp_path / "Hβ.fits"))


@on_windows
def test_a_file_that_is_open_is_kept(cli):
    write_cube("a.fits")
    Path("b.fits").write_text("precious")
    with open("b.fits") as file:
        status, _, said = cli("bin", "a.fits", "--target-sn", 25, "-o", "b.fits", "--overwrite")
        assert (status, file.read()) == (1, "precious")
    assert "close any program" in said
    assert sorted(os.listdir()) == ["a.fits", "b.fits"]


@on_windows
def test_a_name_that_windows_would_hide(cli):
    write_cube("a.fits")
    Path("list.csv").write_text("file,name\na.fits,J12:30\n")
    assert "leave out the ':'" in cli("bin", "--catalog", "list.csv", *BATCH)[2]
