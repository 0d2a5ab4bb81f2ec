"""Names for the types that recur."""

from collections.abc import Callable
from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
FilePath: TypeAlias = str | PathLike[str]
Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with the name of a stage, the steps done and the steps in all."""

SKY_AXES = "Offset to the west (deg)", "Offset to the north (deg)"
"""The labels of the axes of a table whose positions were on the sky."""
