"""Other people's bins come in with their own numbers."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import SKY, allow_warnings, array_cube, noisy_cube, shared, warns, write_cube

import voronoibin as vb
from voronoibin.cli import main

pytestmark = allow_warnings
Y, X = np.indices((12, 15))
LABELS = np.where(X == 0, -1, 10 * (Y // 4) + X // 5 + 3)


def numbers(binned):
    return binned.binning.paint(binned.binning.original_bins, fill=-1)


def even_cube(shape):
    return array_cube(np.ones((4, *shape)), 1.0)


@pytest.mark.parametrize("form", ["array", "map", "text", "pixels", "mirrored"])
def test_each_form(form, tmp_path):
    given, path = LABELS, tmp_path / "bins"
    if form == "map":
        cards = fits.Header(SKY | {"CRPIX1": 1.0})
        fits.writeto(path, np.array([0 * LABELS, LABELS])[..., 1:], cards)
        given = f"{path}[0,plane=1]"
    elif form == "text":
        np.savetxt(given := path, np.c_[0.2 * X.ravel() - 1, 0.2 * Y.ravel(), LABELS.ravel()])
    elif form == "pixels":
        given = Table({"y": Y[X > 0], "x": X[X > 0], "binNum": LABELS[X > 0]})
    elif form == "mirrored":
        given = Table({"X": -0.5 * X.ravel(), "Y": 0.5 * Y.ravel(), "BIN_ID": LABELS.ravel()})
    binned = vb.apply_binning(given, write_cube(tmp_path / "a.fits"))
    np.testing.assert_array_equal(numbers(binned), LABELS)
    np.testing.assert_allclose(binned.flux.value[0], noisy_cube()[0][:, LABELS == 3].sum(1), 1e-5)


def test_regions_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.reg").write_text("image\nbox(3,3,3,3,0)\ncircle(10,8,1.1)\n")
    assert main(["apply", "a.reg", write_cube("a.fits"), "-o", "b.fits"]) == 0
    assert vb.read_binning("b.fits").n_pixels.tolist() == [9, 5]


def test_the_label_zero():
    labels = np.pad(np.array([[1, 2], [2, 2]]), 3)
    with warns("taken as the background.*zero='bin'"):
        assert len(vb.apply_binning(labels, even_cube((8, 8)))) == 2
    assert len(vb.apply_binning(labels, even_cube((8, 8)), zero="bin")) == 3


def test_positions_of_unknown_origin_are_refused():
    table = Table({"x": [-0.2, 0, 0.2], "y": [0, 0.2, 0], "bin": [0, 0, 1]})
    with pytest.raises(ValueError, match="origin is unknown"):
        vb.apply_binning(table, even_cube((8, 9)))


@pytest.mark.parametrize(
    ("name", "shape"), [("califa_ngc6278_table.fits", (70, 79)), ("gist_table.fits", (30, 30))]
)
def test_real_tables(name, shape):
    truth = fits.getdata(shared(name), 1)["BIN_ID"].clip(-1).reshape(shape)
    np.testing.assert_array_equal(numbers(vb.apply_binning(shared(name), even_cube(shape))), truth)


def test_manga():
    path = shared("manga_7815-3702_maps.fits.gz")
    truth = fits.getdata(path, "BINID")[0]
    binned = vb.apply_binning(f"{path}[BINID,plane=0]", even_cube(truth.shape))
    np.testing.assert_array_equal(numbers(binned), truth)
    with pytest.raises(ValueError, match="plane=0"):
        vb.apply_binning(f"{path}[BINID]", even_cube(truth.shape))
