"""A level of sky that was never subtracted: an image file is refused, and other maps warned of."""

import numpy as np

from .._options._spelling import keyword, option_name
from .._options._table import ReadOptions
from .._utils._warnings import warn
from ..core._sky_level import flat_level
from ..core.binning._binning import Binning
from ..core.model._model import in_chosen
from ..readers._maps import Maps


def refuse_sky(image: Maps, options: ReadOptions) -> None:
    """Raise if an image plainly still has its sky, and no background was given."""
    if options.background is None and (level := flat_level(image.signal)) is not None:
        raise ValueError(
            f"half of the image is flat, at about {level:.3g}, as if it still had its sky; give "
            f"the sky's level or a map of it as {option_name('background')}, or "
            f"{keyword('background', 0)} if it is all source"
        )


def warn_of_sky(binning: Binning) -> None:
    """Warn if most of a field is flat, and has been binned as part of the source."""
    if "sn_func" in binning.options or "background" in binning.provenance.found:
        return
    binned = binning.labels >= 0
    if 2 * in_chosen(~binning.short, binning.labels).sum() <= binned.sum():
        return
    if (level := flat_level(np.where(binned, binning.signal, np.nan))) is not None:
        warn(
            f"half of the field is flat, at {level:.3g}, and has been binned as part of the "
            f"source; if that is the sky, subtract it with {option_name('background')} or, in a "
            f"cube, with {keyword('sky_residual', 'subtract')} and {option_name('sky_region')}"
        )
