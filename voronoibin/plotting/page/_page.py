"""The interactive page, and the data that it holds."""

import re
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._options._spelling import keyword
from ..._utils._extras import need
from ..._utils._typing import Array
from ..._utils._warnings import warn
from ...core.binning._binning import BinFlag, Binning
from ...core.binning._per_bin import PerBin
from ...cube._stream import cut
from ...result._binned_spectra import BinnedSpectra
from ...result._frames import measured_channels
from .._canvas import unpack
from .._summary import summary_lines
from ._layers import FLAG_WORDS, layers
from ._models import failures_in, models_in

if TYPE_CHECKING:
    from astropy.wcs import WCS

__doctest_requires__ = {"view": ["bokeh"]}

ERROR_STEP = 0.02  # in the logarithm, so an error is rounded by 1% at most
FLUX_STEP = 0.18  # of the error, so a flux is rounded by under a tenth of that
GAP = np.iinfo(np.int16).min  # the packed error of a channel without data

_MOST_VALUES = 20_000_000  # of spectra, or pixels; the page is then under 110 MB
_VALUES_AT_ONCE = 2**17  # are packed
_COST_WITH_MODEL = 2  # in values, since a model takes about as much room as its spectrum
_FRAME_HEIGHT = 800  # screen pixels, in a notebook
_ESTIMATED = (
    "the cube has no uncertainty, so the noise is estimated from the scatter in each spectrum; "
    "every error and S/N here rests on that"
)
_SCRIPTS = "colours.js", "spectra.js", "page.js"
_FULL_WIDTH = ".bk-clearfix { display: block !important; overflow-wrap: anywhere }"
_TEMPLATE = """{% block postamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>body { box-sizing: border-box; height: auto; padding: 12px; display: block }</style>
{% endblock %}"""


def title_of(meta: dict[str, Any]) -> str:
    """The object and the file, as plain text."""
    names = [str(meta.get("OBJECT", "")).strip(), Path(str(meta.get("input", ""))).name]
    return " · ".join(filter(None, names)) or "Bins"


def heading(title: str, cautions: list[str]) -> str:
    """The title and the cautions, as HTML."""
    return (
        f'<h2 style="margin:0 1em 0 0;display:inline">{escape(title)}</h2>'
        '<span style="color:#666">Click a bin, or use the arrow keys</span>'
    ) + "".join(
        '<div style="margin-top:3px;padding:2px 10px;background:#fdf0dc;border-left:4px solid '
        f'#e69f00"><b>Caution</b> {escape(text)}</div>'
        for text in cautions
    )


def footing(lines: dict[str, str]) -> str:
    """The summary, as HTML."""
    facts = "".join(f"<div><b>{name}</b> {escape(text)}</div>" for name, text in lines.items())
    return f'<div style="columns:30em;column-gap:2em;line-height:1.5">{facts}</div>'


def captions(result: BinnedSpectra | Binning, binning: Binning, wcs: "WCS | None") -> list[str]:
    """A line of plain text on each bin."""
    decimals = max(2 - int(np.floor(np.log10(binning.spacing))), 0)
    places = [", ".join(f"{v:.{decimals}f}" for v in centre) for centre in binning.centroids]
    if wcs is not None:
        names = [ctype[:4].strip("-") for ctype in wcs.wcs.ctype]
        world = wcs.all_pix2world(binning.centroids.copy(), 0)
        world[:, wcs.wcs.lng] %= 360
        epoch = "B" if wcs.wcs.radesys.startswith("FK4") else "J"
        frame = f", {epoch}{wcs.wcs.equinox:g}" if np.isfinite(wcs.wcs.equinox) else ""
        places = [
            f"{p} ({names[0]} {a:.6f}, {names[1]} {b:.6f}{frame})"
            for p, (a, b) in zip(places, world, strict=True)
        ]
    noun, lines = "pixel" if isinstance(result, Binning) else "spaxel", []
    for i, (size, sn, flags) in enumerate(
        zip(binning.n_pixels, binning.sn, binning.flags, strict=True)
    ):
        measured = np.nan if isinstance(result, Binning) else result.sn_measured[i]
        parts = [
            f"Bin {i}"
            + (f" (first {binning.selected[i]})" if binning.selected is not None else ""),
            f"at {places[i]}",
            f"{size} {noun}{'s' * int(size != 1)}",
            f"S/N {sn:.1f}" + (f", measured {measured:.1f}" if np.isfinite(measured) else ""),
            *(FLAG_WORDS[flag] for flag in BinFlag(int(flags))),
        ]
        lines.append(" · ".join(parts))
    return lines


def packed(flux: Array, variance: Array) -> tuple[Array, Array]:
    """The flux in steps of its own error, and the logarithm of that error; flattened."""
    parts = [
        _packed_bins(flux[bins], variance[bins])
        for bins in cut(0, len(flux), _VALUES_AT_ONCE // flux.shape[1])
    ]
    steps, errors = map(np.concatenate, zip(*parts, strict=True))
    return steps, errors


def _packed_bins(flux: Array, variance: Array) -> tuple[Array, Array]:
    known = np.isfinite(flux) & np.isfinite(variance) & (variance > 0)
    errors = np.rint(np.log(np.where(known, variance, 1)) / (2 * ERROR_STEP))
    steps = np.rint(np.where(known, flux, 0) / (FLUX_STEP * np.exp(ERROR_STEP * errors)))
    largest = abs(steps).max()
    kind = np.int16 if largest < 2**15 else np.int32 if largest < 2**31 else float
    return steps.astype(kind).ravel(), np.where(known, errors, GAP).astype(np.int16).ravel()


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
        Your own values for each bin, such as velocities, to colour the map by. If they are a
        table from `~voronoibin.BinnedCube.fit` with models, those are drawn over the spectra.
    wcs : astropy.wcs.WCS, optional
        As for `plot_bins`.

    Returns
    -------
    Page
        As the last line of a notebook's cell, it is shown there.

    Notes
    -----
    A table is joined to the bins by its column of bin numbers, which may be named ``bin``,
    ``BinID``, ``bin_number`` or the like. The same rules hold for figures,
    `~voronoibin.BinnedCube.write_maps` and the export to DYNAMITE.

    * The numbers are the bins' own or their ``original_bins``, and may count from 1 if every bin
      is there. A repeated or unknown number is an error.
    * Bins without a row are blank, as are cells that are not numbers.
    * The tables of a selection are joined by their column ``original_bin``.
      `~voronoibin.Binning.tabulate` makes such a table of your own results.
    * A column ``BIN_ID`` or ``vbin_id`` with exactly the numbers of an export to nGIST or
      DYNAMITE is read as that export's.
    * Without a column of bin numbers, the rows are taken in order.

    Examples
    --------
    >>> import voronoibin as vb
    >>> binned = vb.bin_cube(vb.mock_galaxy((20, 24)).hdus, 60, window=[5100, 5500])
    >>> "velocity (km/s)" in vb.plotting.view(binned, binned.velocities()).html
    True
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
    fits, unplaced = (None, "") if isinstance(result, Binning) else models_in(values, result)
    if unplaced:
        warn(unplaced)
    said = *result.provenance.warnings, lines.pop("Caution", ""), note, unplaced
    cautions = list(dict.fromkeys(filter(None, said)))
    estimated = result.provenance.found.get("variance") == "estimated"
    if estimated and not any("noise is estimated" in text for text in cautions):
        cautions.insert(0, _ESTIMATED)
    most = _MOST_VALUES if fits is None else _MOST_VALUES // _COST_WITH_MODEL
    if isinstance(result, BinnedSpectra) and result.flux.size > most:
        whole, result = result.spectral_axis, _trimmed(result, most)
        if fits is not None:
            start = int(np.argmin(abs(whole - result.spectral_axis[0])))
            fits = fits.within(start, len(result.spectral_axis))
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
        right, more = spectrum_panel(result, fits, estimated)
        for index, message in failures_in(values, result).items():
            parts["text"].data["caption"][index] += f" · the fit failed: {message}"
        panels, parts = [left, right], parts | more
    wide = {"sizing_mode": "stretch_width"}
    top, bottom = (
        Div(text=text, disable_math=True, stylesheets=[_FULL_WIDTH], **wide)
        for text in (heading(title, cautions), footing(lines))
    )
    document = Document()
    document.add_root(
        Column(top, Row(*panels, styles={"flex-wrap": "wrap"}, **wide), bottom, **wide)
    )
    code = "".join(files(__package__).joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    document.js_on_event(DocumentReady, CustomJS(args=parts | {"heading": top}, code=code))
    return Page(_with_fixed_ids(file_html(document, INLINE, title, template=_TEMPLATE)))


def _with_fixed_ids(html: str) -> str:
    """Bokeh's identifiers are random, or count on from earlier pages; these count from 0."""
    random = re.findall(r'(?:application/json" id=|"docid":|"roots":\{"p\d+":)"([\w-]{36})"', html)
    counted = re.findall(r'"id":"(p\d+)"', html)
    fixed = {old: f"p{number}" for number, old in enumerate(dict.fromkeys(counted + random))}
    places = r'"id":"|data-root-id="|"roots":\{"|"root_ids":\["'
    html = re.sub(rf"({places})(p\d+)", lambda found: found[1] + fixed[found[2]], html)
    for old in random:
        html = html.replace(old, fixed[old])
    return html


def _check_size(binning: Binning) -> None:
    if binning.geometry.dimensions == 3:
        raise ValueError("a volume cannot be drawn as a map; show a plane of its labels instead")
    if binning.labels.size > _MOST_VALUES:
        raise ValueError(
            f"the map has {binning.labels.size:,} pixels, and a page holds {_MOST_VALUES:,}; bin a "
            "part of it, or draw it with plot_outlines"
        )


def _trimmed(result: BinnedSpectra, most: int) -> BinnedSpectra:
    """The window alone, or as much of its middle as a page can hold."""
    window, room = measured_channels(result), max(most // len(result), 2)
    first = max(window.start, (window.start + window.stop - room) // 2)
    first = min(first, len(result.spectral_axis) - 2)
    last = max(min(window.stop, first + room) - 1, first + 1)
    return result.spectral_slab(*result.spectral_axis[[first, last]])
