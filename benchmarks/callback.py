"""The replacements beside vorbin and PowerBin, given a function for the S/N, as pipelines do.

The function is the summed S/N over 1 + 1.07 log10 n. vorbin takes a few minutes.
"""

import warnings
from dataclasses import replace
from time import perf_counter

import fields
import numpy as np
from score import score

import voronoibin as vb
from voronoibin import compat

ALPHA, TARGET = 1.07, 20.0


def main():
    from powerbin import PowerBin
    from vorbin.voronoi_2d_binning import voronoi_2d_binning

    field = replace(fields.spiral(200), target_sn=TARGET, alpha=ALPHA)
    x, y, signal, noise = field.x, field.y, field.signal, field.noise
    calls = 0

    def bin_sn(index, signal, noise):
        nonlocal calls
        calls += 1
        plain = np.sum(signal[index]) / np.sqrt(np.sum(noise[index] ** 2))
        return plain / (1 + ALPHA * np.log10(np.size(index)))

    def as_vorbin(code, **how):
        return lambda: code(x, y, signal, noise, TARGET, pixelsize=1, plot=False, **how)[0]

    def as_powerbin(code):
        def capacity(index):
            return bin_sn(index, signal, noise) ** 2

        xy = np.column_stack([x, y])
        return lambda: code(xy, capacity, TARGET**2, pixelsize=1, verbose=0).bin_num

    law = vb.LogCovariance(ALPHA)
    runs = {
        "PowerBin": (as_powerbin(PowerBin), 2, "PowerBin"),
        "compat.PowerBin": (as_powerbin(compat.PowerBin), 5, "PowerBin"),
        "vorbin": (as_vorbin(voronoi_2d_binning, sn_func=bin_sn), 1, "vorbin"),
        "compat.voronoi_2d_binning": (
            as_vorbin(compat.voronoi_2d_binning, sn_func=bin_sn),
            5,
            "vorbin",
        ),
        "the same, with covariance=": (
            as_vorbin(compat.voronoi_2d_binning, covariance=law),
            5,
            "vorbin",
        ),
    }
    best = {}
    for name, (run, repeats, peer) in runs.items():
        for _ in range(repeats):
            calls, start = 0, perf_counter()
            labels = run()
            best[name] = min(perf_counter() - start, best.get(name, np.inf))
        result = score(field, labels)
        print(
            f"{name:27} {best[name]:7.2f} s {best[peer] / best[name]:6.1f} x faster "
            f"{calls:7} calls "
            f"{result.bins:5} bins, scatter {result.scatter:.2f}%, inertia {result.inertia:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
