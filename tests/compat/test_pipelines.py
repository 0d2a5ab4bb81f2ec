"""What pipelines need: few calls of their functions, and no edit to their code."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import allow_warnings, galaxy, plain_sn

import voronoibin as vb
from voronoibin import compat

pytestmark = allow_warnings
SIGNAL, NOISE = (values.ravel() for values in galaxy())
Y, X = np.indices((40, 50)).reshape(2, -1)
TARGET = 0.1 * SIGNAL.sum() / np.linalg.norm(NOISE) / 3


def with_law(index, signal, noise):
    return signal[index].sum() / np.linalg.norm(noise[index]) / (1 + 1.07 * np.log10(index.size))


def test_a_function_is_seldom_asked_and_gives_the_bins_of_the_same_law():
    calls = []

    def counted(index, *maps):
        calls.append(index)
        return with_law(index, *maps)

    arguments = X, Y, SIGNAL, NOISE
    asked = compat.voronoi_2d_binning(*arguments, np.array([TARGET]), plot=False, sn_func=counted)
    law = vb.LogCovariance(1.07)
    built_in = compat.voronoi_2d_binning(*arguments, TARGET, plot=False, covariance=law)
    np.testing.assert_array_equal(asked[0], built_in[0])
    np.testing.assert_allclose(asked[5], built_in[5])
    assert len(calls) < (X.size + 25 * len(asked[1])) / 2  # once a pixel, and once a bin and step


def test_a_measure_that_grows_very_fast_is_not_overshot():
    even = np.ones((60, 60))
    steep = vb.bin_image(even, 1, 30.0**4, method="cvt", sn_func=lambda index: len(index) ** 4)
    same = vb.bin_image(even, 1, 30**0.5, method="cvt", fraction=0.8 ** (1 / 8))
    assert steep.n_bins == pytest.approx(same.n_bins, rel=0.05)


def test_capacities_with_a_covariance():
    xy, law = np.column_stack([X, Y]), vb.LogCovariance(1.07)
    result = compat.PowerBin(xy, (SIGNAL / NOISE) ** 2, [TARGET**2], verbose=0, covariance=law)
    summed = np.bincount(result.bin_num, (SIGNAL / NOISE) ** 2)
    np.testing.assert_allclose(
        result.bin_capacity, summed / (1 + 1.07 * np.log10(result.npix)) ** 2
    )
    with pytest.raises(ValueError, match="takes the place of a function"):
        compat.PowerBin(xy, len, 9, covariance=law)


def test_the_private_helpers():
    nodes, scale = np.array([[10.2, 40.3, 25.1], [5.4, 12.2, 30.7]]), np.array([1, 2, 1.5])
    arguments = X, Y, SIGNAL, NOISE, *nodes, scale
    ours = compat._compute_useful_bin_quantities(*arguments, compat._sn_func)
    labels = (np.hypot(X[:, None] - nodes[0], Y[:, None] - nodes[1]) / scale).argmin(axis=1)
    area = np.bincount(labels)
    centres = (np.bincount(labels, values) / area for values in (X, Y))
    for got, expected in zip(
        ours, (labels, *centres, plain_sn(labels, SIGNAL, NOISE), area), strict=True
    ):
        np.testing.assert_allclose(got, expected)


SCRIPT = """
import importlib.util, sys
import beside, powerbin, vorbin
from vorbin.voronoi_2d_binning import _compute_useful_bin_quantities, _sn_func, voronoi_2d_binning
import voronoibin.compat

voronoibin.compat.install()
assert importlib.util.find_spec("vorbin") and vorbin.__version__.startswith("3.2")
print(__name__, sys.argv[1:], voronoi_2d_binning.__module__, powerbin.PowerBin.__module__)
sys.exit(7)
"""


@pytest.mark.parametrize("how", [["job.py"], ["-m", "job"]])
def test_a_script_runs_unedited(tmp_path, how):
    (tmp_path / "job.py").write_text(SCRIPT)
    (tmp_path / "beside.py").write_text("")
    command = [sys.executable, "-m", "voronoibin.compat", *how, "--help", "a b"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("stands in for")) == (7, 1)
    assert done.stdout.startswith("__main__ ['--help', 'a b']")
    assert done.stdout.count("voronoibin.compat") == 2
