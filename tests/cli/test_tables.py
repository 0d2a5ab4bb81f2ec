"""Tables and images, as people save them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import SKY, galaxy

import voronoibin as vb

SIGNAL, NOISE = (values.round(4) for values in galaxy((8, 9), peak=3000))
Y, X = np.indices(SIGNAL.shape) / 2
ROWS = np.column_stack([a.ravel() for a in (X, Y, SIGNAL, NOISE)])[::-1]
EXPECTED = vb.bin_pixels(ROWS[:, :2], ROWS[:, 2], ROWS[:, 3], 60).labels


def text(separator=" ", header=("x", "y", "signal", "noise"), style="{:.4f}", order=range(4)):
    lines = [[header[i] for i in order]] if header else []
    lines += [[style.format(row[i]) for i in order] for row in ROWS]
    return "".join(separator.join(line) + "\n" for line in lines)


def bins(cli, content, *flags):
    Path("in.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    status, _, err = cli("bin", "in.txt", "--target-sn", 60, "-o", "out.csv", *flags)
    return err if status else Table.read("out.csv").columns[-1].tolist()


CLEAN = text()
FORMS = {
    "clean": CLEAN,
    "no header": text(header=None),
    "commented header": '# made today\n#   X"  Y"  Signal  Noise\n#----\n' + text(header=None),
    "title": "NGC 2273, seen on 2001 03 15\n\n" + text(","),
    "title, no header": "Données\n" + text(header=None),
    "units": text(header=("X (arcsec)", "Y (arcsec)", "FLUX [Jy]", "Error")),
    "row of units": CLEAN.replace("noise\n", "noise\narcsec arcsec Jy Jy\n"),
    "other order": text("\t", order=(3, 1, 2, 0)),
    "decimal commas": text(";").replace(".", ","),
    "quoted decimal commas": text(",", style='"{:.4f}"').replace(".", ","),
    "thousands": text("\t", style="{:,.4f}"),
    "fortran": text(style="{:.9E}").replace("E", "D"),
    "blank rows": text(",").replace("\n", ",\n\n,,,\n"),
    "comments": CLEAN.replace("\n", " # note\n# 1 2 3 4\n"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{name: ("# Å\n" + text(", ")).encode(name) for name in ("utf-8", "utf-8-sig")},
}


@pytest.mark.parametrize("form", FORMS)
def test_text_gives_the_same_bins(cli, form):
    assert bins(cli, FORMS[form]) == EXPECTED.tolist()


def test_rows_with_empty_cells_are_kept_in_no_bin(cli):
    lines = text(",").splitlines()
    labels = bins(cli, "\n".join([lines[0], "9,9,,", *lines[1:], "#DIV/0!,,5,#N/A"]))
    assert labels == [-1, *EXPECTED, -1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "9 9 5\n", "line 74 of in.txt has 3 cells where 4 are expected"),
        (CLEAN + "9 9 5O 1\n", "line 74 of in.txt has '5O' in column 3"),
        ("1\t1\t1,500\t2\n2\t1\t2,250\t2\n", "a comma may mark decimals or thousands"),
        (CLEAN + "9 9 5,5 1\n", "--decimal"),
        (text(header=None, order=(0, 0, 1, 2, 3)), "choose from 1 to 5 with --columns"),
        (text(header=("y", "x", "b", "c")), "unclear which columns"),
        ("x y flux sigma snr\n1 1 900 120 5\n", "sigma and snr of in.txt imply different noise"),
        ("Dear colleague,\nhello.\n", "neither a FITS file nor a table"),
    ],
)
def test_ambiguous_text_names_the_cause(cli, content, message):
    assert message in bins(cli, content)


def test_columns_by_number(cli):
    assert (
        bins(cli, text(header=None, order=(3, 0, 0, 1, 2)), "--columns", 2, 4, 5, 1)
        == EXPECTED.tolist()
    )


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "csv"])
@pytest.mark.parametrize(
    ("name", "values"), [("var", ROWS[:, 3] ** 2), ("SNR", ROWS[:, 2] / ROWS[:, 3])]
)
def test_a_table_comes_back_with_a_bin_column(cli, suffix, name, values):
    names = [f"{i:03}a" for i in range(len(ROWS))]
    Table(
        [names, *ROWS.T[:3], values, EXPECTED * 0], names=["id", "a", "b", "f", name, "bin"]
    ).write(f"in.{suffix}")
    assert (
        cli(
            "bin",
            f"in.{suffix}",
            "--columns",
            "a",
            "b",
            "f",
            name,
            "--target-sn",
            60,
            "-o",
            f"out.{suffix}",
        )[0]
        == 0
    )
    table = Table.read(f"out.{suffix}")
    assert (table["id"].tolist(), table["bin"].any()) == (names, False)
    assert table["bin_2"].tolist() == EXPECTED.tolist()


def test_images(cli):
    fits.writeto("a.fits", SIGNAL, fits.Header(SKY))
    fits.writeto("noise.fits", NOISE)
    assert "pass --poisson" in cli("bin", "a.fits", "--target-sn", 60, "-o", "b.fits")[2]
    assert "--window needs spectra" in cli("info", "a.fits", "--sigma", 1, "--window", 1, 2)[2]
    assert cli("bin", "a.fits", "--sigma", "noise.fits", "--target-sn", 60, "-o", "b.fits")[0] == 0
    assert np.array_equal(vb.read_binning("b.fits").labels.ravel(), EXPECTED[::-1])
    assert cli("plot", "b.fits", "-o", "b.png")[0] == 0
    counts = np.random.default_rng(0).poisson(0.5, (30, 30))
    fits.writeto("counts.fits", counts)
    assert cli("bin", "counts.fits", "--poisson", "--target-sn", 5, "-o", "c.fits")[::2] == (0, "")
    binning = vb.read_binning("c.fits")
    np.testing.assert_allclose(binning.sn**2, np.bincount(binning.labels.ravel(), counts.ravel()))
    vb.write_binning("d.fits", binning)
    assert np.array_equal(vb.read_binning("d.fits").labels, binning.labels)
    assert (
        "ends in .fits"
        in cli("bin", "counts.fits", "--poisson", "--target-sn", 5, "-o", "c.csv")[2]
    )


def test_positions_in_one_column_go_to_text(cli):
    Table({"xy": ROWS[:, :2], "flux": ROWS[:, 2], "err": ROWS[:, 3]}).write("a.fits")
    assert cli("bin", "a.fits", "--target-sn", 60, "-o", "b.csv")[0] == 0
    table = Table.read("b.csv")
    assert (table["xy_2"].tolist(), table["bin"].tolist()) == (
        ROWS[:, 1].tolist(),
        EXPECTED.tolist(),
    )
