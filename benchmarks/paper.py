"""Rerun the experiments of Cappellari & Copin (2003) on NGC 2273.

The data are read from an installed powerbin. Give a file name to draw the figures too.
"""

import sys
import warnings

import fields
import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt

import voronoibin as vb
from voronoibin import plotting

TARGET, SPAXEL, FINER = 50.0, 0.8, 8
CORE = 4.0  # arcsec; the paper leaves out the centre, which needs no binning


def finer_grid(xy, density):
    """The density, interpolated linearly and shared among 8 x 8 parts of each spaxel."""
    index = np.rint((xy - xy.min(axis=0)) / SPAXEL).astype(int)
    image = np.full(index.max(axis=0) + 3, np.nan)
    image[tuple(index.T + 1)] = density
    image = image[tuple(distance_transform_edt(np.isnan(image), return_indices=True)[1])]
    parts = (np.indices((FINER, FINER)).reshape(2, -1).T + 0.5) / FINER - 0.5
    places = (index[:, None] + parts).reshape(-1, 2)
    values = RegularGridInterpolator([np.arange(n) - 1 for n in image.shape], image)(places)
    return places * SPAXEL + xy.min(axis=0), values / FINER**2


def experiments(seed=0):
    """The binnings, by name. Coordinates are arcseconds from the brightest spaxel."""
    field = fields.ngc2273()
    xy = np.column_stack([field.x, field.y])
    xy = SPAXEL * (xy - xy[field.signal.argmax()])
    density = (field.signal / field.noise) ** 2
    fine_xy, fine = finer_grid(xy, density)

    def real(**options):
        return vb.bin_pixels(xy, field.signal, field.noise, TARGET, **options)

    def continuous(**options):
        return vb.bin_pixels(
            fine_xy, fine, np.sqrt(fine), TARGET, method="lloyd", seed=seed, **options
        )

    with warnings.catch_warnings(action="ignore", category=vb.VoronoibinWarning):
        cvt = continuous(max_iter=1000)
        return {
            "Quadtree": real(method="quadtree"),
            "Monte Carlo": continuous(max_iter=0),
            "CVT, finer grid": cvt,
            "Same generators, real grid": real(
                method="lloyd", generators=cvt.generators, max_iter=0
            ),
            "Section 5.1": real(method="cvt"),
            "Section 5.1, fraction 0.99": real(method="cvt", fraction=0.99),
            "Default method": real(),
        }


def outside_core(binning):
    return np.linalg.norm(binning.centroids, axis=1) > CORE


def scatter(binning):
    """Per cent RMS about the target."""
    return 100 * np.sqrt(np.mean((binning.sn[outside_core(binning)] / TARGET - 1) ** 2))


def quadtree_spread(binning):
    """The ratio of the 95th to the 5th percentile of S/N, among the bins that are whole squares."""
    whole = outside_core(binning) & (np.log2(binning.n_pixels) % 2 == 0)
    high, low = np.percentile(binning.sn[whole], [95, 5])
    return high / low


def area_and_density(binning):
    """Each bin's area, and its mean of the density on which Lloyd's iteration ran."""
    return binning.n_pixels, np.bincount(binning.labels, binning.signal**2) / binning.n_pixels


def area_slope(binning):
    area, density = area_and_density(binning)
    return np.polyfit(np.log(density), np.log(area), 1)[0]


def draw(results, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(4, 4, figsize=(17, 15), layout="constrained")
    pairs = axes.reshape(-1, 2)
    for (name, binning), (left, right) in zip(results.items(), pairs, strict=False):
        plotting.plot_bins(binning, left).set(title=name, xlabel="x (arcsec)", ylabel="y (arcsec)")
        plotting.plot_sn(binning, right, centre=(0, 0)).set_xlabel("Radius (arcsec)")
    left, right = pairs[-1]
    plotting.plot_delaunay(results["Section 5.1"], left).set(
        title="Delaunay mesh", xlabel="x (arcsec)", ylabel="y (arcsec)"
    )
    area, density = area_and_density(results["CVT, finer grid"])
    right.loglog(density, area, ".", ms=3, label="CVT, finer grid")
    ends = np.array([density.min(), density.max()])
    right.loglog(
        ends, np.median(area * np.sqrt(density)) / np.sqrt(ends), "k", lw=0.8, label="Slope -1/2"
    )
    right.set(xlabel="Density", ylabel="Area (pixels)")
    right.legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    results = experiments()
    for name, binning in results.items():
        print(
            f"{name:28} {binning.n_bins:4} bins, scatter {scatter(binning):4.1f}%, mean S/N "
            f"{binning.sn[outside_core(binning)].mean():.1f}"
        )
    print(f"Quadtree spread: a factor of {quadtree_spread(results['Quadtree']):.2f}")
    print(f"Area against density: slope {area_slope(results['CVT, finer grid']):.3f}")
    if len(sys.argv) > 1:
        draw(results, sys.argv[1])
