"""The modified Lloyd method, from the generators given or from random ones."""

import numpy as np

from ..._utils._arrays import plain_positions
from .._field import PixelField
from ..binning._binning import Diagram
from ..model._model import Unreachable
from ._registry import CAPPELLARI_COPIN, Labelling, Method
from ._tessellator import Tessellator


def _label(field: PixelField, target: float) -> Labelling:
    tessellator, model, options = Tessellator(field), field.model, field.options
    if options.generators is not None:
        generators = plain_positions(options.generators, name="generators")
        if (
            generators.shape[1] != model.xy.shape[1]
            or not len(generators)
            or not np.isfinite(generators).all()
        ):
            raise ValueError(
                f"generators must be finite points in {model.xy.shape[1]} dimensions, one to a row"
            )
        if options.max_iter == 0:
            return Labelling(*tessellator.label(Diagram(generators), keep_blank=True))
        return Labelling(*tessellator.lloyd(generators, options.max_iter))
    # A pixel above the target cannot be divided, so it is worth one generator and no more.
    share = np.minimum(tessellator.density * (np.max(model.signal / model.noise) / target) ** 2, 1)
    if share.sum() < 1:
        raise Unreachable(target, target * np.sqrt(share.sum()))
    rng = np.random.default_rng(options.seed or 0)
    pixels = rng.choice(len(share), round(share.sum()), replace=False, p=share / share.sum())
    offsets = rng.uniform(-0.01, 0.01, model.xy[pixels].shape) * tessellator.spacing
    return Labelling(*tessellator.lloyd(model.xy[pixels] + offsets, options.max_iter))


METHOD = Method(
    _label,
    f"{CAPPELLARI_COPIN}, section 4.1",
    honours=("n_bins", "max_iter", "generators", "seed"),
    any_sn_model=False,
)
