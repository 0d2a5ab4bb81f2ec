"""A map that remembers how it was measured."""

from typing import Any

import numpy as np

from .._options import Provenance
from ._typing import Array


class MeasuredMap(np.ndarray):  # type: ignore[type-arg]
    """An ordinary array that also carries a `Provenance`.

    The coadder must know how a signal map was measured, above all if it is the flux of a line.
    The record stays with the map through edits, slices, copies, pickling and arithmetic, but not
    through arithmetic with a map that was measured otherwise. Functions that build a new array,
    such as `numpy.where`, drop it; the map is then of unknown origin.
    """

    provenance = Provenance()

    def __array_finalize__(self, source: object) -> None:
        self.provenance = provenance_of(source)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        records = [item.provenance for item in inputs if isinstance(item, MeasuredMap)]
        agreed = records[0] if records and records.count(records[0]) == len(records) else None
        outputs = keywords.get("out", ())
        if outputs:
            keywords["out"] = tuple(map(_bare, outputs))
        if "where" in keywords:
            keywords["where"] = _bare(keywords["where"])
        result = getattr(ufunc, method)(*map(_bare, inputs), **keywords)
        if len(outputs) == 1:
            if isinstance(outputs[0], MeasuredMap):
                outputs[0].provenance = agreed or Provenance()
            return outputs[0]
        is_map = type(result) is np.ndarray and result.dtype.kind == "f" and method == "__call__"
        return measured_map(result, agreed) if is_map and agreed else result

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return measured_map, (np.asarray(self), self.provenance)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _bare(value: object) -> object:
    return np.asarray(value) if isinstance(value, MeasuredMap) else value


def measured_map(values: Array, provenance: Provenance) -> MeasuredMap:
    """A view of the values that carries this provenance."""
    view = values.view(MeasuredMap)
    view.provenance = provenance
    return view


def provenance_of(values: object) -> Provenance:
    """The provenance of a map; empty if it is of unknown origin."""
    return values.provenance if isinstance(values, MeasuredMap) else Provenance()
