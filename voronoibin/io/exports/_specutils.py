"""A result as a specutils spectrum."""

from typing import TYPE_CHECKING

import numpy as np

from ..._utils._extras import need
from ...cube._beam import beam_of
from ...result._binned_spectra import BinnedSpectra
from .._user_cards import extra_meta

if TYPE_CHECKING:
    from specutils import Spectrum


def to_specutils(spectra: BinnedSpectra) -> "Spectrum":
    """See `BinnedCube.to_specutils`."""
    from astropy.nddata import StdDevUncertainty

    specutils = need("specutils", "to_specutils")
    kind = getattr(specutils, "Spectrum", None) or specutils.Spectrum1D
    # With as many bins as channels, specutils 2 has to be told which axis is which.
    where: dict[str, object] = (
        {"spectral_axis_index": 1} if hasattr(kind, "spectral_axis_index") else {}
    )
    axis = spectra.coordinates.axis
    if axis.rest_value is not None and axis.convention is not None:
        where |= {"rest_value": axis.rest_value, "velocity_convention": axis.convention}
    return kind(
        flux=spectra.flux.copy(),
        spectral_axis=spectra.spectral_axis.copy(),
        uncertainty=StdDevUncertainty(np.sqrt(spectra.variance)),
        mask=np.isnan(spectra.flux.value),
        meta={
            **extra_meta(spectra.meta),
            "medium": spectra.medium,
            **axis.frame,
            **beam_of(spectra.coordinates.sky),
        },
        **where,
    )
