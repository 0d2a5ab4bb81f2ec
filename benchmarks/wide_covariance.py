"""The CPU time of binning under a radio beam's covariance, over that with independent noise.

Each pair of runs makes the same number of bins, roughly, since the targets differ.
"""

import warnings
from time import process_time

import numpy as np

import voronoibin as vb

SIGMA = 5.0  # pixels
# The side of the image, the target under the covariance, and that with independent noise.
CASES = ((160, 5, 8), (160, 15, 29), (160, 30, 160), (400, 15, 30), (400, 30, 170))


def timed(signal, target, covariance):
    start = process_time()
    binning = vb.bin_image(signal, np.ones_like(signal), target, covariance=covariance)
    return process_time() - start, binning.n_bins


def main():
    warnings.simplefilter("ignore")
    timed(np.ones((20, 20)), 3, None)  # the imports
    for side, target, plain_target in CASES:
        y, x = np.indices((side, side)) / side - 0.5
        signal = 30 * np.exp(-np.hypot(x, y / 0.7) / 0.22)
        signal += np.random.default_rng(0).normal(0, 0.3, signal.shape)
        plain, plain_bins = timed(signal, plain_target, None)
        wide, bins = timed(signal, target, vb.GaussianCovariance(SIGMA))
        print(
            f"{side} x {side}: {bins} bins in {wide:.2f} s; independent noise, {plain_bins} bins "
            f"in {plain:.3f} s; ratio {wide / plain:.1f}"
        )


if __name__ == "__main__":
    main()
