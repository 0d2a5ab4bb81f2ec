"""The options that every way of binning shares, and the rules between them."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._choices import METHODS, WEIGHTINGS, choose
from ._model import SNFunc
from ._numbers import LARGEST, as_float, moderate, whole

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
                setattr(self, name, moderate(name, getattr(self, name)))
        for name, least in ("n_bins", 1), ("max_iter", 0), ("seed", 0):
            if getattr(self, name) is not None:
                setattr(self, name, whole(name, getattr(self, name), least))
        if self.min_pixel_sn is not None:
            if not abs(cut := as_float(self.min_pixel_sn)) <= LARGEST:
                raise ValueError(
                    f"min_pixel_sn must be a finite number, from {-LARGEST:g} to {LARGEST:g}, but "
                    f"is {self.min_pixel_sn!r:.60}"
                )
            self.min_pixel_sn = cut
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
        if self.method == "lloyd" and (self.covariance is not None or self.sn_func is not None):
            raise ValueError(
                "method 'lloyd' evens out the sum of each pixel's (S/N)^2, so it cannot honour "
                "covariance or sn_func; use wvt or refined"
            )
        if self.generators is not None and (self.n_bins is not None or self.seed is not None):
            raise ValueError("generators fix the start, so leave out n_bins and seed")

    def _check_goal(self) -> None:
        if self.n_bins is not None:
            if self.target_sn is not None:
                raise ValueError("n_bins takes the place of target_sn; give only one of them")
        elif self.target_sn is None and self.min_sn is None and self.generators is None:
            raise ValueError("say how much to bin: give target_sn, min_sn or n_bins")
        elif self.target_sn and self.min_sn and self.min_sn > self.target_sn:
            raise ValueError(
                f"min_sn ({self.min_sn:g}) is above target_sn ({self.target_sn:g}); raise the "
                "target, or give min_sn alone"
            )
