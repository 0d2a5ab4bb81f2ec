"""Masks, segments and uncertainties that have a place on the sky of their own."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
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
    small_star = finer_galactic_map(lambda x, y: np.hypot(x - 1.2, y - 8.2) < 0.15)
    assert np.array_equal(left_out(mask=small_star), STAR)
    binning = vb.bin_cube(CUBE, 25, segments=finer_galactic_map(lambda x, y: x < 3.5)).binning
    assert np.array_equal(binning.options["segments"], X < 4)
    with pytest.raises(ValueError, match="resampling would change its meaning"):
        vb.read_cube(CUBE, sigma=finer_galactic_map(lambda x, y: x + 99))
    with pytest.raises(ValueError, match="misses the data"):
        left_out(mask=fits.ImageHDU(STAR * 1, fits.Header(SKY | {"CRVAL1": 31.0})))


@allow_warnings
@pytest.mark.parametrize(("scale", "angle"), [(1, 0), (1, 30), (0.13, 55), (3.4, 10)])
def test_a_spaxel_is_masked_if_any_part_of_it_is(scale, angle):
    side = int(20 / scale)
    values = np.random.default_rng(0).random((side, side)) < 0.05 * min(scale, 1) ** 2 + 0.03 * (
        scale > 1
    )
    cards = SKY | {"CRPIX1": side / 4 + 0.42, "CRPIX2": side / 4, "CROTA2": angle}
    header = fits.Header(cards | {"CDELT1": -1e-4 * scale, "CDELT2": 1e-4 * scale})

    def sampled(reach):
        dx, dy = np.reshape(np.meshgrid(*[np.linspace(-reach, reach, 40)] * 2), (2, -1, 1, 1))
        x, y = np.rint(WCS(header).world_to_pixel(GRID.pixel_to_world(X + dx, Y + dy))).astype(int)
        return np.pad(values, 1)[(y + 1).clip(0, side + 1), (x + 1).clip(0, side + 1)].any(axis=0)

    found = left_out(mask=fits.ImageHDU(values * 1, header))
    assert sampled(0.47).any()
    assert (sampled(0.47) <= found).all()
    assert (found <= sampled(0.52)).all()


def test_several_masks_add_up_and_are_counted_as_masked(cli):
    Path("a.reg").write_text("image; circle(10,3,1.2)")
    fits.writeto("m.fits", STAR * 1)
    flux = np.where((X == 0) & (Y == 0), np.nan, FLUX)
    write_cube("a.fits", {"DATA": flux, "STAT": VARIANCE, "EDGE": (X == 14) * 1})
    right = STAR | (np.hypot(X - 9, Y - 2) < 1.2) | (X == 14) | np.isnan(flux[0])
    assert np.array_equal(left_out("a.fits", mask=["a.reg", STAR, "EDGE"]), right)
    assert np.array_equal(left_out(mask=[STAR, X == 14]), STAR | (X == 14))
    masks = ["--mask", "a.reg", "m.fits", "--mask", "EDGE"]
    said = cli("bin", "a.fits", *masks, "--target-sn", 25, "-o", "b.fits")[1]
    assert "1 without valid data, 18 masked" in said
    assert np.array_equal(fits.getdata("b.fits", "BINMAP") < 0, right)
    fits.writeto("keep.fits", (X > 3) * 1)
    said = cli("bin", "--mask", "keep.fits", "a.fits", "--target-sn", 25, "-o", "c.fits")[1]
    assert "--mask-good 1" in said


@pytest.mark.parametrize(
    ("cards", "choice", "factor"),
    [
        ({"BUNIT": "KM/S"}, "plane=1", 1),
        ({"BUNIT": "M/S"}, "plane=Ha", 1e3),
        ({"BUNIT": "Jy"}, "plane=1,unit=m/s", 1e3),
    ],
)
def test_a_map_of_velocity_as_people_have_it(tmp_path, cards, choice, factor):
    wave, velocity = 6500 + np.arange(150.0), 30.5 * (X - 7)
    shifted = wave[:, None, None] / (1 + velocity / 299792.458)
    line = np.exp(-((shifted - 6563) ** 2) / 2.88) / 3.008  # a flux of 1
    cube = vb.read_cube(line, sigma=0.01, spectral_axis=wave * u.AA)
    stack = [0 * velocity, np.where(Y == 0, -999999, velocity * factor)]
    fits.writeto(tmp_path / "v.fits", np.array(stack), fits.Header(cards | {"C2": "Ha"}))
    options = {
        "continuum": [[6510, 6540], [6590, 6620]],
        "velocity": f"{tmp_path}/v.fits[{choice}]",
    }
    with warns("take the velocity of the nearest|take that of the nearest"):
        flux = vb.signal_noise(cube, [6558, 6568], **options)[0]
    np.testing.assert_allclose(flux, 1, atol=0.01)


@allow_warnings
def test_a_map_of_velocity_that_holds_a_small_redshift_is_noticed():
    options = {"continuum": [[5000, 5020]], "velocity": 600.0 + X, "redshift": 0.002}
    with warns("includes the galaxy's own velocity"):
        vb.signal_noise(vb.read_cube(CUBE), [5040, 5050], **options)


def test_a_background_of_another_exposure_is_noticed():
    counts, sky = (
        hdu_list({"DATA": np.full((3, 4, 4), 5)}, primary={"EXPOSURE": time}) for time in (5e4, 1e5)
    )
    with warns("EXPOSURE of 100000.*multiply it by 0.5"):
        vb.read_cube(counts, poisson=1, background=sky)
