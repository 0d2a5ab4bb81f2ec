"""Bin to several bands at once, beside the two ways in which that can be done without ``bands``.

    python benchmarks/bands.py [--side 200] [--seeds 0 1 2]

Every bin must reach every need. The rivals are the same rule as an ``sn_func``, and the best single
band with its target raised until all the needs are met.
"""

import argparse
import time
import warnings

import numpy as np
from score import _intruders, _pieces

import voronoibin as vb


def scene(name: str, side: int, seed: int) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Maps that are weak in different places, as (signal, noise, need)."""
    y, x = np.indices((side, side)) / side - 0.5
    radius = np.hypot(x, y)
    if name == "gradients":
        maps = [(0.3 + 6 * (0.5 - x) ** 2, 20), (0.2 + 4 * (0.5 + x) ** 2, 12)]
    else:
        ring, nucleus = np.exp(-(((radius - 0.3) / 0.08) ** 2)), np.exp(-radius / 0.15)
        maps = [(0.5 + 5 * ring, 15), (0.15 + 10 * nucleus, 10)]
    rng = np.random.default_rng(seed)
    return [(s + 0.1 * rng.normal(size=s.shape), np.ones(s.shape), need) for s, need in maps]


def timed(run, repeats=3):
    """The result, and the least time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return result, min(times)


def least_ratio(maps, labels):
    """For each bin, by plain NumPy."""
    use = labels >= 0
    ratios = [
        np.bincount(labels[use], s[use]) / np.sqrt(np.bincount(labels[use], n[use] ** 2)) / need
        for s, n, need in maps
    ]
    return np.min(ratios, axis=0)


def by_one_band(maps) -> int:
    """The most bins that any one band gives, once its target is high enough for all."""
    best = 0
    for signal, noise, need in maps:
        for target in need * 1.05 ** np.arange(80):
            labels = vb.bin_image(signal, noise, min_sn=target).labels
            if least_ratio(maps, labels).min() >= 1:
                best = max(best, labels.max() + 1)
                break
    return best


def compare(name: str, side: int, seed: int) -> None:
    """Print one row."""
    maps = scene(name, side, seed)
    (signal, noise, need), flat = maps[0], [(s.ravel(), n.ravel() ** 2, sn) for s, n, sn in maps]

    def rule(index):
        return need * min(s[index].sum() / np.sqrt(v[index].sum()) / sn for s, v, sn in flat)

    ours, seconds = timed(lambda: vb.bin_image(signal, noise, min_sn=need, bands=maps[1:]))
    rival, slower = timed(lambda: vb.bin_image(signal, noise, min_sn=need, sn_func=rule), 1)
    y, x = np.nonzero(ours.labels >= 0)
    index = ours.labels[y, x]
    print(
        f"{name:10} {seed:4} {ours.n_bins:5} {ours.n_bins / rival.n_bins:9.3f} "
        f"{by_one_band(maps):8} {slower / seconds:7.1f} "
        f"{least_ratio(maps, ours.labels).min():7.4f} "
        f"{100 * _intruders(x, y, index).mean():7.2f} {int((_pieces(x, y, index) > 1).sum()):6} "
        f"{np.mean(ours.labels < 0):9.3f}"
    )


def cost_of_bands(side: int) -> None:
    """Print the time with more maps, over that with the main map alone."""
    (signal, noise, need), *bands = scene("gradients", side, 0) + scene("ring", side, 0)
    bands.append((signal.T, noise, need))
    times = [
        timed(lambda n=n: vb.bin_image(signal, noise, min_sn=need, bands=bands[:n] or None))[1]
        for n in range(5)
    ]
    print(f"side {side}: 1 to 4 further bands cost", *(f"{t / times[0]:.2f}" for t in times[1:]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=200)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    args = parser.parse_args()
    warnings.simplefilter("ignore", vb.VoronoibinWarning)
    print("scene      seed  bins  /sn_func one band  faster   least dents %  split  left out")
    for name in "gradients", "ring":
        for seed in args.seeds:
            compare(name, args.side, seed)
    for side in args.side, 5 * args.side:
        cost_of_bands(side)
