from .._utils._typing import Array

REACH: int

def resample(
    flux: Array,
    variance: Array,
    shift: Array,
    law: Array,
    gain: float,
    new_flux: Array,
    new_variance: Array,
) -> None: ...
