"""What it costs to carry bins to another grid, beside a baseline in the same run.

    python benchmarks/apply.py

Times are CPU seconds. Memory is the peak that Python and NumPy allocate.
"""

import time
import tracemalloc
import warnings

import numpy as np
from astropy.io import fits

import voronoibin as vb


def field(shape: tuple[int, ...], shift: float = 0) -> fits.HDUList:
    """A flat cube or image with a noise of 1, centred on one place but for a shift in pixels."""
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150, "CRVAL2": 2})
    header.update(CRPIX1=shape[-1] / 2 + shift, CRPIX2=shape[-2] / 2, CDELT1=-5e-5, CDELT2=5e-5)
    if len(shape) == 3:
        header.update(CTYPE3="WAVE", CUNIT3="Angstrom", CRVAL3=5000, CDELT3=1, CRPIX3=1)
    values = np.random.default_rng(0).normal(5, 1, shape).astype("f4")
    return fits.HDUList([fits.PrimaryHDU(values, header)])


def timed(function, *args, **options):
    """The result of a call, and its time."""
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def shifted_grid() -> None:
    """8,000 bins under a covariance, beside the binning that made them."""
    noise = {"sigma": 1, "covariance": vb.GaussianCovariance(1)}
    small = field((30, 20, 20))
    vb.apply_binning(vb.bin_cube(small, n_bins=9, **noise), small, **noise)  # for the imports
    cube, other = field((100, 300, 300)), field((100, 300, 300), 0.4)
    binned, baseline = timed(vb.bin_cube, cube, n_bins=8000, **noise)
    plain = timed(vb.bin_cube, cube, n_bins=8000, sigma=1, covariance=None)[1]
    seconds = timed(vb.apply_binning, binned, other, **noise)[1]
    print(
        f"shifted grid: {seconds:.2f} s, {seconds / baseline:.1f} times bin_cube, and "
        f"{seconds / plain:.1f} times bin_cube with independent noise"
    )


def mosaic() -> None:
    """A mosaic that the bins barely cover, beside a cutout of it."""
    binned = vb.bin_cube(field((30, 200, 200)), n_bins=500, sigma=1)
    costs = []
    for side in 210, 2000:
        image = field((side, side), 0.4)
        tracemalloc.start()
        seconds = timed(vb.apply_binning, binned, image, sigma=1, background=0, covariance=None)[1]
        costs.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    (baseline, least), (seconds, peak) = costs
    print(
        f"mosaic: {seconds:.2f} s, {seconds / baseline:.1f} times the cutout, and "
        f"{(peak - least) / (2000**2 - 210**2):.0f} bytes for each further pixel"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    shifted_grid()
    mosaic()
