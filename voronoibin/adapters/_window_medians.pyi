from .._utils._typing import Array

def channel_medians(
    flux: Array, variance: Array, width: Array, scratch: Array, result: Array, live: Array
) -> None: ...
