"""The outlines of the bins as DS9 regions."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ..._options._table import ExportOptions
from ..._utils._typing import Array, FilePath
from ...core.binning._binning import Binning
from ...cube._coordinates import on_sky
from .._atomic import atomic, check_format, check_output
from .._cards import escape, extra_cards
from ._frame import check_grid


def write_ds9(
    binning: Binning, path: FilePath, overwrite: bool, options: ExportOptions
) -> list[Path]:
    """One polygon for each piece of each bin, on the sky if there is a WCS."""
    from scipy import ndimage

    sky, provenance = binning.wcs_header, binning.provenance
    check_grid(binning, "a region file")
    check_output(path, overwrite, provenance.inputs)
    check_format(path, "a DS9 region file", (".reg", ".txt", ".dat"))
    tags, outlines = [], []
    for label, box in enumerate(ndimage.find_objects(binning.labels + 1)):
        if box is not None:
            pieces, count = ndimage.label(binning.labels[box] == label)
            tags += [label] * count
            outlines += [
                _outline(pieces == i + 1) + np.array([box[1].start, box[0].start]) - 0.5
                for i in range(count)
            ]
    corners, system = np.vstack(outlines), "image"
    if (places := on_sky(sky, *corners.T)) is not None:
        corners, system = np.column_stack([places.icrs.ra.deg, places.icrs.dec.deg]), "icrs"
    else:
        corners += 1  # DS9 counts from 1
    lines = ["# Region file format: DS9 version 4.1", "global color=green width=1", system]
    for tag, points in zip(
        tags, np.split(corners, np.cumsum([len(o) for o in outlines])[:-1]), strict=True
    ):
        lines.append(
            f"polygon({','.join(f'{value:.12g}' for value in points.flat)}) # tag={{bin {tag}}}"
        )
    lines += [
        f"# {key} = {escape(str(value)).replace(';', '%3B')}"
        for key, value in extra_cards(provenance.found).items()
    ]
    with atomic(path, overwrite, provenance.inputs) as scratch:
        scratch.write_text("\n".join(lines) + "\n", "ascii", newline="\n")
    return [Path(path)]


def _outline(inside: Array) -> Array:
    """The corners (x, y) of a shape. Each hole is joined to the rim by a cut of no width."""
    padded = np.pad(inside, 1)
    steps: dict[complex, list[complex]] = defaultdict(list)
    # Walk anticlockwise: for each side of a pixel, where its edge starts and which way it goes.
    for beside, start, way in (
        (padded[:-2, 1:-1], 0, 1),
        (padded[1:-1, 2:], 1, 1j),
        (padded[2:, 1:-1], 1 + 1j, -1),
        (padded[1:-1, :-2], 1j, -1j),
    ):
        for corner in np.argwhere(inside & ~beside) @ [1j, 1] + start:
            steps[corner].append(way)
    path: list[complex] = []
    for first in steps:
        loop, corner, heading = [], first, 0j
        while steps[corner]:
            if (way := steps[corner].pop()) != heading:
                loop.append(corner)
            corner, heading = corner + way, way
        if loop and path:
            i = int(np.argmin(abs(np.array(path) - first)))
            elbow = complex(first.real, path[i].imag)  # along pixel edges, clear of their centres
            path[i + 1 : i + 1] = [elbow, *loop, first, elbow, path[i]]
        elif loop:
            path = loop
    return np.column_stack([np.real(path), np.imag(path)])
