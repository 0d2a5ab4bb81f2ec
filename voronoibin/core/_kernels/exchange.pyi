from .partition import Partition

def exchange(
    bins: Partition,
    *,
    sweeps: int,
    depth: int,
    budget: int,
    shape: float,
    reward: float,
    tight: float,
    large: float,
    fuss: float,
    longest: int,
    only_short: bool = ...,
) -> None: ...
