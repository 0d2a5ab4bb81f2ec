"""A centroidal Voronoi tessellation: accretion, and then the modified Lloyd iteration."""

from .._field import PixelField
from ._registry import CAPPELLARI_COPIN, Labelling, Method
from .accretion import ACCRETION_OPTIONS, accreted


def _label(field: PixelField, target: float) -> Labelling:
    labels, tessellator, mesh = accreted(field, target)
    generators = tessellator.centres(labels, tessellator.density)
    return Labelling(*tessellator.lloyd(generators, field.options.max_iter, mesh))


METHOD = Method(
    _label, f"{CAPPELLARI_COPIN}, section 5.1", honours=(*ACCRETION_OPTIONS, "max_iter")
)
