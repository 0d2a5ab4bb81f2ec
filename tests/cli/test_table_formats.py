"""Tables in declared formats, on the sky, with placeholders, and with text to pass through."""

import csv
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from helpers import galaxy

import voronoibin as vb

SIGNAL, NOISE = (values.round(3).ravel() for values in galaxy((12, 12), peak=3000))
Y, X = np.indices((12, 12)).reshape(2, -1)
TABLE = Table([SIGNAL, NOISE, X, Y], names=["flux", "error", "x", "y"])
EXPECTED = vb.bin_pixels(np.c_[X, Y], SIGNAL, NOISE, 60).labels.tolist()


def binned(cli, name, output="out.ecsv", *flags):
    status, _, said = cli("bin", name, "--target-sn", 60, "-o", output, "--overwrite", *flags)
    assert status == 0, said
    return said if output.endswith(".csv") else Table.read(output)


@pytest.mark.parametrize("format", ["ascii.ipac", "ascii.mrt", "votable", "parquet", "hdf5"])
def test_declared_formats_keep_their_names_and_units(cli, format):
    pytest.importorskip({"parquet": "pyarrow", "hdf5": "h5py"}.get(format, "astropy"))
    table = TABLE.copy()
    table["flux"].unit, table["error"], table["error"].unit = "Jy", NOISE * 1000, "mJy"
    table.write(
        "in.dat",
        format=format,
        **({"path": "t", "serialize_meta": True} if format == "hdf5" else {}),
    )
    found = binned(cli, "in.dat")
    assert (found["bin"].tolist(), found["error"].unit) == (EXPECTED, u.mJy)


def test_sextractor(cli):
    names = ["FLUX_AUTO", "FLUXERR_AUTO", "X_IMAGE", "Y_IMAGE"]
    lines = [f"# {i:3d} {name:16s} described" for i, name in enumerate(names, 1)]
    Path("in.cat").write_text("\n".join(lines + [" ".join(map(str, row)) for row in TABLE]))
    assert binned(cli, "in.cat")["bin"].tolist() == EXPECTED


@pytest.mark.parametrize("name", ["a.vot", "a.h5", "a.parquet", "a.fits.gz", "a.tbl", "a.txt"])
def test_an_output_can_be_read_as_its_name_says(cli, name):
    pytest.importorskip({"a.parquet": "pyarrow", "a.h5": "h5py"}.get(name, "astropy"))
    fits.table_to_hdu(TABLE).writeto("in.fits", checksum=True)
    assert cli("bin", "in.fits", "--target-sn", 60, "-o", name)[0] == 0
    format = {"a.tbl": "ascii.ipac", "a.txt": "ascii"}.get(name)
    found = Table.read(name, format=format)
    assert found["bin"].tolist() == EXPECTED
    assert "CHECKSUM" not in found.meta
    assert (
        "cannot be written as .xlsx" in cli("bin", "in.fits", "--target-sn", 60, "-o", "a.xlsx")[2]
    )


@pytest.mark.parametrize("style", [None, "hmsdms", ":", " "])
@pytest.mark.parametrize("centre", [(150, 70), (0, -0.001), (10, 89.9999)])
def test_bins_are_round_on_the_sky(cli, centre, style):
    y, x = np.indices((30, 30)).reshape(2, -1) - 14.5
    places = SkyCoord(*centre, unit="deg").spherical_offsets_by(x * u.arcsec, y * u.arcsec)
    ra, dec = places.ra.deg, places.dec.deg
    if style:
        marks = ("hms", "dms") if style == "hmsdms" else (style, style)
        ra = places.ra.to_string(u.hour, sep=marks[0], precision=5)
        dec = places.dec.to_string(sep=marks[1], precision=4, alwayssign=True)
    Table([ra, dec, 12 + 0 * x, 1 + 0 * x], names=["RA", "Dec", "flux", "error"]).write("in.csv")
    found = binned(cli, "in.csv")
    assert found["RA"].tolist() == list(ra)
    labels = found["bin"]
    assert 33 <= labels.max() + 1 <= 38
    spreads = np.mean([(x[labels == i].std(), y[labels == i].std()) for i in set(labels)], axis=0)
    np.testing.assert_allclose(spreads, 1.44, rtol=0.08)


@pytest.mark.parametrize(
    ("column", "value"), [("flux", -999), ("flux", 1e30), ("error", 9999), ("x", -99)]
)
def test_placeholders(cli, column, value):
    table = TABLE.copy()
    table[column][[0, 40, 66]] = value
    table.write("in.csv")
    assert f"is {value:g} in 3 places" in binned(cli, "in.csv", "out.csv")
    found = Table.read("out.csv")
    assert np.flatnonzero(found["bin"] < 0).tolist() == [0, 40, 66]
    assert found[column][40] == value


TEXTS = [
    ["#7", "fibre #7", "a"], ["#1", "#2", "#3"], ["1E2", "3D1", "7"],
    ["+05", "-00", "007"], ["None", "NA", ""],
    ["Barnard's", "50%", 'a "b", c'], ["% x", "!", "//"],
]  # fmt: skip


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
@pytest.mark.parametrize("place", [0, 4])
@pytest.mark.parametrize("cells", TEXTS)
def test_text_comes_back_as_it_was(cli, cells, place, quoting):
    if cells[0] == "% x" and (place, quoting) == (0, csv.QUOTE_MINIMAL):
        cells = ["%x", *cells[1:]]  # with the space and no quotes, that is a comment
    rows = [TABLE.colnames, *(list(row) for row in TABLE.as_array().tolist())]
    for row, text in zip(rows, ["name", *cells * 48], strict=True):
        row.insert(place, text)
    with open("in.csv", "w", newline="") as file:
        csv.writer(file, quoting=quoting).writerows(rows)
    assert len(binned(cli, "in.csv")) == 144
    found = binned(cli, "in.csv", "out.fits")
    assert (np.ma.filled(found["name"], "").tolist(), found["bin"].tolist()) == (
        cells * 48,
        EXPECTED,
    )


def test_numbers_that_pass_through(cli):
    table = TABLE.copy()
    table["id"], table["z"], table["note"] = X, ["1.50", ""] * 72, ["a\u2019s\nline"] * 144
    with open("in.csv", "w", newline="", encoding="utf-8") as file:
        table.write(file, format="ascii.csv")
    binned(cli, "in.csv", "out.csv")
    with open("out.csv", newline="", encoding="utf-8") as file:
        assert list(csv.reader(file))[1][4:7] == ["0", "1.50", "a\u2019s\nline"]
    found = binned(cli, "in.csv", "out.fits")
    assert (found["id"].dtype.kind, found["z"][:2].tolist()) == ("i", [1.5, None])


def test_a_row_of_totals_is_not_binned(cli):
    rows = [
        ["name", *TABLE.colnames],
        *(["a", *row] for row in TABLE),
        ["Total", 9e4, 99.5, 792, 792],
    ]
    Path("in.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    assert "sums up the others" in binned(cli, "in.csv", "out.csv")
    assert Table.read("out.csv")["bin"].tolist() == EXPECTED


@pytest.mark.parametrize(
    "header",
    [
        "x,y,flux [Jy],err (mJy)",
        "x (arcsec) y (arcsec) flux [Jy] err [mJy]",
        "x y flux err\npix pix Jy mJy",
    ],
)
def test_units_in_the_header_count(cli, header):
    rows = np.c_[X, Y, SIGNAL, 1000 * NOISE]
    np.savetxt("in.txt", rows, delimiter="," if "," in header else " ", header=header, comments="")
    assert binned(cli, "in.txt")["bin"].tolist() == EXPECTED


@pytest.mark.parametrize("output", ["o.csv", "o.txt", "o.ecsv", "o.fits", "o.vot"])
def test_display_formats_and_nulls_change_no_value(cli, output):
    y, x = np.indices((6, 6)).reshape(2, -1)
    values = {"x": x, "y": y, "signal": 10.0 + x, "noise": np.ones(36)}
    columns = [fits.Column(name, "D", array=array) for name, array in values.items()]
    columns += [
        fits.Column("halpha", "D", disp="F8.3", array=3e-17 * (1 + x)),
        fits.Column("flag", "I", null=-1, disp="I1", array=np.where(x == 0, -1, 16959)),
    ]
    fits.BinTableHDU.from_columns(columns).writeto("in.fit.fits")
    assert cli("bin", "in.fit.fits", "--target-sn", 30, "-o", output)[0] == 0
    table = Table.read(output, format="ascii" if output == "o.txt" else None)
    np.testing.assert_allclose(table["halpha"], 3e-17 * (1 + x), rtol=1e-12)
    assert table["flag"].tolist() == [None if each == 0 else 16959 for each in x]
