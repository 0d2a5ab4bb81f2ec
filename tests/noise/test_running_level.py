"""The continuum as medians of blocks of channels."""

import numpy as np
import pytest

from voronoibin.noise._statistics import running_level


@pytest.mark.parametrize("n_channels", [1, 7, 10, 40, 47])
@pytest.mark.parametrize("spaxels", [(), (3,), (2, 3)])
def test_it_joins_the_medians_of_blocks(n_channels, spaxels):
    values = np.random.default_rng(0).normal(size=(n_channels, *spaxels))
    values[3::5] = np.nan

    def of_one(spectrum):
        medians = [np.nanmedian(part) for part in np.array_split(spectrum, n_channels // 10 or 1)]
        middles = (np.arange(len(medians)) + 0.5) * n_channels / len(medians)
        return np.interp(np.arange(n_channels) + 0.5, middles, medians)

    expected = np.apply_along_axis(of_one, 0, values)
    np.testing.assert_allclose(running_level(values, 10), expected, atol=1e-12)
