"""An input file: where it is while we run, and how it is known again without its folder."""

import hashlib
import os
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Self

_N_BLOCKS = 64  # in a fingerprint, spread evenly from a file's first byte to its last
_BLOCK = 2**15  # bytes; so a file of up to 2 MiB is read whole


@dataclass(frozen=True)
class InputFile:
    """A file as it was when it was read."""

    name: str
    size: int
    modified: int
    """In nanoseconds."""
    fingerprint: str | None = None
    """A hash of blocks from all over it. Releases up to 0.3 took none."""
    checksum: int | None = field(default=None, compare=False)
    """The CRC-32 of all its bytes, if that was taken."""
    stamp: str | None = field(default=None, compare=False)
    """A hash of its inode and times, which any copy or change alters."""
    path: str = field(default="", compare=False)
    """Absolute, and never saved; empty if it is unknown."""

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> Self:
        """The file that is there now."""
        status, path = os.stat(path), os.path.abspath(path)
        size, modified = status.st_size, status.st_mtime_ns
        stamp = _hashed(f"{status.st_ino} {modified} {status.st_ctime_ns}".encode())
        # Reading a pipe would use it up.
        fingerprint = _fingerprint(path, size) if os.path.isfile(path) else None
        return cls(os.path.basename(path), size, modified, fingerprint, None, stamp, path)

    def with_checksum(self) -> Self:
        """Read the whole file, so that a change anywhere in it can be seen."""
        checksum = 0
        with open(self.path, "rb") as file:
            while block := file.read(2**20):
                checksum = zlib.crc32(block, checksum)
        return replace(self, checksum=checksum)

    def matches(self, now: "InputFile") -> bool:
        """Whether an existing file has the name and the contents that this one had."""
        if (self.name, self.size) != (now.name, now.size):
            return False
        if self.fingerprint not in (None, now.fingerprint):
            return False
        if self.stamp == now.stamp:
            return True
        if self.checksum is not None:
            return now.with_checksum().checksum == self.checksum
        if self.fingerprint is not None:
            return True
        is_another = os.path.exists(self.path) and not os.path.samefile(self.path, now.path)
        return self.modified == now.modified and not is_another

    def is_at(self, path: Path) -> bool:
        """Whether an existing file is this one or, if its place is unknown, seems to be."""
        if os.path.exists(self.path):
            return path.samefile(self.path)
        if path.stat().st_size != self.size:
            return False
        if self.fingerprint is None:
            return path.resolve().name == self.name
        return InputFile.at(path).fingerprint == self.fingerprint


def _hashed(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=8).hexdigest()


def _fingerprint(path: str, size: int) -> str:
    with open(path, "rb") as file:
        if size <= _N_BLOCKS * _BLOCK:
            return _hashed(file.read())
        blocks = []
        for number in range(_N_BLOCKS):
            file.seek(number * (size - _BLOCK) // (_N_BLOCKS - 1))
            blocks.append(file.read(_BLOCK))
    return _hashed(b"".join(blocks))


def existing_files(names: Iterable[str]) -> tuple[InputFile, ...]:
    """Those of the names, with or without an ``[HDU]``, that are files."""
    paths = (split_hdu(name)[0] for name in names)
    return tuple(InputFile.at(path) for path in paths if os.path.isfile(path))


def split_hdu(path: str | os.PathLike[str]) -> tuple[str, str | None]:
    """Separate ``file.fits[STAT]`` into its parts."""
    text = os.path.expanduser(path)
    match = re.fullmatch(r"(.+)\[([^]]+)\]", text)
    return (match[1], match[2]) if match and not os.path.exists(text) else (text, None)


def last_part(path: str) -> str:
    """A path of any system without its folders. A slash in ``[unit=m/s]`` divides nothing."""
    return re.sub(r"^.*[/\\](?![^\[\]]*\]$)", "", path, flags=re.DOTALL)


def without_folders_of(inputs: Sequence[InputFile], text: str) -> str:
    """Any text, less the folders that stand before the name of an input, however they are typed."""
    if not inputs or not re.search(r"[/\\]", text):
        return text
    # Only a folder that is known can be told from the words before it, if it has a space.
    known = {part for file in inputs for part in PureWindowsPath(file.path).parts[1:-1]}
    odd = [re.escape(part) for part in sorted(known) if re.search(r"[\s'\"(=]", part)]
    folder = "|".join([*odd, r"[^\s'\"(=/\\]*"])
    names = "|".join(re.escape(file.name) for file in inputs)
    return re.sub(rf"(?:(?:{folder})[/\\])+(?={names})", "", text)
