"""Check the maps and their bands, and select the pixels that can be binned."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._options._checks import LARGEST, SMALLEST, check_moderate
from ..._utils._arrays import (
    check_range,
    check_shape,
    plain_labels,
    signal_and_noise,
    to_float_array,
)
from ..._utils._typing import Array

# A noise this far from the typical one is a placeholder, and its square would swamp any sum.
_NOISE_RANGE = 1e100


class Selection:
    """The pixels still in play, and a count of the others under the first reason that applied."""

    def __init__(self, size: int):
        self.keep = np.ones(size, bool)
        self.excluded: dict[str, int] = {}
        self.maps: dict[str, Array] = {}
        """The mask and the segments, as given."""

    def drop(self, reason: str, where: Array) -> None:
        """Exclude pixels, and raise if that leaves none."""
        count = int(np.count_nonzero(where & self.keep))
        if count:
            self.excluded[reason] = self.excluded.get(reason, 0) + count
            self.keep &= ~where
        if not self.keep.any():
            counts = ", ".join(f"{n} {why}" for why, n in self.excluded.items()) or "none was given"
            raise ValueError(
                f"there is no valid pixel to bin ({counts}). A pixel needs a finite signal and a "
                "positive noise, must pass any cut, and is excluded where a mask is True"
            )


def select(
    signal: Array, noise: Array, mask: ArrayLike | None, segments: ArrayLike | None
) -> tuple[Selection, Array | None]:
    """Exclude masked and invalid pixels; also number the segments, for the flattened pixels."""
    selection, region = Selection(signal.size), None
    if mask is not None:
        mask = to_float_array(mask, "mask")[0]
        check_shape("mask", mask, signal.shape)
        selection.maps["mask"] = mask != 0
        selection.drop("masked", selection.maps["mask"].ravel())
    drop_invalid(selection, signal.ravel(), noise.ravel())
    if segments is not None:
        segments = plain_labels(segments, "segments")
        check_shape("segments", segments, signal.shape)
        selection.maps["segments"] = segments
        selection.drop("in no segment", np.isnan(segments).ravel())
        region = np.unique(segments.ravel(), return_inverse=True)[1]
    return selection, region


def drop_invalid(selection: Selection, signal: Array, noise: Array, where: str = "") -> None:
    """Exclude the pixels without data, and those whose values would overflow a sum of squares."""
    selection.drop(f"without valid data{where}", ~(np.isfinite(signal) & np.isfinite(noise)))
    selection.drop(f"with zero or negative noise{where}", noise <= 0)
    scale = unit_scale(noise[selection.keep] if selection.excluded else noise)
    with np.errstate(all="ignore"):
        scaled, sn = noise * scale, signal / noise
    selection.drop(f"without valid data{where}", scaled > _NOISE_RANGE)
    selection.drop(f"with zero or negative noise{where}", scaled < 1 / _NOISE_RANGE)
    selection.drop(f"with a signal over {LARGEST:g} times the noise{where}", abs(sn) > LARGEST)


def unit_scale(noise: Array) -> float:
    """A power of two, usually 1, that keeps the squares of a positive noise well within range."""
    # The lower of two middle values, since their mean could overflow or be like neither.
    exponent = np.frexp(np.quantile(noise[:: len(noise) // 1000 + 1], 0.5, method="lower"))[1]
    return 1.0 if abs(exponent) < 100 else float(np.ldexp(1.0, -max(int(exponent), -1000)))


def check_positions(xy: Array) -> None:
    """Raise unless the distances between these finite positions can be worked out."""
    check_range("xy", xy)
    extent = max(np.ptp(values) for values in xy.T)
    if 0 < extent < SMALLEST:
        raise ValueError(
            f"xy spans only {extent:.3g}, where distances would underflow; use a smaller unit, so "
            f"that it spans more than {SMALLEST:g}"
        )


def among(xy: Array, keep: Array) -> Array:
    """Which points lie within the bounding box of those kept."""
    inside = np.ones(len(xy), bool)
    for values in xy.T:
        inside &= (values >= values[keep].min()) & (values <= values[keep].max())
    return inside


class BandMaps(NamedTuple):
    """A band as it is given, with the model of its own noise."""

    signal: Array
    noise: Array
    need: float
    covariance: object
    shared_noise: float = 0.0


def checked_bands(
    bands: Sequence[Any] | None, shape: tuple[int, ...], covariance: object
) -> list[BandMaps]:
    """Those that the user gave as (signal, noise, sn) share the main map's covariance."""
    checked = []
    for number, band in enumerate(bands or ()):
        name = f"band {number}"
        if not isinstance(band, BandMaps):
            if not isinstance(band, list | tuple) or len(band) != 3:
                raise TypeError(
                    f"bands must be a list of (signal, noise, sn), but {name} is {band!r:.60}"
                )
            band = BandMaps(band[0], band[1], band[2], covariance)
        try:
            signal, noise = signal_and_noise(band.signal, band.noise)
        except (TypeError, ValueError) as error:
            raise type(error)(f"in {name}, {error}") from None
        check_shape(f"the signal of {name}", signal, shape)
        need = check_moderate(f"the sn of {name}", band.need)
        checked.append(band._replace(signal=signal, noise=noise, need=need))
    return checked
