from .._utils import Array

def add_runs(
    flux: Array,
    variance: Array,
    runs: Array,
    weight: Array,
    signal: Array,
    sums: Array,
    missing: Array | None,
    weighted: bool,
) -> bool: ...
