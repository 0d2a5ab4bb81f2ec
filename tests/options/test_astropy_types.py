"""The types of astropy and its packages give what their plain numbers give."""

import shlex

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

import voronoibin as vb
from voronoibin.cli import main
from voronoibin.cli._command_line import command_for

# The noise here is white, whatever covariance a test states.
pytestmark = pytest.mark.filterwarnings("ignore:the errors may be too large")

SKY = {
    "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 20.0, "CRPIX1": 12,
    "CRPIX2": 12, "CDELT1": -0.5 / 3600, "CDELT2": 0.5 / 3600, "CROTA2": 40.0, "RADESYS": "ICRS",
}  # fmt: skip
AXIS = {"CTYPE3": "AWAV", "CUNIT3": "Angstrom", "CRVAL3": 5000.0, "CDELT3": 1.0, "CRPIX3": 1}
Y, X = np.indices((24, 24)) - 11.3
LIGHT = 30 * np.exp(-np.hypot(X, Y) / 5)
FLUX = LIGHT + np.random.default_rng(0).normal(size=(60, 24, 24))


def hdus(**cards):
    return fits.HDUList([fits.PrimaryHDU(FLUX, fits.Header(SKY | AXIS | cards))])


def binned(source=None, covariance=None, **options):
    source = hdus() if source is None else source
    return vb.bin_cube(source, 30, sigma=1.0, covariance=covariance, **options)


def test_a_spectral_region_is_its_limits(tmp_path):
    region = pytest.importorskip("specutils").SpectralRegion
    line = region(502.05 * u.nm, 503.05 * u.nm)
    sides = region(5002 * u.AA, 5012 * u.AA) + region(5040 * u.AA, 5050 * u.AA)
    plain = {"window": [5020.5, 5030.5], "continuum": [[5002, 5012], [5040, 5050]]}
    cube = vb.read_cube(hdus(), sigma=1.0)
    expected = vb.signal_noise(cube, **plain)[0]
    for continuum in sides, [sides[0], sides[1]]:
        np.testing.assert_allclose(vb.signal_noise(cube, line, continuum=continuum)[0], expected)
    result = binned(window=sides, bands=[{"window": line, "sn": 5}])
    result.write(tmp_path / "a.fits")
    assert vb.BinnedCube.read(tmp_path / "a.fits").meta["window"] == plain["continuum"]
    np.testing.assert_allclose(
        result.measure(line, continuum=sides)["flux"], result.measure(**plain)["flux"]
    )
    bands = [[5002, 5012], [5020, 5030], [5040, 5050]]
    own = result.index({"a": bands, "b": region(bands * u.AA)}, velocity=0, redshift=0)
    np.testing.assert_array_equal(own["a"], own["b"])


def test_a_beam_is_as_that_of_the_header(tmp_path):
    beam = pytest.importorskip("radio_beam").Beam(1.5 * u.arcsec, 1 * u.arcsec, 30 * u.deg)
    expected = binned(hdus(BMAJ=1.5 / 3600, BMIN=1 / 3600, BPA=30.0), "beam")
    binned(hdus(BMAJ=1e-3), beam).write(tmp_path / "a.fits")
    found = vb.BinnedCube.read(tmp_path / "a.fits")
    np.testing.assert_allclose(found.variance, expected.variance, rtol=1e-6)
    assert found.binning.wcs_header["BMAJ"] == 1e-3


@pytest.mark.parametrize("height", [0.5, 0.25])
def test_a_gaussian_of_an_angle_has_that_width_on_the_sky(height):
    given = vb.GaussianCovariance(0.01 * u.arcmin)
    model = binned(hdus(CDELT2=height / 3600), given).binning.covariance
    expected = np.exp(-0.5 * (np.array([0.5, height]) / 0.6) ** 2)
    np.testing.assert_allclose(model.at(np.eye(2)), expected)


def test_a_gaussian_of_an_angle_takes_the_unit_of_a_list():
    xy = np.column_stack([X.ravel(), Y.ravel()]) * u.arcsec
    given = vb.GaussianCovariance(0.01 * u.arcmin)
    bins = vb.bin_pixels(xy, LIGHT.ravel(), np.ones(len(xy)), 30, covariance=given)
    assert bins.covariance.sigma == pytest.approx(0.6)


@pytest.mark.parametrize("sides", [(8, 4), (4, 8)])
@pytest.mark.parametrize("frame", ["icrs", "galactic", "pixels"])
def test_an_elliptical_region_is_the_aperture_that_it_would_mask(frame, sides):
    regions, wcs = pytest.importorskip("regions"), WCS(SKY)
    region = regions.EllipsePixelRegion(
        regions.PixCoord(11.2, 12.1), 2 * sides[0], 2 * sides[1], 25 * u.deg
    )
    if frame != "pixels":
        centre = wcs.pixel_to_world(11.2, 12.1).transform_to(frame)
        region = regions.EllipseSkyRegion(centre, *sides * u.arcsec, 25 * u.deg)
    bins = vb.bin_cube(
        hdus(), sigma=1.0, covariance=None, along="radius", edges=[0, 8], ellipse=region
    ).binning
    inside = np.isnan(vb.signal_noise(vb.read_cube(hdus(), sigma=1.0, mask=region))[0])
    np.testing.assert_array_equal(bins.labels == 0, inside)


def test_an_export_takes_a_place_on_the_sky_and_an_angle(tmp_path):
    result = binned()

    def aperture(**options):
        result.export("dynamite", tmp_path, position_angle=10, overwrite=True, **options)
        return np.array((tmp_path / "aperture.dat").read_text().split("\n", 1)[1].split(), float)

    place = WCS(SKY).pixel_to_world(9, 13).galactic
    found = aperture(centre=place, pixel_size=0.01 * u.arcmin)
    np.testing.assert_allclose(found[:4], 0.6 * np.array([-9.5, -13.5, 24, 24]), atol=1e-5)
    for name, value in [
        ("centre", [150, 20] * u.deg),
        ("centre", SkyCoord([150, 150], [20, 20], unit="deg")),
        ("centre", SkyCoord(330, -20, unit="deg")),
        ("pixel_size", 1 * u.kpc),
    ]:
        with pytest.raises(ValueError, match=f"^{name} "):
            aperture(**{name: value})


def test_what_is_not_taken_is_refused_by_name():
    regions, radio_beam = map(pytest.importorskip, ["regions", "radio_beam"])
    for given in radio_beam.Beam(1 * u.arcsec), vb.GaussianCovariance(1 * u.arcsec):
        with pytest.raises(ValueError, match=r"^covariance .* no celestial WCS"):
            binned(FLUX, given, spectral_axis=np.arange(5000, 5060) * u.AA)
        with pytest.raises(ValueError, match=r"^covariance .* no celestial WCS"):
            vb.bin_image(LIGHT, np.ones_like(LIGHT), 30, covariance=given)
    with pytest.raises(TypeError, match=r"^covariance takes one Beam"):
        binned(covariance=radio_beam.Beams([1, 2] * u.arcsec))
    with pytest.raises(TypeError, match=r"^ellipse must be"):
        binned(along="radius", ellipse=regions.RectanglePixelRegion(regions.PixCoord(9, 9), 4, 2))
    with pytest.raises(ValueError, match=r"^sigma must be"):
        vb.GaussianCovariance(1 * u.kpc)
    with pytest.raises(ValueError, match=r"^position_angle must be"):
        vb.Ellipse((1, 1), 1 * u.m)


@pytest.mark.parametrize("kind", ["beam", "gaussian", "regions"])
def test_the_printed_command_repeats_the_result(kind, tmp_path, monkeypatch):
    regions, radio_beam, specutils = map(
        pytest.importorskip, ["regions", "radio_beam", "specutils"]
    )
    centre = SkyCoord(150, 20, unit="deg").galactic
    options = {
        "beam": {"covariance": radio_beam.Beam(4e-4 * u.deg, 1 * u.arcsec, -0.5 * u.rad)},
        "gaussian": {"covariance": vb.GaussianCovariance(0.01 * u.arcmin)},
        "regions": {
            "window": specutils.SpectralRegion([[500.2, 501.2], [503, 505]] * u.nm),
            "along": "radius",
            "ellipse": regions.EllipseSkyRegion(centre, 4 * u.arcsec, 2 * u.arcsec, 25 * u.deg),
        },
    }[kind]
    monkeypatch.chdir(tmp_path)
    hdus(CDELT2=0.4 / 3600).writeto("cube.fits")
    binned("cube.fits", **options).write("first.fits")
    first = vb.BinnedCube.read("first.fits")
    main(shlex.split(command_for(first).replace("'", '"'))[1:])
    again = vb.BinnedCube.read("again.fits")
    np.testing.assert_array_equal(again.binning.labels, first.binning.labels)
    np.testing.assert_array_equal(again.variance, first.variance)


def test_an_image_takes_a_beam_and_an_angle():
    beam = pytest.importorskip("radio_beam").Beam(1.5 * u.arcsec, 1 * u.arcsec, 30 * u.deg)

    def model(covariance, **cards):
        image = fits.PrimaryHDU(LIGHT, fits.Header(SKY | cards))
        return vb.bin_image(image, np.ones_like(LIGHT), 30, covariance=covariance).covariance

    expected = model("beam", **beam.to_header_keywords())
    np.testing.assert_allclose(model(beam).correlation, expected.correlation)
    assert model(vb.GaussianCovariance(0.6 * u.arcsec)).sigma == pytest.approx(1.2)


def test_a_spectrum_brings_its_redshift(tmp_path):
    specutils = pytest.importorskip("specutils")
    axis = np.arange(5000, 5060) * u.AA
    spectrum = specutils.Spectrum(FLUX.T * u.Jy, axis, redshift=0.035, spectral_axis_index=2)
    binned(spectrum, window=[5010, 5050]).write(tmp_path / "a.fits")
    result = vb.BinnedCube.read(tmp_path / "a.fits")
    assert result.binning.redshift == pytest.approx(0.035)
    slab = result.spectral_slab(5019.5 / 1.035, 5030.5 / 1.035, rest_frame=True)
    np.testing.assert_array_equal(slab.spectral_axis, axis[20:31])
    with pytest.raises(ValueError, match=r"give redshift=0\.035"):
        binned(spectrum, window="Hbeta")
    assert binned(spectrum, window="Hbeta", redshift=spectrum.redshift).meta["redshift"] > 0.034
