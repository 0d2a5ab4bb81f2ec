import numpy as np
import pytest

import voronoibin as vb


@pytest.mark.parametrize("blur", [0, 1])
def test_noise_is_as_stated(blur):
    mock = vb.mock_galaxy((16, 20), blur=blur)
    pulls = (mock.hdus["DATA"].data - mock.model) / np.sqrt(mock.hdus["STAT"].data)
    assert pulls.std() == pytest.approx(1, abs=0.02)
    assert np.mean(pulls[:, 1:] * pulls[:, :-1]) == pytest.approx(blur * np.exp(-0.25), abs=0.03)


def test_an_isolated_line_has_the_stated_kinematics(mock):
    near = abs(mock.wavelength.value - 5328) < 20
    velocity = 299792.458 * np.log(mock.wavelength.value[near] / 5328)
    for spaxel in (8, 5), (20, 30):
        depth = 1 - mock.model[near, *spaxel] / mock.brightness[spaxel]
        mean = np.average(velocity, weights=depth)
        assert mean == pytest.approx(mock.velocity[spaxel], abs=0.2)
        width = np.sqrt(np.average((velocity - mean) ** 2, weights=depth) - 60**2)
        assert width == pytest.approx(mock.dispersion[spaxel], abs=0.2)
    assert np.ptp(mock.velocity) > 300
