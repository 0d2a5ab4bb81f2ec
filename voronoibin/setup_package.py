"""How to compile the kernels. extension-helpers runs this at build time; nothing imports it."""

from pathlib import Path

from extension_helpers import get_compiler
from setuptools import Extension


def get_extensions() -> list[Extension]:
    """An extension for every ``.pyx`` file in the package, without fused multiply-add.

    Fusing skips a rounding, and can tip a tie between two bins. GCC and Clang fuse by default
    wherever the processor can, as on ARM. MSVC has not under /fp:precise since Visual Studio 2022,
    but earlier versions did, and /fp:strict is the one flag that forbids it in all of them.
    """
    flag = "/fp:strict" if get_compiler() == "msvc" else "-ffp-contract=off"
    package = Path(__file__).parent
    sources = sorted(path.relative_to(package.parent) for path in package.rglob("*.pyx"))
    return [
        Extension(".".join(path.with_suffix("").parts), [str(path)], extra_compile_args=[flag])
        for path in sources
    ]
