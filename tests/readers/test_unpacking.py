"""Gzipped files: by any library."""

import pickle
import sys

import numpy as np
import pytest
from helpers import noisy_cube, write_cube

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
IMAGES = {"DATA": FLUX, "EXTRA": 2 * VARIANCE, "STAT": VARIANCE, "LAST": 3 * VARIANCE}


@pytest.fixture(params=["fastest", "standard"])
def path(request, tmp_path, monkeypatch):
    if request.param == "standard":
        for name in "isal.igzip", "zlib_ng.gzip_ng":
            monkeypatch.setitem(sys.modules, name, None)
    return write_cube(tmp_path / "a.fits.gz", IMAGES)


def test_any_cube_can_be_read_after_pickling(path):
    for name in "EXTRA", "last":
        cube = pickle.loads(pickle.dumps(vb.read_cube(path, variance=name)))
        np.testing.assert_array_equal(cube.slab(0, 60), (FLUX, IMAGES[name.upper()]))


@pytest.mark.parametrize("damage", ["cut", "flipped", "sum"])
def test_damage_is_reported(path, damage):
    with open(path, "r+b") as file:
        size = file.seek(0, 2)
        file.seek({"cut": size * 9 // 10, "flipped": 30, "sum": size - 8}[damage])
        file.truncate() if damage == "cut" else file.write(b"\xff" * 4)
    with pytest.raises(ValueError, match=r"truncated|damaged"):
        vb.read_cube(path)
