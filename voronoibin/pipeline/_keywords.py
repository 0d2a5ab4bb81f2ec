"""A helpful error for a keyword that a function with very many of them does not have."""

from collections.abc import Callable
from difflib import get_close_matches
from functools import wraps
from typing import ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")
_ELSEWHERE = {"velscale": "call log_rebin on its result"}


def explain_unknown_keywords(
    function: Callable[Parameters, Returned],
) -> Callable[Parameters, Returned]:
    """Add the remedy to Python's own complaint. The arguments pass through untouched."""
    code = function.__code__
    known = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]

    @wraps(function)
    def checked(*args: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        for name in sorted(keywords.keys() - known):
            near = [f"did you mean {match!r}?" for match in get_close_matches(name, known, 1)]
            remedy = _ELSEWHERE.get(name) or next(iter(near), f"see help({function.__name__})")
            raise TypeError(f"{function.__name__} has no option {name!r}; {remedy}")
        return function(*args, **keywords)

    return checked
