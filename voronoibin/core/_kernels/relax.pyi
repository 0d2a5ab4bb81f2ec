from ..._utils import Array
from .partition import Partition

def relax(
    bins: Partition,
    memory: Array,
    aim: Array,
    size: Array,
    *,
    exponent: float,
    stiffness: float,
    learning: float,
    recentre: bool,
    smallest: int,
    cut: bool,
) -> Array: ...
