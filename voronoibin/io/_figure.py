"""Save a figure without a display."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from io import BytesIO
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


@contextmanager
def figure_too(
    draw: Callable[["Figure"], object],
    path: FilePath | None,
    overwrite: bool,
    size: tuple[float, float] = (11, 4.4),
) -> Iterator[None]:
    """Call ``draw(figure)``, if there is a path. The file appears if the work inside succeeds."""
    if path is None:
        yield
        return
    from matplotlib.figure import Figure

    figure, picture = Figure(figsize=size, layout="constrained"), BytesIO()
    draw(figure)
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=150, bbox_inches="tight")
    with atomic(path, overwrite) as scratch:
        scratch.write_bytes(picture.getvalue())
        yield


def save_figure(
    draw: Callable[["Figure"], object], path: FilePath, overwrite: bool, size: tuple[float, float]
) -> None:
    """Call ``draw(figure)`` and write the result."""
    with figure_too(draw, path, overwrite, size):
        pass
