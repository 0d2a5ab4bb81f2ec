"""Bins that are no smaller than the beam."""

import numpy as np
import pytest
from astropy.io import fits

import voronoibin as vb
from voronoibin.cli._main import main


@pytest.mark.parametrize("is_cube", [True, False])
def test_the_beam_sets_the_least_size_and_is_saved(tmp_path, capsys, is_cube):
    header = fits.Header({"BUNIT": "K", "BMAJ": 3e-3, "BMIN": 2e-3, "BPA": 0.0})
    header.update(CTYPE1="RA---SIN", CTYPE2="DEC--SIN", CDELT1=-1e-3, CDELT2=1e-3)
    flux = np.random.default_rng(0).normal(size=(41, 24, 24))
    flux[15:26] += 30
    if is_cube:
        header.update(CTYPE3="VRAD", CUNIT3="km/s", CRPIX3=1, CRVAL3=0.0, CDELT3=10.0)
    fits.writeto(tmp_path / "in.fits", flux if is_cube else flux[20], header)
    goal = "--line 95 305 5 --continuum none" if is_cube else "--target-sn 5 --background 0"
    flags = f"{goal} --sigma 1 --min-pixels beam --covariance none".split()
    assert not main(["bin", str(tmp_path / "in.fits"), "-o", str(tmp_path / "out.fits"), *flags])
    binning = vb.read_binning(tmp_path / "out.fits")
    assert binning.options["min_pixels"] == 7  # 1.133 x 3 x 2, rounded up
    assert binning.n_pixels.min() >= 7
    assert f"7 {'spaxels' if is_cube else 'pixels'}, the beam" in capsys.readouterr().out
    if is_cube:
        assert binning.provenance.window.is_line
