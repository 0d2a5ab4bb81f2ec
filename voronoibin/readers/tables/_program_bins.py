"""The bins of DYNAMITE and nGIST, whose files have conventions of their own."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._utils._typing import Array
from ..._utils._warnings import warn
from ..files._decoding import read_text
from ._tables import read_curve

if TYPE_CHECKING:
    from astropy.table import Table


def dynamite_labels(path: str, shape: tuple[int, ...]) -> Array | None:
    """The map in a bins.dat, with -1 for no bin; None if this text is not one.

    The file has the number of pixels, and then the bin of each, from 1, with x running fastest.
    """
    first, _, rest = _without_comments(path).partition("\n")
    words = rest.split()
    if not (first.strip().isdecimal() and words and all(map(str.isdecimal, words))):
        return None
    if int(first) != len(words):
        raise ValueError(
            f"{path} starts as DYNAMITE's bins.dat does, but lists {len(words)} pixels and not "
            f"{int(first)}; check that it is whole"
        )
    aperture = Path(path).with_name(Path(path).name.replace("bins", "aperture"))
    has_aperture = aperture != Path(path) and aperture.is_file()
    sides = _without_comments(str(aperture)).split()[5:7] if has_aperture else []
    if len(words) != np.prod(shape) or sides not in ([], list(map(str, shape[::-1]))):
        raise ValueError(
            f"{path} is for {' x '.join(sides) or len(words)} pixels, and the data have "
            f"{' x '.join(map(str, shape[::-1]))}; give the cube cut to DYNAMITE's aperture"
        )
    labels = np.array(words, float).reshape(shape)
    return np.where(labels > 0, labels, -1)


def _without_comments(path: str) -> str:
    return re.sub(r"#.*", "", read_text(path)).strip()


def without_ngist_masked(labels: Array, table: "Table", name: str) -> Array:
    """Take the masked spaxels out of bin 0, if this is a table of nGIST's.

    It gives a masked spaxel minus the number of the nearest bin, and -0 is 0. The column NSPAX
    has the true size of the bin, against which the result is checked.
    """
    columns = {column.upper(): table[column] for column in table.colnames}
    zero = labels == 0
    if not ({"BIN_ID", "NSPAX"} <= set(columns) and zero.any()):
        return labels
    size = int(columns["NSPAX"][zero].max())
    if zero.sum() <= size:
        return labels
    masked = _ngist_mask(name, len(labels))
    for key in {"FLUX", "SNR"} & set(columns):
        masked |= ~np.isfinite(np.ma.filled(columns[key].astype(float), np.nan))
    if np.sum(zero & ~masked) != size:
        warn(
            f"bin 0 of {name} is left out, so the first bin here is nGIST's bin 1: it has {size} "
            f"spaxels, which cannot be told from {zero.sum() - size} masked ones that nGIST also "
            "numbers 0. Give the path of its _table.fits, with its _mask.fits in the same folder"
        )
        masked = zero
    return np.where(zero & masked, -1, labels)


def _ngist_mask(name: str, n_rows: int) -> Array:
    """The rows that are masked by the file beside the table; none if there is no such file."""
    path = re.sub(r"table(\.fits(\.gz)?)$", r"mask\1", name)
    table = read_curve(path, None) if path != name and Path(path).is_file() else None
    if table is None or "MASK" not in table.colnames or len(table) != n_rows:
        return np.zeros(n_rows, bool)
    return np.array(table["MASK"], bool)
