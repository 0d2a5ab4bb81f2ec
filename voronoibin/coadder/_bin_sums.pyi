from .._utils._typing import Array

def sum_runs(
    flux: Array,
    variance: Array,
    runs: Array,
    weight: Array,
    signal: Array,
    sums: Array,
    holes: Array,
    missing: Array | None,
    weighted: bool,
) -> int: ...
