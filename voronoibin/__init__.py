"""Adaptive binning of integral-field cubes, from the file to spectra that are ready to fit."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._version import __version__

if TYPE_CHECKING:
    from ._apply import apply_binning
    from ._binned_cube import BinnedCube
    from ._mock import MockGalaxy, mock_galaxy
    from ._pipeline import bin_cube, coadd
    from ._warnings import VoronoibinWarning
    from .adapters._cube import Cube
    from .adapters._read import read_cube
    from .adapters._signal_noise import signal_noise
    from .coadder._handover import FitInput
    from .core._binning import BinFlag, Binning
    from .core._covariance import GaussianCovariance, LogCovariance, MeasuredCovariance
    from .core._front import bin_image, bin_pixels
    from .io._output import read_binning, write_binning

__all__ = [
    "BinFlag",
    "BinnedCube",
    "Binning",
    "Cube",
    "FitInput",
    "GaussianCovariance",
    "LogCovariance",
    "MeasuredCovariance",
    "MockGalaxy",
    "VoronoibinWarning",
    "__version__",
    "apply_binning",
    "bin_cube",
    "bin_image",
    "bin_pixels",
    "coadd",
    "mock_galaxy",
    "read_binning",
    "read_cube",
    "signal_noise",
    "write_binning",
]

# Names are imported when first used, so that the command line starts without NumPy or astropy.
_HOMES = {
    "._apply": ("apply_binning",),
    "._binned_cube": ("BinnedCube",),
    "._mock": ("MockGalaxy", "mock_galaxy"),
    "._pipeline": ("bin_cube", "coadd"),
    "._warnings": ("VoronoibinWarning",),
    ".adapters._cube": ("Cube",),
    ".adapters._read": ("read_cube",),
    ".adapters._signal_noise": ("signal_noise",),
    ".coadder._handover": ("FitInput",),
    ".core._binning": ("BinFlag", "Binning"),
    ".core._covariance": ("GaussianCovariance", "LogCovariance", "MeasuredCovariance"),
    ".core._front": ("bin_image", "bin_pixels"),
    ".io._output": ("read_binning", "write_binning"),
}


def __getattr__(name: str) -> object:
    if name in ("compat", "plotting"):
        return import_module(f".{name}", __name__)
    for module, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(module, __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "compat", "plotting"]
