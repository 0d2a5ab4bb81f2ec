"""What `fit` costs of its own, what a second worker gains, and binning a cube less its model.

The last needs a Unix, and the folder of cubes.py, into which it writes the 3 GB cube if need be.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from time import perf_counter, process_time

from cubes import BIG_CUBE, run

FIT_SECONDS = 0.1
WINDOW = [5100, 5500]

# Heavy imports wait until they are needed, since a child's peak memory starts from its parent's.


def instant(spectrum):
    return {"v": 0.0, "sigma": 1.0, "model": spectrum.flux}


def busy(spectrum):
    end = process_time() + FIT_SECONDS
    while process_time() < end:
        pass
    return instant(spectrum)


def timed(binned, function, **options):
    start = perf_counter()
    binned.fit(function, normalise=True, progress=False, **options)
    return perf_counter() - start


def pool(n_fits):
    import voronoibin as vb

    binned = vb.bin_cube(vb.mock_galaxy((60, 60)).hdus, 20).log_rebin(15)
    cost = min(timed(binned, instant) for _ in range(3)) / len(binned)
    print(f"fit's own cost, {len(binned)} bins of {binned.flux.shape[1]} channels: ", end="")
    print(f"{1e3 * cost:.2f} ms a bin")
    if n_fits:
        some = binned[:n_fits]
        one, two = (timed(some, busy, workers=workers) for workers in (1, 2))
        print(f"{len(some)} fits of {FIT_SECONDS} s: {one:.1f} s with one worker, ", end="")
        print(f"{two:.1f} s with two, starting them included: {one / two:.2f} times as fast")


def step(name, cube, scratch):
    """One stage of the work on the large cube, as a process of its own."""
    from astropy.table import QTable

    import voronoibin as vb

    stars, fits = Path(scratch, "stars.fits"), Path(scratch, "fits.fits")
    if name == "fit":
        binned = vb.bin_cube(cube, 40, window=WINDOW).log_rebin(60)
        binned.write(stars)
        binned.fit(lambda spectrum: {"model": spectrum.flux / 2}, normalise=True).write(fits)
    elif name == "plain":
        vb.bin_cube(cube, 40, window=WINDOW)
    else:  # half the light is left, so half the target gives about as many bins
        model = vb.BinnedCube.read(stars).model_cube(QTable.read(fits))
        vb.bin_cube(vb.read_cube(cube, background=model), 20, window=WINDOW)


def less_its_model(cube, rounds):
    if not cube.exists():
        run(*BIG_CUBE, "write", cube)
    with tempfile.TemporaryDirectory(dir=cube.parent) as scratch:

        def stage(name):
            return run(sys.executable, __file__, "--step", name, cube, scratch)

        stage("fit")
        turns = [(stage("plain"), stage("less")) for _ in range(rounds)]
    plain, less = map(min, zip(*turns, strict=True))
    for name, (seconds, megabytes) in ("plain", plain), ("less its model", less):
        print(f"{name:16} {seconds:6.2f} s {megabytes:6.0f} MB {seconds / plain[0]:6.2f} x plain")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--fits", type=int, default=300, help="how many to share among workers")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--step", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.step:
        return step(*args.step)
    if args.folder:
        less_its_model(args.folder / "muse.fits", args.rounds)
    return pool(args.fits)


if __name__ == "__main__":
    main()
