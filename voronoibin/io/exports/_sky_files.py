"""Per-bin values and spectra, painted onto the sky in FITS files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..._options._table import ExportOptions
from ..._utils._typing import Array, FilePath
from ...core.binning._per_bin import PerBin, named_values
from ...cube._spectral import SpectralAxis
from ...cube._stream import SLAB_VOXELS, cut
from ...cube._units import unit_string
from ...readers.files._fits_file import HDU
from ...readers.files._unpacking import BLOCK
from ...result._binned_spectra import BinnedSpectra
from ...result._fit_table import mappable
from .. import _cards as cards
from .._atomic import atomic, check_format, is_result
from .._output import beams_hdu, bunit
from ._frame import check_grid
from ._objects import cube_header, paint_planes, per_spaxel

_VALUES_AT_ONCE = 2**21  # of the spectra, which may be on disk
_SINGLE_RANGE = 1e36  # single precision holds numbers within this factor of 1, with room to spare


def write_maps(
    spectra: BinnedSpectra,
    path: FilePath,
    values: PerBin,
    interpolate: bool,
    overwrite: bool,
    append: bool,
) -> None:
    """See `BinnedCube.write_maps`."""
    binning = spectra.binning
    check_grid(binning, "a map")
    check_format(path, "a map")
    named = named_values(binning, mappable(values), with_numbers=not append)
    sky = spectra.coordinates.sky
    if append and "flags" in named and (named["flags"][0] == binning.flags).all():
        del named["flags"]  # which each of our tables has, and each set's table of bins
    paint = binning.interpolate if interpolate else binning.paint
    hdus = fits.HDUList([] if "" in named else [cards.described_primary(spectra.meta)])
    for name, (numbers, unit) in named.items():
        image = paint(numbers) if numbers.ndim == 1 else np.array([paint(v) for v in numbers.T])
        if name:
            hdus.append(fits.ImageHDU(image, sky, cards.escape(name).upper()))
        else:
            hdus.insert(0, cards.described_primary(spectra.meta, image, sky))
        header = hdus[-1 if name else 0].header
        if unit is not None:
            header["BUNIT"] = unit_string(unit)
        if numbers.ndim == 2 and sky is not None:
            header.update(CTYPE3="", CRPIX3=1.0, CRVAL3=0.0)
            header["CD3_3" if "CD1_1" in sky else "CDELT3"] = 1.0
    adding = append and Path(path).expanduser().exists()
    earlier = _earlier_maps(path, hdus) if adding else []
    # Each set of maps has its own bins, which share its BINSET.
    number = 1 + max((hdu.header.get("BINSET", 0) for hdu in earlier), default=0)
    suffix = f"_{number}" if number > 1 else ""
    table = fits.table_to_hdu(spectra.table)
    table.name = "BINS" + suffix
    table.header.update(cards.provenance_card(spectra.provenance), LONGSTRN="OGIP 1.0")
    hdus.append(fits.ImageHDU(binning.labels.astype(np.int32), sky, "BINMAP" + suffix))
    hdus.append(table)
    for hdu in hdus:
        hdu.header["BINSET"] = (number, "the maps with this number share their bins")
    with atomic(path, overwrite or adding, spectra.provenance.inputs) as scratch:
        fits.HDUList([*earlier, *hdus[adding:]]).writeto(scratch)


def _earlier_maps(path: FilePath, new: fits.HDUList) -> list[HDU]:
    """The HDUs of a file to which the new ones are to be added."""
    if is_result(path):
        raise ValueError(f"{path} is a result, and not a file of maps; append to another")
    if new[0].data is not None:
        raise ValueError("maps that are appended need names; give a dict or a table")
    with fits.open(Path(path).expanduser(), memmap=False) as file:
        earlier = [hdu.copy() for hdu in file]
    if taken := {hdu.name for hdu in earlier[1:]} & {hdu.name for hdu in new[1:]}:
        raise ValueError(
            f"{path} has {', '.join(sorted(taken))} already; give the new maps other names"
        )
    return earlier


def write_cube(
    spectra: BinnedSpectra, path: FilePath, overwrite: bool, options: ExportOptions
) -> list[Path]:
    """Write the painted cube and its variance a few planes at a time."""
    labels, n = spectra.binning.labels, len(spectra.spectral_axis)
    check_format(path, "a cube")
    world, axis = cube_header(spectra.coordinates), spectra.coordinates.axis
    if "CTYPE3" not in world:
        world.update(axis.frame)
    with atomic(path, overwrite, spectra.provenance.inputs) as scratch:
        primary = cards.described_primary(spectra.meta)
        primary.header["LAYOUT"] = ("generic", "and not that of the instrument")
        primary.writeto(scratch)
        for name, quantity in ("DATA", "flux"), ("STAT", "variance"):
            dtype = _precision_for(spectra, quantity)
            header = fits.ImageHDU(np.zeros((1, 1, 1), dtype), world, name).header
            header.update(
                NAXIS1=labels.shape[1],
                NAXIS2=labels.shape[0],
                NAXIS3=n,
                BUNIT=bunit(spectra, quantity),
            )
            with open(scratch, "ab") as file:
                file.write(header.tostring().encode("ascii"))
                for table in _tables(spectra, quantity):
                    for planes in cut(0, len(table), SLAB_VOXELS // labels.size):
                        file.write(paint_planes(table[planes].astype(dtype), labels).data)
                file.write(bytes(-file.tell() % BLOCK))
        if "CTYPE3" not in world:
            fits.append(scratch, axis.values.value, _listed_axis_header(axis), verify=False)
        if spectra.coordinates.beams is not None:
            beams = beams_hdu(spectra.coordinates.beams)
            fits.append(scratch, beams.data, beams.header, verify=False)
    return [Path(path)]


def _tables(spectra: BinnedSpectra, quantity: str) -> Iterator[Array]:
    """`per_spaxel`, some channels at a time."""
    n_bins, n_channels = spectra.flux.shape
    for channels in cut(0, n_channels, _VALUES_AT_ONCE // n_bins):
        yield per_spaxel(spectra, quantity, channels).value


def _precision_for(spectra: BinnedSpectra, quantity: str) -> str:
    """Single precision, which halves the file, if it has the range for these numbers."""
    for table in _tables(spectra, quantity):
        size = abs(table)
        beyond = (size <= 1 / _SINGLE_RANGE) | (size >= _SINGLE_RANGE)
        if (beyond & (size > 0) & (size < np.inf)).any():
            return ">f8"
    return ">f4"


def _listed_axis_header(axis: SpectralAxis) -> fits.Header:
    cards = {"EXTNAME": "WAVE", "BUNIT": unit_string(axis.values.unit)}
    return fits.Header(cards | ({"MEDIUM": axis.medium} if axis.medium else {}))
