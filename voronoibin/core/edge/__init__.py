"""Where the sources end: the real scatter of a map, its smoothed light and its contours."""

from ._expected import expected_sn
from ._isophote import inside_isophote
from ._light import Light, find_light, plain_light
from ._sources import Sources, find_sources

__all__ = [
    "Light",
    "Sources",
    "expected_sn",
    "find_light",
    "find_sources",
    "inside_isophote",
    "plain_light",
]
