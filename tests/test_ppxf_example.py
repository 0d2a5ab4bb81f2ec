"""The manual's example, run with real pPXF on a mock whose line-spread function is known."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import AWAV, SKY, galaxy, write_cube

EXAMPLE = Path(__file__).parents[1] / "docs" / "fit_with_ppxf.py"
C, REDSHIFT, TO_SIGMA = 299792.458, 0.02, 1 / np.sqrt(8 * np.log(2))
RANDOM = np.random.default_rng(0)
LINES, STRENGTHS = RANDOM.uniform(4650, 5650, 150), RANDOM.uniform(0.2, 1, 150)


def star(rest, sigma):
    """Lines of fixed equivalent width, each a Gaussian of this sigma in Angstroms."""
    flux = np.ones(np.broadcast_shapes(rest.shape, np.shape(sigma)))
    for line, strength in zip(LINES, STRENGTHS, strict=True):
        flux -= 0.4 * strength / sigma * np.exp(-0.5 * np.minimum(((rest - line) / sigma) ** 2, 99))
    return flux


def test_a_dispersion_under_the_instruments_is_recovered(tmp_path):
    pytest.importorskip("ppxf")
    pytest.importorskip("tqdm")
    wave, (y, x) = 4800 + 1.25 * np.arange(700)[:, None, None], np.indices((30, 32))
    fwhm = 3.6 * (1 - 0.2 * (wave - 5250) / 900) * (1 + 0.25 * (x / 31 - 0.5))
    dispersion, velocity = 0.7 * C * 3.6 * TO_SIGMA / 5250, 0.5 * (y - 14.5)
    rest = wave / (1 + REDSHIFT) / np.exp(velocity / C)
    width = np.hypot(fwhm * TO_SIGMA / (1 + REDSHIFT), rest * dispersion / C)
    flux = galaxy(x.shape, peak=30, scale=0.5)[0] * star(rest, width)
    images = {"DATA": flux + RANDOM.standard_normal(flux.shape), "STAT": 1 + 0 * flux, "FWHM": fwhm}
    cube = write_cube(tmp_path / "cube.fits", images, SKY | AWAV | {"CRVAL3": 4800, "CDELT3": 1.25})
    header = fits.Header({"CRVAL1": 4600.0, "CDELT1": 0.9, "CRPIX1": 1})
    fits.writeto(
        tmp_path / "star.fits", star(4600 + 0.9 * np.arange(1300), 2.51 * TO_SIGMA), header
    )
    command = [sys.executable, EXAMPLE, cube, str(REDSHIFT), "FWHM", "star.fits"]
    subprocess.run(command, cwd=tmp_path, check=True, env=os.environ | {"MPLBACKEND": "agg"})
    found = fits.getdata(tmp_path / "kinematics.fits", "SIGMA")
    for half in found[:, :16], found[:, 16:]:
        assert np.nanmean(half) == pytest.approx(dispersion, rel=0.05)
    assert abs(np.nanmean(fits.getdata(tmp_path / "kinematics.fits", "V"))) < 2
    assert (tmp_path / "sigma.png").exists()
