"""Write a result a few bins at a time, in any order, so that it need never be held whole."""

import io
import threading
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from astropy.io import fits

from .._utils._typing import Array, FilePath
from ..core.binning._binning import Binning
from ..cube._stream import cut
from ..readers.files._fits_file import HDU
from ..readers.files._unpacking import BLOCK
from ..result._binned_spectra import BinnedSpectra
from ._atomic import atomic, check_format
from ._output import SPECTRA, spectra_hdus

_BYTES_AT_ONCE = 2**22  # are put in the byte order of FITS


def write_spectra(spectra: BinnedSpectra, path: FilePath, overwrite: bool) -> None:
    """Write a whole result."""
    check_format(path, "a result")
    with (
        atomic(path, overwrite, spectra.provenance.inputs) as scratch,
        ResultFile(scratch, spectra.binning) as file,
    ):
        file.put(np.arange(len(spectra)), spectra)


class ResultFile:
    """The spectra are written as they come, and all else when the ``with`` block ends.

    Their places in the file are known from the first, since the size of no other HDU depends on
    the values of the later ones.
    """

    def __init__(self, path: Path, binning: Binning):
        self._path, self._binning, self._lock = path, binning, threading.Lock()
        self._starts: dict[str, int] = {}
        self._whole: BinnedSpectra
        self._in_parts = False

    def __enter__(self) -> Self:
        self._path.write_bytes(b"")
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is None and self._in_parts:
            self._write_all_but_spectra()

    def put(self, rows: Array, part: BinnedSpectra) -> None:
        """Write the spectra of these bins, whose numbers rise. Threads may do so together."""
        with self._lock:
            if not self._starts:
                self._in_parts = len(rows) < self._binning.n_bins
                self._whole = _with_room_for(part, self._binning) if self._in_parts else part
                self._write_all_but_spectra()
            if self._in_parts:
                self._note(rows, part)
        with open(self._path, "r+b") as file:
            for name, values in zip(
                SPECTRA, (part.flux, part.variance, part.coverage), strict=True
            ):
                row_bytes = values.shape[1] * SPECTRA[name].itemsize
                for some in cut(0, len(rows), _BYTES_AT_ONCE // row_bytes):
                    stored = np.asarray(values[some]).astype(SPECTRA[name], order="C")
                    breaks = np.flatnonzero(np.diff(rows[some]) != 1) + 1
                    for first, last in pairwise([0, *breaks.tolist(), len(stored)]):
                        file.seek(self._starts[name] + int(rows[some][first]) * row_bytes)
                        file.write(stored[first:last].data)

    def _note(self, rows: Array, part: BinnedSpectra) -> None:
        whole = self._whole
        whole.sn_measured[rows], whole.noise_factor[rows] = part.sn_measured, part.noise_factor
        whole.binning.flags[rows] = part.binning.flags
        if whole.error_terms.by_bin is not None:
            whole.error_terms.by_bin[rows] = part.error_terms.by_bin
        if whole.lsf is None or part.lsf is None:
            return
        if not whole.lsf.flags.writeable:  # one row has served for all the bins so far
            distinct = part.lsf[:1] if part.lsf.strides[0] == 0 else part.lsf
            if np.array_equal(distinct, whole.lsf[: len(distinct)], equal_nan=True):
                return
            self._whole = whole = replace(whole, lsf=whole.lsf.copy())
        cast(Array, whole.lsf)[rows] = part.lsf

    def _write_all_but_spectra(self) -> None:
        with open(self._path, "r+b") as file:
            for hdu in spectra_hdus(self._whole):
                if hdu.name not in SPECTRA:
                    file.write(_as_bytes(hdu))
                    continue
                file.write(hdu.header.tostring().encode("ascii"))
                start = self._starts.setdefault(hdu.name, file.tell())
                assert start == file.tell()
                file.seek(start + hdu.size + -hdu.size % BLOCK)
            file.truncate()


def _with_room_for(part: BinnedSpectra, binning: Binning) -> BinnedSpectra:
    """A result of all the bins that is like this part. Its spectra are its first, repeated."""

    def repeated(values: Any) -> Any:
        return np.broadcast_to(values[0].copy(), (binning.n_bins, values.shape[1]), subok=True)

    return replace(
        part,
        binning=replace(binning, flags=binning.flags.copy()),
        flux=repeated(part.flux),
        variance=repeated(part.variance),
        coverage=repeated(part.coverage),
        lsf=None if part.lsf is None else repeated(part.lsf),
        error_terms=part.error_terms.of_bins(np.zeros(binning.n_bins, int)),
        noise_factor=np.ones(binning.n_bins),
        sn_measured=np.ones(binning.n_bins),
    )


def _as_bytes(hdu: HDU) -> bytes:
    """As it is in a file that has other HDUs too."""
    is_primary, buffer = isinstance(hdu, fits.PrimaryHDU), io.BytesIO()
    fits.HDUList([hdu, fits.ImageHDU()] if is_primary else [fits.PrimaryHDU(), hdu]).writeto(buffer)
    return buffer.getvalue()[:-BLOCK] if is_primary else buffer.getvalue()[BLOCK:]
