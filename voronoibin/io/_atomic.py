"""Output files: their names and formats, and writing each whole or not at all."""

import errno
import gzip
import os
import shutil
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path

from .._options._input_file import InputFile
from .._options._spelling import keyword
from .._utils._typing import FilePath
from ..readers.files._unpacking import BLOCK, unpacked

PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
FITS = (".fits", ".fit", ".fts")
HTML = (".html", ".htm")
_FORMATS = (
    *FITS, ".csv", ".tsv", ".ecsv", ".txt", ".dat", ".ipac", ".tbl", ".mrt", ".vot", ".votable",
    ".xml", ".json", ".tex", ".html", ".htm", ".h5", ".hdf5", ".hdf", ".parquet", ".parq", ".asdf",
    ".npy", ".npz", ".pkl", ".xls", ".xlsx", ".ods", ".reg", ".crtf", ".png", ".pdf", ".svg",
    ".jpg", ".jpeg", ".eps", ".rdb",
)  # fmt: skip

_GZIP_LEVEL = 6  # the gzip command's own; Python's 9 is far slower
_OTHER_PACKING = (".zip", ".fz", ".z", ".zst")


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


def is_result(path: FilePath) -> bool:
    """Whether a file is one of ours, judging by its first FITS block."""
    with unpacked(path) as stream:
        return b"VBFORMAT=" in stream.read(BLOCK)


def _is_input(path: Path, source: InputFile) -> bool:
    """A saved result does not say where its input is, and that may have been edited since."""
    if source.is_at(path):
        return True
    is_namesake = not source.path and path.is_file() and path.resolve().name == source.name
    return is_namesake and not is_result(path)


def check_output(path: FilePath, overwrite: bool, inputs: Iterable[InputFile] = ()) -> Path:
    """Raise now if writing to this path would fail, or would destroy something."""
    path = Path(path).expanduser()
    if path.suffix.lower() in _OTHER_PACKING:
        raise ValueError(
            f"{path} cannot be written with that compression; end its name in "
            f"{', '.join(PACKERS)}, or leave out {path.suffix}"
        )
    if path.exists():
        if any(_is_input(path, source) for source in inputs):
            raise ValueError(
                f"{path} is an input, which is never overwritten; choose another output"
            )
        if not path.is_file():
            raise ValueError(f"{path} is not an ordinary file; give the name of a file to write")
        if not overwrite:
            raise FileExistsError(
                f"{path} exists; choose another name, or pass {keyword('overwrite', True)}"
            )
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"the folder {path.parent} does not exist; make it, or write elsewhere"
        )
    return path


def _scratch_prefix(target: Path) -> str:
    return f".voronoibin-{zlib.crc32(os.fsencode(target.name)):08x}-"


def _scratch_files(target: Path) -> set[tuple[Path, int]]:
    """Those of any process that writes this file or was killed at it, and when each last grew."""
    found = set()
    for scratch in target.parent.glob(_scratch_prefix(target) + "*"):
        with suppress(FileNotFoundError):
            found.add((scratch, scratch.stat().st_mtime_ns))
    return found


def remove_leftovers(path: FilePath) -> None:
    """Remove what a process left if it was killed while writing this file."""
    for scratch, _ in _scratch_files(Path(path).resolve()):
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic(path: FilePath, overwrite: bool, inputs: Iterable[InputFile] = ()) -> Iterator[Path]:
    """Yield a temporary name. If all goes well, compress the file as named, and rename it."""
    path = check_output(path, overwrite, inputs)
    target = path.resolve()
    stem, packer = _scratch_prefix(target) + os.urandom(4).hex(), PACKERS.get(path.suffix.lower())
    scratch, packed = (target.with_name(stem + end) for end in (format_suffix(path), "-packed"))
    earlier = _scratch_files(target)
    try:
        yield scratch
        if packer:
            _pack(packer, scratch, packed)
        check_output(path, overwrite)
        os.replace(packed if packer else scratch, target)
    except OSError as error:
        if isinstance(error, FileExistsError) or error.__cause__:  # it has been explained
            raise
        reason = error.strerror or str(error)
        remedy = "write elsewhere"
        if error.errno in (None, errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            remedy = "free some space, or write elsewhere"
        elif os.name == "nt" and isinstance(error, PermissionError) and target.exists():
            remedy = "close any program or large result that has it open, or write elsewhere"
        raise OSError(
            f"could not write {path} ({reason}), and nothing was changed; {remedy}"
        ) from error
    finally:
        scratch.unlink(missing_ok=True)
        packed.unlink(missing_ok=True)
    # One that has changed meanwhile belongs to a run that is alive.
    for abandoned, _ in earlier and earlier & _scratch_files(target):
        with suppress(OSError):
            abandoned.unlink()


def _pack(packer: str, plain: Path, packed: Path) -> None:
    with open(plain, "rb") as source, open(packed, "wb") as file:
        # Left to itself, gzip would record the temporary name and the time in its header.
        sink = (
            gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0)
            if packer == "gzip"
            else import_module(packer).open(file, "wb")
        )
        with sink:
            shutil.copyfileobj(source, sink)


@contextmanager
def atomic_set(
    paths: list[Path], overwrite: bool, inputs: Sequence[InputFile]
) -> Iterator[list[Path]]:
    """`atomic` for files that belong together: none is renamed until all are written."""
    with folder_for_output(paths[0].parent), ExitStack() as stack:
        yield [stack.enter_context(atomic(path, overwrite, inputs)) for path in paths]


@contextmanager
def folder_for_output(folder: Path) -> Iterator[None]:
    """Make a folder if need be, and remove it again if the work fails and leaves it empty."""
    folder = folder.expanduser()
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except BaseException:
        for path in new:
            with suppress(OSError):
                path.rmdir()
        raise
