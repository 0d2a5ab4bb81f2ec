"""Values land on the bins whose numbers they carry."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import allow_warnings, warns
from matplotlib.figure import Figure

import voronoibin as vb

pytestmark = allow_warnings


@pytest.fixture(scope="module")
def binned():
    return vb.bin_cube(vb.mock_galaxy((20, 24)).hdus, 60)


def painted(binned, values, path, **options):
    binned.write_maps(path / "a.fits", values, overwrite=True, **options)
    return fits.getdata(path / "a.fits", "V", memmap=False)


@pytest.mark.parametrize("name", ["bin", "BinID", "bin_number", "vbin_id", "cell"])
def test_shuffled_rows(binned, tmp_path, name):
    order, labels = np.random.default_rng(0).permutation(len(binned)), binned.binning.labels
    by = {"bin_column": name} if name == "cell" else {}
    assert (painted(binned, Table({name: order + 1, "v": order}), tmp_path, **by) == labels).all()
    some = order[order != 5]
    maps = painted(binned, Table({name: some, "v": some}), tmp_path, **by)
    np.testing.assert_array_equal(maps, np.where(labels == 5, np.nan, labels))


def test_original_numbers_and_stray_words(binned, tmp_path):
    with warns("'failed', in row 2"):
        maps = painted(
            binned[[9, 7, 4]], {"BIN_ID": [4, 7, 9], "v": ["4", "failed", "9"]}, tmp_path
        )
    labels = binned.binning.labels
    np.testing.assert_array_equal(maps, np.where(np.isin(labels, [4, 9]), labels, np.nan))
    with warns("taken in the order"):
        painted(binned, Table({"v": binned.binning.sn}), tmp_path)


@pytest.mark.parametrize(
    ("numbers", "message"), [([0, 0], "has 2 rows"), ([0, 9999], "such as 9999")]
)
def test_wrong_numbers(binned, tmp_path, numbers, message):
    with pytest.raises(ValueError, match=message):
        painted(binned, {"bin": numbers, "v": [1, 2]}, tmp_path)


def test_appended_maps_have_their_own_bins(binned, tmp_path):
    path = tmp_path / "a.fits"
    binned.write_maps(path, {"stars": binned.binning.sn})
    binned[:3].write_maps(path, {"gas": [1, 2, 3]}, append=True)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="has GAS already"):
        binned[:3].write_maps(path, {"gas": [1, 2, 3]}, append=True)
    assert path.read_bytes() == before
    with fits.open(path) as hdus:
        assert [len(hdus[name].data) for name in ("BINS", "BINS_2")] == [len(binned), 3]
        assert hdus["GAS"].header["BINSET"] == hdus["BINMAP_2"].header["BINSET"] == 2
        assert "PROVENAN" in hdus["BINS_2"].header


def test_a_figure_for_a_paper(binned):
    ax, values = Figure().add_subplot(), np.linspace(-50, 200, len(binned))
    vb.plotting.plot_values(binned, values, ax, symmetric=True, contours=True, arcsec=True)
    assert sum(ax.images[0].get_clim()) == sum(ax.get_xlim()) == 0
    assert len(ax.collections[0].levels) > 1
