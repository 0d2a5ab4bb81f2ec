"""What a first run meets: the help, the name of the result, and figures of what was measured."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from helpers import warns, write_cube

import voronoibin as vb
from voronoibin.cli._help import SHORT_HELP
from voronoibin.cli._parser import parse
from voronoibin.tasks._values import read_values


@pytest.mark.parametrize("command", SHORT_HELP)
def test_help_is_short_and_its_examples_parse(cli, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "80")
    status, short, _ = cli(command, "--help")
    assert status == 0
    assert len(short.splitlines()) <= 45
    assert "--threads" not in short
    assert "--threads" in cli(command, "--help-all")[1]
    for example in SHORT_HELP[command].examples:
        assert f"voronoibin {command} {example}\n" in short
        assert parse([command, *example.split()])["command"] == f"run_{command}"


def test_the_result_is_named_after_the_cube(cli):
    Path("raw").mkdir()
    write_cube("raw/a.fits")
    write_cube("b.fits")
    assert cli("bin", "raw/a.fits", "--target-sn", 25)[0] == 0
    assert "--overwrite" in cli("bin", "raw/a.fits", "--target-sn", 30)[2]
    assert cli("apply", "b.fits", "a_binned.fits")[0] == 0
    assert vb.BinnedCube.read("a_binned.fits").binning.target_sn == 25
    assert Path("b_binned.fits").exists()


@pytest.mark.parametrize("words", ["a.fits 30", "30 a.fits", "a.fits -o b.fits 30"])
def test_a_bare_number_points_to_the_target(cli, words):
    assert "give --target-sn 30" in cli("bin", *words.split())[2]


@pytest.fixture
def binned(cli):
    write_cube("a.fits")
    result = vb.bin_cube("a.fits", 25)
    result.write("b.fits")
    return result


def test_maps_are_read_back_onto_their_own_bins(binned):
    speed = np.arange(len(binned)) * 1.5 * u.km / u.s
    binned.write_maps("m.fits", {"speed": speed})
    binned[2:].write_maps("m.fits", {"part": speed[2:]}, append=True)
    other = vb.bin_cube("a.fits", 40)
    other.write_maps("m.fits", {"other": np.ones(len(other))}, append=True)
    with warns("OTHER"):
        table = read_values("m.fits", binned.binning)
    assert table.colnames == ["bin", "speed", "part"]
    np.testing.assert_array_equal(table["speed"].quantity, speed)
    np.testing.assert_array_equal(table["part"], [np.nan, np.nan, *speed[2:].value])
    binned.write_maps("smooth.fits", {"speed": speed}, interpolate=True)
    with pytest.raises(ValueError, match="interpolated"):
        read_values("smooth.fits", binned.binning)


def test_plot_draws_the_chosen_column_of_a_table_or_of_maps(cli, binned, monkeypatch):
    drawn, ages = [], np.arange(len(binned)) + 2.0
    monkeypatch.setattr(vb.plotting, "plot_values", lambda _, values, *a, **k: drawn.append(values))
    table = binned.binning.tabulate({"mass": -ages, "age": ages})
    table[::-1].write("v.csv")
    binned.write_maps("v.fits", table)
    for file in "v.csv", "v.fits":
        assert f"{file}[mass]" in cli("plot", "b.fits", "--values", file, "-o", "x.png")[2]
        assert "mass, age" in cli("plot", "b.fits", "--values", f"{file}[z]", "-o", "x.png")[2]
        assert cli("plot", "b.fits", "--values", f"{file}[Age]", "-o", f"{file}.png")[0] == 0
        np.testing.assert_array_equal(drawn.pop(), ages)
