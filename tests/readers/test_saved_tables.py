"""Tables as people and spreadsheets save them."""

import numpy as np
import pytest

from voronoibin.readers.tables._tables import read_cells, read_curve, read_named_values


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_text(text, encoding)
        return str(tmp_path / "t.csv")

    return save


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("bin,age\n7,12\n8,13\n", [12, 13]),
        ("bin,age\n7,12\n8,13\n,\n,\n", [12, 13]),
        ("age\n7,12\n8,13\n", [7.12, 8.13]),
        ("nan\n1\n2\n", [np.nan, 1, 2]),
        ("age\nnan\n1\n2\n", [np.nan, 1, 2]),
    ],
)
def test_values(saved, text, last):
    np.testing.assert_array_equal(read_named_values(saved(text)).columns[-1], last)


def test_a_row_of_units(saved):
    table = read_curve(saved("wavelength,FWHM\nnm,km/s\n400,60\n500,60\n"), None)
    assert [(c.name, c.unit) for c in table.itercols()] == [("wavelength", "nm"), ("FWHM", "km/s")]


def test_rows_that_start_like_comments(saved):
    columns, _ = read_cells(saved('name,file\n"#2",a\n# no,b\n"x\ny",c\n'), "file")
    assert columns == [("name", ["#2", "x\ny"]), ("file", ["a", "c"])]


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_other_encodings_are_refused(saved, encoding):
    with pytest.raises(ValueError, match="UTF-8"):
        read_named_values(saved("Müller\n1\n2\n", encoding))


def test_a_first_row_with_a_slip_is_no_header(saved):
    table = read_curve(saved("wavelength,FWHM\n400,about 2\n500,3\n600,3\n"), None)
    assert table["FWHM"].tolist() == ["about 2", "3", "3"]


@pytest.mark.parametrize("row", ["#2,b,0.1", "#2,b,"])
def test_a_whole_row_behind_a_hash_is_reported(saved, row):
    with pytest.warns(UserWarning, match="such as line 3, are as wide as its rows"):
        columns, _ = read_cells(saved(f"name,file,z\n1,a,0\n{row}\n#a remark\n"), "file")
    assert columns[1] == ("file", ["a"])


@pytest.mark.parametrize(
    "text",
    [
        "file\nmy cube.fits\n",
        "# the file list\nfile\nmy cube.fits\n",
        "A list\nof cubes\n\nfile;z\nmy cube.fits;0,1\n",
        "# file,z\nmy cube.fits,0.1\n",
        '# file, one in each row\nfile z\n"my cube.fits" 0.1\n',
        "| file | z |\n|---|---|\n| my cube.fits | 0.1 |\n",
    ],
)
def test_the_header_of_a_catalogue(saved, text):
    assert read_cells(saved(text), "file")[0][0] == ("file", ["my cube.fits"])


def test_names_with_spaces_above_whole_numbers(saved):
    table = read_named_values(saved("stellar mass,mean age\n7,12\n8,13\n"))
    assert table["mean age"].tolist() == [12, 13]


@pytest.mark.parametrize("title", ["Age, in Gyr", "# ages, in Gyr", "# my ages"])
def test_a_title_above_decimal_commas(saved, title):
    table = read_named_values(saved(f"{title}\n7,12\n8,13\n"))
    assert (table.colnames, table["t"].tolist()) == (["t"], [7.12, 8.13])
