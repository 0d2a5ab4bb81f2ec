"""Some of the bins of a binning."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._utils._typing import Array
from ._binning import Binning, Overlap


def chosen_rows(key: Any, n_bins: int) -> Array:
    """The bins that an index picks, in order."""
    if isinstance(key, tuple):
        raise IndexError("only the bins can be indexed; trim the channels with spectral_slab")
    rows = np.atleast_1d(np.arange(n_bins)[key])
    if rows.ndim != 1 or not len(rows) or len(np.unique(rows)) < len(rows):
        raise IndexError(
            f"the index must pick at least one of the {n_bins} bins, and none twice, but picks "
            f"{rows.size}, of which {len(np.unique(rows))} differ"
        )
    return rows


def select_bins(binning: Binning, rows: Array) -> Binning:
    """These bins, numbered from 0 in this order. The others' pixels are in no bin."""
    number = np.full(binning.n_bins + 1, -1, np.intp)
    number[rows] = np.arange(len(rows))
    labels, diagram, overlap = number[binning.labels], binning.diagram, binning.overlap
    if diagram is not None:
        parts = diagram.generators, diagram.scales, diagram.radii
        diagram = type(diagram)(*(None if part is None else part[rows] for part in parts))  # type: ignore[arg-type]
    excluded, along = dict(binning.excluded), binning.along
    if dropped := int(np.count_nonzero((labels < 0) & (binning.labels >= 0))):
        excluded["in bins not selected"] = excluded.get("in bins not selected", 0) + dropped
    return replace(
        binning,
        labels=labels,
        weights=np.where(labels < 0, 0, binning.weights),
        sn=binning.sn[rows],
        flags=binning.flags[rows],
        band_values=binning.band_sn[rows],
        excluded=excluded,
        diagram=diagram,
        along=along and along._replace(columns={k: v[rows] for k, v in along.columns.items()}),
        overlap=None if overlap is None else Overlap(overlap.weights[rows], overlap.area[rows]),
        selected=binning.original_bins[rows],
    )
