"""What is needed only to read the files of earlier releases."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from .._options._input_file import existing_files
from .._options._provenance import Provenance
from .._options._recipe import BINNING_CARDS, META_CARDS
from .._options._table import (
    BinOptions,
    CoaddOptions,
    MeasureOptions,
    NoiseOptions,
    ResampleOptions,
)
from .._utils._typing import Array
from ..core._field import LOW_SN
from ..cube._units import flux_unit, is_brightness
from ._cards import get


def pieced_provenance(header: fits.Header, covariance: object, folder: Path) -> Provenance:
    """Rebuild the provenance from the other cards, for files of version 0.1, which lack its own."""
    found = get(header, META_CARDS)
    names = [v for name, v in found.items() if META_CARDS[name].names_file and isinstance(v, str)]
    inputs = existing_files([*names, *(str(folder / name) for name in names)])
    asked = found | get(header, BINNING_CARDS)
    if header.get("COMBINE") == "mean":
        asked["combine"] = "mean"
    asked |= {
        "rest_frame": "rest_frame" in found,
        "covariance": found.get("covariance", covariance),
    }
    asked["redshift"] = found.get("redshift") or found.get("rest_frame", 0.0)
    if "velscale" in found:
        asked["velscale"] = round(found["velscale"], 9)  # the card holds it after a round trip
    stages = MeasureOptions, BinOptions, NoiseOptions, CoaddOptions, ResampleOptions
    records = (stage.from_flags(asked) for stage in stages)
    return Provenance(found=found, complete=False).with_inputs(inputs).with_options(*records)


def with_defaults_of_its_release(provenance: Provenance, hdus: fits.HDUList) -> Provenance:
    """A file's provenance, with any option spelled out whose default has since changed."""
    primary = hdus[0].header
    provenance = replace(provenance, version=primary.get("VBVERS"))
    if provenance.version not in ("0.1.0", "0.2.0", "0.3.0"):
        return provenance
    asked = {stage: dict(given) for stage, given in provenance.asked.items()}
    noise = asked.setdefault(NoiseOptions.stage, {})
    noise.setdefault("covariance", provenance.found.get("covariance"))
    if provenance.window is not None:
        noise.setdefault("sky_residual", provenance.sky_treatment)
    today = NoiseOptions()
    asked[NoiseOptions.stage] = {k: v for k, v in noise.items() if v != getattr(today, k)}
    if primary.get("TARGETSN", LOW_SN) < LOW_SN and "MINSN" not in primary:
        asked.setdefault(BinOptions.stage, {}).setdefault("smooth", False)
    if primary.get("COMBINE") == "sum" and is_brightness(
        flux_unit(hdus["FLUX"].header["BUNIT"])[0]
    ):
        asked.setdefault(CoaddOptions.stage, {})["combine"] = "sum"
    return replace(provenance, asked={stage: given for stage, given in asked.items() if given})


def one_count_from_gain(hdus: fits.HDUList) -> Array | None:
    """The flux of one count in each channel, for files of version 0.2, which lack its HDU."""
    primary = hdus[0].header
    if "POISSON" not in primary or {"VELSCALE", "FLUXDENS"} & set(primary):
        return None
    return np.full(len(hdus["WAVE"].data), 1 / primary["POISSON"])


def redshift_as_asked(provenance: Provenance) -> Any:
    """Version 0.2 left the redshift out of its card if only bands had used it."""
    return provenance.asked.get(MeasureOptions.stage, {}).get("redshift")
