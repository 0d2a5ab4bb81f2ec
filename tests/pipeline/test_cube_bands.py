"""Bands and lines that are measured from a cube, and windows that follow a velocity."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import allow_warnings

import voronoibin as vb

WAVE = np.arange(6450, 6850.0)
Y, X = np.indices((18, 22))
VELOCITY = 40.0 * (X - 11)
HALPHA, NII = 100 + 10.0 * X, 200 - 7.0 * X
REDSHIFT = 0.01


def spectra(velocity=VELOCITY, sigma=1.0):
    rest = WAVE[:, None, None] / (1 + REDSHIFT) / (1 + velocity / 299792.458)
    profiles = (np.exp(-((rest - centre) ** 2) / 4.5) for centre in (6563, 6583))
    lines = sum(f * p / p.sum(axis=0) for f, p in zip((HALPHA, NII), profiles, strict=True))
    return 5 + lines + sigma * np.random.default_rng(0).normal(size=lines.shape)


def cube_of(flux, axis=WAVE * u.AA):
    return vb.read_cube(flux, sigma=1.0, spectral_axis=axis)


def save(path, flux, crval1=10.0):
    cards = {"CTYPE3": "AWAV", "CUNIT3": "Angstrom", "CRPIX3": 1, "CRVAL3": WAVE[0], "CDELT3": 1}
    cards |= {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4, "CDELT2": 1e-4}
    header = fits.Header(cards | {"CRVAL1": crval1})
    hdus = [fits.ImageHDU(v, header, n) for n, v in (("DATA", flux), ("STAT", 1 + 0 * flux))]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)


LINE = {"window": [6556, 6570], "continuum": [[6500, 6540], [6600, 6640]], "redshift": REDSHIFT}


@pytest.mark.parametrize("velocity", [VELOCITY, VELOCITY * 1000 * u.m / u.s])
def test_a_window_that_follows_the_velocity_holds_the_whole_line(velocity):
    cube = cube_of(spectra(sigma=0))
    np.testing.assert_allclose(vb.signal_noise(cube, **LINE, velocity=velocity)[0], HALPHA, 1e-4)
    assert vb.signal_noise(cube, **LINE)[0][0, 0] < 0.2 * HALPHA[0, 0]


@pytest.mark.parametrize("unit", ["Hz", "km/s"])
def test_on_other_axes(unit):
    equivalence = u.doppler_optical(6563 * (1 + REDSHIFT) * u.AA) + u.spectral()
    window, sides = (
        (np.array(LINE[name]) * (1 + REDSHIFT) * u.AA).to(unit, equivalence)
        for name in ("window", "continuum")
    )
    axis = (WAVE * u.AA).to(unit, equivalence)
    signal, _ = vb.signal_noise(
        cube_of(spectra(sigma=0), axis), window, continuum=sides, velocity=VELOCITY
    )
    np.testing.assert_allclose(signal / abs(np.diff(axis.value)[178]), HALPHA, 0.01)


def test_the_noise_of_a_moving_line_is_its_scatter():
    signal, noise = vb.signal_noise(cube_of(spectra()), **LINE, velocity=VELOCITY)
    assert np.std((signal - HALPHA) / noise) == pytest.approx(1, abs=0.1)


def test_doubtful_velocities():
    cube, holed = cube_of(spectra(sigma=0)), np.where(Y == 0, np.nan, VELOCITY)
    with pytest.warns(vb.VoronoibinWarning, match="22 spaxels have no velocity"):
        np.testing.assert_allclose(vb.signal_noise(cube, **LINE, velocity=holed)[0], HALPHA, 1e-4)
    with pytest.warns(vb.VoronoibinWarning, match="includes the galaxy's own velocity"):
        vb.signal_noise(cube, **LINE, velocity=VELOCITY + 3000)
    for velocity, message in (VELOCITY * 1e3, "km/s"), (VELOCITY.T, "shape"), (X * u.K, "unit"):
        with pytest.raises(ValueError, match=message):
            vb.signal_noise(cube, **LINE, velocity=velocity)
    with pytest.raises(ValueError, match="there is none"):
        vb.bin_cube(cube, 10, velocity=VELOCITY, bands=[{"window": [6500, 6520], "sn": 3}])


@allow_warnings
def test_bands_are_the_maps_of_their_windows_and_survive_a_file(tmp_path):
    cube, other = cube_of(spectra()), cube_of(spectra()[::-1] / 2)
    line = {"window": [6576, 6590], "continuum": LINE["continuum"]}
    bands = [line | {"sn": 60}, {"window": [6450, 6500], "sn": 7, "cube": other}]
    common = {"redshift": REDSHIFT, "min_sn": 90, "min_pixels": 3}
    binned = vb.bin_cube(cube, **LINE | common, velocity=VELOCITY, bands=bands)
    maps = [
        (*vb.signal_noise(cube, **line, redshift=REDSHIFT, velocity=VELOCITY), 60),
        (*vb.signal_noise(other, [6450, 6500], redshift=REDSHIFT), 7),
    ]
    main = vb.signal_noise(cube, **LINE, velocity=VELOCITY)
    expected = vb.bin_image(*main, min_sn=90, min_pixels=3, bands=maps)
    np.testing.assert_array_equal(binned.binning.labels, expected.labels)
    binned[2:7].write(tmp_path / "a.fits")
    back = vb.BinnedCube.read(tmp_path / "a.fits")
    np.testing.assert_array_equal(back.binning.band_sn, expected.band_sn[2:7])
    assert (back.binning.band_needs, back.binning.options["min_pixels"]) == ((60, 7), 3)
    assert back.meta["bands"][0]["window"] == [[6576, 6590]]
    assert back.table["limiting_band"].tolist() == expected.limiting_band[2:7].tolist()


@pytest.mark.parametrize("moving", [True, False])
def test_a_lines_own_side_bands_avoid_its_neighbour(cli, moving):
    save("cube.fits", spectra(VELOCITY * moving))
    fits.writeto("v.fits", VELOCITY * moving)
    flags = "--min-sn 9 --redshift 0.01 --line 6576 6590 80 --band 6450 6500 12 --velocity v.fits"
    status, out, _ = cli("bin", "cube.fits", "-o", "out.fits", *flags.split())
    assert status == 0
    assert "need 80; limits" in out
    binned = vb.BinnedCube.read("out.fits")
    sides = binned.meta["bands"][1]["continuum"]
    assert len(sides) == 2
    assert not any(low < 6563 < high for low, high in sides)
    line = {"continuum": sides, "redshift": 0.01, "velocity": VELOCITY * moving}
    signal, noise = vb.signal_noise(vb.read_cube("cube.fits"), [6576, 6590], **line)
    assert abs(np.mean((signal - NII) / noise)) < 0.2
    assert (binned.binning.band_sn >= [12, 80]).all()
    assert "input" in cli("bin", "cube.fits", "-o", "v.fits", "--overwrite", *flags.split())[2]


@allow_warnings
def test_another_cube_must_be_on_the_grid(tmp_path):
    for name, ra in ("a", 10), ("b", 10), ("moved", 10.0003):
        save(tmp_path / f"{name}.fits", spectra(), ra)
    binned = vb.bin_cube(tmp_path / "a.fits", 5, bands=[{"cube": tmp_path / "b.fits", "sn": 15}])
    np.testing.assert_allclose(binned.binning.band_sn[:, 0], binned.binning.sn)
    with pytest.raises((ValueError, OSError), match="input"):
        binned.write(tmp_path / "b.fits", overwrite=True)
    with pytest.raises(ValueError, match="not on the grid"):
        vb.bin_cube(tmp_path / "a.fits", 5, bands=[{"cube": tmp_path / "moved.fits", "sn": 15}])
    with pytest.raises(TypeError, match="no keys but"):
        vb.bin_cube(tmp_path / "a.fits", 5, bands=[{"windows": [1, 2], "sn": 15}])


@pytest.mark.parametrize("gap", [[6622, 6623, 6624, 6633, 6634], [6628, 6629, 6630], [6629]])
def test_the_error_covers_a_gap_in_the_wings_or_the_core_of_a_line(gap):
    flux = spectra(0 * VELOCITY)
    flux[np.isin(WAVE, gap)] = np.nan
    signal, noise = vb.signal_noise(cube_of(flux), **LINE)
    assert np.mean(abs(signal - HALPHA) < 3 * noise) > 0.9
    assert np.median(noise / HALPHA) < (0.4 if len(gap) == 3 else 0.2)


def test_a_line_that_is_moved_off_the_cube():
    with pytest.warns(vb.VoronoibinWarning, match="off the cube in 18 spaxels"):
        maps = vb.signal_noise(cube_of(spectra()), **LINE, velocity=VELOCITY + 1e4 * (X == 21))
    assert np.isnan(maps[0][:, 21]).all()
