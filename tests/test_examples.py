"""Every public function and method has an example, which pytest runs as a doctest."""

import doctest
import inspect

import pytest

import voronoibin
from voronoibin import compat, plotting


def public_routines(module):
    for name in module.__all__:
        item = getattr(module, name)
        members = inspect.getmembers(item) if inspect.isclass(item) else [(name, item)]
        for member_name, member in members:
            ours = (getattr(member, "__module__", None) or "").startswith("voronoibin")
            if ours and inspect.isroutine(member) and not member_name.startswith("_"):
                yield member


def has_example(routine):
    """Whether an example that is not skipped calls the routine."""
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(routine) or "")
    return any(f"{routine.__name__}(" in each.source and not each.options for each in examples)


@pytest.mark.parametrize("module", [voronoibin, plotting, compat])
def test_every_public_function_and_method_has_an_example(module):
    routines = list(public_routines(module))
    assert routines
    assert [each.__qualname__ for each in routines if not has_example(each)] == []
