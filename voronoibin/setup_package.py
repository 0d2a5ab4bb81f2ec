"""How to compile the kernels. extension-helpers runs this at build time; nothing imports it."""

import os
from pathlib import Path

from extension_helpers import get_compiler
from setuptools import Extension

# -fno-wrapv undoes Python's own -fwrapv, which would hide the overflow of signed integers.
SANITIZERS = "-fsanitize=address,undefined,float-cast-overflow"
SANITIZER_FLAGS = [SANITIZERS, "-fno-sanitize-recover=all", "-fno-wrapv", "-O1"]


def get_extensions() -> list[Extension]:
    """An extension for every ``.pyx`` file in the package, without fused multiply-add.

    Fusing skips a rounding, and can tip a tie between two bins. GCC and Clang fuse by default
    wherever the processor can, as on ARM. MSVC has not under /fp:precise since Visual Studio 2022,
    but earlier versions did, and /fp:strict is the one flag that forbids it in all of them.

    With ``VORONOIBIN_SANITIZE=1``, which ``tox -e sanitize`` sets, Cython checks every index into
    a memoryview, and the compiler's sanitizers check pointers and arithmetic.
    """
    sanitize = os.environ.get("VORONOIBIN_SANITIZE") == "1"
    flag = "/fp:strict" if get_compiler() == "msvc" else "-ffp-contract=off"
    package = Path(__file__).parent
    sources = sorted(path.relative_to(package.parent) for path in package.rglob("*.pyx"))
    extensions = []
    for path in sources:
        extension = Extension(
            ".".join(path.with_suffix("").parts),
            [str(path)],
            extra_compile_args=[flag, *SANITIZER_FLAGS] if sanitize else [flag],
            extra_link_args=[SANITIZERS] if sanitize else [],
        )
        # Cython's build_ext reads this attribute, which setuptools does not declare.
        vars(extension)["cython_directives"] = {
            "language_level": 3,
            "boundscheck": sanitize,
            "wraparound": False,
            "cdivision": True,
        }
        extensions.append(extension)
    return extensions
