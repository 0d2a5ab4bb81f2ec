from ..._utils._typing import Array
from .partition import Partition

def accrete_along(bins: Partition, order: Array, place: Array, group: Array) -> Array: ...
