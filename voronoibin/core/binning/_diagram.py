"""A Voronoi diagram, plain or weighted."""

from dataclasses import dataclass

from ..._utils._typing import Array
from .._kernels.tree import Tree
from ..mesh._geometry import Geometry


@dataclass(frozen=True)
class Diagram:
    """A point belongs to the generator with the least ``(distance / scale)**2 - radius**2``."""

    generators: Array
    scales: Array | None = None
    radii: Array | None = None

    def assign(self, tree: Tree, geometry: Geometry) -> Array:
        """Label the points of a tree, which are in isotropic coordinates already."""
        return tree.assign(geometry.isotropic(self.generators), self.scales, self.radii)

    def assign_points(self, xy: Array) -> Array:
        """Label finite points, in coordinates that are isotropic."""
        return Tree(xy).assign(self.generators, self.scales, self.radii)

    def only(self, cells: Array) -> "Diagram":
        """The diagram of some of the cells."""
        scales, radii = (None if v is None else v[cells] for v in (self.scales, self.radii))
        return Diagram(self.generators[cells], scales, radii)
