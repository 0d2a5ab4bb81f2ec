"""Compressed files: as a stream, or unpacked to a temporary file."""

import errno
import math
import os
import re
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import IO, NamedTuple, Self, TypeAlias

from astropy.io import fits

from ..._options import InputFile
from ..._utils import FilePath
from ...cube import Buffers, DataFile, in_order
from ._damage import BLOCK, check_sizes, header_text, truncated

_PACKERS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma", b"PK\x03\x04": "zipfile"}
_FASTER = {"gzip": ("isal.igzip", "zlib_ng.gzip_ng")}  # used where they are installed
_MOST_INFLATION = 1040  # no gzip stream unpacks to more than 1032 times its size
_ZIP_LITTER = re.compile(r"/$|^__MACOSX/|\.DS_Store$")
_PIECE = 2**20  # bytes that are unpacked at a time
_SLOW_TO_UNPACK = 2**25  # bytes of a compressed file


Wanted: TypeAlias = Callable[[fits.Header, int], bool]
"""Whether the data of the HDU with this header and number are likely to be read."""


def packer(path: FilePath) -> str | None:
    """The module that unpacks this file, if it is compressed."""
    with open(os.path.expanduser(path), "rb") as file:
        start = file.read(6)
    return next((name for magic, name in _PACKERS.items() if start.startswith(magic)), None)


@contextmanager
def unpacked(path: FilePath) -> Iterator[IO[bytes]]:
    """The bytes of a file that may be compressed."""
    module, path = packer(path), os.path.expanduser(path)
    try:
        if module == "zipfile":
            opened = _only_member(path)
        else:
            opened = _library(module).open(path) if module else open(path, "rb")  # noqa: SIM115
        with opened as stream:
            yield stream
    except Exception as error:
        damaged = isinstance(error, EOFError | zlib.error)
        damaged |= type(error).__name__ in ("LZMAError", "BadZipFile", "IsalError")
        damaged |= type(error).__module__.startswith("zlib_ng")
        if module and (damaged or (isinstance(error, OSError) and error.errno is None)):
            raise ValueError(f"{path} is truncated or damaged ({error}); fetch it again") from None
        raise


def _library(module: str) -> ModuleType:
    for name in _FASTER.get(module, ()):
        with suppress(ImportError):
            return import_module(name)
    return import_module(module)


def _only_member(path: str) -> IO[bytes]:
    from zipfile import ZipFile

    with ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not _ZIP_LITTER.search(name)]
        if {"[Content_Types].xml", "content.xml"}.intersection(names):
            raise ValueError(f"{path} is a spreadsheet or a document; save its table as CSV")
        if len(names) != 1:
            raise ValueError(
                f"{path} holds {len(names)} files ({', '.join(names[:5]):.200}), and not one; "
                "unzip it, and give the one to read"
            )
        try:
            return archive.open(names[0])  # which keeps the file open for itself
        except RuntimeError as error:  # a password, or a method that Python lacks
            raise ValueError(f"{path} cannot be unpacked ({error}); unzip it first") from None


class _Piece(NamedTuple):
    offset: int
    content: bytes


class UnpackedFile(DataFile):
    """A compressed FITS file, unpacked when it is first read.

    The copy has no name, so the system removes it however the process ends. A pickle holds only
    the original's name, and unpacks it afresh. The data of HDUs that are not ``wanted`` are left as
    holes, which take no room, until `require` is called for one.
    """

    on_every_host = False

    def __init__(self, input: InputFile, name: str, max_gb: float, wanted: Wanted | None = None):
        super().__init__(input)
        self._name, self._max_gb, self._lock = name, max_gb, threading.RLock()
        self._copy: IO[bytes] | None = None
        self._process, self._wanted, self._holes = os.getpid(), wanted, set[int]()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.input, self._name, self._max_gb, self._wanted)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes. Its readers share one position in the file, so they take turns."""
        with self._lock:
            if (
                self._copy is None or self._process != os.getpid()
            ):  # a fork shares that position too
                self._copy, self._process = self._unpack(), os.getpid()
            with open(os.dup(self._copy.fileno()), "rb") as stream:
                stream.seek(0)
                yield stream

    def require(self, offset: int) -> None:
        """Make sure that the data which start here can be read."""
        with self._lock:
            if offset in self._holes and self._copy is not None:
                position = os.lseek(self._copy.fileno(), 0, os.SEEK_CUR)  # a reader may be open
                self._wanted = None
                self._fill(self._copy)
                os.lseek(self._copy.fileno(), position, os.SEEK_SET)

    def _unpack(self) -> IO[bytes]:
        with _room_for(self._name), ExitStack() as on_failure:
            copy = on_failure.enter_context(tempfile.TemporaryFile(prefix="voronoibin-"))
            if self.input.size < _SLOW_TO_UNPACK:
                self._fill(copy)
            else:
                _beside_imports(partial(self._fill, copy))
            weakref.finalize(self, on_failure.pop_all().close)
        return copy

    def _fill(self, file: IO[bytes], stop: threading.Event | None = None) -> None:
        """One thread unpacks while others write, since writing is a third of the work."""
        holes, writing = set[int](), threading.Lock()
        self.check(os.stat(self.input.path))
        with (
            _room_for(self._name),
            unpacked(self.input.path) as stream,
            open(os.dup(file.fileno()), "r+b") as copy,
        ):

            def write(piece: _Piece, _: Buffers) -> int:
                with writing:
                    copy.seek(piece.offset)
                    copy.write(piece.content)
                    return copy.tell()

            copy.truncate(max(in_order(write, self._pieces(stream, holes, stop))))
        self._holes = holes

    def _pieces(
        self, stream: IO[bytes], holes: set[int], stop: threading.Event | None
    ) -> Iterator[_Piece]:
        """Go HDU by HDU, so that one which claims too much is refused before it fills the disk.

        The offsets of the data that are left out are added to ``holes``.
        """
        name, number = self._name, 0
        size = _MOST_INFLATION * self.input.size if packer(self.input.path) == "gzip" else math.inf
        while text := header_text(stream, name, number):
            header, start = fits.Header.fromstring(text), stream.tell()
            claimed = check_sizes(header, name, number, start, size, self._max_gb)
            yield _Piece(start - len(text), text)
            with suppress(fits.VerifyError):  # damage is reported once the whole has been read
                if self._wanted is not None and not self._wanted(header, number):
                    holes.add(start)
            for offset in range(start, end := start + claimed, _PIECE):
                if stop and stop.is_set():
                    return
                content = stream.read(length := min(_PIECE, end - offset))
                if len(content) < length:
                    raise truncated(name, number, claimed)
                if start not in holes:
                    yield _Piece(offset, content)
            yield _Piece(end, stream.read(-claimed % BLOCK).ljust(-claimed % BLOCK, b"\0"))
            number += 1


def _beside_imports(work: Callable[[threading.Event], None]) -> None:
    """Unpacking uses one core, so the slow imports that follow it are made meanwhile."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            done = pool.submit(copy_context().run, work, stop)
            for name in "astropy.wcs", "scipy.sparse":
                import_module(name)
            done.result()
        finally:
            stop.set()


@contextmanager
def _room_for(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        raise OSError(
            error.errno,
            f"there is no room in {tempfile.gettempdir()} to unpack it; set TMPDIR to a larger "
            "folder",
            name,
        ) from None


def is_fits(path: str) -> bool:
    """By its first card, or by its name, so that a damaged one is not taken for text."""
    with unpacked(path) as stream:
        named = re.search(r"\.fits?(\.(gz|bz2|xz|fz|zip|z))?$", path.lower())
        return stream.read(6) == b"SIMPLE" or bool(named)
