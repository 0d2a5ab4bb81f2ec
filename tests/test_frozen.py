"""What must not change by accident: results, the released interface, and released files."""

import json

import numpy as np
import pytest
from frozen_cases import BINNINGS, FOLDER, SPECTRA, all_arrays_of, arrays_of, describe_interface
from helpers import allow_warnings

import voronoibin as vb

RELEASES = {"0.1": FOLDER, "0.2": FOLDER / "0.2"}


def frozen(name):
    return {v: json.loads((folder / name).read_text("utf-8")) for v, folder in RELEASES.items()}


INTERFACES, RECORDS = frozen("interface.json"), frozen("format_1.json")


def released(part):
    return pytest.mark.parametrize(
        ("version", "name"), [(v, name) for v in RELEASES for name in INTERFACES[v][part]]
    )


# These took the keywords of other functions through **options.
FORWARDED = {
    "voronoibin.bin_cube": ("read_cube", "signal_noise", "bin_image"),
    "voronoibin.apply_binning": ("read_cube", "signal_noise"),
}
EXPORT_KEYWORDS = {"velscale", "redshift", "centre", "pixel_size", "position_angle"}
# The only defaults that were changed on purpose, in version 0.4.
NEW_DEFAULTS = {"combine": "None", "covariance": "'auto'", "sky_residual": "'error'"}
CHANGED_DEFAULTS = {
    f"voronoibin.{name}"
    for name in ("bin_cube", "bin_image", "bin_pixels", "apply_binning", "coadd")
}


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


@released("calls")
def test_released_calls_still_work(version, name, today):
    before, now = INTERFACES[version]["calls"][name], today["calls"][name]
    if name in CHANGED_DEFAULTS:
        before = [[*p[:2], NEW_DEFAULTS.get(p[0], p[2])] for p in before]
    positional = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert all(p in now for p in before if p[1] == "KEYWORD_ONLY")
    assert all(p[2] is not None or p[1].startswith("VAR") for p in now if p not in before)
    if any(p[1] == "VAR_KEYWORD" for p in before) and not any(p[1] == "VAR_KEYWORD" for p in now):
        taken = [
            p
            for f in FORWARDED.get(name, ())
            for p in INTERFACES[version]["calls"][f"voronoibin.{f}"]
        ]
        keywords = {p[0] for p in taken if p[1] == "KEYWORD_ONLY"}
        assert (EXPORT_KEYWORDS if name.endswith(".export") else keywords or {"**"}) <= {
            p[0] for p in now
        }


@released("attributes")
def test_released_attributes_are_there(version, name, today):
    assert set(INTERFACES[version]["attributes"][name]) <= set(today["attributes"][name])


@released("flags")
def test_released_flags_still_work(version, name, today):
    *form, choices = INTERFACES[version]["flags"][name]
    repeatable = [form[0].replace("_StoreAction", "_AppendAction"), *form[1:]]
    optional = [form[0], "*" if form[1] == "+" else form[1], form[2]]
    assert today["flags"][name][:3] in (form, repeatable, optional)
    assert today["flags"][name][3] is None or set(choices) <= set(today["flags"][name][3])


@pytest.mark.parametrize("name", RECORDS["0.1"])
def test_files_of_the_first_release_open_whole(name):
    path = FOLDER / f"{name}.fits"
    result = vb.read_binning(path) if name == "image" else vb.BinnedCube.read(path)
    assert_holds(result, name, "format_1.npz", rtol=0)
    records = [getattr(result, "meta", None), getattr(result, "binning", result).options]
    assert records == RECORDS["0.1"][name]


@pytest.mark.parametrize("name", RECORDS["0.2"])
def test_files_of_the_second_release_open_whole(name):
    result = vb.BinnedCube.read(RELEASES["0.2"] / f"{name}.fits")
    with np.load(RELEASES["0.2"] / "format_1.npz") as archive:
        before = {key.split("/")[1]: archive[key] for key in archive if key.startswith(f"{name}/")}
    now = all_arrays_of(result)
    assert set(now) == set(before)
    for key, values in now.items():
        np.testing.assert_allclose(values, before[key], 1e-12 * (key == "fit_noise"), err_msg=key)
    assert [result.meta, result.binning.options] == RECORDS["0.2"][name]
