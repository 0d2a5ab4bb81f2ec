"""The files with which nGIST skips its own masking, binning and coadding."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from ..._options._spelling import keyword
from ..._options._table import ExportOptions
from ..._utils._extras import need
from ..._utils._typing import Array, FilePath
from ..._utils._warnings import warn
from ...core.binning._binning import Binning, Diagram
from ...core.binning._operations import bin_areas, select_bins
from ...cube._stream import cut, in_order
from ...result._binned_spectra import BinnedSpectra
from ...result._errors import variance_for_fit
from ...result._fit_input import without_gaps
from ...result._rebin import log_rebin
from .._atomic import atomic_set
from .._cards import described_primary
from ._frame import Frame, bins_to_fit, frame
from ._objects import cube_header

_VALUES_AT_ONCE = 2**19  # of the spectra, in each thread
_SPECTRA = "BinSpectra", "bin_spectra"


def write_ngist(
    spectra: BinnedSpectra, prefix: FilePath, overwrite: bool, options: ExportOptions
) -> list[Path]:
    """Write the four files whose names start with the prefix."""
    h5py = need("h5py", "the export for nGIST")
    if spectra.velscale is not None:
        raise ValueError(
            "nGIST also wants the spectra before resampling; export a result made without "
            f"{keyword('velscale')}"
        )
    if options.velscale is None:
        raise ValueError(f"nGIST needs {keyword('velscale')}, the VELSCALE of its configuration")
    redshift = spectra.redshifts.galaxy if options.redshift is None else options.redshift
    if redshift is None:
        raise ValueError(
            f"nGIST needs {keyword('redshift')}, since it does not apply its own to these files "
            f"and the result has none; {keyword('redshift', 0)} says that they are at rest"
        )
    rows = bins_to_fit(spectra.binning, "nGIST")
    binning = select_bins(spectra.binning, rows) if len(rows) < len(spectra) else spectra.binning
    if spectra.medium == "vacuum":  # nGIST's templates and lines are in air
        spectra = spectra.to_medium("air")
    origin = frame(binning, spectra.coordinates.sky, options, "nGIST")
    prefix = Path(prefix).expanduser()
    grid = log_rebin(spectra[rows[:1]], options.velscale, redshift)
    if not binning.n_pixels.all():
        raise ValueError(
            "nGIST needs spaxels in every bin; export binned[binned.binning.n_pixels > 0]"
        )
    _warn_of_traps(binning, prefix)
    # The spectra have one name before nGIST 7.6.2, and another since.
    endings = ["_mask.fits", "_table.fits"]
    endings += [f"_{name}{grid}.hdf5" for name in _SPECTRA for grid in ("", "_linear")]
    paths = [Path(f"{prefix}{ending}") for ending in endings]
    with atomic_set([*paths, settings_file(prefix)], overwrite, spectra.provenance.inputs) as (
        mask,
        table,
        logarithmic,
        linear,
        *aliases,
        settings,
    ):
        settings.write_text(
            _settings(prefix, redshift, origin, grid.axis.values, grid.velscale), "ascii"
        )
        fits.HDUList([described_primary(spectra.meta), _mask(binning)]).writeto(mask)
        primary = described_primary(spectra.meta)
        primary.header["PIXSIZE"] = origin.pixel_size
        fits.HDUList(
            [
                primary,
                _table(binning, origin),
                fits.ImageHDU(None, cube_header(spectra.coordinates)),
            ]
        ).writeto(table)
        with h5py.File(logarithmic, "w") as on_log, h5py.File(linear, "w") as on_own:
            log_axis = np.log(grid.axis.values.to_value(u.AA))
            own_axis = spectra.spectral_axis.to_value(u.AA) / (1 + redshift)
            for file, axis in (on_log, log_axis), (on_own, np.sort(own_axis)):
                for name in "SPEC", "ESPEC":
                    shape = len(axis), len(rows)
                    file.create_dataset(name, shape, float, chunks=(len(axis), 1))
                file["LOGLAM"] = axis
                step = axis[1] - axis[0]
                file.attrs.update(VELSCALE=grid.velscale, CRPIX1=1.0, CRVAL1=axis[0], CDELT1=step)
            _write_spectra(on_log, on_own, spectra, rows, options.velscale, redshift)
        # The second names link to the spectra, which may be gigabytes, and hold no copy.
        for original, target, alias in zip((logarithmic, linear), paths[2:4], aliases, strict=True):
            with h5py.File(original) as source, h5py.File(alias, "w") as file:
                file.attrs.update(source.attrs)
                for name in source:
                    file[name] = h5py.ExternalLink(target.name, name)
    return paths


def _write_spectra(
    on_log: Any, on_own: Any, spectra: BinnedSpectra, rows: Array, velscale: Any, redshift: float
) -> None:
    """Fill the files a few bins at a time. Each bin is one chunk of an array (channels, bins)."""
    order = np.argsort(spectra.spectral_axis.value)

    def prepared(bins: slice, _: object) -> tuple[list[Array], bool]:
        part = spectra[rows[bins]]
        new = log_rebin(part, velscale, redshift)
        own = (values.take(order, axis=1) for values in (part.flux.value, variance_for_fit(part)))
        arrays = [*_sums(part, new.flux.value, new.variance.value), *_sums(part, *own)]
        return arrays, bool(np.isnan(part.flux.value).any())

    datasets = [file[name].id for file in (on_log, on_own) for name in ("SPEC", "ESPEC")]
    parts, any_gaps = cut(0, len(rows), _VALUES_AT_ONCE // len(order)), False
    for bins, (arrays, has_gaps) in zip(parts, in_order(prepared, parts), strict=True):
        any_gaps |= has_gaps
        for dataset, values in zip(datasets, arrays, strict=True):
            for index, spectrum in enumerate(values, bins.start):
                dataset.write_direct_chunk((0, index), spectrum)
    if any_gaps:
        warn(
            "nGIST cannot take NaN, so gaps are interpolated and given very large errors; put wide "
            "ones in its spectral mask"
        )


def _sums(part: BinnedSpectra, flux: Array, variance: Array) -> tuple[Array, Array]:
    """NGIST takes sums with no gaps, and their standard deviations."""
    n_summed = bin_areas(part.binning)[:, None] if part.combine == "mean" else 1
    flux = np.multiply(flux, n_summed, dtype=float, order="C")
    variance = np.multiply(variance, n_summed**2, dtype=float, order="C")
    with np.errstate(invalid="ignore"):
        noise = np.sqrt(variance)
    for row in np.flatnonzero(~(np.isfinite(flux) & (variance > 0)).all(axis=1)):
        flux[row], noise[row], _ = without_gaps(flux[row], variance[row])
    return flux, noise


def settings_file(prefix: FilePath) -> Path:
    """Where the export says what nGIST's configuration must hold."""
    return Path(f"{Path(prefix).expanduser()}_settings.yaml")


def _warn_of_traps(binning: Binning, prefix: Path) -> None:
    """Warn of cases in which nGIST would report success but give wrong results."""
    if prefix.absolute().parent.name != prefix.name:
        warn(
            "nGIST reads only OUTPUT/RUN_ID/RUN_ID_*, so it will not find these files, and will "
            f"make bins of its own; export to {prefix / prefix.name}"
        )
    if binning.n_bins == 1 and (binning.labels < 0).any():
        warn(
            "nGIST paints masked spaxels as bin 0 if that is the only bin; ignore them in its maps"
        )


def _settings(
    prefix: Path, redshift: float, origin: Frame, rest: u.Quantity, velscale: float
) -> str:
    low, high = np.ceil(rest.to_value(u.AA)[0]), np.floor(rest.to_value(u.AA)[-1])
    return f"""\
# Put these in nGIST's configuration.
# Each module's LMIN and LMAX must be within {low:.0f} to {high:.0f}.
GENERAL:
  RUN_ID: {json.dumps(prefix.name)}
  # Set OUTPUT to the folder above the one that holds these files.
  REDSHIFT: {redshift:.10f}  # already taken out of the spectra
  OW_CONFIG: True
  OW_OUTPUT: False  # True would replace these bins
READ_DATA:
  ORIGIN: "{origin.x:g},{origin.y:g}"
  LMIN_TOT: {low:.0f}
  LMAX_TOT: {high:.0f}
  EBmV: null  # it would not be applied to these spectra
PREPARE_SPECTRA:
  VELSCALE: {velscale:.10g}
GAS:
  LEVEL: BIN  # SPAXEL would replace these spectra, even with the module off
"""


def _hdu(name: str, columns: dict[str, tuple[str, Array]]) -> fits.BinTableHDU:
    return fits.BinTableHDU.from_columns(
        [fits.Column(key, kind, array=np.ravel(values)) for key, (kind, values) in columns.items()],
        name=name,
    )


def _mask(binning: Binning) -> fits.BinTableHDU:
    left_out = binning.labels < 0
    defunct = ~(np.isfinite(binning.signal) & (binning.noise > 0))
    by_file = binning.options.get("mask", np.zeros_like(left_out))
    reasons = {
        "MASK": left_out,
        "MASK_DEFUNCT": defunct & left_out,
        "MASK_SNR": left_out & ~defunct & ~by_file,
        "MASK_FILE": by_file,
    }
    return _hdu(
        "MASKFILE", {name: ("I", where.astype(np.int16)) for name, where in reasons.items()}
    )


def _table(binning: Binning, origin: Frame) -> fits.BinTableHDU:
    labels, xy = binning.labels.ravel(), binning.positions
    # A masked spaxel has minus the number of a bin nearby, which must not be 0 or it is painted.
    first = min(1, binning.n_bins - 1)
    nearest = np.where(
        labels < 0, first + Diagram(binning.generators[first:]).assign_points(xy), labels
    )
    (x, y), (x_bin, y_bin) = (
        ((points - origin[:2]) * origin.pixel_size).T
        for points in (xy, binning.generators[nearest])
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        sn = binning.signal / binning.noise
    return _hdu(
        "TABLE",
        {
            "ID": ("J", np.arange(labels.size)),
            "BIN_ID": ("J", np.where(labels < 0, -nearest, labels)),
            "X": ("D", x),
            "Y": ("D", y),
            "FLUX": ("D", binning.signal),
            "SNR": ("D", sn),
            "XBIN": ("D", x_bin),
            "YBIN": ("D", y_bin),
            "SNRBIN": ("D", binning.sn[nearest]),
            "NSPAX": ("J", binning.n_pixels[nearest]),
            "ORIGINAL_BIN": ("J", np.append(binning.original_bins, -1)[labels]),
        },
    )
