"""However a cube is cut up, and wherever the pieces are summed, the result is the same."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import AWAV, SKY, allow_caution, allow_warnings, noisy_cube, write_cube

import voronoibin as vb
from voronoibin.adapters import _signal_noise
from voronoibin.coadder import _layers
from voronoibin.cube import _dask, _stream
from voronoibin.cube._voxels import Voxels
from voronoibin.noise import _between_spaxels

FLUX, VARIANCE = noisy_cube()
FLUX[np.random.default_rng(0).random(FLUX.shape) < 0.02] = np.nan
OPTIONS = [
    {
        "window": [[5, 20], [31, 50]],
        "weighting": "optimal",
        "covariance": vb.GaussianCovariance(0.7),
    },
    {"window": [5, 50], "statistic": "median", "covariance": "califa"},
]


def assert_same(binned, expected, rtol=1e-12):
    assert np.array_equal(binned.binning.labels, expected.binning.labels)
    for name in ("flux", "variance", "coverage"):
        np.testing.assert_allclose(getattr(binned, name), getattr(expected, name), rtol=rtol)
    np.testing.assert_allclose(binned.sky_residual, expected.sky_residual, atol=1e6 * rtol)


@allow_caution
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(("voxels", "threads"), [(1, 1), (1, 5), (1000, 2)])
def test_slab_size_and_threads_change_no_bit(tmp_path, monkeypatch, options, voxels, threads):
    path = write_cube(
        tmp_path / "a.fits",
        {"DATA": FLUX, "STAT": VARIANCE},
        SKY | AWAV | {"CRVAL3": 0, "CDELT3": 1.1},
    )
    expected = vb.bin_cube(path, 15, **options)
    for module in _signal_noise, _layers:
        monkeypatch.setattr(module, "SLAB_VOXELS", voxels)
    monkeypatch.setattr(_stream, "BAND_VOXELS", voxels)
    assert_same(vb.bin_cube(path, 15, threads=threads, **options), expected, rtol=0)


def test_memory_follows_the_output(tmp_path, monkeypatch):
    data = np.random.default_rng(0).normal(1, 1, (1000, 80, 80)).astype("f4")
    path = write_cube(tmp_path / "a.fits", {"DATA": data, "STAT": np.ones_like(data)})
    for module in _signal_noise, _layers:
        monkeypatch.setattr(module, "SLAB_VOXELS", 2**16)
    # The samples of the noise have a fixed size, which is scaled down with the slabs.
    monkeypatch.setattr(_between_spaxels, "_SAMPLE", 2**17)
    monkeypatch.setattr(_between_spaxels, "_SPECTRAL_SAMPLE", 2**16)
    vb.bin_cube(path, 30).export("cube", tmp_path / "warm.fits")
    tracemalloc.start()
    vb.bin_cube(path, 30, threads=2).export("cube", tmp_path / "b.fits")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 3


@allow_caution
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("chunks", [(7, -1, -1), (-1, 5, 4), (25, 7, 8), -1])
def test_any_chunking(options, chunks, monkeypatch):
    monkeypatch.setattr(_dask, "_JOINED_VOXELS", 15 * FLUX[0].size)  # two of the thinnest chunks
    expected = vb.bin_cube(FLUX, 15, variance=VARIANCE, **options)
    flux = da.from_array(FLUX, chunks)
    assert_same(
        vb.bin_cube(flux, 15, variance=da.from_array(VARIANCE, (11, 9, 3)), **options), expected
    )
    with dask.config.set(scheduler="synchronous"):
        assert_same(vb.bin_cube(flux, 15, variance=VARIANCE, **options), expected)


@allow_caution
def test_planes_are_summed_several_to_a_task(monkeypatch):
    monkeypatch.setattr(_dask, "_JOINED_VOXELS", 25 * FLUX[0].size)
    flux, variance = (da.from_array(values, (1, -1, -1)) for values in (FLUX, VARIANCE))
    channels = [box[0] for box in _dask.chunk_boxes((flux, variance), slice(3, 58))]
    assert channels == [slice(3, 25), slice(25, 50), slice(50, 58)]
    assert_same(vb.bin_cube(flux, 15, variance=variance), vb.bin_cube(FLUX, 15, variance=VARIANCE))


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


@allow_warnings
def test_a_cluster_sends_back_sums_and_not_voxels(client, monkeypatch):
    from spectral_cube import DaskSpectralCube, LazyMask

    def only_on_workers(block):
        from distributed import get_worker

        return block if get_worker() else None

    flux = da.from_array(FLUX, (20, 6, -1)).map_blocks(only_on_workers, dtype="f4", meta=FLUX[:0])
    wcs = WCS(fits.Header(SKY | AWAV))
    cube = DaskSpectralCube(flux, wcs, mask=LazyMask(lambda f: f < 220, data=flux, wcs=wcs))
    for options in {"variance": VARIANCE}, {}:
        assert_same(
            vb.bin_cube(cube, 25, **options),
            vb.bin_cube(np.where(FLUX < 220, FLUX, np.nan), 25, **options),
            rtol=1e-9,
        )
    monkeypatch.setattr(Voxels, "read", None)
    # To measure the noise is to fetch a sample of voxels, so here it is taken as stated.
    binning = vb.bin_image(np.ones((12, 15)), 1, 5, covariance=None)
    assert vb.coadd(vb.read_cube(cube, variance=1), binning).flux.shape[1] == 60


def test_a_file_opened_by_spectral_cube_is_not_sent_to_the_cluster(client, tmp_path, monkeypatch):
    from distributed import get_task_stream
    from spectral_cube import SpectralCube

    monkeypatch.setattr(_dask, "_MOST_SENT", 8000)
    cube = SpectralCube.read(write_cube(tmp_path / "a.fits", {"PRIMARY": FLUX}), use_dask=True)
    with get_task_stream(client) as tasks:
        binned = vb.bin_cube(cube.rechunk((9, 5, -1)), 25, variance=VARIANCE)
    assert not tasks.data
    assert_same(binned, vb.bin_cube(FLUX, 25, variance=VARIANCE))
