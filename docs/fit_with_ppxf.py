"""Usage: python fit_with_ppxf.py CUBE REDSHIFT LSF TEMPLATE.fits [TEMPLATE.fits ...]"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from astropy import units as u
from astropy.io import fits
from ppxf.ppxf import ppxf
from ppxf.ppxf_util import varsmooth
from scipy.interpolate import CubicSpline
from tqdm import tqdm

import voronoibin as vb

cube, redshift, lsf, files = sys.argv[1], float(sys.argv[2]), sys.argv[3], sys.argv[4:]
VELSCALE, RANGE, TEMPLATE_FWHM = 60, [4800, 5500], 2.51  # km/s; rest Angstroms; that of MILES
C = 299792.458  # km/s
GAS = [[line - 8, line + 8] for line in (4861.3, 4958.9, 5006.8, 5199)]  # in the rest frame
SKY = [[5570, 5585], [5885, 5900]]  # as observed

# The templates, in air, on a logarithmic grid that is four times finer than the galaxy's.
header = fits.getheader(files[0])
linear = header["CRVAL1"] + header["CDELT1"] * (np.arange(header["NAXIS1"]) + 1 - header["CRPIX1"])
fine = np.exp(np.arange(np.log(RANGE[0] - 100), np.log(RANGE[1] + 100), VELSCALE / 4 / C))
stars = CubicSpline(linear, np.column_stack([fits.getdata(file) for file in files]))(fine)


def fit(s):
    # The variance, in (km/s)^2, that the templates lack. Any that they have too much is added back.
    lack = (np.interp(fine, s.wavelength, s.lsf) ** 2 - TEMPLATE_FWHM**2) * (C / 2.355 / fine) ** 2
    excess = max(-lack.min(), 0)
    templates = varsmooth(
        fine, stars / stars.mean(), np.sqrt(lack + excess) * fine / C, oversample=2
    )
    result = ppxf(templates[::4], s.flux, s.noise, s.velscale, [0, 100], goodpixels=s.goodpixels,
                  lam=s.wavelength, lam_temp=fine[::4], degree=8, quiet=True)  # fmt: skip
    (v, sigma), (dv, dsigma) = result.sol, result.error
    return v, np.sqrt(sigma**2 + excess), dv, dsigma * sigma / np.sqrt(sigma**2 + excess)


if __name__ == "__main__":
    binned = vb.bin_cube(cube, 30, window=RANGE, redshift=redshift, lsf=lsf)
    binned = binned[~binned.binning.short].to_medium("air").log_rebin(VELSCALE, redshift=redshift)
    spectra = [binned.fit_input(i, wavelength_range=RANGE, exclude_rest=GAS, exclude_observed=SKY,
                                normalise=True) for i in range(len(binned))]  # fmt: skip
    with ProcessPoolExecutor() as pool:
        rows = list(tqdm(pool.map(fit, spectra), total=len(spectra))) * u.km / u.s
    results = dict(zip(["v", "sigma", "dv", "dsigma"], rows.T, strict=True))
    binned.write_maps("kinematics.fits", results, overwrite=True)
    for name in "v", "sigma":
        ax = vb.plotting.plot_values(binned, results[name], label=name, arcsec=True)
        ax.figure.savefig(f"{name}.png")
