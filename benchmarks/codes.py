"""The binning codes, each as a function from a field to labels. The peers are black boxes."""

import warnings
from functools import partial
from time import perf_counter

import numpy as np

import voronoibin as vb


def ours(field, **options):
    if field.alpha:
        options["covariance"] = vb.LogCovariance(field.alpha)
    xy = np.column_stack([field.x, field.y])
    return vb.bin_pixels(xy, field.signal, field.noise, field.target_sn, **options).labels


def floor(field):
    return ours(field, min_sn=field.target_sn)


def _bin_sn(field):
    variance = field.noise**2

    def bin_sn(index, *_):
        sn = field.signal[index].sum() / np.sqrt(variance[index].sum())
        return sn / (1 + field.alpha * np.log10(np.size(index))) if field.alpha else sn

    return bin_sn


def powerbin(field):
    """PowerBin, on its faster additive path wherever (S/N)^2 is additive."""
    from powerbin import PowerBin

    bin_sn = _bin_sn(field)
    additive = not field.alpha and np.allclose(field.noise**2, field.signal, atol=1e-5)
    capacity = field.signal if additive else lambda index: bin_sn(index) ** 2
    xy = np.column_stack([field.x, field.y])
    return PowerBin(xy, capacity, field.target_sn**2, pixelsize=1.0, verbose=0).bin_num


def vorbin(field, wvt=True):
    from vorbin.voronoi_2d_binning import voronoi_2d_binning

    return voronoi_2d_binning(
        field.x, field.y, field.signal, field.noise, field.target_sn,
        pixelsize=1, plot=False, sn_func=_bin_sn(field), wvt=wvt,
    )[0]  # fmt: skip


CODES = {
    "refined": ours,
    "floor": floor,
    **{name: partial(ours, method=name) for name in ("cvt", "wvt", "power", "quadtree")},
    "powerbin": powerbin,
    "vorbin": vorbin,
    "vorbin-cvt": partial(vorbin, wvt=False),
}


def timed(code, field, patience=2.0):
    """The labels, and the best time of up to five runs that fit in the patience."""
    times = []
    with warnings.catch_warnings(action="ignore"):
        while len(times) < 5 and sum(times) < patience:
            start = perf_counter()
            labels = code(field)
            times.append(perf_counter() - start)
    return labels, min(times)
