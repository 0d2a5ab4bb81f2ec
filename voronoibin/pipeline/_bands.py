"""Measure the further bands of a cube, each with the model of its noise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._options import InputFile, MeasureOptions, NoiseOptions, ReadOptions, moderate
from .._utils import Progress, collected
from ..adapters import (
    channel_widths,
    measure_maps,
    measured_window,
    observed_ranges,
    with_side_bands,
)
from ..core import BandMaps, spectral_correlation
from ..cube import Cube
from ..readers import Grid, same_grid
from ._noise_model import NoiseModel, settle_noise, without_sky
from ._stages import open_cube
from ._velocity import following_velocity

_KEYS = ("window", "sn", "continuum", "velocity", "cube")


class Bands(NamedTuple):
    """What was measured, how, and from which further files."""

    maps: list[BandMaps]
    findings: dict[str, Any]
    inputs: tuple[InputFile, ...]


def check_bands(bands: Sequence[Any] | None) -> None:
    """Raise unless each is a dict with the right keys."""
    for number, band in enumerate(bands or ()):
        if not isinstance(band, Mapping) or "sn" not in band or set(band) - set(_KEYS):
            raise TypeError(
                f"each of a cube's bands must be a dict with sn, and with no keys but "
                f"{', '.join(_KEYS)}; band {number} is {band!r:.80}"
            )
        moderate(f"the sn of band {number}", band["sn"])
        if band.get("window") is None and band.get("cube") is None:
            raise ValueError(f"band {number} needs a window, or another cube")


def has_lines(bands: Sequence[Mapping[str, Any]] | None) -> bool:
    """Whether any band is an emission line."""
    return any(band.get("continuum") is not None for band in bands or ())


def measure_bands(
    cube: Cube,
    bands: Sequence[Mapping[str, Any]],
    main: MeasureOptions,
    model: NoiseModel,
    noise: NoiseOptions,
    progress: Progress | None,
    excluded: Any,
) -> Bands:
    """``main`` and ``model`` are those of the main map. Each band reads only its own channels."""
    lines = [band.get("window") for band in bands if has_lines([band])]
    lines += [main.window] * (main.continuum is not None)
    maps, records, findings = [], [], {}
    inputs: list[InputFile] = []
    for number, band in enumerate(bands):
        name, own_cube = f"band {number}", band.get("cube") is not None
        source = _on_the_grid(band["cube"], cube, name) if own_cube else cube
        source, options = following_velocity(source, _options(source, band, name, main, lines))
        if own_cube:
            measured = measure_maps(source, options, progress, excluded=excluded)
            own = settle_noise(source, measured, options, noise, progress, excluded)
            maps.append(
                BandMaps(own.signal, own.noise, band["sn"], own.covariance, own.shared_noise)
            )
        else:
            rho = spectral_correlation(model.covariance)
            signal, sigma = measure_maps(source, options, progress, rho, excluded)
            signal, shared = without_sky(source, signal, options, model.sky)
            maps.append(BandMaps(signal, sigma, band["sn"], model.covariance, shared))
        record, found = (
            measured_window(source.coordinates.axis, options).findings(),
            source.provenance.found,
        )
        kept = {key: record[key] for key in ("window", "continuum", "window_unit") if key in record}
        records.append(kept | ({"cube": str(found.get("input"))} if own_cube else {}))
        if options.velocity is not None:
            findings["velocity"] = found["velocity"]
        inputs += source.provenance.inputs
    return Bands(maps, findings | {"bands": records} if records else {}, tuple(inputs))


def _on_the_grid(source: object, cube: Cube, name: str) -> Cube:
    other = open_cube(source, ReadOptions())
    grids = (Grid(each.coordinates.sky, each.spatial_shape) for each in (cube, other))
    same_places = np.array_equal(np.asarray(other.positions), np.asarray(cube.positions))
    if not (same_grid(*grids) and same_places):
        raise ValueError(
            f"the cube of {name} is not on the grid of the main cube; reproject it, or bin one and "
            "carry the bins over with apply_binning"
        )
    return other


def _options(
    cube: Cube, band: Mapping[str, Any], name: str, main: MeasureOptions, lines: list[Any]
) -> MeasureOptions:
    """A band follows the main map's redshift and, if it is a line, its velocity."""
    window, continuum, axis = band.get("window"), band.get("continuum"), cube.coordinates.axis
    redshift = 0 if window is None else main.redshift
    if window is not None:
        observed = observed_ranges(axis, window, redshift, f"window of {name}")
        with collected():  # this raises if it misses the cube; measuring it gives any warning
            channel_widths(axis, observed, f"window of {name}")
    is_line = continuum is not None
    options = replace(
        main,
        window=window,
        continuum=continuum,
        redshift=redshift,
        velocity=band.get("velocity", main.velocity if is_line else None),
        statistic="mean" if is_line else main.statistic,
    )
    return with_side_bands(cube, options, lines, name)
