"""``python -m voronoibin.compat``: run a program with the replacements installed."""

import os
import runpy
import sys
from importlib.util import find_spec

from ._install import install

_USAGE = """usage: python -m voronoibin.compat SCRIPT [ARGUMENT ...]
       python -m voronoibin.compat -m MODULE [ARGUMENT ...]

Run a Python program, with voronoibin standing in for vorbin and PowerBin."""


def _run(words: list[str]) -> None:
    if words[:1] in (["-h"], ["--help"]):
        print(_USAGE)
    elif words in ([], ["-m"]):
        sys.exit(_USAGE)
    elif words[0] == "-m":
        install()
        if find_spec(words[1].partition(".")[0]) is None:
            sys.exit(f"voronoibin: error: there is no module {words[1]}; check its name")
        sys.argv = words[1:]
        runpy.run_module(words[1], run_name="__main__", alter_sys=True)
    elif os.path.exists(words[0]):
        install()
        sys.argv = words
        # As Python itself does: the script's folder takes the place of the current one.
        sys.path[: 0 if sys.flags.safe_path else 1] = [os.path.dirname(os.path.realpath(words[0]))]
        runpy.run_path(words[0], run_name="__main__")
    else:
        sys.exit(f"voronoibin: error: there is no script {words[0]}; give its path, or -m MODULE")


if __name__ == "__main__":
    _run(sys.argv[1:])
