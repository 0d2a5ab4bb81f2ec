"""Let ``specutils.Spectrum.read`` open our files, whichever package is imported first.

specutils has no entry point for loaders, and takes seconds to import. So the loader is registered
when the user imports it, and never if the user does not.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


def register_with_specutils() -> None:
    """Now, if it has been imported; otherwise just after it is."""
    if "specutils" in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _AfterImport())


class _AfterImport:
    """A finder that leaves every module to the usual ones, but notices specutils and then goes."""

    def find_spec(self, name: str, path: Any = None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "specutils" else None
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                if self in sys.meta_path:
                    sys.meta_path.remove(self)
                _register()

            spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec


def _register() -> None:
    def is_ours(origin: str, path: object, file: Any, *arguments: Any, **keywords: object) -> bool:
        from .io._atomic import is_result

        try:
            return origin == "read" and isinstance(path, str) and is_result(path)
        except (OSError, ValueError):
            return False

    def read(file: Any) -> object:
        """Load a file of voronoibin, with a spectrum for each bin."""
        from .pipeline._binned_cube import BinnedCube

        return BinnedCube.read(
            getattr(file, "name", file) if hasattr(file, "read") else file
        ).to_specutils()

    data_loader = import_module("specutils.io.registers").data_loader
    data_loader("voronoibin", identifier=is_ours, priority=100, force=True)(read)
