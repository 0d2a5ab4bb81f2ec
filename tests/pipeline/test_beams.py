"""Radio beams, and flux densities."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import AWAV, SKY, allow_warnings, hdu_list, noisy_cube, shared
from scipy import signal

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
BEAM = {"BUNIT": "Jy/beam", "BMAJ": 4e-4, "BMIN": 2e-4, "BPA": 30.0}
SPAXELS_IN_BEAM = np.pi / (4 * np.log(2)) * 4 * 2


def radio_cube(cards=BEAM, flux=FLUX, variance=VARIANCE):
    axis = {"CTYPE3": "FREQ", "CUNIT3": "Hz", "CRVAL3": 1e11, "CDELT3": 1e7}
    return hdu_list({"DATA": flux, "STAT": variance}, SKY | AWAV | axis | cards)


def test_the_beam_is_in_every_output(cli):
    radio_cube().writeto("a.fits")
    assert "1.44 x 0.72 arcsec at 30 degrees, 9.06 pixels" in cli("info", "a.fits")[1]
    vb.bin_cube("a.fits", 25).write("b.fits")
    binned = vb.BinnedCube.read("b.fits")
    binned.export("cube", "c.fits")
    binned.write_maps("d.fits", binned.binning.sn)
    for name, hdu in ("b", "FLUX"), ("c", "DATA"), ("d", 0):
        assert fits.getval(f"{name}.fits", "BMIN", hdu) == 2e-4
    assert vb.read_cube(binned.to_spectral_cube(), variance=1).coordinates.sky["BPA"] == 30


@pytest.mark.parametrize("combine", ["sum", "mean"])
@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("mJy/beam", 1e-3 / SPAXELS_IN_BEAM),
        ("MJy/sr", 1e6 * np.radians(1e-4) ** 2),
        ("K", 2 * 1.380649e3 * ((1e11 + 1e7 * np.arange(60)) / 299792458 * np.radians(1e-4)) ** 2),
    ],
)
def test_flux_density(unit, factor, combine):
    binned = vb.bin_cube(radio_cube(BEAM | {"BUNIT": unit}), 25, combine=combine).to_flux_density()
    for result in binned, binned.to_flux_density():
        assert u.allclose(result.flux.sum(axis=0), FLUX.sum(axis=(1, 2)) * factor * u.Jy)
        assert u.allclose(
            result.variance.sum(axis=0), VARIANCE.sum(axis=(1, 2)) * (factor * u.Jy) ** 2
        )


def test_a_beam_for_each_channel(cli):
    hdus, widths = radio_cube({"BUNIT": "Jy/beam"}), np.linspace(1, 2, 60)
    sizes = {"BMAJ": 1.44 * widths, "BMIN": 0.72 * widths, "BPA": 0 * widths}
    hdus.append(
        fits.BinTableHDU.from_columns(
            [fits.Column(k, "D", array=v) for k, v in sizes.items()], name="BEAMS"
        )
    )
    hdus.writeto("a.fits")
    right = FLUX.sum(axis=(1, 2)) / SPAXELS_IN_BEAM / widths**2 * u.Jy
    assert cli("bin", "a.fits", "--target-sn", 25, "--flux-density", "-o", "b.fits")[0] == 0
    assert u.allclose(vb.BinnedCube.read("b.fits").flux.sum(axis=0), right)
    vb.bin_cube("a.fits", 25).write("c.fits")
    binned = vb.BinnedCube.read("c.fits")
    binned.export("cube", "d.fits")
    for painted in "d.fits", binned.to_spectral_cube():  # their noise is not VARIANCE
        again = vb.coadd(
            vb.read_cube(painted, variance=VARIANCE), np.zeros((12, 15)), covariance=None
        )
        assert u.allclose(again.to_flux_density().flux[0], right)


@allow_warnings
def test_the_flux_of_ngc_2903():
    binned = vb.bin_cube(shared("hi_ngc2903.fits"), 5).to_flux_density()
    step = np.diff(binned.spectral_axis)[0]
    assert u.isclose(np.nansum(binned.flux) * step, 254 * u.Jy * u.km / u.s, rtol=0.01)


@allow_warnings
def test_errors_by_the_beam():
    y, x = np.indices((21, 21)) - 10
    east, angle = -x, np.radians(30)
    along, across = (
        east * np.sin(angle) + y * np.cos(angle),
        east * np.cos(angle) - y * np.sin(angle),
    )
    kernel = 0.5 ** ((2 * along / 4) ** 2 + (2 * across / 2) ** 2)
    white = np.random.default_rng(2).standard_normal((600, 50, 50))
    noise = signal.fftconvolve(white, kernel[None] / np.linalg.norm(kernel), "valid", (1, 2))
    rows, columns = np.indices((30, 30))
    for segments in rows + columns, rows - columns:  # which feel the angle in opposite ways
        cube = radio_cube(flux=100 + noise, variance=np.ones_like(noise))
        binned = vb.bin_cube(
            cube, 115, covariance="beam", segments=segments // 2 + 30, combine="sum"
        )
        pulls = (binned.flux.value - 100 * binned.binning.n_pixels[:, None]) / np.sqrt(
            binned.variance.value
        )
        assert pulls.std() == pytest.approx(1, abs=0.02)
