"""A map that remembers how it was measured."""

from typing import Any, NamedTuple

import numpy as np

from .._options._provenance import Provenance
from ._typing import Array


class SharedNoise(NamedTuple):
    """The noise that the spaxels of a cube's maps share, which the maps themselves cannot show."""

    covariance: object
    sky_error: float
    """The error of the signal that is the same in every spaxel, from the sky's residual."""
    median_noise: float
    """That of the noise map as it was measured, by which a later change of unit is noticed."""
    shape: tuple[int, ...]


class MeasuredMap(np.ndarray):  # type: ignore[type-arg]
    """An ordinary array that also carries a `Provenance`, and perhaps its `SharedNoise`.

    The coadder must know how a signal map was measured, above all if it is the flux of a line.
    The record stays with the map through edits, slices, copies, pickling and arithmetic, but not
    through arithmetic with a map that was measured otherwise. Functions that build a new array,
    such as `numpy.where`, drop it; the map is then of unknown origin.
    """

    provenance = Provenance()
    shared: SharedNoise | None = None

    def __array_finalize__(self, source: object) -> None:
        self.provenance, self.shared = provenance_of(source), shared_noise_of(source)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        maps = [item for item in inputs if isinstance(item, MeasuredMap)]
        agree = bool(maps) and all(each.provenance == maps[0].provenance for each in maps)
        outputs = keywords.get("out", ())
        if outputs:
            keywords["out"] = tuple(map(_bare, outputs))
        if "where" in keywords:
            keywords["where"] = _bare(keywords["where"])
        result = getattr(ufunc, method)(*map(_bare, inputs), **keywords)
        if len(outputs) == 1:
            if isinstance(outputs[0], MeasuredMap):
                outputs[0].__array_finalize__(maps[0] if agree else None)
            return outputs[0]
        is_map = type(result) is np.ndarray and result.dtype.kind == "f" and method == "__call__"
        if is_map and agree:
            return measured_map(result, maps[0].provenance, maps[0].shared)
        return result

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return measured_map, (np.asarray(self), self.provenance, self.shared)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _bare(value: object) -> object:
    return np.asarray(value) if isinstance(value, MeasuredMap) else value


def measured_map(
    values: Array, provenance: Provenance, shared: SharedNoise | None = None
) -> MeasuredMap:
    """A view of the values that carries these records."""
    view = values.view(MeasuredMap)
    view.provenance, view.shared = provenance, shared
    return view


def shared_noise_of(values: object) -> SharedNoise | None:
    """What `signal_noise` found of the noise of a map; None for any other map."""
    return values.shared if isinstance(values, MeasuredMap) else None


def provenance_of(values: object) -> Provenance:
    """The provenance of a map; empty if it is of unknown origin."""
    return values.provenance if isinstance(values, MeasuredMap) else Provenance()
