"""Lines by name, on a mock whose wavelengths are the usual ones in air."""

import shlex

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import voronoibin as vb
from voronoibin.cli._command_line import command_for
from voronoibin.cli._main import main

Z, WAVE = 0.02, np.arange(6500, 7000, 1.0)
AIR = {6548.05: 100, 6562.80: 900, 6583.45: 300, 6716.44: 200, 6730.82: 150}
TRUE = dict(zip(["NII6548", "Halpha", "NII6583", "SII6716", "SII6731"], AIR.values(), strict=True))


def spectra(velocity=60, stretch=1.0):
    flux = 20 + np.random.default_rng(0).normal(0, 0.1, (len(WAVE), 4, 4))
    for at, total in AIR.items():
        z = (WAVE - at * stretch * (1 + Z) * (1 + velocity / 299792.458)) / 1.6
        flux += (total * np.exp(-(z**2) / 2) / 1.6 / np.sqrt(2 * np.pi))[:, None, None]
    return flux


def binned(medium="air", **mock):
    axis = {"spectral_axis": WAVE, "spectral_unit": "Angstrom", "medium": medium}
    cube = vb.read_cube(spectra(**mock), sigma=0.1, **axis)
    return vb.bin_cube(cube, 10, window="Halpha", continuum="auto", redshift=Z, covariance=None)


@pytest.mark.parametrize(("medium", "stretch"), [("air", 1), ("vacuum", 1.000276)])
def test_each_line_is_measured_apart_from_its_neighbours(medium, stretch):
    table = binned(medium, stretch=stretch).measure(list(TRUE))
    for name, total in TRUE.items():
        assert table[f"flux_{name}"].value == pytest.approx(total, rel=0.025)
        assert table[f"velocity_{name}"].value.mean() == pytest.approx(60, abs=1.5)


def test_a_line_that_leaves_its_window_is_nan():
    with pytest.warns(UserWarning, match="Halpha is NaN in 16 bins"):
        assert np.isnan(binned(velocity=400).measure("Halpha")["flux"]).all()


def test_an_unknown_medium_gives_no_velocity():
    with pytest.warns(UserWarning, match="air or in vacuum"):
        table = binned(None).measure("[N II] 6584")
    assert "velocity" not in table.colnames
    assert table["flux"].value == pytest.approx(300, rel=0.02)


def test_a_wrong_name_gets_the_nearest():
    with pytest.raises(ValueError, match=r"window: 'Halfa'.*did you mean Halpha"):
        binned().measure("Halfa")


def test_names_and_limits_mask_a_fit():
    spectrum = binned().log_rebin(50).fit_input(0, exclude_rest=["Halpha", [6700, 6740]])
    rest = spectrum.wavelength / (1 + Z)
    masked = np.delete(rest, spectrum.goodpixels)
    assert masked[(masked > 6500) & (masked < 6600)].mean() == pytest.approx(6562.8, abs=1)
    assert ((masked > 6700) & (masked < 6740)).sum() > 30


def test_the_bands_of_mg_b_may_overlap():
    wave = np.arange(5050, 5300, 1.25)
    flux = np.tile((100 - 30 * np.exp(-(((wave - 5176) / 4) ** 2) / 2))[:, None, None], (1, 3, 3))
    cube = vb.read_cube(flux, sigma=1.0, spectral_axis=wave, spectral_unit="Angstrom")
    result = vb.bin_cube(cube, 10, window=[5060, 5290], covariance=None)
    table = result.measure([5160.125, 5192.625], [[5142.625, 5161.375], [5191.375, 5206.375]])
    assert table["equivalent_width"].value == pytest.approx(-1.2 * np.sqrt(2 * np.pi), abs=0.01)


def test_flags_catalogues_and_the_printed_command_agree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cards = {"CTYPE3": "AWAV", "CUNIT3": "Angstrom", "CRVAL3": 6500, "CDELT3": 1, "CRPIX3": 1}
    fits.writeto("c.fits", spectra(), fits.Header(cards))
    common = "--sigma 0.1 --redshift 0.02 --covariance none"
    assert not main(f"bin c.fits -o a.fits {common} --line Halpha 4000 --line [NII]6583 9".split())
    first = vb.BinnedCube.read("a.fits")
    command = command_for(first)
    assert "--window Halpha --" in command
    assert not main(shlex.split(command)[1:])
    Table({"file": ["c.fits"], "line": ["Halpha 4000; [NII]6583 9"]}).write("list.csv")
    assert not main(f"bin --catalog list.csv --out-dir out {common}".split())
    for path in "again.fits", next((tmp_path / "out").glob("c*.fits")):
        other = vb.BinnedCube.read(path).binning
        np.testing.assert_array_equal(other.sn, first.binning.sn)
        np.testing.assert_array_equal(other.band_sn, first.binning.band_sn)
    assert not main(shlex.split("measure a.fits -o m.fits --line Halpha --line=[NII]6583"))
    ratio = fits.getdata("m.fits", "FLUX_NII6583") / fits.getdata("m.fits", "FLUX_HALPHA")
    assert ratio == pytest.approx(1 / 3, rel=0.01)
