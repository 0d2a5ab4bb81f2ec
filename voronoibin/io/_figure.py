"""Save a figure without a display."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from .. import plotting
from .._options._input_file import InputFile
from .._utils._extras import need
from .._utils._typing import FilePath
from ..core.binning._binning import Binning
from ..result._binned_spectra import BinnedSpectra
from ._atomic import HTML, atomic, check_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_figure(
    path: FilePath, overwrite: bool, inputs: Iterable[InputFile] = (), *, or_page: bool = False
) -> None:
    """Raise now if the figure could not be saved."""
    formats = (*_FORMATS, *HTML) if or_page else _FORMATS
    if (suffix := Path(path).suffix.lower()) not in formats:
        raise ValueError(
            f"the figure {path} must have a name that ends in one of {', '.join(formats)}"
        )
    if suffix in HTML:
        need("bokeh", "the interactive page")
    check_output(path, overwrite, inputs)


def _drawn(draw: Callable[["Figure"], object], path: FilePath, size: tuple[float, float]) -> bytes:
    from matplotlib.figure import Figure

    figure, picture = Figure(figsize=size, layout="constrained"), BytesIO()
    draw(figure)
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=150, bbox_inches="tight")
    return picture.getvalue()


def save_figure(
    draw: Callable[["Figure"], object], path: FilePath, overwrite: bool, size: tuple[float, float]
) -> None:
    """Call ``draw(figure)`` and write the result."""
    with atomic(path, overwrite) as scratch:
        scratch.write_bytes(_drawn(draw, path, size))


@contextmanager
def write_summary_plot(
    result: BinnedSpectra | Binning, path: FilePath | None, overwrite: bool
) -> Iterator[None]:
    """Draw a result or make its page, given a path. It appears if the work inside succeeds."""
    if path is None:
        yield
        return
    if Path(path).suffix.lower() in HTML:
        content = plotting.page_of(result).html.encode("utf-8", "replace")
    else:
        content = _drawn(partial(plotting.plot_summary, result), path, plotting.SUMMARY_SIZE)
    with atomic(path, overwrite) as scratch:
        scratch.write_bytes(content)
        yield
