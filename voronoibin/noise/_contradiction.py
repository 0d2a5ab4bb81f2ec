"""Compare a stated uncertainty with the scatter in a small sample, as the data are opened.

This catches mistakes of kind and of unit. Errors that are off by a modest factor are left to the
measurement of the covariance, which scales them.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._options._provenance import Provenance
from .._options._spelling import keyword
from .._utils._typing import Array
from .._utils._warnings import warn
from ..cube._cube import Cube
from ..cube._sources import Box
from ..cube._stream import map_boxes
from ..cube._voxels import POWERS, Reading, StatedUncertainty, Voxels, bad_to_nan
from ._statistics import MAD_TO_SIGMA, der_snr_differences

_CUBE_SAMPLE = (80, 12, 48)  # channels, rows and columns
_IMAGE_SAMPLE = 200  # pixels along each side
_PLACES = (0.5, 0.15)  # along each axis; the second is for a source that fills the middle
_SHORTEST = 20  # channels; with fewer, the differences are taken across the sky alone
_FEWEST_DIFFERENCES = 200  # needed to judge
_ACROSS = 4  # spaxels between the terms of the difference that cancels a smooth source
_WHITE = 0.5  # noise scatters at least this much at a short lag as at twice that lag
_TAILS = 4.0  # the most for the 90th percentile of noise over its median; a Gaussian has 2.4
_SHARED = 0.5  # distant spectra whose signs correlate above this show a source, and not noise
_ROUNDING = 1e-5  # a scatter under this share of the flux may be only rounding error
_FAR_OFF = 30.0  # a reading that is off by this factor is wrong
_QUIET_MAP = 300.0  # a map may be smoothed or fitted, so it is wrong only if this much quieter
_ROUGH_FIT = 5.0  # a wrong reading gives way to one that is within this factor
_OFF = 2.5  # a reading that is off by this factor is wrong if another is a close fit
_CLOSE_FIT = 1.4  # the factor within which a fit is close


class _Scatter(NamedTuple):
    ratio: float
    """The scatter over the uncertainty, as near to 1 as smoothing and the source allow."""
    is_noise: bool

    @property
    def misfit(self) -> float:
        """The factor by which the uncertainty is off, in either direction."""
        return max(self.ratio, 1 / self.ratio)


def with_uncertainty_checked(cube: Cube) -> Cube:
    """The cube, with its uncertainty read as the data allow.

    If no reading may be taken, the findings hold the ``contradiction``; see `refuse_contradiction`.
    """
    stated, voxels = cube.stated, cube.voxels
    if stated is None:
        return cube
    cube, given = replace(cube, stated=None), Reading(voxels.decoder.kind, voxels.decoder.factor)
    scatters = _sampled_scatters(voxels, (given, *stated.readings))
    is_wrong = bool(scatters) and _is_far_off(scatters[given], is_image=voxels.shape[0] == 1)
    fitting = _better_readings(given, stated, scatters, is_wrong=is_wrong)
    if stated.kind_from == "nothing" and len(fitting) != 1:
        raise ValueError(
            f"{cube.provenance.input_name} does not make plain whether {stated.label} holds a "
            "variance, a standard deviation or an inverse variance; say which with "
            f"{keyword('variance', stated.label)}, {keyword('sigma', stated.label)} or "
            f"{keyword('ivar', stated.label)}"
        )
    if not scatters and given.factor != 1 and Reading(given.kind, 1.0) in stated.readings:
        warn(
            f"{stated.label} is multiplied by {given.factor:g}, as its BUNIT calls for; the data "
            "show no plain noise against which to check that"
        )
    if not fitting and not is_wrong:
        return cube
    problem = (
        f"the data scatter by {scatters[given].ratio:.3g} times their stated uncertainty "
        f"({stated.label}, read as {given.kind})"
    )
    allowed = [r for r in fitting if r.kind == given.kind or stated.kind_from != "caller"]
    if len(allowed) != 1:
        findings = {"contradiction": f"{problem}; {_advice(fitting)}"}
        return replace(cube, provenance=cube.provenance.with_findings(findings))
    [taken] = allowed
    if stated.kind_from == "nothing":
        problem = f"the file does not say which kind of uncertainty {stated.label} holds"
    change = f"as {taken.kind}"
    if taken.factor != given.factor:
        change += ", whatever its BUNIT" if taken.factor == 1 else f" times {taken.factor:g}"
    message = (
        f"{problem}, so it is read {change}; the scatter is then "
        f"{scatters[taken].ratio:.2g} times the uncertainty"
    )
    warn(message)
    return replace(
        cube,
        voxels=replace(voxels, decoder=replace(voxels.decoder, **taken._asdict())),
        provenance=cube.provenance.with_uncertainty_reread(given.kind, taken.kind, message),
    )


def is_noiseless_model(cube: Cube) -> bool:
    """Whether a sample of the cube shows no plain noise, and its distant spectra vary in step."""
    voxels = cube.voxels
    if _sampled_scatters(voxels, (Reading(voxels.decoder.kind, voxels.decoder.factor),)):
        return False
    along = der_snr_differences(*bad_to_nan(*voxels.read(_sample_box(voxels.shape, _PLACES[0]))))
    half = along.shape[-1] // 2
    signs = np.sign(along[..., :half] * along[..., half : 2 * half])
    return bool(np.nansum(signs) > _SHARED * np.isfinite(signs).sum())


def refuse_contradiction(provenance: Provenance) -> None:
    """Raise if the data were found to contradict their uncertainty."""
    if problem := provenance.contradiction:
        raise ValueError(f"{problem}; or {keyword('covariance', 'none')} takes it as stated")


def _advice(fitting: list[Reading]) -> str:
    if fitting:
        kinds = " or ".join(dict.fromkeys(keyword(reading.kind) for reading in fitting))
        return f"the numbers would fit as {kinds}, so give them as that"
    return (
        f"check its unit, and which of {keyword('variance')}, {keyword('sigma')} and "
        f"{keyword('ivar')} it is"
    )


def _is_far_off(scatter: _Scatter, *, is_image: bool) -> bool:
    return not 1 / (_QUIET_MAP if is_image else _FAR_OFF) < scatter.ratio < _FAR_OFF


def _better_readings(
    given: Reading, stated: StatedUncertainty, scatters: dict[Reading, _Scatter], *, is_wrong: bool
) -> list[Reading]:
    """The readings that fit, if the given one does not, or if nothing speaks for it."""
    close = [reading for reading, scatter in scatters.items() if scatter.misfit < _CLOSE_FIT]
    if is_wrong or stated.kind_from == "nothing":
        rough = [reading for reading, scatter in scatters.items() if scatter.misfit < _ROUGH_FIT]
        return close or rough
    if stated.kind_from == "instrument":  # its errors may be well off, and another fit by chance
        close = [reading for reading in close if reading.kind == given.kind]
    return close if close and scatters[given].misfit > _OFF else []


def _sampled_scatters(voxels: Voxels, readings: tuple[Reading, ...]) -> dict[Reading, _Scatter]:
    """The `_scatters` in the first sample that plainly holds noise, if any does."""
    as_stored = replace(voxels.decoder, kind="variance", factor=1.0)
    raw = replace(voxels, decoder=as_stored, gain=None)
    boxes = [_sample_box(voxels.shape, place) for place in _PLACES]
    for number, box in enumerate(boxes):
        if box not in boxes[:number]:
            [scatters] = map_boxes(raw, [box], lambda _: partial(_scatters, readings))
            if scatters:
                return scatters
    return {}


def _sample_box(shape: tuple[int, ...], place: float) -> Box:
    n, _, nx = shape
    depth, height, width = _CUBE_SAMPLE if n >= _SHORTEST else (1, _IMAGE_SAMPLE, _IMAGE_SAMPLE)
    sizes = np.minimum((depth, height * (width // min(width, nx)), width), shape)
    starts = (place * (shape - sizes)).astype(int)
    a, b, c = map(slice, starts.tolist(), (starts + sizes).tolist())
    return a, b, c


def _scatters(readings: tuple[Reading, ...], flux: Array, stored: Array) -> dict[Reading, _Scatter]:
    """The scatter under each reading, the given one first; empty unless it is plainly noise."""
    is_plane = len(flux) == 1
    flux, stored = (v[0] if is_plane else v for v in bad_to_nan(flux, stored))
    if flux.shape[-1] == 1:  # row-stacked spectra
        flux, stored = flux[..., 0], stored[..., 0]
    if flux.ndim < 2:
        return {}
    with np.errstate(all="ignore"):
        scatters = {
            reading: _scatter(
                flux, (stored * reading.factor) ** (2 / POWERS[reading.kind]), is_plane=is_plane
            )
            for reading in dict.fromkeys(readings)
        }
    known = {reading: scatter for reading, scatter in scatters.items() if scatter is not None}
    return known if readings[0] in known and any(s.is_noise for s in known.values()) else {}


def _scatter(flux: Array, variance: Array, *, is_plane: bool) -> _Scatter | None:
    """From differences along the first axis and the last; None if there are too few."""
    along, step = der_snr_differences(flux, variance), min(_ACROSS, flux.shape[-1] // 3)
    sn = _sigma(flux / np.sqrt(variance))
    if step:
        left, middle, right = (
            np.s_[..., i * step : flux.shape[-1] - (2 - i) * step] for i in range(3)
        )
        signs = np.sign(along[left] * along[right])
        flux = flux[left] - 2 * flux[middle] + flux[right]
        variance = variance[left] + 4 * variance[middle] + variance[right]
    differences = abs(der_snr_differences(flux, variance, order=4))
    differences = differences[np.isfinite(differences)]
    if not step or len(differences) < _FEWEST_DIFFERENCES:
        return None
    median, tail = np.percentile(differences, [50, 90])
    if not median > 0:
        return None
    # The finest differences miss noise that was smoothed, and the others count the source too.
    least, wider = MAD_TO_SIGMA * median, _sigma(der_snr_differences(flux, variance, lag=4))
    is_white = least > _WHITE * wider
    if is_plane and not is_white:  # a wide PSF or beam smooths the noise over a few pixels
        is_white = wider > _WHITE * _sigma(der_snr_differences(flux, variance, lag=8)) > 0
    is_noise = (
        is_white
        and least > _ROUNDING * sn
        and tail < _TAILS * median
        and np.nansum(signs) < _SHARED * np.isfinite(signs).sum()
    )
    return _Scatter(float(np.clip(1, least, max(least, wider, _sigma(along)))), bool(is_noise))


def _sigma(values: Array) -> float:
    sizes = abs(values[np.isfinite(values)])
    return MAD_TO_SIGMA * float(np.median(sizes)) if len(sizes) else 0.0
