"""Full-size cubes, each run as a whole process, beside plain reading and the usual recipe.

It writes 7 GB of cubes into the folder given, unless they are there already. Needs a Unix. The runs
take turns, and the best time of each is kept, since the speed of a shared machine drifts.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

BIG_CUBE = [sys.executable, Path(__file__).with_name("big_cube.py")]
COMMAND = [sys.executable, "-m", "voronoibin"]
TARGET, WINDOW = ["--target-sn", "40", "--overwrite"], ["--window", "5100", "5500"]
GZIP = "import gzip, sys\nwith gzip.open(sys.argv[1]) as file:\n    while file.read(2**20): pass"
BATCH = 20


# Heavy imports are kept out of this process until the timings are done, since a child's peak
# memory starts from its parent's.


def into_cache(path):
    """Read a file just before it is timed, since the system may have dropped it from memory."""
    with path.open("rb", buffering=0) as file:
        while file.read(2**22):
            pass


def run(*command):
    """The time in seconds, and the peak resident memory in MB."""
    for part in command:
        if isinstance(part, Path) and part.is_file():
            into_cache(part)
    start = perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"this failed: {' '.join(map(str, command))}")
    return perf_counter() - start, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def read_planes(path, hdu, start, stop):
    from astropy.io import fits

    with fits.open(path, memmap=False) as hdus:
        return hdus[hdu].section[start:stop]


def lazy(path, hdu, planes=64):
    """A Dask array whose chunks the workers read for themselves."""
    import dask
    import dask.array as da
    from astropy.io import fits

    header = fits.getheader(path, hdu)
    n, *shape = (header[f"NAXIS{axis}"] for axis in (3, 2, 1))
    return da.concatenate(
        [
            da.from_delayed(
                dask.delayed(read_planes)(path, hdu, i, i + planes),
                (min(planes, n - i), *shape),
                ">f4",
            )
            for i in range(0, n, planes)
        ]
    )


def on_cluster(cube, result):
    """Bin the cube with two workers of 1 GB each, and compare the spectra."""
    import numpy as np
    from distributed import Client, LocalCluster
    from spectral_cube import SpectralCube

    import voronoibin as vb

    expected = vb.BinnedCube.read(result)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GB",
        host="127.0.0.1",
        dashboard_address=None,
    )
    with cluster, Client(cluster):
        for name, load in (
            ("Dask arrays", lazy),
            ("DaskSpectralCube", partial(SpectralCube.read, use_dask=True)),
        ):
            start = perf_counter()
            flux, variance = (load(cube, hdu=hdu) for hdu in (1, 2))
            binned = vb.bin_cube(
                flux,
                40,
                variance=variance,
                window=[5100, 5500],
                spectral_axis=expected.spectral_axis,
            )
            seconds = perf_counter() - start
            assert np.array_equal(binned.binning.labels, expected.binning.labels)
            np.testing.assert_allclose(binned.flux.value, expected.flux.value, atol=1e-8)
            np.testing.assert_allclose(binned.variance.value, expected.variance.value, rtol=1e-10)
            print(f"{name}, with two workers of 1 GB: the same spectra, in {seconds:.1f} s")


def jobs(cube, near, small, survey, scratch):
    """By name: the command, the job with which it is compared, and whether it is repeated."""

    def binning(path, *flags, name="other.fits"):
        return [*COMMAND, "bin", path, *TARGET, *flags, "-o", scratch / name]

    stated = [*WINDOW, "--covariance", "none", "--sky-residual", "none"]
    copies = [scratch / f"{number}.fits.gz" for number in range(BATCH)]
    for copy in copies:
        os.link(survey, copy)
    median = binning(cube, "--window", "4750", "7000", "--statistic", "median")
    painted = [*COMMAND, "export", scratch / "plain.fits", "--format", "cube"]
    batch = [*COMMAND, "bin", *copies, *TARGET, *WINDOW, "--out-dir", scratch / "batch"]
    return {
        "read": ([*BIG_CUBE, "read", cube], "read", True),
        "plain": (binning(cube, *WINDOW, name="plain.fits"), "read", True),
        "variance as stated": (binning(cube, *stated), "plain", True),
        "gaussian": (binning(cube, *WINDOW, "--covariance", "gaussian:1.92"), "plain", True),
        "median": (median, "plain", True),
        "one thread": (binning(cube, *WINDOW, "--threads", "1", name="one.fits"), "plain", False),
        "a tenth of the spaxels": (binning(small, *WINDOW), "plain", True),
        "recipe": ([*BIG_CUBE, "recipe", cube], "plain", False),
        "near galaxy": (binning(near, *WINDOW), "read", True),
        "near galaxy, recipe": ([*BIG_CUBE, "recipe", near], "near galaxy", False),
        "painted cube": ([*painted, "-o", scratch / "painted.fits"], "plain", False),
        "gzip": ([sys.executable, "-c", GZIP, survey], "gzip", True),
        "survey": (binning(survey, *WINDOW), "gzip", True),
        f"{BATCH} of those": (batch, "gzip", False),
        "help": ([*COMMAND, "--help"], "read", True),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--cluster", action="store_true", help="also run on Dask workers")
    args = parser.parse_args()
    names = "muse.fits", "near.fits", "small.fits", "manga.fits.gz"
    cube, near, small, survey = (args.folder / name for name in names)
    makers = (cube, "write"), (near, "near"), (small, "write", "--side", "101"), (survey, "survey")
    for path, *how in makers:
        if not path.exists():
            run(*BIG_CUBE, *how, path)
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        scratch, best = Path(folder), {}
        todo = jobs(cube, near, small, survey, scratch)
        for turn in range(args.rounds):
            for name, (command, _, repeated) in todo.items():
                if repeated or turn == args.rounds // 2:
                    best[name] = min(run(*command), best.get(name, (math.inf, 0)))
                    (scratch / "other.fits").unlink(missing_ok=True)  # which may be 3 GB
        for name, (_, peer, _) in todo.items():
            seconds, megabytes = best[name]
            ratio = seconds / best[peer][0]
            print(f"{name:30} {seconds:6.2f} s {megabytes:6.0f} MB {ratio:6.2f} x {peer}")
        from astropy.io import fits

        for name in "BINMAP", "FLUX", "VARIANCE":
            one, two = (
                fits.getdata(scratch / f, name).tobytes() for f in ("one.fits", "plain.fits")
            )
            assert one == two, f"{name} depends on the number of threads"
        if args.cluster:
            on_cluster(cube, scratch / "plain.fits")


if __name__ == "__main__":
    main()
