"""Save a figure without a display."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from .._options import InputFile
from .._utils import FilePath
from ._atomic import atomic, check_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_figure(path: FilePath, overwrite: bool, inputs: Iterable[InputFile] = ()) -> None:
    """Raise now if the figure could not be saved."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise ValueError(
            f"the figure {path} must have a name that ends in one of {', '.join(_FORMATS)}"
        )
    check_output(path, overwrite, inputs)


def save_figure(
    draw: Callable[["Figure"], object],
    path: FilePath,
    overwrite: bool,
    size: tuple[float, float] = (11, 4.4),
) -> None:
    """Call ``draw(figure)`` and write the result."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    draw(figure)
    with atomic(path, overwrite) as scratch:
        figure.savefig(scratch, dpi=150, bbox_inches="tight")
