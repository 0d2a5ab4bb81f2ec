"""One run of binning: apply the cuts, call the method, check and package the result."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .._warnings import warn
from . import _published as published
from ._bias import check_weights
from ._binning import BinFlag, Binning
from ._count import close_enough, search_target
from ._covariance import check_covariance
from ._diagram import Diagram, Tessellator
from ._inputs import Selection, unit_scale
from ._isophote import inside_isophote
from ._light import Light, find_light
from ._mesh import Mesh
from ._model import SHORT, Model, Unreachable, bin_sums
from ._numbers import SMALLEST
from ._options import Options
from ._refined import guarantee_floor, merge_down, refined


class Labelling(NamedTuple):
    """What a method makes of the usable pixels."""

    labels: Array
    diagram: Diagram | None = None
    sky: Array | None = None
    """The pixels that are in no source, if the method tells."""


class Job:
    """The usable pixels of a field, with their mesh and their S/N model.

    The mesh given covers the ``placed`` pixels, or all. ``stretch`` marks an image.
    """

    def __init__(
        self,
        xy: Array,
        signal: Array,
        noise: Array,
        options: Options,
        selection: Selection,
        mesh: Mesh,
        *,
        placed: Array | None = None,
        region: Array | None = None,
        stretch: tuple[float, ...] | None = None,
    ):
        self.xy, self.signal, self.noise, self.stretch = xy, signal, noise, stretch
        self.options, self.selection = options, selection
        if region is not None:
            options.require("segments")
        covariance = check_covariance(options.covariance, signal.size)
        signal, noise = signal.ravel(), noise.ravel()
        if (scale := unit_scale(noise[selection.keep] if selection.excluded else noise)) != 1:
            with np.errstate(over="ignore"):
                signal, noise = signal * scale, noise * scale
        selection.drop("without valid data", (noise > 1e140) | (signal > 1e140) | (signal < -1e140))
        selection.drop("with zero or negative noise", noise < 1e-140)
        keep, on_mesh = selection.keep, slice(None) if placed is None else placed
        if options.isophote_sn is not None:
            outside = np.zeros_like(keep)
            valid = Model(xy, np.arange(len(keep)), signal, noise, covariance=covariance)
            outside[keep] = ~inside_isophote(
                valid.subset(keep), mesh.subset(keep[on_mesh]), options.isophote_sn
            )
            selection.drop("outside the isophote", outside)
        if options.min_pixel_sn is not None:
            with np.errstate(all="ignore"):  # excluded pixels may hold anything
                selection.drop("under min_pixel_sn", signal < options.min_pixel_sn * noise)
        index = np.arange(len(keep), dtype=np.intc)
        if selection.excluded or region is not None:
            index = index[keep]
            mesh = mesh.subset(keep[on_mesh], None if region is None else region[on_mesh])
            xy, signal, noise = xy.take(index, axis=0), signal[index], noise[index]
        self.mesh = mesh
        self.model = Model(
            xy, index, signal, noise, options.weighting == "optimal", covariance, options.sn_func
        )

    def run(self) -> Binning:
        """Bin the field."""
        options = self.options
        try:
            if options.n_bins is None:
                target = options.target_sn or options.min_sn
                labels, diagram, sky = self._label(target)
            else:
                target, (labels, diagram, sky) = self._label_to_count(options.n_bins)
        except Unreachable as error:  # a method knows only how far its own attempt came
            raise Unreachable(error.args[0], self.best_sn()) from None
        dropped = int(np.count_nonzero(labels < 0))
        if dropped:
            self.selection.excluded["unable to reach min_sn"] = dropped
            warn(
                f"{dropped} pixels cannot belong to a compact bin that reaches "
                f"min_sn={options.min_sn:g}, and have the label -1"
            )
        # Only the default method is sure to keep every bin in one piece.
        package = self.result if options.method == "refined" else self.adopt
        binning = replace(package(labels, target), _diagram=diagram)
        if sky is not None and sky.any():
            blank = bin_sums(labels[~sky], None, binning.n_bins) == 0
            binning = replace(binning, flags=binning.flags | blank * BinFlag.SHORT.value)
        if binning.short.any():
            cut = (
                ", or drop them with min_sn"
                if options.method == "refined" and not options.min_sn
                else ""
            )
            warn(
                f"{binning.short.sum()} of {binning.n_bins} bins, with "
                f"{binning.n_pixels[binning.short].sum()} pixels, are sky or under {SHORT} of the "
                f"target, and are flagged as short; leave them out of fits{cut}"
            )
        if self.model.optimal:
            check_weights(self.model, self.mesh, labels, binning)
        return binning

    def best_sn(self) -> float:
        """The highest S/N that one bin can have; 0 if nothing in the field is significant."""
        if self._light is None:
            return max(self.model.whole_sn(), self.model.best_pixel(), 0)
        return self._light.best_sn

    def result(self, labels: Array, target: float | None) -> Binning:
        """Package labels of the usable pixels."""
        model = self.model
        sn = model.sn(labels)
        flags = np.where(sn < SHORT * (target or -np.inf), BinFlag.SHORT.value, 0)
        return Binning(
            labels=self._whole(labels.astype(np.intp), -1),
            weights=self._whole(model.weights(labels), 0),
            signal=self.signal,
            noise=self.noise,
            sn=sn,
            flags=flags,
            target_sn=target,
            covariance=model.covariance,
            options=self.options.record() | self.selection.maps,
            excluded=self.selection.excluded,
            spacing=self.mesh.spacing,
            _xy=None if self.stretch else self.xy,
            _stretch=self.stretch,
        )

    def adopt(self, labels: Array, target: float | None = None) -> Binning:
        """Package labels of the usable pixels that need not form connected bins."""
        binning = self.result(labels, target)
        by_node = self.mesh.gather(labels)
        piece = self.mesh.pieces(by_node)
        owner = np.empty(piece.max() + 1, np.intp)
        owner[piece] = by_node
        split = np.bincount(owner, minlength=binning.n_bins) > 1
        return replace(binning, flags=binning.flags | split * BinFlag.SPLIT.value)

    def _whole(self, values: Array, fill: int) -> Array:
        """Put values of the usable pixels back in the caller's array."""
        if len(values) < self.signal.size:
            values, usable = np.full(self.signal.size, fill, values.dtype), values
            values[self.model.index] = usable
        return values.reshape(self.signal.shape)

    @cached_property
    def _cells(self) -> Tessellator:
        return Tessellator(self.model, self.mesh.spacing, self.stretch)

    @cached_property
    def _light(self) -> Light | None:
        return find_light(self.model, self.mesh)

    def _label(self, target: Any) -> Labelling:
        model, mesh, options = self.model, self.mesh, self.options
        match options.method:
            case "refined":
                labels, sky = refined(
                    model, mesh, self._light, target, options.min_sn or 0, tile=not options.n_bins
                )
                return Labelling(mesh.spread(labels), sky=mesh.spread(sky))
            case "quadtree":
                return Labelling(published.quadtree(model, mesh, target))
            case "slit":
                return Labelling(published.slit(model, mesh, target))
            case "lloyd":
                return Labelling(*published.lloyd(self._cells, target, options))
        return Labelling(*published.from_accretion(self._cells, mesh, target, options))

    def _label_to_count(self, n_bins: int) -> tuple[float, Labelling]:
        def attempt(target: float) -> tuple[Labelling, int]:
            labelling = self._label(target)
            return labelling, int(labelling.labels.max()) + 1

        if n_bins > len(self.mesh):
            raise ValueError(
                f"n_bins is {n_bins}, but there are only {len(self.mesh)} usable pixels; lower it"
            )
        guess = max(self.model.whole_sn() / np.sqrt(n_bins), 1e-3 * self.model.best_pixel())
        if not guess > SMALLEST:
            raise ValueError("n_bins needs some positive signal to share out; check its sign")
        floor = self.options.min_sn or 0
        if self.options.method == "refined" and self._light and self._light.best_contour is None:
            raise Unreachable(floor or guess, 0)
        target, labelling, count = search_target(attempt, n_bins, guess, floor)
        if not close_enough(count, n_bins) and count > n_bins and labelling.sky is not None:
            model, mesh = self.model, self.mesh
            labels, sky = mesh.gather(labelling.labels), mesh.gather(labelling.sky)
            labels = merge_down(model, mesh, labels, sky, n_bins)
            if floor:  # merging can lower the S/N
                labels = guarantee_floor(model, mesh, labels, target, floor)
            if abs(labels.max() + 1 - n_bins) < count - n_bins and labels.max() >= 0:
                labelling, count = labelling._replace(labels=mesh.spread(labels)), labels.max() + 1
        if not close_enough(count, n_bins):
            raise ValueError(
                f"n_bins is {n_bins}, but the nearest that this field allows is {count}: each "
                "island and segment needs a bin, sky makes few, min_sn limits their number, and "
                "only the default method can merge bins to order"
            )
        return target, labelling
