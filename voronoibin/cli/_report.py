"""What the commands print."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from astropy import units as u

from .._options._table import BinOptions
from ..core._bin_maps import make_field
from ..core.binning._binning import Binning
from ..core.model._model import rounded_down
from ..cube._beam import beam_of, flux_density_factor
from ..cube._coordinates import is_celestial, spaxel_size
from ..cube._cube import Cube
from ..cube._voxels import KINDS
from ..pipeline._binned_cube import BinnedCube
from ..plotting._summary import summary_lines
from ..readers._maps import Maps
from ..result._paragraph import paragraph
from ..tasks._overview import Forecast
from ._command_line import command_for


def summary(result: BinnedCube | Binning) -> str:
    """A few lines on a result."""
    return in_columns(summary_lines(result))


def saved_summary(result: BinnedCube | Binning, folder: Path) -> str:
    """`summary`, after a few lines on where a saved result came from."""
    ending = f"\n{in_columns({'Command': command_for(result, folder)})}\n\n{paragraph(result)}"
    if isinstance(result, Binning):
        return summary(result) + ending
    lines = {
        "Input": result.provenance.found.get("input", ""),
        "Spectra": str(result.coordinates.axis),
    }
    method, weighting = (result.binning.options.get(key) for key in ("method", "weighting"))
    lines["Method"] = f"{method}, {weighting} weights, {result.combine}"
    return in_columns(lines) + "\n" + summary(result) + ending


def description(data: Cube | Maps) -> str:
    """What was recognised in a file."""
    origin = data.provenance.found
    lines = {"File": origin["input"]}
    if isinstance(data, Maps) and data.table is not None:
        *xy, signal, noise = origin["columns"]
        lines |= {
            "Table": f"{len(data.signal)} rows",
            "Position": ", ".join(xy),
            "Signal": signal,
            "Noise": f"{noise}, as {origin['noise_kind']}",
        }
        return in_columns(lines)
    shape, sky = (
        (data.signal.shape, data.wcs_header)
        if isinstance(data, Maps)
        else (data.spatial_shape, data.coordinates.sky)
    )
    size = " x ".join(map(str, shape[::-1]))
    if is_celestial(sky) and (sides := spaxel_size(sky)):
        size += f", each {3600 * sides[0]:.3g} x {3600 * sides[1]:.3g} arcsec"
    if beam := beam_of(sky):
        major, minor, angle = beam.values()
        lines["Beam"] = f"{3600 * major:.4g} x {3600 * minor:.4g} arcsec at {angle:.4g} degrees"
        with suppress(ValueError):  # without a WCS, say
            lines["Beam"] += f", {1 / flux_density_factor(u.Jy / u.beam, sky).value:.3g} pixels"
        if isinstance(data, Cube) and data.coordinates.beams is not None:
            lines["Beam"] += "; that is the median, and each channel has its own"
    if isinstance(data, Cube):
        lines |= {
            "Layout": origin["instrument"],
            "Spaxels": size,
            "Spectra": str(data.coordinates.axis),
        }
        unit = (
            f"'{data.unit_text}', not understood" if data.unit_text else str(data.unit) or "no unit"
        )
        lines["Flux"] = f"{origin['hdu']} ({unit})"
    else:
        lines |= {"Image": origin["hdu"], "Pixels": size}
    kinds = [f"{origin[kind]}, as {kind}" for kind in ("poisson", *KINDS) if kind in origin]
    lines["Noise"] = ", plus ".join(kinds)
    lines |= {key.title(): str(origin[key]) for key in ("background", "exposure") if key in origin}
    masks = [str(origin[key]) for key in ("mask", "flags", "extra_mask") if key in origin]
    masks += [f"{key[5:]} {origin[key]}" for key in ("mask_bits", "mask_good") if key in origin]
    lines["Mask"] = ", ".join(masks) or "none"
    if "lsf" in origin:
        lines["LSF"] = str(origin["lsf"])
    return in_columns(lines)


def sn_spread(maps: Maps) -> str:
    """The S/N of the pixels, as a guide to a target."""
    signal, noise = maps.signal, maps.noise
    valid = np.isfinite(signal) & np.isfinite(noise) & (noise > 0)
    lines = {"Valid": f"{valid.sum()} of {valid.size}"}
    if valid.any():
        best = make_field(
            signal, noise, maps.positions, BinOptions(spaxel_size=maps.spaxel_size)
        ).best_sn()
        signal, noise = signal[valid] / noise[valid].max(), noise[valid] / noise[valid].max()
        names, levels = (
            ("least", "10%", "median", "90%", "greatest"),
            np.percentile(signal / noise, [0, 10, 50, 90, 100]),
        )
        lines["S/N"] = ", ".join(
            f"{name} {level:.3g}" for name, level in zip(names, levels, strict=True)
        )
        lines["Together"] = f"{signal.sum() / np.linalg.norm(noise):.3g} for all, " + (
            f"{rounded_down(best)} for the best of them, if their noise is independent"
            if best
            else "and nothing is significant above the map's own scatter"
        )
    return in_columns(lines)


def suggestions(windows: list[tuple[list[float], float]]) -> str:
    """The cleanest windows, a line for each."""
    lines = [
        f"--window {low:.10g} {high:.10g}   (S/N {sn:.3g} in the brighter half of the spaxels)"
        for (low, high), sn in windows
    ]
    return "".join(f"{'' if i else 'Cleanest:':13}{line}\n" for i, line in enumerate(lines))


def in_columns(lines: dict[str, str]) -> str:
    """Names and values in two columns."""
    return "\n".join(f"{name + ':':13}{value}" for name, value in lines.items())


def targets(forecast: Forecast) -> str:
    """What each target would give, a line for each."""
    lines = [
        f"--target-sn {target:g}: {count:.0f} bins"
        + (f", with velocities good to {error:.2g} km/s" if np.isfinite(error) else "")
        for target, count, error in forecast.rows
    ]
    return "".join(f"{'' if i else 'Targets:':13}{line}\n" for i, line in enumerate(lines))
