"""A small file in each instrument's layout, then the real ones."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import AWAV, SKY, allow_warnings, hdu_list, noisy_cube, shared, warns, write_cube

import voronoibin as vb
from voronoibin._options._table import MeasureOptions
from voronoibin.adapters._signal_noise import measure_maps

FLUX, VARIANCE = noisy_cube()
SIGMA, WAVE = np.sqrt(VARIANCE), (5000 + 2.0 * np.arange(60)) * u.AA
BAD = np.zeros(FLUX.shape, bool)
BAD[7, 3, 4] = True
FLAM = u.erg / u.s / u.cm**2 / u.AA
CD = {"CRVAL3": 5000.0, "CRPIX3": 1, "CD3_3": 2.0}
MICRONS = {"CTYPE3": "WAVE", "CRVAL3": 0.5, "CRPIX3": 1, "CDELT3": 2e-4, "CUNIT3": "um"}


def spoilt(values, by):
    return np.where(BAD, by, values).astype(values.dtype)


LAYOUTS = {
    "MUSE": (
        {"INSTRUME": "MUSE"},
        {"DATA": FLUX, "STAT": VARIANCE, "DQ": BAD * 8},
        CD | {"CTYPE3": "LINEAR"},
    ),
    "MaNGA": (
        {"INSTRUME": "MaNGA"},
        {"FLUX": FLUX, "IVAR": 1 / VARIANCE, "MASK": BAD * 1024 + 2, "WAVE": WAVE.value},
        {},
    ),
    "CALIFA": (
        {"CALIFAID": 1},
        {"PRIMARY": FLUX, "ERROR": SIGMA, "ERRWEIGHT": FLUX, "BADPIX": BAD * 1},
        {"CTYPE3": "WAVELENGTH", "CRVAL3": 5000.0, "CDELT3": 2.0, "CRPIX3": 1},
    ),
    "SAMI": (
        {"INSTRUME": "AAOMEGA-SAMI"},
        {
            "PRIMARY": spoilt(FLUX, np.nan),
            "VARIANCE": VARIANCE,
            "WEIGHT": FLUX,
            "BIN_MASK": FLUX[0],
        },
        AWAV | {"CRPIX3": 31, "CRVAL3": 5060},
    ),
    "KCWI": (
        {"INSTRUME": "KCWI"},
        {"PRIMARY": FLUX, "MASK": BAD * 1, "UNCERT": SIGMA, "FLAGS": FLUX, "NOSKYSUB": FLUX},
        AWAV,
    ),
    "JWST": (
        {"TELESCOP": "JWST"},
        {"SCI": FLUX, "ERR": SIGMA, "DQ": (BAD + 2**31).astype("u4"), "WMAP": FLUX},
        MICRONS,
    ),
    "GMOS": (
        {"INSTRUME": "GMOS-S"},
        {"SCI": FLUX, "VAR": spoilt(VARIANCE, 0)},
        CD | {"CTYPE3": "LAMBDA"},
    ),
    "KMOS": (
        {"INSTRUME": "KMOS"},
        {"IFU.1.DATA": spoilt(FLUX, 0), "IFU.1.NOISE": SIGMA, "IFU.2.DATA": None},
        MICRONS | {"CD3_3": 2e-4},
    ),
    "WEAVE": (
        {"INSTRUME": "WEAVE"},
        {
            "RED_DATA": FLUX / WAVE.value[:, None, None],
            "RED_IVAR": spoilt(WAVE.value[:, None, None] ** 2 / VARIANCE, -1),
            "RED_DATA_NOSS": FLUX,
            "RED_IVAR_NOSS": FLUX,
            "RED_SENSFUNC": WAVE.value,
            "RED_DATA_COLLAPSE3": FLUX[0],
        },
        CD | {"CTYPE3": "WAVE", "CUNIT3": "Angstrom"},
    ),
    "generic": ({}, {"FLUX": FLUX, "FLUX_VAR": VARIANCE, "FLUX_MASK": BAD * 1}, AWAV),
}


def assert_standard(cube):
    flux, variance = (values.reshape(FLUX.shape) for values in cube.slab(0, 60))
    np.testing.assert_allclose(flux, spoilt(FLUX, np.nan), rtol=1e-6)
    np.testing.assert_allclose(variance, spoilt(VARIANCE, np.nan), rtol=1e-6)
    assert u.allclose(cube.spectral_axis, WAVE)


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(name, cli):
    primary, images, cards = LAYOUTS[name]
    cube = vb.read_cube(write_cube("a.fits", images, SKY | cards, primary))
    assert cube.origin["instrument"] == name
    assert_standard(cube)
    assert cli("bin", "a.fits", "--target-sn", 25, "-o", "b.fits")[::2] == (0, "")


def test_hduclas_cards():
    hdus = hdu_list({"A": FLUX, "B": SIGMA, "C": BAD * 1, "D": FLUX})
    hdus["A"].header.update(HDUCLAS2="DATA")
    hdus["B"].header.update(HDUCLAS2="ERROR", HDUCLAS3="RMSE")
    hdus["C"].header.update(HDUCLAS2="QUALITY")
    assert_standard(vb.read_cube(hdus))


def test_kcwi_legacy_files_and_unit(tmp_path):
    write_cube(tmp_path / "kb1_vcubes.fits", {"PRIMARY": spoilt(VARIANCE, 0)})
    cards = {"INSTRUME": "KCWI", "BUNIT": "1e+16 erg / (Angstrom cm2 s)"}
    cube = vb.read_cube(write_cube(tmp_path / "kb1_icubes.fits", {"PRIMARY": FLUX}, primary=cards))
    assert_standard(cube)
    assert cube.unit == 1e-16 * FLAM


def test_sauron(cli):
    y, x = 0.8 * np.indices(FLUX.shape[1:]).reshape(2, -1)
    spectra = {"DATA_SPE": FLUX, "STAT_SPE": VARIANCE, "QUAL_SPE": BAD * 32}
    columns = [fits.Column(k, "60E", array=v.reshape(60, -1).T) for k, v in spectra.items()]
    columns += [fits.Column("XPOS", "D", array=x), fits.Column("YPOS", "D", array=y)]
    header = fits.Header({"CRVALS": 5000.0, "CDELTS": 2.0, "CTYPES": "ANGSTROM"})
    fits.BinTableHDU.from_columns(columns, header, name="E3D_DATA").writeto("a.fits")
    with warns("flags in QUAL_SPE"):
        cube = vb.read_cube("a.fits")
    assert_standard(cube)
    assert cli("bin", "a.fits", "--target-sn", 25, "-o", "b.fits", "--plot", "b.png")[0] == 0
    expected = vb.bin_cube(spoilt(FLUX, np.nan), 25, variance=VARIANCE)
    np.testing.assert_allclose(vb.BinnedCube.read("b.fits").flux, expected.flux)


@pytest.mark.parametrize(
    ("images", "message"),
    [
        (
            {"BLUE_DATA": FLUX, "BLUE_IVAR": FLUX, "RED_DATA": FLUX},
            "one of BLUE_DATA, RED_DATA with --hdu",
        ),
        ({"001.DATA": FLUX, "002.DATA": FLUX}, "one of 001.DATA, 002.DATA with --hdu"),
        ({"SCI": np.ones_like(FLUX), "ERR": SIGMA}, "--variance ERR, --sigma ERR or --ivar ERR"),
        (
            {"SCI": FLUX, "VAR": SIGMA, "SIGMA": SIGMA},
            "may be in VAR or SIGMA; name one with --variance",
        ),
    ],
)
def test_ambiguity_lists_the_choices(cli, images, message):
    assert message in cli("info", write_cube("a.fits", images))[2]


def test_each_arm_has_its_own_uncertainty():
    hdus = hdu_list(
        {
            "RED_DATA": spoilt(FLUX, np.nan),
            "BLUE_IVAR": FLUX,
            "BLUE_DATA": FLUX,
            "RED_IVAR": 1 / VARIANCE,
        }
    )
    assert_standard(vb.read_cube(hdus, hdu="RED_DATA"))


# File, options, first and last channel, medium, unit, and the HDU and power of the variance.
REAL = [
    ("muse_abell478.fits", {}, [4749.89, 9349.89] * u.AA, "air", 1e-20 * FLAM, ("STAT", 1)),
    ("muse_blank_field.fits", {}, [4750, 5373.75] * u.AA, "air", 1e-20 * FLAM, ("STAT", 1)),
    (
        "jwst_miri_ngc7469.fits.gz",
        {},
        (17.703 + np.array([0, 541 * 0.006])) * u.um,
        "vacuum",
        u.MJy / u.sr,
        ("ERR", 2),
    ),
    (
        "gmos_ngc3081.fits",
        {"variance": "ERR"},
        (5627.89 + np.array([0, 1799 * 0.678294])) * u.AA,
        None,
        FLAM / u.arcsec**2,
        ("ERR", 1),
    ),
    (
        "kmos_gum43.fits.gz",
        {},
        (1.925 + np.array([0, 2047 * 0.000280762])) * u.um,
        "vacuum",
        u.Jy,
        ("018.NOISE", 2),
    ),
    (
        "sami_572402.fits.gz",
        {},
        (4724.47 + np.array([-1023, 1024]) * 1.05032) * u.AA,
        "air",
        1e-16 * FLAM,
        ("VARIANCE", 1),
    ),
    (
        "layout_manga_logcube.fits",
        {},
        3621.596 * 10 ** np.array([0, 9e-4]) * u.AA,
        "vacuum",
        1e-17 * FLAM,
        ("IVAR", -1),
    ),
    (
        "layout_jwst_wavetab.fits",
        {},
        [4.89, 4.8958] * u.um,
        "vacuum",
        u.mJy / u.arcsec**2,
        ("ERR", 2),
    ),
]


@pytest.mark.parametrize(("name", "options", "ends", "medium", "unit", "stored"), REAL)
def test_real_cubes(name, options, ends, medium, unit, stored):
    cube = vb.read_cube(shared(name), **options)
    assert cube.spectral_axis.unit == ends.unit
    assert u.allclose(cube.spectral_axis[[0, -1]], ends, rtol=3e-6)
    assert (cube.medium, cube.unit) == (medium, u.Unit(unit))
    _, ny, nx = cube.shape
    # The maps as stated, since signal_noise goes on to judge these cubes' errors.
    noise = measure_maps(cube, MeasureOptions(window=ends * [0.9999, 1.0001]), None)[1]
    noise = noise[ny // 2, nx // 2]
    variance = fits.getdata(shared(name), stored[0])[:, ny // 2, nx // 2].astype(float) ** stored[1]
    assert noise == pytest.approx(np.sqrt(variance[variance > 0].mean()), rel=1e-3)


def test_real_radio_cube_and_its_estimated_noise():
    cube = vb.read_cube(shared("co_ngc4047.fits.gz"), sigma=shared("co_ngc4047_sigma.fits.gz"))
    assert u.allclose(cube.spectral_axis[[0, -1]], [2980, 3840] * u.km / u.s)
    assert (cube.shape, cube.unit) == ((44, 160, 160), u.K)
    with warns("has no uncertainty"):
        estimated = vb.read_cube(shared("co_ngc4047.fits.gz"))
    assert np.nanmedian(vb.signal_noise(estimated)[1] / vb.signal_noise(cube)[1]) == pytest.approx(
        1, abs=0.1
    )


@allow_warnings
def test_real_kcwi_cube_has_bins_that_are_round_on_the_sky():
    binned = vb.bin_cube(shared("kcwi_quasar.fits"), 5)
    assert (binned.flux.unit, binned.spectral_axis[0]) == (
        u.Unit(1e-16 * FLAM),
        (3528 + 673) * u.AA,
    )
    # One binning has only half a dozen large bins, whose median turns on any one of them.
    others = [vb.bin_cube(shared("kcwi_quasar.fits"), target).binning for target in (4, 6)]
    shapes = [
        np.argwhere(binning.labels == label).std(axis=0) * [0.29, 1.36]
        for binning in (binned.binning, *others)
        for label in np.flatnonzero(binning.n_pixels > 20)
    ]
    assert np.median([height / width for height, width in shapes]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("califa_ngc6278_table.fits", "3744 of 5530"),
        ("gist_table.fits", "0 of 900"),
        ("manga_7815-3702_sn.fits.gz", "of 1764"),
        ("manga_7815-3702_maps.fits.gz --hdu SPX_MFLUX", "of 1764"),
        ("chandra_ngc4649.fits --poisson", "not in whole counts"),
        ("kids_image.fits --sigma kids_sigma.fits --segments kids_segments.fits", "0 of 32395"),
        ("califa_stack_of_maps.fits.gz", "error: axis 3 is not spectral"),
        ("gmos_ngc3081.fits", "so it is read as variance"),
        ("gmos_ngc3081.fits --sigma ERR", "error: the data scatter by"),
    ],
)
def test_other_real_files(cli, arguments, message):
    words = [shared(word) if ".fits" in word else word for word in arguments.split()]
    status, out, err = cli("bin", *words, "--target-sn", 15, "-o", "out.fits")
    assert message in out + err
    assert (status != 0) == message.startswith("error")


def test_an_instruments_bits_are_only_for_its_own_mask():
    hdus = hdu_list(
        {"FLUX": FLUX, "IVAR": 1 / VARIANCE, "STARS": BAD * 1}, primary={"INSTRUME": "MaNGA"}
    )
    assert_standard(vb.read_cube(hdus, mask="STARS"))
