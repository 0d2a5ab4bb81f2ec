"""DS9 and CRTF regions cover what those programs show."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from helpers import AWAV, SKY, hdu_list, noisy_cube, shared, warns, write_cube

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
CUBE, GRID = hdu_list({"DATA": FLUX, "STAT": VARIANCE}), WCS(fits.Header(SKY))
Y, X = np.indices(FLUX.shape[1:])


def left_out(source=CUBE, **options):
    return vb.bin_cube(source, 25, **options).binning.labels < 0


@pytest.mark.parametrize(
    "text",
    [
        "# Region file format: DS9\r\nimage\r\ncircle(6,5,2.2)\r\npoint(1,1)",
        'icrs; circle({ra},{dec},0.792")',
        'galactic\n-circle({l},{b},0.792") # color=red',
        "#CRTFv0\ncircle[[{ra}deg, {dec}deg], 0.792arcsec], coord=ICRS",
        "#CRTFv0\ncircle[[{ra5}deg, {dec5}deg], 0.792arcsec] coord=J2000\n"
        "ann circle[[10pix, 3pix], 2pix]",
    ],
)
def test_region_files(cli, text):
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


CARDS = SKY | {"CRVAL1": 150.0, "CRVAL2": 60.0, "CRPIX1": 21.0, "CRPIX2": 21.0}
CARDS |= {
    "CDELT1": -1 / 3600,
    "CDELT2": 1 / 3600,
    "LTV1": -100,
    "LTV2": -50,
    "LTM1_1": 0.5,
    "LTM2_2": 0.5,
}
ROW, COLUMN = np.indices((41, 41)) - 20
R, THETA = np.hypot(COLUMN, ROW), np.degrees(np.arctan2(ROW, COLUMN)) % 360
ALONG, ACROSS = (R * f(np.radians(THETA - 30)) for f in (np.cos, np.sin))


def masked(tmp_path, text, cards=CARDS, shape=(41, 41)):
    (tmp_path / "a.reg").write_text(text)
    source = hdu_list({"DATA": np.ones((2, *shape), "f4")}, fits.Header(cards) + fits.Header(AWAV))
    return np.isnan(vb.read_cube(source, sigma=1.0, mask=tmp_path / "a.reg").slab(0, 1)[0][0])


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("image\ncircle(21,21,5.5)\ncircle(5,5,0)", R < 5.5),
        ("circle(242,142,11)", R < 5.5),
        ('physical; circle 242 142 5.5" # text={a; b}', R < 5.5),
        ('icrs\ncircle(10:00:00,+60:00:00,5.5")\n-circle(150d,60d,2.5")', (R < 5.5) & (R > 2.5)),
        ("image\nannulus(21,21,0,2.5,5.5)", R < 5.5),
        ("image\nannulus 21 21 2.5 8.5 n=3", (R > 2.5) & (R < 8.5)),
        ('icrs\nellipse(150,60,12.2",4.2")', np.hypot(COLUMN / 12.2, ROW / 4.2) < 1),
        ('icrs\nbox(150,60,21",7.1",30)', (abs(ALONG) < 10.5) & (abs(ACROSS) < 3.55)),
        (
            "image\npanda(21,21,350,80,2,2.5,8.5,2)",
            (R > 2.5) & (R < 8.5) & ((THETA + 10) % 360 < 90),
        ),
        (
            "image\nepanda(21,21,1,179,1,0,0,12.2,4.2,1,30)",
            (np.hypot(ALONG / 12.2, ACROSS / 4.2) < 1) & (abs(THETA - 120) < 89),
        ),
        (
            "#CRTFv0\nbox[[10pix, 20pix], [19pix, 24pix]]",
            (abs(COLUMN + 5.5) < 5) & (abs(ROW - 2) < 3),
        ),
        (
            "#CRTFv0\nbox[[150.0025deg, 59.999deg], [149.9975deg, 60.001deg]]",
            (abs(COLUMN) < 5) & (abs(ROW) < 4),
        ),
        ("#CRTFv0\ncircle[[20pix, 20pix], 5.5arcsec] coord=J2000, corr=[I]", R < 5.5),
        ("#CRTFv0\ncircle[[10:00:00.0, +060.00.00.0], 5.5pix] range=[0chan, 9chan]", R < 5.5),
        (
            "#CRTFv0\nellipse[[150deg, 60deg], [12.2arcsec, 4.2arcsec], 120deg]",
            np.hypot(ALONG / 12.2, ACROSS / 4.2) < 1,
        ),
        (
            "#CRTFv0\ncircle[[20pix,20pix],9.5pix]\n-circle[[20pix,20pix],5.5pix]\ncircle[[20pix,20pix],2.5pix]",
            (R < 2.5) | (abs(R - 7.5) < 2),
        ),
    ],
)
def test_shapes_worked_by_hand(tmp_path, text, right):
    assert np.array_equal(masked(tmp_path, text), right)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("image\ncircle(6,5,2)\npie(1,1,0,90)", "line 3.*pie is not known"),
        ("detector\ncircle(6,5,2)", "line 1.*neither a shape"),
        ("image\ncircle(6,5,2,3)", "line 2.*wrong count"),
        ("image\nellipse(6,5,2,3,0) & !ellipse(6,5,1,2,0)", "line 2"),
        ("image\npoint(3,4)", "no shape with an area"),
        ("#CRTFv0\ncircle[[5pix,5pix],2pix] range=[1chan,1chan]", "line 2.*only for the range"),
        ("#CRTFv0\ncircle[[5deg,5deg],2pix] coord=AZEL", "line 2.*frame azel"),
        ("#CRTFv0\nellipse[[5pix,5pix],2pix]", "line 2.*brackets"),
    ],
)
def test_no_region_is_passed_over(tmp_path, text, reason):
    with pytest.raises(ValueError, match=reason):
        masked(tmp_path, text)


def test_one_set_in_three_frames(tmp_path):
    header = fits.Header.fromstring(Path(shared("regions.header")).read_text("ascii"), "\n")
    cards = {k: v for k, v in header.items() if k.startswith(("CT", "CR", "CD", "EQ", "RADE"))}
    cards["CRPIX1"], cards["CRPIX2"] = cards["CRPIX1"] - 600, cards["CRPIX2"] - 600
    cards |= {"LTV1": -600, "LTV2": -600}  # so that the image's pixels are the physical ones
    image, *others = (
        masked(
            tmp_path,
            Path(shared(f"regions_{frame}.reg")).read_text("ascii").replace("image", "physical"),
            cards,
            (420, 420),
        )
        for frame in ("img", "fk5", "gal")
    )
    assert image.sum() > 20_000
    assert max(np.sum(image ^ other) for other in others) < 15
