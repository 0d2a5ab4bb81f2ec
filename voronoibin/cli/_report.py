"""What the commands print."""

import numpy as np

from .._binned_cube import BinnedCube
from ..core._binning import Binning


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
    reasons = ", ".join(f"{count} {why}" for why, count in binning.excluded.items())
    lines["Left out"] = f"{sum(binning.excluded.values())} of {binning.labels.size} {noun}" + (
        reasons and f": {reasons}"
    )
    return aligned(lines)


def aligned(lines: dict[str, str]) -> str:
    """Names and values in two columns."""
    return "\n".join(f"{name + ':':13}{value}" for name, value in lines.items())
