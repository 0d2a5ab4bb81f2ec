"""The short help of the commands that have many flags."""

import argparse
from typing import Any, NamedTuple


class ShortHelp(NamedTuple):
    """What a first run needs."""

    usage: str
    examples: tuple[str, str]
    flags: str
    """The common ones, in the order in which they are shown."""


SHORT_HELP = {
    "bin": ShortHelp(
        "FILE [FILE ...] --target-sn SN [options]",
        (
            "cube.fits --target-sn 30 --plot bins.png",
            "cube.fits --target-sn 10 --window Halpha --redshift 0.017",
        ),
        "--target-sn --n-bins --window --continuum --redshift --mask --sky-residual --output "
        "--plot --overwrite",
    ),
    "info": ShortHelp(
        "FILE [options]",
        ("cube.fits --plot overview.png", "cube.fits --window 5100 5500 --redshift 0.017"),
        "--window --continuum --redshift --mask --sky-residual --hdu --variance --plot --overwrite",
    ),
    "apply": ShortHelp(
        "BINS FILE [options]",
        ("blue_binned.fits red.fits", "regions.reg cube.fits -o spectra.fits"),
        "--window --redshift --mask --sky-residual --combine --velscale --output --plot "
        "--overwrite",
    ),
}


def short_help(parser: argparse.ArgumentParser, short: ShortHelp) -> str:
    """A command's usage, examples and common flags."""
    text = parser.formatter_class(prog=parser.prog)
    text.add_usage(parser.usage, [], [])
    text.add_text(parser.description)
    opening, text = text.format_help(), parser.formatter_class(prog=parser.prog)
    # The formatter would fold the examples, which must stay whole to be pasted.
    examples = "".join(f"  {parser.prog} {example}\n" for example in short.examples)
    text.start_section("common arguments")
    text.add_arguments(action for action in parser._actions if not action.option_strings)
    text.add_arguments(parser._option_string_actions[name] for name in short.flags.split())
    text.end_section()
    text.add_text(f"'{parser.prog} --help-all' lists every flag.")
    return f"{opening}\nexamples:\n{examples}\n{text.format_help()}"


class ShowEveryFlag(argparse.Action):
    """Print the help as argparse would."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(argparse.ArgumentParser.format_help(parser), end="")
        parser.exit()
