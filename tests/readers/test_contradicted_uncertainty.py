"""An uncertainty that the data contradict is converted or refused, and no other is touched."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDData, StdDevUncertainty
from scipy import ndimage

import voronoibin as vb
from voronoibin._options._table import ImageTableOptions, ReadOptions
from voronoibin.pipeline._map_noise import noise_of_maps
from voronoibin.readers._read import read_file

POWERS = {"variance": 2, "sigma": 1, "ivar": -2}
SIGMA = 0.05
Y, X = np.indices((40, 40)) - 19.5
CHANNEL = np.arange(60)[:, None, None]
LIGHT = np.exp(-np.hypot(X, Y) / 8)
MODEL = LIGHT * (1 + 3 * np.exp(-0.5 * ((CHANNEL - 30 - X / 4) / 1.5) ** 2))
NOISE = SIGMA * np.random.default_rng(0).normal(size=MODEL.shape)
CUBE = MODEL + NOISE


def hdus(flux, name, value, units=("", "")):
    axis = {"CTYPE3": "WAVE", "CUNIT3": "Angstrom", "CRVAL3": 5000, "CDELT3": 1, "CRPIX3": 1}
    cards = [fits.Header((axis if flux.ndim == 3 else {}) | {"BUNIT": unit}) for unit in units]
    data = fits.ImageHDU(flux, cards[0], "DATA")
    stated = fits.ImageHDU(np.full(flux.shape, value), cards[1], name)
    return fits.HDUList([fits.PrimaryHDU(), data, stated])


@pytest.fixture(params=[CUBE, CUBE[0]], ids=["cube", "image"])
def sigma_read(request, tmp_path):
    def read(*stated, **options):
        hdus(request.param, *stated).writeto(path := str(tmp_path / "a.fits"))
        if request.param.ndim == 2:
            image = read_file(path, ReadOptions(**options), ImageTableOptions())
            noise_of_maps(image, "auto")  # the step that refuses
            return np.median(image.noise)
        return np.median(vb.signal_noise(vb.read_cube(path, **options))[1])

    return read


@pytest.mark.parametrize(("name", "power"), [("SIGMA", 1), ("VAR", 2), ("IVAR", -2)])
def test_a_header_in_jy_is_converted_to_mjy(sigma_read, name, power):
    units = "mJy", (u.Jy**power).to_string("fits")
    assert sigma_read(name, (SIGMA / 1000) ** power, units) == pytest.approx(SIGMA)


@pytest.mark.parametrize(
    ("name", "value", "unit"),
    [
        ("SIGMA", SIGMA**2, ""),
        ("SIGMA", SIGMA**2, "mJy"),
        ("VAR", SIGMA, ""),
        ("VAR", SIGMA**-2, ""),
        ("ERR", SIGMA, ""),
        ("ERR", SIGMA**2, ""),
        ("SIGMA", SIGMA, "Jy"),
        ("VAR", (SIGMA / 1000) ** 2, "Jy"),
    ],
)
def test_a_wrong_name_or_header_gives_way_to_the_data(sigma_read, name, value, unit):
    with pytest.warns(vb.VoronoibinWarning, match="so it is read as") as said:
        assert sigma_read(name, value, ("mJy", unit)) == pytest.approx(SIGMA)
    assert len(said) == 1


def test_the_kind_that_was_taken_is_recorded():
    with pytest.warns(vb.VoronoibinWarning):
        origin = vb.read_cube(hdus(CUBE, "SIGMA", SIGMA**2)).origin
    assert origin["variance"] == "SIGMA"
    assert "sigma" not in origin


def test_a_kind_that_the_caller_named_is_refused(sigma_read):
    with pytest.raises(ValueError, match="would fit as variance="):
        sigma_read("ERR", SIGMA**2, sigma="ERR")


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_orders_of_magnitude_are_refused(sigma_read, factor):
    with pytest.raises(ValueError, match="check its unit"):
        sigma_read("SIGMA", SIGMA * factor)


def test_quantities_objects_and_dask_arrays_are_checked_too():
    da = pytest.importorskip("dask.array")
    for cube in (
        vb.read_cube(CUBE * u.mJy, sigma=SIGMA * u.Jy),
        vb.read_cube(NDData(CUBE, StdDevUncertainty(np.full(CUBE.shape, SIGMA**2)))),
        vb.read_cube(da.from_array(CUBE, 20), variance=SIGMA),
    ):
        with pytest.raises(ValueError, match="times their stated uncertainty"):
            vb.bin_cube(cube, 10)


@pytest.mark.parametrize("sigma", [1e-7, SIGMA, 30])
@pytest.mark.parametrize("spectrum", [1, 2 + NOISE[:, :1, :1] / SIGMA], ids=["line", "forest"])
def test_a_model_keeps_its_variance(spectrum, sigma):
    cube = vb.read_cube(hdus(MODEL * spectrum, "SIGMA", sigma))
    np.testing.assert_allclose(vb.signal_noise(cube)[1], sigma)


@pytest.mark.parametrize("widths", [(0.7, 2, 2), (3, 1, 1), (0, 5, 5), (2, 4, 4)])
def test_a_smoothed_cube_keeps_its_variance(widths):
    noise = ndimage.gaussian_filter(NOISE, widths, mode="wrap")
    cube = vb.read_cube(hdus(MODEL + noise * SIGMA / noise.std(), "SIGMA", SIGMA))
    np.testing.assert_allclose(vb.signal_noise(cube)[1], SIGMA)


def test_bright_lines_do_not_raise_an_estimated_noise():
    rng, channel = np.random.default_rng(1), np.arange(101)[:, None, None]
    noise = ndimage.convolve1d(rng.normal(size=(101, 40, 40)), [1, 2, 1], 0, mode="wrap") / 6**0.5
    lines = sum(np.exp(-0.5 * ((channel - at - X / 2) / 1.5) ** 2) for at in (30, 50))
    with pytest.warns(vb.VoronoibinWarning, match="no uncertainty"):
        variance = vb.read_cube(noise + 200 * LIGHT * lines).slab(90, 101)[1]
    assert np.sqrt(variance[:, LIGHT > 0.3].mean()) == pytest.approx(1, abs=0.12)
