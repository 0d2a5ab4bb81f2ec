"""How to compile the kernels. The build runs this, and the package does not import it."""

import os
from pathlib import Path

from Cython.Build import cythonize
from extension_helpers import get_compiler
from setuptools import Extension

PACKAGE = Path(__file__).parent
SHARED = "voronoibin._cython_shared"
"""Holds Cython's own code for memoryviews, which every kernel would otherwise repeat."""

# Fusing a multiplication with an addition skips a rounding, and can tip a tie between two bins. GCC
# and Clang fuse wherever the processor can, as on ARM. MSVC did before Visual Studio 2022, and
# /fp:strict is the one flag that forbids it in every version.
MSVC_FLAGS = ["/fp:strict"]
GCC_FLAGS = ["-ffp-contract=off", "-g0"]  # debugging symbols would be most of the wheel

# `tox -e sanitize` has Cython check every index, and the compiler check pointers and arithmetic.
SANITIZE = os.environ.get("VORONOIBIN_SANITIZE") == "1"
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow"]
# -fno-wrapv undoes Python's own -fwrapv, which would hide the overflow of signed integers.
SANITIZER_FLAGS = [*SANITIZERS, "-fno-sanitize-recover=all", "-fno-wrapv", "-O1", "-g"]


def get_extensions() -> list[Extension]:
    """An extension, as C, for every ``.pyx`` file in the package, and the one that they share."""
    compiling = MSVC_FLAGS if get_compiler() == "msvc" else GCC_FLAGS
    linking: list[str] = []
    if SANITIZE:
        compiling, linking = compiling + SANITIZER_FLAGS, SANITIZERS
    sources = {SHARED: SHARED.replace(".", "/") + ".c"}
    for path in sorted(path.relative_to(PACKAGE.parent) for path in PACKAGE.rglob("*.pyx")):
        sources[".".join(path.with_suffix("").parts)] = path.as_posix()
    extensions = [
        Extension(name, [source], extra_compile_args=compiling, extra_link_args=linking)
        for name, source in sources.items()
    ]
    directives = {"boundscheck": SANITIZE, "wraparound": False, "cdivision": True}
    return cythonize(  # type: ignore[no-untyped-call, no-any-return, unused-ignore]
        extensions,
        language_level=3,
        compiler_directives=directives,
        shared_utility_qualified_name=SHARED,
        force=True,  # the C of a sanitized build is not that of a plain one
    )
