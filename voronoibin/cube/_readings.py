"""The ways in which the numbers of a stored uncertainty might be read."""

from typing import Literal, NamedTuple, TypeAlias

KindFrom: TypeAlias = Literal["caller", "instrument", "name", "nothing"]
"""What says which kind an uncertainty is."""


class Reading(NamedTuple):
    """A kind of uncertainty, and the factor that converts its numbers to the flux's unit."""

    kind: str
    factor: float


class StatedUncertainty(NamedTuple):
    """What the input says of its uncertainty, until that has been compared with the data."""

    label: str
    kind_from: KindFrom
    readings: tuple[Reading, ...]
    """Each kind, with and without the conversion that a header's unit calls for."""
