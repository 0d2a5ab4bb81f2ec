"""Open a FITS file, and make sources of its images that outlive it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from astropy.io import fits

from ..._options._input_file import InputFile, existing_files
from ..._options._table import MAX_GB
from ..._utils._typing import Array, FilePath
from ..._utils._warnings import suppress_warnings
from ...cube._sources import Axes, Box, DataFile, FileSource, LazySource, Scaling, Source
from ._unpacking import DTYPES, UnpackedFile, check_sizes, header_text, packer

HDU: TypeAlias = "fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU | fits.BinTableHDU"


@dataclass(frozen=True)
class FitsFile:
    """An open `~astropy.io.fits.HDUList`, and the file behind it if we opened it ourselves."""

    hdus: fits.HDUList
    name: str
    file: DataFile | None = None

    @property
    def inputs(self) -> tuple[InputFile, ...]:
        """The file on disk, if there is one."""
        return existing_files([self.name]) if self.file is None else (self.file.input,)

    def header(self, hdu: HDU) -> fits.Header:
        """An HDU's cards, with those of the primary if it inherits them (FITS 4.0, appendix K)."""
        if hdu.header.get("INHERIT") is not True:
            return hdu.header
        header = hdu.header.copy()
        with suppress_warnings():
            header.extend(self.hdus[0].header, unique=True)
        return header

    def values(self, hdu: HDU) -> Array:
        """A whole image. The caller's own HDU may hold numbers that are yet to be scaled."""
        data, header = hdu.data, hdu.header
        as_stored = np.dtype(DTYPES[header["BITPIX"]]).str[1:] == data.dtype.str[1:]
        return _scaling(header)(data) if as_stored else data

    def source(self, hdu: HDU, axes: Axes) -> Source:
        """An image as an array of (channels, rows, columns), without reading it."""
        if self.file is None:
            return axes.take(self.values(hdu))
        shape = axes.shape(hdu.shape)
        if isinstance(hdu, fits.CompImageHDU):
            return LazySource(shape, _Tiles(self.file, self.hdus.index(hdu), axes))
        header, offset = hdu.header, hdu.fileinfo()["datLoc"]
        dtype = np.dtype(DTYPES[header["BITPIX"]])
        scaling = _scaling(header)
        others = [axis for axis, n in enumerate(hdu.shape) if axis not in axes.order and n > 1]
        if [*others, *axes.order] == sorted([*others, *axes.order]):
            offset += int(np.ravel_multi_index(axes.fixed, hdu.shape)) * dtype.itemsize
            return FileSource(self.file, offset, shape, dtype, scaling)
        return LazySource(shape, _Shuffled(self.file, offset, hdu.shape, dtype, scaling, axes))


def _scaling(header: fits.Header) -> Scaling:
    return Scaling(header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK"))


@dataclass(frozen=True)
class _Shuffled:
    """Reads an image whose axes are in another order, through a short-lived memory map."""

    file: DataFile
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    scaling: Scaling
    axes: Axes

    def __call__(self, box: Box) -> Array:
        with self.file.open() as stream:
            stored = np.memmap(stream, self.dtype, "r", self.offset, self.shape)
            return self.scaling(np.array(self.axes.take(stored, box), order="C"))


@dataclass(frozen=True)
class _Tiles:
    """Reads a tile-compressed image."""

    file: DataFile
    index: int
    axes: Axes

    def __call__(self, box: Box) -> Array:
        with self.file.open() as stream, fits.open(stream) as hdus:
            try:
                return np.asarray(self.axes.take(hdus[self.index].section, box))
            except Exception as error:  # the codecs raise types of their own
                raise ValueError(
                    f"{self.file.input.path} has a damaged tile ({error}); fetch it again"
                ) from None


@contextmanager
def open_fits(source: FilePath | fits.HDUList, max_gb: float = MAX_GB) -> Iterator[FitsFile]:
    """Check a file and open it. A compressed one is first unpacked to a temporary file."""
    if isinstance(source, fits.HDUList):
        yield FitsFile(source, source.filename() or "the HDUList")
        return
    name = os.path.expanduser(source)
    if packer(name):
        file: DataFile = UnpackedFile(InputFile.at(name), name, max_gb)
    else:
        file = DataFile(InputFile.at(name))
        _check_hdus(file, name, max_gb)
    with file.open() as stream:
        with suppress_warnings():  # about harmless departures from the standard
            hdus = fits.open(stream, lazy_load_hdus=False, memmap=False)
            for hdu in hdus:
                hdu.header  # noqa: B018 - parsed here, so that it warns here
        with hdus:
            try:
                yield FitsFile(hdus, name, file)
            except fits.VerifyError as error:
                raise ValueError(f"{name} has a damaged header: {error}") from None


def _check_hdus(file: DataFile, name: str, max_gb: float) -> None:
    """Let astropy walk the file, and check each HDU before it goes on to the next.

    The end of the last HDU alone would not do. Left to itself, astropy drops an HDU whose header
    is cut short, seeks a missing END through the whole file, and can loop on a negative length.
    """
    size, number, end = file.input.size, 0, 0
    with file.open() as stream, file.open() as ahead:
        header_text(ahead, name, 0)
        with (
            suppress_warnings(),
            suppress(OSError, ValueError, TypeError, LookupError, AttributeError),
        ):
            for hdu in fits.open(stream, memmap=False, disable_image_compression=True):
                place = hdu.fileinfo()
                check_sizes(hdu.header, name, number, place["datLoc"], size, max_gb)
                number, end = number + 1, place["datLoc"] + place["datSpan"]
                ahead.seek(end)
                header_text(ahead, name, number)
    # If the walk stopped at an HDU and not at the end of the file, say what is wrong with that.
    with file.open() as stream:
        stream.seek(end)
        if text := header_text(stream, name, number):
            check_sizes(fits.Header.fromstring(text), name, number, stream.tell(), size, max_gb)
            raise ValueError(f"{name} is damaged: HDU {number} cannot be read; fetch it again")
