"""Where the pixels are, and which are neighbours."""

from ._geometry import Geometry, interpolate_between
from ._mesh import UNIT_BALL, Mesh, find_lattice, image_lattice, lattice_mesh
from ._plane import Plane
from ._scattered import find_mesh, local_spacing

__all__ = [
    "UNIT_BALL",
    "Geometry",
    "Mesh",
    "Plane",
    "find_lattice",
    "find_mesh",
    "image_lattice",
    "interpolate_between",
    "lattice_mesh",
    "local_spacing",
]
