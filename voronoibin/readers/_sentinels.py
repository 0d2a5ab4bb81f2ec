"""Numbers such as -999 that stand for "no data"."""

import numpy as np

from .._utils._typing import Array
from .._utils._warnings import warn

_NINES = [
    float("9" * whole + "." + "9" * decimals) for whole in range(2, 10) for decimals in range(4)
]
_SENTINELS = np.array([*_NINES, 9.99, 9.999, 32767, 32768, 1e20, 1e30, 1e32, 1e99])
_APART = 3  # times the most extreme other value of its sign
_OFTEN = 3  # repeats, which measurements that are not whole numbers do not have by chance


def without_sentinels(
    values: Array, name: str, *, positive: bool = True, outcome: str = "they are in no bin"
) -> Array:
    """NaN, with a warning, for such a number if it lies well beyond all the others.

    Only negative ones are sought unless ``positive``, since a bright pixel may have any count.
    """
    for sign in (-1, 1) if positive else (-1,):
        sizes = sign * np.asarray(values, float)
        extreme = np.fmax.reduce(sizes, axis=None, initial=0)
        if not np.isclose(extreme, _SENTINELS, rtol=1e-7, atol=0).any():  # as in single precision
            continue
        marked = sizes == extreme
        rest = sizes[np.isfinite(sizes) & ~marked]
        repeated = marked.sum() >= _OFTEN and (rest % 1 != 0).mean() > 0.5 if len(rest) else False
        if len(rest) and (extreme > _APART * rest.max() or repeated):
            warn(
                f"{name} is {sign * extreme:g} in {marked.sum()} places, which is taken to mean no "
                f"data, so {outcome}; write NaN there to say so"
            )
            return without_sentinels(
                np.where(marked, np.nan, values), name, positive=positive, outcome=outcome
            )
    return values
