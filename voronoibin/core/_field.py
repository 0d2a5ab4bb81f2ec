"""The pixels that can be binned, with their neighbours and their S/N model."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._options._provenance import describe
from .._options._recipe import BINNING_CARDS
from .._options._spelling import option_name
from .._options._table import BinOptions
from .._utils._typing import Array
from .binning._binning import BinFlag, Binning
from .edge._light import SmoothedMap, expected_sn, find_light, is_noisy, plain_light, smoothed
from .edge._sources import inside_isophote
from .mesh._geometry import Geometry
from .mesh._mesh import Mesh, image_lattice, lattice_mesh
from .mesh._scattered import find_mesh
from .model._covariance import check_covariance
from .model._model import SHORT, Band, Model
from .model._selection import (
    BandMaps,
    among,
    check_positions,
    checked_bands,
    drop_invalid,
    select,
    unit_scale,
)

LOW_SN = 10  # above this S/N, bins that follow the noise are too bright by under 1%
_SAFE = 1e140  # scaled values beyond this, or noises under its inverse, would overflow when squared


class PixelField:
    """A field after its masks and cuts: what every method is given.

    Attributes
    ----------
    model, mesh
        The usable pixels' S/N model and neighbour graph. Methods label these pixels. With
        ``smooth``, the signal in it is smoothed.
    selection
        Which of the caller's pixels those are, and why the others were left out.
    """

    def __init__(
        self,
        geometry: Geometry,
        signal: Array,
        noise: Array,
        options: BinOptions,
        covariance: object = None,
        shared_noise: float = 0.0,
        outside: Array | None = None,
    ):
        self.geometry, self.signal, self.noise, self.options = geometry, signal, noise, options
        self.selection, region = select(signal, noise, options.mask, options.segments)
        if outside is not None:
            self.selection.drop("outside the range of the coordinate", outside)
        xy = geometry.positions
        mesh, on_mesh = self._whole_mesh(xy)
        checked = check_covariance(covariance, signal.size)
        signal, noise, scale = self._scaled(signal.ravel(), noise.ravel())
        index = np.arange(len(xy), dtype=np.intc)
        bands = checked_bands(options.bands, self.signal.shape, covariance)
        model = Model(
            xy,
            index,
            signal,
            noise,
            covariance=checked,
            bands=tuple(self._band(n, band, xy, index) for n, band in enumerate(bands)),
            min_pixels=_least_size(options),
            max_pixels=options.max_pixels,
        )
        self._apply_cuts(model, mesh, on_mesh)
        if self.selection.excluded or region is not None:
            keep = self.selection.keep
            model = model.subset(keep)
            mesh = mesh.subset(keep[on_mesh], None if region is None else region[on_mesh])
        self.mesh = mesh
        if options.max_pixels and (most := mesh.counts().max()) > options.max_pixels:
            raise ValueError(
                f"{most} pixels are at one position, and so share a bin; raise "
                f"{option_name('max_pixels')} to that"
            )
        expected = expected_sn(model, mesh) if options.weighting == "optimal" else None
        self.model = replace(
            model, expected_sn=expected, shared_noise=shared_noise * scale, sn_func=options.sn_func
        )
        self._shared_noise = shared_noise
        self._data: Model | None = None
        if options.smooth or (options.smooth is None and self._bins_would_follow_noise()):
            self._data, self.model = self.model, smoothed(self.model, mesh)

    @property
    def is_smoothed(self) -> bool:
        """Whether the bins are drawn on a smoothed map."""
        return self._data is not None

    def _bins_would_follow_noise(self) -> bool:
        """Whether a bin would stop growing when noise had raised it, and so be too bright."""
        options, model = self.options, self.model
        if options.min_sn or options.sn_func:  # these are about the S/N that was measured
            return False
        target = options.target_sn or np.inf
        if options.n_bins:
            target = self.best_sn() / np.sqrt(options.n_bins)
        if target < LOW_SN and is_noisy(model, self.mesh, self.light):
            return True
        return any(
            band.need < LOW_SN and is_noisy(band.model, self.mesh, self.band_lights[number])
            for number, band in enumerate(model.bands)
        )

    def _whole_mesh(self, xy: Array) -> tuple[Mesh, Array | slice]:
        """The mesh before any cut, and which pixels it covers."""
        selection, aspect = self.selection, self.geometry.aspect
        if aspect is not None:
            mesh = lattice_mesh(image_lattice(self.geometry.shape, aspect[::-1]), trust=True)
            assert mesh is not None
            return mesh, slice(None)
        if not np.isfinite(xy).all():
            selection.drop("without a position", ~np.asarray(np.isfinite(xy).all(axis=1)))
        # Excluded pixels still show what the grid is, but those far outside may be placeholders.
        placed = among(xy, selection.keep) if selection.excluded else slice(None)
        check_positions(xy[placed])
        return find_mesh(xy[placed]), placed

    def _scaled(self, signal: Array, noise: Array) -> tuple[Array, Array, float]:
        """Both times one power of two, so that their squares are safe; and that factor."""
        selection = self.selection
        if (scale := unit_scale(noise[selection.keep] if selection.excluded else noise)) != 1:
            with np.errstate(over="ignore"):
                signal, noise = signal * scale, noise * scale
        selection.drop("without valid data", (noise > _SAFE) | (signal > _SAFE) | (signal < -_SAFE))
        selection.drop("with zero or negative noise", noise < 1 / _SAFE)
        return signal, noise, scale

    def _band(self, number: int, band: BandMaps, xy: Array, index: Array) -> Band:
        signal, noise = band.signal.ravel(), band.noise.ravel()
        drop_invalid(self.selection, signal, noise, f" in band {number}")
        signal, noise, scale = self._scaled(signal, noise)
        covariance = check_covariance(band.covariance, signal.size)
        shared = band.shared_noise * scale
        return Band(
            Model(xy, index, signal, noise, shared_noise=shared, covariance=covariance), band.need
        )

    def _apply_cuts(self, model: Model, mesh: Mesh, on_mesh: Array | slice) -> None:
        options, selection, keep = self.options, self.selection, self.selection.keep
        if options.isophote_sn is not None:
            outside = np.zeros_like(keep)
            outside[keep] = ~inside_isophote(
                model.subset(keep), mesh.subset(keep[on_mesh]), options.isophote_sn
            )
            selection.drop("outside the isophote", outside)
        if options.min_pixel_sn is not None:
            with np.errstate(all="ignore"):  # excluded pixels may hold anything
                faint = model.signal < options.min_pixel_sn * model.noise
            selection.drop("under min_pixel_sn", faint)

    def without_sky_error(self) -> "PixelField":
        """The same pixels, as if the sky had left no residual in the main map or in any band."""

        def cleared(model: Model) -> Model:
            bands = tuple(Band(cleared(band.model), band.need) for band in model.bands)
            return replace(model, shared_noise=0.0, bands=bands)

        return self._remodelled(cleared)

    def with_independent_noise(self) -> "PixelField":
        """The same pixels, as if they shared no noise at all."""
        return self._remodelled(lambda model: replace(model, covariance=None, shared_noise=0.0))

    def _remodelled(self, change: Callable[[Model], Model]) -> "PixelField":
        other = copy(self)
        changed = {"model": change(self.model), "_data": self._data and change(self._data)}
        vars(other).update(changed)
        for cached in "light", "band_lights":
            vars(other).pop(cached, None)
        return other

    @cached_property
    def light(self) -> SmoothedMap | None:
        """The field's smoothed light; None if the user's ``sn_func`` does not follow it."""
        return find_light(self._data or self.model, self.mesh)

    @cached_property
    def band_lights(self) -> list[SmoothedMap]:
        """The same for each band."""
        return [plain_light(band.model, self.mesh) for band in (self._data or self.model).bands]

    def best_sn(self) -> float:
        """The highest S/N that one bin can have; 0 if nothing in the field is significant."""
        if self.light is None:
            return max(self.model.whole_sn(), self.model.best_pixel(), 0)
        return self.light.best_sn

    def binning(self, labels: Array, target: float | None, *, connected: bool = False) -> Binning:
        """Package labels of the usable pixels. Unless sure to be ``connected``, check that."""
        sn = self.model.sn(labels)
        band_sn = self.model.band_sn(labels)
        short = sn < SHORT * (target or -np.inf)
        short |= self.model.misses_constraints(labels, band_sn, SHORT)
        data = self._data or self.model
        if self._data is not None:
            sn, band_sn = data.sn(labels), data.band_sn(labels)
        flags = np.where(short, BinFlag.SHORT.value, 0)
        if not connected:
            flags[self._in_pieces(labels, len(sn))] |= BinFlag.SPLIT.value
        return Binning(
            labels=self._in_place(labels.astype(np.intp), -1),
            weights=self._in_place(data.weights(labels), 0),
            signal=self.signal,
            noise=self.noise,
            sn=sn,
            flags=flags,
            band_needs=self.model.band_needs,
            band_values=band_sn,
            target_sn=target,
            covariance=self.model.covariance,
            options=_options_view(self.options, self.is_smoothed) | self.selection.maps,
            excluded=self.selection.excluded,
            spacing=self.mesh.spacing,
            geometry=self.geometry,
            shared_noise=self._shared_noise,
        )

    def _in_pieces(self, labels: Array, n_bins: int) -> Array:
        by_node = self.mesh.gather(labels)
        piece = self.mesh.pieces(by_node)
        owner = np.empty(piece.max() + 1, np.intp)
        owner[piece] = by_node
        return np.bincount(owner, minlength=n_bins) > 1

    def _in_place(self, values: Array, fill: int) -> Array:
        """Put values of the usable pixels back in the caller's array."""
        if len(values) < self.signal.size:
            values, usable = np.full(self.signal.size, fill, values.dtype), values
            values[self.model.index] = usable
        return values.reshape(self.signal.shape)


def _options_view(options: BinOptions, was_smoothed: bool) -> dict[str, Any]:
    """`Binning.options`: the numbers and names that were given, and any generators."""
    values = {name: getattr(options, name) for name in BINNING_CARDS}
    values["smooth"] = was_smoothed or None
    view: dict[str, Any] = {name: describe(v) for name, v in values.items() if v is not None}
    if options.generators is not None:
        view["generators"] = np.array(options.generators, float)
    return view


def _least_size(options: BinOptions) -> int | None:
    """``min_pixels``. If it is still "beam", the maps came without a header."""
    if isinstance(options.min_pixels, str):
        raise ValueError(
            "min_pixels='beam' needs a header with a beam, and this input has none; give the "
            "number of pixels in the beam"
        )
    return options.min_pixels
