"""The noise of a stack: in its wings, and under a beam."""

import numpy as np
import pytest
from astropy import units as u

import voronoibin as vb

KM_S = u.km / u.s


@pytest.mark.parametrize("lopsided", [False, True])
def test_the_wings_of_a_stack_are_the_mean_of_the_spaxels_that_reach_them(lopsided):
    # Half of the spaxels move ten channels up, and half down. Either none has a line, or the
    # line is nearly all in one half.
    speed, velocity = np.arange(-40, 41.0), np.repeat([[10.0, -10.0]], 6, axis=1).repeat(12, axis=0)
    height = np.where(velocity > 0, 30, 1) if lopsided else 0
    flux = height * np.exp(-0.5 * ((speed[:, None, None] - velocity) / 2) ** 2)
    flux += np.random.default_rng(1).normal(size=flux.shape)
    stack = vb.apply_binning(
        np.zeros((12, 12), int), flux, sigma=1.0, spectral_axis=speed * KM_S, covariance=None,
        window=[-4, 4] * KM_S, align=velocity, align_to=0, sky_residual=None,
    )  # fmt: skip
    assert stack.variance.value[0, [2, -3]] == pytest.approx(2 * 144)
    assert stack.flux.value[0, 2] == pytest.approx(2 * flux[12, :, :6].sum())
    assert stack.flux.value[0, -3] == pytest.approx(2 * flux[-13, :, 6:].sum())
