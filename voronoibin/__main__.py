"""``python -m voronoibin``."""

import sys

from .cli._main import run

if __name__ == "__main__":
    sys.exit(run())
