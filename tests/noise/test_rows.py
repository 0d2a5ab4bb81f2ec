"""The correlation between row-stacked spectra, against the matrix that made their noise."""

import astropy.units as u
import numpy as np
import pytest
from scipy import ndimage

import voronoibin as vb
from voronoibin.core.model._covariance import pair_matrix
from voronoibin.noise._between_rows import rows_covariance
from voronoibin.noise._between_spaxels import TooFewData

WAVE = 5000 + 1.25 * np.arange(200)
GRID = np.indices((22, 22)).reshape(2, -1).T[:, ::-1] - 11.0
LAYOUTS = {
    "grid": GRID,
    "rotated": GRID @ [[0.8, 0.6], [-0.6, 0.8]],
    "hexagonal": GRID * [1, 0.866] + GRID[:, 1:] % 2 * [0.5, 0],
    "scattered": np.random.default_rng(0).uniform(-11, 11, (480, 2)),
    "slit": np.column_stack([np.arange(-60.0, 60), np.zeros(120)]),
}


def galaxy(xy):
    """A rotating disc with an emission line, under a residual of the sky that all rows share."""
    x, y = xy.T / xy[:, 0].std()
    line = 2 * np.exp(-0.5 * ((WAVE - 5100 - 3 * np.tanh(2 * x)[:, None]) / 1.3) ** 2)
    sky = 2 * np.random.default_rng(5).normal(size=len(WAVE))
    return 60 * np.exp(-2 * np.hypot(x, y))[:, None] * (1 + line) + sky


def measured(rows, xy):
    cube = vb.read_cube(rows, sigma=1.0, spectral_axis=WAVE[: rows.shape[1]] * u.AA, positions=xy)
    return rows_covariance(cube, slice(0, rows.shape[1]), rows.mean(axis=1))


@pytest.mark.parametrize(("unit", "width"), [(1, 0.7), (5e-5, 1.5)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_patch_of_shuffled_rows_gets_its_true_error(layout, unit, width):
    rng = np.random.default_rng(1)
    xy = rng.permutation(LAYOUTS[layout])
    distance = np.linalg.norm(xy[:, None] - xy, axis=2)
    true = np.exp(-0.5 * (distance / width) ** 2) + 1e-6 * np.eye(len(xy))
    noise = np.linalg.cholesky(true) @ rng.normal(size=(len(xy), len(WAVE)))
    if layout != "grid":  # a grid is measured as a cube, which has tests of its own
        noise[rng.random(noise.shape) < 0.001] = 300  # cosmic rays
    model = measured(galaxy(xy) + noise, 150 + unit * xy)
    found = pair_matrix(model, 150 + unit * xy, np.arange(len(xy))).toarray()
    patches = distance[:30] < 3
    ratio = np.sum(patches @ found * patches) / np.sum(patches @ true * patches)
    assert getattr(model, "scale", 1) * np.sqrt(ratio) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("noise", [1, 0], ids=["independent", "model"])
def test_lines_and_the_sky_are_not_correlation(layout, noise):
    rows = galaxy(xy := LAYOUTS[layout])
    assert measured(rows + noise * np.random.default_rng(2).normal(size=rows.shape), xy) is None


@pytest.mark.parametrize("shape", [(5, 200), (484, 4), (20, 30)])
def test_too_few_data_are_not_measured(shape):
    rows = 5 + ndimage.gaussian_filter1d(np.random.default_rng(3).normal(size=shape), 1, axis=0)
    with pytest.raises(TooFewData):
        measured(rows, GRID[: len(rows)])


def test_rows_on_a_grid_get_the_model_of_their_cube():
    noise = ndimage.gaussian_filter(
        np.random.default_rng(4).normal(size=(200, 22, 22)), (0.6, 0.3, 1)
    )
    data = 5 + noise / noise.std()
    binned = vb.bin_cube(data, 10, sigma=1.0, spectral_axis=WAVE * u.AA, covariance="auto")
    of_cube, of_rows = binned.binning.covariance, measured(data.reshape(200, -1).T, GRID)
    np.testing.assert_allclose(of_rows.correlation, of_cube.correlation, atol=0.01)
    assert of_rows.spectral == pytest.approx(of_cube.spectral, abs=0.01)
    assert of_rows.spectral[0] > 0.3
