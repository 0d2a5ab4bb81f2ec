"""The ways of binning: the registry, and a file or a folder for each."""

from ._along import method_along
from ._registry import Labelling, Method, check_method, method_named

__all__ = ["Labelling", "Method", "check_method", "method_along", "method_named"]
