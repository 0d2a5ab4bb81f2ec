"""Problems in the words of a terminal, or of a cell in a table."""


def one_line(problem: BaseException | str) -> str:
    """An error or a warning, without the traceback's vocabulary."""
    if isinstance(problem, OSError) and problem.strerror and problem.filename:
        return f"{problem.filename}: {problem.strerror[0].lower()}{problem.strerror[1:]}"
    if isinstance(problem, MemoryError):
        return f"out of memory ({problem}); raise the target so that there are fewer bins"
    return " ".join(str(problem).split())
