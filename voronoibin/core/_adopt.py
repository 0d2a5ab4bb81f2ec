"""A `Binning` from labels that were made elsewhere."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._options._table import BinOptions
from .._utils._arrays import check_shape, plain_labels
from .._utils._measured_map import provenance_of
from .._utils._typing import Array
from .._utils._warnings import warn
from ._bin_maps import make_field
from .binning._binning import Binning
from .model._model import in_chosen


def consecutive(labels: ArrayLike, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """A label map as whole numbers from 0 without gaps, and the number that each bin had.

    It is -1 where negative, NaN or masked.
    """
    values = plain_labels(labels, "binning")
    check_shape("the label map", values, shape)
    binned = values >= 0
    if not binned.any() or (values[binned] % 1 != 0).any():
        raise ValueError(
            "the label map must hold whole numbers, with -1 for no bin, and at least one bin"
        )
    result = np.full(shape, -1, np.intp)
    used, result[binned] = np.unique(values[binned], return_inverse=True)
    return result, used.astype(np.int64)


def renumbered(labels: ArrayLike, shape: tuple[int, ...]) -> tuple[Array, Array | None]:
    """The same, with a warning and the old numbers only if those change."""
    result, used = consecutive(labels, shape)
    if changed := used[-1] != len(used) - 1:
        warn(
            f"the {len(used)} labels run from {used[0]:.0f} to {used[-1]:.0f}, and were renumbered "
            "from 0 in the same order; if 0 means no bin, change it to -1"
        )
    return result, used if changed else None


def adopt(
    labels: Array,
    n_bins: int,
    signal: Array,
    noise: Array,
    xy: Array | None,
    spaxel_size: ArrayLike | None = None,
    covariance: object = None,
    weights: Array | None = None,
    shared_noise: float = 0.0,
) -> Binning:
    """Work out the weights, S/N and flags of given bins, keeping their numbers.

    Pixels without data leave their bins, unless that would empty one; its S/N is then NaN.
    """
    options = BinOptions(mask=labels < 0, spaxel_size=spaxel_size)
    field = make_field(signal, noise, xy, options, covariance, shared_noise)
    alive, compact = np.unique(labels.ravel()[field.model.index], return_inverse=True)
    if weights is not None:
        given = weights.ravel()[field.model.index]
        given = np.where(np.bincount(compact, given)[compact] > 0, given, 1)
        field.model = replace(field.model, given_weights=given)
    binning = field.binning(compact, None)
    sn, flags = np.full(n_bins, np.nan), np.ones(n_bins, int)
    sn[alive], flags[alive] = binning.sn, binning.flags
    keep = (binning.labels >= 0) | in_chosen(np.isnan(sn), labels)
    excluded = {"in no bin" if why == "masked" else why: n for why, n in binning.excluded.items()}
    return replace(
        binning,
        labels=np.where(keep, labels, -1),
        weights=np.where(binning.labels >= 0, binning.weights, keep),
        sn=sn,
        flags=flags,
        band_values=None,
        excluded=excluded,
        options={"method": "given", "weighting": "uniform"},
        provenance=provenance_of(signal),
    )
