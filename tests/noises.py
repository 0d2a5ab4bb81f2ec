"""Cubes of known truth whose noise is correlated as that of real instruments is."""

import numpy as np
from astropy import units as u
from scipy import ndimage

import voronoibin as vb

# Along the spectrum: none; linear interpolation at a phase of a quarter; Hanning.
KERNELS = {"white": [1], "resampled": [3, 1], "hanning": [1, 2, 1]}


def wavelengths(n):
    return 5000 * np.exp(2.3e-4 * np.arange(n)) * u.AA


def true_rho(kind):
    kernel = np.array(KERNELS[kind], float)
    return np.correlate(kernel, kernel, "full")[len(kernel) :] / (kernel @ kernel)


def noise(kind, n=400, side=48, seed=0):
    """Of unit variance. Unless it is white, neighbouring spaxels share it too."""
    kernel = np.array(KERNELS[kind], float)
    values = np.random.default_rng(seed).standard_normal((n, side + 2, side + 2))
    for axis in range(3):
        values = ndimage.convolve1d(values, kernel / np.linalg.norm(kernel), axis, mode="wrap")
    return values[:, 1:-1, 1:-1]


def brightness(side=48, peak=20.0, floor=0.025, scale=1 / 6):
    y, x = np.indices((side, side)) / side - 0.49
    return peak * (np.exp(-np.hypot(x, y / 0.7) / scale) + floor)


def absorption(n, shift=0.0, width=1.7):
    """A unit continuum with a line in every seven channels or so, moved by a map of shifts."""
    rng, place = np.random.default_rng(5), np.subtract.outer(np.arange(n), shift)
    spectra = np.ones(place.shape)
    for centre, depth in zip(rng.uniform(0, n, n // 7), rng.uniform(0, 0.2, n // 7), strict=True):
        spectra = spectra * (1 - depth * np.exp(-0.5 * ((place - centre) / width) ** 2))
    return spectra


def galaxy(n=400, side=48, width=1.7, **light):
    """It rotates, so its lines move across the field."""
    shift = 2 * np.tanh(np.linspace(-4, 4, side))
    return absorption(n, shift, width)[:, None] * brightness(side, **light)


def cube(flux, variance=1.0):
    return vb.read_cube(flux, variance=variance, spectral_axis=wavelengths(len(flux)))


def misses(binned, truth):
    """The spectra less the true ones."""
    labels, weights = binned.binning.labels.ravel(), binned.weights.ravel()
    true = [np.bincount(labels + 1, weights * plane.ravel())[1:] for plane in truth]
    return binned.flux.value - np.transpose(true)


def pulls(binned, truth):
    """The RMS of the misses over their errors in the larger bins: singly, and in sums of 20."""
    size, good = binned.binning.n_pixels, ~binned.binning.short
    use = np.flatnonzero(good & (size >= np.median(size[good])))
    miss, stated = misses(binned, truth)[use], np.array([binned.fit_input(i).noise for i in use])
    summed, variance = (v.reshape(len(use), -1, 20).sum(axis=2) for v in (miss, stated**2))
    return np.sqrt([np.mean(miss**2 / binned.variance.value[use]), np.mean(summed**2 / variance)])
