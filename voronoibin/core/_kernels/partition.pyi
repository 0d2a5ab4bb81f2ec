from collections.abc import Callable

from ..._utils._typing import Array
from .correlation import Correlation

class Partition:
    def __init__(
        self,
        pixels: Array,
        dimensions: int,
        first: Array,
        neighbour: Array,
        signal: Array,
        variance: Array,
        target: float,
        *,
        floor: float,
        count: Array | None = ...,
        law: Array | None = ...,
        correlation: Correlation | None = ...,
        common: Array | None = ...,
        sn_func: Callable[[Array], float] | None = ...,
    ) -> None: ...
    @property
    def labels(self) -> Array: ...
    @property
    def n_bins(self) -> int: ...
    @property
    def floor(self) -> float: ...
    @property
    def custom(self) -> bool: ...
    @property
    def sums(self) -> Array: ...
    def add_needs(
        self,
        terms: Array,
        bands: list[tuple[float, Array | None, Correlation | None]],
        min_pixels: int,
        max_pixels: int,
    ) -> None: ...
    @property
    def composite(self) -> bool: ...
    rules: tuple[float, float, float]
    def tally(self, *, keep_shared: bool = ...) -> None: ...
    def adjacent(self) -> Array: ...
