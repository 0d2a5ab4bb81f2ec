"""Every function finds the same centre of a galaxy, and reads an angle in the same way."""

import numpy as np
import pytest
from helpers import AWAV, SKY, allow_warnings, hdu_list
from matplotlib.figure import Figure

import voronoibin as vb
from voronoibin.plotting import plot_sn

pytestmark = allow_warnings
CENTRE = (30.4, 27.7)
Y, X = np.indices((56, 60)) - np.array(CENTRE)[::-1, None, None]
RADIUS = np.hypot(X, Y / 0.6)  # the major axis is along x
STAR = 300 * np.exp(-((X + 20) ** 2 + (Y - 18) ** 2) / 3)
DISC = 60 * np.exp(-RADIUS / 6)
NOISE = np.random.default_rng(0).normal(size=(8, *X.shape))


def binned(image, cards=SKY):
    images = {"DATA": image + NOISE, "STAT": np.ones_like(NOISE)}
    return vb.bin_cube(hdu_list(images, cards | AWAV), 30)


@pytest.mark.parametrize("width", [1.5, 3])
def test_a_ring_beside_a_star(width):
    found = vb.Ellipse.fit(30 * np.exp(-0.5 * ((RADIUS - 18) / width) ** 2) + STAR + NOISE[0])
    assert found.centre == pytest.approx(CENTRE, abs=0.3)
    assert found.position_angle == pytest.approx(90, abs=2)
    assert found.ellipticity == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("image", [*NOISE[:4], X + NOISE[0], 0 * X])
def test_a_map_without_a_galaxy_is_refused(image):
    with pytest.raises(ValueError, match="no galaxy"):
        vb.Ellipse.fit(image)


@pytest.mark.parametrize(("turn", "mirror"), [(0, 1), (40, 1), (110, -1)])
def test_the_exports_and_the_figure_share_the_ellipse(tmp_path, turn, mirror):
    sin, cos = np.sin(np.radians(turn)), np.cos(np.radians(turn))
    matrix = {"PC1_1": cos * mirror, "PC1_2": -sin, "PC2_1": sin * mirror, "PC2_2": cos}
    result = binned(DISC + STAR, SKY | matrix)
    found = vb.Ellipse.fit(result)
    assert found.centre == pytest.approx(CENTRE, abs=0.3)
    result.export("dynamite", tmp_path, position_angle=found.position_angle)
    corner = np.loadtxt(tmp_path / "aperture.dat", skiprows=1, max_rows=1)
    assert -corner / 0.36 - 0.5 == pytest.approx(found.centre)
    from_x = np.loadtxt(tmp_path / "aperture.dat", skiprows=3, max_rows=1)
    assert (from_x + 90) % 180 - 90 == pytest.approx(0, abs=2)
    default, given = (plot_sn(result, Figure().gca(), centre=c) for c in (None, found.centre))
    np.testing.assert_allclose(default.lines[0].get_xdata(), given.lines[0].get_xdata())


def test_without_a_galaxy_only_dynamite_is_refused(tmp_path):
    result = binned(10 + 0 * X)
    assert "middle of the field" in plot_sn(result, Figure().gca()).get_xlabel()
    with pytest.raises(ValueError, match="give centre"):
        result.export("dynamite", tmp_path, position_angle=0)


def test_a_result_and_its_bins_give_the_same_offsets(tmp_path):
    result = binned(DISC, SKY | {"PC1_1": 0.8, "PC1_2": -0.6, "PC2_1": 0.6, "PC2_2": 0.8})
    result.write(path := tmp_path / "a.fits")
    ellipse = vb.Ellipse.fit(result)
    for bins in result.binning, vb.read_binning(path), vb.BinnedCube.read(path).binning:
        assert vb.Ellipse.fit(bins).position_angle == pytest.approx(ellipse.position_angle)
        np.testing.assert_allclose(bins.offsets(ellipse)["x"], result.offsets()["x"], 1e-6)
