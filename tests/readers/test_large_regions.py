"""Polygons of many vertices, the outlines that are exported, and the limits of a region file."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import AWAV, hdu_list

import voronoibin as vb
from voronoibin.io.exports._outlines import piece_outlines
from voronoibin.readers.regions._polygon import in_polygon


@pytest.mark.parametrize("seed", range(6))
def test_a_tangled_polygon_agrees_with_whole_number_arithmetic(seed):
    xs, ys = np.random.default_rng(seed).integers(-5, 155, (2, 60)) // (1 + seed) * (1 + seed)
    y, x = np.indices((150, 150)).reshape(2, -1)
    odd, on_edge = np.zeros((2, len(x)), bool)
    for x0, y0, x1, y1 in zip(xs, ys, np.roll(xs, 1), np.roll(ys, 1), strict=True):
        side = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
        odd ^= ((y0 > y) != (y1 > y)) & ((side > 0) == (y1 > y0))
        on_edge |= (side == 0) & ((x - x0) * (x - x1) + (y - y0) * (y - y1) <= 0)
    for rim, right in (None, odd), (1e-5, odd | on_edge):
        assert np.array_equal(in_polygon(1.0 * xs, 1.0 * ys, rim, 1.0 * x, 1.0 * y), right)


@pytest.mark.parametrize("shares", [(0.1, 0.8, 0.1), (0.3, 0.3, 0.4), (0.3, 0.7, 0)])
def test_the_outlines_of_pieces_with_holes_hold_each_pixel_of_their_bin_once(shares):
    labels = np.random.default_rng(0).choice([-1, 0, 1], (30, 40), p=shares)
    y, x = np.indices(labels.shape).reshape(2, -1) + 0.5
    painted = np.zeros(labels.size, int)
    for label, corners in zip(*piece_outlines(labels), strict=True):
        painted += (label + 1) * in_polygon(*corners.T, None, x, y)
    assert np.array_equal(painted - 1, labels.ravel())


@pytest.mark.parametrize(
    ("start", "repeated", "times", "end", "refusal"),
    [
        ("image\n", "circle(1,1,1)\n", 200_001, "", "200,001 shapes.*200,000"),
        ("polygon(", "1,1,", 1_000_000, "1,1)", "1,000,001 vertices.*1,000,000"),
        ("#CRTF\npoly[", "[1,1],", 1_000_000, "[1,1]]", "1,000,001 vertices.*1,000,000"),
        ("annulus(1,1,0,5,n=10001)", "", 0, "", "10,001 rings.*10,000"),
        ("panda(1,1,0,360,10001,0,5,1)", "", 0, "", "10,001 sectors.*10,000"),
    ],
)
def test_a_region_file_just_past_a_limit_is_refused(tmp_path, start, repeated, times, end, refusal):
    (tmp_path / "a.reg").write_text(start + repeated * times + end)
    source = hdu_list({"DATA": np.ones((2, 4, 4), "f4")}, fits.Header(AWAV))
    with pytest.raises(ValueError, match=refusal):
        vb.read_cube(source, sigma=1.0, mask=tmp_path / "a.reg")
