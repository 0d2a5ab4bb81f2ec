"""The table of options: a record for each stage, and in it a row for each option.

The flags, the header cards, the spelling in messages and the provenance all come from these rows.
The public functions document them, and docs/contributing.rst shows how to add one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypedDict, get_args

from ._astropy_types import angle_in, arcseconds, covariance_choice, degrees, limits, pixel_or_sky
from ._checks import (
    bounded,
    check_fraction,
    check_integer,
    check_moderate,
    check_redshift,
    count,
    count_or_beam,
    function,
    gain,
    limit,
    none_by_name,
    one_or_several,
    proper_fraction,
)
from ._line_names import is_line_name
from ._row import OptionGroup, OptionSpec, Text, option
from ._spelling import keyword, option_name

if TYPE_CHECKING:
    from astropy.units import Quantity, UnitBase
    from astropy.wcs import WCS
    from numpy.typing import ArrayLike

# Each name is also that of a module in core/methods.
MethodName = Literal["refined", "cvt", "wvt", "power", "accretion", "quadtree", "lloyd", "slit"]
Weighting = Literal["uniform", "optimal"]
Statistic = Literal["mean", "median"]
Painted = Literal["flux", "variance"]
Combine = Literal["sum", "mean"]
SkyTreatment = Literal["error", "subtract"]
Zero = Literal["bin", "background"]
Medium = Literal["air", "vacuum"]
NoiseKind = Literal["sigma", "variance", "ivar", "sn"]
FormatName = Literal["ngist", "dynamite", "ds9", "cube", "html"]
FigureKind = Literal["summary", "bins", "outlines", "sn", "delaunay"]

MAX_GB = 200.0
_CUBE, _IMAGE, _TABLE, _MAPS = ("cube",), ("image",), ("table",), ("cube", "image")


def _uncertainty(meaning: str, card: str) -> OptionSpec:
    return OptionSpec(
        f"the {meaning}: an HDU name, FILE, FILE[HDU] or a number", "WHERE", "number_or_name",
        card=card, only=_MAPS, names_file=True,
    )  # fmt: skip


def _counts_map(help: str, card: str) -> OptionSpec:
    return OptionSpec(
        f"{help}: FILE, FILE[HDU], an HDU name or a number", "WHERE", "number_or_name",
        card=card, only=_MAPS, names_file=True,
    )  # fmt: skip


def _ranges(help: str, card: str, text: Text = "spectral") -> OptionSpec:
    return OptionSpec(
        help, ("LOW", "HIGH"), text, 2, repeated=True, check=limits, card=card, as_json=True
    )


# fmt: off
@dataclass(frozen=True, kw_only=True, eq=False)
class ReadOptions(OptionGroup):
    """How to read the input; see `~voronoibin.read_cube`."""

    stage = "read"
    title = "reading (needed only where the file is unclear or wrong)"

    hdu: str | int | None = option(None, OptionSpec(
        "the HDU with the flux", card="FLUXHDU", comment="HDU of the flux"))
    variance: object = option(None, _uncertainty("variance", "VARIANCE"))
    sigma: object = option(None, _uncertainty("standard deviation", "SIGMA"))
    ivar: object = option(None, _uncertainty("inverse variance", "IVAR"))
    mask: object = option(None, OptionSpec(
        "an HDU or a file that is nonzero where data are excluded, or a DS9 or CRTF file of "
        "regions to exclude; give as many as you like; 'none' ignores the file's own",
        "WHERE", "mask", repeated=True, check=one_or_several,
        card="MASKHDU", comment="HDU of the mask", only=_MAPS, names_file=True))
    mask_bits: int | Sequence[int] | None = option(None, OptionSpec(
        "the bits that mean bad data", "BIT", "whole", "+",
        card="MASKBITS", comment="bits that mean bad data", as_json=True, only=_MAPS))
    mask_good: float | Sequence[float] | None = option(None, OptionSpec(
        "the values of the mask that mean good data, if not 0", "VALUE", "number", "+",
        card="MASKGOOD", comment="values that mean good data", as_json=True, only=_MAPS))
    poisson: float | None = option(None, OptionSpec(
        "the data are counts, or GAIN counts per unit, with Poisson noise; any other uncertainty "
        "is added to that", "GAIN", "number", "?", const=1.0, check=gain,
        card="POISSON", comment="counts per unit of the data", only=_MAPS))
    background: object = option(None, _counts_map("the counts to take from each pixel", "BACKGRND"))
    exposure: object = option(None, _counts_map("the exposure, 0 for none", "EXPOSMAP"))
    instrument: str | None = option(None, OptionSpec(
        "whose conventions to assume, or 'generic'", "NAME",
        card="LAYOUT", comment="conventions assumed for the input", only=_MAPS))
    stokes: str | None = option(None, OptionSpec(
        "the Stokes plane (default I)", "PLANE", card="STOKES", comment="plane taken", only=_CUBE))
    unit: str | UnitBase | None = option(None, OptionSpec(
        "the unit of the flux", card="FLUXUNIT", only=_CUBE))
    spectral_axis: ArrayLike | None = option(None, OptionSpec(
        "replace the spectral axis, with a unit or with --spectral-unit", ("FIRST", "STEP"),
        "spectral", 2, only=_CUBE))
    spectral_unit: str | UnitBase | None = option(None, OptionSpec(
        "the unit of the spectral axis", "UNIT", card="SPECUNIT", comment="as given", only=_CUBE))
    medium: Medium | None = option(None, OptionSpec(
        "whether the wavelengths are in air or in vacuum; they are not converted",
        choices=get_args(Medium),
        card="ASMEDIUM", comment="as given", only=_CUBE))
    lsf: object = option(None, OptionSpec(
        "the FWHM of the line-spread function: a number, R=2700, a table against wavelength, an "
        "HDU name, FILE[HDU], 'muse', or 'none' to ignore the file's own", "WHERE", "lsf",
        card="LSF", comment="source of the line-spread function", only=_CUBE, names_file=True))
    wcs: WCS | None = option(None, OptionSpec(only=_CUBE))
    positions: ArrayLike | None = option(None, OptionSpec(only=_CUBE))
    max_gb: float = option(MAX_GB, OptionSpec(
        f"refuse a file that claims more data (default {MAX_GB:g})", "GB", "number",
        check=limit, saved=False))

    def check_together(self) -> None:
        """Allow one kind of uncertainty, and one way to read a mask."""
        if self.mask_bits is not None and self.mask_good is not None:
            raise ValueError(
                f"give either {keyword('mask_bits')} or {keyword('mask_good')}, not both"
            )
        if len(kinds := self._kinds()) > 1:
            raise ValueError(f"give only one kind of uncertainty, not {' and '.join(kinds)}")

    def _kinds(self) -> list[str]:
        return [kind for kind in ("variance", "sigma", "ivar") if getattr(self, kind) is not None]

    @property
    def kind(self) -> str | None:
        """Which of variance, sigma and ivar was given, if any."""
        return next(iter(self._kinds()), None)

    @property
    def uncertainty(self) -> object:
        """What was given as that."""
        return None if self.kind is None else getattr(self, self.kind)


class ReadKeywords(TypedDict, total=False):
    """The same options, for the functions that forward them to `~voronoibin.read_cube`."""

    hdu: str | int | None
    variance: object
    sigma: object
    ivar: object
    mask: object
    mask_bits: int | Sequence[int] | None
    mask_good: float | Sequence[float] | None
    poisson: float | None
    background: object
    exposure: object
    instrument: str | None
    stokes: str | None
    unit: str | UnitBase | None
    spectral_axis: ArrayLike | None
    spectral_unit: str | UnitBase | None
    medium: Medium | None
    lsf: object
    wcs: WCS | None
    positions: ArrayLike | None
    max_gb: float


@dataclass(frozen=True, kw_only=True, eq=False)
class ImageTableOptions(OptionGroup):
    """How to read an input that has no spectra. Only the command line reads those."""

    stage = "flat"
    title = "images and tables"

    plane: str | None = option(None, OptionSpec(
        "the map to take from a stack of them, by its number from 0 or by its name", "N",
        card="PLANE", comment="of the stack of maps", only=_IMAGE))
    columns: Sequence[str] | None = option(None, OptionSpec(
        "X Y SIGNAL NOISE, by name or by number from 1; there may be 1 to 3 coordinates", "NAME",
        nargs="+", only=_TABLE))
    noise_kind: NoiseKind | None = option(None, OptionSpec(
        "what the noise column holds (default: by its name, or sigma)",
        choices=get_args(NoiseKind), only=_TABLE))
    decimal: str | None = option(None, OptionSpec(
        "'.' or ',', where a text table leaves it unclear", "MARK", choices=(".", ","),
        only=_TABLE))


@dataclass(frozen=True, kw_only=True, eq=False)
class MeasureOptions(OptionGroup):
    """How to collapse a cube to maps; see `~voronoibin.signal_noise`."""

    stage = "measure"
    title = "measuring the S/N of a cube"

    window: ArrayLike | None = option(None, _ranges(
        "where to measure the S/N: limits in the cube's unit or as in 0.51um, or one line's name, "
        "as in Halpha; may be repeated (default: the whole spectrum)", "WINDOW", "limit"))
    continuum: ArrayLike | None = option(None, _ranges(
        "bin on a line in --window, above this side band; may be repeated, be auto, or be none "
        "for a line with no continuum", "CONTBAND"))
    redshift: float = option(0.0, OptionSpec(
        "the source's redshift; windows are then in its rest frame", "Z", "number",
        check=check_redshift,
        card="REDSHIFT", comment="windows are in this rest frame"))
    velocity: object = option(None, OptionSpec(
        "a map in km/s, relative to the redshift, which the windows of lines follow; choose "
        "within the file as in FILE[HDU,plane=3,unit=m/s]", "FILE",
        card="VELOCITY", comment="map that the lines followed", names_file=True))
    statistic: Statistic = option("mean", OptionSpec(
        "how to average the signal over the window (default mean)", choices=get_args(Statistic),
        card="STATIST", comment="over the window"))
    min_valid: float = option(0.5, OptionSpec(
        "the fraction of the window in which a spaxel needs valid data (default 0.5; 0 for apply)",
        "FRACTION", "number",
        check=check_fraction,
        card="MINVALID", comment="least valid fraction of the window"))

    def check_together(self) -> None:
        """A line needs a window, and is a sum."""
        if self.continuum is not None and (self.window is None or self.statistic != "mean"):
            raise ValueError(
                f"{keyword('continuum')} is for the flux of a line; give its {keyword('window')}, "
                "and no statistic"
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class BinOptions(OptionGroup):
    """How to bin; see `~voronoibin.bin_pixels`."""

    stage = "bin"
    title = "binning (give one of the first three)"

    target_sn: float | None = option(None, OptionSpec(
        "the S/N per channel to aim at", "SN", "number", check=check_moderate,
        card="ASKEDSN", comment="target_sn as given"))
    min_sn: float | None = option(None, OptionSpec(
        "an S/N that every bin is sure to reach", "SN", "number", check=check_moderate,
        card="MINSN", comment="least S/N of any bin", by_method=True))
    n_bins: int | None = option(None, OptionSpec(
        "the number of bins, in place of a target", "N", "whole", check=count,
        card="ASKEDNB", comment="n_bins as given", by_method=True))
    bands: Sequence[Any] | None = option(None, OptionSpec(by_method=True))
    min_pixels: int | Literal["beam"] | None = option(None, OptionSpec(
        "the fewest spaxels in a bin, or beam for those in the beam", "N", "whole_or_name",
        check=count_or_beam,
        card="MINPIXEL", comment="fewest spaxels in a bin", by_method=True))
    max_pixels: int | None = option(None, OptionSpec(
        "the most spaxels in a bin", "N", "whole", check=count,
        card="MAXPIXEL", comment="most spaxels in a bin", by_method=True))
    method: MethodName = option("refined", OptionSpec(
        "the binning method (default refined)", choices=get_args(MethodName),
        card="METHOD", comment="binning method"))
    weighting: Weighting = option("uniform", OptionSpec(
        "how to weight the spaxels of a bin (default uniform)", choices=get_args(Weighting),
        card="WEIGHTNG", comment="uniform or optimal"))
    min_pixel_sn: float | None = option(None, OptionSpec(
        "leave out spaxels of lower S/N", "SN", "number", check=bounded,
        card="MINPIXSN", comment="cut on the S/N of a spaxel"))
    isophote_sn: float | None = option(None, OptionSpec(
        "leave out spaxels beyond the isophote with this S/N", "SN", "number", check=check_moderate,
        card="ISOPHOTE", comment="S/N of the limiting isophote"))
    segments: Any = option(None, OptionSpec(
        "a FITS map, a DS9 or CRTF file or a table's column of regions that no bin may cross",
        "FILE",
        by_method=True, names_file=True))
    smooth: bool | None = option(None, OptionSpec(
        "draw the bins on a smoothed map, so that they do not follow the noise (default: for a "
        "noisy map and a target under 10)", nargs=0, negatable=True,
        card="SMOOTHED", comment="bins were drawn on a smoothed map"))
    along: Any = option(None, OptionSpec(
        "'radius' for elliptical annuli, or a FITS map or a table's column to make bins of its "
        "values", "WHAT", names_file=True))
    ellipse: Any = option(None, OptionSpec(
        "the shape of annuli: the centre in pixels from 0, degrees east of north, and 1 - b/a "
        "(default: fitted)", ("X", "Y", "PA", "ELLIPTICITY"), "number", 4))
    sectors: int | None = option(None, OptionSpec(
        "cut the bins of --along into wedges, the first on the major axis", "N", "whole",
        check=count))
    edges: ArrayLike | None = option(None, OptionSpec(
        "fixed limits for --along, in place of a target: in pixels, or as in 0 2 5arcsec",
        "LIMIT", "quantity", "+"))
    mask: ArrayLike | None = option(None, OptionSpec())
    spaxel_size: ArrayLike | None = option(None, OptionSpec())
    sn_func: Callable[[Any], float] | None = option(None, OptionSpec(
        check=function, card="SNFUNC", comment="name of the user's measure of S/N"))
    roundness: float | None = option(None, OptionSpec(
        "for the published methods: the limit on roundness during accretion (default 0.3)",
        "R", "number",
        check=check_moderate, card="ROUNDNES", comment="limit of accretion", by_method=True))
    fraction: float | None = option(None, OptionSpec(
        "for the published methods: the fraction of the target that an accreted bin needs "
        "(default 0.8)", "F", "number", check=proper_fraction,
        card="FRACTION", comment="of the target, for an accreted bin to succeed", by_method=True))
    max_iter: int | None = option(None, OptionSpec(
        "for the published methods: the most steps of iteration", "N", "whole", check=check_integer,
        card="MAXITER", comment="most steps of iteration", by_method=True))
    generators: ArrayLike | None = option(None, OptionSpec(by_method=True))
    seed: int | None = option(None, OptionSpec(
        "the seed for the random start of --method lloyd", text="whole", check=check_integer,
        card="SEED", comment="of the random start", by_method=True))

    def check_together(self) -> None:
        """The goals must agree."""
        given = self.given().keys()
        if self.smooth and self.sn_func is not None:
            raise ValueError("sn_func reads your own maps, so smooth those, and leave out smooth")
        if self.along is None and (stray := given & {"ellipse", "sectors", "edges"}):
            raise ValueError(f"{option_name(min(stray))} needs {keyword('along', 'radius')}")
        unfit = {"method", "sn_func"} | ({"n_bins", "max_pixels"} if "edges" in given else set())
        if self.along is not None and (stray := given & unfit):
            raise ValueError(
                f"{option_name('edges' if 'edges' in given else 'along')} cannot honour "
                f"{option_name(min(stray))}; leave that out"
            )
        if self.n_bins is not None and self.target_sn is not None:
            raise ValueError(
                f"{option_name('n_bins')} takes the place of {option_name('target_sn')}; give only "
                "one of them"
            )
        if self.target_sn and self.min_sn and self.min_sn > self.target_sn:
            raise ValueError(
                f"{option_name('min_sn')} ({self.min_sn:g}) is above {option_name('target_sn')} "
                f"({self.target_sn:g}); raise the target, or give {option_name('min_sn')} alone"
            )
        least, most = self.min_pixels, self.max_pixels
        if isinstance(least, int) and most and least > most:
            raise ValueError(
                f"{option_name('min_pixels')} ({self.min_pixels}) is above "
                f"{option_name('max_pixels')} ({self.max_pixels}); lower it"
            )
        if self.bands is not None and not isinstance(self.bands, list | tuple):
            raise TypeError(f"bands must be a list, but is {self.bands!r:.60}")


def _band(help: str) -> OptionSpec:
    return OptionSpec(
        f"{help}; may be repeated", ("LOW", "HIGH", "SN"), "limit", 3, repeated=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class BandOptions(OptionGroup):
    """How the command line spells the ``bands`` of `~voronoibin.bin_cube`."""

    stage = "bands"
    title = "further bands, each with the S/N that it needs in every bin"

    band: Sequence[Any] | None = option(None, _band(
        "a stretch of continuum, and the S/N that it needs"))
    line: Sequence[Any] | None = option(None, _band(
        "an emission line and the S/N that its flux needs, also as in Halpha 10"))

    def as_dicts(self) -> list[dict[str, Any]]:
        """Those of continuum, and then the lines."""
        return [
            {"window": window, "sn": sn, "continuum": continuum}
            for given, continuum in ((self.band, None), (self.line, "auto"))
            for *window, sn in given or ()
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class NoiseOptions(OptionGroup):
    """The model of the noise, which the bins and the spectra share."""

    stage = "noise"
    title = "noise"

    covariance: object = option("auto", OptionSpec(
        "the correlation of the noise: auto (the default), none, beam, manga, califa, "
        "log:ALPHA[,CAP[,SCALE]], gaussian:SIGMA or beam:MAJOR,MINOR[,PA]",
        "MODEL", "covariance", check=covariance_choice,
        card="COVASKED", comment="source of the model"))
    sky_residual: SkyTreatment | None = option("error", OptionSpec(
        "count the residual of the sky as error (the default), subtract it, or ignore it",
        choices=(*get_args(SkyTreatment), "none"), check=none_by_name,
        card="SKYRESID", comment="what was done about it", only=_CUBE))
    sky_region: object = option(None, OptionSpec(
        "the blank sky on which to measure the sky's residual: a file that is nonzero there, or "
        "a DS9 or CRTF file of regions", "WHERE",
        card="SKYREGIO", comment="given as blank sky", only=_CUBE, names_file=True))


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenOptions(OptionGroup):
    """How to read other people's bins; see `~voronoibin.apply_binning`."""

    stage = "given"
    title = "bins from other programs"

    zero: Zero | None = option(None, OptionSpec(
        "what the label 0 is (default: the background if it surrounds the rest and none is "
        "negative)", choices=get_args(Zero)))


@dataclass(frozen=True, kw_only=True, eq=False)
class CoaddOptions(OptionGroup):
    """How to add up the spectra; see `~voronoibin.coadd`."""

    stage = "coadd"
    title = "coadding"

    combine: Combine | None = option(None, OptionSpec(
        "how to combine a bin's spectra (default: the mean of a brightness, such as MJy/sr, K or "
        "Jy/beam, and otherwise the sum)", choices=get_args(Combine)))
    align: object = option(None, OptionSpec(
        "take the rotation out of each bin: 'auto', or a map of velocity as for --velocity",
        "MAP", card="ALIGN", comment="velocities taken out of the bins", names_file=True))
    align_to: float | Quantity | None = option(None, OptionSpec(
        "with --align: move every spaxel to this velocity, to stack them; 0 is usual", "KM/S",
        "quantity", card="ALIGNTO", comment="[km/s] velocity to which all were moved"))

    @property
    def aligns_automatically(self) -> bool:
        """Whether the velocities by which to align are to be measured from the cube."""
        return isinstance(self.align, str) and self.align.lower() == "auto"

    def check_together(self) -> None:
        """A velocity to move to needs those to move from."""
        if self.align_to is not None and self.align is None:
            raise ValueError(
                f"{keyword('align_to')} needs the spaxels' velocities; give {keyword('align')}"
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class ResampleOptions(OptionGroup):
    """What the command line asks of `~voronoibin.BinnedCube.log_rebin` and its kin."""

    stage = "resample"
    title = "resampling and converting"

    velscale: float | Quantity | None = option(None, OptionSpec(
        "resample to a logarithmic grid with channels this wide", "KM/S", "quantity",
        card="VELSCALE", comment="[km/s] width of a logarithmic channel"))
    rest_frame: bool = option(False, OptionSpec(
        "take --redshift out of the wavelengths of the spectra", nargs=0,
        card="RESTZ", comment="taken out of WAVE; flux values are unchanged"))
    flux_density: bool = option(False, OptionSpec(
        "turn sums of Jy/beam, MJy/sr or K into Jy", nargs=0,
        card="FLUXDENS", comment="converted from a surface brightness"))


@dataclass(frozen=True, kw_only=True, eq=False)
class RunOptions(OptionGroup):
    """How to do the work. The result does not depend on these."""

    stage = "run"
    title = "running"

    threads: int | None = option(None, OptionSpec(
        "the number of threads (default: one for each core)", "N", "whole", check=count,
        saved=False))
    progress: Callable[[str, int, int], None] | None = option(None, OptionSpec(saved=False))


@dataclass(frozen=True, kw_only=True, eq=False)
class OutputOptions(OptionGroup):
    """What to write besides the result, and whether files may be replaced."""

    stage = "output"
    title = "output"

    overwrite: bool = option(False, OptionSpec("replace existing files", nargs=0, saved=False))
    plot: str | None = option(None, OptionSpec(
        "draw the result (.png, .pdf, .svg), or write its page (.html); in a batch, give just the "
        "format, as in png", "FILE", saved=False))


@dataclass(frozen=True, kw_only=True, eq=False)
class BatchOptions(OptionGroup):
    """How to bin many files."""

    stage = "batch"
    title = "many files"

    out_dir: str | None = option(None, OptionSpec(
        "in place of -o: write NAME_binned.fits for each, and summary.csv", "DIR", saved=False))
    catalog: str | None = option(None, OptionSpec(
        "in place of FILE: a table with the column file, and others that are named as options are",
        "TABLE", saved=False))
    skip_existing: bool = option(False, OptionSpec(
        "pass over the files that are finished", nargs=0, saved=False))
    processes: int | None = option(None, OptionSpec(
        "how many files to bin at a time (default: one for each core)", "N", "whole", check=count,
        saved=False))
    scheduler: str | None = option(None, OptionSpec(
        "run on this Dask cluster, whose workers see the same files", "ADDRESS", saved=False))

    def check_together(self) -> None:
        """The work runs in one place."""
        if self.scheduler is not None and self.processes is not None:
            raise ValueError(
                f"{keyword('processes')} is for this machine, and {keyword('scheduler')} for a "
                "cluster; give one of them"
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class ExportOptions(OptionGroup):
    """What other tools' formats need; see `~voronoibin.BinnedCube.export`."""

    stage = "export"
    title = "what the format needs"

    velscale: float | Quantity | None = option(None, OptionSpec(
        "the width of a logarithmic channel, which ngist needs", "KM/S", "quantity",
        only=("ngist",)))
    redshift: float | None = option(None, OptionSpec(
        "the redshift to take out for ngist (default: that of the window)", "Z", "number",
        check=check_redshift, only=("ngist",)))
    position_angle: float | Quantity | None = option(None, OptionSpec(
        "the angle of the major axis, east of north, which dynamite needs", "DEG",
        "quantity", check=degrees, only=("dynamite",)))
    centre: ArrayLike | None = option(None, OptionSpec(
        "the origin for ngist and dynamite, in pixels from 0 (default: the galaxy's centre)",
        ("X", "Y"), "number", 2,
        check=pixel_or_sky, only=("ngist", "dynamite")))
    pixel_size: float | Quantity | None = option(None, OptionSpec(
        "the side of a pixel for ngist and dynamite, if there is no WCS", "ARCSEC", "quantity",
        check=arcseconds, only=("ngist", "dynamite")))
    values: Any = option(None, OptionSpec(
        "a table with a row for each bin, or the maps that measure wrote: for html any values, "
        "and for dynamite v, dv, sigma, dsigma and perhaps h3, dh3 and so on", "FILE",
        only=("dynamite", "html")))
    bin_column: str | None = option(None, OptionSpec(
        "the column of bin numbers in --values, if it has an unusual name", "NAME",
        only=("dynamite", "html")))
    spectral_range: ArrayLike | None = option(None, OptionSpec(
        "for html: keep only this part of the spectra", ("LOW", "HIGH"), "spectral", 2,
        check=limits, only=("html",)))
    psf_sigma: ArrayLike | None = option(None, OptionSpec(
        "for dynamite: the sigma of each Gaussian of the point-spread function", "ARCSEC",
        "number", "+", check=partial(angle_in, "arcsec"), only=("dynamite",)))
    psf_weight: ArrayLike | None = option(None, OptionSpec(
        "for dynamite: the weight of each Gaussian of --psf-sigma", "WEIGHT", "number", "+",
        only=("dynamite",)))


@dataclass(frozen=True, kw_only=True, eq=False)
class LineOptions(OptionGroup):
    """What to measure in a saved result; see `~voronoibin.BinnedCube.measure`."""

    stage = "lines"
    title = "what to measure"

    line: Sequence[Any] | None = option(None, OptionSpec(
        "a name such as Halpha; or LOW HIGH, and the line's own wavelength for its velocity and "
        "dispersion; may be repeated", "LINE", "limit", "+", repeated=True))
    continuum: ArrayLike | None = option("auto", OptionSpec(
        "a side band for all the lines; may be repeated, or be none (default auto)",
        ("LOW", "HIGH"), "spectral", 2, repeated=True, check=none_by_name))
    velocities: bool = option(False, OptionSpec(
        "each bin's velocity, from all the lines in its window", nargs=0))
    index: Sequence[Any] | None = option(None, OptionSpec(
        "Lick indices such as Mgb, or Dn4000; may be repeated", "NAME", nargs="+", repeated=True))
    index_velocity: str | None = option(None, OptionSpec(
        "for the indices, about the redshift: one number in km/s, or a table with a column "
        "velocity or v (default: measured as by --velocities)", "WHAT"))

    def check_together(self) -> None:
        """A line has a name, or else two limits and perhaps a wavelength."""
        if self.index_velocity is not None and not self.index:
            raise ValueError(f"{keyword('index_velocity')} needs {keyword('index')}")
        for line in self.line or ():
            if len(line) not in ((1,) if any(map(is_line_name, line)) else (2, 3)):
                raise ValueError(f"{keyword('line')} takes LOW HIGH, or LOW HIGH REST, or one name")


@dataclass(frozen=True, kw_only=True, eq=False)
class FigureOptions(OptionGroup):
    """What to draw of a saved result."""

    stage = "figure"
    title = "what to draw"

    kind: FigureKind | None = option(None, OptionSpec(
        "the kind of figure (default summary)", choices=get_args(FigureKind)))
    values: str | None = option(None, OptionSpec(
        "what to map: a column of the result's BINS table, a table or maps such as measure writes, "
        "or one column of those, as in 'v.csv[velocity]'", "WHAT"))
    bin_column: str | None = option(None, OptionSpec(
        "the column of bin numbers in --values", "NAME"))
    interpolate: bool = option(False, OptionSpec(
        "interpolate --values between centroids, in place of flat bins", nargs=0))

    def check_together(self) -> None:
        """Values make a figure of their own."""
        if self.interpolate if self.values is None else self.kind is not None:
            raise ValueError(
                "give either a kind of figure, or values to map and perhaps interpolate"
            )


FINDINGS = {
    "input": OptionSpec(card="INPUT", names_file=True),
    "extra_mask": OptionSpec(card="MASKMORE", names_file=True),
    "flags": OptionSpec(card="FLAGSHDU", comment="HDU of a second mask"),
    "window_unit": OptionSpec(card="WINUNIT", comment="unit of WINDOW and CONTBAND"),
    "galaxy_redshift": OptionSpec(card="GALAXYZ", comment="from the input or its bins"),
    "left_out": OptionSpec(card="SKIPPED", as_json=True),
    "bands": OptionSpec(card="BANDS", as_json=True),
    "correlation": OptionSpec(card="COVTABLE", comment="HDU of the input that gave the matrix"),
    "later_steps": OptionSpec(card="LATER", as_json=True),
    "reread": OptionSpec(card="REREAD"),
    "placeholders": OptionSpec(card="HUGEERRS", comment="huge errors were taken as missing data"),
    "sky_rms": OptionSpec(card="SKYRMS", comment="of the shared residual, in the window"),
    "sky_measured_on": OptionSpec(card="SKYFROM", comment="where the residual was measured"),
    "binning": OptionSpec(card="BINSFROM", names_file=True),
}
"""The cards that record what a stage found, and belong to no option."""
# fmt: on

FLAG_NAMES = frozenset(
    name for stage in OptionGroup.__subclasses__() for name, row in stage.rows().items() if row.help
)
"""The options that have a flag."""
