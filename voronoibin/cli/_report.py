"""What the commands print."""

import numpy as np

from .._binned_cube import BinnedCube
from .._typing import Array
from ..adapters._cube import KINDS, Cube
from ..adapters._images import Image
from ..adapters._sky import is_celestial, spaxel_size
from ..adapters._tables import PixelTable
from ..core._binning import Binning
from ..core._covariance import SURVEYS


def summary(result: BinnedCube | Binning) -> str:
    """A few lines on a result."""
    binning = result if isinstance(result, Binning) else result.binning
    noun = "pixels" if isinstance(result, Binning) else "spaxels"
    sound = binning.sn[~binning.short] if not binning.short.all() else binning.sn
    target = (
        f", target {binning.target_sn:.4g}, scatter {binning.scatter:.1%}"
        if binning.target_sn
        else ""
    )
    lines = {
        "Bins": f"{binning.n_bins}, of {binning.n_pixels.min()} to {binning.n_pixels.max()} {noun}",
        "S/N": f"{np.nanmin(sound):.1f} to {np.nanmax(sound):.1f}{target}",
    }
    if binning.short.any():
        lines["Short"] = f"{binning.short.sum()} of the bins, flagged and not counted above"
    if isinstance(result, BinnedCube):
        lines |= _noise_lines(result)
    reasons = ", ".join(f"{count} {why}" for why, count in binning.excluded.items())
    lines["Left out"] = f"{sum(binning.excluded.values())} of {binning.labels.size} {noun}" + (
        reasons and f": {reasons}"
    )
    return aligned(lines)


def _noise_lines(result: BinnedCube) -> dict[str, str]:
    """The model of the noise, and whether the spectra bear it out."""
    model, lines = result.binning.covariance, {}
    if model is not None:
        name = (
            f"the file's {result.meta['correlation']}"
            if "correlation" in result.meta
            else repr(model)
        )
        lines["Covariance"] = (
            f"{name}; errors raised by up to {result.noise_factor.max():.2f} times"
        )
    if np.isnan(ratio := result._measured_over_predicted()):
        return lines
    lines["Measured"] = (
        f"{ratio:.2f} times the predicted S/N, by the scatter in the larger bins' spectra"
    )
    if not 0.87 < ratio < 1.25:
        survey = str(result.meta.get("instrument")).lower()
        option = survey if survey in SURVEYS and model is None else "auto"
        advice = (
            "lines or sky residuals in the window may be the cause"
            if result.meta.get("covariance") == "auto"
            else f"try --covariance {option} (strong lines at high S/N also lower it)"
        )
        lines["Caution"] = (
            f"these disagree, so the errors may be too {'small' if ratio < 1 else 'large'}; "
            f"{advice}"
        )
    return lines


def description(data: Cube | Image | PixelTable) -> str:
    """What was recognised in a file."""
    origin = data.origin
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
        else (data.spatial_shape, data._sky)
    )
    size = " x ".join(map(str, shape[::-1]))
    if is_celestial(sky) and (sides := spaxel_size(sky)):
        size += f", each {3600 * sides[0]:.3g} x {3600 * sides[1]:.3g} arcsec"
    if isinstance(data, Cube):
        lines |= {"Layout": origin["instrument"], "Spaxels": size, "Spectra": str(data._axis)}
        unit = (
            f"'{data.unit_text}', not understood" if data.unit_text else str(data.unit) or "no unit"
        )
        lines["Flux"] = f"{origin['hdu']} ({unit})"
    else:
        lines |= {"Image": origin["hdu"], "Pixels": size}
    lines["Noise"] = next(
        f"{origin[kind]}, as {kind}" for kind in (*KINDS, "poisson") if kind in origin
    )
    bits = f", bits {origin['mask_bits']}" if "mask_bits" in origin else ""
    lines["Mask"] = (
        ", ".join(filter(None, [origin.get("mask", "") + bits, origin.get("extra_mask")])) or "none"
    )
    return aligned(lines)


def sn_spread(signal: Array, noise: Array) -> str:
    """The S/N of the pixels, as a guide to a target."""
    valid = np.isfinite(signal) & np.isfinite(noise) & (noise > 0)
    lines = {"Valid": f"{valid.sum()} of {valid.size}"}
    if valid.any():
        signal, noise = signal[valid] / noise[valid].max(), noise[valid] / noise[valid].max()
        names, levels = (
            ("least", "10%", "median", "90%", "greatest"),
            np.percentile(signal / noise, [0, 10, 50, 90, 100]),
        )
        lines["S/N"] = ", ".join(
            f"{name} {level:.3g}" for name, level in zip(names, levels, strict=True)
        )
        order = np.argsort(-signal / noise)
        together = np.cumsum(signal[order]) / np.sqrt(np.cumsum(noise[order] ** 2))
        lines["Together"] = (
            f"{together[-1]:.3g} for all, and at best {together.max():.3g}, if they are independent"
        )
    return aligned(lines)


def aligned(lines: dict[str, str]) -> str:
    """Names and values in two columns."""
    return "\n".join(f"{name + ':':13}{value}" for name, value in lines.items())
