"""Usage: python fit_with_ppxf.py CUBE REDSHIFT LSF SN TEMPLATE.fits [TEMPLATE.fits ...]"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from astropy.io import fits
from ppxf.ppxf import ppxf
from ppxf.ppxf_util import varsmooth
from scipy.interpolate import CubicSpline

import voronoibin as vb

cube, redshift, lsf, sn, *files = sys.argv[1:]
VELSCALE, RANGE, TEMPLATE_FWHM = 60, [4750, 6800], 2.51  # km/s; rest Angstroms; that of MILES
C, KMS = 299792.458, u.km / u.s
GAS = ["Hbeta", "[OIII]4959", "[OIII]5007", "[NI]5199", "HeI5876", "[OI]6300", "[OI]6364",
       "[NII]6548", "Halpha", "[NII]6583", "[SII]6716", "[SII]6731"]  # fmt: skip
SKY = [[5570, 5585], [5885, 5900], [6295, 6306], [6358, 6369], [6860, 6950]]  # as observed

# The templates, in air, on a logarithmic grid that is four times finer than the galaxy's.
header = fits.getheader(files[0])
linear = header["CRVAL1"] + header["CDELT1"] * (np.arange(header["NAXIS1"]) + 1 - header["CRPIX1"])
fine = np.exp(np.arange(np.log(RANGE[0] - 100), np.log(RANGE[1] + 100), VELSCALE / 4 / C))
library = CubicSpline(linear, np.column_stack([fits.getdata(file) for file in files]))(fine)


def fit(s):
    # The variance, in (km/s)^2, that the templates lack. Any that they have too much is added back.
    lack = (np.interp(fine, s.wavelength, s.lsf) ** 2 - TEMPLATE_FWHM**2) * (C / 2.355 / fine) ** 2
    excess = max(-lack.min(), 0)
    widths = np.sqrt(lack + excess) * fine / C
    templates = varsmooth(fine, library / library.mean(axis=0), widths, oversample=2)
    # The polynomial multiplies, since one that is added would change the depth of the Balmer lines.
    result = ppxf(templates[::4], s.flux, s.noise, s.velscale, [0, 150], goodpixels=s.goodpixels,
                  lam=s.wavelength, lam_temp=fine[::4], degree=-1, mdegree=10,
                  quiet=True)  # fmt: skip
    (v, width), (dv, dwidth) = result.sol * KMS, result.error * KMS
    sigma = np.sqrt(width**2 + excess * KMS**2)
    dsigma = dwidth * width / sigma
    return {"v": v, "dv": dv, "sigma": sigma, "dsigma": dsigma, "model": result.bestfit}


if __name__ == "__main__":
    z = float(redshift)
    stars = vb.bin_cube(cube, float(sn), window=[5250, 5400], redshift=z, lsf=lsf)
    stars = stars[~stars.binning.short].to_medium("air").log_rebin(VELSCALE, redshift=z)
    table = stars.fit(fit, wavelength_range=RANGE, exclude_rest=GAS, exclude_observed=SKY,
                      normalise=True, workers=2)  # fmt: skip
    table.update(stars.index("Mgb", velocity=table["v"]))
    stars.write_maps("maps.fits", table, overwrite=True)
    stars.export("html", "fits.html", values=table, overwrite=True)

    gas = vb.bin_cube(cube, min_sn=5, window="Hbeta", continuum="auto", redshift=z,
                      background=stars.model_cube(table))  # fmt: skip
    lines = gas.measure(["Halpha", "Hbeta"])
    lines["balmer"] = (lines["flux_Halpha"] / lines["flux_Hbeta"]).value
    gas.write_maps("maps.fits", lines, append=True)

    figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
    for ax, name in zip(axes.flat, ["v", "sigma", "Mgb"], strict=False):
        vb.plotting.plot_values(stars, table[name], ax, label=name, arcsec=True)
    vb.plotting.plot_values(gas, lines["balmer"], axes[1, 1], label="Halpha / Hbeta", arcsec=True)
    figure.savefig("maps.png")
