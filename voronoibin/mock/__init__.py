"""A mock galaxy whose spectra and kinematics are known."""

from ._mock import MockGalaxy, mock_galaxy

__all__ = ["MockGalaxy", "mock_galaxy"]
