"""Further maps, each with the S/N that it needs in every bin."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._options._checks import moderate
from ..._utils._arrays import check_shape, signal_and_noise
from ..._utils._typing import Array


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
        need = moderate(f"the sn of {name}", band.need)
        checked.append(band._replace(signal=signal, noise=noise, need=need))
    return checked
