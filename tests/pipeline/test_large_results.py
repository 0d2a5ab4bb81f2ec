"""A result that goes to its file in blocks is the same as one that is held whole."""

import gc
import os
from pathlib import Path

import numpy as np
import pytest
from helpers import allow_warnings, noisy_cube, write_cube

import voronoibin as vb


def as_large(monkeypatch):
    for module in "tasks._files", "io._output":
        monkeypatch.setattr(f"voronoibin.{module}.LARGE_RESULT", 0)
    monkeypatch.setattr("voronoibin.pipeline._coadding._BYTES_AT_ONCE", 60_000)


@pytest.mark.parametrize(
    "flags",
    [
        "--covariance gaussian:1 --plot a.png",
        "--covariance gaussian:2 --target-sn 25",
        "--covariance califa --combine mean --weighting optimal --lsf WIDTH",
        "--velscale 150 --lsf 4 --sky-residual subtract --threads 1",
    ],
)
def test_the_file_is_the_same_to_the_byte(cli, monkeypatch, flags):
    flux, variance = noisy_cube((130, 21, 15))
    flux[60:63] += 200
    flux[np.random.default_rng(0).random(flux.shape) < 0.01] = np.nan
    write_cube("a.fits", {"DATA": flux, "STAT": variance, "WIDTH": 3 + variance[0] / 100})
    command = ["bin", "a.fits", "--target-sn", 15, "--overwrite", *flags.split()]
    assert cli(*command, "-o", "whole.fits")[0] == 0
    as_large(monkeypatch)
    assert cli(*command, "-o", "blocks.fits")[0] == 0
    assert Path("blocks.fits").read_bytes() == Path("whole.fits").read_bytes()


@allow_warnings
def test_spectra_that_are_left_in_their_file_serve_as_any_others(mock, monkeypatch, tmp_path):
    binned = vb.bin_cube(mock.hdus, 40)
    binned.write(path := tmp_path / "a.fits")
    as_large(monkeypatch)
    mapped = vb.BinnedCube.read(path)
    assert not mapped.flux.flags.owndata
    one, other = (each[[3, 1]].log_rebin(70).fit_input(0) for each in (binned, mapped))
    np.testing.assert_array_equal(one.noise, other.noise)
    mapped.export("cube", tmp_path / "cube.fits")
    mapped.flux[0] = 0
    np.testing.assert_array_equal(vb.BinnedCube.read(path).flux, binned.flux)


def test_a_compressed_one_has_the_byte_order_of_the_machine(cli, monkeypatch):
    write_cube("a.fits")
    assert cli("bin", "a.fits", "--target-sn", 25, "-o", "whole.fits")[0] == 0
    whole = vb.BinnedCube.read("whole.fits")
    as_large(monkeypatch)
    assert cli("bin", "a.fits", "--target-sn", 25, "-o", "blocks.fits.gz")[0] == 0
    mapped = vb.BinnedCube.read("blocks.fits.gz")
    gc.collect()
    assert mapped.flux.dtype.isnative
    np.testing.assert_array_equal(mapped.flux, whole.flux)
    assert sorted(os.listdir()) == ["a.fits", "blocks.fits.gz", "whole.fits"]
