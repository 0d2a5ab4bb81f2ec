"""Write a file whole or not at all."""

import errno
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .._options import InputFile, keyword
from .._utils import FilePath


def check_output(path: FilePath, overwrite: bool, inputs: Iterable[InputFile] = ()) -> Path:
    """Raise now if writing to this path would fail, or would destroy something."""
    path = Path(path).expanduser()
    if path.exists():
        if any(source.is_at(path) for source in inputs):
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


def remove_leftovers(path: FilePath) -> None:
    """Remove what a process left if it was killed while writing this file."""
    target = Path(path).resolve()
    for scratch in target.parent.glob(_scratch_prefix(target) + "*"):
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic(path: FilePath, overwrite: bool, inputs: Iterable[InputFile] = ()) -> Iterator[Path]:
    """Yield a temporary name, with the same suffix, and rename it if all goes well."""
    path = check_output(path, overwrite, inputs)
    target = path.resolve()
    scratch = target.with_name(f"{_scratch_prefix(target)}{os.urandom(4).hex()}{path.suffix}")
    try:
        yield scratch
        check_output(path, overwrite)
        os.replace(scratch, target)
    except OSError as error:
        if isinstance(error, FileExistsError):
            raise
        reason = error.strerror or str(error)
        full = error.errno in (None, errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        remedy = "free some space, or write elsewhere" if full else "write elsewhere"
        raise OSError(
            f"could not write {path} ({reason}), and nothing was changed; {remedy}"
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_set(
    paths: list[Path], overwrite: bool, inputs: Sequence[InputFile]
) -> Iterator[list[Path]]:
    """`atomic` for files that belong together: none is renamed until all are written."""
    paths[0].expanduser().parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        yield [stack.enter_context(atomic(path, overwrite, inputs)) for path in paths]
