"""What the commands print."""

from contextlib import suppress

import numpy as np
from astropy import units as u

from .._options import BinOptions
from ..coadder import caution, measured_over_predicted
from ..core import Binning, make_field, rounded_down
from ..cube import KINDS, Cube, beam_of, flux_density_factor, is_celestial, spaxel_size
from ..pipeline import BinnedCube
from ..readers import Image, PixelTable
from ..tasks import Maps


def summary(result: BinnedCube | Binning) -> str:
    """A few lines on a result."""
    binning = result if isinstance(result, Binning) else result.binning
    noun = "pixels" if isinstance(result, Binning) else "spaxels"
    sound = slice(None) if binning.short.all() else ~binning.short
    sn, sizes = binning.sn[sound], binning.n_pixels[sound]
    target = (
        f", target {binning.target_sn:.4g}, scatter {binning.scatter:.1%}"
        if binning.target_sn
        else ""
    )
    short = f", and {binning.n_bins - len(sn)} flagged as short" if len(sn) < binning.n_bins else ""
    if binning.noisy.any():
        short += f"; {binning.noisy.sum()} flagged as noisy"
    lines = {
        "Bins": f"{len(sn)}, of {sizes.min()} to {sizes.max()} {noun}{short}",
        "S/N": f"{np.nanmin(sn):.3g} to {np.nanmax(sn):.3g}{target}",
    }
    if len(sn) < 3 and "n_bins" not in binning.options and binning.target_sn:
        lines["Note"] = "the target is near the S/N of the whole field; lower it for more bins"
    if binning.covariance is not None:
        lines["Covariance"] = (
            "a matrix" if hasattr(binning.covariance, "nnz") else repr(binning.covariance)
        )
    if isinstance(result, BinnedCube):
        lines |= _noise_lines(result, lines.get("Covariance"))
    reasons = ", ".join(f"{count} {why}" for why, count in binning.excluded.items())
    lines["Left out"] = f"{sum(binning.excluded.values())} of {binning.labels.size} {noun}" + (
        reasons and f": {reasons}"
    )
    return aligned(lines)


def _noise_lines(result: BinnedCube, model: str | None) -> dict[str, str]:
    """What the model did to the errors, and whether the spectra bear them out."""
    lines, factor = {}, result.noise_factor
    if model is not None:
        name = f"the file's {result.meta['correlation']}" if "correlation" in result.meta else model
        lines["Covariance"] = (
            f"{name}; errors multiplied by {factor.min():.2f} to {factor.max():.2f}"
        )
    if not np.isnan(ratio := measured_over_predicted(result)):
        lines["Measured"] = (
            f"{ratio:.3g} times the predicted S/N, by the scatter in the larger bins' spectra"
        )
    if treatment := result.meta.get("sky_residual"):
        done = "subtracted" if treatment == "subtract" else "counted as error"
        lines["Sky"] = (
            f"the shared residual was {done}; shared noise {result.binning.shared_noise:.3g}"
        )
    if advice := caution(result):
        lines["Caution"] = advice
    return lines


def saved_summary(result: BinnedCube | Binning) -> str:
    """`summary`, after a few lines on where a saved result came from."""
    if isinstance(result, Binning):
        return summary(result)
    lines = {"Input": result.meta["input"], "Spectra": str(result.coordinates.axis)}
    lines["Window"] = str(result.meta.get("window", "not recorded, or every channel"))
    lines["Method"] = (
        f"{result.binning.options['method']}, {result.binning.options['weighting']} weights, "
        f"{result.combine}"
    )
    return aligned(lines) + "\n" + summary(result)


def description(data: Cube | Image | PixelTable) -> str:
    """What was recognised in a file."""
    origin = data.provenance.found
    lines = {"File": origin["input"]}
    if isinstance(data, PixelTable):
        *xy, signal, noise = origin["columns"]
        lines |= {
            "Table": f"{len(data.signal)} rows",
            "Position": ", ".join(xy),
            "Signal": signal,
            "Noise": f"{noise}, as {origin['noise_kind']}",
        }
        return aligned(lines)
    shape, sky = (
        (data.signal.shape, data.sky)
        if isinstance(data, Image)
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
    return aligned(lines)


def sn_spread(maps: Maps) -> str:
    """The S/N of the pixels, as a guide to a target."""
    signal, noise = maps.signal, maps.noise
    valid = np.isfinite(signal) & np.isfinite(noise) & (noise > 0)
    lines = {"Valid": f"{valid.sum()} of {valid.size}"}
    if valid.any():
        best = make_field(
            signal, noise, maps.xy, BinOptions(spaxel_size=maps.spaxel_size)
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
            f"{rounded_down(best)} for the best of them"
            if best
            else "and nothing is significant above the map's own scatter"
        )
    return aligned(lines)


def aligned(lines: dict[str, str]) -> str:
    """Names and values in two columns."""
    return "\n".join(f"{name + ':':13}{value}" for name, value in lines.items())
