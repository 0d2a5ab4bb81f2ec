"""Short bins stay out of fits and colour scales, and selections keep track of their bins."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import AWAV, SKY, allow_warnings, hdu_list, noisy_cube
from matplotlib.figure import Figure

import voronoibin as vb

pytestmark = allow_warnings
LINE = [5150, 5200], None, 5175


@pytest.fixture(scope="module")
def whole():
    """Bins 1 and 4 are short."""
    binned = vb.bin_cube(vb.mock_galaxy((20, 24)).hdus, 60)
    flags = np.isin(np.arange(len(binned)), [1, 4]).astype(int)
    return replace(binned, binning=replace(binned.binning, flags=flags))


def mapped(binned, values, name, path):
    binned.write_maps(path / "a.fits", values, overwrite=True)
    return fits.getdata(path / "a.fits", name, memmap=False)


def test_dynamite_numbers_lead_back(whole, tmp_path):
    v, one = np.arange(len(whole), dtype=float), np.ones(len(whole))
    values = {"v": v, "dv": np.where(whole.binning.short, np.nan, 1), "sigma": one, "dsigma": one}
    whole.export("dynamite", tmp_path, position_angle=0, values=values, psf_sigma=1)
    ids = np.array((tmp_path / "bins.dat").read_text().split("\n", 2)[2].split(), int)
    table, labels = Table.read(tmp_path / "gauss_hermite_kins.ecsv"), whole.binning.labels
    expected = np.where(np.isin(labels, [-1, 1, 4]), np.nan, labels)
    np.testing.assert_array_equal(np.append(np.nan, table["v"])[ids], expected.ravel())
    np.testing.assert_array_equal(mapped(whole, table, "V", tmp_path), expected)
    assert list(Table.read(tmp_path / "bin_numbers.csv")["original_bin"]) == list(table["v"])
    with pytest.raises(ValueError, match="none to fit"):
        whole[[1, 4]].export("dynamite", tmp_path / "b", position_angle=0)


def test_dynamite_refuses_weights(tmp_path):
    hdus = hdu_list(dict(zip(("DATA", "STAT"), noisy_cube(), strict=True)), SKY | AWAV)
    with pytest.raises(ValueError, match="optimal weights"):
        vb.bin_cube(hdus, 35, weighting="optimal").export("dynamite", tmp_path, position_angle=0)


def test_ngist_gets_the_galaxy_in_air(whole, tmp_path):
    h5py = pytest.importorskip("h5py")
    whole.to_medium("vacuum").export("ngist", tmp_path / "G/G", velscale=70, redshift=0)
    table, labels = fits.getdata(tmp_path / "G/G_table.fits", 1), whole.binning.labels.ravel()
    assert np.array_equal(table["ORIGINAL_BIN"], np.where(np.isin(labels, [1, 4]), -1, labels))
    assert np.array_equal(table["BIN_ID"] < 0, table["ORIGINAL_BIN"] < 0)
    with h5py.File(tmp_path / "G/G_BinSpectra_linear.hdf5") as file:
        np.testing.assert_allclose(file["LOGLAM"], whole.spectral_axis.value, atol=1e-3)
        np.testing.assert_allclose(file["SPEC"][:, 1], whole.flux.value[2])


def test_short_bins_have_fluxes_and_no_velocity(whole):
    line, short = whole.measure(*LINE), whole.binning.short
    assert np.isfinite(line["flux"]).all()
    for table in line, whole.velocities():
        assert np.isnan(table["velocity"][short]).all()
        assert np.array_equal(table["flags"], short)


@pytest.mark.parametrize("interpolate", [False, True])
def test_short_bins_are_grey(whole, interpolate):
    ax, values = Figure().add_subplot(), np.where(whole.binning.short, 1e6, 1.0)
    vb.plotting.plot_values(whole, values, ax, interpolate=interpolate)
    assert ax.images[0].get_clim()[1] < 2
    assert np.array_equal(ax.images[1].get_array()[..., 3] > 0, whole.binning.paint(values) > 2)


@pytest.mark.parametrize("kind", ["measure", "velocities", "offsets", "table"])
def test_tables_of_a_selection(whole, tmp_path, kind):
    some, labels = whole[1:6], whole.binning.labels
    table = some.table if kind == "table" else getattr(some, kind)(*LINE * (kind == "measure"))
    table["truth"] = np.arange(1, 6)
    expected = np.where((labels > 0) & (labels < 6), labels, np.nan)
    for target in whole, some, whole[::-1]:
        np.testing.assert_array_equal(mapped(target, table, "TRUTH", tmp_path), expected)
    with pytest.raises(ValueError, match="none of these"):
        mapped(whole[:5], table, "TRUTH", tmp_path)
    with pytest.raises(ValueError, match="keep the table's column original_bin"):
        mapped(whole, table["bin", "truth"], "TRUTH", tmp_path)


def test_the_command_keeps_the_original_numbers(whole, cli):
    whole[[5, 4, 2, 7]].write("a.fits")
    assert cli("measure", "a.fits", "--velocities", "--line", 5150, 5200, "-o", "a.csv")[0] == 0
    table = Table.read("a.csv")
    assert list(table["original_bin"]) == [5, 4, 2, 7]
    assert list(table["flags"]) == [0, 1, 0, 0]
