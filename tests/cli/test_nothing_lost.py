"""What a pipeline relies on: shared folders, interrupted runs, and the same bytes each time."""

import csv
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import allow_warnings, write_cube

import voronoibin as vb
from voronoibin.io._atomic import atomic
from voronoibin.tasks._files import Outcome
from voronoibin.tasks._summary import read_summary, summary_row, update_summary

BATCH = "bin", "a.fits", "--out-dir", "out"


@pytest.fixture(autouse=True)
def _in_one_process(cli, monkeypatch):
    monkeypatch.setattr(
        "voronoibin.tasks._batch.in_processes", lambda tasks, _: (task() for task in tasks)
    )
    write_cube("a.fits")
    os.mkdir("out")


def summary():
    with open("out/summary.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def add_row(file):
    rows = {(file, ""): summary_row(Outcome(file, "", "done"), {})}
    update_summary(Path("out/summary.csv"), rows, rows)


@pytest.mark.parametrize(
    "text",
    ["galaxy,seeing\na,1\nb,2\n", "", "input,output,status,n_bins\na,b,done,1\na,c,done,2\n"],
)
def test_a_summary_that_is_not_ours_is_left_alone(cli, text):
    Path("out/summary.csv").write_text(text)
    status, _, said = cli(*BATCH, "--target-sn", 25, "--overwrite")
    assert (status, os.listdir("out")) == (1, ["summary.csv"])
    assert "is never replaced" in said
    assert Path("out/summary.csv").read_text() == text


def test_batches_that_end_together_keep_every_row():
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add_row, map(str, range(24))))
    assert sorted(int(row["input"]) for row in summary()) == list(range(24))


def test_an_added_column_an_odd_name_and_an_abandoned_lock(monkeypatch):
    monkeypatch.setattr("voronoibin.tasks._summary._ABANDONED", 0.05)
    Path("out/summary.csv").write_text("input,output,status,n_bins,seen\na,,failed,,yes\n")
    Path("out/.summary.csv.lock").touch()
    for file in "a", "\udce9", "\udce9":
        add_row(file)
    rows = read_summary(Path("out/summary.csv")).values()
    assert [(row["status"], row["seen"]) for row in rows] == [("done", "yes"), ("done", "")]
    assert os.listdir("out") == ["summary.csv"]


def test_a_row_is_made_again_from_its_result(cli):
    Path("lsf.txt").write_text("wave fwhm\n5000 2.5\n5010 2.5\n")
    command = *BATCH, "--target-sn", 25, "--lsf", "lsf.txt", "--skip-existing"
    cli(*command)
    (first,) = summary()
    assert "line-spread" in first["message"]
    os.remove("out/summary.csv")
    cli(*command)
    assert summary() == [first | {"status": "skipped"}]


def test_many_edges_are_recorded_whole(cli):
    edges = [i / 4 for i in range(70)]
    command = *BATCH, "--along", "radius", "--skip-existing", "--edges"
    assert cli(*command, *edges)[0] == 0
    assert "1 skipped" in cli(*command, *edges)[1]
    assert "(--edges)" in cli(*command, *edges[:-1], 30)[2]
    assert " 17.25 " in cli("info", "out/a_binned.fits")[1]


@allow_warnings
def test_arrays_of_one_shape_are_told_apart():
    Path("c.csv").write_text("file\na.fits\n")
    mask = np.zeros(vb.read_cube("a.fits").spatial_shape, bool)

    def status():
        options = {"target_sn": 25, "mask": mask}
        return vb.bin_catalog("c.csv", "out", options, skip_existing=True)["status"][0]

    assert (status(), status()) == ("done", "skipped")
    mask[3, 3] = True
    assert status() == "failed"


def test_a_rerun_clears_an_abandoned_scratch_file():
    with atomic("out/x.txt", False) as scratch:
        scratch.write_text("1")
    scratch.write_text("as if its writer had been killed")
    with atomic("out/x.txt", True) as again:
        again.write_text("2")
    assert os.listdir("out") == ["x.txt"]


def test_gzip_records_no_time(cli):
    cli("bin", "a.fits", "--target-sn", 25, "-o", "b.fits.gz")
    assert Path("b.fits.gz").read_bytes()[4:8] == bytes(4)


def test_a_warning_is_caught_though_astropy_is_imported_meanwhile():
    code = """import warnings
with warnings.catch_warnings(record=True) as caught:
    from voronoibin._utils._warnings import warn
    warn("look")
print(caught[-1].message)"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "look"


@pytest.mark.parametrize("flags", ["--target-sn 25", "--along radius --edges 0 2 4"])
@pytest.mark.parametrize("where", ["-o b.fits", "--out-dir out"])
def test_only_a_target_that_was_given_can_be_raised(cli, monkeypatch, flags, where):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr("voronoibin.tasks._files.open_input", fail)
    said = cli("bin", "a.fits", *flags.split(), *where.split())[2]
    assert "out of memory" in said
    assert ("raise the target" in said) == ("target" in flags)
