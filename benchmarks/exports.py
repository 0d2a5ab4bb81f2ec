"""Exports and region files, each beside its baseline, on small inputs."""

import tempfile
from pathlib import Path
from time import process_time

from cubes import BIG_CUBE, COMMAND, TARGET, WINDOW, run


def near_galaxy(folder):
    """The export for nGIST, and the page, against the binning."""
    cube, result = folder / "near.fits", folder / "binned.fits"
    run(*BIG_CUBE, "near", cube, "--side", "100")
    binning, _ = run(*COMMAND, "bin", cube, *TARGET, *WINDOW, "-o", result)
    for kind, name, *flags in (
        ("ngist", "run/run", "--velscale", "70", "--redshift", "0"),
        ("html", "bins.html"),
    ):
        seconds, size = run(
            *COMMAND, "export", result, "--format", kind, *flags, "-o", folder / name
        )
        print(f"{kind}: {seconds / binning:.1f} times the binning's {binning:.1f} s, {size:.0f} MB")


def polygons(folder):
    """A mask of 3000 vertices, against one of 30."""
    import numpy as np

    import voronoibin as vb

    def cost(vertices):
        turn = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
        corners = 400 + 400j + (300 + 30 * np.sin(9 * turn)) * np.exp(1j * turn)
        path = folder / "mask.reg"
        path.write_text(f"image\npolygon({','.join(map(str, corners.view(float)))})")
        start = process_time()
        vb.read_cube(np.ones((2, 800, 800), "f4"), sigma=1.0, mask=path)
        return process_time() - start

    _, few, many = map(cost, (4, 30, 3000))
    print(f"3000 vertices: {many:.2f} s, {many / few:.1f} times as long as 30")


def annuli(folder):
    """The outlines of thin annuli 200 pixels across, against those 50 across."""
    import numpy as np
    from astropy.io import fits

    image, result, outlines = folder / "image.fits", folder / "rings.fits", folder / "rings.reg"
    costs = []
    for side in 50, 200:
        y, x = np.mgrid[:side, :side] - (side / 2 + 0.3)
        fits.writeto(image, 10 * np.exp(-np.hypot(x, 1.4 * y) / side), overwrite=True)
        flags = f"--sigma 1 --along radius --n-bins {side} --overwrite".split()
        run(*COMMAND, "bin", image, *flags, "-o", result)
        seconds, _ = run(
            *COMMAND, "export", result, "--format", "ds9", "-o", outlines, "--overwrite"
        )
        costs.append((seconds, outlines.stat().st_size))
    longer, larger = np.divide(costs[1], costs[0])
    print(f"annuli: {seconds:.1f} s, {longer:.1f} times as long for {larger:.0f} times the bytes")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for benchmark in near_galaxy, polygons, annuli:
            benchmark(Path(scratch))
