"""What the two replacements share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._options._checks import positive
from ..core.binning._binning import Binning
from ..plotting._maps import plot_bins
from ..plotting._profile import plot_sn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def check_pixelsize(pixelsize: float | None) -> None:
    """``pixelsize`` is checked but unused: spacing and neighbours come from the coordinates."""
    if pixelsize is not None:
        positive("pixelsize", pixelsize)


def only_element(target: Any) -> Any:
    """A target may come as an array or a list of one number."""
    is_sequence = isinstance(target, list | tuple | np.ndarray)
    return np.ravel(target)[0] if is_sequence and np.size(target) == 1 else target


def switch(name: str, value: object) -> bool:
    """The truth of an option that is on or off."""
    try:
        if getattr(value, "size", 1) == 1:
            return bool(value)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be True or False, but is {value!r:.60}")


def require_all_binned(binning: Binning, rule: str) -> None:
    """Refuse bad pixels, as the originals do: a script would take the label -1 for the last bin."""
    if binning.excluded:
        reasons = ", ".join(f"{count} {why}" for why, count in binning.excluded.items())
        raise ValueError(
            f"{rule}, but some pixels cannot be binned ({reasons}), the first at index "
            f"{np.argmax(binning.labels < 0)}; leave them out, or call voronoibin.bin_pixels, "
            "which labels them -1"
        )


def report(binning: Binning, verbose: bool) -> None:
    """Print a summary if verbose."""
    if verbose:
        print(
            f"{binning.n_bins} bins, {(binning.n_pixels == 1).sum()} of one pixel; S/N scatter "
            f"{binning.scatter:.1%}"
        )


def draw(binning: Binning) -> "tuple[Axes, Axes]":
    """The map above the S/N, in pyplot's current figure; return the two Axes."""
    import matplotlib.pyplot as plt

    plt.clf()
    upper, lower = plt.gcf().subplots(2)
    plot_bins(binning, upper).set(xlabel="x", ylabel="y")
    plot_sn(binning, lower, centre=0)
    plt.gcf().set_layout_engine("constrained")
    return upper, lower
