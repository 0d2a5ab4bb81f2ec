"""`BinnedCube.fit`: its table, its failures, and the places where it can run."""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable
from helpers import allow_warnings

import voronoibin as vb
from voronoibin.result import _fit

KMS = u.km / u.s


@pytest.fixture(scope="module")
def binned():
    return vb.bin_cube(vb.mock_galaxy((12, 12)).hdus, 40).log_rebin(100)[:5]


def measuring(binned, trouble=None):
    """A function that can be pickled only by value, and that meets trouble in bin 1."""
    marked = binned.fit_input(1, normalise=True).norm

    def function(spectrum):
        if trouble and spectrum.norm == marked:
            trouble()
        return {"v": spectrum.norm * KMS, "n": 3, "pair": [1.0, 2.0], "model": spectrum.flux}

    return function


def norms(binned):
    return np.nanmedian(binned.flux.value, axis=1)


def refuse():
    raise ValueError("no χ²\nhere")


def test_models_go_back_on_the_data(binned):
    wave = binned.spectral_axis.to_value(u.AA)
    options = {"wavelength_range": wave[[10, 60]], "exclude_observed": wave[[20, 30]]}
    table = binned.fit(measuring(binned), normalise=True, **options)
    assert [table.meta["WAVEMIN"], table.meta["WAVEMAX"]] == list(wave[[10, 60]])
    assert table["v"].unit == KMS
    assert list(table["message"]) == [""] * 5
    restored = table["model"] * table["model_norm"][:, None]
    np.testing.assert_allclose(restored, binned.flux.value[:, 10:61])
    good = binned.fit_input(2, **options).goodpixels
    assert np.array_equal(np.flatnonzero(table["model_fitted"][2]), good)


@pytest.mark.parametrize("name", ["fits.ecsv", "fits.fits"])
def test_a_failed_bin_is_blank_in_files_and_maps(binned, tmp_path, name):
    with pytest.warns(vb.VoronoibinWarning, match="1 of the 5 bins"):
        table = binned.fit(measuring(binned, refuse), normalise=True)
    assert list(table["v"].mask) == list(table["n"].mask) == [False, True, False, False, False]
    table.write(tmp_path / name)
    saved = QTable.read(tmp_path / name)
    assert saved["message"][1] == r"ValueError: no \u03c7\xb2 here"
    assert saved.meta["WAVEMIN"] == pytest.approx(binned.spectral_axis[0].to_value(u.AA))
    assert np.array_equal(saved["model"], table["model"], equal_nan=True)
    assert np.array_equal(saved["model_fitted"], table["model_fitted"])
    binned.write_maps(tmp_path / "maps.fits", saved[::-1])
    expected = binned.binning.paint(norms(binned) * [1, np.nan, 1, 1, 1])
    with fits.open(tmp_path / "maps.fits") as maps:
        assert not {"MODEL", "MODEL_FITTED", "MESSAGE"} & {hdu.name for hdu in maps}
        np.testing.assert_allclose(maps["V"].data, expected)
        assert maps["V"].header["BUNIT"] == "km s-1"


def test_a_table_of_one_key_is_plotted(binned):
    from matplotlib.figure import Figure

    table = binned.fit(lambda spectrum: {"v": 7, "model": spectrum.flux})
    ax = vb.plotting.plot_values(binned, table, Figure().subplots())
    assert np.nanmax(ax.images[0].get_array()) == 7


def test_values_are_copied_and_units_converted(binned):
    reused, units = np.zeros(1), iter([KMS, u.m / u.s, KMS, KMS, KMS])

    def function(_):
        reused[0] += 1
        return {"count": reused, "v": 1 * next(units), "word": "a" if reused[0] > 1 else None}

    table = binned.fit(function)
    assert list(table["count"][:, 0]) == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(table["v"].to_value(KMS), [1, 0.001, 1, 1, 1])
    assert table["word"].tolist() == [None, "a", "a", "a", "a"]


@pytest.mark.parametrize(
    ("function", "options", "error", "text"),
    [
        (lambda _: 1 / 0, {}, ZeroDivisionError, "division"),
        (lambda _: 1, {}, TypeError, "must return a dict"),
        (lambda _: {"flags": 1}, {}, ValueError, "rename it"),
        (lambda _: {"model": [1, 2]}, {}, ValueError, "like the spectrum's flux"),
        (lambda _: {}, {"exclude_observed": [1, 1e6]}, ValueError, "bin 0 has no good channels"),
        (lambda _: {}, {"normalize": True}, TypeError, "no option normalize"),
        (lambda _: {}, {"workers": 0}, ValueError, "workers must be"),
        (lambda _: {}, {"executor": 2}, TypeError, "get_executor"),
        (lambda _, lock=threading.Lock(): {}, {"workers": 2}, TypeError, "cannot be sent"),  # noqa: B008
    ],
)
def test_mistakes_are_named(binned, function, options, error, text):
    with pytest.raises(error, match=text):
        binned.fit(function, **options)


def test_an_input_pickles_whole(binned):
    spectrum = binned.fit_input(0, normalise=True, redshift=0.01)
    copy = pickle.loads(pickle.dumps(spectrum))
    assert copy.norm != 1
    np.testing.assert_equal((tuple(copy), vars(copy)), (tuple(spectrum), vars(spectrum)))


def test_workers_outlive_a_crash_and_have_one_thread(binned, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    inner = measuring(binned, lambda: os._exit(1))

    def function(spectrum):
        return inner(spectrum) | {"threads": int(os.environ["OPENBLAS_NUM_THREADS"])}

    with pytest.warns(vb.VoronoibinWarning, match="bin 1 is: the process .* died"):
        table = binned.fit(function, workers=2, normalise=True)
    assert table["threads"].tolist() == [1, None, 1, 1, 1]
    np.testing.assert_allclose(np.asarray(table["v"]), norms(binned) * [1, np.nan, 1, 1, 1])
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"


def test_a_script_without_a_guard_is_told_so(binned, tmp_path):
    binned.write(tmp_path / "binned.fits")
    script = "import voronoibin as vb\nvb.BinnedCube.read('binned.fits')[:1].fit(vars, workers=2)"
    (tmp_path / "script.py").write_text(script)
    run = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert 'if __name__ == "__main__"' in run.stderr.splitlines()[-1]


def test_an_interruption_leaves_the_other_spectra_unsent(binned, monkeypatch):
    monkeypatch.setattr(_fit, "_MOST_PENDING", 2)
    calls = []

    def function(spectrum):
        calls.append(spectrum)
        raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as executor, pytest.raises(KeyboardInterrupt):
        binned.fit(function, executor=executor)
    assert len(calls) <= 2


def test_on_a_dask_cluster(binned):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    function = measuring(binned, lambda: 1 / 0)
    warned = pytest.warns(vb.VoronoibinWarning, match="bin 1 is: ZeroDivisionError")
    with cluster, distributed.Client(cluster) as client, warned:
        table = binned.fit(function, executor=client.get_executor(), normalise=True)
    np.testing.assert_allclose(np.asarray(table["v"]), norms(binned) * [1, np.nan, 1, 1, 1])


@allow_warnings
def test_models_are_not_put_on_another_grid():
    stars = vb.bin_cube(vb.mock_galaxy((12, 12)).hdus, 100, window=[5100, 5500])
    table = stars.log_rebin(70).fit(lambda spectrum: {"model": spectrum.flux})
    stars.log_rebin(70).model_cube(table)
    with pytest.raises(ValueError, match="call model_cube on the result that was fitted"):
        stars.log_rebin(60).model_cube(table)
