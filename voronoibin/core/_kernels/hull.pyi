from ..._utils._typing import Array

def intruders(
    nodes: Array, first: Array, neighbour: Array, label: Array, members: Array, start: Array
) -> Array: ...
