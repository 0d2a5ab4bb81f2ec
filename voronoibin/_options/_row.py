"""What a row of the table of options holds, and the record that a stage's rows make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, ClassVar, Literal, Self, TypeAlias

from ._checks import choose
from ._spelling import keyword

Check: TypeAlias = Callable[[str, Any], object]
"""Takes an option's name and any value; returns the value to keep, or raises."""
Text: TypeAlias = Literal[
    "text",
    "number",
    "quantity",
    "whole",
    "whole_or_name",
    "number_or_name",
    "mask",
    "spectral",
    "limit",
    "covariance",
    "lsf",
]
"""How the command line reads a flag's text."""


@dataclass(frozen=True)
class OptionSpec:
    """All that is said of one option, besides its name, type and default."""

    help: str = ""
    """For the command line. An option without it has no flag."""
    metavar: str | tuple[str, ...] | None = None
    text: Text = "text"
    nargs: int | str | None = None
    const: float | None = None
    repeated: bool = False
    negatable: bool = False
    """Whether a switch also has the form ``--no-name``."""
    choices: tuple[str, ...] | None = None
    check: Check | None = None
    """Run on any value but None. Arrays are checked later, against the data."""
    card: str = ""
    """The keyword under which the primary header records it."""
    comment: str = ""
    as_json: bool = False
    only: tuple[str, ...] = ()
    """The kinds of input, or the formats, to which it applies; all, if there are none."""
    by_method: bool = False
    """Whether only some methods honour it. Each method says which."""
    names_file: bool = False
    saved: bool = True
    """False if it cannot change the result, and so is no part of the provenance."""


def option(default: Any, row: OptionSpec) -> Any:
    """A field of a record. Like `dataclasses.field`, it passes for a value of the field's type."""
    return field(default=default, metadata={"row": row})


@dataclass(frozen=True, kw_only=True, eq=False)
class OptionGroup:
    """The options of one stage. They are checked when it is made, and cannot change."""

    stage: ClassVar[str]
    """Its name in a provenance."""
    title: ClassVar[str]
    """The heading of its flags."""

    def __post_init__(self) -> None:
        for name, row in self.rows().items():
            if (value := getattr(self, name)) is getattr(type(self), name):  # the default
                continue
            if row.choices and not (value is None and "none" in row.choices):
                choose(name, value, row.choices)
            if row.check:
                object.__setattr__(self, name, row.check(name, value))
        self.check_together()

    def check_together(self) -> None:
        """Raise if the options contradict each other."""

    @classmethod
    @cache
    def rows(cls) -> dict[str, OptionSpec]:
        """The stage's part of the table."""
        return {each.name: each.metadata["row"] for each in fields(cls)}

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """The record of those of a public function's arguments that belong to this stage."""
        return cls(**{name: keywords[name] for name in cls.rows() if name in keywords})

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Self:
        """The record of those parsed flags that belong to this stage."""
        return cls(**{n: flags[n] for n, row in cls.rows().items() if row.help and n in flags})

    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = ((each.name, getattr(self, each.name), each.default) for each in fields(self))
        return {
            name: value
            for name, value, default in values
            if value is not default
            and not (isinstance(value, str | int | float) and value == default)
        }

    def refuse_unless_for(self, kind: str, what: str) -> None:
        """Raise if an option was given that does not apply to this kind of input or format."""
        rows = self.rows()
        for name, value in self.given().items():
            if value is not None and rows[name].only and kind not in rows[name].only:
                raise ValueError(f"{keyword(name)} does not apply to {what}; leave it out")
