"""Full-size cubes, each run as a whole process, beside plain reading and the usual recipe.

It writes 15 GB of cubes into the folder given, unless they are there already. Needs a Unix.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

BIG_CUBE = [sys.executable, Path(__file__).with_name("big_cube.py")]
COMMAND = [sys.executable, "-m", "voronoibin"]
FLAGS = ["--target-sn", "40", "--window", "5100", "5500", "--overwrite"]


# Heavy imports are kept out of this process until the timings are done, since a child's peak
# memory starts from its parent's.


def run(*command, repeats=3):
    """The best time in seconds, and the peak resident memory in MB."""
    results = []
    for _ in range(repeats):
        start = perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{command} failed")
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        results.append((perf_counter() - start, megabytes))
    return min(results)


def show(name, result, base):
    print(
        f"{name:38} {result[0]:6.2f} s {result[0] / base[0]:6.2f} x {result[1]:6.0f} MB", flush=True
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
            np.testing.assert_allclose(binned.flux.value, expected.flux.value, rtol=1e-12)
            np.testing.assert_allclose(binned.variance.value, expected.variance.value, rtol=1e-12)
            print(f"{name}, with two workers of 1 GB: the same spectra, in {seconds:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cluster-only", action="store_true")
    args = parser.parse_args()
    cube, mosaic = args.folder / "big.fits", args.folder / "big4.fits"
    for path, side in (cube, "320"), (mosaic, "640"):
        if not path.exists():
            run(*BIG_CUBE, "write", path, "--side", side, repeats=1)
    with tempfile.TemporaryDirectory(dir=args.folder) as scratch:
        result, other = Path(scratch, "binned.fits"), Path(scratch, "other.fits")
        ours = run(*COMMAND, "bin", cube, *FLAGS, "-o", result)
        if not args.cluster_only:
            show("voronoibin bin", ours, ours)
            show("Reading the file", run(*BIG_CUBE, "read", cube), ours)
            show("astropy, PowerBin and NumPy", run(*BIG_CUBE, "recipe", cube, repeats=1), ours)
            show(
                "voronoibin export --format cube",
                run(*COMMAND, "export", result, "--format", "cube", "-o", other, repeats=1),
                ours,
            )
            show(
                "voronoibin bin, 4 times the spaxels",
                run(*COMMAND, "bin", mosaic, *FLAGS, "-o", other),
                ours,
            )
            peer = run(sys.executable, "-W", "ignore", "-c", "import spectral_cube")
            show("import spectral_cube", peer, peer)
            show("voronoibin --help", run(*COMMAND, "--help"), peer)
        on_cluster(cube, result)


if __name__ == "__main__":
    main()
