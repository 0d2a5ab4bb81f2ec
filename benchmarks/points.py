"""Scattered points, as in an N-body snapshot, beside a grid with as many pixels."""

import argparse
import warnings
from time import perf_counter

import numpy as np

import voronoibin as vb

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--side", type=int, default=1000, help="the root of the number of points")
parser.add_argument("--rounds", type=int, default=3)
args = parser.parse_args()

warnings.simplefilter("ignore", vb.VoronoibinWarning)
rng, n = np.random.default_rng(0), args.side**2
layouts = {
    "grid": np.indices((args.side,) * 2).reshape(2, -1).T / args.side - 0.5,
    "uniform": rng.uniform(-0.5, 0.5, (n, 2)),
    "cusp": rng.normal(size=(n, 2)) * rng.exponential(0.06, (n, 1)),
}
best, results = dict.fromkeys(layouts, np.inf), {}
for _ in range(args.rounds):
    for name, xy in layouts.items():
        signal, start = 1 + 100 * np.exp(-5 * np.hypot(*xy.T)), perf_counter()
        results[name] = vb.bin_pixels(xy, signal, np.sqrt(signal), 30)
        best[name] = min(best[name], perf_counter() - start)
for name, binning in results.items():
    print(
        f"{name:8} {best[name]:6.2f} s {best[name] / best['grid']:5.1f} x grid "
        f"{binning.n_bins:7} bins, scatter {binning.scatter:.2%}"
    )
