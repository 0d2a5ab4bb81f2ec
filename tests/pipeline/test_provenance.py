"""A result knows where it came from, through edits, files and batches."""

import copy
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import galaxy, noisy_cube, warns, write_cube

import voronoibin as vb

LINE = {"window": [6527, 6532], "continuum": [[6510, 6520], [6540, 6550]]}
FROZEN = Path(__file__).parents[1] / "frozen"


def line_cube():
    """The continuum is bright where the line is faint, and one of its voxels there is missing."""
    flux = np.ones((60, 2, 3))
    flux[:, 0, 0] = 10
    flux[28:32] += [[1, 20, 1], [20, 20, 1]]
    flux[5, 0, 0] = np.nan
    return vb.read_cube(flux, variance=1, spectral_axis=(6500 + np.arange(60.0)) * u.AA)


def blanked(signal):
    signal[0, 2] = np.nan
    return signal


def scaled_in_place(signal):
    signal *= 2
    return signal


@pytest.mark.parametrize(
    "edit",
    [
        blanked,
        scaled_in_place,
        lambda signal: 2 * signal - 1,
        lambda signal: signal.copy().clip(0),
        lambda signal: pickle.loads(pickle.dumps(signal)),
        copy.deepcopy,
    ],
)
def test_an_edited_map_keeps_its_window(edit):
    signal, noise = vb.signal_noise(line_cube(), **LINE)
    binned = vb.coadd(line_cube(), vb.bin_image(edit(signal), noise, n_bins=1))
    assert binned.flux.value[0, 5] == pytest.approx(binned.flux.value[0, 4])
    assert binned.meta["continuum"] == LINE["continuum"]


def test_a_map_behaves_as_a_plain_array(tmp_path):
    signal, noise = vb.signal_noise(line_cube())
    assert type(signal.sum()) is type(np.nanmedian(signal)) is np.float64
    assert type(signal > 1) is np.ndarray
    assert (signal * u.Jy).unit == (signal / (noise * u.Jy**-1)).unit == u.Jy
    fits.writeto(tmp_path / "a.fits", signal)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "a.fits"), signal)


@pytest.mark.parametrize(
    "rebuild", [np.array, lambda signal: signal + 0 * vb.signal_noise(line_cube())[0]]
)
def test_a_map_of_unknown_origin_leaves_no_false_line(rebuild):
    signal, noise = vb.signal_noise(line_cube(), **LINE)
    binning = vb.bin_image(rebuild(signal), noise, n_bins=1)
    with warns("unknown origin"):
        binned = vb.coadd(line_cube(), binning)
    assert abs(binned.flux[0, 5] - binned.flux[0, 4]) < np.sqrt(binned.variance[0, 5])
    assert "window" not in binned.meta
    told = vb.coadd(line_cube(), binning, **LINE)
    assert told.flux.value[0, 5] == pytest.approx(told.flux.value[0, 4])


def test_saved_bins_keep_their_window_but_not_for_another_arm(tmp_path):
    vb.write_binning(
        tmp_path / "a.fits", vb.bin_image(*vb.signal_noise(line_cube(), **LINE), n_bins=1)
    )
    binning = vb.read_binning(tmp_path / "a.fits")
    assert vb.coadd(line_cube(), binning).meta["window"] == [LINE["window"]]
    blue = vb.read_cube(np.ones((9, 2, 3)), variance=1, spectral_axis=[4000, 1] * u.AA)
    assert "window" not in vb.coadd(blue, binning).meta


def test_provenance_is_saved_whole(tmp_path):
    fits.writeto(tmp_path / "sigma.fits", np.full((12, 15), 9.0))
    path = write_cube(tmp_path / "a.fits")
    before = vb.bin_cube(
        path, 25, sigma=tmp_path / "sigma.fits", window=[0.5, 0.51] * u.um, mask=np.eye(12, 15)
    ).log_rebin(120)
    before.write(tmp_path / "b.fits")
    assert vb.BinnedCube.read(tmp_path / "b.fits").provenance == before.provenance
    assert [file.name for file in before.provenance.inputs] == ["a.fits", "sigma.fits"]


@pytest.mark.parametrize("victim", ["a.fits", "noise.fits", "regions.fits", "b.fits"])
@pytest.mark.parametrize("format", ["cube", "ds9"])
@pytest.mark.parametrize("moved", [False, True])
def test_no_export_replaces_an_input(cli, victim, format, moved):
    os.mkdir("run")
    os.chdir("run")
    write_cube("a.fits")
    fits.writeto("noise.fits", noisy_cube()[1])
    fits.writeto("regions.fits", np.zeros((12, 15)))
    flags = "--variance", "noise.fits", "--segments", "regions.fits", "--target-sn", 25
    assert cli("bin", "a.fits", *flags, "-o", "b.fits")[0] == 0
    os.chdir("..")
    folder = Path(shutil.move("run", "elsewhere") if moved else "run")
    before = (folder / victim).read_bytes()
    flags = "--format", format, "-o", folder / victim, "--overwrite"
    assert "never overwritten" in cli("export", folder / "b.fits", *flags)[2]
    assert (folder / victim).read_bytes() == before


def test_a_released_file_protects_its_input_too(tmp_path):
    shutil.copy(FROZEN / "optimal.fits", tmp_path)
    cube = write_cube(tmp_path / "cube.fits")
    with pytest.raises(ValueError, match="never overwritten"):
        vb.BinnedCube.read(tmp_path / "optimal.fits").write(cube, overwrite=True)


@pytest.fixture
def rerun(cli, monkeypatch):
    """Run a batch, here in this process, that skips what exists; give its status and messages."""
    monkeypatch.setattr(
        "voronoibin.tasks._batch.in_processes", lambda tasks, _: (task() for task in tasks)
    )
    return lambda flags: cli("bin", *flags.split(), "--out-dir", "out", "--skip-existing")[::2]


@pytest.mark.parametrize(
    "change",
    [
        "--window 5020 5060",
        "--covariance log:1",
        "--combine mean",
        "--velscale 120",
        "--statistic median",
        "--min-valid 0.9",
        "--mask none",
        "--mask stars.fits",
        "--segments stars.fits",
        "--variance 50",
        "--medium vacuum",
        "--spectral-axis 1 1 --spectral-unit um",
    ],
)
def test_a_batch_skips_only_what_was_made_the_same_way(rerun, change):
    write_cube("a.fits")
    fits.writeto("stars.fits", np.zeros((12, 15)))
    assert rerun(f"a.fits --target-sn 25 {change}")[0] == 0
    assert rerun(f"a.fits --target-sn 25 {change} --threads 1")[0] == 0
    status, message = rerun("a.fits --target-sn 25")
    assert status == 1
    assert change.split()[0] in message


def test_a_batch_notices_a_new_input_and_checks_images_and_tables(rerun):
    write_cube("a.fits")
    fits.writeto("b.fits", galaxy()[0])
    Path("c.txt").write_text("x y signal noise\n0 0 9 1\n1 0 9 1\n")
    for first, second in (
        ("b.fits --sigma 9 --target-sn 50", "b.fits --sigma 8 --target-sn 50"),
        ("c.txt --target-sn 5", "c.txt --target-sn 12"),
    ):
        assert [rerun(flags)[0] for flags in (first, first, second)] == [0, 0, 1]
    assert rerun("a.fits --target-sn 25")[0] == 0
    fits.setval("a.fits", "OBJECT", value="another")
    assert "other options or inputs (a.fits)" in rerun("a.fits --target-sn 25")[1]


def test_a_batch_carries_on_from_released_files(rerun):
    os.mkdir("out")
    write_cube("cube.fits")
    shutil.copy(FROZEN / "logarithmic.fits", "out/cube_binned.fits")
    flags = "cube.fits --target-sn 40 --redshift 0.01 --velscale 120 --rest-frame --window 4960"
    assert rerun(f"{flags} 5010")[0] == 0
    assert "(--window)" in rerun(f"{flags} 5020")[1]
