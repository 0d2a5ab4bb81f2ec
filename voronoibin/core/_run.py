"""One run of binning: call the method, at a target or for a number of bins, and check its work."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._options._checks import SMALLEST
from .._options._spelling import keyword, option_name
from .._utils._warnings import warn
from ._field import PixelField
from ._sky_level import warn_of_negative_sky
from .along._coordinate import Coordinate, coordinate_columns
from .binning._binning import BinFlag, Binning
from .methods._along import method_along
from .methods._registry import Labelling, Method, method_named
from .model._model import SHORT, Unreachable, bin_sums

Result = TypeVar("Result")

_COUNT_TOLERANCE = 0.01  # the share of n_bins by which the count may miss, as documented
# The rest steer the search, and no benchmark covers them.
_MAX_ATTEMPTS = 40  # targets tried
_NARROWEST_BRACKET = 1.0005  # targets within this factor differ in their counts only by chance
# A step multiplies the target by a power of count / n_bins. The count goes as 1 / target^2 for
# large bins, and ever more slowly for small ones, so the power starts at a half and grows.
_FIRST_POWER = 0.5  # at the first step
_POWER_GROWTH = 1.4  # the factor on the power after each step
_MAX_POWER = 8  # where it stops growing
_LEAST_STEP = 0.1  # the smallest factor on the target in one step
_MOST_STEP = 10  # the largest factor on the target in one step
_LEAST_COUNT = 0.1  # used in place of a count of zero

_LIKE_SKY = 0.25  # pixels of which this share are negative hold little but noise


def close_enough(count: int, n_bins: int) -> bool:
    """Within 1%, or one bin."""
    return abs(count - n_bins) <= max(1, _COUNT_TOLERANCE * n_bins) and (n_bins > 1 or count == 1)


def search_target(
    attempt: Callable[[float], tuple[Result, int]], n_bins: int, guess: float, lowest: float
) -> tuple[float, Result, int]:
    """Return a target, its result and its count: a close one, or else the least that is too high.

    If even the lowest target allowed gives too few bins, return that.
    """
    low, high = 0.0, np.inf
    target, power = max(guess, lowest), _FIRST_POWER
    best: tuple[float, Result, int] | None = None
    blocked = None
    for _ in range(_MAX_ATTEMPTS):
        try:
            result, count = attempt(target)
            if best is None or _rank(count, n_bins) < _rank(best[2], n_bins):
                best = target, result, count
            if close_enough(count, n_bins):
                return target, result, count
        except Unreachable as error:
            blocked = error if error.args[2:] else blocked  # by something other than the target
            if target <= lowest:
                raise
            count = 0
        low, high = (target, high) if count > n_bins else (low, target)
        if high <= lowest or high < low * _NARROWEST_BRACKET:
            break
        target *= np.clip((max(count, _LEAST_COUNT) / n_bins) ** power, _LEAST_STEP, _MOST_STEP)
        power = min(_POWER_GROWTH * power, _MAX_POWER)
        if not low < target < high:
            target = np.sqrt(low * high)
        target = max(float(target), lowest)
    if best is None:
        raise blocked or ValueError(
            f"{option_name('n_bins')} needs some positive signal to share out, and the field has "
            "none"
        )
    return best


def _rank(count: int, n_bins: int) -> tuple[bool, int]:
    """Less is better. Too many bins beat too few, since they can be merged."""
    return count < n_bins, abs(count - n_bins)


def bin_field(field: PixelField, coordinate: Coordinate | None = None) -> Binning:
    """Bin a field as its options say. Those must have passed `check_method`.

    The result has a label for every pixel of the input, which is -1 for those in no bin.
    """
    options = field.options
    method = method_along(field, coordinate) if coordinate else method_named(options.method)
    if options.sn_func is not None or not method.any_sn_model:
        drawn_on = field.with_independent_noise()
    else:
        drawn_on = field
    try:
        target, (labels, diagram, sky) = _label(drawn_on, method)
    except Unreachable:
        # The sky's residual may put the target out of reach, which must not stop the run. The
        # bins are then drawn without it, and their S/N and flags tell the truth.
        models = field.model, *(band.model for band in field.model.bands)
        if options.min_sn or not any(model.shared_noise for model in models):
            raise
        target, (labels, diagram, sky) = _label(drawn_on.without_sky_error(), method)
    if dropped := int(np.count_nonzero(labels < 0)):
        field.selection.excluded["unable to reach min_sn"] = dropped
    # The sky around a source needs no decision, so it is left to the summary.
    if dropped and np.mean((field.signal.flat[field.model.index[labels < 0]]) < 0) < _LIKE_SKY:
        others = " and meets the other needs" if field.model.has_constraints else ""
        warn(
            f"{dropped} pixels cannot belong to a compact bin that reaches "
            f"{keyword('min_sn', options.min_sn)}{others}, and have the label -1"
        )
    binning = replace(field.binning(labels, target, connected=method.connected), diagram=diagram)
    blank = np.zeros(binning.n_bins, bool)
    if sky is not None and sky.any():
        blank = bin_sums(labels[~sky], None, binning.n_bins) == 0
        binning = replace(binning, flags=binning.flags | blank * BinFlag.SHORT.value)
    if (binning.short & ~blank).any():
        or_others = " or miss another need" if field.model.has_constraints else ""
        can_drop = "min_sn" in method.honours and not options.min_sn
        warn(
            f"{binning.short.sum()} of {binning.n_bins} bins, with "
            f"{binning.n_pixels[binning.short].sum()} pixels, are sky or under {SHORT} of the "
            f"target{or_others}, and are flagged as short; "
            "leave them out of fits"
            + (f", or drop them with {option_name('min_sn')}" if can_drop else "")
        )
    if coordinate:
        along = coordinate_columns(coordinate, binning)
        return replace(binning, along=along, options=binning.options | {"method": "along"})
    warn_of_negative_sky(field, binning)
    return binning


def _label(field: PixelField, method: Method) -> tuple[float | None, Labelling]:
    """The target, as given or as found for a number of bins, and the labels that it gives."""
    options = field.options
    try:
        if options.n_bins is not None:
            return _label_to_count(field, method, options.n_bins)
        target = options.target_sn or options.min_sn
        return target, method.label(field, target or 0)
    except Unreachable as error:  # a method knows only how far its own attempt came
        raise Unreachable(error.args[0], field.best_sn(), *error.args[2:]) from None


def _label_to_count(field: PixelField, method: Method, n_bins: int) -> tuple[float, Labelling]:
    """Search for the target that gives this many bins."""

    def attempt(target: float) -> tuple[Labelling, int]:
        labelling = method.label(field, target)
        return labelling, labelling.n_bins

    if n_bins > len(field.mesh):
        raise ValueError(
            f"{option_name('n_bins')} is {n_bins}, but there are only {len(field.mesh)} usable "
            "pixels; lower it"
        )
    # If the sky drowns the whole field's S/N, start well under that of its best pixel.
    guess = max(field.model.whole_sn() / np.sqrt(n_bins), 1e-3 * field.model.best_pixel())
    if not guess > SMALLEST:
        raise ValueError(
            f"{option_name('n_bins')} needs some positive signal to share out; check its sign"
        )
    floor = field.options.min_sn or 0
    if method.finds_sky and field.light is not None and field.light.best_contour is None:
        raise Unreachable(floor or guess, 0)
    target, labelling, found = search_target(attempt, n_bins, guess, floor)
    if not close_enough(found, n_bins) and found > n_bins and method.merge is not None:
        merged = method.merge(field, labelling, target, n_bins)
        if merged.n_bins and abs(merged.n_bins - n_bins) < found - n_bins:
            labelling = merged
    if not close_enough(labelling.n_bins, n_bins):
        raise ValueError(
            f"{option_name('n_bins')} is {n_bins}, but the nearest that this field allows is "
            f"{labelling.n_bins}: each island and segment needs a bin, sky makes few, "
            f"{option_name('min_sn')} and any bands or limits of size bound their number, and "
            "only the default method can merge bins to order"
        )
    return target, labelling
