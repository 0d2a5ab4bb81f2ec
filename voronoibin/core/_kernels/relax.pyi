from ..._utils._typing import Array
from .partition import Partition

def relax(
    bins: Partition,
    integral: Array,
    aim: Array,
    size: Array,
    *,
    exponent: float,
    stiffness: float,
    integral_gain: float,
    recentre: bool,
    smallest: int,
    cut: bool,
) -> Array: ...
