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
LINES, STRENGTHS = RANDOM.uniform(4650, 6900, 200), RANDOM.uniform(0.2, 1, 200)
HBETA, HALPHA = 4861.33, 6562.80
LINES[:3], STRENGTHS[:3] = (HBETA, HALPHA, 5175), 3


def star(rest, sigma):
    """Lines of fixed equivalent width, each a Gaussian of this sigma in Angstroms."""
    flux = np.ones(np.broadcast_shapes(rest.shape, np.shape(sigma)))
    for line, strength in zip(LINES, STRENGTHS, strict=True):
        flux -= 0.4 * strength / sigma * np.exp(-0.5 * np.minimum(((rest - line) / sigma) ** 2, 99))
    return flux


def magnesium(rest, flux):
    """The Lick index Mg b of one spectrum."""
    blue, feature, red = (
        np.linspace(*band, 500)
        for band in ([5142.625, 5161.375], [5160.125, 5192.625], [5191.375, 5206.375])
    )
    levels = [np.interp(side, rest, flux).mean() for side in (blue, red)]
    continuum = np.interp(feature, [blue.mean(), red.mean()], levels)
    return np.ptp(feature) * np.mean(1 - np.interp(feature, rest, flux) / continuum)


def test_the_stars_and_the_gas_are_recovered(tmp_path):
    pytest.importorskip("ppxf")
    pytest.importorskip("bokeh")
    wave, (y, x) = 4800 + 1.25 * np.arange(1750)[:, None, None], np.indices((14, 16))
    fwhm = 3.6 * (1 - 0.2 * (wave - 5900) / 2200) * (1 + 0.25 * (x / 15 - 0.5))
    dispersion, velocity = 0.7 * C * 3.6 * TO_SIGMA / 5900, y - 6.5
    rest = wave / (1 + REDSHIFT) / np.exp(velocity / C)
    width = np.hypot(fwhm * TO_SIGMA / (1 + REDSHIFT), rest * dispersion / C)
    stars, light = star(rest, width), galaxy(x.shape, peak=30, scale=0.5)[0]
    gas = sum(
        strength / width * np.exp(-0.5 * np.minimum(((rest - line) / width) ** 2, 99))
        for line, strength in ((HBETA, 1), (HALPHA, 3.5))
    )
    flux = light * (stars + gas)
    images = {"DATA": flux + RANDOM.standard_normal(flux.shape), "STAT": 1 + 0 * flux, "FWHM": fwhm}
    cube = write_cube(tmp_path / "cube.fits", images, SKY | AWAV | {"CRVAL3": 4800, "CDELT3": 1.25})
    header = fits.Header({"CRVAL1": 4600.0, "CDELT1": 0.9, "CRPIX1": 1})
    template = star(4600 + 0.9 * np.arange(2600), 2.51 * TO_SIGMA)
    fits.writeto(tmp_path / "star.fits", template, header)
    command = [sys.executable, EXAMPLE, cube, str(REDSHIFT), "FWHM", "70", "star.fits"]
    subprocess.run(command, cwd=tmp_path, check=True, env=os.environ | {"MPLBACKEND": "agg"})
    truths = {
        "SIGMA": dispersion,
        "MGB": magnesium(rest[:, 7, 8], stars[:, 7, 8]),
        "BALMER": 3.5,
    }
    for name, truth in truths.items():
        for half in np.hsplit(fits.getdata(tmp_path / "maps.fits", name), 2):
            assert np.nanmedian(half) == pytest.approx(truth, rel=0.05), name
    assert abs(np.nanmean(fits.getdata(tmp_path / "maps.fits", "V"))) < 2
    assert (tmp_path / "maps.png").exists()
