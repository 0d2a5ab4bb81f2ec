"""The output file. Its format is set out in docs/output.rst."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeVar

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options._provenance import Provenance
from .._options._recipe import META_CARDS
from .._utils._typing import Array, FilePath
from .._version import __version__
from ..core.binning._binning import Binning
from ..cube._beam import BEAM_CARDS, beam_of
from ..cube._coordinates import Coordinates, sky_header, wcs_cards
from ..cube._spectral import SpectralAxis, described
from ..cube._stars import StarLight
from ..cube._units import unit_string
from ..readers.files._fits_file import HDU, FitsFile, open_fits
from ..readers.fits._hdu_axes import beam_table
from ..result._binned_spectra import BinnedSpectra
from ..result._errors import ErrorTerms
from ..result._frames import Redshifts, velocity_columns, with_sky
from . import _cards as cards
from ._atomic import atomic, check_format
from ._binning_hdus import binning_hdus, native, read_binning_hdus, table_hdu
from ._older_files import one_count_from_gain, redshift_as_asked

if TYPE_CHECKING:
    from astropy.wcs import WCS

FORMAT_VERSION = 1
SPECTRA: dict[str, np.dtype[Any]] = {
    "FLUX": np.dtype(">f8"),
    "VARIANCE": np.dtype(">f8"),
    "COVERAGE": np.dtype(">f4"),
}
"""The HDUs that hold a row for each bin, and how they store it."""
LARGE_RESULT = 250_000_000
"""The bytes of spectra beyond which they are left on the disk until they are used."""
_BYTES_AT_ONCE = 2**22  # are put in the machine's byte order

_Spectra = TypeVar("_Spectra", bound=BinnedSpectra)


def _primary(meta: Mapping[str, object], provenance: Provenance) -> fits.PrimaryHDU:
    hdu = fits.PrimaryHDU()
    hdu.header["VBFORMAT"] = (FORMAT_VERSION, "version of the voronoibin file format")
    hdu.header["VBVERS"] = (__version__, "version of voronoibin")
    hdu.header.extend(cards.described_primary(meta).header)  # after the version, which comes first
    cards.put(hdu.header, META_CARDS, provenance.found)
    hdu.header.update(cards.meta_card(meta, provenance) | cards.provenance_card(provenance))
    return hdu


def bunit(spectra: BinnedSpectra, quantity: str) -> str:
    """The unit of the flux or the variance, for a header."""
    if not spectra.unit_text:
        return unit_string(getattr(spectra, quantity).unit)
    return cards.escape(spectra.unit_text if quantity == "flux" else f"({spectra.unit_text})**2")


def spectra_hdus(spectra: BinnedSpectra) -> list[HDU]:
    """The HDUs of a result. Those of `SPECTRA` have a header, and only a stand-in for data."""
    primary, axis, sky = (
        _primary(spectra.meta, spectra.provenance),
        spectra.coordinates.axis,
        spectra.coordinates.sky,
    )
    primary.header["COMBINE"] = (spectra.combine, "sum or mean")
    first, last = binning_hdus(
        spectra.binning,
        primary.header,
        sky,
        {"sn_measured": spectra.sn_measured, "noise_factor": spectra.noise_factor}
        | velocity_columns(spectra),
    )
    middle = []
    for quantity in ("flux", "variance"):
        header = fits.Header({"BUNIT": bunit(spectra, quantity)} | axis.cards(1))
        middle.append(_stand_in(quantity.upper(), spectra.flux.shape, header))
    middle[0].header.update(beam_of(sky))
    middle[0].header["UNITTEXT"] = (
        bool(spectra.unit_text),
        "BUNIT is the input's text, not understood",
    )
    header = fits.Header(
        {
            "BUNIT": unit_string(axis.values.unit),
            "MEDIUM": axis.medium or "unknown",
            "AXISTYPE": axis.ctype,
        }
        | axis.frame
    )
    if axis.untrimmed_edge is not None:
        header["GRIDFROM"] = (repr(axis.untrimmed_edge), "lowest edge before trimming")
    middle += [
        fits.ImageHDU(axis.values.value, header, "WAVE"),
        fits.ImageHDU(spectra.weights, sky, "WEIGHTS"),
        _stand_in("COVERAGE", spectra.flux.shape),
    ]
    if spectra.combine == "mean":
        last.append(fits.ImageHDU(spectra.binning.weights, sky, "SUMWEIGHTS"))
    if spectra.redshifts.removed:
        middle[0].header["COMMENT"] = (
            "Wavelengths are in the rest frame, and values are as observed."
        )
        middle[0].header["COMMENT"] = "So multiply a flux integrated over WAVE by 1 + RESTZ."
    terms = spectra.error_terms
    middle[1].header["FITSCALE"] = (terms.factor, "on the variance, for a fit of many channels")
    spectral_terms = {
        "FITSHARED": terms.shared,
        "ONECOUNT": terms.one_count,
        "SKYLEVEL": terms.level,
    }
    for name, values in spectral_terms.items():
        if values is not None:
            last.append(fits.ImageHDU(values.value, name=name))
    if terms.by_bin is not None:
        last.append(fits.ImageHDU(terms.by_bin, name="FITBYBIN"))
    if spectra.velocity_map is not None:
        last.append(fits.ImageHDU(spectra.velocity_map.value, sky, "VELOCITY"))
        last[-1].header["BUNIT"] = unit_string(spectra.velocity_map.unit)
    if spectra.sky_residual is not None:
        header = fits.Header({"BUNIT": bunit(spectra, "flux")} | axis.cards(1))
        last.append(fits.ImageHDU(spectra.sky_residual.value, header, "SKYRESID"))
    if (lsf := spectra.lsf) is not None:
        distinct = lsf.value[:1] if lsf.strides[0] == 0 else lsf.value  # one row may serve for all
        widths = lsf.value[0] if (distinct == distinct[0]).all() else lsf.value
        last.append(fits.ImageHDU(widths, fits.Header({"BUNIT": unit_string(lsf.unit)}), "LSF"))
    if spectra.coordinates.beams is not None:
        last.append(beams_hdu(spectra.coordinates.beams))
    if spectra.stars is not None:
        last += _star_hdus(spectra.stars)
    return [primary, *first, *middle, *last]


def _star_hdus(stars: StarLight) -> list[HDU]:
    wave = stars.axis.values
    header = fits.Header({"BUNIT": unit_string(wave.unit), "MEDIUM": stars.axis.medium or ""})
    return [
        fits.ImageHDU(stars.spectra, name="STARS"),
        fits.ImageHDU(wave.value, header, "STARWAVE"),
        fits.ImageHDU(stars.choice, name="STARMAP"),
        fits.ImageHDU(stars.scale, name="STARSCALE"),
    ]


def _read_stars(hdus: fits.HDUList) -> StarLight:
    wave = hdus["STARWAVE"]
    values = native(wave.data) * u.Unit(wave.header["BUNIT"])
    return StarLight(
        SpectralAxis(values, wave.header["MEDIUM"] or None),
        native(hdus["STARS"].data, np.float32),
        native(hdus["STARMAP"].data, np.intp),
        native(hdus["STARSCALE"].data, np.float32),
    )


def _stand_in(name: str, shape: tuple[int, ...], header: fits.Header | None = None) -> HDU:
    return fits.ImageHDU(np.broadcast_to(np.zeros((), SPECTRA[name]), shape), header, name)


def beams_hdu(beams: Array) -> fits.BinTableHDU:
    """A beam for each channel, in CASA's form."""
    columns = dict(zip(BEAM_CARDS, (beams * [3600, 3600, 1]).T, strict=True))
    columns |= {"CHAN": np.arange(len(beams)), "POL": np.zeros(len(beams), int)}
    hdu = table_hdu("BEAMS", columns, {"BMAJ": "arcsec", "BMIN": "arcsec", "BPA": "deg"})
    hdu.header.update(NCHAN=len(beams), NPOL=1)
    return hdu


def write_bins(
    binning: Binning, path: FilePath, overwrite: bool, sums: dict[str, Array] | None = None
) -> None:
    """Write a binning that has no spectra, perhaps with further columns."""
    check_format(path, "a result")
    sky, provenance = binning.wcs_header, binning.provenance
    primary = _primary(provenance.found, provenance)
    first, last = binning_hdus(binning, primary.header, sky, sums or {})
    with atomic(path, overwrite, provenance.inputs) as scratch:
        fits.HDUList(
            [primary, *first, fits.ImageHDU(binning.weights, sky, "WEIGHTS"), *last]
        ).writeto(scratch)


def write_binning(
    path: FilePath, binning: Binning, *, wcs: "WCS | None" = None, overwrite: bool = False
) -> None:
    """Save the bins of an image or a list of pixels, for `read_binning` or `apply_binning`.

    Parameters
    ----------
    path : path-like
        A FITS file, with the HDUs of :doc:`/output` less those of the spectra.
    binning : Binning
        The bins.
    wcs : astropy.wcs.WCS, optional
        That of the image.
    overwrite : bool, optional
        Replace an existing file.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import numpy as np, voronoibin as vb
    >>> binning = vb.bin_image(np.ones((4, 4)), np.ones((4, 4)), 2, method="quadtree")
    >>> with TemporaryDirectory() as folder:
    ...     vb.write_binning(f"{folder}/bins.fits", binning)
    """
    placed = binning if wcs is None else with_sky(binning, sky_header(wcs_cards(wcs)))
    write_bins(placed, path, overwrite)


@contextmanager
def open_output(path: FilePath) -> Iterator[FitsFile]:
    """Open a file, after making sure that it is ours and that we know its format."""
    with open_fits(path) as file:
        version = file.hdus[0].header.get("VBFORMAT")
        if not isinstance(version, int):
            raise ValueError(
                f"{path} is not a result of voronoibin with a bin map; give the output of binning "
                "a cube or an image (a table's bins are drawn only as they are made)"
            )
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version}, but voronoibin {__version__} reads only up "
                f"to {FORMAT_VERSION}; upgrade voronoibin"
            )
        try:
            yield file
        except KeyError as error:
            raise ValueError(f"{path} is incomplete ({error.args[0]}); write it again") from None
        except (AttributeError, TypeError, IndexError) as error:
            raise ValueError(f"{path} is damaged ({error}); write it again") from error


def read_binning(path: FilePath) -> Binning:
    """Load only the bins from a saved result, be it of a cube or of an image.

    Parameters
    ----------
    path : path-like
        A file made by ``voronoibin bin`` or by `BinnedCube.write`.

    Returns
    -------
    Binning
        As it was saved.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import voronoibin as vb
    >>> binned = vb.bin_cube(vb.mock_galaxy((12, 16)).hdus, n_bins=4)
    >>> with TemporaryDirectory() as folder:
    ...     binned.write(f"{folder}/binned.fits")
    ...     vb.read_binning(f"{folder}/binned.fits").n_bins
    4
    """
    with open_output(path) as file:
        return _read_bins(file.hdus, Path(path).parent)


def _read_bins(hdus: fits.HDUList, folder: Path) -> Binning:
    binning = with_sky(read_binning_hdus(hdus, folder), sky_header(hdus["BINMAP"].header))
    return replace(binning, redshift=_redshifts(hdus[0].header, binning.provenance).galaxy)


def read_spectra(path: FilePath, make: type[_Spectra], *, as_stored: bool = False) -> _Spectra:
    """Read a result, as this class or a subclass.

    ``as_stored`` saves a pass over a large one, whose spectra are then read-only, and keep the
    byte order of FITS.
    """
    with open_output(path) as file:
        hdus = file.hdus
        if "COMBINE" not in hdus[0].header:
            raise ValueError(
                f"{path} holds the bins of an image, and no spectra; give the result for a cube"
            )
        flux, wave = hdus["FLUX"].header, hdus["WAVE"].header
        unit = u.Unit("" if flux["UNITTEXT"] else flux["BUNIT"])
        axis = described(native(hdus["WAVE"].data) * u.Unit(wave["BUNIT"]), flux + wave, 1)
        medium = None if wave["MEDIUM"] == "unknown" else wave["MEDIUM"]
        binning = _read_bins(hdus, Path(path).parent)
        sky, lsf, velocity = (_optional(hdus, name) for name in ("SKYRESID", "LSF", "VELOCITY"))
        edge = float(wave["GRIDFROM"]) if "GRIDFROM" in wave else None
        values = _spectra_in(file, as_stored)
        return make(
            sky_residual=None if sky is None else sky << unit,
            velocity_map=None if velocity is None else velocity << u.km / u.s,
            stars=_read_stars(hdus) if "STARS" in hdus else None,
            error_terms=_error_terms(hdus, unit),
            redshifts=_redshifts(hdus[0].header, binning.provenance),
            lsf=None
            if lsf is None
            else np.broadcast_to(lsf, hdus["FLUX"].shape) << axis.values.unit,
            binning=binning,
            flux=values["FLUX"] << unit,
            variance=values["VARIANCE"] << unit**2,
            coverage=values["COVERAGE"],
            noise_factor=native(hdus["BINS"].data["NOISE_FACTOR"]),
            sn_measured=native(hdus["BINS"].data["SN_MEASURED"]),
            velscale=hdus[0].header.get("VELSCALE"),
            combine=hdus[0].header["COMBINE"],
            unit_text=cards.unescape(flux["BUNIT"]) if flux["UNITTEXT"] else "",
            meta=cards.saved_meta(hdus[0].header),
            coordinates=Coordinates(
                replace(axis, medium=medium, ctype=wave["AXISTYPE"], untrimmed_edge=edge),
                sky_header(hdus["BINMAP"].header),
                beam_table(hdus, len(axis.values)),
            ),
            provenance=binning.provenance,
        )


def _spectra_in(file: FitsFile, as_stored: bool) -> dict[str, Array]:
    """Copies or, for a large result, maps into memory that leave its file as it is."""
    hdus = file.hdus
    if file.file is None or sum(hdus[name].size for name in SPECTRA) <= LARGE_RESULT:
        return {name: native(hdus[name].data, kind.type) for name, kind in SPECTRA.items()}
    with file.file.open() as stream:
        return {name: _mapped(stream, hdus[name], as_stored) for name in SPECTRA}


def _mapped(stream: IO[bytes], hdu: HDU, as_stored: bool) -> Array:
    """The data where they are, or in a temporary file that has the machine's byte order."""
    kind, start = SPECTRA[hdu.name], hdu.fileinfo()["datLoc"]
    if as_stored:
        return np.asarray(np.memmap(stream, kind, "r", start, hdu.shape))
    stream.seek(start)
    try:
        with tempfile.TemporaryFile(prefix="voronoibin-") as copy:
            for done in range(0, hdu.size, _BYTES_AT_ONCE):
                stored = np.frombuffer(stream.read(min(_BYTES_AT_ONCE, hdu.size - done)), kind)
                copy.write(native(stored, kind.type).data)
            return np.asarray(np.memmap(copy, kind.type, "c", 0, hdu.shape))
    except OSError as error:
        raise OSError(
            f"could not put the spectra of a large result in {tempfile.gettempdir()} "
            f"({error.strerror}); set TMPDIR to a folder with more room"
        ) from error


def _optional(hdus: fits.HDUList, name: str) -> Array | None:
    return native(hdus[name].data) if name in hdus else None


def _error_terms(hdus: fits.HDUList, unit: u.UnitBase) -> ErrorTerms:
    primary = hdus[0].header
    shared, count, level = (_optional(hdus, n) for n in ("FITSHARED", "ONECOUNT", "SKYLEVEL"))
    if count is None:
        count = one_count_from_gain(hdus)
    return ErrorTerms(
        hdus["VARIANCE"].header.get("FITSCALE", 1.0),
        None if shared is None else shared << unit**2,
        None if count is None else count << unit,
        (0 if "SKYRESID" in primary else primary.get("SKYRMS", 0)) * unit,
        _optional(hdus, "FITBYBIN"),
        None if level is None else level << unit,
    )


def _redshifts(primary: fits.Header, provenance: Provenance) -> Redshifts:
    return Redshifts(
        primary.get("REDSHIFT") or primary.get("GALAXYZ") or redshift_as_asked(provenance),
        primary.get("RESTZ", 0.0),
    )
