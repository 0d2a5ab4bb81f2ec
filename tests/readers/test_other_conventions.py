"""Files are read as the programs that write them mean them."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK4, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import voronoibin as vb
from voronoibin.tasks._catalog import read_catalog

CARDS = {
    "CTYPE1": "RA---TAN", "CRVAL1": 150.0, "CRPIX1": 21, "CDELT1": -1 / 3600,
    "CTYPE2": "DEC--TAN", "CRVAL2": 70.0, "CRPIX2": 21, "CDELT2": 1 / 3600, "CROTA2": 40.0,
    "CTYPE3": "FREQ", "CRVAL3": 1.42e9, "CRPIX3": 1, "CDELT3": 1e4, "RADESYS": "ICRS",
}  # fmt: skip


def hdus(shape=(41, 41), **cards):
    return fits.HDUList([fits.PrimaryHDU(np.ones((3, *shape)), fits.Header(CARDS | cards))])


def masked(mask, **cards):
    return np.isnan(vb.read_cube(hdus(**cards), sigma=1.0, mask=mask).slab(0, 1)[0][0])


def applied(bins, shape):
    return vb.apply_binning(bins, hdus(shape), sigma=1.0).binning


@pytest.mark.parametrize("name", ["epanda", "bpanda"])
@pytest.mark.parametrize("turn", [0.0, 40.0, -110.0])
def test_ds9_turns_both_the_sectors_and_the_axis(tmp_path, name, turn):
    sky, image = tmp_path / "sky.reg", tmp_path / "image.reg"
    sky.write_text(f'icrs\n{name}(150,70,7,68,1,4.1",2.1",18.3",12.3",1,15)')
    image.write_text(
        f"image\n{name}(21,21,{7 - turn},{68 - turn},1,4.1,2.1,18.3,12.3,1,{15 - turn})"
    )
    right = masked(image)
    assert right.any()
    assert (masked(sky, CROTA2=-turn) == right).all()
    with pytest.raises(ValueError, match="mirrored"):
        masked(sky, CDELT1=1 / 3600)


@pytest.mark.parametrize(
    "frame", ["barycentricmeanecliptic", "galactic", "supergalactic", FK4(equinox="B1800")]
)
def test_the_angle_of_an_object_is_in_its_own_frame(frame):
    regions = pytest.importorskip("regions")
    centre = SkyCoord(150.0003, 70.0002, unit="deg").transform_to(frame)
    ellipse = regions.EllipseSkyRegion(centre, 36 * u.arcsec, 9 * u.arcsec, 30 * u.deg)
    y, x = np.indices((41, 41))
    places = WCS(hdus()[0].header).celestial.pixel_to_world(x, y).transform_to(frame)
    r, turn = centre.separation(places).arcsec, centre.position_angle(places) + (90 - 30) * u.deg
    right = np.hypot(r * np.cos(turn) / 18, r * np.sin(turn) / 4.5) < 1
    assert (masked(regions.Regions([regions.PointSkyRegion(centre), ellipse])) == right).all()


@pytest.mark.parametrize("evidence", ["mask", "flux", None])
def test_masked_spaxels_do_not_join_bin_0_of_ngist(tmp_path, evidence):
    y, x = np.indices((6, 6)).reshape(2, -1)
    bins, star = y // 3 * 2 + x // 3, (abs(x - 2.5) < 1) & (y < 2)
    sizes = np.bincount(bins[~star])[bins]
    table = Table({"BIN_ID": np.where(star, -bins, bins), "X": x, "Y": y, "NSPAX": sizes})
    table["FLUX"] = np.where(star & (evidence == "flux"), np.nan, 1)
    table.write(path := tmp_path / "G_table.fits")
    if evidence == "mask":
        Table({"MASK": star.astype(int)}).write(tmp_path / "G_mask.fits")
    if evidence:
        assert (applied(path, (6, 6)).labels.ravel() == np.where(star, -1, bins)).all()
    else:
        with pytest.warns(UserWarning, match="bin 0 .* is left out"):
            assert applied(path, (6, 6)).original_bins.tolist() == [1, 2, 3]


def test_the_bins_of_dynamite(tmp_path):
    (path := tmp_path / "bins.dat").write_text("#title\n6\n\t0\t1\t1\t2\n\t2\t3\n")
    binning = applied(path, (2, 3))
    assert binning.labels.tolist() == [[-1, 0, 0], [1, 1, 2]]
    assert binning.original_bins.tolist() == [1, 2, 3]
    binned = vb.apply_binning(binning.labels, hdus((2, 3)), sigma=1.0)
    binned.export("dynamite", tmp_path, position_angle=0, centre=(1, 1), overwrite=True)
    assert path.read_text().startswith("#Counterrotation_binning_version_1\n")
    assert (applied(path, (2, 3)).labels == binning.labels).all()
    with pytest.raises(ValueError, match="for 3 x 2 pixels, and the data have 2 x 3"):
        applied(path, (3, 2))
    path.write_text("6\n0 1 1 2\n")
    with pytest.raises(ValueError, match="lists 4 pixels"):
        applied(path, (2, 3))


@pytest.mark.parametrize("name", ["BEAMS", "AIPS CG"])
@pytest.mark.parametrize(("unit", "size"), [("DEGREES", 1), ("ARCSEC", 3600), ("mas", 3.6e6)])
def test_the_units_of_a_table_of_beams(name, unit, size):
    beams = np.outer([1, 1.01, 1.02], [1e-3, 5e-4, 30])
    columns = [
        fits.Column(key, "D", unit, array=values * size)
        for key, values in zip(("BMAJ", "BMIN", "BPA"), beams.T, strict=True)
    ]
    source = hdus()
    source.append(fits.BinTableHDU.from_columns(columns, name=name))
    np.testing.assert_allclose(vb.read_cube(source, sigma=1.0).coordinates.beams, beams)


@pytest.mark.parametrize("key", ["RESTFRQ", "RESTFREQ"])
@pytest.mark.parametrize("text", ["1420400000", " 1.4204D+09", "1420.4 MHz"])
def test_a_rest_frequency_as_text(key, text):
    cube = vb.read_cube(hdus(**{key: text}), sigma=1.0)
    assert cube.coordinates.axis.rest_value.to_value(u.Hz) == pytest.approx(1.4204e9)


@pytest.mark.parametrize("units", [",,nm", "# ,,[nm]", "units,-,(nm)"])
def test_a_row_of_units_in_a_catalogue(tmp_path, units):
    (tmp_path / "a.fits").touch()
    (tmp_path / "a.csv").write_text(f"file,target_sn,window\n{units}\na.fits,30,500 510\n")
    (tmp_path / "b.csv").write_text("file,target_sn,window [nm]\na.fits,30,500 510\n")
    one, other = (read_catalog(str(tmp_path / name), {}) for name in ("a.csv", "b.csv"))
    assert repr(one) == repr(other)
    assert "nm" in repr(one)
