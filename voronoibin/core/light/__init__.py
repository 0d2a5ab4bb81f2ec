"""What a field holds before any binning: its real scatter, its smoothed light, its contours."""

from ._expected import expected_sn
from ._isophote import inside_isophote
from ._light import MOST_DILUTION, Light, dilution, find_light, plain_light

__all__ = [
    "MOST_DILUTION",
    "Light",
    "dilution",
    "expected_sn",
    "find_light",
    "inside_isophote",
    "plain_light",
]
