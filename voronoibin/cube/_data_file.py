"""A file that is read many times, long after it was opened."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, ClassVar

from .._options._input_file import InputFile


@dataclass(frozen=True)
class DataFile:
    """Arrays are found in it by their offsets, so each read first checks that it is unchanged."""

    input: InputFile
    on_every_host: ClassVar[bool] = True
    """Whether a Dask worker can read it by its path."""

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes, for one thread's use."""
        with open(self.input.path, "rb") as stream:
            self.check(os.fstat(stream.fileno()))
            yield stream

    def check(self, status: os.stat_result) -> None:
        """Raise unless this is the file as it was."""
        if (status.st_size, status.st_mtime_ns) != (self.input.size, self.input.modified):
            raise OSError(
                f"{self.input.path} has been changed or cut short since it was opened; read it "
                "again"
            )
