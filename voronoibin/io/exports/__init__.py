"""Results in the formats of other tools."""

from ._export import OF_SPECTRA, export
from ._sky_files import PerBin, write_maps

__all__ = ["OF_SPECTRA", "PerBin", "export", "write_maps"]
