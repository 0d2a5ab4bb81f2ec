"""Each export, read back without voronoibin, on a map that is not square."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from helpers import AWAV, SKY, allow_warnings, hdu_list, noisy_cube

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
MASK = np.zeros((12, 15), bool)
MASK[0, :4] = MASK[9, 12] = True
HDUS = hdu_list({"DATA": FLUX, "STAT": VARIANCE}, SKY | AWAV | {"BUNIT": "Jy"})
BINNED = vb.bin_cube(HDUS, 35, mask=MASK)
LABELS = BINNED.binning.labels


def test_maps(tmp_path):
    values = np.arange(BINNED.binning.n_bins) * u.km / u.s
    BINNED.write_maps(tmp_path / "a.fits", values)
    BINNED.write_maps(tmp_path / "b.fits", {"v": values, "sn": BINNED.binning.sn})
    for name, hdu in ("a.fits", 0), ("b.fits", "V"):
        image, header = fits.getdata(tmp_path / name, hdu, header=True)
        np.testing.assert_array_equal(image, np.where(MASK, np.nan, LABELS))
        assert u.Unit(header["BUNIT"]) == u.km / u.s
        np.testing.assert_allclose(WCS(header).pixel_to_world_values(1, 2), [30, -20])


def test_painted_cube(cli):
    BINNED.write("a.fits")
    assert cli("export", "a.fits", "--format", "cube", "-o", "b.fits")[0] == 0
    members = LABELS[5, 1] == LABELS
    with fits.open("b.fits") as hdus:
        hdus.verify("exception")
        np.testing.assert_allclose(
            hdus["DATA"].data[:, 5, 1], FLUX[:, members].mean(axis=1), rtol=1e-6
        )
        np.testing.assert_allclose(
            hdus["STAT"].data[:, 5, 1], VARIANCE[:, members].mean(axis=1) / members.sum(), rtol=1e-6
        )
        assert np.array_equal(np.isnan(hdus["DATA"].data[0]), MASK)
        np.testing.assert_allclose(
            WCS(hdus["DATA"].header).wcs_pix2world(1, 2, 3, 0), [30, -20, 5.006e-7]
        )


def test_dynamite(cli):
    BINNED.write("a.fits")
    flags = "export", "a.fits", "--format", "dynamite", "-o", "model"
    assert "needs --position-angle" in cli(*flags)[2]
    assert cli(*flags, "--position-angle", 20, "--centre", 7, 5)[0] == 0
    aperture, bins = (
        [
            float(word)
            for line in Path("model", name).read_text().splitlines()
            if line[0] != "#"
            for word in line.split()
        ]
        for name in ("aperture.dat", "bins.dat")
    )
    np.testing.assert_allclose(
        aperture, [-7.5 * 0.36, -5.5 * 0.36, 15 * 0.36, 12 * 0.36, 70, 15, 12]
    )
    assert bins == [180, *(LABELS.ravel() + 1)]
    assert "pass --overwrite" in cli(*flags, "--position-angle", 20)[2]


@pytest.mark.parametrize("combine", ["sum", "mean"])
def test_ngist(tmp_path, combine):
    h5py = pytest.importorskip("h5py")
    vb.coadd(HDUS, BINNED.binning, combine=combine).export(
        "ngist", tmp_path / "G1" / "G1", velscale=110, redshift=0.25, centre=(7, 5)
    )
    mask = fits.getdata(tmp_path / "G1/G1_mask.fits", "MASKFILE")
    assert np.array_equal(mask["MASK"], MASK.ravel())
    assert np.array_equal(mask["MASK_FILE"], MASK.ravel())
    with fits.open(tmp_path / "G1/G1_table.fits") as hdus:
        table = hdus["TABLE"].data
        assert (hdus[0].header["PIXSIZE"], hdus[2].header["CTYPE1"]) == (
            pytest.approx(0.36),
            "RA---TAN",
        )
        np.testing.assert_allclose([table["X"][15 * 2 + 9], table["Y"][15 * 2 + 9]], [0.72, -1.08])
        assert np.array_equal(table["BIN_ID"][~MASK.ravel()], LABELS[~MASK])
        assert table["BIN_ID"][15 * 9 + 12] == -LABELS[9, 13]
        assert np.array_equal(table["NSPAX"], np.bincount(LABELS[~MASK])[abs(table["BIN_ID"])])
    with h5py.File(tmp_path / "G1/G1_BinSpectra_linear.hdf5") as file:
        np.testing.assert_allclose(file["SPEC"][:, 3], FLUX[:, LABELS == 3].sum(axis=1), rtol=1e-6)
        np.testing.assert_allclose(
            file["ESPEC"][:, 3] ** 2, VARIANCE[:, LABELS == 3].sum(axis=1), rtol=1e-6
        )
        assert file["LOGLAM"][0] == 4000
    with h5py.File(tmp_path / "G1/G1_BinSpectra.hdf5") as file:
        np.testing.assert_allclose(file["SPEC"][:].T, BINNED.log_rebin(110).flux.value)
        assert file.attrs["CDELT1"] * 299792.458 == pytest.approx(file.attrs["VELSCALE"]) == 110
        assert file.attrs["CRVAL1"] == pytest.approx(np.log(4000), abs=1e-4)


@allow_warnings
@pytest.mark.parametrize("on_sky", [True, False])
@pytest.mark.parametrize(
    "labels", [LABELS, np.random.default_rng(0).choice([-1, 0, 0, 0, 0, 1], (12, 15))]
)
def test_ds9_polygons_hold_exactly_their_pixels(tmp_path, labels, on_sky):
    regions = pytest.importorskip("regions")
    binned = vb.coadd(HDUS if on_sky else vb.read_cube(FLUX, variance=VARIANCE), labels)
    binned.export("ds9", tmp_path / "a.reg")
    found, centres = np.zeros((12, 15), int), regions.PixCoord(*np.indices((12, 15))[::-1])
    for region in regions.Regions.read(tmp_path / "a.reg"):
        inside = (region.to_pixel(WCS(SKY)) if on_sky else region).contains(centres)
        found += inside * (int(region.meta["tag"][0].split()[1]) + 1)
    assert np.array_equal(found - 1, labels)


def test_what_cannot_be_exported(tmp_path):
    oblong = vb.bin_cube(
        hdu_list({"DATA": FLUX, "STAT": VARIANCE}, SKY | AWAV | {"CDELT2": 2e-4}), 35
    )
    with pytest.raises(ValueError, match="needs square spaxels"):
        oblong.export("dynamite", tmp_path, position_angle=0)
    with pytest.raises(ValueError, match="velscale= does not apply"):
        BINNED.export("ds9", tmp_path / "a.reg", velscale=70)
    assert not list(tmp_path.iterdir())


def test_a_wcs_in_arcseconds(tmp_path):
    cards = SKY | AWAV | {"CUNIT1": "arcsec", "CUNIT2": "arcsec", "CDELT1": -0.2, "CDELT2": 0.2}
    vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}, cards), 35).export(
        "dynamite", tmp_path, position_angle=0
    )
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "aperture.dat", skiprows=2, max_rows=1), [3, 2.4]
    )


def test_the_traps_of_ngist_are_loud(cli):
    pytest.importorskip("h5py")
    vb.bin_cube(HDUS, 25, mask=LABELS == 0).write("a.fits")
    flags = "export", "a.fits", "--format", "ngist", "--velscale", 110
    assert "nGIST needs --redshift" in cli(*flags, "-o", "out/G1")[2]
    said = cli(*flags, "--redshift", 0, "-o", "out/G1")[2]
    assert f"export to {Path('out/G1/G1')}" in said
    _, printed, said = cli(*flags, "--redshift", 0, "-o", "out/G2/G2")
    assert not said
    assert 'RUN_ID: "G2"\n  # Set OUTPUT' in printed
    assert Path.cwd().name not in Path("out/G2/G2_settings.yaml").read_text()
    assert np.array_equal(
        fits.getdata("out/G2/G2_table.fits", 1)["BIN_ID"] < 0, LABELS.ravel() == 0
    )


def test_dynamites_kinematics(cli):
    BINNED.write("a.fits")
    n = len(BINNED)
    rows = [f"{i},{i - n / 2},2,100,3,0.01,0.02\n" for i in range(n)]
    Path("k.csv").write_text("bin,V,dV,sigma,dsigma,h3,dh3\n" + "".join(rows))
    flags = [
        "export",
        "a.fits",
        "--format",
        "dynamite",
        "--position-angle",
        20,
        "-o",
        "m",
        "--values",
        "k.csv",
    ]
    assert "need --psf-sigma" in cli(*flags)[2]
    assert not Path("m").exists()
    assert cli(*flags, "--psf-sigma", 0.4, 1, "--psf-weight", 3, 1)[::2] == (0, "")
    table = Table.read("m/gauss_hermite_kins.ecsv")
    assert table.colnames == ["vbin_id", "v", "dv", "sigma", "dsigma", "h3", "dh3"]
    assert list(table[-1]) == [n, n / 2 - 1, 2, 100, 3, 0.01, 0.02]
    assert table.meta["PSF"] == {"sigma": [0.4, 1], "weight": [0.75, 0.25]}
    table["dv"][2] = np.nan
    with pytest.raises(ValueError, match="1 bins, such as bin 2"):
        BINNED.export("dynamite", "n", position_angle=0, values=table, psf_sigma=1)
