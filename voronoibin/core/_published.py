"""The published methods: those of Cappellari & Copin (2003), and two descendants."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from .._warnings import warn
from ._diagram import Diagram, Tessellator
from ._inputs import coordinates
from ._kernels.accrete import accrete, flood
from ._kernels.classic import accrete_classic
from ._kernels.tree import Tree
from ._mesh import Mesh
from ._model import Model, Unreachable
from ._options import Options
from ._scattered import local_spacing

ROUNDNESS, FRACTION = 0.3, 0.8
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


def accreted(cells: Tessellator, mesh: Mesh, target: float, options: Options) -> Array:
    """Section 5.1, steps (i) to (vi): accrete bins, and reassign the pixels of those that fail."""
    model, mass = cells.model, mesh.total(cells.density)
    bins = model.partition(mesh, target)
    roundness, fraction = options.roundness or ROUNDNESS, options.fraction or FRACTION
    tree = Tree(mesh.nodes[:, :3])
    slack = 0 if mesh.on_grid and not cells.has_harmless_void(mesh) else _SLACK
    best = accrete_classic(
        bins, tree, mass, int(mass.argmax()), roundness, fraction, mesh.on_grid, slack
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
        return np.zeros_like(labels)
    if failed.any():
        centres = cells.centres(np.where(failed, labels.max() + 1, labels), cells.density)[:-1]
        strays = Tree(model.xy[failed] * (cells.stretch or 1))
        labels[failed] = Diagram(centres).assign(strays, cells.stretch)
    return labels


def from_accretion(
    cells: Tessellator, mesh: Mesh, target: float, options: Options
) -> tuple[Array, Diagram | None]:
    """The methods accretion, cvt, wvt and power."""
    mesh = _with_smooth_areas(mesh)
    labels = accreted(cells, mesh, target, options)
    if options.method == "accretion":
        return labels, None
    if options.method == "cvt":
        return cells.lloyd(cells.centres(labels, cells.density), options.max_iter, mesh)
    return cells.weighted(labels, target, options.method, options.max_iter, mesh)


def lloyd(cells: Tessellator, target: float | None, options: Options) -> tuple[Array, Diagram]:
    """Section 4.1, from the generators given or from random ones."""
    model = cells.model
    if options.generators is not None:
        generators = coordinates(options.generators, name="generators")
        if (
            generators.shape[1] != model.xy.shape[1]
            or not len(generators)
            or not np.isfinite(generators).all()
        ):
            raise ValueError(
                f"generators must be finite points in {model.xy.shape[1]} dimensions, one to a row"
            )
        if options.max_iter == 0:
            return cells.label(Diagram(generators), keep_blank=True)
        return cells.lloyd(generators, options.max_iter)
    assert target is not None
    # A pixel above the target cannot be divided, so it is worth one generator and no more.
    share = np.minimum(cells.density * (np.max(model.signal / model.noise) / target) ** 2, 1)
    if share.sum() < 1:
        raise Unreachable(target, target * np.sqrt(share.sum()))
    rng = np.random.default_rng(options.seed or 0)
    pixels = rng.choice(len(share), round(share.sum()), replace=False, p=share / share.sum())
    offsets = rng.uniform(-0.01, 0.01, model.xy[pixels].shape) * cells.spacing
    return cells.lloyd(model.xy[pixels] + offsets, options.max_iter)


def slit(model: Model, mesh: Mesh, target: float) -> Array:
    """Section 4.2: grow each bin from the best unbinned pixel until it reaches the target."""
    if mesh.dimensions != 1:
        raise ValueError(
            f"method 'slit' needs pixels along a line, but these span {mesh.dimensions} "
            "dimensions; choose another"
        )
    order = np.argsort(-mesh.total(model.signal / model.noise), kind="stable").astype(np.intc)
    rank = (len(order) - np.argsort(order)).astype(np.float32)
    bins = model.partition(mesh, target, floor=target)
    best = accrete(bins, order, rank, np.inf)
    if best < 1:
        raise Unreachable(target, best * target)
    bins.tally()
    flood(bins, (bins.sums["ratio"] < 1)[bins.labels].view(np.uint8))
    return mesh.spread(mesh.pieces(bins.labels + 1))


def quadtree(model: Model, mesh: Mesh, target: float) -> Array:
    """Section 3: divide squares while their S/N, or that of a square inside them, is too high."""
    # Division lowers the S/N by 2 in a plane, so this centres the outcome on the target.
    threshold = target * 2 ** (mesh.dimensions / 4)
    nodes = mesh.spread(mesh.nodes)[:, : mesh.dimensions].astype(float)
    side = 2.0 ** np.ceil(np.log2(nodes.max() + 1))
    levels: list[tuple[Array, Array, Array]] = []
    labels, best = np.zeros(len(nodes), np.intp), -np.inf
    parents = np.zeros(1, np.intp)
    while True:
        sn = model.sn(labels)
        levels.append((labels.astype(np.intc), parents, sn > threshold))
        best = max(best, sn.max())
        if len(sn) == len(mesh) or side < 1e-3:
            break
        side /= 2
        key = labels * 8 + ((nodes + 1e-4) // side % 2).astype(np.intp) @ 2 ** np.arange(
            mesh.dimensions
        )
        used = np.bincount(key) > 0
        labels, parents = (np.cumsum(used) - 1)[key], np.flatnonzero(used) // 8
    if best < target:
        raise Unreachable(target, best)
    result, count, divided = labels, len(sn), levels[-1][2]
    for labels, above, bright in levels[-2::-1]:
        divided = bright | (np.bincount(parents, divided, len(bright)) > 0)
        result = np.where(divided[labels], result, count + labels)
        count, parents = count + len(bright), above
    return np.asarray((np.cumsum(np.bincount(result) > 0) - 1)[result])
