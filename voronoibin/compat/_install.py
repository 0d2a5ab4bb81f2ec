"""Stand in for vorbin and PowerBin, in a program that cannot be edited."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

from .._version import __version__
from ._powerbin import PowerBin
from ._vorbin import bin_quantities, plain_sn, voronoi_2d_binning

# The releases whose interfaces are offered, marked so that a pipeline's records show the truth.
_VORBIN = f"3.2.1+voronoibin.{__version__}"
_POWERBIN = f"1.1.12+voronoibin.{__version__}"
_MODULES: dict[str, dict[str, object]] = {
    "vorbin": {"__version__": _VORBIN, "__path__": []},
    "vorbin.voronoi_2d_binning": {
        "voronoi_2d_binning": voronoi_2d_binning,
        "_sn_func": plain_sn,
        "_compute_useful_bin_quantities": bin_quantities,
    },
    "powerbin": {"__version__": _POWERBIN, "__path__": [], "PowerBin": PowerBin},
    "powerbin.powerbin": {"PowerBin": PowerBin},
}


def install() -> None:
    """Make ``import vorbin`` and ``import powerbin`` give the replacements, in this process.

    Those packages need not be installed. Call this before the code that imports them: a name that
    has been imported already keeps its old meaning. The first call says what it did, on the
    standard error.

    Examples
    --------
    >>> import sys, unittest.mock
    >>> from voronoibin import compat
    >>> with unittest.mock.patch.dict(sys.modules):  # only to undo it afterwards
    ...     compat.install()
    ...     from powerbin import PowerBin
    >>> PowerBin is compat.PowerBin
    True
    """
    if getattr(sys.modules.get("vorbin"), "__version__", None) == _VORBIN:
        return
    late = [name for name in ("vorbin", "powerbin") if sys.modules.get(name) is not None]
    for name, contents in _MODULES.items():
        module = sys.modules[name] = ModuleType(name)
        vars(module).update(contents, __file__=__file__, __spec__=ModuleSpec(name, None))
        package, _, child = name.rpartition(".")
        if package:
            setattr(sys.modules[package], child, module)
    print(
        f"voronoibin {__version__} stands in for vorbin and PowerBin; its bins are of equivalent "
        "quality, but not identical"
        + "".join(
            f". Code that has already imported {name} still has the original" for name in late
        ),
        file=sys.stderr,
    )
