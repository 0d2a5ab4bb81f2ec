"""Spectral axes, units, and the ways in which FITS can store the same cube."""

import gzip
from itertools import permutations

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import AWAV, SKY, hdu_list, noisy_cube, warns, write_cube

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
IMAGES, I = {"DATA": FLUX, "STAT": VARIANCE}, np.arange(60)  # noqa: E741
EXPECTED = vb.bin_cube(hdu_list(IMAGES), 25, window=[5020, 5100])


def axis(ctype, start, step, **more):
    return SKY | {"CTYPE3": ctype, "CRVAL3": start, "CRPIX3": 1, "CDELT3": step} | more


def assert_same(source, order=slice(None), **options):
    binned = vb.bin_cube(source, 25, window=[5020, 5100], **options)
    assert np.array_equal(binned.binning.labels, EXPECTED.binning.labels)
    np.testing.assert_allclose(binned.flux[:, order], EXPECTED.flux, rtol=1e-6)
    np.testing.assert_allclose(binned.variance[:, order], EXPECTED.variance, rtol=1e-6)
    np.testing.assert_allclose(binned.table["dec"], EXPECTED.table["dec"], rtol=1e-10)


@pytest.mark.parametrize(
    ("cards", "values", "medium"),
    [
        (axis("WAVE", 5e-7, 1e-10), (5e-7 + 1e-10 * I) * u.m, "vacuum"),
        (axis("AWAV", 5000, 1, CUNIT3="Angstroms", PC3_3=2), (5000 + 2 * I) * u.AA, "air"),
        (axis("LINEAR", 5000, -2, CUNIT3="ANGSTROM"), (5000 - 2 * I) * u.AA, None),
        (axis("WAVE", 2, 0.01, CUNIT3="MICRONS"), (2 + 0.01 * I) * u.um, "vacuum"),
        (axis("WAVE-LOG", 4000, 4, CUNIT3="A"), 4000 * np.exp(1e-3 * I) * u.AA, "vacuum"),
        (
            axis("LINEAR", 3.6, 1e-4, **{"DC-FLAG": 1, "CUNIT3": "Angstrom"}),
            10 ** (3.6 + 1e-4 * I) * u.AA,
            None,
        ),
        (axis("FREQ", 1.4e9, -1e4), (1.4e9 - 1e4 * I) * u.Hz, None),
        (axis("VRAD", 100, 5, CUNIT3="KM/S"), (100 + 5 * I) * u.km / u.s, None),
        (axis("WAVE-F2W", 2, 0.01, CUNIT3="um"), 2 / (1 - 0.005 * I) * u.um, "vacuum"),
    ],
)
def test_spectral_axes(cards, values, medium):
    cube = vb.read_cube(hdu_list(IMAGES, cards))
    assert (cube.spectral_axis.unit, cube.medium) == (values.unit, medium)
    assert u.allclose(cube.spectral_axis, values, rtol=1e-12)


def test_tabulated_axis():
    hdus = hdu_list(
        IMAGES, axis("WAVE-TAB", 1, 1, PS3_0="WCS-TABLE", PS3_1="wavelength", CUNIT3="um")
    )
    with pytest.raises(ValueError, match="which is missing"):
        vb.read_cube(hdus)
    values = 1 + np.arange(80) ** 1.5
    hdus.append(
        fits.BinTableHDU.from_columns(
            [fits.Column("wavelength", "80D", array=[values])], name="WCS-TABLE"
        )
    )
    assert u.allclose(vb.read_cube(hdus).spectral_axis, values[:60] * u.um)


def test_doubtful_axes_are_not_guessed_silently():
    with warns("taken to be in Angstroms"):
        vb.read_cube(hdu_list(IMAGES, axis("AWAV", 5000, 2)))
    with warns("disagree"):
        vb.read_cube(hdu_list(IMAGES, SKY | AWAV | {"CD3_3": 1.25}))
    with pytest.raises(ValueError, match="spectral_unit="):
        vb.read_cube(hdu_list(IMAGES, axis("WAVE", 500, 2)))
    assert (
        vb.read_cube(hdu_list(IMAGES, axis("WAVE", 500, 2)), spectral_unit="nm").spectral_axis[0]
        == 500 * u.nm
    )
    assert_same(hdu_list(IMAGES, SKY), spectral_axis=[5000, 2] * u.AA)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("1E-17 erg/s/cm^2/Ang/spaxel", "1e-17 erg s-1 cm-2 AA-1"),
        ("FLAM16", "1e-16 erg s-1 cm-2 AA-1"),
        ("ergs/s/cm2/A", "erg s-1 cm-2 AA-1"),
        ("10^-20 erg/s/cm^2/angstrom", "1e-20 erg s-1 cm-2 AA-1"),
        ("erg.s**(-1).cm**(-2).angstrom**(-1)", "erg s-1 cm-2 AA-1"),
        ("(10**(-20)*erg/s/cm**2/Angstrom)**2", "1e-40 erg2 s-2 cm-4 AA-2"),
        ("COUNTS/S", "count / s"),
        ("JY/BEAM", "Jy / beam"),
        ("mJy/beam", "mJy / beam"),
        ("MJy/sr", "MJy / sr"),
    ],
)
def test_units_as_people_spell_them(text, unit):
    assert vb.read_cube(hdu_list(IMAGES, SKY | AWAV | {"BUNIT": text})).unit == u.Unit(unit)


def test_an_unknown_unit_is_kept_as_text(tmp_path):
    vb.bin_cube(hdu_list(IMAGES, SKY | AWAV | {"BUNIT": "Data Value"}), 25).write(
        tmp_path / "a.fits"
    )
    assert fits.getval(tmp_path / "a.fits", "BUNIT", "FLUX") == "Data Value"


def test_every_kind_of_uncertainty_and_a_reversed_axis_give_the_same_bins(tmp_path):
    assert_same(write_cube(tmp_path / "a.fits", {"DATA": FLUX, "SIGMA": np.sqrt(VARIANCE)}))
    assert_same(write_cube(tmp_path / "b.fits", {"DATA": FLUX, "IVAR": 1 / VARIANCE}))
    images = {name: data[::-1] for name, data in IMAGES.items()}
    assert_same(
        write_cube(tmp_path / "c.fits", images, axis("AWAV", 5118, -2, CUNIT3="Angstrom")),
        slice(None, None, -1),
    )
    with pytest.raises(ValueError, match="put them on one axis"):
        vb.read_cube(tmp_path / "a.fits", variance=f"{tmp_path}/c.fits[DATA]")


@pytest.mark.parametrize("order", [p for p in permutations(range(4)) if p.index(2) < p.index(3)])
def test_any_axis_order_with_stokes(tmp_path, order):
    number = {str(4 - old): 4 - new for new, old in enumerate(order)}
    cards = SKY | AWAV | {"CTYPE4": "STOKES", "CRVAL4": 2, "CDELT4": -1, "CRPIX4": 1}
    cards = {f"{key[:-1]}{number[key[-1]]}": value for key, value in cards.items()}
    images = {name: np.stack([2 * data, data]).transpose(order) for name, data in IMAGES.items()}
    path = write_cube(tmp_path / "a.fits", images, cards)
    assert_same(path)
    np.testing.assert_array_equal(vb.read_cube(path, stokes="q").slab(0, 60)[0], 2 * FLUX)
    with pytest.raises(ValueError, match="one of Q, I with stokes="):
        vb.read_cube(path, stokes="V")


def test_compression_and_scaling(tmp_path):
    plain = tmp_path / "a.fits"
    write_cube(plain)
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress(plain.read_bytes()))
    assert_same(tmp_path / "a.fits.gz")
    tiles = [
        fits.CompImageHDU(
            data, fits.Header(SKY | AWAV), name, compression_type="GZIP_1", quantize_level=0
        )
        for name, data in IMAGES.items()
    ]
    fits.HDUList([fits.PrimaryHDU(), *tiles]).writeto(tmp_path / "a.fz")
    assert_same(tmp_path / "a.fz")
    stored = np.rint((FLUX - 100) * 50).astype("i2")
    stored[1, 2, 3] = -32768
    hdus = hdu_list({"DATA": stored, "STAT": VARIANCE})
    hdus["DATA"].header.update(BSCALE=0.02, BZERO=100, BLANK=-32768)
    hdus.writeto(tmp_path / "b.fits")
    flux = vb.read_cube(tmp_path / "b.fits").slab(0, 60)[0]
    np.testing.assert_allclose(flux, np.where(stored == -32768, np.nan, FLUX), atol=0.0101)


def test_a_list_of_wavelengths_that_contradicts_the_header_wins():
    listed = np.geomspace(5000, 5200, 60)
    with warns("WAVE disagrees with the header"):
        assert np.array_equal(
            vb.read_cube(hdu_list(IMAGES | {"WAVE": listed})).spectral_axis.value, listed
        )
    placeholders = SKY | AWAV | {"CDELT3": 1, "PC3_3": 1, "CD3_3": 2}
    with warns("by the FITS standard"):
        assert_same(hdu_list(IMAGES, placeholders))
    assert_same(FLUX, variance=VARIANCE, wcs=fits.Header(SKY | AWAV))
