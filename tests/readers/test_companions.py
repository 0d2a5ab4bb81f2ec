"""Masks, segments and uncertainties that have a place on the sky of their own."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS
from helpers import AWAV, SKY, allow_warnings, hdu_list, noisy_cube, warns, write_cube

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
CUBE, GRID = hdu_list({"DATA": FLUX, "STAT": VARIANCE}), WCS(fits.Header(SKY))
Y, X = np.indices(FLUX.shape[1:])
STAR = (X == 1) & (Y == 8)
MOVES = {
    "mirrored": (lambda a: a[..., ::-1], {"CDELT1": 1e-4, "CRPIX1": 14.0}),
    "larger": (
        lambda a: np.pad(a, [(0, 0)] * (a.ndim - 2) + [(3, 1), (2, 5)], "edge"),
        {"CRPIX1": 4.0, "CRPIX2": 6.0},
    ),
    "transposed": (
        lambda a: np.swapaxes(a, -1, -2),
        {key[:-1] + "21"[int(key[-1]) - 1]: value for key, value in SKY.items()},
    ),
}


def left_out(source=CUBE, **options):
    return vb.bin_cube(source, 25, **options).binning.labels < 0


@allow_warnings
@pytest.mark.parametrize("move", MOVES)
def test_the_same_pixels_in_another_order(tmp_path, move):
    moved, cards = MOVES[move]
    for name, values in {"m": STAR * 1, "s": (X < 4) * 1, "v": VARIANCE}.items():
        fits.writeto(tmp_path / f"{name}.fits", moved(values), fits.Header(SKY | AWAV | cards))
    files = {"mask": "m.fits", "segments": "s.fits", "variance": "v.fits"}
    found = vb.bin_cube(CUBE, 25, **{name: tmp_path / file for name, file in files.items()})
    right = vb.bin_cube(CUBE, 25, mask=STAR, segments=X < 4)
    assert np.array_equal(found.binning.labels, right.binning.labels)
    assert u.allclose(found.variance, right.variance)


def test_objects_are_matched_too_and_say_so():
    header = fits.Header(SKY | MOVES["mirrored"][1])
    values = STAR[:, ::-1] * 1
    for mask in fits.ImageHDU(values, header), CCDData(values, unit="", wcs=WCS(header)):
        with warns("matched to the data by that and not by index"):
            assert np.array_equal(left_out(mask=mask), STAR)


def finer_galactic_map(values_at):
    centre = GRID.pixel_to_world(7, 6).galactic
    cards = {"CTYPE1": "GLON-TAN", "CRVAL1": centre.l.deg, "CRPIX1": 60, "CDELT1": -2e-5}
    cards |= {"CTYPE2": "GLAT-TAN", "CRVAL2": centre.b.deg, "CRPIX2": 60, "CDELT2": 2e-5}
    header = fits.Header(cards)
    x, y = GRID.world_to_pixel(WCS(header).pixel_to_world(*np.indices((120, 120))[::-1]))
    return fits.ImageHDU(values_at(x, y) * 1.0, header)


def test_maps_on_another_grid():
    pytest.importorskip("reproject")
    small_star = finer_galactic_map(lambda x, y: np.hypot(x - 1.25, y - 8.25) < 0.2)
    assert np.array_equal(left_out(mask=small_star), STAR)
    binning = vb.bin_cube(CUBE, 25, segments=finer_galactic_map(lambda x, y: x < 3.5)).binning
    assert np.array_equal(binning.options["segments"], X < 4)
    with pytest.raises(ValueError, match="resampling would change its meaning"):
        vb.read_cube(CUBE, sigma=finer_galactic_map(lambda x, y: x + 99))
    with pytest.raises(ValueError, match="misses the data"):
        left_out(mask=fits.ImageHDU(STAR * 1, fits.Header(SKY | {"CRVAL1": 31.0})))


@pytest.mark.parametrize(
    "text",
    [
        "# Region file format: DS9\r\nimage\r\ncircle(6,5,2.2)\r\npoint(1,1)",
        'icrs; circle({ra},{dec},0.792")',
        'galactic\n-circle({l},{b},0.792") # color=red',
        "#CRTFv0\ncircle[[{ra}deg, {dec}deg], 0.792arcsec], coord=ICRS",
        "#CRTFv0\ncircle[[{ra5}deg, {dec5}deg], 0.792arcsec]\nann circle[[10pix, 3pix], 2pix]",
    ],
)
def test_region_files(cli, text):
    pytest.importorskip("regions")
    place = GRID.pixel_to_world(5, 4)
    angles = {"ra": place.ra, "dec": place.dec, "l": place.galactic.l, "b": place.galactic.b}
    angles |= {"ra5": place.fk5.ra, "dec5": place.fk5.dec}
    Path("a.reg").write_text(text.format(**{k: v.deg for k, v in angles.items()}), "utf-8-sig")
    inside = np.hypot(X - 5, Y - 4) < 2.2
    assert np.array_equal(left_out(mask="a.reg"), inside)
    assert (
        cli("bin", write_cube("a.fits"), "--segments", "a.reg", "--target-sn", 25, "-o", "b.fits")[
            0
        ]
        == 0
    )
    assert np.array_equal(fits.getdata("b.fits", "SEGMENTS"), inside)


def test_a_circle_on_the_sky_is_round_on_oblong_spaxels():
    regions = pytest.importorskip("regions")
    cards = SKY | {"CDELT1": -2e-4}
    circle = regions.CircleSkyRegion(WCS(fits.Header(cards)).pixel_to_world(5, 4), 3.3e-4 * u.deg)
    source = hdu_list({"DATA": FLUX, "STAT": VARIANCE}, cards | AWAV)
    assert np.array_equal(left_out(source, mask=circle), np.hypot(2 * (X - 5), Y - 4) < 3.3)


@pytest.mark.parametrize(
    "text", ["physical\ncircle(6,5,2)", "image\ncircle(6,5,2)\npanda(1,1,0,90,2,1,2,2)", "hello"]
)
def test_no_region_is_passed_over(tmp_path, text):
    pytest.importorskip("regions")
    (tmp_path / "a.reg").write_text(text)
    with pytest.raises(ValueError, match=r"can be read as DS9|cannot be read"):
        left_out(mask=tmp_path / "a.reg")


@pytest.mark.parametrize(
    ("cards", "frame"),
    [
        ({"CTYPE1": "ELON-TAN", "CTYPE2": "ELAT-TAN"}, "barycentricmeanecliptic"),
        ({"CTYPE1": "SLON-TAN", "CTYPE2": "SLAT-TAN"}, "supergalactic"),
        ({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}, "galactic"),
        ({"EPOCH": 1950.0}, "fk4"),
        (
            {
                "CTYPE1": "RA---TAN-SIP",
                "CTYPE2": "DEC--TAN-SIP",
                "A_ORDER": 2,
                "B_ORDER": 2,
                "A_2_0": 0.02,
            },
            "icrs",
        ),
    ],
)
def test_exported_regions_are_right_in_any_frame(tmp_path, cards, frame):
    pytest.importorskip("regions")
    source = hdu_list({"DATA": FLUX, "STAT": VARIANCE}, SKY | AWAV | cards)
    binned = vb.bin_cube(source, 25)
    (path,) = binned.export("ds9", tmp_path / "a.reg")
    corner = SkyCoord(*map(float, path.read_text().split("polygon(")[1].split(",")[:2]), unit="deg")
    assert corner.separation(SkyCoord(30, -20, unit="deg", frame=frame).icrs).deg < 3e-3
    again = vb.bin_cube(source, 25, segments=path).binning.options["segments"]
    assert np.array_equal(again, binned.binning.labels + 1)
    if "A_ORDER" in cards:
        with warns("cannot hold the WCS's distortion"):
            assert binned.to_spectral_cube().shape == FLUX.shape
