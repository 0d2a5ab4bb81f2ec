"""Unpack a compressed file, and refuse one that is damaged or too large."""

import errno
import math
import os
import re
import tempfile
import threading
import weakref
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from types import ModuleType
from typing import IO, Self

import numpy as np
from astropy.io import fits

from ..._options._input_file import InputFile
from ..._options._spelling import keyword
from ..._utils._typing import FilePath
from ..._utils._warnings import suppress_warnings
from ...cube._sources import DataFile

BLOCK = 2880
DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
"""By BITPIX."""
_LONGEST_HEADER = 4000 * BLOCK  # bytes; a header without an END is not sought through a whole cube

_PACKERS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma", b"PK\x03\x04": "zipfile"}
_FASTER = {"gzip": ("isal.igzip", "zlib_ng.gzip_ng")}  # used where they are installed
_MOST_INFLATION = 1040  # no gzip stream unpacks to more than 1032 times its size
_ZIP_LITTER = re.compile(r"/$|^__MACOSX/|\.DS_Store$")
_PIECE = 2**20  # bytes that are unpacked at a time


def truncated(name: str, number: int, size: int) -> ValueError:
    """The error for a file that ends within an HDU's data."""
    return ValueError(
        f"{name} is truncated: HDU {number} claims {size:,} bytes, more than the file holds; "
        "fetch it again"
    )


def header_text(stream: IO[bytes], name: str, number: int) -> bytes:
    """The next header; nothing at the end of the file."""
    blocks = [stream.read(BLOCK)]
    if number == 0 and not blocks[0].startswith(b"SIMPLE  ="):
        raise ValueError(
            f"{name} is {'not a FITS file' if blocks[0] else 'empty'}; check the name, or fetch it "
            "again"
        )
    if number and not (blocks[0] and b"XTENSION".startswith(blocks[0][:8])):
        return b""
    while len(blocks[-1]) == BLOCK:
        if len(blocks) * BLOCK > _LONGEST_HEADER:
            raise ValueError(
                f"the header of HDU {number} of {name} has no end within the limit of "
                f"{_LONGEST_HEADER // 80:,} cards; fetch it again, or remove some of its HISTORY"
            )
        if any(blocks[-1][i : i + 8] == b"END     " for i in range(0, BLOCK, 80)):
            return b"".join(blocks)
        blocks.append(stream.read(BLOCK))
    raise ValueError(
        f"{name} is truncated or damaged: the header of HDU {number} has no end; fetch it again"
    )


def check_sizes(
    header: fits.Header, name: str, number: int, start: int, size: float, max_gb: float
) -> int:
    """Return the bytes of data that follow a header at ``start``, in a file of this size."""
    try:
        with suppress_warnings():
            stored = claimed = _image_bytes(header, "")
            stored = header.get("GCOUNT", 1) * (stored + header.get("PCOUNT", 0))
            if header.get("ZIMAGE"):
                claimed = _tiled_bytes(header)
        if stored < 0:
            raise ValueError
    except (KeyError, ValueError, TypeError, ZeroDivisionError, fits.VerifyError):
        raise ValueError(
            f"{name} is damaged: HDU {number} has impossible BITPIX or NAXIS cards; fetch it again"
        ) from None
    if start + stored > size:
        raise truncated(name, number, stored)
    if (most := max(claimed, start + stored) / 1e9) > max_gb:
        raise ValueError(
            f"{name} claims {most:.3g} GB by HDU {number}, over the limit of {max_gb:g} GB; if "
            f"that is right, raise {keyword('max_gb')}"
        )
    return int(stored)


def _lengths(header: fits.Header, prefix: str) -> list[int]:
    lengths = [header[f"{prefix}NAXIS{i + 1}"] for i in range(header[f"{prefix}NAXIS"])]
    if not all(isinstance(length, int) and length >= 0 for length in lengths):
        raise ValueError
    return lengths or [0]


def _image_bytes(header: fits.Header, prefix: str) -> int:
    return (
        math.prod(_lengths(header, prefix)) * np.dtype(DTYPES[header[f"{prefix}BITPIX"]]).itemsize
    )


def _tiled_bytes(header: fits.Header) -> int:
    """The size of a tile-compressed image, whose table must have a row for each tile."""
    lengths = _lengths(header, "Z")
    tiles = [header.get(f"ZTILE{i + 1}", 1 if i else n) for i, n in enumerate(lengths)]
    n_tiles = (
        math.prod(-(-n // t) for n, t in zip(lengths, tiles, strict=True)) if all(lengths) else 0
    )
    if n_tiles and n_tiles != header["NAXIS2"]:
        raise ValueError
    return _image_bytes(header, "Z")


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


class UnpackedFile(DataFile):
    """A compressed FITS file, unpacked when it is first read.

    The copy has no name, so the system removes it however the process ends. A pickle holds only
    the original's name, and unpacks it afresh.
    """

    on_every_host = False

    def __init__(self, input: InputFile, name: str, max_gb: float):
        super().__init__(input)
        self._name, self._max_gb, self._lock = name, max_gb, threading.RLock()
        self._copy: IO[bytes] | None = None
        self._process = os.getpid()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.input, self._name, self._max_gb)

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

    def _unpack(self) -> IO[bytes]:
        self.check(os.stat(self.input.path))
        with _room_for(self._name), ExitStack() as on_failure:
            copy = on_failure.enter_context(tempfile.TemporaryFile(prefix="voronoibin-"))
            with unpacked(self.input.path) as stream:
                self._copy_hdus(stream, copy)
            copy.flush()
            weakref.finalize(self, on_failure.pop_all().close)
        return copy

    def _copy_hdus(self, stream: IO[bytes], copy: IO[bytes]) -> None:
        """Go HDU by HDU, so that one which claims too much is refused before it fills the disk."""
        name, number = self._name, 0
        size = _MOST_INFLATION * self.input.size if packer(self.input.path) == "gzip" else math.inf
        while text := header_text(stream, name, number):
            header, start = fits.Header.fromstring(text), stream.tell()
            claimed = check_sizes(header, name, number, start, size, self._max_gb)
            copy.write(text)
            for done in range(0, claimed, _PIECE):
                length = min(_PIECE, claimed - done)
                if copy.write(stream.read(length)) < length:
                    raise truncated(name, number, claimed)
            padding = -claimed % BLOCK
            copy.write(stream.read(padding).ljust(padding, b"\0"))
            number += 1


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
