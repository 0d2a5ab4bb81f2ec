"""Along a coordinate, such as the radius: each bin is as narrow as reaches the target."""

from functools import partial

import numpy as np

from ..._options._spelling import option_name
from ..._utils._typing import Array
from ..._utils._warnings import warn
from .._field import PixelField
from .._kernels.along import accrete_along
from ..along._coordinate import Coordinate
from ..model._model import Unreachable
from ..model._partition import empty_partition
from ._registry import Labelling, Method


def method_along(field: PixelField, coordinate: Coordinate) -> Method:
    """The method for this field. It is our own; its bins may be in pieces, and are not flagged."""
    model, mesh = field.model, field.mesh
    group = np.zeros(len(model.index), np.intp)
    for part in field.selection.maps.get("segments"), coordinate.sector:
        if part is not None:
            numbers = np.unique(part.ravel()[model.index], return_inverse=True)[1]
            group = group * (numbers.max() + 1) + numbers
    values = coordinate.values[model.index]
    if coordinate.edges is not None:
        return Method(
            partial(_between, coordinate.edges, values, group), "", ("min_sn",), connected=True
        )
    # Growth starts at the bright end, so that what is left over is at the faint one.
    sn, lower = model.signal / model.noise, values <= values.mean()
    falling = not (coordinate.is_radius or lower.all()) and sn[lower].mean() < sn[~lower].mean()
    values, group = mesh.gather(-values if falling else values), mesh.gather(group)
    order = np.argsort(values).astype(np.intc)
    if group.any():
        order = order[np.argsort(group[order], kind="stable")]
    grow = partial(_accreted, order, values[order], group[order], falling)
    return Method(grow, "", ("min_sn",), connected=True)


def _accreted(
    order: Array, values: Array, group: Array, falling: bool, field: PixelField, target: float
) -> Labelling:
    bins = empty_partition(field.model, field.mesh, target, field.options.min_sn or 0)
    short = accrete_along(bins, order, values, group)
    if short.all():
        raise Unreachable(target, 0)
    first = np.searchsorted(bins.labels[order], np.arange(len(short)))
    number = np.argsort(np.lexsort((-values[first] if falling else values[first], group[first])))
    labels = field.mesh.spread(number[bins.labels])
    return Labelling(_guaranteed(field, labels), sky=field.mesh.spread(short[bins.labels]))


def _between(edges: Array, values: Array, group: Array, field: PixelField, _: float) -> Labelling:
    cell = group * (len(edges) - 1) + np.searchsorted(edges, values, "right") - 1
    used = np.bincount(cell, minlength=len(edges) - 1) > 0
    if not group.any() and not used.all():
        warn(
            f"{np.sum(~used)} of the ranges between the {option_name('edges')} hold no pixel, and "
            "have no bin; the table gives the limits of the others"
        )
    return Labelling(_guaranteed(field, (np.cumsum(used) - 1)[cell]))


def _guaranteed(field: PixelField, labels: Array) -> Array:
    """Without the bins that miss ``min_sn``."""
    if not (floor := field.options.min_sn):
        return labels
    kept = ~field.model.falls_short(labels, floor)
    if not kept.any():
        raise Unreachable(floor, 0)
    return np.where(kept, np.cumsum(kept) - 1, -1)[labels]
