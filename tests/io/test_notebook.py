"""What a result gives to someone in a notebook: maps, beams, redshifts and summaries."""

import re
from dataclasses import replace
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

import voronoibin as vb
from voronoibin.cli._report import summary

SKY = {
    "CTYPE1": "RA---TAN", "CRVAL1": 30.0, "CRPIX1": 4.0, "CD1_1": -8e-5, "CD1_2": 6e-5,
    "CTYPE2": "DEC--TAN", "CRVAL2": 50.0, "CRPIX2": 2.0, "CD2_1": 6e-5, "CD2_2": 8e-5,
}  # fmt: skip
BEAM = {"BMAJ": 3e-4, "BMIN": 2e-4, "BPA": 20.0}
AXIS = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRVAL3": 0.0, "CRPIX3": 1.0, "CD3_3": 10.0}
LABELS = np.array([[0, 0, 1, 1], [0, 0, 1, 1], [2, 2, 2, -1]])
MARKUP = "<img src=x onerror=alert(1)> & $a$"


def cube_with(cards):
    flux = np.random.default_rng(0).normal(50, 1, (20, *LABELS.shape))
    header = fits.Header({"BUNIT": "Jy/beam", "RESTFRQ": 115e9, **AXIS, **cards})
    return vb.read_cube(fits.HDUList([fits.PrimaryHDU(flux, header)]), sigma=np.ones(flux.shape))


def binned_with(cards):
    return vb.coadd(cube_with(cards), LABELS, covariance=None)


def test_a_projection_is_written_with_its_values_wcs_unit_and_beam(tmp_path):
    binned = binned_with(SKY | BEAM | {"OBJECT": "NGC 1"})
    projection = binned.to_projection([5, np.nan, 7] * u.km / u.s)
    projection.write(tmp_path / "map.fits")
    image, header = fits.getdata(tmp_path / "map.fits", header=True)
    expected = np.array([5, np.nan, 7, np.nan])[LABELS]
    np.testing.assert_array_equal(image, expected)
    np.testing.assert_array_equal(projection.mask.include(), np.isfinite(expected))
    assert (u.Unit(header["BUNIT"]), header["OBJECT"]) == (u.km / u.s, "NGC 1")
    assert {key: header[key] for key in BEAM} == pytest.approx(BEAM)
    corners = [[0, 0], [3, 2]]
    np.testing.assert_allclose(
        WCS(header).all_pix2world(corners, 0), WCS(SKY).all_pix2world(corners, 0), rtol=1e-12
    )


def test_a_projection_needs_no_wcs_unit_or_beam(tmp_path):
    binned = binned_with({})
    projection = binned.to_projection({"bin": [2, 0, 1], "age": [7, 5, 6]})
    assert (binned.beam, projection.wcs, projection.unit) == (None, None, u.one)
    projection.write(tmp_path / "map.fits")
    np.testing.assert_array_equal(fits.getdata(tmp_path / "map.fits")[:, 2], [6, 6, 7])


@pytest.mark.parametrize("values", [[1, 2], np.ones((3, 2)), {"a": [1, 2, 3], "b": [1, 2, 3]}])
def test_a_projection_takes_one_value_for_each_bin(values):
    with pytest.raises(ValueError, match=r"values must .* one"):
        binned_with(SKY).to_projection(values)


@pytest.mark.parametrize("cards", [BEAM, {"BMAJ": 2e-4, "BMIN": 3e-4, "BPA": -70.0}])
def test_the_beam_is_the_same_whichever_axis_the_header_has_first(cards):
    beam = binned_with(SKY | cards).beam
    assert beam.to_header_keywords() == pytest.approx(BEAM)


def test_a_beam_that_varies_is_given_for_each_channel():
    binned, rows = binned_with(SKY | BEAM), np.linspace([2e-4, 1e-4, 0], [4e-4, 3e-4, 40], 20)
    binned = replace(binned, coordinates=replace(binned.coordinates, beams=rows))
    beams = binned.spectral_slab(15, 65).beam
    np.testing.assert_allclose(
        u.Quantity([beams.major, beams.minor, beams.pa]).T, rows[2:7] * u.deg
    )
    assert binned.to_projection([1, 2, 3]).beam.to_header_keywords() == pytest.approx(BEAM)


@pytest.mark.parametrize("removed", [0, 0.004, 0.01])
def test_specutils_reaches_the_rest_frame_whatever_was_taken_out(removed):
    pytest.importorskip("specutils")
    binned = vb.bin_cube(vb.mock_galaxy((9, 9)).hdus, 40, window=[5100, 5400], redshift=0.01)
    spectrum = binned.log_rebin(100, redshift=removed).to_specutils()
    spectrum.shift_spectrum_to(redshift=0)
    at_rest = binned.log_rebin(100).spectral_axis / 1.01
    np.testing.assert_allclose(spectrum.spectral_axis.value, at_rest.value, rtol=1e-9)


def test_users_text_stays_text_in_every_summary():
    cube = cube_with(SKY | BEAM | {"OBJECT": MARKUP})
    binned = vb.coadd(cube, LABELS, covariance=None)
    cautioned = replace(binned.binning, provenance=replace(binned.provenance, warnings=(MARKUP,)))
    for thing in cube, binned, cautioned:
        assert MARKUP in "".join(ElementTree.fromstring(thing._repr_html_()).itertext())


def test_a_result_shows_the_commands_summary_and_cautions():
    hdus = vb.mock_galaxy((16, 16)).hdus
    hdus["STAT"].data /= 9
    with pytest.warns(vb.VoronoibinWarning) as given:
        binned = vb.bin_cube(hdus, 200)
    shown = unescape(binned._repr_html_())
    for line in summary(binned).splitlines():
        assert line.split(":", 1)[1].strip() in shown
    for warning in given:
        assert shown.count(str(warning.message)) == 1


def test_the_citation_agrees_with_the_citation_file():
    text = (Path(__file__).parents[2] / "CITATION.cff").read_text("utf-8")
    facts = re.findall(r'^ *(?:title|version|year|volume|start): "?(.+?)"?$', text, re.MULTILINE)
    assert len(facts) > 2
    assert [fact for fact in facts if fact not in " ".join(vb.__citation__.split())] == []
