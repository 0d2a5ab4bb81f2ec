"""The commands and their flags. One that is not given is left to the library's default."""

import argparse
import re
from typing import Any, NoReturn

from .._choices import (
    COMBINES,
    FIGURES,
    FORMATS,
    MEDIA,
    METHODS,
    NOISE_KINDS,
    STATISTICS,
    WEIGHTINGS,
)
from .._version import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any):
        # Abbreviations would be a promise that no later flag starts with the same letters.
        super().__init__(argument_default=argparse.SUPPRESS, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"voronoibin: error: {message}; see '{self.prog} --help'\n")


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _spectral(text: str) -> Any:
    """A number, perhaps with a unit: 5100 or 0.51um."""
    from ..adapters._units import spectral_unit

    match = re.fullmatch(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(.*)", text)
    if match is None or (match[2] and spectral_unit(match[2]) is None):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, or one with a unit as in 0.51um"
        )
    return float(match[1]) * (spectral_unit(match[2]) or 1.0)


def _covariance(text: str) -> Any:
    from ..core._covariance import GaussianCovariance, LogCovariance

    name, _, numbers = text.partition(":")
    models = {"log": LogCovariance, "gaussian": GaussianCovariance}
    if name not in models:
        return text
    try:
        return models[name](*map(float, numbers.split(",")))
    except (TypeError, ValueError) as error:
        raise argparse.ArgumentTypeError(
            f"use log:ALPHA[,CAP[,SCALE]] or gaussian:SIGMA ({error})"
        ) from None


def _reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading (needed only where the file is unclear or wrong)"
    ).add_argument
    add("--hdu", help="the HDU with the flux")
    for kind, meaning in (
        ("variance", "variance"),
        ("sigma", "standard deviation"),
        ("ivar", "inverse variance"),
    ):
        add(
            f"--{kind}",
            type=_number_or_name,
            metavar="WHERE",
            help=f"the {meaning}: an HDU name, FILE, FILE[HDU] or a number",
        )
    add(
        "--mask",
        type=lambda text: text.lower() != "none" and text,
        metavar="WHERE",
        help="an HDU or a file, nonzero where data are excluded; 'none' ignores the file's own",
    )
    add("--mask-bits", type=int, nargs="+", metavar="BIT", help="the bits that mean bad data")
    add("--instrument", metavar="NAME", help="whose conventions to assume, or 'generic'")
    add("--stokes", metavar="PLANE", help="the Stokes plane (default I)")
    add("--unit", help="the unit of the flux")
    add(
        "--spectral-axis",
        type=float,
        nargs=2,
        metavar=("FIRST", "STEP"),
        help="replace the spectral axis; needs --spectral-unit",
    )
    add("--spectral-unit", metavar="UNIT", help="the unit of the spectral axis")
    add("--medium", choices=MEDIA, help="what the wavelengths are; they are not converted")
    add(
        "--max-gb",
        type=float,
        metavar="GB",
        help="refuse a file that claims more data (default 200)",
    )


def _flat_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("images and tables").add_argument
    add(
        "--poisson",
        type=float,
        nargs="?",
        const=1.0,
        metavar="GAIN",
        help="the image is counts, or GAIN counts per unit, with Poisson noise",
    )
    add(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="X Y SIGNAL NOISE, by name or by number from 1; there may be 1 to 3 coordinates",
    )
    add(
        "--noise-kind",
        choices=NOISE_KINDS,
        help="what the noise column holds (default: by its name, or sigma)",
    )
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="'.' or ',', where a text table leaves it unclear",
    )


def _measuring(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("measuring the S/N of a cube").add_argument
    add(
        "--window",
        type=_spectral,
        nargs=2,
        action="append",
        metavar=("LOW", "HIGH"),
        help="in the cube's unit, or as in 0.51um; may be repeated (default: every channel)",
    )
    add(
        "--continuum",
        type=_spectral,
        nargs=2,
        action="append",
        metavar=("LOW", "HIGH"),
        help="a side band, for the S/N of an emission line in the window; may be repeated",
    )
    add("--redshift", type=float, metavar="Z", help="windows are in the rest frame")
    add("--statistic", choices=STATISTICS, help="over the window (default mean)")
    add(
        "--min-valid",
        type=float,
        metavar="FRACTION",
        help="of the window that a spaxel needs (default 0.5)",
    )
    add("--threads", type=int, metavar="N", help="default: one for each core")


def _binning(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("binning (give one of the first three)").add_argument
    add("--target-sn", type=float, metavar="SN", help="the S/N per channel to aim at")
    add("--min-sn", type=float, metavar="SN", help="an S/N that every bin is sure to reach")
    add("--n-bins", type=int, metavar="N", help="the number of bins, in place of a target")
    add("--method", choices=METHODS, help="default refined")
    add("--weighting", choices=WEIGHTINGS, help="default uniform")
    add("--min-pixel-sn", type=float, metavar="SN", help="leave out spaxels of lower S/N")
    add(
        "--isophote-sn",
        type=float,
        metavar="SN",
        help="leave out spaxels beyond the isophote with this S/N",
    )
    add(
        "--segments",
        metavar="FILE",
        help="a FITS map (or a table's column) of regions that no bin may cross",
    )
    add = parser.add_argument_group("the published methods").add_argument
    add("--roundness", type=float, metavar="R", help="the limit during accretion (default 0.3)")
    add(
        "--fraction",
        type=float,
        metavar="F",
        help="of the target, for an accreted bin to succeed (default 0.8)",
    )
    add("--max-iter", type=int, metavar="N", help="the most steps of iteration")
    add("--seed", type=int, help="for the random start of lloyd")


def _coadding(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("coadding").add_argument
    add(
        "--covariance",
        type=_covariance,
        metavar="MODEL",
        help="correlated noise: auto, manga, califa, log:ALPHA[,CAP[,SCALE]] or gaussian:SIGMA",
    )
    add("--combine", choices=COMBINES, help="default sum")
    add(
        "--velscale",
        type=float,
        metavar="KM/S",
        help="resample to a logarithmic grid with channels this wide",
    )
    add("--rest-frame", action="store_true", help="and take --redshift out of its wavelengths")


def _output(parser: argparse.ArgumentParser, what: str, required: bool = True) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", required=required, metavar="FILE", help=what)
    add("--overwrite", action="store_true", help="replace existing files")
    return add


def build_parser() -> argparse.ArgumentParser:
    """The whole command line."""
    parser = _Parser(
        prog="voronoibin",
        description="Bin integral-field cubes to a constant S/N, and coadd their spectra.",
    )
    parser.add_argument("--version", action="version", version=f"voronoibin {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=purpose, description=purpose[0].upper() + purpose[1:] + "."
        )
        sub.set_defaults(command=f"run_{name}")
        return sub

    sub = command("bin", "bin a cube and coadd its spectra, or bin an image or a table")
    sub.add_argument("files", nargs="+", metavar="FILE")
    add = _output(
        sub, "a FITS file; for a table, any of .fits, .ecsv, .csv and .txt", required=False
    )
    add(
        "--plot",
        metavar="FILE",
        help="draw the bin map beside S/N against radius; in a batch, give just the format, as in "
        "png",
    )
    add = sub.add_argument_group("many files").add_argument
    add(
        "--out-dir",
        metavar="DIR",
        help="in place of -o: write NAME_binned.fits for each, and summary.csv",
    )
    add("--skip-existing", action="store_true", help="pass over the files that are finished")
    add("--processes", type=int, metavar="N", help="files at a time (default: one for each core)")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="run on this Dask cluster, whose workers see the same files",
    )
    for group in (_binning, _measuring, _coadding, _reading, _flat_files):
        group(sub)

    sub = command("info", "show what is in a file, and the spread of its S/N")
    sub.add_argument("file", metavar="FILE")
    for group in (_measuring, _reading, _flat_files):
        group(sub)

    sub = command("apply", "coadd another cube with a saved binning")
    sub.add_argument("binning", metavar="RESULT")
    sub.add_argument("file", metavar="CUBE")
    add = _output(sub, "the FITS file to write")
    add("--plot", metavar="FILE", help="draw the bin map beside S/N against radius")
    for group in (_measuring, _coadding, _reading):
        group(sub)

    sub = command("plot", "draw a saved result")
    sub.add_argument("file", metavar="RESULT")
    _output(sub, "the figure: .png, .pdf or .svg")
    sub.add_argument("--kind", choices=FIGURES, help="default summary")
    sub.add_argument(
        "--values",
        metavar="WHAT",
        help="map one value for each bin: a column of the BINS table, or a text file of them",
    )
    sub.add_argument(
        "--interpolate", action="store_true", help="between centroids, in place of flat bins"
    )

    sub = command("export", "write a saved result for another tool")
    add = sub.add_argument
    add("file", metavar="RESULT")
    add(
        "--format",
        choices=FORMATS,
        required=True,
        help="cube is each bin's mean spectrum, painted on the sky",
    )
    add("--velscale", type=float, metavar="KM/S", help="for ngist, which needs it")
    add("--redshift", type=float, metavar="Z", help="for ngist (default: that of the window)")
    add(
        "--position-angle",
        type=float,
        metavar="DEG",
        help="for dynamite, which needs it: of the major axis, anticlockwise from the y axis",
    )
    add(
        "--centre",
        type=float,
        nargs=2,
        metavar=("X", "Y"),
        help="for both, in pixels from 0 (default: the brightest spaxel)",
    )
    add("--pixel-size", type=float, metavar="ARCSEC", help="for both, if there is no WCS")
    _output(sub, "a file; for ngist FOLDER/RUN_ID, and for dynamite a folder")

    sub = command("demo", "make a mock galaxy, bin it and draw the result")
    sub.add_argument(
        "-o", "--out-dir", metavar="DIR", help="where to write (default voronoibin-demo)"
    )
    sub.add_argument("--overwrite", action="store_true", help="replace existing files")
    return parser
