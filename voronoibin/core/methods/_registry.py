"""What a method is, and how one is found by its name.

Each name in `MethodName` is a module of this folder, which describes itself in its ``METHOD``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple, get_args

from ..._options._spelling import option_name
from ..._options._table import BinOptions, MethodName, NoiseOptions
from ..._utils._typing import Array
from .._field import PixelField
from ..binning._binning import Diagram

CAPPELLARI_COPIN = "Cappellari & Copin 2003, MNRAS, 342, 345"


class Labelling(NamedTuple):
    """What a method makes of the usable pixels."""

    labels: Array
    """From 0 without gaps; -1 only for pixels that cannot reach ``min_sn``."""
    diagram: Diagram | None = None
    """The generators, if they define the bins."""
    sky: Array | None = None
    """The pixels that are in no source, if the method tells."""

    @property
    def n_bins(self) -> int:
        """The number of bins."""
        return int(self.labels.max()) + 1


@dataclass(frozen=True)
class Method:
    """A way of binning."""

    label: Callable[[PixelField, float], Labelling]
    """Bins a field to a target, or raises `Unreachable`."""
    citation: str
    honours: tuple[str, ...] = ()
    """The options that it accepts, among those marked ``by_method`` in the table of options."""
    any_sn_model: bool = True
    """False if it can take neither a covariance nor an ``sn_func``."""
    connected: bool = False
    """Whether every bin is sure to be in one piece."""
    finds_sky: bool = False
    merge: Callable[[PixelField, Labelling, float, int], Labelling] | None = None
    """Merges bins made at a target until a given number is left."""


def method_named(name: str) -> Method:
    """The entry for a method."""
    method: Method = import_module(f".{name}", __package__).METHOD
    return method


def check_method(options: BinOptions, noise: NoiseOptions) -> None:
    """Raise unless there is a goal, and the method can honour every option that was given."""
    method, rows = method_named(options.method), options.rows()
    modelled = next((name for name in noise.given() if getattr(noise, name) is not None), None)
    for name in options.given():
        if rows[name].by_method and name not in method.honours:
            able = [other for other in get_args(MethodName) if name in method_named(other).honours]
            raise ValueError(
                f"method '{options.method}' cannot honour {option_name(name)}; leave it out, or "
                f"use the method {' or '.join(able)}"
            )
    if not method.any_sn_model and (modelled or options.sn_func is not None):
        raise ValueError(
            f"method '{options.method}' evens out the sum of each pixel's (S/N)^2, so it cannot "
            f"honour {modelled or 'covariance'} or sn_func; use wvt or refined"
        )
    if options.sn_func is not None and (modelled or options.weighting != "uniform"):
        raise ValueError(
            "sn_func replaces the built-in S/N, so it cannot be combined with covariance, "
            "sky_residual or optimal weighting; put them in the function, or leave it out"
        )
    if options.sn_func is not None and options.bands:
        raise ValueError(
            "sn_func replaces the built-in S/N, so it cannot be combined with bands; put them in "
            "the function, or leave it out"
        )
    if options.generators is not None:
        if options.n_bins is not None or options.seed is not None:
            raise ValueError(
                f"generators fix the start, so leave out {option_name('n_bins')} and seed"
            )
    elif options.target_sn is options.min_sn is options.n_bins is options.edges is None:
        raise ValueError(
            f"say how much to bin: give {option_name('target_sn')}, {option_name('min_sn')} or "
            f"{option_name('n_bins')}"
        )
