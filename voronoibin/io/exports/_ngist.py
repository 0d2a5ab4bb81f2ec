"""The files with which nGIST skips its own masking, binning and coadding."""

from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.io import fits

from ..._options import ExportOptions, keyword
from ..._utils import Array, FilePath, need, warn
from ...coadder import Spectra, cube_header, log_rebin, variance_for_fit, without_gaps
from ...core import Binning, Diagram, bin_areas
from .._atomic import atomic_set
from ._frame import Frame, frame


def write_ngist(
    spectra: Spectra, prefix: FilePath, overwrite: bool, options: ExportOptions
) -> list[Path]:
    """Write the four files whose names start with the prefix."""
    h5py = need("h5py", "the export for nGIST")
    if "velscale" in spectra.meta:
        raise ValueError(
            "nGIST also wants the spectra before resampling; export a result made without "
            f"{keyword('velscale')}"
        )
    if options.velscale is None:
        raise ValueError(f"nGIST needs {keyword('velscale')}, the VELSCALE of its configuration")
    origin = frame(spectra.binning, spectra.coordinates.sky, options, "nGIST")
    redshift = spectra.meta.get("redshift", 0) if options.redshift is None else options.redshift
    resampled = log_rebin(spectra, options.velscale, redshift)
    if np.isnan(spectra.flux).any():
        warn(
            "nGIST cannot take NaN, so gaps are interpolated and given very large errors; put wide "
            "ones in its spectral mask"
        )
    endings = ("_mask.fits", "_table.fits", "_BinSpectra.hdf5", "_BinSpectra_linear.hdf5")
    paths = [Path(f"{prefix}{ending}") for ending in endings]
    with atomic_set(paths, overwrite, spectra.provenance.inputs) as (
        mask,
        table,
        logarithmic,
        linear,
    ):
        _mask(spectra.binning).writeto(mask)
        primary = fits.PrimaryHDU(header=fits.Header({"PIXSIZE": origin.pixel_size}))
        fits.HDUList(
            [
                primary,
                _table(spectra.binning, origin),
                fits.ImageHDU(None, cube_header(spectra.coordinates)),
            ]
        ).writeto(table)
        n_summed = bin_areas(spectra.binning)[:, None] if spectra.combine == "mean" else 1
        rest_wavelength = spectra.spectral_axis.to_value(u.AA) / (1 + redshift)
        for path, flux, variance, axis in (
            (logarithmic, *resampled[:2], np.log(resampled.axis.values.to_value(u.AA))),
            (
                linear,
                spectra.flux,
                variance_for_fit(spectra) << spectra.variance.unit,
                rest_wavelength,
            ),
        ):
            order = np.argsort(axis)
            rows = [
                without_gaps(f, v)[:2]
                for f, v in zip(flux.value * n_summed, variance.value * n_summed**2, strict=True)
            ]
            with h5py.File(path, "w") as file:
                file["SPEC"], file["ESPEC"] = np.transpose(rows, (1, 2, 0))[:, order]
                file["LOGLAM"] = axis = axis[order]
                file.attrs.update(
                    VELSCALE=resampled.velscale,
                    CRPIX1=1.0,
                    CRVAL1=axis[0],
                    CDELT1=axis[1] - axis[0],
                )
    return paths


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
    alive = np.flatnonzero(binning.n_pixels)
    nearest = np.where(
        labels < 0, alive[Diagram(binning.generators[alive]).assign_points(xy)], labels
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
        },
    )
