"""The methods paragraph and the printed command tell what was done."""

import numpy as np
import pytest

import voronoibin as vb
from voronoibin.cli._command_line import command_for

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("done") / "cube.fits"
    vb.mock_galaxy().hdus.writeto(path)
    return path


def test_an_alignment_that_found_no_velocity_says_so():
    flux = 5 + np.random.default_rng(0).normal(size=(200, 8, 8))
    axis = np.arange(5000.0, 5200)
    cube = vb.read_cube(flux, sigma=1.0, spectral_axis=axis, spectral_unit="Angstrom")
    assert "No spaxel was shifted" in vb.bin_cube(cube, 10, align="auto").describe()


def test_later_steps_are_told(path):
    binned = vb.bin_cube(path, 40, window=[5100, 5300])
    assert "Of these, 3 were selected" in binned[:3].describe()
    moved = binned.log_rebin(120, redshift=0.03)
    assert "rest frame, for z = 0.03" in moved.describe()
    assert command_for(moved).startswith("none")


def test_the_command_of_applied_bins(path):
    bins = path.with_name("bins.fits")
    vb.bin_cube(path, 40).write(bins)
    applied = vb.apply_binning(bins, path, min_valid=0.5)
    assert "--min-valid 0.5" in command_for(applied)
    assert command_for(applied[:3]).startswith("none")


def test_notes_named_like_cards_of_the_bins_stay_notes(path):
    y, x = np.indices(vb.read_cube(path).spatial_shape)
    binned = vb.bin_cube(path, 40, along=np.hypot(x - 36, y - 28))
    notes = {"ellipse": "PA 116", "bandneed": "none"}
    binned.meta.update(notes)
    binned.write(path.with_name("rings.fits"))
    assert notes.items() <= vb.BinnedCube.read(path.with_name("rings.fits")).meta.items()


def test_steps_that_no_command_repeats_are_told_and_saved(path, tmp_path):
    first = vb.bin_cube(path, 40, window=[5100, 5300])
    first.write(tmp_path / "bins.fits")
    binned = vb.apply_binning(tmp_path / "bins.fits", path)
    other = "air" if binned.medium == "vacuum" else "vacuum"
    changed = {
        "trimmed to part of their range": binned.spectral_slab(5100, 5300),
        "converted between air and vacuum": binned.to_medium(other),
        "resampled more than once (earlier to 120 km/s)": binned.log_rebin(120).log_rebin(200),
        "put in another order": binned[::-1],
    }
    assert command_for(binned.log_rebin(120)).startswith("voronoibin apply")
    for words, result in changed.items():
        result.write(tmp_path / "changed.fits", overwrite=True)
        saved = vb.BinnedCube.read(tmp_path / "changed.fits")
        assert saved.velscale == pytest.approx(result.velscale)
        for each in (result, saved):
            assert words in each.describe()
            assert command_for(each).startswith("none")
            assert words in command_for(each)
