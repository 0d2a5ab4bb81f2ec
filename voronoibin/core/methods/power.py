"""Accretion, and then a centroidal power diagram, in which each generator has a radius."""

from .._field import PixelField
from ._registry import CAPPELLARI_COPIN, Labelling, Method
from .accretion import ACCRETION_OPTIONS, accreted


def _label(field: PixelField, target: float) -> Labelling:
    # Correlated noise lowers the S/N at a bin's second pixel, and it recovers later.
    labels, tessellator, mesh = accreted(field, target, through_dips=True)
    return Labelling(*tessellator.weighted(labels, target, "power", field.options.max_iter, mesh))


METHOD = Method(
    _label,
    f"{CAPPELLARI_COPIN}; Cappellari 2025, MNRAS, 544, 1432",
    honours=(*ACCRETION_OPTIONS, "max_iter"),
)
