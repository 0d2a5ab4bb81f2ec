"""Indices of absorption in each bin: a band against the continuum beside it, or a break."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy import units as u

from .._options._astropy_types import limits as as_pairs
from .._options._checks import check_redshift, choose
from .._options._spelling import keyword
from .._utils._arrays import LIGHT_SPEED, to_float_array
from .._utils._typing import Array
from .._utils._warnings import warn
from ..adapters._line import variance_of_sum
from ..adapters._window import span
from ..core.model._covariance import spectral_correlation
from ..cube._spectral import converted
from ._errors import level_in_bins, variance_for_fit
from ._index_bands import BANDS, IN_MAGNITUDES
from ._velocities import velocity_table

if TYPE_CHECKING:
    from astropy.table import QTable

    from ._binned_spectra import BinnedSpectra

_DETECTED = 3.0  # sigmas, for a band's flux to be divided by
_WHOLE = 0.999  # of a band, which must have data
_INTERNAL = 500.0  # km/s; a median velocity above this is a galaxy's own, not a motion within it
_PER_FREQUENCY = (u.Jy, u.Jy / u.sr, u.Jy / u.beam, u.Jy / u.pix)


class _Bands(NamedTuple):
    """The channels about an index, in each bin's rest frame. Arrays end in (channels, bins)."""

    wavelength: Array
    shares: Array
    """For each band, the part of it that each channel covers."""
    flux: Array
    """Per unit wavelength, and 0 in gaps."""
    variance: Array
    sky_level: Array
    rho: Sequence[float]

    def total(self, weights: Array) -> Array:
        """The sum of the flux with these weights."""
        return np.asarray(np.sum(weights * self.flux, axis=0))

    def error(self, weights: Array) -> Array:
        """That of the same sum."""
        of_sky = np.sum(weights * self.sky_level, axis=0)
        return np.asarray(np.sqrt(variance_of_sum(weights, self.variance, self.rho) + of_sky**2))

    def detected(self, weights: Array) -> Array:
        """The same sum, or NaN where it is too weak to divide by."""
        total = self.total(weights)
        return np.where(total > _DETECTED * self.error(weights), total, np.nan)


def index_table(
    spectra: "BinnedSpectra", indices: Any, velocity: Any, redshift: float | None, unit: str | None
) -> "QTable":
    """See `BinnedCube.index`."""
    wanted = _definitions(indices)
    if unit is not None:
        choose("unit", unit, ("Angstrom", "mag"))
    if not spectra.spectral_axis.unit.is_equivalent(u.m):
        raise ValueError(f"an index needs wavelengths, but the axis has {spectra.coordinates.axis}")
    stretch = _stretch(spectra, velocity, redshift)
    if spectra.medium is None:
        warn(
            f"the wavelengths are taken to be in air; say which with {keyword('medium')} when "
            "reading the cube"
        )
    columns = {}
    for name, limits in wanted.items():
        bands = _bands(spectra, name, limits, stretch)
        with np.errstate(all="ignore"):
            if len(limits) == 2:
                found = _break(bands) * u.one
            else:
                ratio, error = _over_continuum(bands)
                if unit == "mag" or (unit is None and name in IN_MAGNITUDES):
                    found = [-2.5 * np.log10(ratio), 2.5 / np.log(10) * error / ratio] * u.mag
                else:
                    found = [1 - ratio, error] * u.AA * np.ptp(limits[1])
        whole = (bands.shares.sum(axis=1) > _WHOLE).all(axis=0) & np.isfinite(found[0])
        columns[name], columns[f"{name}_error"] = np.where(whole, found, np.nan)
    return spectra.binning.tabulate(columns)


def _definitions(indices: Any) -> dict[str, Array]:
    """By name, the bands as rows (low, high) from blue to red."""
    if isinstance(indices, Mapping):
        return {name: _own_bands(name, bands) for name, bands in indices.items()}
    names = list(indices) if np.iterable(indices) and not isinstance(indices, str) else [indices]
    for name in names or [names]:
        if not isinstance(name, str) or name not in BANDS:
            raise ValueError(
                f"there is no index {name!r}; choose from {', '.join(BANDS)}, or give your own "
                "bands as {'name': [blue, feature, red]}"
            )
    return {name: np.array(BANDS[name]) for name in names}


def _own_bands(name: str, bands: Any) -> Array:
    if not isinstance(name, str) or name in ("bin", "flags", "original_bin"):
        raise ValueError(f"an index cannot be named {name!r}; its column needs a name of its own")
    rule = (
        f"the index {name!r} needs three rising ranges [low, high] of wavelength, or two for a "
        f"break, but has {bands!r}"
    )
    try:
        limits = np.array([u.Quantity(band, u.AA).value for band in as_pairs(name, bands)])
    except (TypeError, ValueError) as error:
        raise ValueError(rule) from error
    if limits.shape not in ((2, 2), (3, 2)) or not (np.diff(limits) > 0).all():
        raise ValueError(rule)
    return np.asarray(limits[np.argsort(limits.mean(axis=1))])


def _stretch(spectra: "BinnedSpectra", velocity: Any, redshift: float | None) -> Array:
    """For each bin, the factor that takes wavelengths at rest to those of the axis."""
    speeds = None if velocity is None else _speeds(velocity, len(spectra))
    if redshift is None:
        redshift = _own_redshift(spectra, speeds)
    left = spectra.redshifts.left_of(check_redshift("redshift", redshift))
    if speeds is None:
        if spectra.binning.selected is not None:
            raise ValueError(
                "an index of selected bins needs their velocities, since their mean need not be at "
                "the redshift; give them, or measure the index first and select from its table"
            )
        speeds = _speeds(velocity_table(spectra)["velocity"], len(spectra))
    return np.asarray((1 + left) * np.exp(speeds / LIGHT_SPEED))


def _speeds(velocity: Any, n_bins: int) -> Array:
    """In km/s, and NaN where masked."""
    rule = f"velocity must be one speed, or one for each of the {n_bins} bins"
    try:
        speeds, unit = to_float_array(velocity, "velocity")
        if unit is not None:
            speeds = unit.to(u.km / u.s, speeds)
        return np.broadcast_to(np.where(np.isinf(speeds), np.nan, speeds), n_bins)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{rule}, such as a column of this result's fits: {error}") from error


def _own_redshift(spectra: "BinnedSpectra", speeds: Array | None) -> float:
    """The result's redshift, unless the velocities show that it would count twice or not at all."""
    known = np.empty(0) if speeds is None else speeds[np.isfinite(speeds)]
    typical, redshift = float(np.median(known)) if len(known) else 0.0, spectra.redshifts.galaxy
    if redshift is None:
        if abs(typical) < _INTERNAL:
            raise ValueError(
                "an index needs the redshift, and this result has none; bin with it, or pass "
                f"{keyword('redshift')} (0 if the velocities include it)"
            )
        return 0.0
    systemic = LIGHT_SPEED * np.log1p(redshift)
    if typical > _INTERNAL and abs(typical - systemic) < typical / 2:
        raise ValueError(
            f"velocity is relative to the redshift, {redshift:.5g}, but its median of "
            f"{typical:.0f} km/s seems to include that; pass {keyword('redshift', 0)} if so, and "
            "otherwise the redshift that it is relative to"
        )
    return redshift


def _bands(spectra: "BinnedSpectra", name: str, limits: Array, stretch: Array) -> _Bands:
    axis = spectra.coordinates.axis
    if spectra.medium == "vacuum":
        limits = converted(limits.ravel() * u.AA, to_vacuum=True).reshape(limits.shape)
    low, high = axis.values.unit.to(u.AA, np.array(axis.edges))
    known = stretch[np.isfinite(stretch)]
    first, last = limits.min() * known, limits.max() * known
    if len(known) and not ((first >= low.min()) & (last <= high.max())).any():
        raise ValueError(
            f"{name} needs {np.median(first):.0f} to {np.median(last):.0f} Angstrom, but the "
            f"spectra have {axis}; leave it out, or check the redshift and the velocities"
        )
    near = (high > first.min(initial=np.inf)) & (low < last.max(initial=0))
    channels = span(near) if near.any() else slice(0, 2)
    part = replace(
        spectra,
        variance=spectra.variance[:, channels],
        error_terms=spectra.error_terms.trimmed(channels),
    )
    # The correlation between channels is counted pair by pair, unless it is in the variance.
    variance = variance_for_fit(part).T / spectra.error_terms.factor
    rho = () if spectra.velscale else spectral_correlation(spectra.binning.covariance)
    flux = spectra.flux.value[:, channels].T
    valid = np.isfinite(flux) & (variance > 0)
    wavelength = axis.values.to_value(u.AA)[channels, None] / stretch
    low, high = low[channels, None] / stretch, high[channels, None] / stretch
    shares = [(high.clip(*band) - low.clip(*band)) / np.ptp(band) for band in limits]
    scale = wavelength**-2 if spectra.flux.unit.is_equivalent(_PER_FREQUENCY) else 1.0
    return _Bands(
        wavelength,
        np.where(valid, shares, 0),
        np.where(valid, flux * scale, 0),
        np.where(valid, variance * scale**2, 0),
        np.asarray(level_in_bins(part) * scale),
        rho,
    )


def _over_continuum(bands: _Bands) -> tuple[Array, Array]:
    """The mean of the feature over the straight line through the side bands, and its error."""
    blue, feature, red = bands.shares
    start, end = (np.sum(side * bands.wavelength, axis=0) for side in (blue, red))
    along = (bands.wavelength - start) / (end - start)
    continuum = (1 - along) * bands.detected(blue) + along * bands.detected(red)
    weights = feature / continuum
    # The ratio's derivative by each channel's flux, which holds where the bands overlap too.
    by_blue, by_red = (bands.total(weights * part / continuum) for part in (1 - along, along))
    return bands.total(weights), bands.error(weights - by_blue * blue - by_red * red)


def _break(bands: _Bands) -> Array:
    """The mean flux per unit frequency in the red band over that in the blue, and its error."""
    blue, red = bands.shares * bands.wavelength**2
    below = bands.detected(blue)
    ratio = bands.total(red) / below
    return np.array([ratio, bands.error(red - ratio * blue) / below])
