"""The outlines of the bins as DS9 regions."""

from pathlib import Path

import numpy as np

from ..._options._table import ExportOptions
from ..._utils._typing import FilePath
from ...core.binning._binning import Binning
from ...cube._coordinates import on_sky
from .._atomic import atomic, check_format, check_output
from .._cards import escape, extra_cards
from ._frame import check_grid
from ._outlines import piece_outlines


def write_ds9(
    binning: Binning, path: FilePath, overwrite: bool, options: ExportOptions
) -> list[Path]:
    """One polygon for each piece of each bin, on the sky if there is a WCS."""
    sky, provenance = binning.wcs_header, binning.provenance
    check_grid(binning, "a region file")
    check_output(path, overwrite, provenance.inputs)
    check_format(path, "a DS9 region file", (".reg", ".txt", ".dat"))
    tags, outlines = piece_outlines(binning.labels)
    corners, system = np.vstack(outlines) - 0.5, "image"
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
