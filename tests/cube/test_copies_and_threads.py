"""Cubes and results can be copied, sent elsewhere and used from threads."""

import copy
import gc
import os
import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData, VarianceUncertainty
from astropy.wcs import WCS
from helpers import AWAV, SKY, allow_warnings, hdu_list, noisy_cube, write_cube

import voronoibin as vb
from voronoibin._utils._warnings import suppress_warnings
from voronoibin.cube import _stream

FLUX, VARIANCE = noisy_cube()


def tiled(name):
    images = [
        fits.CompImageHDU(FLUX, fits.Header(AWAV), "DATA"),
        fits.ImageHDU(VARIANCE, name="STAT"),
    ]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(name)
    return vb.read_cube(name)


def shuffled(name):
    cards = {key.replace("3", "1"): value for key, value in AWAV.items()}
    return vb.read_cube(write_cube(name, {"DATA": FLUX.T, "STAT": VARIANCE.T}, cards))


def spectral_cube(kind, flux):
    import spectral_cube as package

    wcs = WCS(fits.Header(SKY | AWAV))
    mask = package.LazyMask(lambda values: values < 220, data=flux, wcs=wcs)
    return vb.read_cube(getattr(package, kind)(flux, wcs, mask=mask), variance=VARIANCE)


FILES = {
    "file": lambda: vb.read_cube(write_cube("a.fits")),
    "tiled": lambda: tiled("a.fits"),
    "shuffled": lambda: shuffled("a.fits"),
}
CUBES = FILES | {
    "gzip": lambda: vb.read_cube(write_cube("a.fits.gz")),
    "tiled gzip": lambda: tiled("a.fits.gz"),
    "shuffled gzip": lambda: shuffled("a.fits.gz"),
    "HDUList": lambda: vb.read_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE})),
    "estimated": lambda: vb.read_cube(write_cube("a.fits.gz", {"DATA": FLUX})),
    "NDData": lambda: vb.read_cube(NDData(FLUX, VarianceUncertainty(VARIANCE))),
    "dask": lambda: vb.read_cube(da.from_array(FLUX, 7).map_blocks(lambda block: block)),
    "SpectralCube": lambda: spectral_cube("SpectralCube", FLUX),
    "DaskSpectralCube": lambda: spectral_cube("DaskSpectralCube", da.from_array(FLUX, 20)),
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@allow_warnings
@pytest.mark.parametrize("name", CUBES)
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_outlives_its_original(name, clone):
    cube = CUBES[name]()
    binned = vb.bin_cube(cube, 5, sn_func=lambda index: len(index))
    expected = cube.slab(3, 9), binned.flux.copy(), binned.table
    cube, binned = clone(cube), clone(binned)
    gc.collect()
    np.testing.assert_array_equal(cube.slab(3, 9), expected[0])
    np.testing.assert_array_equal(binned.flux, expected[1])
    np.testing.assert_equal(dict(binned.table), dict(expected[2]))


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_has_changed_is_noticed(name):
    cube = FILES[name]()
    with fits.open("a.fits", mode="update") as hdus:
        for _ in range(40):
            hdus[0].header.add_history("note")
    with pytest.raises(OSError, match=r"a\.fits has been changed"):
        cube.slab(3, 4)


def test_a_killed_process_leaves_no_unpacked_file(tmp_path):
    write_cube("a.fits.gz")
    os.mkdir("tmp")
    code = "import os, voronoibin as vb; cube = vb.read_cube('a.fits.gz'); os._exit(7)"
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | {"TMPDIR": "tmp"})
    assert (done.returncode, os.listdir("tmp")) == (7, [])


def test_being_quiet_affects_no_other_thread():
    def warn_elsewhere():
        with pytest.raises(UserWarning):  # warnings are errors in these tests
            warnings.warn("heard", stacklevel=1)

    before = list(warnings.filters)
    with suppress_warnings(), ThreadPoolExecutor(1) as pool:
        warnings.warn("unheard", stacklevel=1)
        pool.submit(warn_elsewhere).result()
    assert warnings.filters == before


def test_threads_get_the_same_result_and_leave_the_filters_alone():
    def work(source):
        binned = vb.bin_cube(source, 25, covariance="auto")
        return binned.flux.value, binned.table["ra"].value

    cube = vb.read_cube(write_cube("a.fits.gz"))
    expected, before = work(cube), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(work, ["a.fits.gz", cube] * 12):
            np.testing.assert_equal(result, expected)
    assert warnings.filters == before


@allow_warnings
@pytest.mark.parametrize("name", ["file", "estimated", "dask", "DaskSpectralCube"])
def test_one_thread_means_one(name, monkeypatch):
    def refuse(*arguments, **keywords):
        raise AssertionError("work was given to another thread")

    cube = CUBES[name]()
    monkeypatch.setattr(_stream, "BAND_VOXELS", 1000)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    monkeypatch.setattr(ThreadPoolExecutor, "submit", refuse)
    binned = vb.bin_cube(cube, 25, statistic="median", covariance="auto", threads=1)
    assert vb.apply_binning(binned, cube, threads=1).flux.shape == binned.flux.shape
