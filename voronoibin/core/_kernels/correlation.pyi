from ..._utils._typing import Array

class Correlation:
    def __init__(
        self,
        noise: Array,
        column: Array,
        rho: Array,
        *,
        first: Array | None = ...,
        site: Array | None = ...,
        grid: Array | None = ...,
        width: int = ...,
    ) -> None: ...
    def sum_in_sequence(self) -> None: ...
    def within_bins(self, label: Array, n_bins: int) -> Array: ...

class Gaps:
    def __init__(
        self, correlation: Correlation, label: Array, pixel_of: Array, own: Array, shared: Array
    ) -> None: ...
    def left(self, missing: Array, bins: Array) -> Array: ...
