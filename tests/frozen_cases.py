"""The seeded runs whose results are frozen in tests/frozen/results.npz.

``python tests/frozen_cases.py`` rewrites that file. Do that only for a change that is meant to
alter results, and say so in the commit.
"""

import warnings
from pathlib import Path

import numpy as np
from astropy import units as u
from helpers import galaxy, hdu_list, noisy_cube

import voronoibin as vb

FOLDER = Path(__file__).with_name("frozen")
SIGNAL, NOISE = galaxy((24, 30))
FLUX, VARIANCE = noisy_cube((130, 12, 15))
HOLED = np.where(np.random.default_rng(1).random(FLUX.shape) < 0.01, np.nan, FLUX)
WAVE = (5000 + 2.0 * np.arange(130)) * u.AA
LINE = 300 * np.exp(-0.5 * (np.arange(130) - 60.0) ** 2 / 4)[:, None, None] * np.linspace(0, 1, 15)
POINTS = np.random.default_rng(2).uniform(0, 25, (720, 2))
IN_SKY = 30 * np.exp(-np.hypot(*(np.indices((70, 70)) - 33)) / 4)
IN_SKY = IN_SKY + np.random.default_rng(3).standard_normal(IN_SKY.shape)


def cube(flux=HOLED, **options):
    return vb.bin_cube(hdu_list({"DATA": flux, "STAT": VARIANCE}), **options)


def by_stages():
    source = vb.read_cube(HOLED + LINE, variance=VARIANCE, spectral_axis=WAVE)
    maps = vb.signal_noise(source, [5110, 5130], continuum=[[5050, 5090], [5150, 5190]])
    return vb.coadd(source, vb.bin_image(*maps, 60))


BINNINGS = {
    **{
        method: lambda method=method: vb.bin_image(SIGNAL, NOISE, 40, method=method)
        for method in ("refined", "cvt", "wvt", "power", "accretion", "quadtree", "lloyd")
    },
    **{
        f"{method}_scattered": lambda method=method: vb.bin_pixels(
            POINTS, np.ones(720), 1, 4, method=method
        )
        for method in ("refined", "cvt", "wvt", "power")
    },
    "slit": lambda: vb.bin_image(SIGNAL[12], NOISE[12], 30, method="slit"),
    "floor": lambda: vb.bin_image(SIGNAL, NOISE, min_sn=40, covariance="manga"),
    "count": lambda: vb.bin_image(SIGNAL, NOISE, n_bins=25, spaxel_size=(2, 1)),
    "segments": lambda: vb.bin_image(SIGNAL, NOISE, 40, segments=SIGNAL > 200, mask=SIGNAL < 25),
    "function": lambda: vb.bin_image(SIGNAL, NOISE, 12, sn_func=len),
    "sky": lambda: vb.bin_image(IN_SKY, 1, 10),
    "sky_correlated": lambda: vb.bin_image(IN_SKY, 1, 8, covariance=vb.GaussianCovariance(0.7)),
    "isophote": lambda: vb.bin_image(IN_SKY, 1, 10, isophote_sn=2),
}
SPECTRA = {
    "plain": lambda: cube(target_sn=30),
    "median": lambda: cube(target_sn=30, window=[[5000, 5050], [5100, 5200]], statistic="median"),
    "optimal": lambda: cube(target_sn=30, weighting="optimal", combine="mean"),
    "gaussian": lambda: cube(target_sn=20, covariance=vb.GaussianCovariance(0.8)),
    "auto": lambda: vb.bin_cube(vb.mock_galaxy((20, 24), blur=0.7).hdus, 50, covariance="auto"),
    "estimated": lambda: vb.bin_cube(HOLED, 30, spectral_axis=WAVE),
    "resampled": lambda: cube(target_sn=30, window=[5000, 5100], redshift=0.01).log_rebin(120),
    "line": by_stages,
    "applied": lambda: vb.apply_binning(cube(target_sn=30), HOLED[::-1], variance=VARIANCE),
    "given": lambda: vb.coadd(hdu_list({"DATA": HOLED, "STAT": VARIANCE}), np.indices((12, 15))[0]),
}


def arrays_of(result):
    """The numbers that a result holds."""
    binning = getattr(result, "binning", result)
    arrays = {name: getattr(binning, name) for name in ("labels", "sn", "flags", "weights")}
    if binning is not result:
        for name in (
            "flux",
            "variance",
            "coverage",
            "spectral_axis",
            "noise_factor",
            "sn_measured",
        ):
            arrays[name] = np.asarray(getattr(result, name))
    return arrays


def flattened(results):
    return {f"{name}/{k}": v for name, r in results.items() for k, v in arrays_of(r).items()}


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        results = {name: run() for name, run in (BINNINGS | SPECTRA).items()}
    np.savez_compressed(FOLDER / "results.npz", **flattened(results))
