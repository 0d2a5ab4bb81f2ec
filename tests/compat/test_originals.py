"""Under a law of covariance, the replacements make about as many bins as the originals."""

import fields
import numpy as np
import pytest
from astropy.io import fits
from helpers import allow_warnings, shared

import voronoibin as vb
from voronoibin import compat

pytestmark = [allow_warnings, pytest.mark.filterwarnings("ignore::UserWarning")]


def disc():
    """Most of this field is faint outskirts."""
    y, x = np.indices((60, 60)).reshape(2, -1) - 29.6
    return x, y, 40 * np.exp(-np.hypot(x, y / 0.7) / 7), np.ones(x.size)


def poisson():
    field = fields.poisson(40)
    return field.x, field.y, field.signal, field.noise


def manga():
    table = fits.getdata(shared("manga_7815-3702_sn.fits.gz"), 1)
    table = table[table["VARIANCE"] > 0]
    columns = *table["DRP_INDEX"].T, table["SIGNAL"], np.sqrt(table["VARIANCE"])
    return np.array(columns, float)


def califa():
    table = fits.getdata(shared("califa_ngc6278_table.fits"), 1)
    table = table[(table["SN_SPAX"] > 0) & (table["FLUX"] > 0)]
    return np.array([table["X"], table["Y"], table["FLUX"], table["FLUX"] / table["SN_SPAX"]])


def sn_with_law(alpha):
    def sn(index, signal, noise):
        factor = 1 + alpha * np.log10(np.size(index))
        return np.sum(signal[index]) / np.sqrt(np.sum(noise[index] ** 2)) / factor

    return sn


@pytest.mark.parametrize(("alpha", "target"), [(0, 30), (1.07, 20), (1.62, 10), (1.62, 20)])
def test_faint_outskirts_do_not_swallow_the_bright_pixels(alpha, target):
    x, y, signal, noise = disc()
    law = vb.LogCovariance(alpha) if alpha else None
    binning = vb.bin_pixels(np.c_[x, y], signal, noise, target, method="power", covariance=law)
    assert binning.n_bins >= np.sum(signal > target)
    assert np.mean(binning.n_pixels[binning.labels[signal > target]] == 1) > 0.5


@pytest.mark.parametrize("alpha", [1.07, 1.62])
@pytest.mark.parametrize(
    ("field", "target"), [(poisson, 25), (manga, 20), (manga, 30), (califa, 40)]
)
def test_as_many_bins_as_powerbin(field, target, alpha):
    original = pytest.importorskip("powerbin").PowerBin
    x, y, signal, noise = field()
    xy, sn, law = np.c_[x, y], sn_with_law(alpha), vb.LogCovariance(alpha)
    each = (signal / noise) ** 2

    def count(code, capacity, **options):
        return len(code(xy, capacity, target**2, verbose=0, **options).xybin)

    def capacity(index):
        return sn(index, signal, noise) ** 2

    def summed(index):
        return np.sum(each[index]) / (1 + alpha * np.log10(np.size(index))) ** 2

    expected = pytest.approx(count(original, capacity), rel=0.15)
    assert count(compat.PowerBin, capacity) == expected
    assert (
        vb.bin_pixels(xy, signal, noise, target, method="power", covariance=law).n_bins == expected
    )
    expected = pytest.approx(count(original, summed), rel=0.15)
    assert count(compat.PowerBin, each, covariance=law) == expected


# Where few pixels are bright and the outskirts are wide, vorbin makes fewer bins than we do.
@pytest.mark.parametrize("alpha", [1.07, 1.62])
@pytest.mark.parametrize(("field", "target"), [(poisson, 25), (manga, 30), (califa, 20)])
def test_as_many_bins_as_vorbin(field, target, alpha):
    original = pytest.importorskip("vorbin.voronoi_2d_binning").voronoi_2d_binning
    x, y, signal, noise = field()
    sn, law = sn_with_law(alpha), vb.LogCovariance(alpha)

    def count(code, **options):
        return len(code(x, y, signal, noise, target, pixelsize=1, plot=False, **options)[1])

    expected = pytest.approx(count(original, sn_func=sn), rel=0.15)
    assert count(compat.voronoi_2d_binning, sn_func=sn) == expected
    assert count(compat.voronoi_2d_binning, covariance=law) == expected
    for method in "wvt", "cvt", "accretion":
        binning = vb.bin_pixels(np.c_[x, y], signal, noise, target, method=method, covariance=law)
        assert binning.n_bins == expected
