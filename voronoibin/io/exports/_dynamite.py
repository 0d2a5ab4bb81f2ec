"""DYNAMITE's aperture.dat and bins.dat, and its table of kinematics."""

from io import StringIO
from itertools import count, takewhile
from pathlib import Path

import numpy as np
from astropy import units as u

from ..._options._spelling import keyword
from ..._options._table import ExportOptions
from ..._utils._arrays import UnitMismatch
from ..._utils._typing import Array, FilePath
from ..._utils._warnings import warn
from ...core.binning._binning import Binning, membership
from ...core.binning._operations import select_bins
from ...core.binning._per_bin import named_values
from ...result._fit_table import mappable
from ...result._frames import plane_of
from .._atomic import atomic_set
from .._cards import extra_meta
from ._frame import bins_to_fit, frame

# Some versions of DYNAMITE stop unless each file starts with exactly this line.
_APERTURE_TITLE = "#counter_rotation_boxed_aperturefile_version_2"
_BINS_TITLE = "#Counterrotation_binning_version_1"


def write_dynamite(
    bins: Binning, folder: FilePath, overwrite: bool, options: ExportOptions
) -> list[Path]:
    """Write the files into a folder."""
    position_angle = options.position_angle
    if position_angle is None or not np.isfinite(position_angle):
        raise ValueError(
            f"DYNAMITE needs {keyword('position_angle')}: that of the major axis, in degrees "
            "east of north (without a WCS, anticlockwise from the map's y axis)"
        )
    if bins.provenance.is_aligned:
        raise ValueError(
            "these spectra were aligned, and DYNAMITE adds up each bin of its model unshifted, so "
            f"its dispersions would be too high; bin without {keyword('align')}"
        )
    rows = bins_to_fit(bins, "DYNAMITE")
    binning = select_bins(bins, rows)
    if not np.allclose(membership(binning)[2], 1):
        raise ValueError(
            "DYNAMITE adds up whole spaxels with equal weights, but these bins have optimal "
            f"weights or parts of spaxels; bin this cube with {keyword('weighting', 'uniform')}"
        )
    x, y, size = frame(binning, bins.wcs_header, options, "DYNAMITE")
    ny, nx = binning.labels.shape
    angle = float(u.Quantity(position_angle, u.deg).value)
    if plane := plane_of(bins.wcs_header, (ny, nx)):  # DYNAMITE knows only the map's own axes
        angle = plane.angle_from_y(angle)
    ids = binning.labels.ravel() + 1
    aperture = [
        _APERTURE_TITLE,
        f"{(-0.5 - x) * size:.8f} {(-0.5 - y) * size:.8f}",
        f"{nx * size:.8f} {ny * size:.8f}",
        f"{90 - angle:.6f}",
        f"{nx} {ny}",
    ]
    numbers = [_BINS_TITLE, str(ids.size)]
    numbers += [" ".join(map(str, ids[i : i + 10])) for i in range(0, ids.size, 10)]
    files = {"aperture.dat": aperture, "bins.dat": numbers}
    files["bin_numbers.csv"] = ["vbin_id,original_bin"] + [
        f"{number},{original}" for number, original in enumerate(binning.original_bins, 1)
    ]
    if options.values is not None:
        files["gauss_hermite_kins.ecsv"] = _kinematics(bins, rows, options)
    elif options.psf_sigma is not None or options.psf_weight is not None:
        raise ValueError(
            f"the point-spread function goes with the kinematics; give {keyword('values')}"
        )
    paths = [Path(folder, name) for name in files]
    with atomic_set(paths, overwrite, bins.provenance.inputs) as scratches:
        for scratch, lines in zip(scratches, files.values(), strict=True):
            scratch.write_text("\n".join(lines) + "\n", "ascii", newline="\n")
    return paths


def _kinematics(bins: Binning, rows: Array, options: ExportOptions) -> list[str]:
    """The lines of the table of Gauss-Hermite moments, for these of the bins."""
    from astropy.table import Table

    binning = bins
    named = named_values(binning, mappable(options.values))
    given = {name.lower(): column for name, column in named.items()}
    moments = ["v", "sigma", *takewhile(given.__contains__, (f"h{n}" for n in count(3)))]
    names = [prefix + moment for moment in moments for prefix in ("", "d")]
    if lacking := [name for name in names if name not in given]:
        raise ValueError(
            f"DYNAMITE's kinematics need the columns {', '.join(lacking)}, and {keyword('values')} "
            f"has {', '.join(given) or 'no names'}; rename or add them"
        )
    columns = {name: _in_km_per_s(name, *given[name])[rows] for name in names}
    bad = binning.n_pixels[rows] == 0
    for name, values in columns.items():
        bad |= ~np.isfinite(values) | ((values <= 0) & (name[0] == "d" or name == "sigma"))
    if bad.any():
        raise ValueError(
            f"{bad.sum()} bins, such as bin {rows[bad][0]}, have no spaxels, a value that is not "
            "finite, or an error or dispersion that is not positive, which DYNAMITE cannot take; "
            "leave them out of both, as with binned[good] and values[good]"
        )
    if (
        abs(middle := np.median(columns["v"]))
        > np.median(columns["sigma"]) + np.ptp(columns["v"]) / 2
    ):
        warn(
            f"the median velocity is {middle:.0f} km/s, but DYNAMITE wants the galaxy's own "
            "taken out"
        )
    meta = {"PSF": _psf(options), **extra_meta(bins.provenance.found)}
    table = Table({"vbin_id": np.arange(len(rows)) + 1, **columns}, meta=meta)
    table.write(text := StringIO(), format="ascii.ecsv")
    return text.getvalue().splitlines()


def _in_km_per_s(name: str, values: Array, unit: u.UnitBase | None) -> Array:
    if values.ndim != 1:
        raise ValueError(f"the column {name} must have one number for each bin, not several")
    if unit is None or "h" in name:
        return values
    if not unit.is_equivalent(u.km / u.s):
        raise UnitMismatch(f"the column {name} has the unit '{unit}'; give it in km/s")
    return np.asarray(unit.to(u.km / u.s, values))


def _psf(options: ExportOptions) -> dict[str, list[float]]:
    if options.psf_sigma is None:
        raise ValueError(
            f"DYNAMITE's kinematics need {keyword('psf_sigma')}: the FWHM of the seeing over "
            "2.355, in arcseconds"
        )
    sigmas = np.atleast_1d(u.Quantity(options.psf_sigma, u.arcsec).value)
    weights = np.atleast_1d(
        np.array(1 if options.psf_weight is None else options.psf_weight, float)
    )
    if sigmas.shape != weights.shape or not ((sigmas > 0) & (weights > 0)).all():
        raise ValueError(
            f"give one positive {keyword('psf_weight')} for each positive {keyword('psf_sigma')}"
        )
    return {"sigma": sigmas.tolist(), "weight": (weights / weights.sum()).tolist()}
