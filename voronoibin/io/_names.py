"""What the ending of a file's name asks for."""

from collections.abc import Sequence
from pathlib import Path

from .._utils._typing import FilePath

PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
FITS = (".fits", ".fit", ".fts")
HTML = (".html", ".htm")
_FORMATS = (
    *FITS, ".csv", ".tsv", ".ecsv", ".txt", ".dat", ".ipac", ".tbl", ".mrt", ".vot", ".votable",
    ".xml", ".json", ".tex", ".html", ".htm", ".h5", ".hdf5", ".hdf", ".parquet", ".parq", ".asdf",
    ".npy", ".npz", ".pkl", ".xls", ".xlsx", ".ods", ".reg", ".crtf", ".png", ".pdf", ".svg",
    ".jpg", ".jpeg", ".eps", ".rdb",
)  # fmt: skip


def format_suffix(path: FilePath) -> str:
    """The ending that names a file's format, in lower case: ``.fits`` for ``a.fits.gz``."""
    path = Path(path)
    return (Path(path.stem) if path.suffix.lower() in PACKERS else path).suffix.lower()


def check_format(path: FilePath, what: str, endings: Sequence[str] = FITS) -> None:
    """Raise if a name ends in that of a format other than those in which ``what`` is written."""
    if (suffix := format_suffix(path)) in _FORMATS and suffix not in endings:
        choices = ", ".join(dict.fromkeys(e for e in endings if e not in FITS[1:]))
        raise ValueError(
            f"{what} cannot be written as {suffix}; give {path} a name that ends in {choices}"
        )
