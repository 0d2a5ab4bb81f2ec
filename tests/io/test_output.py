import errno
import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import AWAV, SKY, allow_caution, write_cube
from scipy import sparse

import voronoibin as vb

NEIGHBOURS = sparse.diags([1, 0.2], [0, 1], shape=(180, 180))


@pytest.fixture
def path(tmp_path):
    return write_cube(tmp_path / "cube.fits", cards=SKY | AWAV | {"BUNIT": "1e-17 erg/s/cm2/A"})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weighting": "optimal", "combine": "mean", "window": [[5000, 5020], [5040, 5060]]},
        {"covariance": "manga", "min_sn": 12, "unit": "furlongs per jiffy"},
        {"covariance": vb.GaussianCovariance(0.6), "segments": np.indices((12, 15))[0] // 6},
        {"covariance": vb.MeasuredCovariance([[0.2, 1, 0.2]], 1.1), "mask": np.eye(12, 15) > 2},
        {"covariance": NEIGHBOURS},
        {"sn_func": len},
        {"method": "wvt", "roundness": 0.4},
        {"method": "power", "max_iter": 3},
        {"method": "lloyd", "generators": [[1, 2], [9, 9]]},
    ],
)
@allow_caution
def test_round_trip(path, tmp_path, options):
    before = vb.bin_cube(path, 15, **options)
    before.write(tmp_path / "a.fits")
    after = vb.BinnedCube.read(tmp_path / "a.fits")
    for name in (
        "flux",
        "variance",
        "spectral_axis",
        "coverage",
        "weights",
        "noise_factor",
        "sn_measured",
        "sky_residual",
        "meta",
        "medium",
        "unit_text",
        "combine",
    ):
        np.testing.assert_equal(getattr(after, name), getattr(before, name))
    assert after.flux.unit == before.flux.unit
    for name in ("labels", "weights", "sn", "signal", "noise", "options", "excluded", "target_sn"):
        np.testing.assert_equal(getattr(after.binning, name), getattr(before.binning, name))
    np.testing.assert_equal(dict(after.table), dict(before.table))
    # The model of the noise came back too, if it gives the same variance again.
    np.testing.assert_array_equal(
        vb.coadd(path, after.binning, combine=after.combine).variance.value, before.variance.value
    )
    after.write(tmp_path / "b.fits")
    assert (tmp_path / "a.fits").read_bytes() == (tmp_path / "b.fits").read_bytes()


def test_plain_astropy_can_use_the_file(path, tmp_path):
    binned = vb.bin_cube(path, 25, window=[5010, 5100])
    binned.write(tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits") as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus[:7]] == [
            "PRIMARY",
            "BINMAP",
            "BINS",
            "FLUX",
            "VARIANCE",
            "WAVE",
            "WEIGHTS",
        ]
        primary, bins = hdus[0].header, hdus["BINS"].data
        assert (primary["VBFORMAT"], primary["TARGETSN"], primary["INPUT"]) == (1, 25, "cube.fits")
        assert (primary["WINDOW"], hdus["WAVE"].header["MEDIUM"]) == ("[[5010.0, 5100.0]]", "air")
        assert hdus["FLUX"].header["BUNIT"] == "10**-17 erg Angstrom-1 s-1 cm-2"
        on_sky = WCS(hdus["BINMAP"].header).pixel_to_world_values(
            bins["X_CENTROID"], bins["Y_CENTROID"]
        )
        np.testing.assert_allclose(on_sky, [bins["RA"], bins["DEC"]], rtol=1e-12)


def test_nothing_is_overwritten_unasked(path, tmp_path):
    binned = vb.bin_cube(path, 25)
    (tmp_path / "a.fits").write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        binned.write(tmp_path / "a.fits")
    make_link = os.link if os.name == "nt" else os.symlink  # which needs a privilege there
    make_link(path, tmp_path / "link.fits")
    with pytest.raises(ValueError, match="is an input"):
        binned.write(tmp_path / "link.fits", overwrite=True)
    binned.write(tmp_path / "a.fits", overwrite=True)
    assert vb.BinnedCube.read(tmp_path / "a.fits").binning.n_bins == binned.binning.n_bins


@pytest.mark.parametrize("trouble", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failed_write_leaves_the_old_file(path, tmp_path, monkeypatch, trouble):
    def fail(self, file):
        file.write(b"half")
        raise trouble

    binned = vb.bin_cube(path, 25)
    (tmp_path / "a.fits").write_text("precious")
    monkeypatch.setattr(fits.HDUList, "writeto", fail)
    with pytest.raises(type(trouble)):
        binned.write(tmp_path / "a.fits", overwrite=True)
    assert (tmp_path / "a.fits").read_text() == "precious"
    assert sorted(p.name for p in tmp_path.iterdir()) == ["a.fits", "cube.fits"]


def test_format_1_opens():
    """Never remake the file. Its cube was [[1, 2], [3, NaN]] times 1, 2, 3 and 4."""
    binned = vb.BinnedCube.read(Path(__file__).with_name("format_1.fits"))
    assert binned.binning.labels.tolist() == [[0, 0], [1, -1]]
    np.testing.assert_allclose(binned.flux.to_value("Jy"), np.outer([1.5, 3], [1, 2, 3, 4]))
    np.testing.assert_allclose(
        binned.variance.to_value("Jy2").T, [[(1 + np.log10(2)) ** 2 / 2, 1]] * 4
    )
    assert binned.spectral_axis.to_value("Angstrom").tolist() == [5000, 5002, 5004, 5006]
    assert (binned.medium, binned.combine, binned.binning.covariance) == (
        "air",
        "mean",
        vb.LogCovariance(1),
    )
    assert binned.meta["window"] == [[5000, 5006]]
    np.testing.assert_allclose(binned.wcs.pixel_to_world_values(1, 2), [30, -20])


def test_a_newer_format_is_refused(path, tmp_path):
    vb.bin_cube(path, 25).write(tmp_path / "a.fits")
    fits.setval(tmp_path / "a.fits", "VBFORMAT", value=2)
    with pytest.raises(ValueError, match=r"format version 2, but .* only up to 1; upgrade"):
        vb.BinnedCube.read(tmp_path / "a.fits")


def test_other_files_are_refused(path):
    with pytest.raises(ValueError, match="not a result of voronoibin"):
        vb.BinnedCube.read(path)
