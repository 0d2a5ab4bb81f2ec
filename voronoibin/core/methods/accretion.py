"""Bin accretion, on its own and as the start of cvt, wvt and power."""

from dataclasses import replace

import numpy as np

from ..._utils._typing import Array
from ..._utils._warnings import warn
from .._field import PixelField
from .._kernels.classic import accrete_classic
from .._kernels.tree import Tree
from ..binning._binning import Diagram
from ..mesh._mesh import Mesh
from ..mesh._scattered import local_spacing
from ..model._model import Unreachable
from ..model._partition import empty_partition
from ._registry import CAPPELLARI_COPIN, Labelling, Method
from ._tessellator import Tessellator

ACCRETION_OPTIONS = ("n_bins", "roundness", "fraction")
_ROUNDNESS = 0.3  # the paper's limit on a growing bin's roundness
_FRACTION = 0.8  # the paper's share of the target above which a bin succeeds
# Local spacings by which a bin's radius may exceed its limit among uneven points or beside a void.
# The limit is tested at every pixel, so without this chance alone would end most large bins.
_SLACK = 3.0
_AREA_NEIGHBOURS = 24  # their distance gives the area of a random point to about 20%


def _with_smooth_areas(mesh: Mesh) -> Mesh:
    """The mesh with each node's share of space averaged over its surroundings."""
    if mesh.on_grid or len(mesh) == 1:
        return mesh
    nodes = mesh.nodes.copy()
    nodes[:, 3] = local_spacing(nodes[:, : mesh.dimensions], _AREA_NEIGHBOURS) ** 2
    return replace(mesh, nodes=nodes)


def accreted(
    field: PixelField, target: float, *, through_dips: bool = False
) -> tuple[Array, Tessellator, Mesh]:
    """Section 5.1, steps (i) to (vi): accrete bins, and reassign the pixels of those that fail.

    The tessellator and the mesh that it used are returned too, for an iteration to go on with.
    With ``through_dips``, a bin that is nearly full grows on when a pixel lowers its S/N.
    """
    tessellator, mesh, options = Tessellator(field), _with_smooth_areas(field.mesh), field.options
    model, density = tessellator.model, mesh.total(tessellator.density)
    bins = empty_partition(model, mesh, target)
    roundness, fraction = options.roundness or _ROUNDNESS, options.fraction or _FRACTION
    tree = Tree(mesh.nodes[:, :3])
    slack = 0 if mesh.on_grid and not tessellator.has_harmless_void(mesh) else _SLACK
    first = int(density.argmax())
    best = accrete_classic(
        bins, tree, density, first, roundness, fraction, mesh.on_grid, slack, through_dips
    )
    labels = mesh.spread(bins.labels).astype(np.intp)
    failed = labels < 0
    whole_sn = model.whole_sn()
    if best < 1 and whole_sn < target:
        raise Unreachable(target, max(best * target, whole_sn))
    if failed.all():  # the field can make a bin, if not a round one
        if whole_sn > 1.5 * target:
            warn(
                "no round bin of adjacent pixels reaches the target, so the field is a single bin; "
                "use the default method"
            )
        return np.zeros_like(labels), tessellator, mesh
    if failed.any():
        centres = tessellator.centres(
            np.where(failed, labels.max() + 1, labels), tessellator.density
        )[:-1]
        strays = Tree(field.geometry.isotropic(model.xy[failed]))
        labels[failed] = Diagram(centres).assign(strays, field.geometry)
    return labels, tessellator, mesh


def _label(field: PixelField, target: float) -> Labelling:
    return Labelling(accreted(field, target)[0])


METHOD = Method(_label, f"{CAPPELLARI_COPIN}, section 5.1", honours=ACCRETION_OPTIONS)
