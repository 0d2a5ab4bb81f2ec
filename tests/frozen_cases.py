"""The seeded runs whose results are frozen in tests/frozen, and how to describe the interface.

``python tests/frozen_cases.py`` rewrites results.npz. Do that only for a change that is meant to
alter results, and say so in the commit. The other files there were written by version 0.1.0, with
``describe_interface`` and ``write_format_1``, and those in ``0.2`` by that version, with
``describe_interface`` and ``write_version_2``. They must never be remade.
"""

import argparse
import inspect
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.io import fits
from helpers import AWAV, SKY, galaxy, hdu_list, noisy_cube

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


def describe_interface():
    """Every public name, with its parameters or its attributes, and every flag."""

    def parameters(function):
        return [
            [p.name, p.kind.name, repr(p.default) if p.default is not p.empty else None]
            for p in inspect.signature(function).parameters.values()
        ]

    mock = vb.mock_galaxy((8, 8))
    binned = vb.bin_cube(mock.hdus, 40)
    made = [
        mock,
        binned,
        binned.binning,
        vb.read_cube(mock.hdus),
        binned.log_rebin(70).fit_input(0),
    ]
    calls, attributes = {}, {}
    for module in map(import_module, ("voronoibin", "voronoibin.plotting", "voronoibin.compat")):
        for name in sorted(set(module.__all__) - {"__version__"}):
            thing, full = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(thing) or name.endswith("Covariance") or name == "PowerBin":
                calls[full] = parameters(thing)
            if inspect.isclass(thing):
                sample = next((item for item in made if type(item) is thing), thing)
                if name == "PowerBin":
                    sample = thing(POINTS, np.ones(720), 30, verbose=0)
                own = [key for key in dir(sample) if not key.startswith("_")]
                attributes[full] = own
                for key in own:
                    member = getattr(thing, key, None)
                    if str(getattr(member, "__module__", "")).startswith("voronoibin") and (
                        inspect.isroutine(member) and callable(member)
                    ):
                        calls[f"{full}.{key}"] = parameters(member)
    parser = import_module("voronoibin.cli._parser").build_parser()
    commands = next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    flags = {
        f"{command} {flag}": [type(a).__name__, a.nargs, a.const, a.choices and list(a.choices)]
        for command, sub in commands.choices.items()
        for a in sub._actions
        for flag in a.option_strings or [a.dest]
    }
    return {"calls": calls, "attributes": attributes, "flags": flags}


def write_format_1():
    """Write small results of each kind into the current folder, and the numbers that they hold."""
    from voronoibin.cli import main

    flux, variance = noisy_cube((40, 9, 11))
    hdu_list({"DATA": flux, "STAT": variance}, SKY | AWAV | {"BUNIT": "Jy"}).writeto("cube.fits")
    fits.writeto("picture.fits", galaxy((9, 11))[0], fits.Header(SKY))
    main(["bin", "picture.fits", "--sigma", "9", "--target-sn", "60", "-o", "image.fits"])
    rows = {"variance": variance.reshape(40, -1).T, "positions": POINTS[:99] / 25}
    results = {
        "stacked": vb.bin_cube(flux.reshape(40, -1).T, 40, spectral_axis=WAVE[:40], **rows),
        "auto": vb.bin_cube(
            hdu_list({"DATA": FLUX[:60], "STAT": VARIANCE[:60]}), 50, covariance="auto"
        ),
        "optimal": vb.bin_cube("cube.fits", 40, weighting="optimal", window=[5010, 5060]),
        "logarithmic": vb.bin_cube("cube.fits", 40, window=[4960, 5010], redshift=0.01).log_rebin(
            120, redshift=0.01
        ),
    }
    for name, result in results.items():
        result.write(f"{name}.fits")
    results["image"] = vb.read_binning("image.fits")
    records = {
        name: [getattr(r, "meta", None), getattr(r, "binning", r).options]
        for name, r in results.items()
    }
    return flattened(results), records


def write_version_2():
    """Write what version 0.2 added to the file into the current folder, and what it read back."""
    flux, variance = noisy_cube((60, 12, 15))
    cube = hdu_list({"DATA": flux, "STAT": variance}, SKY | AWAV | {"BUNIT": "Jy"})
    moved = hdu_list({"DATA": flux, "STAT": variance}, SKY | AWAV | {"CRPIX1": 2.4})
    beam = {"BUNIT": "Jy/beam", "BMAJ": 2e-4, "BMIN": 1e-4, "BPA": 30.0}
    radio = hdu_list({"DATA": flux, "STAT": variance}, SKY | AWAV | beam)
    counts = np.random.default_rng(4).poisson(flux.clip(0) / 50)
    ripple = 1.5 * np.random.default_rng(5).standard_normal((60, 1, 1))
    with_sky = IN_SKY[20:48, 20:48] + ripple + np.random.default_rng(6).normal(size=(60, 28, 28))
    bands = [{"window": [5080, 5110], "sn": 32}]
    results = {
        "bands": vb.bin_cube(cube, 30, window=[5000, 5050], bands=bands, min_pixels=3),
        "lsf": vb.bin_cube(cube, 30, lsf=2 + variance[0] / 100)[[4, 1]].spectral_slab(5010, 5090),
        "overlap": vb.apply_binning(vb.bin_cube(cube, 30), moved),
        "beam": vb.bin_cube(radio, 20, covariance="beam").to_flux_density(),
        "counts": vb.bin_cube(counts, 5, poisson=1, spectral_axis=WAVE[:60]),
        "sky": vb.bin_cube(
            with_sky, 30, variance=1.0, spectral_axis=WAVE[:60], sky_residual="subtract"
        ),
    }
    for name, result in results.items():
        result.write(f"{name}.fits")
    results = {name: vb.BinnedCube.read(f"{name}.fits") for name in results}
    arrays = {f"{name}/{k}": v for name, r in results.items() for k, v in all_arrays_of(r).items()}
    return arrays, {name: [r.meta, r.binning.options] for name, r in results.items()}


def all_arrays_of(result):
    """`arrays_of` a cube's result, with those that version 0.2 added."""
    added = {
        "lsf": result.lsf,
        "sky_residual": result.sky_residual,
        "band_sn": result.binning.band_sn,
        "original_bins": result.binning.original_bins,
    }
    if "poisson" not in result.meta:  # whose errors for a fit have since been corrected
        added["fit_noise"] = result.log_rebin(150).fit_input(0).noise
    return arrays_of(result) | {k: np.asarray(v) for k, v in added.items() if v is not None}


def flattened(results):
    return {f"{name}/{k}": v for name, r in results.items() for k, v in arrays_of(r).items()}


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        results = {name: run() for name, run in (BINNINGS | SPECTRA).items()}
    np.savez_compressed(FOLDER / "results.npz", **flattened(results))
