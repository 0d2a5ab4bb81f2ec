"""Messages and progress on standard error."""

import re
import sys
import time

_KEYWORDS = (
    "variance|sigma|ivar|mask|hdu|instrument|stokes|unit|medium|window|covariance|overwrite|"
    "continuum|columns|poisson|decimal|statistic|processes|scheduler|combine|velscale|redshift|centre"
)
_COMPOUNDS = (
    "target_sn|min_sn|n_bins|min_pixel_sn|isophote_sn|mask_bits|spectral_axis|spectral_unit|"
    "min_valid|max_gb|max_iter|noise_kind|rest_frame|skip_existing|position_angle|pixel_size"
)
_ARGUMENT = re.compile(
    rf"(?<![\w/.'-])(?:({_KEYWORDS}|{_COMPOUNDS})=(?:True|'([^']*)'|([\d.]*\d))?"
    rf"|({_COMPOUNDS})(?![\w/]|\.\w))"
)


def explain(problem: BaseException | str) -> str:
    """One line, with the library's keywords spelled as flags."""
    if isinstance(problem, OSError) and problem.strerror and problem.filename:
        return f"{problem.filename}: {problem.strerror[0].lower()}{problem.strerror[1:]}"
    if isinstance(problem, MemoryError):
        return f"out of memory ({problem}); raise the target so that there are fewer bins"

    def flag(match: re.Match[str]) -> str:
        return f"--{(match[1] or match[4]).replace('_', '-')} {match[2] or match[3] or ''}".strip()

    return _ARGUMENT.sub(flag, " ".join(str(problem).replace("mask=False", "mask='none'").split()))


def say(kind: str, text: str) -> None:
    """Print a warning or an error, over any progress bar."""
    clear = "\r\033[K" if sys.stderr.isatty() else ""
    print(f"{clear}voronoibin: {kind}: {text}", file=sys.stderr)


class ProgressBar:
    """Appears once the work has taken a while: as a bar on a terminal, as a rare line in a log."""

    def __init__(self) -> None:
        self._terminal, self._shown = sys.stderr.isatty(), False
        self._due = time.monotonic() + (0.5 if self._terminal else 10)

    def __call__(self, stage: str, done: int, total: int) -> None:
        if done == total:
            if self._shown and self._terminal:
                print("\r\033[K", end="", file=sys.stderr, flush=True)
        elif time.monotonic() >= self._due:
            self._due, self._shown = time.monotonic() + (0.1 if self._terminal else 10), True
            line = f"{stage} [{'#' * (30 * done // total):30}] {done / total:4.0%}"
            print(
                f"\r{line}" if self._terminal else line + "\n", end="", file=sys.stderr, flush=True
            )
