"""Resolve a recipe for one cube: open the files that it names, and make its automatic choices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._options._checks import check_moderate
from .._options._provenance import Provenance
from .._options._recipe import Recipe
from .._options._spelling import keyword, option_name
from .._options._table import BinOptions, MeasureOptions, NoiseOptions, ReadOptions
from .._utils._arrays import check_shape, to_float_array
from .._utils._warnings import capture_warnings
from ..adapters._line import with_side_bands
from ..adapters._window import channel_widths, measured_window, observed_ranges
from ..cube._beam import pixels_in_beam
from ..cube._cube import Cube, with_moved_axis, without_spaxels, without_stars
from ..cube._stars import ModelCube
from ..cube._units import parse_unit
from ..cube._voxels import MaskRule
from ..noise._estimate import estimate_variance_if_missing
from ..readers._maps import one_map
from ..readers._parts import Grid
from ..readers._read import load_cube
from ..readers.companions._alignment import same_grid
from ..readers.companions._companions import companion, companion_mask, is_file_or_has_wcs
from ._given_alignment import load_alignment
from ._velocity import Alignment, grid_of, load_velocity_map

_BAND_KEYS = ("window", "sn", "continuum", "velocity", "cube")


class BandInput(NamedTuple):
    """A further band, and the S/N that every bin needs in it."""

    measure: MeasureOptions
    need: float
    cube: Cube | None
    """Its own cube, if it is not in the main one."""


@dataclass(frozen=True)
class Inputs:
    """A recipe in which every map is an array on the cube's grid, and no side band is "auto"."""

    cube: Cube
    """The cube itself, on the axis of the result."""
    measure: MeasureOptions
    bands: tuple[BandInput, ...]
    bin: BinOptions
    noise: NoiseOptions
    alignment: Alignment | None
    provenance: Provenance
    """The further files that were read, and what was chosen."""

    @property
    def window_alignment(self) -> Alignment | None:
        """The velocity shifts to apply before measuring the S/N, or None.

        With ``align=``, each spaxel is shifted first, so that one window covers the same spectral
        features across the galaxy. No shift is needed if the whole spectrum is used, or if
        ``velocity=`` already moves the window in each spaxel.
        """
        return self.alignment_for(self.measure)

    def alignment_for(self, measure: MeasureOptions) -> Alignment | None:
        """The `window_alignment` of any window, such as a band's."""
        return self.alignment if measure.window is not None and measure.velocity is None else None


def open_cube(source: object, options: ReadOptions) -> Cube:
    """Open a cube with every mask in it. One that is open already can take only a further mask.

    This is where a mask is applied: by the reader, which gathers them in ``_chosen_masks``, or
    by `without_spaxels` if the cube is open. It joins the cube's `Voxels`, which give masked
    voxels as missing from then on.
    """
    if isinstance(model := options.background, ModelCube) and not isinstance(source, Cube):
        # The noise is checked, or estimated, on the data as they are stored.
        cube = without_stars(open_cube(source, replace(options, background=None)), model)
        return replace(cube, provenance=cube.provenance.with_options(options))
    if not isinstance(source, Cube):
        return estimate_variance_if_missing(load_cube(source, options))
    given = [name for name in options.given() if options.rows()[name].saved]
    if given == ["mask"] and not isinstance(options.mask, bool | list):
        mask, record = load_selection(grid_of(source), options.mask, "mask")
        return replace(
            without_spaxels(source, mask), provenance=source.provenance.with_inputs(record.inputs)
        )
    if given:
        raise ValueError(
            f"{keyword(given[0])} cannot change a Cube; pass it to the read_cube call that made it"
        )
    return source


def resolve_inputs(cube: Cube, recipe: Recipe) -> Inputs:
    """Everything that the later stages need. They open no files.

    Masks, velocities, segments and the sky's region become arrays of shape (rows, columns),
    and ``"auto"`` side bands become ranges.
    """
    options, provenance = load_maps_on_grid(recipe.binning, grid_of(cube), recipe.read)
    bands, main = options.bands or (), recipe.measure
    _check_bands(bands)
    lines = [band.get("window") for band in bands if band.get("continuum") is not None]
    alignment, of_alignment = load_alignment(cube, recipe.coadd, main)
    if alignment is not None and alignment.axis_stretch != 1:
        # Windows are given on the moved axis, where they follow the map of the alignment.
        cube, main = with_moved_axis(cube, alignment.axis_stretch), replace(main, velocity=None)
    if main.velocity is not None:
        if main.continuum is None and not lines:
            raise ValueError(
                f"{option_name('velocity')} moves the window of an emission line, and there is "
                f"none; give {keyword('continuum')}"
            )
        velocity, record = load_velocity_map(cube, main.velocity, "velocity", main.redshift)
        main, provenance = replace(main, velocity=velocity), provenance.including(record)
    measure = _resolve_window(cube, main, lines, "the window")
    if main.continuum is not None:
        lines.append(main.window)
    resolved, of_bands = _resolve_bands(cube, bands, main, lines)
    noise = recipe.noise
    if noise.sky_region is not None:
        region, record = load_selection(grid_of(cube), noise.sky_region, "sky_region")
        noise, provenance = replace(noise, sky_region=region), provenance.including(record)
    if options.spaxel_size is None and cube.positions is None:
        options = replace(options, spaxel_size=cube.spaxel_size)
    provenance = provenance.including(of_bands).including(of_alignment)
    return Inputs(cube, measure, resolved, options, noise, alignment, provenance)


def load_maps_on_grid(
    options: BinOptions, grid: Grid, reading: ReadOptions
) -> tuple[BinOptions, Provenance]:
    """The options with ``segments`` and ``along`` as arrays on the grid, and their files.

    A beam in ``min_pixels`` becomes a number of the grid's pixels.
    """
    provenance = Provenance()
    if options.min_pixels == "beam" and grid.sky is not None:
        least = int(np.ceil(pixels_in_beam(grid.sky, keyword("min_pixels", "beam"))))
        options = replace(options, min_pixels=least)
        provenance = provenance.with_findings({"min_pixels": least})
    for name in "segments", "along":
        given = getattr(options, name)
        if is_file_or_has_wcs(given) and not (name == "along" and str(given) == "radius"):
            read = ReadOptions(max_gb=reading.max_gb)
            stored = companion(given, name, grid, read, regridding="nearest")
            values: Any = one_map(stored, name)
            if name == "along" and stored.unit and (unit := parse_unit(str(stored.unit))):
                values = values * unit
            options = replace(options, **{name: values})
            provenance = provenance.with_inputs(stored.inputs or ())
    return options, provenance


def load_selection(grid: Grid, given: Any, name: str) -> tuple[Any, Provenance]:
    """A map, a file or regions as a boolean map of the spaxels, and a record of its source."""
    record = Provenance().with_findings({name: "array"})
    if is_file_or_has_wcs(given):
        stored, rule = companion_mask(given, MaskRule(), grid, ReadOptions(), None, name)
        given = rule.is_bad(np.nan_to_num(one_map(stored, name)))
        record = record.with_findings({name: stored.label}).with_inputs(stored.inputs or ())
    values = to_float_array(given, name)[0]
    check_shape(name, values, grid.shape)
    # A value that is unknown excludes its spaxel, and so is a mask and no region of sky.
    return (values if name == "mask" else np.nan_to_num(values)) != 0, record


def _resolve_window(
    cube: Cube, options: MeasureOptions, lines: Sequence[Any], name: str
) -> MeasureOptions:
    """The options with any side bands chosen, and without what does not apply to this window."""
    if options.continuum is None:
        options = replace(options, velocity=None)
    if options.window is None:
        options = replace(options, redshift=0.0)
    return with_side_bands(cube, options, lines, name)


def _check_bands(bands: Sequence[Any]) -> None:
    for number, band in enumerate(bands):
        if not isinstance(band, Mapping) or "sn" not in band or set(band) - set(_BAND_KEYS):
            raise TypeError(
                f"each of a cube's bands must be a dict with sn, and with no keys but "
                f"{', '.join(_BAND_KEYS)}; band {number} is {band!r:.80}"
            )
        check_moderate(f"the sn of band {number}", band["sn"])
        if band.get("window") is None and band.get("cube") is None:
            raise ValueError(f"band {number} needs a window, or another cube")


def _resolve_bands(
    cube: Cube, bands: Sequence[Mapping[str, Any]], main: MeasureOptions, lines: Sequence[Any]
) -> tuple[tuple[BandInput, ...], Provenance]:
    """A band follows the main map's redshift and, if it is a line, its velocity."""
    resolved, provenance = [], Provenance()
    records: list[dict[str, Any]] = []
    for number, band in enumerate(bands):
        name, window, continuum = f"band {number}", band.get("window"), band.get("continuum")
        own = None if band.get("cube") is None else _open_on_grid(band["cube"], cube, name)
        source = own or cube
        axis, velocity = source.coordinates.axis, band.get("velocity", main.velocity)
        if window is not None:
            observed = observed_ranges(axis, window, main.redshift, f"window of {name}")
            with (
                capture_warnings()
            ):  # this raises if it misses the cube; measuring it gives any warning
                channel_widths(axis, observed, f"window of {name}")
        if band.get("velocity") is not None:
            if continuum is None:
                raise ValueError(f"the velocity of {name} moves a line; give it a continuum")
            velocity, record = load_velocity_map(source, velocity, "velocity", main.redshift)
            provenance = provenance.including(record)
        statistic = main.statistic if continuum is None else "mean"
        options = replace(
            main, window=window, continuum=continuum, velocity=velocity, statistic=statistic
        )
        resolved.append(BandInput(_resolve_window(source, options, lines, name), band["sn"], own))
        found = measured_window(axis, resolved[-1].measure).findings()
        records.append({k: found[k] for k in ("window", "continuum", "window_unit") if k in found})
        if own is not None:
            records[-1]["cube"] = own.provenance.input_name
            provenance = provenance.with_inputs(own.provenance.inputs)
    return tuple(resolved), provenance.with_findings({"bands": records} if records else {})


def _open_on_grid(source: object, cube: Cube, name: str) -> Cube:
    """Another cube, under the main one's masks."""
    other = open_cube(source, ReadOptions())
    same_places = np.array_equal(np.asarray(other.positions), np.asarray(cube.positions))
    if not (same_grid(grid_of(cube), grid_of(other)) and same_places):
        raise ValueError(
            f"the cube of {name} is not on the grid of the main cube; reproject it, or bin one and "
            "carry the bins over with 'voronoibin apply' or, in Python, apply_binning"
        )
    return without_spaxels(other, cube.masked)
