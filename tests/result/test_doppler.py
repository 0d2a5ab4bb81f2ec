"""One line gives one answer, however its spectral axis is shown."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

import voronoibin as vb
from voronoibin.cube._spectral import SpectralAxis

C, REST, KM_S = 299792.458, 230.538 * u.GHz, u.km / u.s
AXES = {
    "WAVE": (u.mm, u.spectral(), "optical"),
    "FREQ": (u.GHz, u.spectral(), "radio"),
    "VRAD": (KM_S, u.doppler_radio(REST), "radio"),
    "VOPT": (KM_S, u.doppler_optical(REST), "optical"),
    "VELO": (u.m / u.s, u.doppler_relativistic(REST), "relativistic"),
}
SKY = {"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CDELT1": -1e-4, "CDELT2": 1e-4}


def shown(ctype, redshift, speed):
    """By astropy, the place on the axis of gas at this speed in the source's frame."""
    return (REST / (1 + redshift) * np.exp(-np.asarray(speed) / C)).to(*AXES[ctype][:2])


def velocity_in(ctype, redshift, speed):
    law = getattr(u, f"doppler_{AXES[ctype][2]}")(REST)
    return shown("FREQ", redshift, speed).to(KM_S, law)


def line_cube(ctype, redshift, sigma, speeds, direction=1, unit="Jy"):
    """Lines with a peak of 1, on an axis that is even in its own quantity."""
    values = np.linspace(*shown(ctype, redshift, [-400, 400]), 161)[::direction]
    frequency = values.to(u.GHz, AXES[ctype][1])
    speed = C * np.log((REST / (1 + redshift) / frequency).value)
    flux = np.exp(-0.5 * ((speed[:, None, None] - speeds) / sigma) ** 2)
    cards = {"CTYPE3": ctype, "CUNIT3": str(values.unit).replace(" ", ""), "CRPIX3": 1}
    cards |= {"CRVAL3": values[0].value, "CDELT3": np.diff(values.value).mean()}
    cards |= {"RESTFRQ": REST.to_value(u.Hz), "BUNIT": unit}
    return fits.PrimaryHDU(flux, fits.Header(SKY | cards))


def one_bin(cube, **options):
    return vb.apply_binning(np.zeros((2, 2), int), cube, sigma=1e-3, **options)


@pytest.mark.parametrize("ctype", AXES)
def test_the_law_agrees_with_astropy(ctype):
    axis = SpectralAxis(shown(ctype, 1, [0, 5, 10]), ctype=ctype)
    rest, near, far = (shown(ctype, z, 0).value for z in (0, 0.5, 2))
    velocity = velocity_in(ctype, 2, 0).value
    assert axis.moved(near, 2) == pytest.approx(far)
    assert axis.velocity_at(far, rest) == pytest.approx(velocity)
    assert axis.stretch_of(velocity) == pytest.approx(3)
    assert axis.rest_frame_scale(far) * np.ptp(shown(ctype, 2, [-1, 1]).value) == pytest.approx(2)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("ctype", AXES)
def test_flux_velocity_and_dispersion_are_the_sources_own(ctype, direction):
    random = np.random.default_rng(0)
    for redshift in 0, random.uniform(0, 0.2), random.uniform(0.2, 3), 3:
        sigma, speed = random.uniform(15, 30), random.uniform(-50, 50)
        cube = line_cube(ctype, redshift, sigma, np.full((2, 2), speed), direction)
        binned = one_bin(cube, lsf=20 * KM_S)
        found = binned.measure(shown(ctype, redshift, [-250, 250]), None, REST)[0]
        assert found["flux"].unit == u.Jy * KM_S
        assert found["flux"].value == pytest.approx(4 * sigma * np.sqrt(2 * np.pi), rel=1e-5)
        assert found["observed_dispersion"].value == pytest.approx(sigma, rel=1e-3)
        own = np.sqrt(sigma**2 - 20**2 / np.log(256))
        assert found["dispersion"].value == pytest.approx(own, rel=1e-3)
        assert abs(found["velocity"] - velocity_in(ctype, redshift, speed)) < 0.05 * KM_S


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("ctype", AXES)
def test_a_stack_is_the_line_at_rest(ctype, direction):
    random = np.random.default_rng(1)
    for redshift in 0, random.uniform(0, 0.2), random.uniform(0.2, 3), 3:
        sigma, speeds = random.uniform(15, 30), random.uniform(-120, 120, (2, 2))
        cube = line_cube(ctype, redshift, sigma, speeds, direction)
        stack = one_bin(cube, align=velocity_in(ctype, redshift, speeds), align_to=0)
        speed = C * np.log((REST / stack.spectral_axis.to(u.GHz, AXES[ctype][1])).value)
        near = abs(speed) < 200
        expected = 4 * np.exp(-0.5 * (speed[near] / sigma) ** 2)
        np.testing.assert_allclose(stack.flux.value[0, near], expected, atol=0.01)
        found = stack.measure(shown(ctype, 0, [-200, 200]), None, REST)[0]
        assert found["flux"].value == pytest.approx(4 * sigma * np.sqrt(2 * np.pi), rel=1e-3)
        assert found["observed_dispersion"].value == pytest.approx(sigma, rel=2e-3)
        assert abs(found["velocity"].value) < 0.1


def test_kelvins_are_integrated_over_velocity_only_with_a_rest_frequency():
    cube = line_cube("FREQ", 0.1, 20, np.zeros((2, 2)), unit="K")
    window, area = shown("FREQ", 0.1, [-200, 200]), 20 * np.sqrt(2 * np.pi)
    found = one_bin(cube).measure(window, None)[0]
    assert found["surface_brightness"].to_value(u.K * KM_S) == pytest.approx(area, rel=1e-5)
    assert found["flux"].unit == u.Jy * KM_S
    del cube.header["RESTFRQ"]
    found = one_bin(cube).measure(window, None)[0]["surface_brightness"]
    assert found.to_value(u.K * u.GHz) == pytest.approx(area * REST.value / 1.1 / C, rel=1e-5)


@pytest.mark.parametrize("convention", ["radio", "optical", "relativistic"])
def test_an_axis_in_km_s_goes_out_in_km_s(convention, tmp_path):
    spectral_cube = pytest.importorskip("spectral_cube")
    cube = spectral_cube.SpectralCube.read(line_cube("FREQ", 0.1, 20, np.zeros((2, 2))))
    cube = cube.with_spectral_unit(KM_S, velocity_convention=convention)
    binned = one_bin(cube)
    binned.write(tmp_path / "bins.fits")
    binned.export("cube", tmp_path / "cube.fits")
    assert u.Unit(fits.getval(tmp_path / "bins.fits", "CUNIT1", "FLUX")) == KM_S
    painted = vb.read_cube(tmp_path / "cube.fits", sigma=1.0)
    for each in binned, binned.to_spectral_cube(), painted:
        assert each.spectral_axis.unit == KM_S
        np.testing.assert_allclose(each.spectral_axis.value, cube.spectral_axis.value, rtol=1e-9)
