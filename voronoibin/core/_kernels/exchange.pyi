from .partition import Partition

def exchange(
    bins: Partition,
    *,
    sweeps: int,
    max_depth: int,
    max_visits: int,
    inertia_price: float,
    large_bin_weight: float,
    full_leeway_size: float,
    min_error: float,
    max_start_size: int,
    only_short: bool = ...,
) -> None: ...
