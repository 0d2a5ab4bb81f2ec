"""Measurements keep their units through a file of text."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table

import voronoibin as vb
from voronoibin.readers.tables._tables import read_named_values


@pytest.mark.parametrize("name", ["v.csv", "v.tsv"])
def test_units_come_back(cli, name):
    vb.bin_cube(vb.mock_galaxy((20, 20)).hdus, 60, window=[5100, 5500]).write("a.fits")
    for output in name, "v.ecsv":
        assert cli("measure", "a.fits", "--velocities", "--line", 5150, 5200, "-o", output)[0] == 0
    found, expected = read_named_values(name), Table.read("v.ecsv")
    assert found.colnames == expected.colnames
    assert found["velocity"].unit == u.km / u.s
    for column in expected.itercols():
        assert (found[column.name].unit or u.one) == (column.unit or u.one)
    plain = Table.read(name, format="ascii")
    np.testing.assert_array_equal(plain["velocity"], expected["velocity"].value)


def test_the_page_has_the_unit(cli):
    pytest.importorskip("bokeh")
    vb.bin_cube(vb.mock_galaxy((20, 20)).hdus, 60, window=[5100, 5500]).write("a.fits")
    assert cli("measure", "a.fits", "--velocities", "-o", "v.csv")[0] == 0
    assert cli("view", "a.fits", "--values", "v.csv", "-o", "a.html")[::2] == (0, "")
    assert '["0","velocity (km/s)"]' in Path("a.html").read_text("utf-8")
