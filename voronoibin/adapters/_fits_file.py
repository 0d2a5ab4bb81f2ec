"""Open a FITS file only after checking that it holds what its headers claim."""

import errno
import math
import os
import tempfile
import warnings
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import IO, Any

import numpy as np
from astropy.io import fits

from .._typing import FilePath
from ._sources import Axes, FileSource, LazySource, Scaling

MAX_GB = 200.0
_BLOCK = 2880
_MAX_HEADER = 4000 * _BLOCK
_PACKERS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


def packer(path: FilePath) -> str | None:
    """The module that unpacks this file, if it is compressed."""
    with open(path, "rb") as file:
        start = file.read(6)
    return next((name for magic, name in _PACKERS.items() if start.startswith(magic)), None)


@contextmanager
def unpacked(path: FilePath) -> Iterator[IO[bytes]]:
    """The bytes of a file that may be compressed."""
    module = packer(path)
    try:
        with import_module(module).open(path) if module else open(path, "rb") as stream:
            yield stream
    except Exception as error:
        damaged = isinstance(error, EOFError | zlib.error) or type(error).__name__ == "LZMAError"
        if module and (damaged or (isinstance(error, OSError) and error.errno is None)):
            raise ValueError(f"{path} is truncated or damaged ({error}); fetch it again") from None
        raise


class _Spool:
    """A temporary file that lasts as long as any source reads from it."""

    def __init__(self) -> None:
        handle, self.path = tempfile.mkstemp(prefix="voronoibin-", suffix=".fits")
        os.close(handle)
        weakref.finalize(self, _remove, self.path)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (self.path,)  # a copy in another process must not delete the file


def _remove(path: str) -> None:
    with suppress(OSError):
        os.remove(path)


class FitsFile:
    """An `~astropy.io.fits.HDUList`, and sources for its images that outlive it."""

    def __init__(
        self, hdus: fits.HDUList, name: str, path: str | None = None, spool: object = None
    ):
        self.hdus, self.name, self._path, self._spool = hdus, name, path, spool

    def source(self, hdu: Any, axes: Axes) -> Any:
        """An image as an array of (channels, rows, columns), without reading it."""
        if self._path is None:
            return axes.take(hdu.data)
        shape = axes.shape(hdu.shape)
        if isinstance(hdu, fits.CompImageHDU):
            return LazySource(shape, _Tiles(self._path, self.hdus.index(hdu), axes, self._spool))
        header, offset = hdu.header, hdu.fileinfo()["datLoc"]
        dtype = np.dtype(_DTYPES[header["BITPIX"]])
        scaling = Scaling(header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK"))
        others = [axis for axis, n in enumerate(hdu.shape) if axis not in axes.order and n > 1]
        if [*others, *axes.order] == sorted([*others, *axes.order]):
            offset += int(np.ravel_multi_index(axes.fixed, hdu.shape)) * dtype.itemsize
            return FileSource(self._path, offset, shape, dtype, scaling, self._spool)
        stored = (self._path, dtype, "r", offset, hdu.shape)
        return LazySource(shape, _Shuffled(stored, axes, scaling, self._spool))


class _Shuffled:
    """Reads an image whose axes are in another order, through a short-lived memory map."""

    def __init__(self, stored: tuple[Any, ...], axes: Axes, scaling: Scaling, keepalive: object):
        self.stored, self.axes, self.scaling, self.keepalive = stored, axes, scaling, keepalive

    def __call__(self, box: Any) -> Any:
        return self.scaling(np.array(self.axes.take(np.memmap(*self.stored), box), order="C"))


class _Tiles:
    """Reads a tile-compressed image."""

    def __init__(self, path: str, index: int, axes: Axes, keepalive: object):
        self.path, self.index, self.axes, self.keepalive = path, index, axes, keepalive

    def __call__(self, box: Any) -> Any:
        with fits.open(self.path) as hdus:
            try:
                return self.axes.take(hdus[self.index].section, box)
            except Exception as error:  # the codecs raise types of their own
                raise ValueError(
                    f"{self.path} has a damaged tile ({error}); fetch it again"
                ) from None


@contextmanager
def open_fits(source: FilePath | fits.HDUList, max_gb: float = MAX_GB) -> Iterator[FitsFile]:
    """Check a file and open it. A compressed one is first unpacked to a temporary file."""
    if isinstance(source, fits.HDUList):
        yield FitsFile(source, source.filename() or "the HDUList")
        return
    name = os.path.expanduser(source)
    path, spool, module = os.path.abspath(name), None, packer(name)
    size = os.path.getsize(name)
    with unpacked(name) as stream:
        if module:
            spool = _Spool()
            path = spool.path
            with _room_for(name), open(path, "wb") as copy:
                # No gzip stream unpacks to more than 1032 times its size.
                _walk(stream, name, 1040 * size if module == "gzip" else math.inf, max_gb, copy)
        else:
            _walk(stream, name, size, max_gb, None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about harmless departures from the standard
        hdus = fits.open(path, lazy_load_hdus=False, memmap=False)
        for hdu in hdus:
            hdu.header  # noqa: B018 - parsed here, so that it warns here
    with hdus:
        try:
            yield FitsFile(hdus, name, path, spool)
        except fits.VerifyError as error:
            raise ValueError(f"{name} has a damaged header: {error}") from None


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


def _walk(stream: IO[bytes], name: str, size: float, max_gb: float, copy: IO[bytes] | None) -> None:
    """Step through the HDUs, checking each against the size of the file."""
    number = 0
    while text := _header_text(stream, name, number):
        stored, claimed = _data_size(text, name, number)
        if stream.tell() + stored > size:
            raise _truncated(name, number, stored)
        if max(claimed, stream.tell() + stored) > max_gb * 1e9:
            raise ValueError(
                f"{name} claims {max(claimed, stream.tell() + stored) / 1e9:.3g} GB by HDU "
                f"{number}, over the limit of {max_gb:g} GB; if that is right, raise max_gb="
            )
        padding = -stored % _BLOCK
        if copy is None:
            stream.seek(stored + padding, os.SEEK_CUR)
        else:
            copy.write(text)
            left = stored
            while left:
                piece = stream.read(min(left, 2**20))
                if not piece:
                    raise _truncated(name, number, stored)
                left -= copy.write(piece)
            copy.write(stream.read(padding).ljust(padding, b"\0"))
        number += 1


def _truncated(name: str, number: int, size: int) -> ValueError:
    return ValueError(
        f"{name} is truncated: HDU {number} claims {size:,} bytes, more than the file holds; "
        "fetch it again"
    )


def _header_text(stream: IO[bytes], name: str, number: int) -> bytes:
    """The next header; nothing at the end of the file."""
    blocks = [stream.read(_BLOCK)]
    if number == 0 and not blocks[0].startswith(b"SIMPLE  ="):
        raise ValueError(
            f"{name} is {'not a FITS file' if blocks[0] else 'empty'}; check the name, or fetch it "
            "again"
        )
    if number and not (blocks[0] and b"XTENSION".startswith(blocks[0][:8])):
        return b""
    while len(blocks[-1]) == _BLOCK and len(blocks) * _BLOCK < _MAX_HEADER:
        if any(blocks[-1][i : i + 8] == b"END     " for i in range(0, _BLOCK, 80)):
            return b"".join(blocks)
        blocks.append(stream.read(_BLOCK))
    raise ValueError(
        f"{name} is truncated or damaged: the header of HDU {number} has no end; fetch it again"
    )


def _data_size(text: bytes, name: str, number: int) -> tuple[int, int]:
    """The bytes of data that follow a header, and their size once any tiles are unpacked."""
    cards = {
        text[i : i + 8].strip().decode("latin1"): text[i + 9 : i + 80].split(b"/")[0]
        for i in range(len(text) - 80, -1, -80)
    }

    def shape(prefix: str) -> list[int]:
        lengths = [int(cards[f"{prefix}NAXIS{i + 1}"]) for i in range(int(cards[f"{prefix}NAXIS"]))]
        if int(cards[f"{prefix}BITPIX"]) not in _DTYPES or min(lengths, default=0) < 0:
            raise ValueError
        return lengths or [0]

    try:
        count = int(cards.get("GCOUNT", 1)) * (math.prod(shape("")) + int(cards.get("PCOUNT", 0)))
        stored = claimed = count * abs(int(cards["BITPIX"])) // 8
        if "ZIMAGE" in cards:
            lengths = shape("Z")
            claimed = math.prod(lengths) * abs(int(cards["ZBITPIX"])) // 8
            tiles = [int(cards.get(f"ZTILE{i + 1}", 1 if i else n)) for i, n in enumerate(lengths)]
            if (
                claimed
                and math.prod(-(-n // t) for n, t in zip(lengths, tiles, strict=True))
                != shape("")[1]
            ):
                raise ValueError
        if stored < 0:
            raise ValueError
    except (KeyError, ValueError, IndexError, ZeroDivisionError):
        raise ValueError(
            f"{name} is damaged: HDU {number} has impossible BITPIX or NAXIS cards; fetch it again"
        ) from None
    return stored, claimed
