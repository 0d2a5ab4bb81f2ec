"""Adaptive binning of integral-field cubes, from the file to spectra that are ready to fit."""

from ._apply import apply_binning
from ._binned_cube import BinnedCube
from ._mock import MockGalaxy, mock_galaxy
from ._pipeline import bin_cube, coadd
from ._version import __version__
from ._warnings import VoronoibinWarning
from .adapters._cube import Cube
from .adapters._read import read_cube
from .adapters._signal_noise import signal_noise
from .coadder._handover import FitInput
from .core._binning import BinFlag, Binning
from .core._covariance import GaussianCovariance, LogCovariance, MeasuredCovariance
from .core._front import bin_image, bin_pixels
from .io._output import read_binning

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
]
