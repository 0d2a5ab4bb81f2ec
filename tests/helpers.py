"""Small fields and cubes, and checks that owe nothing to the package."""

import os
import shlex
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from scipy import ndimage

import voronoibin as vb

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
SKY = {
    "CTYPE1": "RA---TAN", "CRVAL1": 30.0, "CRPIX1": 2.0, "CDELT1": -1e-4, "CUNIT1": "deg",
    "CTYPE2": "DEC--TAN", "CRVAL2": -20.0, "CRPIX2": 3.0, "CDELT2": 1e-4, "CUNIT2": "deg",
}  # fmt: skip
AWAV = {"CTYPE3": "AWAV", "CRVAL3": 5000.0, "CRPIX3": 1.0, "CDELT3": 2.0, "CUNIT3": "Angstrom"}

allow_warnings = pytest.mark.filterwarnings("ignore::voronoibin.VoronoibinWarning")
# For tests whose noise is, on purpose or by nature, not what their model of it says.
allow_caution = pytest.mark.filterwarnings("ignore:the errors may be too")


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the public data file {name} is not in ../shared/data")
    return str(SHARED / name)


def warns(pattern):
    return pytest.warns(vb.VoronoibinWarning, match=pattern)


def galaxy(shape=(40, 50), peak=900.0, sky=20.0, scale=0.16):
    """A noiseless signal map and its noise."""
    y, x = np.indices(shape)
    radius = np.hypot(x - 0.47 * shape[1], (y - 0.52 * shape[0]) / 0.8) / max(shape)
    signal = peak * np.exp(-radius / scale)
    return signal, np.sqrt(signal + sky)


def noisy_cube(shape=(60, 12, 15), seed=0):
    """Flux and variance, as float32, with a gradient in brightness and honest noise."""
    signal, noise = galaxy(shape[1:], peak=200.0, scale=0.3)
    variance = noise**2 * np.linspace(0.8, 1.2, shape[0])[:, None, None]
    flux = signal + np.sqrt(variance) * np.random.default_rng(seed).standard_normal(shape)
    return flux.astype("f4"), variance.astype("f4")


def array_cube(flux, variance, **options):
    options.setdefault("spectral_axis", (5000 + 2.0 * np.arange(len(flux))) * u.AA)
    return vb.read_cube(flux, variance=variance, **options)


def hdu_list(images, cards=None, primary=None):
    """Named images; the first has the WCS. One named PRIMARY goes in the primary HDU."""
    hdus = fits.HDUList([fits.PrimaryHDU()])
    header = fits.Header(SKY | AWAV if cards is None else cards)
    for name, data in images.items():
        if name == "PRIMARY":
            hdus[0] = fits.PrimaryHDU(data, header)
        else:
            hdus.append(fits.ImageHDU(data, header, name))
        header = None
    hdus[0].header.update(primary or {})
    return hdus


def write_cube(path, images=None, cards=None, primary=None):
    images = images or dict(zip(("DATA", "STAT"), noisy_cube(), strict=True))
    hdu_list(images, cards, primary).writeto(path)
    return str(path)


def plain_sn(labels, signal, noise, correlation=None):
    """Equation 2 for each bin, with a dense correlation matrix if there is one."""
    labels, signal, noise = (np.ravel(a) for a in np.broadcast_arrays(labels, signal, noise))
    result = []
    for label in range(labels.max() + 1):
        (i,) = np.nonzero(labels == label)
        rho = np.eye(len(i)) if correlation is None else correlation[np.ix_(i, i)]
        result.append(signal[i].sum() / np.sqrt(noise[i] @ rho @ noise[i]))
    return np.array(result)


def assert_connected_partition(binning, labels=None):
    labels = binning.labels if labels is None else labels
    assert np.array_equal(np.unique(labels[labels >= 0]), np.arange(binning.n_bins))
    assert labels.min() >= -1
    for label, box in enumerate(ndimage.find_objects(labels + 1)):
        assert ndimage.label(labels[box] == label)[1] == 1


def shell_words(command):
    """Split a printed command as this system's shell would."""
    if os.name == "nt":
        command = command.replace("\\", "\\\\")
    return shlex.split(command, comments=True)
