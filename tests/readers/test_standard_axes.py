"""The spectral axis against wcslib, and what must survive of its meaning."""

import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from helpers import AWAV, SKY, allow_warnings, hdu_list, noisy_cube, warns

import voronoibin as vb

IMAGES = dict(zip(("DATA", "STAT"), noisy_cube((40, 6, 7)), strict=True))
HI = 1.420405752e9
# For each type: its basic variable, a value in SI, and some units.
TYPES = {
    "FREQ": ("F", 1.4e9, ["Hz", "MHz", "mHz", "GHz"]),
    "ENER": ("F", 9.3e-25, ["J", "keV", "meV", "MeV"]),
    "WAVN": ("F", 2e5, ["m-1", "cm-1"]),
    "VRAD": ("F", 9e5, ["m/s", "km/s"]),
    "WAVE": ("W", 5e-7, ["m", "Angstrom", "nm", "um", "mm", "Mm"]),
    "VOPT": ("W", 9e5, ["m/s", "km/s"]),
    "AWAV": ("A", 5e-7, ["m", "Angstrom", "nm"]),
    "VELO": ("V", 9e5, ["m/s", "km/s"]),
}


def generated(seed):
    """A header, and whether it keeps to the standard."""
    rng = np.random.default_rng(seed)
    name = rng.choice(list(TYPES))
    basic, value, units = TYPES[name]
    unit = u.Unit(rng.choice(units))
    codes = ["", "", "-LOG", *(f"-{other}2{basic}" for other in "FWAV" if other != basic)]
    value = unit.decompose().bases and value / unit.decompose().scale
    step = value * 10 ** rng.uniform(-4, -3) * rng.choice([-1, 1])
    cards = {"CTYPE3": name + rng.choice(codes), "CUNIT3": unit.to_string("fits"), "CRVAL3": value}
    cards |= {"CRPIX3": rng.uniform(-20, 60), "RESTFRQ": HI, **SKY}
    matrix = {"CD1_1": -1e-4, "CD2_2": 1e-4}
    forms = [
        {"CDELT3": step},
        {"CDELT3": step / 4, "PC3_3": 4},
        {"CDELT3": step / 4, "PC003003": 4},
        {"CD3_3": step, **matrix},
        {"CDELT3": step, **matrix},
        {"CDELT3": step, "PC3_1": 0.5},
        {"CD3_3": step, "PC3_3": 2 * step, **matrix},
    ]
    cards |= forms[form := rng.integers(len(forms))]
    lost = rng.choice(["", "", "", "", "CRPIX3", "CUNIT3"])
    cards.pop(lost, None)
    return cards, form < 4 and not lost


@pytest.mark.parametrize("seed", range(150))
def test_the_axis_is_wcslibs_or_there_is_a_warning(seed):
    cards, is_standard = generated(seed)
    hdus = hdu_list(IMAGES, cards)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            ours = vb.read_cube(hdus).spectral_axis
        except ValueError as error:
            ours, said = None, [error]
    if is_standard or not said:
        assert not said, cards
        with warnings.catch_warnings(action="ignore"):
            wcs = WCS(hdus[1].header)
        right = wcs.all_pix2world(6, 5, np.arange(40), 0)[2] * wcs.wcs.cunit[2]
        assert u.allclose(ours, right, rtol=1e-7), cards


def test_a_redshift_axis_becomes_its_velocity():
    cards = SKY | {"CTYPE3": "ZOPT", "CRVAL3": 0.01, "CDELT3": 1e-4, "CRPIX3": 1}
    with warns("given as the equal VOPT"):
        assert u.isclose(
            vb.read_cube(hdu_list(IMAGES, cards)).spectral_axis[0], 2997.92458 * u.km / u.s
        )


def painted_header(tmp_path, cards, primary=None, **options):
    vb.bin_cube(hdu_list(IMAGES, SKY | AWAV | cards, primary), 30, **options).write(
        tmp_path / "a.fits"
    )
    vb.BinnedCube.read(tmp_path / "a.fits").export("cube", tmp_path / "b.fits")
    return fits.getheader(tmp_path / "b.fits", "DATA")


@pytest.mark.parametrize(
    ("cards", "axis", "ctype"),
    [
        ({}, [4000, 1] * u.AA, "AWAV"),
        ({"CTYPE3": "VOPT", "CUNIT3": "km/s"}, [900, 10] * u.km / u.s, "VOPT"),
        ({"CTYPE3": "VOPT-F2W", "CUNIT3": "km/s"}, [900, 10] * u.km / u.s, "VOPT"),
        ({"CTYPE3": "FREQ", "CUNIT3": "MHz"}, [900, 10] * u.km / u.s, "VELOCITY"),
    ],
)
def test_new_values_keep_the_type_and_the_frame(tmp_path, cards, axis, ctype):
    header = painted_header(
        tmp_path, cards | {"RESTFRQ": HI, "SPECSYS": "LSRK"}, spectral_axis=axis
    )
    assert (header["CTYPE3"], header["RESTFRQ"], header["SPECSYS"]) == (ctype, HI, "LSRK")


@pytest.mark.parametrize("cards", [{"CTYPE3": "LINEAR"}, {"CTYPE3": "LAMB-LOG"}])
def test_an_unknown_medium_stays_unknown(tmp_path, cards):
    assert painted_header(tmp_path, cards)["CTYPE3"].split("-")[0] not in ("WAVE", "AWAV")
    binned, again = vb.BinnedCube.read(tmp_path / "a.fits"), vb.read_cube(tmp_path / "b.fits")
    assert again.medium is None
    assert u.allclose(again.spectral_axis, binned.spectral_axis, rtol=1e-9)
    with warns("not known whether the wavelengths are in air"):
        binned.to_spectral_cube()


def test_inherited_cards(tmp_path):
    primary = {"RADESYS": "FK4", "EQUINOX": 1950.0, "SPECSYS": "LSRK"}
    header = painted_header(tmp_path, {"INHERIT": True}, primary)
    assert {key: header[key] for key in primary} == primary
    assert fits.getval(tmp_path / "a.fits", "RADESYS", "BINS") == "FK4"
    assert vb.BinnedCube.read(tmp_path / "a.fits").table.meta == {"RADESYS": "FK4", "EQUINOX": 1950}


@allow_warnings
@pytest.mark.parametrize(("reference", "law"), [(257, lambda b: 1 - b), (1, lambda b: 1 / (1 + b))])
def test_a_window_of_velocities_on_an_axis_of_frequencies(reference, law):
    cards = SKY | {
        "CTYPE3": "FREQ",
        "CRVAL3": 1.4e9,
        "CDELT3": -1e5,
        "CRPIX3": 1,
        "VELREF": reference,
    }
    window = [4500, 4900] * u.km / u.s
    binned = vb.bin_cube(hdu_list(IMAGES, cards | {"RESTFRQ": HI}), 30, window=window)
    assert binned.meta["window"][0] == pytest.approx(HI * law(window.value[::-1] / 299792.458))
    with pytest.raises(ValueError, match="no rest frequency"):
        vb.bin_cube(hdu_list(IMAGES, cards), 30, window=window)


def test_specutils_keeps_the_convention_and_the_rest_frequency():
    pytest.importorskip("specutils")
    cards = SKY | AWAV | {"CTYPE3": "VOPT", "CUNIT3": "km/s", "RESTFRQ": HI, "BUNIT": "Jy"}
    spectrum = vb.bin_cube(hdu_list(IMAGES, cards), 30).to_specutils()
    positions = np.arange(len(spectrum.flux))
    axis = vb.read_cube(spectrum, positions=positions).coordinates.axis
    assert (axis.convention, axis.rest_value) == ("optical", HI * u.Hz)


def test_the_frame_of_aips(tmp_path):
    assert painted_header(tmp_path, {"CTYPE3": "FREQ-LSR", "CUNIT3": "Hz"})["SPECSYS"] == "LSRK"


@pytest.mark.parametrize("text", ["Jy/beam.km/s", "JY/BEAM*KM/S", "Jy/beam km/s"])
def test_the_unit_of_a_map_of_moment_0(text):
    assert vb.read_cube(hdu_list(IMAGES), unit=text).unit == u.Jy * u.km / u.s / u.beam
