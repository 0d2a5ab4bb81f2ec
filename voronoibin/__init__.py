"""Adaptive binning of integral-field cubes, from the file to spectra that are ready to fit."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._specutils_loader import register_with_specutils as _register_with_specutils
from ._version import __version__

if TYPE_CHECKING:
    from ._utils._warnings import VoronoibinWarning
    from .core.along._ellipse import Ellipse
    from .core.binning._binning import BinFlag, Binning
    from .core.model._covariance import GaussianCovariance, LogCovariance, MeasuredCovariance
    from .cube._cube import Cube
    from .io._output import read_binning, write_binning
    from .mock._mock import MockGalaxy, mock_galaxy
    from .pipeline._apply import apply_binning
    from .pipeline._bin_cube import bin_cube
    from .pipeline._bin_image import bin_image, bin_pixels
    from .pipeline._binned_cube import BinnedCube
    from .pipeline._stages import coadd, read_cube, signal_noise
    from .result._fit_input import FitInput
    from .tasks._catalog import bin_catalog

__all__ = [
    "BinFlag",
    "BinnedCube",
    "Binning",
    "Cube",
    "Ellipse",
    "FitInput",
    "GaussianCovariance",
    "LogCovariance",
    "MeasuredCovariance",
    "MockGalaxy",
    "VoronoibinWarning",
    "__citation__",
    "__version__",
    "apply_binning",
    "bin_catalog",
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

__citation__ = """\
@misc{voronoibin,
  author = {{The voronoibin developers}},
  title = {voronoibin},
  note = {Version VERSION}
}

@article{CappellariCopin2003,
  author = {Cappellari, Michele and Copin, Yannick},
  title = {{Adaptive spatial binning of integral-field spectroscopic data using Voronoi
    tessellations}},
  journal = {Monthly Notices of the Royal Astronomical Society},
  year = 2003, volume = 342, pages = 345
}

The default method, and "power":
@article{Cappellari2025,
  author = {Cappellari, Michele},
  title = {{PowerBin: fast adaptive data binning with Centroidal Power Diagrams}},
  journal = {Monthly Notices of the Royal Astronomical Society},
  year = 2025, volume = 544, pages = 1432
}

The method "wvt":
@article{DiehlStatler2006,
  author = {Diehl, Steven and Statler, Thomas S.},
  title = {{Adaptive binning of X-ray data with weighted Voronoi tessellations}},
  journal = {Monthly Notices of the Royal Astronomical Society},
  year = 2006, volume = 368, pages = 497
}
""".replace("VERSION", __version__)

# Names are imported when first used, so that the command line starts without NumPy or astropy.
_HOMES = {
    "._utils._warnings": ("VoronoibinWarning",),
    ".core.along._ellipse": ("Ellipse",),
    ".core.binning._binning": ("BinFlag", "Binning"),
    ".core.model._covariance": ("GaussianCovariance", "LogCovariance", "MeasuredCovariance"),
    ".cube._cube": ("Cube",),
    ".io._output": ("read_binning", "write_binning"),
    ".mock._mock": ("MockGalaxy", "mock_galaxy"),
    ".pipeline._apply": ("apply_binning",),
    ".pipeline._bin_cube": ("bin_cube",),
    ".pipeline._bin_image": ("bin_image", "bin_pixels"),
    ".pipeline._binned_cube": ("BinnedCube",),
    ".pipeline._stages": ("coadd", "read_cube", "signal_noise"),
    ".result._fit_input": ("FitInput",),
    ".tasks._catalog": ("bin_catalog",),
}


_register_with_specutils()


def __getattr__(name: str) -> object:
    if name in ("compat", "plotting"):
        return import_module(f".{name}", __name__)
    for module, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(module, __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "compat", "plotting"]
