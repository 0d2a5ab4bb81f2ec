"""The options that every way of binning shares, and the rules between them."""

from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from .._choices import METHODS, WEIGHTINGS, choose
from ._model import SNFunc

_ACCRETING = ("n_bins", "roundness", "fraction")
# The options that only some methods can honour.
_HONOURED = {
    "refined": ("min_sn", "n_bins", "segments"),
    "cvt": (*_ACCRETING, "max_iter"),
    "wvt": (*_ACCRETING, "max_iter"),
    "power": (*_ACCRETING, "max_iter"),
    "accretion": _ACCRETING,
    "quadtree": (),
    "lloyd": ("n_bins", "max_iter", "generators", "seed"),
    "slit": ("n_bins", "segments"),
}


def positive(name: str, value: Any) -> float:
    """Return the value as a float, or raise unless it is a finite, positive number."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if isinstance(value, str | bool) or not 0 < number < np.inf:
        raise ValueError(f"{name} must be a finite, positive number, but is {value!r}")
    return number


@dataclass
class Options:
    """What was asked for. See `bin_pixels`."""

    target_sn: float | None = None
    method: str = "refined"
    weighting: str = "uniform"
    min_sn: float | None = None
    n_bins: int | None = None
    covariance: Any = None
    sn_func: SNFunc | None = None
    min_pixel_sn: float | None = None
    isophote_sn: float | None = None
    roundness: float | None = None
    fraction: float | None = None
    max_iter: int | None = None
    generators: Any = None
    seed: int | None = None

    @classmethod
    def pick(cls, arguments: dict[str, Any]) -> "Options":
        """The options among a function's arguments."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def record(self) -> dict[str, Any]:
        """The options that were given, as plain numbers and names."""
        given = {k: np.asarray(v).item() for k, v in vars(self).items() if np.isscalar(v)}
        given.pop("covariance", None)
        if self.generators is not None:
            given["generators"] = np.array(self.generators, float)
        if self.sn_func is not None:
            given["sn_func"] = getattr(self.sn_func, "__qualname__", type(self.sn_func).__name__)
        return given

    def __post_init__(self) -> None:
        choose("method", self.method, METHODS)
        choose("weighting", self.weighting, WEIGHTINGS)
        for name in ("target_sn", "min_sn", "isophote_sn", "roundness", "fraction"):
            if getattr(self, name) is not None:
                setattr(self, name, positive(name, getattr(self, name)))
        if self.min_pixel_sn is not None and not np.isfinite(self.min_pixel_sn):
            raise ValueError(f"min_pixel_sn must be a finite number, but is {self.min_pixel_sn}")
        self._check_method()
        self._check_goal()
        if self.sn_func is not None:
            if not callable(self.sn_func):
                raise TypeError(f"sn_func must be a function of indices, but is {self.sn_func!r}")
            if self.covariance is not None or self.weighting != "uniform":
                raise ValueError(
                    "sn_func replaces the built-in S/N, so it cannot be combined with covariance "
                    "or optimal weighting; put them in the function, or leave it out"
                )

    def require(self, name: str) -> None:
        """Raise unless the method honours this option."""
        if name not in _HONOURED[self.method]:
            able = " or ".join(method for method, names in _HONOURED.items() if name in names)
            raise ValueError(
                f"method '{self.method}' cannot honour {name}; leave it out, or use the method "
                f"{able}"
            )

    def _check_method(self) -> None:
        for name in sorted(set().union(*_HONOURED.values())):
            if getattr(self, name, None) is not None:
                self.require(name)
        if self.fraction is not None and self.fraction >= 1:
            raise ValueError(f"fraction must be between 0 and 1, but is {self.fraction:g}")
        for name, value in ("max_iter", self.max_iter), ("seed", self.seed):
            if value is not None and not (isinstance(value, Integral) and value >= 0):
                raise ValueError(f"{name} must be a whole number, 0 or more, but is {value!r}")
        if self.method == "lloyd" and (self.covariance is not None or self.sn_func is not None):
            raise ValueError(
                "method 'lloyd' evens out the sum of each pixel's (S/N)^2, so it cannot honour "
                "covariance or sn_func; use wvt or refined"
            )
        if self.generators is not None and (self.n_bins is not None or self.seed is not None):
            raise ValueError("generators fix the start, so leave out n_bins and seed")

    def _check_goal(self) -> None:
        if self.n_bins is not None:
            if not isinstance(self.n_bins, Integral) or self.n_bins < 1:
                raise ValueError(
                    f"n_bins must be a whole number, 1 or more, but is {self.n_bins!r}"
                )
            if self.target_sn is not None:
                raise ValueError("n_bins takes the place of target_sn; give only one of them")
        elif self.target_sn is None and self.min_sn is None and self.generators is None:
            raise ValueError("say how much to bin: give target_sn, min_sn or n_bins")
        elif self.target_sn and self.min_sn and self.min_sn > self.target_sn:
            raise ValueError(
                f"min_sn ({self.min_sn:g}) is above target_sn ({self.target_sn:g}); raise the "
                "target, or give min_sn alone"
            )
