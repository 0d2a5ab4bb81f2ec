"""A shift in velocity for each spaxel, which is made as the cube is read."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from astropy import units as u

from .._options._spelling import option_name
from .._utils._arrays import LIGHT_SPEED
from .._utils._typing import Array
from ._resample import REACH, resample
from ._sources import Box, kernel_array
from ._spectral import SpectralAxis


@dataclass(frozen=True, eq=False)
class Shift:
    """`resample` explains the fields."""

    amount: Array
    """As (rows, columns); NaN for a spaxel that is not wanted."""
    law: Array
    gain: float
    sky: tuple[Array, Array] | None = None
    """Spectra, and the maps by which they are multiplied, to subtract before the shift."""

    @classmethod
    def by(cls, velocity: Array, axis: SpectralAxis) -> Self:
        """The shift that takes these velocities, in km/s, out of the spectra."""
        values, unit = axis.values.value, axis.values.unit
        channel = np.arange(len(values), dtype=float)
        order: Literal[1, 2] = 2 if len(values) > 2 else 1
        per_value = 1 / np.gradient(values, edge_order=order)
        if unit.is_equivalent(u.km / u.s):
            step, amount, gain = np.full(len(values), (u.km / u.s).to(unit)), velocity, 0
        elif unit.is_equivalent(u.m, u.spectral()):
            power = 1 if unit.is_equivalent(u.m) else -1
            step, amount, gain = values, (1 + velocity / LIGHT_SPEED) ** power - 1, 1
        else:
            raise ValueError(
                f"{option_name('align')} cannot shift an axis in '{unit}'; give the axis its unit"
            )
        bend = np.gradient(per_value, edge_order=order) * per_value / 2
        return cls(amount, np.column_stack([channel, step * per_value, step**2 * bend]), gain)

    def in_channels(self, channel: int) -> Array:
        """How far each spaxel moves there."""
        return np.asarray(self.amount * self.law[channel, 1])

    def source_of(self, box: Box) -> Box:
        """The box from which this one is made."""
        amount, law = np.nan_to_num(self.amount[box[1:]]), self.law[box[0]]
        places = [law @ [1, end, end**2] for end in (amount.min(), amount.max())]
        first = int(np.clip(np.min(places) - REACH, 0, len(self.law) - 1))
        last = int(np.clip(np.max(places) + REACH + 2, first + 1, len(self.law)))
        return slice(first, last), box[1], box[2]

    def within(self, box: Box) -> Self:
        """The part that makes a box, from its `source_of`."""
        old, sky = self.source_of(box)[0], self.sky
        law = self.law[box[0]] - [old.start, 0, 0]
        sky = sky and (sky[0][:, old], sky[1][:, box[1], box[2]])
        return replace(self, amount=self.amount[box[1:]], law=law, sky=sky)

    def __call__(self, flux: Array, variance: Array) -> tuple[Array, Array]:
        """The shifted flux and variance."""
        if self.sky is not None:
            flux = flux - np.einsum("kc,kyx->cyx", *self.sky)
        new = np.empty((2, len(self.law), self.amount.size))
        old = kernel_array(flux), kernel_array(variance)
        resample(*old, self.amount.ravel(), self.law, self.gain, *new)
        flux, variance = new.reshape(2, -1, *self.amount.shape)
        return flux, variance
