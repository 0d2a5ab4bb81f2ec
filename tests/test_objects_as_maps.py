"""Another package's object gives what its file gives, in every argument that takes a map."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance, NDData, StdDevUncertainty, VarianceUncertainty
from astropy.wcs import WCS

import voronoibin as vb
from voronoibin._options._table import ReadOptions
from voronoibin.readers._maps import read_image
from voronoibin.readers.files._fits_file import FitsFile
from voronoibin.readers.objects._as_file import as_file

pytestmark = pytest.mark.filterwarnings("ignore")

N, MARGIN = 12, 2
Y, X = np.indices((N + MARGIN, N + MARGIN))
BAD = (X > 10) & (Y > 8)
FLUX = 5 + np.random.default_rng(0).normal(size=(24, N, N))
FLUX[10:14] += 8  # an emission line


def cards(margin, spectral=False):
    """A WCS that is turned by 40 degrees. The maps start `margin` pixels before the cube does."""
    sin, cos = np.sin(np.radians(40)), np.cos(np.radians(40))
    sky = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 20.0}
    sky |= {"CUNIT1": "deg", "CUNIT2": "deg", "CDELT1": -1e-4, "CDELT2": 1e-4}
    sky |= {
        "CRPIX1": 6.0 + margin,
        "CRPIX2": 6.0 + margin,
        "PC1_1": cos,
        "PC1_2": sin,
        "PC2_1": -sin,
        "PC2_2": cos,
    }
    axis = {
        "CTYPE3": "VRAD",
        "CUNIT3": "m/s",
        "CRVAL3": 0.0,
        "CDELT3": 1e4,
        "CRPIX3": 1.0,
        "BUNIT": "K",
    }
    return fits.Header(sky | axis if spectral else sky)


def cube_hdu():
    return fits.PrimaryHDU(FLUX, cards(0, spectral=True))


def spectral_cube(values=FLUX, margin=0):
    hdu = fits.PrimaryHDU(values, cards(margin, spectral=True))
    return pytest.importorskip("spectral_cube").SpectralCube.read(hdu)


def projection(values, unit):
    kind = pytest.importorskip("spectral_cube").Projection
    return kind(values, unit=unit, wcs=WCS(cards(MARGIN)), mask=~BAD)


def channel(values, unit):
    hdu = fits.PrimaryHDU(np.array([values] * 2), cards(MARGIN, spectral=True))
    hdu.header["BUNIT"] = unit
    cube = pytest.importorskip("spectral_cube").SpectralCube.read(hdu)
    return cube.with_mask(~BAD).with_fill_value(1.0)[1]


def sliced_ndcube(values, unit):
    padded, mask = (np.pad([each] * 2, ((0, 0), (3, 0), (3, 0))) for each in (values, BAD))
    wcs = WCS(cards(MARGIN + 3, spectral=True))
    return pytest.importorskip("ndcube").NDCube(padded, wcs, mask=mask, unit=unit)[1, 3:, 3:]


def mpdaf_image(values, unit):
    mpdaf = pytest.importorskip("mpdaf.obj")
    return mpdaf.Image(data=values, mask=BAD, unit=u.Unit(unit), wcs=mpdaf.WCS(cards(MARGIN)))


KINDS = {
    "Projection": projection,
    "Slice": channel,
    "CCDData": lambda values, unit: CCDData(values, mask=BAD, unit=unit, wcs=WCS(cards(MARGIN))),
    "NDData": lambda values, unit: NDData(values, mask=BAD, unit=unit, wcs=WCS(cards(MARGIN))),
    "NDCube": sliced_ndcube,
    "mpdaf": mpdaf_image,
}


def binned(**options):
    noise = {} if {"sigma", "variance", "ivar"} & set(options) else {"sigma": 1.0}
    return vb.bin_cube(cube_hdu(), None if "edges" in options else 15, **noise | options)


LINE = {"window": [90, 140] * u.km / u.s, "continuum": [[30, 70], [160, 200]] * u.km / u.s}
ARGUMENTS = {
    "sigma": (900 + 20 * X, "mK", lambda given: binned(sigma=given)),
    "variance": (1e6 + 1e4 * X, "mK2", lambda given: binned(variance=given)),
    "ivar": (1 + X / 20, "K-2", lambda given: binned(ivar=given)),
    "mask": (X < 4, "", lambda given: binned(mask=given)),
    "masks": (X < 4, "", lambda given: binned(mask=[given, np.eye(N, dtype=bool)])),
    "background": (X / 10, "K", lambda given: binned(background=given)),
    "exposure": (100 + X, "s", lambda given: binned(exposure=given)),
    "lsf": (2e4 + 500 * X, "m/s", lambda given: binned(lsf=given)),
    "segments": (X // 7 + 1, "", lambda given: binned(segments=given)),
    "along": (1e3 * X, "m/s", lambda given: binned(along=given, edges=[0, 6, 20] * u.km / u.s)),
    "sky_region": (X > 3, "", lambda given: binned(sky_region=given)),
    "align": (2e3 * X, "m/s", lambda given: binned(align=given)),
    "velocity": (1e3 * X, "m/s", lambda given: binned(velocity=given, **LINE)),
    "bins": (X // 4, "", lambda given: vb.apply_binning(given, cube_hdu(), sigma=1.0)),
}


def assert_same(found, expected):
    np.testing.assert_array_equal(found.binning.labels, expected.binning.labels)
    np.testing.assert_allclose(found.binning.sn, expected.binning.sn)
    np.testing.assert_allclose(found.flux, expected.flux)
    np.testing.assert_allclose(found.variance, expected.variance)
    assert (found.lsf is None) == (expected.lsf is None)
    if expected.lsf is not None:
        np.testing.assert_allclose(found.lsf, expected.lsf)


@pytest.mark.parametrize("argument", ARGUMENTS)
@pytest.mark.parametrize("kind", KINDS)
def test_an_object_gives_what_its_file_gives(kind, argument, tmp_path):
    values, unit, run = ARGUMENTS[argument]
    header = cards(MARGIN)
    header["BUNIT"] = unit
    fits.writeto(path := tmp_path / "map.fits", np.where(BAD, np.nan, values), header)
    assert_same(run(KINDS[kind](values.astype(float), unit)), run(path))


@pytest.mark.parametrize("n_axes", [2, 3])
def test_a_mask_of_spectral_cube_says_what_to_keep(n_axes):
    cube = spectral_cube()
    kept = FLUX > 4 if n_axes == 3 else np.indices((N, N))[1] > 2
    of_map = pytest.importorskip("spectral_cube").BooleanArrayMask(kept, cube.wcs.celestial)
    mask = cube > 4 * u.K if n_axes == 3 else of_map
    assert_same(binned(mask=mask), binned(mask=~kept))
    if n_axes == 2:
        assert_same(binned(sky_region=mask), binned(sky_region=kept))


def test_a_cube_keeps_its_mask_when_it_is_cropped_to_the_data():
    noise = spectral_cube(np.ones((len(FLUX), *X.shape)), MARGIN).with_mask(~BAD)
    assert_same(binned(sigma=noise), binned(mask=BAD[MARGIN:, MARGIN:]))


@pytest.mark.parametrize("margin", [0, MARGIN])
def test_what_a_mask_does_not_know_is_excluded_on_every_road(margin):
    cut = np.s_[MARGIN - margin :, MARGIN - margin :]
    flags = CCDData(4 * (X < 4)[cut], mask=BAD[cut], unit="", wcs=WCS(cards(margin)))
    opened = vb.read_cube(cube_hdu(), sigma=1.0)
    for found in binned(mask=flags, mask_bits=[2]), vb.bin_cube(opened, 15, mask=flags):
        excluded = ((X < 4) | BAD)[MARGIN:, MARGIN:]
        np.testing.assert_array_equal(found.binning.labels < 0, excluded)


def test_a_mask_is_refused_by_name_where_it_cannot_serve():
    mask = spectral_cube() > 4 * u.K
    with pytest.raises(TypeError, match="sigma must be"):
        binned(sigma=mask)
    with pytest.raises(ValueError, match=r"mask has the shape \(24, 12, 12\).*read_cube"):
        vb.bin_cube(vb.read_cube(cube_hdu(), sigma=1.0), 15, mask=mask)


@pytest.mark.parametrize(
    ("kind", "value", "unit"),
    [(StdDevUncertainty, 2e3, "mK"), (VarianceUncertainty, 4, "K2"), (InverseVariance, 0.25, None)],
)
def test_an_image_keeps_the_kind_and_the_unit_of_its_uncertainty(kind, value, unit):
    stated = kind(np.full(X.shape, value), unit=unit)
    image = CCDData(X + 1.0, unit="K", mask=BAD, uncertainty=stated)
    maps = read_image(FitsFile(as_file(image, "image"), "image"), ReadOptions(), None)
    np.testing.assert_array_equal(np.isnan(maps.signal), BAD)
    np.testing.assert_allclose(maps.noise[~BAD], 2)


def test_the_noise_of_each_channel_is_a_spectrum_with_an_axis():
    cube = spectral_cube()
    noise = cube.mad_std(axis=(1, 2))
    assert_same(binned(sigma=noise), binned(sigma=np.array(noise)))
    with pytest.raises(ValueError, match="one axis"):
        binned(sigma=cube[::-1].mad_std(axis=(1, 2)))


def test_regions_leave_out_points_and_a_region_mask_is_put_in_its_place():
    regions = pytest.importorskip("regions")
    circle = regions.CirclePixelRegion(regions.PixCoord(7, 4), 2.5)
    expected = binned(mask=np.hypot(X - 7, Y - 4)[:N, :N] < 2.5)
    point = regions.PointPixelRegion(regions.PixCoord(1, 1))
    assert_same(binned(mask=regions.Regions([point, circle])), expected)
    assert_same(binned(mask=circle.to_mask()), expected)
