"""Where a result came from: its input files, the options asked for, and what each stage found."""

import json
import math
import os
import re
import sys
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from ._input_file import InputFile, last_part, split_hdu, without_folders_of
from ._row import OptionGroup, OptionSpec
from ._spelling import option_name
from ._table import (
    FINDINGS,
    BandOptions,
    BinOptions,
    ImageTableOptions,
    MeasureOptions,
    NoiseOptions,
    ReadOptions,
)

Plain: TypeAlias = "str | float | bool | list[Plain] | None"
"""What JSON can hold."""
_MOST_LISTED = 64  # values; a larger array is recorded by its shape
# One of a list of masks: an HDU, an object or a file, whose folders may themselves have commas.
_LISTED_MASK = re.compile(r"(?:^|, )([A-Z0-9_]+|array|regions|.+?(?:\.\w+|\])|.+)(?=, |$)")
_NAME_FILES = {"cube"} | {  # the findings, and the entry of a band, that may be a file's name
    name
    for rows in (FINDINGS, *(stage.rows() for stage in OptionGroup.__subclasses__()))
    for name, row in rows.items()
    if row.names_file
}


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
    """The side bands, if the map is of a line that has any."""
    unit: str | None = None
    redshift: float = 0.0
    statistic: str = "mean"
    min_valid: float = 0.5
    left_out: LeftOut | None = None
    """Of the whole spectrum, if there are no ranges."""
    is_line: bool = False
    """Whether the map is a line's integrated flux, and not a flux per channel."""

    def findings(self) -> dict[str, Any]:
        """Under the names that ``meta`` and the header's cards give them."""
        ranges = {"window": self.ranges, "window_unit": self.unit}
        rest = {"redshift": self.redshift, "statistic": self.statistic, "min_valid": self.min_valid}
        left_out = {"left_out": self.left_out._asdict()} if self.left_out else {}
        sides = {"continuum": self.continuum} if self.is_line else {}
        return rest | {name: value for name, value in ranges.items() if value} | sides | left_out


class ChannelWidths(NamedTuple):
    """The first and the last channel of a cube, as observed and in the unit of its axis."""

    centres: Sequence[float]
    widths: Sequence[float]


@dataclass(frozen=True)
class Provenance:
    """It travels with the data, and each stage returns a copy with its own part added.

    Results are published, so its text never holds a folder, whatever it is made from. Only the
    inputs know where they are, and `to_json` leaves that out.
    """

    inputs: tuple[InputFile, ...] = ()
    asked: Mapping[str, Mapping[str, Plain]] = field(default_factory=dict)
    """By stage, the options that were not at their defaults."""
    found: Mapping[str, Any] = field(default_factory=dict)
    """What the stages made of them, such as the HDU that was taken, as the header's cards hold it.

    `BinnedCube.meta` is a copy, for people. Only code that reports or saves a result reads it
    by key; calculations use the properties below.
    """
    complete: bool = True
    """False if it was pieced together from the cards of a file that did not record it whole."""
    version: str | None = field(default=None, compare=False)
    """Of the package that wrote the file, if this was read from one."""
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """Those that were given while the bins were made."""

    def __post_init__(self) -> None:
        for name in ("asked", "found", "warnings"):
            object.__setattr__(self, name, self.without_folders(getattr(self, name)))

    def without_folders(self, value: Any, key: str = "") -> Any:
        """Text, or a collection that holds some, with each input called by its name alone."""
        if isinstance(value, Mapping):
            return {name: self.without_folders(each, name) for name, each in value.items()}
        if type(value) in (list, tuple):
            return type(value)(self.without_folders(each, key) for each in value)
        if not isinstance(value, str):
            return value
        text = without_folders_of(self.inputs, value)
        if key == "extra_mask":
            return ", ".join(map(last_part, _LISTED_MASK.findall(text)))
        return last_part(text) if key in _NAME_FILES else text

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
            "continuum" in found,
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
    def galaxy_redshift(self) -> float:
        """The redshift that came with the input or its bins, and not with a window; 0 if none."""
        return float(self.found.get("galaxy_redshift", 0.0))

    @property
    def instrument(self) -> str:
        """The layout of the input, in lower case."""
        return str(self.found.get("instrument", "")).lower()

    @property
    def input_name(self) -> str:
        """The name of the main input's file, or the type of its object."""
        return str(self.found.get("input"))

    @property
    def background(self) -> str | float | None:
        """The name or the level of what was subtracted. A level of 0 says that there is no sky."""
        return self.found.get("background")

    @property
    def contradiction(self) -> str | None:
        """How the scatter of the data contradicts their stated uncertainty, if it does."""
        return self.found.get("contradiction")

    @property
    def has_placeholders(self) -> bool:
        """Whether huge errors were taken as missing data when the window was measured."""
        return "placeholders" in self.found

    @property
    def is_aligned(self) -> bool:
        """Whether the spaxels are shifted in velocity before they are summed."""
        return "align" in self.found

    @property
    def sky_rms(self) -> float:
        """The RMS of the sky's residual in the window, in the flux's unit; 0 if none was found."""
        return float(self.found.get("sky_rms", 0.0))

    @property
    def lsf_pixel(self) -> ChannelWidths | None:
        """The input's channels, if its line-spread function does not include their width."""
        ends = self.found.get("lsf_pixel")
        return ChannelWidths(ends[:2], ends[2:]) if ends else None

    @property
    def later_steps(self) -> tuple[str, ...]:
        """What was done to the spectra that no command repeats, as in "the spectra were ..."."""
        return tuple(self.found.get("later_steps", ()))

    @property
    def noise_findings(self) -> dict[str, Any]:
        """The findings that name a model of the noise, and go wherever the model is used again."""
        names = "covariance", "correlation", "sky_residual"
        return {name: self.found[name] for name in names if name in self.found}

    def without_sky_treatment(self) -> Self:
        """Forget what was done about the sky's residual."""
        return replace(self, found={k: v for k, v in self.found.items() if k != "sky_residual"})

    def with_uncertainty_reread(self, stated_kind: str, kind: str, reason: str) -> Self:
        """Record that the uncertainty is read otherwise than as stated, perhaps as another kind."""
        found = {kind if name == stated_kind else name: v for name, v in self.found.items()}
        return replace(self, found=found | {"reread": reason})

    def with_window(self, window: Window | None) -> Self:
        """Record how a map was measured, if that is known."""
        return self.with_findings(window.findings() if window else {})

    def with_inputs(self, files: Iterable[InputFile]) -> Self:
        """Add input files."""
        distinct = dict.fromkeys((file, file.path) for file in (*self.inputs, *files))
        return replace(self, inputs=tuple(file for file, _ in distinct))

    def with_options(self, *records: OptionGroup, checksums: bool = False) -> Self:
        """Set what was asked of some stages, perhaps with a checksum of each large array."""
        asked = dict(self.asked)
        for record in records:
            rows = record.rows()
            asked[record.stage] = {
                name: _described(value, rows[name], checksums)
                for name, value in record.given().items()
                if rows[name].saved
            }
        return replace(self, asked={stage: given for stage, given in asked.items() if given})

    def with_findings(self, findings: Mapping[str, Any]) -> Self:
        """Add what a stage found."""
        return replace(self, found={**self.found, **findings})

    def including(self, other: "Provenance") -> Self:
        """Add the files that another record names, and what it found."""
        return self.with_inputs(other.inputs).with_findings(other.found)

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
        return options + sorted({file.name for file in changed})

    def to_json(self) -> str:
        """The inputs and the options. The findings have header cards of their own."""
        inputs = [
            {"path": f.name, "size": f.size, "modified": f.modified, "checksum": f.checksum}
            for f in self.inputs
        ]
        saved = {"inputs": inputs, "asked": self.asked, "complete": self.complete}
        saved["fingerprints"] = [[file.fingerprint, file.stamp] for file in self.inputs]
        return json.dumps(saved | ({"warnings": self.warnings} if self.warnings else {}))

    @classmethod
    def from_json(cls, text: str, found: Mapping[str, Any]) -> Self:
        """Undo `to_json`."""
        saved = json.loads(text)
        hashes = saved.get("fingerprints") or [(None, None)] * len(saved["inputs"])
        inputs = tuple(
            InputFile(
                name := last_part(file["path"]),
                file["size"],
                file["modified"],
                fingerprint,
                file.get("checksum"),
                stamp,
                "" if name == file["path"] else file["path"],  # up to 0.3, it had its folders
            )
            for file, (fingerprint, stamp) in zip(saved["inputs"], hashes, strict=True)
        )
        return cls(
            inputs,
            saved["asked"],
            found,
            saved["complete"],
            warnings=tuple(saved.get("warnings", ())),
        )


def _has_card_as_given(stage: str, name: str) -> bool:
    """The cards of the reading stage hold what was found, which need not be what was asked."""
    return stage not in (ReadOptions.stage, ImageTableOptions.stage) and name != "segments"


def _described(value: object, row: OptionSpec, checksums: bool) -> Plain:
    if row.names_file and isinstance(value, str | os.PathLike):
        path, hdu = split_hdu(value)
        return os.path.basename(path) + (f"[{hdu}]" if hdu else "")  # the rest is among the inputs
    if row.names_file and isinstance(value, list) and any(isinstance(v, str) for v in value):
        return [_described(each, row, checksums) for each in value]
    if not row.names_file and (row.nargs == "+" or row.repeated):  # a flag can list it whole
        return describe(value, sys.maxsize)
    return describe(value, checksums=checksums)


def describe(value: Any, room: int = _MOST_LISTED, checksums: bool = False) -> Plain:
    """Any value as JSON: whole if it is small, and otherwise by its kind."""
    if type(value) in (str, bool, int, type(None)):
        return value  # type: ignore[no-any-return]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple) and len(value) <= room:
        return [describe(item, room // len(value), checksums) for item in value]
    if isinstance(value, list | tuple) and checksums:
        return f"list, CRC {zlib.crc32(json.dumps(describe(value, sys.maxsize)).encode()):08x}"
    if isinstance(value, Mapping):
        return [[str(key), describe(item)] for key, item in value.items()]
    if hasattr(value, "shape"):
        if not hasattr(value, "tolist") or value.size > room:
            kind = f"{type(value).__name__} of shape {tuple(value.shape)}"
            if checksums and isinstance(value, np.ndarray):
                unit = zlib.crc32(str(getattr(value, "unit", "")).encode())
                kind += f", CRC {zlib.crc32(np.ascontiguousarray(value).data, unit):08x}"
            return kind
        if hasattr(value, "to_value"):
            return f"{describe(value.value, room)} {value.unit}"
        return describe(value.tolist(), room)
    if hasattr(value, "is_equivalent") or is_dataclass(value) or isinstance(value, str):
        return str(value)  # a unit, or a model of the covariance
    return str(getattr(value, "__qualname__", type(value).__name__))


def user_notes(meta: Mapping[str, Any], provenance: Provenance) -> dict[str, Any]:
    """The entries of a ``meta`` or an ``origin`` that the user has added or changed."""
    found = provenance.found
    return {
        key: value
        for key, value in meta.items()
        if key not in found
        or describe(provenance.without_folders(value, key)) != describe(found[key])
    }
