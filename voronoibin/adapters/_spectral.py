"""The spectral axis: read from a header, and written back to one."""

import re
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._typing import Array
from .._warnings import warn
from ._units import spectral_unit, unit_string

_WAVELENGTH = re.compile(r"AWAV|WAVE|LAMBDA|LINEAR|$")
_SPECTRAL = re.compile(r"AWAV|WAVE|WAVN|LAMBDA|FREQ|ENER|VELO|VRAD|VOPT|FELO|ZOPT")
_FRAME = ("RESTFRQ", "RESTFREQ", "RESTWAV", "SPECSYS", "VELREF")


@dataclass(frozen=True, eq=False)
class SpectralAxis:
    """Channel centres, and what is needed to describe them in a header."""

    values: u.Quantity
    medium: str | None = None
    ctype: str = ""
    """As in the input, for axes that are not wavelengths."""
    frame: dict[str, Any] = field(default_factory=dict)
    curved: dict[str, Any] = field(default_factory=dict)
    """The input's own cards, without their axis number, for an axis such as VOPT-F2W."""

    def __post_init__(self) -> None:
        steps = np.diff(self.values.value)
        if not np.isfinite(self.values).all() or not ((steps > 0).all() or (steps < 0).all()):
            raise ValueError(
                "the spectral axis must be finite and must rise or fall throughout; give the "
                "right values with spectral_axis="
            )

    def __str__(self) -> str:
        first, last = self.values.value[[0, -1]]
        medium = f" ({self.medium})" if self.medium else ""
        return f"{len(self.values)} channels, {first:.6g} to {last:.6g} {self.values.unit}{medium}"

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """The lower and the upper edge of each channel. Channels do not reach across a jump."""
        values = self.values.value
        if len(values) == 1:
            return values - 0.5, values + 0.5
        logarithmic = self.cards(1).get("CTYPE1", "").endswith("-LOG")
        centres = np.log(values) if logarithmic else values
        steps = np.diff(centres)
        before, after = np.append(steps[0], steps), np.append(steps, steps[-1])
        before, after = (
            np.where(abs(a) > 5 * abs(b), b, a) for a, b in ((before, after), (after, before))
        )
        low, high = np.sort([centres - before / 2, centres + after / 2], axis=0)
        return (np.exp(low), np.exp(high)) if logarithmic else (low, high)

    @property
    def widths(self) -> Array:
        """The width of each channel."""
        return np.asarray(self.edges[1] - self.edges[0])

    def cards(self, axis: int) -> dict[str, Any]:
        """WCS cards; none for an axis that only a table can describe."""
        if self.curved:
            return {f"{key}{axis}": value for key, value in self.curved.items()} | self.frame
        values, unit = self.values.value, self.values.unit
        names = {
            u.m: "AWAV" if self.medium == "air" else "WAVE",
            u.Hz: "FREQ",
            u.m / u.s: "VRAD",
            u.J: "ENER",
            u.m**-1: "WAVN",
        }
        ctype = next((name for base, name in names.items() if unit.is_equivalent(base)), None)
        if ctype is None:
            return {}
        ctype = self.ctype if ctype == "VRAD" and self.ctype else ctype
        index = np.arange(len(values))
        step = (values[-1] - values[0]) / index[-1] if index[-1] else 1.0
        if abs(values[0] + step * index - values).max() > 2e-3 * abs(step):
            if values.min() <= 0:
                return {}
            rate = np.log(values[-1] / values[0]) / index[-1]
            if abs(np.log(values / values[0]) - rate * index).max() > 2e-3 * abs(rate):
                return {}
            ctype, step = ctype[:4] + "-LOG", values[0] * rate
        cards = {
            "CTYPE": ctype,
            "CUNIT": unit_string(unit),
            "CRPIX": 1.0,
            "CRVAL": values[0],
            "CDELT": step,
        }
        return {f"{key}{axis}": value for key, value in cards.items()} | self.frame


def is_spectral(header: fits.Header, axis: int) -> bool:
    """Whether the header says that this FITS axis is spectral."""
    if _SPECTRAL.match(str(header.get(f"CTYPE{axis}", "")).upper()):
        return True
    return axis >= 3 and spectral_unit(header.get(f"CUNIT{axis}")) is not None


def described(values: u.Quantity, header: fits.Header, axis: int) -> SpectralAxis:
    """An axis with these values, and with the medium and frame that a header gives."""
    ctype = str(header.get(f"CTYPE{axis}", "")).strip().upper()
    # Only the standard's four-letter codes tell air from vacuum; WAVELENGTH does not.
    medium = {"AWAV": "air", "WAVE": "vacuum"}.get(ctype.split("-")[0])
    frame = {key: header[key] for key in _FRAME if key in header}
    curved = {}
    if re.fullmatch(r"....-.2.|FELO.*", ctype) and f"CRVAL{axis}" in header:
        unit = spectral_unit(header.get(f"CUNIT{axis}")) or values.unit
        curved = {"CTYPE": ctype, "CUNIT": unit_string(unit), "CDELT": _step(header, axis)}
        curved |= {key: header.get(f"{key}{axis}", 0) for key in ("CRPIX", "CRVAL")}
    return SpectralAxis(
        values, medium if values.unit.is_equivalent(u.m) else None, ctype, frame, curved
    )


def read_axis(
    header: fits.Header, axis: int, length: int, hdus: fits.HDUList | None, unit: Any, usual: Any
) -> SpectralAxis:
    """The spectral axis of an image. ``unit`` overrides the header's; ``usual`` is the fallback."""
    ctype = str(header.get(f"CTYPE{axis}", "")).strip().upper()
    written = str(header.get(f"CUNIT{axis}", "")).strip()
    for key in (
        f"CRVAL{axis}",
        f"CRPIX{axis}",
        f"CDELT{axis}",
        f"CD{axis}_{axis}",
        f"PC{axis}_{axis}",
    ):
        if not isinstance(header.get(key, 0), int | float):
            raise ValueError(
                f"{key} is {header[key]!r}, not a number; mend it, or pass spectral_axis="
            )
    step = _step(header, axis)
    offset = np.arange(1, length + 1) - header.get(
        f"CRPIX{axis}", 0.0 if ctype[4:5] == "-" else 1.0
    )
    start = header.get(f"CRVAL{axis}")
    listed = _listed(hdus, length)
    if ctype.endswith("-TAB"):
        values, written = _tabulated(
            header, axis, hdus, (start or 0) + (step or 1) * offset, written
        )
    elif listed is not None and (start is None or step is None or not is_spectral(header, axis)):
        values, written = listed.data.astype(float), listed.header.get("BUNIT", written)
    elif (
        start is None or step is None or not (is_spectral(header, axis) or _WAVELENGTH.match(ctype))
    ):
        raise ValueError(
            f"axis {axis} is not spectral, or its header does not say so (CTYPE{axis} is "
            f"'{ctype}', CRVAL{axis} {start}, step {step}); a stack of maps cannot be binned as a "
            "cube. If these are spectra, give their wavelengths with spectral_axis="
        )
    elif header.get("DC-FLAG") == 1 or (
        ctype.endswith("-LOG") and 2 < start < 5 and (spectral_unit(written) or u.AA) == u.AA
    ):
        values = 10 ** (start + step * offset)  # IRAF's and SDSS's way: the cards hold log10
    elif ctype.endswith("-LOG"):
        values = start * np.exp(step * offset / start)
    else:
        values = start + step * offset
    unit = axis_unit(unit, written, usual, ctype, values)
    if re.fullmatch(r"....-(.2.|GR.)|FELO.*", ctype):
        values = _through_wcslib(header, axis, unit, step, length)
    result = described(values * unit, header, axis)
    if listed is not None and not ctype.endswith("-TAB"):
        stored = listed.data.astype(float) * (spectral_unit(listed.header.get("BUNIT")) or unit)
        ordered = abs(np.sign(np.diff(stored.value)).sum()) == length - 1
        if (
            ordered
            and (abs(stored.to_value(unit, u.spectral()) - values) > 0.2 * result.widths).any()
        ):
            warn(
                f"the HDU {listed.name} disagrees with the header's {result}, and is used instead; "
                "pass spectral_axis= if that is wrong"
            )
            return replace(result, values=stored, curved={})
    return result


def _step(header: fits.Header, axis: int) -> float | None:
    cd, pc, cdelt = (
        header.get(key) for key in (f"CD{axis}_{axis}", f"PC{axis}_{axis}", f"CDELT{axis}")
    )
    product = (
        None
        if pc is cdelt is None
        else float((1 if pc is None else pc) * (1 if cdelt is None else cdelt))
    )
    if cd is None:
        return product
    if product not in (None, 1) and not np.isclose(product, cd, rtol=1e-5, atol=0):
        warn(
            f"CD{axis}_{axis} ({cd}) and CDELT{axis} ({product}) disagree, and the first is used; "
            "pass spectral_axis= if that is wrong"
        )
    return float(cd)


def axis_unit(given: Any, written: str, usual: Any, ctype: str, values: Array) -> u.UnitBase:
    """The unit given, or else the one written, the usual one, or the only plausible one."""
    if given is not None or written:
        unit = spectral_unit(written if given is None else given)
        if unit is None:
            raise ValueError(
                f"'{written if given is None else given}' is not a unit of wavelength, frequency "
                "or velocity; give the unit of the spectral axis with spectral_unit="
            )
        return unit
    if ctype.startswith("FREQ"):
        return u.Hz
    if re.match(r"VELO|VRAD|VOPT|FELO", ctype):
        return u.m / u.s
    if usual is not None:
        return usual
    if 0 < values.min() <= values.max() < 1e-3:
        return u.m
    if 900 < values.min() <= values.max() < 60000:
        if ctype != "LAMBDA":  # IRAF's name, which implies Angstroms
            warn(
                "the spectral axis has no unit and is taken to be in Angstroms; pass "
                "spectral_unit= to say"
            )
        return u.AA
    raise ValueError(
        f"the spectral axis, from {values[0]:g} to {values[-1]:g}, has no unit or is not spectral; "
        "give its unit with spectral_unit="
    )


def _listed(hdus: fits.HDUList | None, length: int) -> Any:
    for hdu in hdus or ():
        if re.fullmatch(r"WAVE(LENGTHS?)?|LAMBDA", hdu.name) and getattr(hdu, "shape", ()) == (
            length,
        ):
            return hdu
    return None


def _tabulated(
    header: fits.Header, axis: int, hdus: fits.HDUList | None, index: Array, unit: str
) -> tuple[Array, str]:
    name, column, indexer = (header.get(f"PS{axis}_{i}") for i in range(3))
    try:
        table = hdus[name]  # type: ignore[index]
        values = np.ravel(table.data[column]).astype(float)
        places = np.ravel(table.data[indexer]) if indexer else np.arange(1, len(values) + 1)
    except (KeyError, TypeError, IndexError):
        raise ValueError(
            f"the wavelengths are said to be in column {column!r} of the HDU {name!r}, which is "
            "missing; give them with spectral_axis="
        ) from None
    if len(places) != len(values) or index.min() < places.min() or index.max() > places.max():
        raise ValueError(
            f"the table {name!r} does not cover the cube's {len(index)} channels; give the "
            "wavelengths with spectral_axis="
        )
    order = np.argsort(places)
    return np.interp(index, places[order], values[order]), unit or table.columns[column].unit or ""


def _through_wcslib(
    header: fits.Header, axis: int, unit: u.UnitBase, step: float | None, length: int
) -> Array:
    """Values of an axis that is linear in some other quantity, such as VOPT-F2W."""
    from astropy.wcs import WCS

    cards = {f"{key}1": header.get(f"{key}{axis}", 0) for key in ("CTYPE", "CRVAL", "CRPIX")}
    cards |= {"CDELT1": step, "CUNIT1": unit_string(unit)}
    cards |= {key: header[key] for key in _FRAME if key in header}
    cards |= {f"PV1_{key[4:]}": header[key] for key in header if key.startswith(f"PV{axis}_")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wcs = WCS(fits.Header(cards), naxis=1)
    return np.asarray(wcs.wcs.cunit[0].to(unit, wcs.all_pix2world(np.arange(length), 0)[0]))
