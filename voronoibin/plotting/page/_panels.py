"""The map and the spectrum. Each gives its layout, and the parts that page.js works on."""

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u
from bokeh import models, palettes
from bokeh.plotting import figure

from ..._utils._typing import SKY_AXES, Array
from ...core.binning._binning import Binning, bin_totals
from ...result._binned_spectra import BinnedSpectra
from ...result._errors import weight_sum
from ...result._frames import window_on_axis
from .._canvas import broken_line, edge_segments, fineness, raster_of, stretched
from .._spectra import WINDOW_COLOUR, axis_name
from ._layers import FLAG_COLOURS, Layer
from ._models import Models
from ._page import ERROR_STEP, FLUX_STEP, GAP, captions, packed

if TYPE_CHECKING:
    from astropy.wcs import WCS

_CHOSEN = "#1f5fbf"  # blue, for the selected bin
_HELD = ("#c2389c", "#2a9d5f", "#8c564b", "#17becf", "#7b4fd0", "#d62728", "#9a9a10")
_BLANK = "#b4b4b4"  # grey, for no value; it is in none of the scales
_SKY = "#e69f00"  # orange, for the sky's residual
_MODEL = "#d7191c"  # red, for the fit
_RESIDUAL = "#1a9641"  # green, for the data less the fit
_HEIGHT = 520  # of each panel, in screen pixels, until the page has measured its window
_WIDTH_ALONE = "860px"  # the greatest width of a map with no spectrum beside it
_CLEAR = "rgba(0, 0, 0, 0)"
_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}
_LEGEND: dict[str, Any] = {
    "orientation": "horizontal", "border_line_alpha": 0, "spacing": 4, "margin": 0, "padding": 4,
}  # fmt: skip


def _figure(x_label: str, y_label: str, **settings: Any) -> Any:
    plot: Any = figure(
        height=_HEIGHT, tools="pan,box_zoom,wheel_zoom,reset,save", active_scroll="wheel_zoom",
        toolbar_location="above", **_WIDE, **settings,
    )  # fmt: skip
    plot.grid.visible, plot.toolbar.logo = False, None
    plot.axis.axis_label_text_font_style = "normal"
    # As plain text, since a unit is the user's and Bokeh would run it as TeX.
    plot.xaxis.axis_label, plot.yaxis.axis_label = (
        models.PlainText(x_label),
        models.PlainText(y_label),
    )
    return plot


def _panel(*rows: Any, share: int) -> Any:
    """Side by side in a wide window, and one above the other in a narrow one."""
    return models.Column(*rows, styles={"flex": f"{share} 1 {120 * share}px", "min-width": "0"})


def _line() -> Any:
    return models.ColumnDataSource({"x": [], "y": []})


def map_panel(
    result: BinnedSpectra | Binning,
    binning: Binning,
    wcs: "WCS | None",
    layers: list[Layer],
    show_first: bool,
    meta: dict[str, Any],
) -> tuple[Any, dict[str, Any]]:
    """The map, under its menu. It starts with the image, or with the first of the layers."""
    index, x, y = raster_of(binning)
    labels = np.append(binning.labels, -1)[index].astype(np.int32)
    unit = " (pixel)" if binning.geometry.is_image else ""
    x_label, y_label = (*meta.get("axes", ()), "x" + unit, "y" + unit)[:2]
    dx, dy = (*(binning.geometry.aspect or ()), 1, 1)[:2]
    flat = binning.geometry.dimensions == 2
    plot = _figure(x_label, y_label, match_aspect=flat, aspect_scale=dx / dy, name="map")
    plot.x_range.range_padding = plot.y_range.range_padding = 0.02
    plot.select_one(models.BoxZoomTool).match_aspect = flat
    plot.select_one(models.WheelZoomTool).zoom_on_axis = False
    place = {"x": x[0], "y": y[0], "dw": x[-1] - x[0], "dh": y[-1] - y[0]}

    def image(values: Array, palette: Any, high: float = 1, **settings: Any) -> Any:
        colours = models.LinearColorMapper(palette=palette, nan_color=_CLEAR, low=0, high=high)
        return plot.image([values], color_mapper=colours, **place, **settings)

    light = np.append(stretched(binning.signal), np.nan)[index].astype("f4")
    data = image(light, palettes.Greys256[::-1], high=1.15)  # so that the peak is not black
    painted = image(np.zeros(labels.shape, "f4"), palettes.Viridis256, visible=False, name="paint")
    bins = image(labels, [_CLEAR])
    plot.x_range.renderers = plot.y_range.renderers = [bins]
    ends = (broken_line(values).astype("f4") for values in edge_segments(labels, x, y))
    edges = plot.line(*ends, color="#c0392b", line_width=max(fineness(binning), 0.35))
    held: dict[str, Any] = {"x": [], "y": [], "colour": []}
    outlines = {"chosen": _line(), "held": models.ColumnDataSource(held, name="held outlines")}
    for ink, width in ("white", 5), ("colour", 3):
        plot.multi_line("x", "y", source=outlines["held"], color=ink, line_width=width)
    for ink, width in ("white", 5), (_CHOSEN, 3):
        plot.line(source=outlines["chosen"], color=ink, line_width=width, line_cap="square")
    bar = models.ColorBar(
        color_mapper=models.LinearColorMapper(palette=palettes.Viridis256, low=0, high=1),
        title=models.PlainText(""), title_text_font_style="normal", height=12, padding=4,
        ticker=models.BasicTicker(desired_num_ticks=5), visible=False, name="bar",
    )  # fmt: skip
    plot.add_layout(bar, "below")
    if wcs is not None:
        to_pixels = np.linalg.inv(wcs.pixel_scale_matrix) * [[dx / dy], [1]]
        _add_compass(plot, north=to_pixels[:, wcs.wcs.lat], east=to_pixels[:, wcs.wcs.lng])
    elif (x_label, y_label) == SKY_AXES:
        _add_compass(plot, north=np.array([0, 1]), east=np.array([-1, 0]))
    text = models.ColumnDataSource({"caption": captions(result, binning, wcs)})
    hover = models.CustomJSHover(
        args={"text": text}, code='return value < 0 ? "In no bin" : text.describe(value)'
    )
    tip = '<div style="width:11em">@image{custom}</div>'
    plot.add_tools(models.HoverTool(renderers=[bins], tooltips=tip, formatters={"@image": hover}))
    options = [("image", "The image"), *((str(i), layer.title) for i, layer in enumerate(layers))]
    menu = models.Select(
        options=options, value="0" if show_first else "image", name="menu", **_WIDE
    )
    switch = models.Checkbox(label="Edges", active=True, align="center")
    switch.js_link("active", edges, "visible")
    caption = models.Div(render_as_text=True, disable_math=True, name="caption", **_WIDE)
    limits = {
        end: models.TextInput(width=100, name=end, placeholder=end) for end in ("low", "high")
    }
    note = models.Div(disable_math=True, name="note", **_WIDE)
    brightest = np.nanargmax(bin_totals(binning, binning.signal.ravel()) / binning.n_pixels.clip(1))
    parts = {
        "plot": plot, "data": data, "painted": painted, "bins": bins, "edges": edges, "bar": bar,
        "menu": menu, "text": text, "caption": caption, "outlines": outlines, "place": place,
        "layers": [layer._asdict() | {"title": layer.title} for layer in layers],
        "first": int(brightest),
        "palettes": {
            "rising": palettes.Viridis256,
            "diverging": palettes.interp_palette(palettes.RdBu11, 255),
            "flags": list(FLAG_COLOURS),
        },
        "scale": limits | {"note": note, "blank": _BLANK},
        "spectra": None,
    }  # fmt: skip
    panel = _panel(models.Row(menu, *limits.values(), switch, **_WIDE), plot, note, share=3)
    if isinstance(result, Binning):
        panel.children.append(caption)
        panel.styles["max-width"] = _WIDTH_ALONE
    return panel, parts


def _add_compass(plot: Any, north: Array, east: Array) -> None:
    """Arrows in these directions, fixed in a corner of the frame."""
    corner = np.array([48, 48])
    for name, step in ("N", north), ("E", east):
        way = step / np.linalg.norm(step)
        (x, y), (label_x, label_y) = corner + 26 * way, corner + 37 * way
        for ink, width in ("white", 4), ("black", 1):  # to show on dark and on light
            plot.add_layout(models.Arrow(
                x_start=corner[0], y_start=corner[1], x_end=x, y_end=y, start_units="screen",
                end_units="screen", line_color=ink, line_width=width,
                end=models.NormalHead(size=6, line_color=ink, line_width=width),
            ))  # fmt: skip
        plot.add_layout(models.Label(
            x=label_x, y=label_y, x_units="screen", y_units="screen", text=name,
            text_font_size="12px", text_align="center", text_baseline="middle", text_color="black",
            background_fill_color="white", background_fill_alpha=0.8,
        ))  # fmt: skip


def _add_fit(plot: Any, chosen: Any, fits: Models) -> dict[str, Any]:
    """Draw the model, the residual and the channels left out, and give their data."""
    masked = models.ColumnDataSource({"left": [], "right": []}, name="masked")
    plot.vstrip(
        "left", "right", source=masked, fill_color=_BLANK, fill_alpha=0.45, line_color=None,
        level="underlay", legend_label="Not fitted",
    )  # fmt: skip
    plot.line("x", "model", source=chosen, color=_MODEL, line_width=1.5, legend_label="Model")
    plot.line("x", "residual", source=chosen, color=_RESIDUAL, legend_label="Residual")
    return {
        "first": fits.first, "length": fits.flux.shape[1], "masked": masked,
        "flux": fits.flux.astype("f4").ravel(), "fitted": fits.fitted.astype("u1").ravel(),
    }  # fmt: skip


def spectrum_panel(
    result: BinnedSpectra, fits: Models | None, estimated: bool
) -> tuple[Any, dict[str, Any]]:
    """The spectrum, under its controls and its caption."""
    axis, flux = result.spectral_axis, result.flux.value
    axis = axis.to({u.m / u.s: u.km / u.s, u.Hz: u.GHz}.get(axis.unit, axis.unit))
    unit = result.unit_text or result.flux.unit.to_string("unicode")
    flux_label = f"Flux ({unit})" if unit else "Flux"
    plot = _figure(
        f"{axis_name(result.coordinates.axis)} ({axis.unit:unicode})",
        flux_label,
        x_range=(axis.value.min(), axis.value.max()), y_range=(0, 1), name="plot",
    )  # fmt: skip
    for side_bands, alpha in (False, 0.4), (True, 0.15):
        for low, high in result.spectral_axis.unit.to(
            axis.unit, window_on_axis(result, side_bands=side_bands)
        ):
            band = {
                "fill_color": WINDOW_COLOUR,
                "fill_alpha": alpha,
                "line_alpha": 0,
                "level": "underlay",
            }
            plot.add_layout(models.BoxAnnotation(left=low, right=high, **band))
    empty: dict[str, Any] = {
        name: [] for name in ("x", "flux", "error", "sky", "model", "residual")
    }
    chosen = models.ColumnDataSource(empty, name="chosen")
    empty = {"x": [], "flux": [], "colour": [], "label": []}
    held = models.ColumnDataSource(empty, name="held")
    held_lines = plot.multi_line("x", "flux", source=held, color="colour", alpha=0.8)
    plot.line("x", "flux", source=chosen, color=_CHOSEN, legend_label="Flux")
    fit = None if fits is None else _add_fit(plot, chosen, fits)
    sky = result.sky_residual
    if sky is not None:
        plot.line("x", "sky", source=chosen, color=_SKY, legend_label="Sky residual")
    error_label = "Estimated error" if estimated else "Error"
    plot.line("x", "error", source=chosen, color="#333333", legend_label=error_label)
    legend = plot.legend[0]
    legend.update(click_policy="hide", ncols=5 if fits is None else 4, **_LEGEND)
    # The held spectra are one glyph, which a click would hide whole, so their legend takes none.
    entry = models.LegendItem(label={"field": "label"}, renderers=[held_lines])
    held_legend = models.Legend(
        items=[entry], ncols=6, visible=False, name="held legend", **_LEGEND
    )
    for each in legend, held_legend:
        plot.add_layout(each, "below")
    number = models.Spinner(step=1, value=0, mode="int", width=80, name="number")
    hold, clear = models.Button(label="Hold to compare"), models.Button(label="Clear")
    normalise = models.Checkbox(label="Normalise", align="center")
    caption = models.Div(render_as_text=True, disable_math=True, name="caption", **_WIDE)
    steps, errors = packed(flux, result.variance.value)
    spectra = {
        "plot": plot, "chosen": chosen, "held": held, "number": number, "hold": hold,
        "clear": clear, "normalise": normalise, "colours": list(_HELD),
        "held_legend": held_legend, "fit": fit,
        "flux_label": flux_label, "flux_axis": plot.yaxis[0],
        "axis": axis.value, "steps": steps, "errors": errors, "gap": int(GAP),
        "flux_step": FLUX_STEP, "error_step": ERROR_STEP,
        "shares": np.asarray(weight_sum(result), float),
        "sky": np.zeros(len(axis)) if sky is None else sky.value,
    }  # fmt: skip
    controls = models.Row(number, hold, clear, normalise, styles={"flex-wrap": "wrap"}, **_WIDE)
    return _panel(controls, plot, caption, share=4), {"spectra": spectra, "caption": caption}
