"""How a message names an option: as a keyword in Python, and as a flag on the command line."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_flags: ContextVar[frozenset[str]] = ContextVar("flags", default=frozenset())


@contextmanager
def spelling_flags(names: Iterable[str]) -> Iterator[None]:
    """Within this, and in this thread, messages give these options as flags."""
    token = _flags.set(frozenset(names))
    try:
        yield
    finally:
        _flags.reset(token)


def flag(name: str) -> str:
    """The flag of an option."""
    return "--" + name.replace("_", "-")


def option_name(name: str) -> str:
    """``min_sn``, or ``--min-sn``."""
    return flag(name) if name in _flags.get() else name


def keyword(name: str, value: str | float | bool | list[float] | None = None) -> str:
    """How to pass an option, perhaps with a value: ``hdu='#1'``, or ``--hdu '#1'`` for a shell."""
    if name not in _flags.get():
        return f"{name}={'' if value is None else repr(value)}"
    if value is None or value is True:
        return flag(name)
    words = value if isinstance(value, list) else ["none" if value is False else value]
    return for_shell([flag(name), *map(str, words)])


def for_shell(words: list[str]) -> str:
    """Quoted so as to be pasted. Windows' command prompt knows only double quotes."""
    if os.name == "nt":
        return " ".join(
            word if re.fullmatch(r"[\w.:/\\+-]+", word) else f'"{word}"' for word in words
        )
    return shlex.join(words)
