"""One run of binning: apply the cuts, call the method, check and package the result."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from .._warnings import warn
from ._binning import BinFlag, Binning
from ._count import close_enough, search_target
from ._covariance import check_covariance
from ._inputs import Selection, unit_scale
from ._mesh import Mesh
from ._model import SHORT, Model, bin_sums
from ._options import Options
from ._refined import merge_down, refined
from ._smoothing import inside_isophote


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
            valid = mesh.subset(keep[on_mesh])
            outside[keep] = ~inside_isophote(valid, signal[keep], noise[keep], options.isophote_sn)
            selection.drop("outside the isophote", outside)
        if options.min_pixel_sn is not None:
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
        if options.n_bins is None:
            target = options.target_sn or options.min_sn or 0
            labels = self._label(target)
        else:
            target, labels = self._label_to_count(options.n_bins)
        labels = self.mesh.spread(labels)
        dropped = int(np.count_nonzero(labels < 0))
        if dropped:
            self.selection.excluded["unable to reach min_sn"] = dropped
            warn(
                f"{dropped} pixels cannot belong to a bin that reaches min_sn={options.min_sn:g}, "
                "and have the label -1"
            )
        binning = self.result(labels, target)
        if binning.short.any():
            warn(
                f"{binning.short.sum()} of {binning.n_bins} bins, with "
                f"{binning.n_pixels[binning.short].sum()} pixels, have too little signal to reach "
                f"{SHORT} of the target and are flagged as short; leave them out of fits, or cut "
                "the sky away with isophote_sn"
            )
        if self.model.optimal:
            self._check_weights(labels, binning)
        return binning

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
        by_node = np.empty(len(self.mesh), np.intc)
        by_node[self.mesh.spread(np.arange(len(self.mesh)))] = labels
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

    def _label(self, target: float) -> Array:
        return refined(self.model, self.mesh, target, self.options.min_sn or 0)

    def _label_to_count(self, n_bins: int) -> tuple[float, Array]:
        def attempt(target: float) -> tuple[Array, int]:
            labels = self._label(target)
            return labels, int(labels.max()) + 1

        if n_bins > len(self.mesh):
            raise ValueError(
                f"n_bins is {n_bins}, but there are only {len(self.mesh)} usable pixels; lower it"
            )
        whole = self.model.sn(np.zeros(len(self.model.index), np.intc))[0]
        guess = max(whole / np.sqrt(n_bins), 1e-3 * self.model.best_pixel(), 1e-300)
        target, labels, count = search_target(attempt, n_bins, guess, self.options.min_sn or 0)
        if not close_enough(count, n_bins) and count > n_bins:
            labels = merge_down(self.model, self.mesh, labels, n_bins)
            count = labels.max() + 1
        if not close_enough(count, n_bins):
            raise ValueError(
                f"n_bins is {n_bins}, but the nearest that this field allows is {count}: each "
                "island and segment needs a bin, sky makes few, and min_sn limits their number"
            )
        return target, labels

    def _check_weights(self, labels: Array, binning: Binning) -> None:
        """Warn if noise in the signal map supplies much of the S/N of optimal weighting."""
        # The scatter of the map itself, which is far below its noise if it is a mean over many
        # channels, shows in the differences between faint neighbours.
        mesh = self.mesh
        ratio = self.model.signal / self.model.noise
        by_node = mesh.total(ratio) / np.sqrt(mesh.total(np.ones_like(ratio)))
        node = np.flatnonzero(np.diff(mesh.first))
        a, b = by_node[node], by_node[mesh.neighbour[mesh.first[node]]]
        steps = abs(a - b)[a + b < 8]
        if len(steps) < 10:
            return
        scatter = min(np.median(steps) / 0.954, 1)
        mass = bin_sums(labels, self.model.terms[0], binning.n_bins)
        spurious = 0.5 * scatter**2 * binning.n_pixels
        biased = (spurious > 0.1 * mass) & (binning.n_pixels > 1) & ~binning.short
        if biased.any():
            warn(
                f"the optimal weights of {biased.sum()} of {binning.n_bins} bins follow the noise "
                "in the signal map, so their S/N is biased high by 5% or more (pure noise would "
                "reach any target); use uniform weighting, a wider window or a model of the signal"
            )
