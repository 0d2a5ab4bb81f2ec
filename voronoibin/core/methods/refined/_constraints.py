"""Where the sources are under constraints: bands, ``min_pixels`` and ``max_pixels``.

A band's "need" is the S/N that every bin must reach in it.
"""

from copy import copy

import numpy as np

from ...._options._spelling import option_name
from ...._utils._typing import Array
from ..._field import PixelField
from ...edge._light import SmoothedMap
from ...edge._sources import Sources, find_sources
from ...mesh._mesh import Mesh
from ...model._model import SHORT, bin_sums, in_chosen, rounded_down

_RING_DEPTH = 0.6  # nodes; a source that is too small is widened by rings this deep


def sources_for_all(field: PixelField, main: Sources, floor: float) -> Sources:
    """The parts of the main map's sources that also have light in every band."""
    model, mesh = field.model, field.mesh
    if not model.has_constraints:
        return main
    lit, height = main.island >= 0, main.height
    for number, (light, need) in enumerate(zip(field.band_lights, model.band_needs, strict=True)):
        if not light.reaches(need):
            raise _out_of_reach(number, need, light.best_sn)
        own = find_sources(light, need, need if floor else SHORT * need)
        lit, height = lit & (own.island >= 0), np.minimum(height, own.height)
    if floor and model.max_pixels and field.light is not None:
        size = min(model.max_pixels, len(model.index))
        for light, need in zip(
            (field.light, *field.band_lights), (floor, *model.band_needs), strict=True
        ):
            lit &= light.sn * np.sqrt(size) / light.covariance_factor(size) >= SHORT * need
    if model.min_pixels:
        widened = _widened(mesh, lit, model.min_pixels)
        lit, height = widened, np.where(lit, height, np.iinfo(height.dtype).max)
    return Sources(mesh.pieces(lit.astype(np.intc) - 1), height)


def _out_of_reach(number: int, need: float, best: float) -> ValueError:
    reason = f"the best is about {rounded_down(best)}" if best else "nothing in it is significant"
    return ValueError(
        f"no part of the field reaches an S/N of {need:.4g} in band {number}; {reason}. Lower its "
        "sn, or check its window and its noise"
    )


def _widened(mesh: Mesh, lit: Array, min_pixels: int) -> Array:
    """Add sky around each source, nearest first, until it is large enough for one bin."""
    lit, counts = lit.copy(), mesh.counts()
    while True:
        island = mesh.pieces(lit.astype(np.intc) - 1)
        size = bin_sums(island, counts, island.max() + 1)
        inside, outside = mesh.links_from(np.flatnonzero(in_chosen(size < min_pixels, island)))
        owner, outside = island[inside[~lit[outside]]], outside[~lit[outside]]
        if not len(outside):
            return lit
        places = mesh.nodes[:, :3]
        centres = np.column_stack(
            [bin_sums(island, x * counts, len(size)) / size for x in places.T]
        )
        distance = np.linalg.norm(places[outside] - centres[owner], axis=1)
        nearest = np.full(len(size), np.inf)
        np.minimum.at(nearest, owner, distance)
        lit[outside[distance <= nearest[owner] + _RING_DEPTH]] = True


def limiting_light(field: PixelField, target: float) -> SmoothedMap | None:
    """The main map's light, but with the S/N of whichever band is weakest, scaled to the target."""
    if field.light is None or not field.model.bands:
        return field.light
    light = copy(field.light)
    for band, need in zip(field.band_lights, field.model.band_needs, strict=True):
        scaled = (band.sn * np.float64(target / need)).clip(-1e30, 1e30)
        light.sn = np.minimum(light.sn, scaled.astype(light.sn.dtype))
    return light


def unmet_constraints(field: PixelField) -> str:
    """Why there is no bin, though the main map could make one."""
    names = [n for n in ("bands", "min_pixels", "max_pixels") if getattr(field.options, n)]
    remedies = {
        "bands": "check that the bands are bright in the same places",
        "min_pixels": f"lower {option_name('min_pixels')}",
        "max_pixels": f"raise {option_name('max_pixels')}",
    }
    return (
        f"no bin can reach its S/N and also satisfy {' and '.join(map(option_name, names))}; "
        f"ask for less S/N, or {', or '.join(remedies[name] for name in names)}"
    )
