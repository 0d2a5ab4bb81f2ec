"""The spectral axis: its channels, and the header cards that describe them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._options._spelling import keyword
from .._utils._arrays import LIGHT_SPEED
from .._utils._typing import Array
from .._utils._warnings import warn
from ._units import spectral_unit, unit_string

_SPECTRAL = re.compile(r"AWAV|WAVE|WAVN|LAMB|FREQ|ENER|VELO|VRAD|VOPT|FELO|ZOPT|BETA|AFRQ")
_CONVENTIONS = {"VRAD": "radio", "VOPT": "optical", "FELO": "optical", "VELO": "relativistic"}
_AIPS_FRAMES = {"-LSR": "LSRK", "-HEL": "BARYCENT", "-OBS": "TOPOCENT"}
_AIPS_RADIO = 256  # added to VELREF for the radio convention
FRAME_CARDS = (
    "RESTFRQ", "RESTFREQ", "RESTWAV", "SPECSYS", "VELREF", "VELOSYS", "ZSOURCE", "SSYSSRC",
)  # fmt: skip
"""The cards that give the frame and the rest frequency."""
_JUMP = 5  # a step this many times the one beside it is a gap in the axis
_EVEN_STEPS = 2e-3  # channels; centres this close to a linear or logarithmic grid are on it
_SHORTEST = 2000e-10  # metres; air is opaque below this, and the formula has poles
_RADIO = 250 * u.um  # beyond this, spectrometers resolve as finely as their channels
_RADIO_UNITS = u.K, u.Jy, u.Jy / u.beam, u.Jy / u.sr, u.Jy / u.pix  # and their multiples
_KM_S = u.km / u.s
# For each convention, 1 + z from v / c, and the reverse (Greisen et al. 2006, A&A 446, 747).
# Velocities of no known convention simply add, as c ln(1 + z) does.
_DOPPLER: dict[str | None, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "optical": (lambda beta: 1 + beta, lambda stretch: stretch - 1),
    "radio": (lambda beta: 1 / (1 - beta), lambda stretch: 1 - 1 / stretch),
    "relativistic": (lambda beta: np.exp(np.arctanh(beta)), lambda s: np.tanh(np.log(s))),
    None: (np.exp, np.log),
}
_NUDGE = 1e-5  # in ln(1 + z), for the law's slope, which is then good to 1 part in 1e10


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
    untrimmed_edge: float | None = None
    """The lowest edge before any trimming. Logarithmic grids start there, so that they agree."""

    def __post_init__(self) -> None:
        steps = np.diff(self.values.value)
        if not np.isfinite(self.values).all() or not ((steps > 0).all() or (steps < 0).all()):
            raise ValueError(
                "the spectral axis must be finite and must rise or fall throughout; give the "
                f"right values with {keyword('spectral_axis')}"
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
            np.where(abs(a) > _JUMP * abs(b), b, a) for a, b in ((before, after), (after, before))
        )
        low, high = np.sort([centres - before / 2, centres + after / 2], axis=0)
        return (np.exp(low), np.exp(high)) if logarithmic else (low, high)

    @property
    def widths(self) -> Array:
        """The width of each channel."""
        return np.asarray(self.edges[1] - self.edges[0])

    def trimmed(self, channels: slice) -> Self:
        """The axis of a run of its channels."""
        shift = {"CRPIX": self.curved["CRPIX"] - channels.start} if self.curved else {}
        edge = self.untrimmed_edge or float(self.edges[0].min())
        return replace(
            self,
            values=self.values[channels].copy(),
            curved=self.curved | shift,
            untrimmed_edge=edge,
        )

    @property
    def rest_value(self) -> u.Quantity | None:
        """The frequency or the wavelength at which the velocity is 0, if it is known."""
        for key, unit in ("RESTFRQ", u.Hz), ("RESTFREQ", u.Hz), ("RESTWAV", u.m):
            if isinstance(value := self.frame.get(key), int | float) and value > 0:
                return value * unit
        return None

    @property
    def convention(self) -> str | None:
        """How velocities are defined: "radio", "optical" or "relativistic"; None if unknown."""
        unit, reference = self.values.unit, self.frame.get("VELREF")
        if unit.is_equivalent(u.m):
            return "optical"
        if unit.is_equivalent(u.m / u.s) and not re.fullmatch("VELO-(LSR|HEL|OBS)", self.ctype):
            return None if self.ctype.startswith("VELOC") else _CONVENTIONS.get(self.ctype[:4])
        if isinstance(reference, int) and reference > 0:  # AIPS's way to say it
            return "radio" if reference >= _AIPS_RADIO else "optical"
        return "optical" if unit.is_equivalent(u.m / u.s) else "radio"  # as wcslib has it

    @property
    def is_velocity(self) -> bool:
        """Whether the values are velocities."""
        return bool(self.values.unit.is_equivalent(_KM_S))

    @property
    def can_shift(self) -> bool:
        """Whether the Doppler law applies, as it does not to an axis of channel numbers."""
        return self.is_velocity or bool(self.values.unit.is_equivalent(u.m, u.spectral()))

    def is_radio(self, flux_unit: u.UnitBase) -> bool:
        """By the wavelength or, on an axis of velocity that gives none, by the flux's unit."""
        place = self.rest_value if self.is_velocity else self.values[0]
        if place is None:
            return bool(flux_unit.is_equivalent(_RADIO_UNITS))
        return self.can_shift and bool(place.to(u.um, u.spectral()) > _RADIO)

    def sums_over_velocity(self, flux_unit: u.UnitBase) -> bool:
        """Whether a line's flux is integrated over km/s, and not over the axis's own unit."""
        return self.is_velocity or (
            self.rest_value is not None
            and flux_unit.is_equivalent(_RADIO_UNITS)
            and self.is_radio(flux_unit)
        )

    def stretch_of(self, velocity: Array | float, convention: str | None = None) -> Array:
        """The 1 + z of velocities in km/s, which are in the axis's convention by default.

        Motions combine as the product of these, so a line goes from one velocity to another
        when it is `moved` by ``stretch_of(other) / stretch_of(one)``.
        """
        return np.asarray(_DOPPLER[convention or self.convention][0](velocity / LIGHT_SPEED))

    def velocity_of(self, stretch: Array | float) -> Array:
        """The velocity of each 1 + z, in km/s and in the axis's convention."""
        return np.asarray(LIGHT_SPEED * _DOPPLER[self.convention][1](stretch))

    def _wavelength(self, values: Array | float) -> Array:
        """Numbers that are in proportion to the wavelengths of these values."""
        unit = self.values.unit
        if self.is_velocity:
            return self.stretch_of(values * unit.to(_KM_S))
        return np.asarray(values if unit.is_equivalent(u.m) else 1 / values)

    def moved(self, values: Array | float, stretch: Array | float) -> Array:
        """Where values on the axis go when their wavelengths are multiplied by ``stretch``."""
        unit = self.values.unit
        if self.is_velocity:
            return np.asarray(self.velocity_of(self._wavelength(values) * stretch) / unit.to(_KM_S))
        return np.asarray(values * stretch if unit.is_equivalent(u.m) else values / stretch)

    def stretch_between(self, start: Array | float, end: Array | float) -> Array:
        """The 1 + z that takes a line from one value on the axis to another."""
        return np.asarray(self._wavelength(end) / self._wavelength(start))

    def velocity_at(self, values: Array | float, rest: Array | float) -> Array:
        """The velocity, in km/s, of a line that has moved from ``rest`` to these values."""
        return self.velocity_of(self.stretch_between(rest, values))

    def rest_frame_scale(self, values: Array | float) -> Array:
        """The km/s in one unit of the axis, for a source whose line is seen at these values."""
        red, blue = (self.moved(values, np.exp(step)) for step in (_NUDGE, -_NUDGE))
        return np.asarray(2 * _NUDGE * LIGHT_SPEED / abs(red - blue))

    def _equivalencies(self) -> list[Any]:
        rest, convention = self.rest_value, self.convention
        doppler = (
            [] if rest is None or convention is None else getattr(u, f"doppler_{convention}")(rest)
        )
        return [*u.spectral(), *doppler]

    def in_own_unit(self, values: u.Quantity) -> Array:
        """Wavelengths, frequencies or velocities as plain numbers in the unit of the axis."""
        return np.asarray(values.to_value(self.values.unit, self._equivalencies()))

    def frequencies(self, what: str) -> u.Quantity:
        """The frequency of each channel. ``what`` names their use, for the error."""
        if not self.values.unit.is_equivalent(u.Hz, self._equivalencies()):
            raise ValueError(
                f"{what} needs the frequency of each channel, and the header gives no rest "
                "frequency or convention for its velocities; add RESTFRQ, and a standard CTYPE"
            )
        return self.values.to(u.Hz, self._equivalencies())

    def _type(self) -> str | None:
        """The CTYPE for even steps. An unknown medium or convention gets a generic name."""
        velocity = "VELOCITY"
        if re.fullmatch("VELO-(LSR|HEL|OBS)", self.ctype):
            velocity = self.ctype
        elif self.ctype[:4] in _CONVENTIONS and not self.ctype.startswith("VELOC"):
            velocity = self.ctype[:4].replace("FELO", "VOPT")
        names = {
            u.m: {"air": "AWAV", "vacuum": "WAVE", None: "WAVELENG"}[self.medium],
            u.Hz: "FREQ",
            u.m / u.s: velocity,
            u.J: "ENER",
            u.m**-1: "WAVN",
        }
        return next(
            (name for base, name in names.items() if base.is_equivalent(self.values.unit)), None
        )

    def cards(self, axis: int) -> dict[str, Any]:
        """WCS cards; none for an axis that only a table can describe."""
        values, unit, ctype = self.values.value, self.values.unit, self._type()
        if self.curved:
            scale = u.Unit(self.curved["CUNIT"]).to(unit)  # a WCS object has turned them into SI
            cards = self.curved | {key: self.curved[key] * scale for key in ("CRVAL", "CDELT")}
            cards["CUNIT"] = unit_string(unit)
            return {f"{key}{axis}": value for key, value in cards.items()} | self.frame
        if ctype is None:
            return {}
        index = np.arange(len(values))
        step = (values[-1] - values[0]) / index[-1] if index[-1] else 1.0
        if abs(values[0] + step * index - values).max() > _EVEN_STEPS * abs(step):
            if values.min() <= 0:
                return {}
            rate = np.log(values[-1] / values[0]) / index[-1]
            if abs(np.log(values / values[0]) - rate * index).max() > _EVEN_STEPS * abs(rate):
                return {}
            code = {"WAVELENG": "LAMB", "VELOCITY": "VELC"}.get(ctype, ctype[:4])
            ctype, step = code + "-LOG", values[0] * rate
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
    frame = {key: header[key] for key in FRAME_CARDS if header.get(key) is not None}
    if ctype[4:] in _AIPS_FRAMES:
        frame.setdefault("SPECSYS", _AIPS_FRAMES[ctype[4:]])
    curved = {}
    if re.fullmatch(r"....-.2.|FELO.*", ctype) and f"CRVAL{axis}" in header:
        unit = spectral_unit(header.get(f"CUNIT{axis}"))
        if unit is None or not unit.is_equivalent(values.unit):
            unit = values.unit
        curved = {"CTYPE": ctype, "CUNIT": unit_string(unit), "CDELT": axis_step(header, axis)}
        curved |= {key: header.get(f"{key}{axis}", 0) for key in ("CRPIX", "CRVAL")}
    return SpectralAxis(
        values, medium if values.unit.is_equivalent(u.m) else None, ctype, frame, curved
    )


def axis_step(header: fits.Header, axis: int) -> float | None:
    """The increment along an axis, from whichever of CD, PC and CDELT the header has."""
    cells = f"{axis}_{axis}", f"0{axis}_0{axis}", f"00{axis}00{axis}"  # and two older spellings
    cd, pc = (
        next((header[name + cell] for cell in cells if name + cell in header), None)
        for name in ("CD", "PC")
    )
    cdelt = header.get(f"CDELT{axis}")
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
            f"pass {keyword('spectral_axis')} if that is wrong"
        )
    return float(cd)


def converted(wavelengths: u.Quantity, to_vacuum: bool) -> Array:
    """Convert between air and vacuum by wcslib's formula (Edlen 1953). The unit is kept."""
    from astropy.wcs import WCS

    metres = wavelengths.to_value(u.m)
    if metres.min() < _SHORTEST:
        raise ValueError(
            "wavelengths under 2000 Angstrom have no meaning in air; trim them with spectral_slab"
        )
    wcs, step = WCS(naxis=1), 1e-10
    wcs.wcs.ctype, wcs.wcs.cunit = ["AWAV" if to_vacuum else "WAVE"], ["m"]
    wcs.wcs.crval, wcs.wcs.cdelt, wcs.wcs.crpix = [metres[0]], [step], [0]
    wcs.wcs.set()
    wcs.wcs.sptr("WAVE-A2W" if to_vacuum else "AWAV-W2A")
    return np.asarray(
        u.m.to(wavelengths.unit, wcs.wcs_pix2world((metres - metres[0]) / step, 1)[0])
    )
