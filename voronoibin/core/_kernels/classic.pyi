from ..._utils._typing import Array
from .partition import Partition
from .tree import Tree

def accrete_classic(
    bins: Partition,
    tree: Tree,
    mass: Array,
    first: int,
    roundness: float,
    fraction: float,
    on_grid: bool,
    slack: float,
    through_dips: bool = False,
) -> float: ...
