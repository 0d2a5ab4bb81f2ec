"""A Dask cube with a chunk for each plane, beside Dask's own sum of its flux and its variance.

The times are those of the processor, on all threads together, and the best of three is kept.
"""

import argparse
from time import process_time

import dask
import dask.array as da
import numpy as np
from astropy import units as u

import voronoibin as vb


def planes(channels, side):
    """The flux and the variance of a galaxy."""
    radius = np.hypot(*(np.indices((side, side)) - side / 2))
    flux = np.random.default_rng(0).standard_normal((channels, side, side), "f4")
    flux += 30 * np.exp(-8 * radius / side)
    return [da.from_array(values, chunks=(1, -1, -1)) for values in (flux, np.ones_like(flux))]


def seconds(job):
    start = process_time()
    job()
    return process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=2000)
    parser.add_argument("--side", type=int, default=100)
    args = parser.parse_args()
    flux, variance = planes(args.channels, args.side)
    axis = (4750 + 1.25 * np.arange(args.channels)) * u.AA
    jobs = {
        "Dask's sum": lambda: dask.compute(flux.sum(axis=(1, 2)), variance.sum(axis=(1, 2))),
        "bin_cube": lambda: vb.bin_cube(
            flux, 40, variance=variance, spectral_axis=axis, window=[5100, 5500]
        ),
    }
    best = {name: min(seconds(job) for _ in range(3)) for name, job in jobs.items()}
    peer = best["Dask's sum"]
    for name, time in best.items():
        print(f"{name:12} {time:6.2f} s {time / peer:5.1f} x")


if __name__ == "__main__":
    main()
