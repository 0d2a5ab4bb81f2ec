"""A `Binning` as HDUs of the output file, and back."""

import json
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options._recipe import BINNING_CARDS
from .._utils._typing import Array
from ..core.along._ellipse import Ellipse
from ..core.binning._binning import Along, Binning, Diagram, Overlap, bin_columns
from ..core.mesh._geometry import Geometry
from ..core.model._covariance import (
    Covariance,
    GaussianCovariance,
    LogCovariance,
    MeasuredCovariance,
)
from ..cube._coordinates import frame_cards, sky_columns
from ..cube._units import unit_string
from ..readers.files._fits_file import HDU
from . import _cards as cards
from ._older_files import pieced_provenance, with_defaults_of_its_release


def table_hdu(
    name: str, columns: dict[str, Array], units: dict[str, str] | None = None
) -> fits.BinTableHDU:
    """A table of numbers."""
    return fits.BinTableHDU.from_columns(
        [
            fits.Column(
                key.upper(),
                "D" if values.dtype.kind == "f" else "K",
                (units or {}).get(key),
                array=np.asarray(values),
            )
            for key, values in columns.items()
        ],
        name=name,
    )


def binning_hdus(
    binning: Binning, primary: fits.Header, sky: fits.Header | None, more: dict[str, Array]
) -> tuple[list[HDU], list[HDU]]:
    """Fill in the primary header; return the HDUs that come before any spectra, and after."""
    primary["NBINS"] = (binning.n_bins, "number of bins")
    if binning.target_sn is not None:
        primary["TARGETSN"] = (binning.target_sn, "target S/N")
    cards.put(primary, BINNING_CARDS, binning.options)
    if binning.band_needs:
        primary["BANDNEED"] = json.dumps(binning.band_needs)
    primary["SPACING"] = (binning.spacing, "side of a pixel, in the unit of the coordinates")
    if binning.geometry.aspect is not None:
        primary["STRETCH"] = json.dumps(binning.geometry.aspect)
    primary["DIAGRAM"] = (binning.diagram is not None, "the generators define the bins")
    primary["EXCLUDED"] = json.dumps(binning.excluded)
    on_sky = sky_columns(binning.centroids, sky)
    units = dict.fromkeys(on_sky, "deg")
    columns = bin_columns(binning) | on_sky | more
    units |= {key: unit_string(v.unit) for key, v in columns.items() if isinstance(v, u.Quantity)}
    table = table_hdu("BINS", columns, units)
    if (ellipse := binning.ellipse) is not None:
        primary["ELLIPSE"] = json.dumps(astuple(ellipse))
    table.header.update(frame_cards(sky))
    first = [fits.ImageHDU(binning.labels.astype(np.int32), sky, "BINMAP"), table]
    maps = {"SIGNAL": binning.signal, "NOISE": binning.noise}
    maps |= {
        key.upper(): np.asarray(binning.options[key], float)
        for key in ("mask", "segments", "sky_region")
        if key in binning.options
    }
    last = [fits.ImageHDU(values, sky, name) for name, values in maps.items()]
    if "generators" in binning.options:
        last.append(fits.ImageHDU(binning.options["generators"], name="START"))
    if not binning.geometry.is_image:
        last.append(fits.ImageHDU(binning.positions, name="POSITIONS"))
    if binning.shared_noise:
        primary["SHAREDN"] = (binning.shared_noise, "part of the noise that all spaxels share")
    if binning.overlap is not None:
        entries = binning.overlap.weights.tocoo()
        columns = {"bin": entries.row, "spaxel": entries.col, "weight": entries.data}
        last += [table_hdu("OVERLAP", columns), fits.ImageHDU(binning.overlap.area, name="AREA")]
    return first, last + _covariance_hdus(binning.covariance, primary)


def _covariance_hdus(covariance: Covariance, primary: fits.Header) -> list[HDU]:
    if covariance is None:
        primary["COVMODEL"] = ("none", "model of correlated noise")
        return []
    if isinstance(covariance, LogCovariance | GaussianCovariance):
        primary["COVMODEL"] = "log" if isinstance(covariance, LogCovariance) else "gaussian"
        primary.update(
            {f"COV{k.upper()}": v for k, v in asdict(covariance).items() if v not in (None, np.inf)}
        )
        return []
    if isinstance(covariance, MeasuredCovariance):
        primary.update(COVMODEL="measured", COVSCALE=covariance.scale)
        table = fits.ImageHDU(covariance.correlation, name="CORREL")
        table.header.update({f"RHO{lag}": r for lag, r in enumerate(covariance.spectral, 1)})
        table.header.update({f"STEP{axis}": s for axis, s in enumerate(covariance.step, 1)})
        return [table]
    primary["COVMODEL"] = "matrix"
    entries = covariance.tocoo()
    return [table_hdu("CORREL", {"i": entries.row, "j": entries.col, "rho": entries.data})]


def native(values: Array, dtype: type = float) -> Array:
    """A copy in the machine's byte order."""
    return np.array(values, dtype)


def read_binning_hdus(hdus: fits.HDUList, folder: Path) -> Binning:
    """Undo `binning_hdus`, for a file in this folder."""
    primary, table = hdus[0].header, hdus["BINS"].data
    labels = native(hdus["BINMAP"].data, np.intp)
    options = cards.get(primary, BINNING_CARDS)
    options |= {
        key: native(hdus[key].data, kind)
        for key, kind in (("mask", bool), ("segments", float), ("sky_region", bool))
        if key in hdus
    }
    if "START" in hdus:
        options["generators"] = native(hdus["START"].data)
    covariance = _read_covariance(hdus, labels.size)
    needs = tuple(json.loads(primary.get("BANDNEED", "[]")))
    band_sn = [native(table[f"BAND_SN_{number}"]) for number in range(len(needs))]
    return Binning(
        labels=labels,
        weights=native(hdus["SUMWEIGHTS" if "SUMWEIGHTS" in hdus else "WEIGHTS"].data),
        signal=native(hdus["SIGNAL"].data),
        noise=native(hdus["NOISE"].data),
        sn=native(table["SN"]),
        flags=native(table["FLAGS"], int),
        target_sn=primary.get("TARGETSN"),
        covariance=covariance,
        options=options,
        excluded=json.loads(primary["EXCLUDED"]),
        spacing=primary["SPACING"],
        band_needs=needs,
        band_values=np.column_stack(band_sn) if needs else None,
        geometry=Geometry(
            labels.shape,
            native(hdus["POSITIONS"].data) if "POSITIONS" in hdus else None,
            tuple(json.loads(primary["STRETCH"])) if "STRETCH" in primary else None,
        ),
        diagram=_read_diagram(table) if primary["DIAGRAM"] else None,
        overlap=_read_overlap(hdus, labels.size) if "OVERLAP" in hdus else None,
        selected=native(table["ORIGINAL_BIN"], int) if "ORIGINAL_BIN" in table.names else None,
        along=_read_along(hdus["BINS"], primary) if "ALONG_MIN" in table.names else None,
        shared_noise=primary.get("SHAREDN", 0.0),
        provenance=with_defaults_of_its_release(
            cards.recorded_provenance(primary) or pieced_provenance(primary, covariance, folder),
            hdus,
        ),
    )


def _read_along(hdu: fits.BinTableHDU, primary: fits.Header) -> Along:
    unit = u.Unit(text) if (text := hdu.columns["ALONG_MIN"].unit) else 1
    columns = {
        f"along_{end}": native(hdu.data[f"ALONG_{end}"]) * unit for end in ("min", "max", "mean")
    }
    if "SECTOR" in hdu.data.names:
        columns["sector"] = native(hdu.data["SECTOR"], int)
    return Along(
        columns, Ellipse(*json.loads(primary["ELLIPSE"])) if "ELLIPSE" in primary else None
    )


def _read_overlap(hdus: fits.HDUList, size: int) -> Overlap:
    from scipy import sparse

    table, area = hdus["OVERLAP"].data, native(hdus["AREA"].data)
    places = native(table["BIN"], int), native(table["SPAXEL"], int)
    return Overlap(sparse.csr_array((native(table["WEIGHT"]), places), (len(area), size)), area)


def _read_diagram(table: fits.FITS_rec) -> Diagram:
    generators = [native(table[name]) for name in table.names if name.endswith("_GENERATOR")]
    scales, radii = (
        native(table[name]) if name in table.names else None for name in ("SCALE", "RADIUS")
    )
    return Diagram(np.column_stack(generators), scales, radii)


def _read_covariance(hdus: fits.HDUList, size: int) -> Covariance:
    primary = hdus[0].header
    match primary["COVMODEL"]:
        case "log":
            return LogCovariance(primary["COVALPHA"], primary.get("COVCAP"), primary["COVSCALE"])
        case "gaussian":
            return GaussianCovariance(primary["COVSIGMA"])
        case "measured":
            spectral = list(hdus["CORREL"].header["RHO*"].values())
            step = list(hdus["CORREL"].header["STEP*"].values())
            return MeasuredCovariance(hdus["CORREL"].data, primary["COVSCALE"], spectral, step)
        case "matrix":
            from scipy import sparse

            table = hdus["CORREL"].data
            places = (native(table["I"], int), native(table["J"], int))
            return sparse.csr_array((native(table["RHO"]), places), shape=(size, size))
    return None
