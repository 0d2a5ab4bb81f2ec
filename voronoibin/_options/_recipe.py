"""All the options of a run from a file to a result."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from ._input_file import split_hdu
from ._line_names import is_line_name
from ._row import OptionGroup
from ._spelling import keyword
from ._table import (
    FINDINGS,
    BandOptions,
    BinOptions,
    CoaddOptions,
    GivenOptions,
    ImageTableOptions,
    MeasureOptions,
    NoiseOptions,
    ReadOptions,
    ResampleOptions,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Recipe:
    """A record for each stage that can change the result."""

    read: ReadOptions = field(default_factory=ReadOptions)
    flat: ImageTableOptions = field(default_factory=ImageTableOptions)
    measure: MeasureOptions = field(default_factory=MeasureOptions)
    bin: BinOptions = field(default_factory=BinOptions)
    bands: BandOptions = field(default_factory=BandOptions)
    given: GivenOptions = field(default_factory=GivenOptions)
    noise: NoiseOptions = field(default_factory=NoiseOptions)
    coadd: CoaddOptions = field(default_factory=CoaddOptions)
    resample: ResampleOptions = field(default_factory=ResampleOptions)

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Sort a public function's arguments into their stages. Those of `read_cube` are apart."""
        records: dict[str, Any] = {r.stage: r.from_keywords(keywords) for r in cls().records}
        records["read"] = ReadOptions(**keywords.get("reading", {}))
        return cls(**records)

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Self:
        """Sort parsed flags into their stages, and check them."""
        if flags.get("rest_frame") and not ("velscale" in flags and "redshift" in flags):
            raise ValueError(
                f"{keyword('rest_frame')} needs {keyword('velscale')} and {keyword('redshift')}"
            )
        for line in flags.get("line") or ():
            if not any(map(is_line_name, line)):
                _refuse_wavelength_as_target(*line)
        if flags.get("line") and not flags.keys() & {
            "target_sn",
            "min_sn",
            "n_bins",
            "edges",
            "window",
        }:
            (*window, sn), *others = flags["line"]  # alone, the first line is the main window
            main = {"window": [window], "continuum": "auto", "target_sn": sn}
            flags = {**main, **flags, "line": others or None}
        records: dict[str, Any] = {r.stage: type(r).from_flags(flags) for r in cls().records}
        return cls(**records)

    @property
    def binning(self) -> BinOptions:
        """The options of the binning, with any bands that were given as flags."""
        bands = self.bands.as_dicts()
        return replace(self.bin, bands=bands) if bands else self.bin

    def without_alignment(self) -> Self:
        """The same recipe, with the spaxels left at their own velocities."""
        return replace(self, coadd=replace(self.coadd, align=None, align_to=None))

    @property
    def records(self) -> tuple[OptionGroup, ...]:
        """Each stage's record, in the order of the work."""
        return tuple(getattr(self, each.name) for each in fields(self))

    def named_files(self) -> list[str]:
        """The text of every option that may name a further input file."""
        return [
            each
            for record in self.records
            for name, value in record.given().items()
            if record.rows()[name].names_file
            for each in (value if isinstance(value, list) else [value])
            if isinstance(each, str)
        ]

    def with_absolute_paths(self) -> Self:
        """The same recipe, for a process in another folder."""
        files = [name for name in self.named_files() if os.path.exists(split_hdu(name)[0])]

        def absolute(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(absolute, value))
            if not isinstance(value, str) or value not in files:
                return value
            path, hdu = split_hdu(value)
            return os.path.abspath(path) + (f"[{hdu}]" if hdu else "")

        def moved(record: OptionGroup) -> Any:
            rows, given = record.rows(), record.given().items()
            return replace(record, **{k: absolute(v) for k, v in given if rows[k].names_file})

        return replace(self, **{record.stage: moved(record) for record in self.records})


BINNING_CARDS = {name: row for name, row in BinOptions.rows().items() if row.card}
"""The cards that hold `Binning.options`."""
META_CARDS = FINDINGS | {
    name: row
    for record in Recipe().records
    for name, row in record.rows().items()
    if row.card and not isinstance(record, BinOptions)
}
"""The cards that hold `BinnedCube.meta`."""


def _refuse_wavelength_as_target(*line: Any) -> None:
    """A number inside a narrow window is the line's wavelength, unless it is a usual target."""
    low, high, sn = (getattr(number, "value", number) for number in line)
    if 0 < low <= sn <= high < 1.2 * low and (sn > 100 or sn % 1):
        raise ValueError(
            f"the third number of {keyword('line')} is a target S/N here, but {sn:g} lies in the "
            "window; give a target, and keep the line's wavelength for 'measure'"
        )
