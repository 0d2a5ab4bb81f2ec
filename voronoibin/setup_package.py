"""How to compile the kernels. The build runs this, and the package does not import it."""

import copy
import hashlib
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

from extension_helpers import get_compiler
from setuptools import Extension
from setuptools.command.build_ext import build_ext

PACKAGE = Path(__file__).parent
SHARED = "voronoibin._cython_shared"
"""Holds Cython's own code for memoryviews, which every kernel would otherwise repeat."""
KEPT = Path("build", "kernels")
"""Where the compiled kernels wait for the next install."""
_N_PROCESSES = 2  # of Cython; more gain little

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
    """An extension for every ``.pyx`` file in the package, and the one that they share."""
    flags = MSVC_FLAGS if get_compiler() == "msvc" else GCC_FLAGS
    sources: dict[str, list[str]] = {SHARED: []}
    for path in sorted(path.relative_to(PACKAGE.parent) for path in PACKAGE.rglob("*.pyx")):
        sources[".".join(path.with_suffix("").parts)] = [path.as_posix()]
    return [
        Extension(
            name,
            files,
            extra_compile_args=flags + SANITIZER_FLAGS * SANITIZE,
            extra_link_args=SANITIZERS * SANITIZE,
        )
        for name, files in sources.items()
    ]


def c_file(extension: Extension) -> Path:
    """Where `translate` puts it."""
    return Path(*extension.name.split(".")).with_suffix(".c")


def translate(extensions: list[Extension]) -> None:
    """Write the extensions as C. Cython is slow to start, so each of its processes takes many."""
    directives = f"boundscheck={SANITIZE},wraparound=False,cdivision=True"
    kernels = [source for extension in extensions for source in extension.sources]
    batches = [kernels[first::_N_PROCESSES] for first in range(min(_N_PROCESSES, len(kernels)))]
    jobs = [[f"--shared={SHARED}", "-X", directives, *batch] for batch in batches]
    jobs += [[f"--generate-shared={c_file(e)}"] for e in extensions if e.name == SHARED]
    cython = [sys.executable, "-m", "cython", "-3"]
    with ThreadPoolExecutor() as pool:
        list(pool.map(subprocess.check_call, [cython + job for job in jobs]))


class BuildKernels(build_ext):
    """Compiles a kernel only if what goes into it has changed.

    The files' dates cannot tell that, since pip installs a fresh Cython for each build, and builds
    an editable install in an empty folder.
    """

    def build_extensions(self) -> None:
        """Translate the kernels that were not kept, and then build them all."""
        kernels = [e for e in self.extensions if not any(s.endswith(".c") for s in e.sources)]
        self._kept = {e.name: KEPT / f"{e.name}-{self._fingerprint(e)}" for e in kernels}
        translate([e for e in kernels if self.force or not self._kept[e.name].exists()])
        KEPT.mkdir(parents=True, exist_ok=True)
        super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        """Compile one extension, or copy the one that was kept."""
        if (kept := self._kept.get(extension.name)) is None:  # extension-helpers' own
            super().build_extension(extension)
            return
        target = Path(self.get_ext_fullpath(extension.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        if kept.exists() and not self.force:
            shutil.copy(kept, target)
            return
        in_c = copy.copy(extension)
        in_c.sources = [str(c_file(extension))]
        super().build_extension(in_c)
        for outdated in KEPT.glob(f"{extension.name}-*"):
            outdated.unlink()
        # In two steps, so that an interrupted build keeps no half of a file.
        os.replace(shutil.copy(target, f"{kept}-partial"), kept)

    def _fingerprint(self, extension: Extension) -> str:
        files = [__file__, *extension.sources, *sorted(PACKAGE.rglob("*.pxd"))]
        ingredients = (
            [Path(file).read_bytes() for file in files],
            [extension.extra_compile_args, extension.extra_link_args, extension.define_macros],
            [getattr(self.compiler, command, None) for command in ("compiler_so", "linker_so")],
            [sys.version, self.plat_name, self.debug, version("cython")],
        )
        return hashlib.sha256(repr(ingredients).encode()).hexdigest()[:16]
