"""Maps of the bins."""

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._utils._arrays import check_shape, to_float_array
from .._utils._typing import Array
from ..core.binning._binning import Binning, per_bin
from ..core.binning._per_bin import named_values
from ..result._binned_spectra import BinnedSpectra
from ..result._fit_table import mappable
from ._canvas import Canvas, bin_colours, edge_segments, fineness, stretched

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

_COLOUR_BAR_ROOM = 0.14  # of the width of an Axes
_SHORT_GREY = (190, 190, 190, 255)  # RGBA; darker than the middle of a diverging scale
_PLAIN_SKY = (0.9, 0.9, 0.9, 1.0)  # RGBA
_MARGIN = 0.1  # of the source's width, which is shown on each side of it
_LEAST_MARGIN = 2  # pixels
_MAGNITUDE = 10**0.4
_ABOVE_NOISE = 3  # times the scatter of the pixels, under which an isophote would be ragged
_MOST_CENTROIDS = 3000  # more markers would hide the map


def plot_bins(
    result: Binning | BinnedSpectra,
    ax: "Axes | None" = None,
    *,
    wcs: "WCS | None" = None,
    arcsec: bool = False,
    centre: ArrayLike | None = None,
) -> "Axes":
    """Draw the bins, coloured so that no neighbours match. Short bins are grey.

    Parameters
    ----------
    result : Binning or BinnedCube
        What to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A WCSAxes may have any celestial WCS.
    wcs : astropy.wcs.WCS, optional
        The WCS of the binned image. A `~voronoibin.BinnedCube` has its own.
    arcsec : bool, optional
        Measure the image's x and y in arcseconds from the centre, on a plain Axes.
    centre : sequence of float, optional
        For that: ``(x, y)`` in pixels from 0. The default is the middle of the field, which is
        the same for every binning of a cube.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import voronoibin as vb
    >>> from matplotlib.figure import Figure
    >>> from voronoibin.plotting import plot_bins
    >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
    >>> ax = plot_bins(binned, ax=Figure().subplots())
    """
    canvas = Canvas(result, ax, wcs, arcsec, centre)
    _fill(canvas)
    return canvas.ax


def plot_outlines(
    result: Binning | BinnedSpectra,
    ax: "Axes | None" = None,
    *,
    image: ArrayLike | None = None,
    wcs: "WCS | None" = None,
    arcsec: bool = False,
    centre: ArrayLike | None = None,
    **style: Any,
) -> "Axes":
    """Draw the edges of the bins over an image.

    Parameters
    ----------
    result, ax, wcs, arcsec, centre
        As for `plot_bins`.
    image : array_like, optional
        One value for each pixel, shown in grey. The default is the signal, unless the Axes
        already shows an image.
    **style
        For the lines, such as ``color``.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import voronoibin as vb
    >>> from matplotlib.figure import Figure
    >>> from voronoibin.plotting import plot_outlines
    >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
    >>> ax = plot_outlines(binned, ax=Figure().subplots())
    """
    canvas = Canvas(result, ax, wcs, arcsec, centre)
    if image is not None or not canvas.ax.images:
        _backdrop(canvas, image)
    _outline(canvas, canvas.sample(canvas.binning.labels, -1), **style)
    return canvas.ax


def plot_source(binning: Binning, filled: "Axes", outlined: "Axes", wcs: "WCS | None") -> None:
    """Draw the bins and their edges, cropped to those that are not short; the rest are plain."""
    bins, edges = Canvas(binning, filled, wcs), Canvas(binning, outlined, wcs)
    labels = bins.sample(binning.labels, -1)
    is_sky = np.append(binning.short & ~binning.short.all(), False)
    colours = bin_colours(labels, binning.short)
    colours[is_sky] = _PLAIN_SKY
    bins.show((255 * colours).round().astype("u1")[labels])
    _backdrop(edges, None)
    source = np.where(is_sky[labels], -1, labels)
    _outline(edges, source)
    if (source >= 0).any():
        rows, columns = np.nonzero(source >= 0)
        _, x, y = bins.raster
        for ax in filled, outlined:
            ax.set(xlim=_limits_around(columns, x), ylim=_limits_around(rows, y))
            # Until a WCSAxes is drawn, its background stays at the old corner of the field.
            ax.patch.set_in_layout(False)


def _limits_around(cells: Array, edges: Array) -> Array:
    """The edges that enclose some cells of one axis and a margin, within the field."""
    first, last = cells.min(), cells.max() + 1
    margin = max(int(_MARGIN * (last - first)), _LEAST_MARGIN)
    return np.asarray(edges[np.clip([first - margin, last + margin], 0, len(edges) - 1)])


def _outline(canvas: Canvas, labels: Array, **style: Any) -> None:
    _, x, y = canvas.raster
    style = {
        "color": "#c0392b",
        "linewidth": 0.7 * fineness(canvas.binning),
        "solid_capstyle": "projecting",
        **canonical(style),
    }
    canvas.line(*edge_segments(labels, x, y), **style)


def plot_delaunay(
    result: Binning | BinnedSpectra,
    ax: "Axes | None" = None,
    *,
    wcs: "WCS | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the Delaunay triangulation of the generators.

    Parameters
    ----------
    result, ax, wcs
        As for `plot_bins`. If the Axes shows no image, the bins are drawn faintly beneath.
    **style
        For the lines, such as ``color``.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import voronoibin as vb
    >>> from matplotlib.figure import Figure
    >>> from voronoibin.plotting import plot_delaunay
    >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
    >>> ax = plot_delaunay(binned, ax=Figure().subplots())
    """
    from scipy.spatial import Delaunay, QhullError

    canvas = Canvas(result, ax, wcs)
    points = canvas.binning.generators
    try:
        corners = Delaunay(canvas.binning.geometry.isotropic(points - points[0])).simplices
    except (QhullError, ValueError):
        raise ValueError(
            "a triangulation needs at least three bins that are not in a line"
        ) from None
    if not canvas.ax.images:
        _fill(canvas, alpha=0.4)
    sides = np.sort(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)).astype(np.int64)
    edges = np.column_stack(np.divmod(np.unique(sides @ [len(points), 1]), len(points)))
    style = {"color": "k", "linewidth": 0.5 * fineness(canvas.binning)} | canonical(style)
    canvas.line(points[edges, 0], points[edges, 1], **style)
    return canvas.ax


def plot_values(
    result: Binning | BinnedSpectra,
    values: ArrayLike,
    ax: "Axes | None" = None,
    *,
    interpolate: bool = False,
    label: str | None = None,
    colorbar: bool = True,
    contours: bool = False,
    symmetric: bool | float = False,
    wcs: "WCS | None" = None,
    arcsec: bool = False,
    centre: ArrayLike | None = None,
    **style: Any,
) -> "Axes":
    """Map a quantity that has one value for each bin, such as a velocity.

    Short bins are grey, and count in neither the colour scale nor the interpolation.
    `Binning.paint <voronoibin.Binning.paint>` and
    `Binning.interpolate <voronoibin.Binning.interpolate>` give the same as plain arrays.

    Parameters
    ----------
    result
        As for `plot_bins`.
    values : array_like or astropy.units.Quantity
        Shape ``(n_bins,)``; NaN is left blank. Or a table of one column, and one of bin numbers.
    ax, wcs, arcsec, centre
        As for `plot_bins`.
    interpolate : bool, optional
        Interpolate between the flux-weighted centroids, which are marked, in place of flat bins.
    label : str, optional
        For the colour bar; the unit is added.
    colorbar : bool, optional
        Whether to draw one.
    contours : bool, optional
        Draw the isophotes of the signal, a magnitude apart.
    symmetric : bool or float, optional
        Centre a diverging scale on this value. True means 0 if the values are on both sides of
        that, and otherwise their median.
    **style
        For the image, such as ``cmap``, ``vmin`` and ``vmax``.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import voronoibin as vb
    >>> from matplotlib.figure import Figure
    >>> from voronoibin.plotting import plot_values
    >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
    >>> ax = plot_values(binned, [9, 7, 6, 4], ax=Figure().subplots())
    """
    canvas = Canvas(result, ax, wcs, arcsec, centre)
    binning, ax = canvas.binning, canvas.ax
    numbers, unit = _one_column(binning, values)
    numbers = np.where(binning.short, np.nan, numbers)
    if symmetric is not False and np.isfinite(numbers).any():
        given = {key: value for key, value in style.items() if value is not None}
        style = _centred_scale(numbers[np.isfinite(numbers)], symmetric) | given
    image = canvas.show(
        canvas.sample((binning.interpolate if interpolate else binning.paint)(numbers), np.nan),
        **style,
    )
    if binning.short.any():
        short = np.append(binning.short, False)[canvas.sample(binning.labels, -1)]
        grey = np.where(short[..., None], np.array(_SHORT_GREY, "u1"), np.uint8(0))
        canvas.show(grey, **{key: style[key] for key in ("aspect", "zorder") if key in style})
    if contours:
        _isophotes(canvas)
    if interpolate and canvas.dimensions == 2 and binning.n_bins < _MOST_CENTROIDS:
        ax.plot(
            *binning.centroids[np.isfinite(numbers)].T,
            "k.",
            ms=2.2 * fineness(canvas.binning),
            mew=0,
            transform=canvas.transform,
        )
    if colorbar:
        has_unit = unit is not None and unit != u.one
        text = f"{label or ''} ({unit:latex_inline})".strip() if has_unit else label or ""
        ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=text)
        _make_room_for_colour_bar(ax)
    return ax


def _one_column(binning: Binning, values: Any) -> tuple[Array, Any]:
    named = named_values(binning, mappable(values))
    if len(named) > 1:
        named.pop("flags", None)  # which each of our tables has
    if len(named) != 1:
        raise ValueError(
            f"a map shows one column, and the values have {', '.join(named)}; pick one"
        )
    numbers, unit = next(iter(named.values()))
    return per_bin(binning, numbers)[0], unit


def _centred_scale(numbers: Array, middle: bool | float) -> dict[str, Any]:
    low, high = np.percentile(numbers, [1, 99])
    centre = (0 if low < 0 < high else np.median(numbers)) if middle is True else middle
    centre = getattr(centre, "value", centre)
    reach = max(high - centre, centre - low) or 1
    return {"cmap": "RdBu_r", "vmin": centre - reach, "vmax": centre + reach}


def _isophotes(canvas: Canvas) -> None:
    from scipy.ndimage import gaussian_filter

    image, (_, x, y) = canvas.sample(canvas.binning.signal, np.nan), canvas.raster
    known = np.isfinite(image)
    total, share = (gaussian_filter(v, 1.0) for v in (np.where(known, image, 0), 1.0 * known))
    light = np.where(known, total / np.where(known, share, 1), np.nan)
    levels = np.nanmax(light) * _MAGNITUDE ** np.arange(-7.5, 0)
    levels = levels[levels > _ABOVE_NOISE * np.nanmedian(abs(image - light))]
    if min(light.shape) > 1 and len(levels):
        limits = canvas.ax.get_xlim(), canvas.ax.get_ylim()
        centres = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
        canvas.ax.contour(
            *centres, light, levels, colors="k", linewidths=0.6, transform=canvas.transform
        )
        canvas.ax.set(xlim=limits[0], ylim=limits[1])


def _make_room_for_colour_bar(ax: "Axes") -> None:
    """The bar is an inset beside the map, to match its height, so it needs room made for it."""
    figure = ax.figure.figure
    if figure.get_layout_engine() is None:
        box = ax.get_position(original=True)
        ax.set_position((box.x0, box.y0, box.width * (1 - _COLOUR_BAR_ROOM), box.height))
        ax.set_in_layout(True)  # for a later tight_layout
    else:
        figure.draw_without_rendering()  # with a fixed aspect, the layout settles in two passes


def _fill(canvas: Canvas, alpha: float = 1) -> None:
    labels = canvas.sample(canvas.binning.labels, -1)
    colours = 255 * bin_colours(labels, canvas.binning.short) * [1, 1, 1, alpha]
    canvas.show(colours.round().astype("u1")[labels])


def _backdrop(canvas: Canvas, image: ArrayLike | None) -> None:
    values = canvas.binning.signal if image is None else to_float_array(image, "image")[0]
    check_shape("image", values, canvas.binning.signal.shape)
    canvas.show(canvas.sample(stretched(values), np.nan), cmap="Greys", vmin=0, vmax=1.3)


def canonical(style: dict[str, Any]) -> dict[str, Any]:
    """The keywords for a line, with aliases such as lw spelled out."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return dict(normalize_kwargs(style, Line2D))
