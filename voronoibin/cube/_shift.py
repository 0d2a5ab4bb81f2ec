"""A shift in velocity for each spaxel, which is made as the cube is read."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from astropy import units as u

from .._utils._typing import Array
from ._resample import REACH, resample
from ._sources import Box, kernel_array
from ._spectral import SpectralAxis


def moved_axis(axis: SpectralAxis, stretch: float) -> SpectralAxis:
    """The same channels, with their wavelengths multiplied by ``stretch``."""
    unit, curved = axis.values.unit, axis.curved
    if curved:
        own = u.Unit(curved["CUNIT"]).to(unit)
        old = curved["CRVAL"] * own
        new = axis.moved(old, stretch)
        widening = axis.rest_frame_scale(old) / axis.rest_frame_scale(new)
        curved = curved | {"CRVAL": float(new / own), "CDELT": float(curved["CDELT"] * widening)}
    values = axis.moved(axis.values.value, stretch) << unit
    edge = axis.untrimmed_edge and float(axis.moved(axis.untrimmed_edge, stretch))
    return replace(axis, values=values, curved=curved, untrimmed_edge=edge)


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
    def by(cls, stretch: Array, axis: SpectralAxis, unit: u.UnitBase) -> Self:
        """The shift that divides the wavelengths of each spaxel by its ``stretch``."""
        values = axis.values.value
        channel, middle = np.arange(len(values), dtype=float), values[len(values) // 2]
        order: Literal[1, 2] = 2 if len(values) > 2 else 1
        per_value = 1 / np.gradient(values, edge_order=order)
        # The middle of the axis moves by the amount, and every other value in proportion.
        amount = np.where(stretch == 1, 0, axis.moved(middle, stretch) - middle)
        step = axis.rest_frame_scale(middle) / axis.rest_frame_scale(values)
        gain = 0 if axis.sums_over_velocity(unit) else 1 / middle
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
