"""Maps to a `Binning`: by drawing new bins, or from labels that were made elsewhere."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._options._table import BinOptions
from .._utils._arrays import UnitMismatch, check_shape, plain_labels, signal_and_noise
from .._utils._measured_map import provenance_of
from .._utils._typing import Array
from .._utils._warnings import warn
from ._field import PixelField
from ._run import bin_field
from .along._coordinate import coordinate_of
from .binning._binning import Binning
from .mesh._geometry import Geometry, Plane
from .model._covariance import GaussianCovariance, angular_sigma
from .model._model import Unreachable, in_chosen
from .model._selection import select


class MapNoise(NamedTuple):
    """The noise that the pixels of a map share."""

    covariance: object = None
    sky_error: float = 0.0
    """The error of the signal that is the same in every pixel."""
    source: str | None = None
    """Where the covariance came from, if it was named or chosen, as in "beam" or "image"."""


def bin_maps(
    signal: ArrayLike,
    noise: ArrayLike,
    xy: ArrayLike | None,
    options: BinOptions,
    shared: MapNoise,
    plane: Plane | None = None,
) -> Binning:
    """Bin an image or, given ``xy``, a list. The result inherits the signal's provenance.

    ``signal`` and ``noise`` are in one unit, with the shape (rows, columns), or (pixels,)
    beside an ``xy`` of (pixels, 2). ``shared`` has the covariance and the sky's error, and
    ``plane`` turns pixels into offsets on the sky, for annuli.
    """
    provenance = provenance_of(signal).with_options(options)
    if xy is not None and isinstance(options.generators, u.Quantity):
        options = replace(options, generators=_in_unit_of(xy, options.generators))
    sigma, unit = angular_sigma(shared.covariance), getattr(xy, "unit", None)
    if sigma is not None and unit is not None and unit.is_equivalent(u.deg):
        shared = shared._replace(covariance=GaussianCovariance(sigma.to_value(unit)))
    coordinate, window = None, provenance.window
    if options.along is not None:
        values, errors = signal_and_noise(signal, noise)
        values = np.where(
            select(values, errors, options.mask, None)[0].keep, values.ravel(), np.nan
        )
        geometry = _geometry(errors.shape, xy, options)
        coordinate = coordinate_of(options, values, geometry, unit, plane)
    outside = None if coordinate is None else np.isnan(coordinate.values)
    field = make_field(signal, noise, xy, options, shared.covariance, shared.sky_error, outside)
    try:
        binning = bin_field(field, coordinate)
    except Unreachable:
        if options.smooth or not field.is_smoothed:
            raise
        # Smoothing was our choice, and can spread a lone, weak source until it is too faint.
        options = replace(options, smooth=False)
        field = make_field(signal, noise, xy, options, shared.covariance, shared.sky_error, outside)
        binning = bin_field(field, coordinate)
    return replace(binning, provenance=provenance, redshift=(window and window.redshift) or None)


def make_field(
    signal: ArrayLike,
    noise: ArrayLike,
    xy: ArrayLike | None,
    options: BinOptions,
    covariance: object = None,
    shared_noise: float = 0.0,
    outside: Array | None = None,
) -> PixelField:
    """The usable pixels of an image or, given ``xy``, of a list.

    ``signal`` and ``noise`` are in one unit, and so is ``shared_noise``, the error that
    every pixel shares. ``outside`` is true where the coordinate of annuli is unknown.
    """
    signal, noise = signal_and_noise(signal, noise)
    geometry = _geometry(signal.shape, xy, options)
    return PixelField(geometry, signal, noise, options, covariance, shared_noise, outside)


def _geometry(shape: tuple[int, ...], xy: ArrayLike | None, options: BinOptions) -> Geometry:
    if xy is None:
        return Geometry.of_image(shape, options.spaxel_size)
    return Geometry.of_list(shape, xy)


def _in_unit_of(xy: ArrayLike, generators: u.Quantity) -> Array:
    unit = getattr(xy, "unit", None) or u.one
    if not generators.unit.is_equivalent(unit):
        raise UnitMismatch(
            f"generators has the unit '{generators.unit}', which cannot be converted to that of "
            f"xy, '{unit}'; give both in one unit"
        )
    return np.asarray(generators.to_value(unit))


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


def binning_from_labels(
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
