"""What a treatment of the sky's residual adds to the model of the noise."""

from typing import NamedTuple

import numpy as np

from .._options._spelling import keyword, option_name
from .._utils._typing import Array
from .._utils._warnings import warn
from ._shared_error import SharedError
from ._sky_residual import WHOLE_FIELD, SkyResidual


class SkyTerms(NamedTuple):
    """A residual, and what is done about it."""

    residual: SkyResidual | None
    """None if it could not be measured, in which case the other terms are 0."""
    subtracted: Array
    """As (3, channels): the spectra to take from each spaxel, times each of the maps."""
    maps: Array
    """As (3, spaxels): 1, x and y."""
    error: SharedError
    treatment: str | None
    level: Array | float = 0.0
    """The size of a further error, which neighbouring channels share as well as all spaxels."""


def sky_terms(
    residual: SkyResidual | None, maps: Array, n_channels: int, treatment: str | None
) -> SkyTerms:
    """The terms to count the residual as "error", to "subtract" it, or to ignore it.

    ``maps`` has the shape (3, spaxels): a constant and the two tilts. The residual in a
    spaxel is the sum of these, each times its own spectrum, in the cube's unit.
    """
    nothing = np.zeros((3, n_channels))
    remedy = f"if some of the field is blank, give it as {option_name('sky_region')}"
    if residual is None and treatment == "subtract":
        warn(
            f"{keyword('sky_residual', treatment)} has changed nothing: the field is too small, "
            f"too evenly bright or has too few counts to tell the sky from the source; {remedy}"
        )
    if residual is None or treatment is None:
        return SkyTerms(residual, nothing, maps, SharedError(*nothing[:2]), treatment)
    if treatment == "error":
        return SkyTerms(
            residual, nothing, maps, residual.if_left, treatment, residual.level_if_left
        )
    if residual.measured_on == WHOLE_FIELD:
        warn(
            f"the field has no blank sky, so {keyword('sky_residual', treatment)} removed only "
            "the sky lines that the variance shows, and counted the other fine structure as error; "
            f"any residual in the sky's continuum is still in the spectra; {remedy}"
        )
    return SkyTerms(
        residual,
        residual.plane,
        maps,
        residual.if_subtracted,
        treatment,
        residual.level_if_subtracted,
    )
