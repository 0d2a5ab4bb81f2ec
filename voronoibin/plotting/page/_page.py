"""Put the page together."""

from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from ..._options._spelling import keyword
from ..._utils._extras import need
from ..._utils._warnings import warn
from ...core.binning._binning import Binning
from ...core.binning._per_bin import PerBin
from ...result._binned_spectra import BinnedSpectra
from ...result._redshift import measured_channels
from .._canvas import unpack
from .._summary import summary_lines
from ._content import footing, heading, layers, title_of

if TYPE_CHECKING:
    from astropy.wcs import WCS

_MOST_VALUES = 20_000_000  # of spectra, or pixels; the page is then under 110 MB
_FRAME_HEIGHT = 800  # screen pixels, in a notebook
_SCRIPTS = "colours.js", "spectra.js", "page.js"
_FULL_WIDTH = ".bk-clearfix { display: block !important; overflow-wrap: anywhere }"
_TEMPLATE = """{% block postamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>body { box-sizing: border-box; height: auto; padding: 12px; display: block }</style>
{% endblock %}"""


class Page:
    """An interactive page, which a notebook shows. `view` makes one.

    Attributes
    ----------
    html : str
        The whole page, which needs no other file and no network.
    """

    def __init__(self, html: str):
        self.html = html

    def __repr__(self) -> str:
        return f"<Page of {len(self.html) / 1e6:.1f} MB>"

    def _repr_html_(self) -> str:
        style = f"width:100%;height:{_FRAME_HEIGHT}px;border:0;background:white"
        return f'<div><iframe srcdoc="{escape(self.html)}" style="{style}"></iframe></div>'


def view(
    result: Binning | BinnedSpectra, values: "PerBin | None" = None, *, wcs: "WCS | None" = None
) -> Page:
    """Make a page on which a click on a bin shows its spectrum; see :doc:`/viewing`.

    It needs ``pip install bokeh``. To save it, use `~voronoibin.BinnedCube.export`.

    Parameters
    ----------
    result : Binning or BinnedCube
        What to show. A binning gets the map alone.
    values : array_like, dict or table, optional
        Your own values for each bin, such as velocities, to colour the map by.
    wcs : astropy.wcs.WCS, optional
        As for `plot_bins`.

    Returns
    -------
    Page
        As the last line of a notebook's cell, it is shown there.
    """
    return page_of(result, values, wcs)


def page_of(
    result: Binning | BinnedSpectra,
    values: Any = None,
    wcs: "WCS | None" = None,
    note: str = "",
) -> Page:
    """`view`, perhaps with a further caution."""
    binning, wcs = unpack(result, wcs)
    meta = dict(binning.provenance.found) if isinstance(result, Binning) else result.meta
    _check_size(binning)
    lines = summary_lines(result)
    said = *result.provenance.warnings, lines.pop("Caution", ""), note
    cautions = list(dict.fromkeys(filter(None, said)))
    if isinstance(result, BinnedSpectra) and result.flux.size > _MOST_VALUES:
        result = _trimmed(result)
        cautions.append(
            f"to keep the page small, the spectra are cut to {result.coordinates.axis}; choose "
            f"another part with {keyword('spectral_range')}"
        )
        warn(cautions[-1])
    need("bokeh", "the interactive page")
    from bokeh.document import Document
    from bokeh.embed import file_html
    from bokeh.events import DocumentReady
    from bokeh.models import Column, CustomJS, Div, Row
    from bokeh.resources import INLINE

    from ._panels import map_panel, spectrum_panel

    title, coloured = title_of(meta), layers(result, binning, values)
    left, parts = map_panel(result, binning, wcs, coloured, values is not None, meta)
    panels = [left]
    if not isinstance(result, Binning):
        right, more = spectrum_panel(result)
        panels, parts = [left, right], parts | more
    wide = {"sizing_mode": "stretch_width"}
    top, bottom = (
        Div(text=text, disable_math=True, stylesheets=[_FULL_WIDTH], **wide)
        for text in (heading(title, len(cautions)), footing(lines, cautions))
    )
    document = Document()
    document.add_root(
        Column(top, Row(*panels, styles={"flex-wrap": "wrap"}, **wide), bottom, **wide)
    )
    code = "".join(files(__package__).joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    document.js_on_event(DocumentReady, CustomJS(args=parts, code=code))
    return Page(file_html(document, INLINE, title, template=_TEMPLATE))


def _check_size(binning: Binning) -> None:
    if binning.geometry.dimensions == 3:
        raise ValueError("a volume cannot be drawn as a map; show a plane of its labels instead")
    if binning.labels.size > _MOST_VALUES:
        raise ValueError(
            f"the map has {binning.labels.size:,} pixels, and a page holds {_MOST_VALUES:,}; bin a "
            "part of it, or draw it with plot_outlines"
        )


def _trimmed(result: BinnedSpectra) -> BinnedSpectra:
    """The window alone, or as much of its middle as a page can hold."""
    window, room = measured_channels(result), max(_MOST_VALUES // len(result), 2)
    first = max(window.start, (window.start + window.stop - room) // 2)
    first = min(first, len(result.spectral_axis) - 2)
    last = max(min(window.stop, first + room) - 1, first + 1)
    return result.spectral_slab(*result.spectral_axis[[first, last]])
