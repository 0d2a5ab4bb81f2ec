"""The centre and the width of a line, by moments under a Gaussian that is fitted to it.

Plain moments give the most weight to the ends of the window, where there is only noise.
"""

from typing import NamedTuple

import numpy as np

from .._utils._typing import Array
from ..noise._statistics import TINY

_STEPS = 12
_NARROWEST = 0.3  # channels
_SETTLED = 0.01  # of the width; a fit whose last step is longer has failed


class Shape(NamedTuple):
    """For each spectrum, in channels; NaN where no line was found."""

    centre: Array
    sigma: Array
    responses: Array
    """How much each of those changes with the flux in each channel."""


def line_shape(place: Array, flux: Array, seen: Array) -> Shape:
    """Of lines without a continuum, as (channels, spectra), at places that are about 1 apart."""
    flux, place = flux * seen * np.sign(np.sum(flux * seen, axis=0)), place[:, None]
    smooth = flux + (np.roll(flux, 1, axis=0) + np.roll(flux, -1, axis=0)) / 2
    core = smooth.clip(0) ** 3 + TINY
    centre = (core * place).sum(axis=0) / core.sum(axis=0)
    sigma = np.sqrt(2 * (core * (place - centre) ** 2).sum(axis=0) / core.sum(axis=0))
    sigma, reach = sigma.clip(0.7, max(np.ptp(place) / 4, 0.7)), np.ptp(place) / 2
    responses, settled = np.zeros((2, *flux.shape)), np.zeros(len(centre), bool)
    for _ in range(_STEPS):
        todo = np.flatnonzero(~settled)
        z = (place - centre[todo]) / sigma[todo]
        response = _responses(z, flux[:, todo], seen[:, todo]) * sigma[todo]
        step = np.nan_to_num(np.einsum("kcb,cb->kb", response, flux[:, todo]))
        step = step.clip(-sigma[todo] / 3, sigma[todo] / 3)
        centre[todo] += step[0]
        sigma[todo] = (sigma[todo] + step[1]).clip(_NARROWEST, reach)
        responses[..., todo], settled[todo] = (
            response,
            abs(step).max(axis=0) < _SETTLED * sigma[todo],
        )
    found = settled & (centre > place.min()) & (centre < place.max())
    return Shape(np.where(found, centre, np.nan), np.where(found, sigma, np.nan), responses)


def _responses(z: Array, flux: Array, seen: Array) -> Array:
    """The weights that give a least-squares step in centre and width, in units of the width."""

    def dot(one: Array, other: Array) -> Array:
        return np.asarray(np.einsum("cb,cb->b", one, other))

    bell = np.exp(-(z**2) / 2) * seen
    norm = dot(bell, bell)
    shift, widen = (term - bell * (dot(term, bell) / norm) for term in (bell * z, bell * z * z))
    a, b, c = dot(shift, shift), dot(shift, widen), dot(widen, widen)
    scale = norm / (dot(bell, flux).clip(TINY) * (a * c - b * b))
    return np.array([(c * shift - b * widen) * scale, (a * widen - b * shift) * scale])
