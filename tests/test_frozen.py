"""What must not change by accident: results, the released interface, and released files."""

import json

import numpy as np
import pytest
from frozen_cases import BINNINGS, FOLDER, SPECTRA, arrays_of, describe_interface
from helpers import allow_warnings

import voronoibin as vb

RELEASED = json.loads((FOLDER / "interface.json").read_text("utf-8"))
RECORDS = json.loads((FOLDER / "format_1.json").read_text("utf-8"))
# These took the keywords of other functions through **options.
FORWARDED = {
    "voronoibin.bin_cube": ("read_cube", "signal_noise", "bin_image"),
    "voronoibin.apply_binning": ("read_cube", "signal_noise"),
}
EXPORT_KEYWORDS = {"velscale", "redshift", "centre", "pixel_size", "position_angle"}


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(describe_interface()))


def assert_holds(result, name, archive, rtol):
    with np.load(FOLDER / archive) as frozen:
        for key, values in arrays_of(result).items():
            np.testing.assert_allclose(values, frozen[f"{name}/{key}"], rtol=rtol, err_msg=key)


@allow_warnings
@pytest.mark.parametrize("name", BINNINGS | SPECTRA)
def test_results(name):
    assert_holds((BINNINGS | SPECTRA)[name](), name, "results.npz", rtol=1e-9)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_released_calls_still_work(name, today):
    before, now = RELEASED["calls"][name], today["calls"][name]
    positional = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert all(p in now for p in before if p[1] == "KEYWORD_ONLY")
    assert all(p[2] is not None or p[1].startswith("VAR") for p in now if p not in before)
    if any(p[1] == "VAR_KEYWORD" for p in before) and not any(p[1] == "VAR_KEYWORD" for p in now):
        taken = [p for f in FORWARDED.get(name, ()) for p in RELEASED["calls"][f"voronoibin.{f}"]]
        keywords = {p[0] for p in taken if p[1] == "KEYWORD_ONLY"}
        assert (EXPORT_KEYWORDS if name.endswith(".export") else keywords or {"**"}) <= {
            p[0] for p in now
        }


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_released_attributes_are_there(name, today):
    assert set(RELEASED["attributes"][name]) <= set(today["attributes"][name])


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_released_flags_still_work(name, today):
    *form, choices = RELEASED["flags"][name]
    repeatable = [form[0].replace("_StoreAction", "_AppendAction"), *form[1:]]
    optional = [form[0], "*" if form[1] == "+" else form[1], form[2]]
    assert today["flags"][name][:3] in (form, repeatable, optional)
    assert today["flags"][name][3] is None or set(choices) <= set(today["flags"][name][3])


@pytest.mark.parametrize("name", RECORDS)
def test_released_files_open_whole(name):
    path = FOLDER / f"{name}.fits"
    result = vb.read_binning(path) if name == "image" else vb.BinnedCube.read(path)
    assert_holds(result, name, "format_1.npz", rtol=0)
    records = [getattr(result, "meta", None), getattr(result, "binning", result).options]
    assert records == RECORDS[name]
