"""Accretion, and then a weighted Voronoi tessellation, in which each generator has a scale."""

from .._field import PixelField
from ._registry import CAPPELLARI_COPIN, Labelling, Method
from .accretion import ACCRETION_OPTIONS, accreted


def _label(field: PixelField, target: float) -> Labelling:
    labels, tessellator, mesh = accreted(field, target)
    return Labelling(*tessellator.weighted(labels, target, "wvt", field.options.max_iter, mesh))


METHOD = Method(
    _label,
    f"{CAPPELLARI_COPIN}; Diehl & Statler 2006, MNRAS, 368, 497",
    honours=(*ACCRETION_OPTIONS, "max_iter"),
)
