"""The commands. Their flags come from the table of options; one that is not given is left out."""

import argparse
import re
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import pairwise, takewhile
from os.path import exists, expanduser
from typing import Any, NoReturn, get_args

from .._flag_values import READERS
from .._options._line_names import is_line_name
from .._options._row import OptionGroup, OptionSpec
from .._options._spelling import flag
from .._options._table import (
    BandOptions,
    BatchOptions,
    BinOptions,
    CoaddOptions,
    ExportOptions,
    FigureOptions,
    FormatName,
    GivenOptions,
    ImageTableOptions,
    LineOptions,
    MeasureOptions,
    NoiseOptions,
    OutputOptions,
    ReadOptions,
    ResampleOptions,
    RunOptions,
)
from .._version import __version__
from ._help import SHORT_HELP, ShortHelp, ShowEveryFlag, short_help

_NEAR = 0.75  # difflib's measure of likeness; less would suggest flags that only share the hyphens
_FOR_SPECTRA = MeasureOptions, NoiseOptions, CoaddOptions, ResampleOptions, ReadOptions
_RESULT = "the result (default NAME_binned.fits, in the current folder)"
_TAKE_NAMES = "window", "band", "line"  # the flags in which a line's name stands for two limits


class _Parser(argparse.ArgumentParser):
    def __init__(self, short: ShortHelp | None = None, **settings: Any):
        self._short = short
        # Abbreviations would be a promise that no later flag starts with the same letters.
        super().__init__(argument_default=argparse.SUPPRESS, allow_abbrev=False, **settings)
        # argparse takes only plain decimals for negative numbers, and -55km/s for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def format_help(self) -> str:
        return super().format_help() if self._short is None else short_help(self, self._short)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Take underscores for hyphens in a flag, and suggest the flag that a near miss meant."""
        flags, words = self._option_string_actions, list(sys.argv[1:] if args is None else args)
        for place, word in enumerate(takewhile(lambda word: word != "--", words)):
            name, equals, value = word.partition("=")
            if not name.startswith("--") or name in flags or self._subparsers is not None:
                continue
            if (name := name.replace("_", "-").lower()) in flags:
                words[place] = name + equals + value
            elif near := get_close_matches(name, flags, 1, _NEAR):
                self.error(f"unrecognized arguments: {word} (did you mean {near[0]}?)")
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            near = get_close_matches(wrong[1], re.findall(r"\w+", wrong[2]), 1)
            message += "".join(f"; did you mean {choice}?" for choice in near)
        elif "--poisson: invalid" in message:
            message += " (put the file's name before --poisson, which may take a gain)"
        self.exit(2, f"voronoibin: error: {message}; see '{self.prog} --help'\n")


def _add_flags(parser: argparse.ArgumentParser, *stages: type[OptionGroup]) -> None:
    """A group of flags for each stage, from its rows."""
    for stage in stages:
        group = parser.add_argument_group(stage.title)
        for name, row in stage.rows().items():
            if row.help:
                group.add_argument(flag(name), **_argument(row))


def _argument(row: OptionSpec) -> dict[str, Any]:
    if row.nargs == 0:
        action = argparse.BooleanOptionalAction if row.negatable else "store_true"
        return {"action": action, "help": row.help}
    return {
        "action": "append" if row.repeated else "store",
        "type": str.lower if row.choices else READERS[row.text],
        "nargs": row.nargs,
        "const": row.const,
        "choices": row.choices,
        "metavar": row.metavar,
        "help": row.help,
    }


def _add_output(
    parser: argparse.ArgumentParser, what: str, *others: str, required: bool = True
) -> None:
    """``-o``, and these of the flags of `OutputOptions`."""
    group = parser.add_argument_group(OutputOptions.title)
    group.add_argument(
        "-o", "--output", type=expanduser, required=required, metavar="FILE", help=what
    )
    for name in "overwrite", *others:
        group.add_argument(flag(name), **_argument(OutputOptions.rows()[name]))


def build_parser() -> argparse.ArgumentParser:
    """The whole command line."""
    parser = _Parser(
        prog="voronoibin",
        description="Bin integral-field cubes to a constant S/N, and coadd their spectra.",
    )
    parser.add_argument("--version", action="version", version=f"voronoibin {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        short = SHORT_HELP.get(name)
        sub = commands.add_parser(
            name,
            help=purpose,
            description=purpose[0].upper() + purpose[1:] + ".",
            usage=short and f"%(prog)s {short.usage}",
            short=short,
        )
        if short is not None:
            sub.add_argument("--help-all", action=ShowEveryFlag, nargs=0, help="show every flag")
        sub.set_defaults(command=f"run_{name}")
        return sub

    sub = command("bin", "bin a cube and coadd its spectra, or bin an image or a table")
    sub.add_argument(
        "files", type=expanduser, nargs="*", metavar="FILE", help="a cube, an image or a table"
    )
    _add_output(
        sub, f"{_RESULT}; a table may be written as .ecsv, .csv or .txt", "plot", required=False
    )
    _add_flags(
        sub, BinOptions, BandOptions, *_FOR_SPECTRA, ImageTableOptions, BatchOptions, RunOptions
    )

    sub = command("info", "show what is in a file, the spread of its S/N and its cleanest windows")
    sub.add_argument(
        "file", type=expanduser, metavar="FILE", help="a cube, an image, a table or a result"
    )
    sub.add_argument(
        "--plot",
        type=expanduser,
        metavar="FILE",
        help="draw the image, the mean spectrum and the number of bins against the target",
    )
    sub.add_argument("--overwrite", **_argument(OutputOptions.rows()["overwrite"]))
    _add_flags(sub, MeasureOptions, NoiseOptions, ReadOptions, ImageTableOptions, RunOptions)

    sub = command("view", "write a saved result as a page on which a click shows a bin's spectrum")
    sub.add_argument("file", type=expanduser, metavar="RESULT")
    _add_output(sub, "the page: .html")
    for name in "values", "bin_column", "spectral_range":
        sub.add_argument(flag(name), **_argument(ExportOptions.rows()[name]))
    _add_flags(sub, ImageTableOptions)

    sub = command("apply", "sum another cube or an image in saved bins")
    sub.add_argument(
        "binning",
        type=expanduser,
        metavar="BINS",
        help="a result, a FITS map of labels, a table of positions and bins, or a file of regions",
    )
    sub.add_argument("file", type=expanduser, metavar="FILE", help="the cube or image to sum")
    _add_output(sub, _RESULT, "plot", required=False)
    _add_flags(sub, GivenOptions, *_FOR_SPECTRA, ImageTableOptions, RunOptions)

    sub = command("measure", "measure lines or velocities in the bins of a saved result")
    sub.add_argument("file", type=expanduser, metavar="RESULT")
    _add_output(sub, "maps (.fits), or a table (.ecsv, .csv or .txt)", "plot")
    _add_flags(sub, LineOptions)

    sub = command("plot", "draw a saved result")
    sub.add_argument("file", type=expanduser, metavar="RESULT")
    _add_output(sub, "the figure: .png, .pdf or .svg")
    _add_flags(sub, FigureOptions)

    sub = command("export", "write a saved result for another tool")
    sub.add_argument("file", type=expanduser, metavar="RESULT")
    sub.add_argument(
        "--format",
        type=str.lower,
        choices=get_args(FormatName),
        required=True,
        help="cube is each bin's mean spectrum, painted on the sky",
    )
    _add_output(sub, "a file; for ngist OUTPUT/RUN_ID/RUN_ID, and for dynamite a folder")
    _add_flags(sub, ExportOptions)

    sub = command("demo", "make a mock galaxy, bin it and draw the result")
    sub.add_argument(
        "-o",
        "--out-dir",
        type=expanduser,
        metavar="DIR",
        help="where to write (default voronoibin-demo)",
    )
    sub.add_argument("--overwrite", **_argument(OutputOptions.rows()["overwrite"]))
    return parser


def _with_names_doubled(arguments: list[str]) -> list[str]:
    """Fill the places of both limits with a line's name, since argparse counts the words."""
    words: list[str] = []
    flags = [flag(name) for name in _TAKE_NAMES]
    for word in arguments:
        start, equals, value = word.partition("=")
        if equals and start in flags and is_line_name(value):
            words += [start, value, value]
        elif words and words[-1] in flags and re.match(r"\[|[^\W\d]", word):
            words += [word, word]
        else:
            words.append(word)
    return words


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    """The flags. Names that follow that of a mask are masks too, unless they are the input."""
    parser, arguments, named = build_parser(), list(arguments), {}
    for word in "auto", "none":  # where two numbers would be
        if (pair := ("--continuum", word)) in (pairs := list(pairwise(arguments))):
            del arguments[pairs.index(pair) : pairs.index(pair) + 2]
            named["continuum"] = word
    arguments = _with_names_doubled(arguments)
    known, left_over = parser.parse_known_args(arguments)
    if known.command == "run_bin" and not vars(known).keys() & {"target_sn", "min_sn", "n_bins"}:
        for word in *getattr(known, "files", ()), *left_over:
            if re.fullmatch(r"\d+\.?\d*", word) and not exists(word):
                parser.error(f"{word} is not a file; for an S/N of {word}, give --target-sn {word}")
    words: list[str] = []
    for word in arguments:
        is_further = word in left_over and words[-2:-1] == ["--mask"] and not word.startswith("-")
        words += ["--mask", word] if is_further else [word]
    flags: dict[str, Any] = named | vars(parser.parse_args(words))
    for name in flags.keys() & _TAKE_NAMES:
        for values in flags[name]:
            if is_line_name(values[0]):
                del values[1:2]
    if flags["command"] == "run_bin" and bool(flags.setdefault("files", [])) == (
        "catalog" in flags
    ):
        parser.error("give either FILE or --catalog")
    return flags
