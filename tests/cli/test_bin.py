import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import allow_caution, noisy_cube, write_cube

import voronoibin as vb
from voronoibin.cli import _main as _terminal


def test_demo(cli):
    status, out, err = cli("demo")
    assert (status, err) == (0, "")
    assert "Caution" not in out  # the noise is white, however strong the lines
    assert (
        f"Bins:        {vb.BinnedCube.read('voronoibin-demo/binned.fits').binning.n_bins}," in out
    )
    assert Path("voronoibin-demo/binned.png").read_bytes().startswith(b"\x89PNG")
    assert fits.getdata("voronoibin-demo/mock.fits").shape == (601, 56, 72)
    assert "pass --overwrite" in cli("demo")[2]


@allow_caution
def test_flags_are_the_keywords(cli):
    flux, variance = noisy_cube()
    flux[:, 0, :3] = np.nan
    write_cube("a.fits", {"DATA": flux, "X": np.sqrt(variance)})
    flags = "--sigma X --target-sn 12 --window 5000 5040 --window 0.506um 510nm --weighting optimal"
    status, out, _ = cli(
        "bin", "a.fits", "-o", "b.fits", *flags.split(), "--combine=mean", "--covariance=log:1,50"
    )
    assert status == 0
    assert "Left out:    3 of 180 spaxels: 3 without valid data" in out
    expected = vb.bin_cube(
        "a.fits",
        12,
        sigma="X",
        window=[[5000, 5040], [5060, 5100]],
        weighting="optimal",
        combine="mean",
        covariance=vb.LogCovariance(1, 50),
    )
    np.testing.assert_array_equal(fits.getdata("b.fits", "VARIANCE"), expected.variance.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.fits -o b.fits", "give --target-sn, --min-sn or --n-bins"),
        ("a.fits -o b.fits --target-sn 9 --window 1 2", "5000 to 5118 Angstrom"),
        ("a.fits -o b.fits --target-sn 900", "the best is about"),
        ("a.fits -o a.fits --target-sn 9 --overwrite", "never overwritten"),
        ("a.fits -o no/b.fits --target-sn 9", "does not exist"),
        ("a.fits -o b.fits --target-sn 9 --plot b.doc", "ends in one of"),
        ("a.fits -o b.fits --target-sn lots", "invalid float value"),
        ("absent.fits -o b.fits --target-sn 9", "absent.fits: no such file"),
    ],
)
def test_errors_are_one_line(cli, arguments, message):
    write_cube("a.fits")
    status, out, err = cli("bin", *arguments.split())
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert [path.name for path in Path().iterdir()] == ["a.fits"]


def test_progress_appears_only_on_long_work(capsys, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(_terminal.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    bar = _terminal.ProgressBar()
    bar("Coadding", 1, 10)
    assert capsys.readouterr().err == ""
    clock[0] = 1
    bar("Coadding", 5, 10)
    assert capsys.readouterr().err.startswith("\rCoadding:  50%")
    bar("Coadding", 10, 10)
    assert capsys.readouterr().err.isspace()


def test_a_fault_of_ours_is_not_blamed_on_the_user(cli, monkeypatch):
    monkeypatch.setattr("voronoibin.cli._commands.run_info", lambda _: None + 1)
    status, _, said = cli("info", "a.fits")
    assert status == 1
    assert "a fault in voronoibin" in said
    assert "VORONOIBIN_TRACEBACK=1" in said
