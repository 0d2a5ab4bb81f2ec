"""Where a result came from: its input files, the options asked for, and what each stage found."""

import json
import math
import os
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, is_dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

from ._row import Record, Row
from ._spelling import option_name
from ._table import BandOptions, BinOptions, FlatOptions, MeasureOptions, NoiseOptions, ReadOptions

Plain: TypeAlias = "str | float | bool | list[Plain] | None"
"""What JSON can hold."""
_MOST_LISTED = 64  # values; a larger array is recorded by its shape


@dataclass(frozen=True)
class InputFile:
    """A file as it was when it was read."""

    path: str
    """Absolute."""
    size: int
    modified: int
    """In nanoseconds."""
    checksum: int | None = field(default=None, compare=False)
    """The CRC-32 of its bytes, if that was taken."""

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> Self:
        """The file that is there now."""
        status = os.stat(path)
        return cls(os.path.abspath(path), status.st_size, status.st_mtime_ns)

    @property
    def identity(self) -> tuple[str, int, int]:
        """What stays the same if its folder is moved."""
        return os.path.basename(self.path), self.size, self.modified

    def with_checksum(self) -> Self:
        """Read the whole file, so that a copy of it can be recognised."""
        checksum = 0
        with open(self.path, "rb") as file:
            while block := file.read(2**20):
                checksum = zlib.crc32(block, checksum)
        return replace(self, checksum=checksum)

    def matches(self, now: "InputFile") -> bool:
        """Whether an existing file has the name and the contents that this one had."""
        if self.identity[:2] != now.identity[:2] or self.modified == now.modified:
            return self.identity == now.identity
        return self.checksum is not None and now.with_checksum().checksum == self.checksum

    def is_at(self, path: Path) -> bool:
        """Whether an existing file is this one, or seems by its name and size to be it, moved."""
        if os.path.exists(self.path):
            return path.samefile(self.path)
        return (path.name, path.stat().st_size) == self.identity[:2]


def existing_files(names: Iterable[str]) -> tuple[InputFile, ...]:
    """Those of the names, with or without an ``[HDU]``, that are files."""
    paths = (split_hdu(name)[0] for name in names)
    return tuple(InputFile.at(path) for path in paths if os.path.isfile(path))


def split_hdu(path: str | os.PathLike[str]) -> tuple[str, str | None]:
    """Separate ``file.fits[STAT]`` into its parts."""
    text = os.path.expanduser(path)
    match = re.fullmatch(r"(.+)\[([^]]+)\]", text)
    return (match[1], match[2]) if match and not os.path.exists(text) else (text, None)


class LeftOut(NamedTuple):
    """The channels that were passed over, because no window was given and their noise is high."""

    ranges: Sequence[Sequence[float]]
    """Rows of (low, high), as observed."""
    unit: str
    n_kept: int
    n_channels: int
    cause: str
    """Such as "sky lines"."""

    def in_words(self) -> str:
        """What was used, as in "2,712 of 3,681 channels, leaving out sky lines"."""
        return f"{self.n_kept:,} of {self.n_channels:,} channels, leaving out {self.cause}"


class Window(NamedTuple):
    """How a map was measured from a cube."""

    ranges: Sequence[Sequence[float]] = ()
    """Rows of (low, high), in the rest frame; none for the whole spectrum."""
    continuum: Sequence[Sequence[float]] = ()
    """The side bands, if the map is of a line."""
    unit: str | None = None
    redshift: float = 0.0
    statistic: str = "mean"
    min_valid: float = 0.5
    left_out: LeftOut | None = None
    """Of the whole spectrum, if there are no ranges."""

    def findings(self) -> dict[str, Any]:
        """Under the names that ``meta`` and the header's cards give them."""
        ranges = {"window": self.ranges, "continuum": self.continuum, "window_unit": self.unit}
        rest = {"redshift": self.redshift, "statistic": self.statistic, "min_valid": self.min_valid}
        left_out = {"left_out": self.left_out._asdict()} if self.left_out else {}
        return rest | {name: value for name, value in ranges.items() if value} | left_out


@dataclass(frozen=True)
class Provenance:
    """It travels with the data, and each stage returns a copy with its own part added."""

    inputs: tuple[InputFile, ...] = ()
    asked: Mapping[str, Mapping[str, Plain]] = field(default_factory=dict)
    """By stage, the options that were not at their defaults."""
    found: Mapping[str, Any] = field(default_factory=dict)
    """What the stages made of them, such as the HDU that was taken, as the header's cards hold it.

    `BinnedCube.meta` is a copy, for people. Calculations use the properties below.
    """
    complete: bool = True
    """False if it was pieced together from the cards of a file that did not record it whole."""
    version: str | None = field(default=None, compare=False)
    """Of the package that wrote the file, if this was read from one."""
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """Those that were given while the bins were made."""

    @property
    def window(self) -> Window | None:
        """How the map that was binned was measured; None if that is unknown."""
        found = self.found
        if "statistic" not in found:
            return None
        return Window(
            found.get("window", ()),
            found.get("continuum", ()),
            found.get("window_unit"),
            found.get("redshift", 0.0),
            found["statistic"],
            found.get("min_valid", 0.5),
            LeftOut(**found["left_out"]) if "left_out" in found else None,
        )

    @property
    def sky_treatment(self) -> str | None:
        """What was done about the sky's residual: "error", "subtract" or nothing."""
        return self.found.get("sky_residual")

    @property
    def covariance_name(self) -> str:
        """The name by which the covariance was asked for, such as "beam"; empty if it had none."""
        return str(self.found.get("covariance", "")).lower()

    @property
    def instrument(self) -> str:
        """The layout of the input, in lower case."""
        return str(self.found.get("instrument", "")).lower()

    @property
    def resampled(self) -> bool:
        """Whether the spectra have been put on a logarithmic grid."""
        return "velscale" in self.found

    def with_window(self, window: Window | None) -> Self:
        """Record how a map was measured, if that is known."""
        return self.with_findings(window.findings() if window else {})

    def with_inputs(self, files: Iterable[InputFile]) -> Self:
        """Add input files."""
        return replace(self, inputs=tuple(dict.fromkeys((*self.inputs, *files))))

    def with_options(self, *records: Record) -> Self:
        """Set what was asked of some stages."""
        asked = dict(self.asked)
        for record in records:
            rows = record.rows()
            asked[record.stage] = {
                name: _described(value, rows[name])
                for name, value in record.given().items()
                if rows[name].saved
            }
        return replace(self, asked={stage: given for stage, given in asked.items() if given})

    def with_findings(self, findings: Mapping[str, Any]) -> Self:
        """Add what a stage found."""
        return replace(self, found={**self.found, **findings})

    def after(self, earlier: "Provenance") -> Self:
        """Add the inputs of an earlier run, and what it asked of the stages that made its bins."""
        stages = MeasureOptions.stage, BinOptions.stage, BandOptions.stage, NoiseOptions.stage
        asked = {stage: given for stage, given in earlier.asked.items() if stage in stages}
        return replace(self, asked={**self.asked, **asked}).with_inputs(earlier.inputs)

    def differences(self, other: "Provenance") -> list[str]:
        """The options, and the names of the input files, in which two runs differ."""
        complete = self.complete and other.complete
        options = [
            option_name(name)
            for stage in sorted({*self.asked, *other.asked})
            for mine, theirs in [(self.asked.get(stage, {}), other.asked.get(stage, {}))]
            for name in sorted({*mine, *theirs})
            if mine.get(name) != theirs.get(name) and (complete or _has_card_as_given(stage, name))
        ]
        if not complete:
            return options
        same = [(old, new) for old in self.inputs for new in other.inputs if old.matches(new)]
        changed = set(self.inputs + other.inputs) - {file for pair in same for file in pair}
        return options + sorted({file.identity[0] for file in changed})

    def to_json(self) -> str:
        """The inputs and the options. The findings have header cards of their own."""
        inputs = [asdict(file) for file in self.inputs]
        saved = {"inputs": inputs, "asked": self.asked, "complete": self.complete}
        return json.dumps(saved | ({"warnings": self.warnings} if self.warnings else {}))

    @classmethod
    def from_json(cls, text: str, found: Mapping[str, Any]) -> Self:
        """Undo `to_json`."""
        saved = json.loads(text)
        inputs = tuple(InputFile(**file) for file in saved["inputs"])
        return cls(
            inputs,
            saved["asked"],
            found,
            saved["complete"],
            warnings=tuple(saved.get("warnings", ())),
        )


def _has_card_as_given(stage: str, name: str) -> bool:
    """The cards of the reading stage hold what was found, which need not be what was asked."""
    return stage not in (ReadOptions.stage, FlatOptions.stage) and name != "segments"


def _described(value: object, row: Row) -> Plain:
    if row.names_file and isinstance(value, str | os.PathLike):
        path, hdu = split_hdu(value)
        return os.path.basename(path) + (f"[{hdu}]" if hdu else "")  # the rest is among the inputs
    if row.names_file and isinstance(value, list) and any(isinstance(v, str) for v in value):
        return [_described(each, row) for each in value]
    return describe(value)


def describe(value: Any, room: int = _MOST_LISTED) -> Plain:
    """Any value as JSON: whole if it is small, and otherwise by its kind."""
    if type(value) in (str, bool, int, type(None)):
        return value  # type: ignore[no-any-return]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple) and len(value) <= room:
        return [describe(item, room // len(value)) for item in value]
    if isinstance(value, Mapping):
        return [[str(key), describe(item)] for key, item in value.items()]
    if hasattr(value, "shape"):
        if not hasattr(value, "tolist") or value.size > room:
            return f"{type(value).__name__} of shape {tuple(value.shape)}"
        if hasattr(value, "to_value"):
            return f"{describe(value.value)} {value.unit}"
        return describe(value.tolist())
    if hasattr(value, "is_equivalent") or is_dataclass(value) or isinstance(value, str):
        return str(value)  # a unit, or a model of the covariance
    return str(getattr(value, "__qualname__", type(value).__name__))


def user_notes(meta: Mapping[str, Any], provenance: Provenance) -> dict[str, Any]:
    """The entries of a ``meta`` or an ``origin`` that the user has added or changed."""
    found = provenance.found
    return {k: v for k, v in meta.items() if k not in found or describe(v) != describe(found[k])}
