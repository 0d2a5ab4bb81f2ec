"""What must not change by accident: results, the documented interface, and released files.

``frozen/interface.json`` lists the calls, attributes and flags that version 0.3.0 documents, and
nothing internal. The FITS files were written by the releases themselves, and must never be remade.
Beside them, ``format_1.npz`` and ``format_1.json`` hold the values that each release read back.
"""

import argparse
import inspect
import json
from pkgutil import resolve_name

import numpy as np
import pytest
from astropy.io import fits
from frozen_cases import BINNINGS, FOLDER, POINTS, SPECTRA, arrays_of
from helpers import AWAV, allow_warnings, noisy_cube

import voronoibin as vb
from voronoibin.cli._parser import build_parser
from voronoibin.compat import PowerBin

RELEASES = {"0.1": FOLDER, "0.2": FOLDER / "0.2", "0.3": FOLDER / "0.3"}
RECORDS = {v: json.loads((at / "format_1.json").read_text("utf-8")) for v, at in RELEASES.items()}
DOCUMENTED = json.loads((FOLDER / "interface.json").read_text("utf-8"))

# Every departure from that list. Each is on purpose, and has an upgrade step in CHANGES.rst.
REMOVED = {"voronoibin.BinnedCube.correlated_variance"}
NEW_DEFAULTS = {  # (parameter, its default in 0.3.0): its default today
    ("combine", "'sum'"): "None",
    ("covariance", "None"): "'auto'",
    ("noise", None): "None",
    ("sky_residual", "None"): "'error'",
    ("smooth", "False"): "None",
    ("spaxel_size", "'wcs'"): "None",
}


def parameters_of(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


@pytest.fixture(scope="module")
def samples():
    """An instance of each class whose attributes are set as it is made."""
    mock = vb.mock_galaxy((8, 8))
    binned = vb.bin_cube(mock.hdus, 40)
    made = [
        mock,
        binned,
        binned.binning,
        binned.log_rebin(70).fit_input(0),
        vb.read_cube(mock.hdus),
        vb.Ellipse((4, 4), 30, 0.2),
        PowerBin(POINTS, np.ones(720), 30, verbose=0),
    ]
    return {type(sample): sample for sample in made}


@pytest.fixture(scope="module")
def flags():
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": action
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


@allow_warnings
@pytest.mark.parametrize("name", BINNINGS | SPECTRA)
def test_results(name):
    with np.load(FOLDER / "results.npz") as frozen:
        for key, values in arrays_of((BINNINGS | SPECTRA)[name]()).items():
            np.testing.assert_allclose(values, frozen[f"{name}/{key}"], rtol=1e-9, err_msg=key)


@pytest.mark.parametrize("name", sorted(set(DOCUMENTED["calls"]) - REMOVED))
def test_documented_calls_still_work(name):
    before, now = DOCUMENTED["calls"][name], parameters_of(resolve_name(name))
    if name in ("voronoibin.bin_cube", "voronoibin.apply_binning"):
        listed = {p[0] for p in now}  # the next test shows that the rest reach read_cube
        now += [p for p in parameters_of(vb.read_cube)[1:] if p[0] not in listed]
    today = {p[0]: p for p in now}
    for place, (parameter, kind, default) in enumerate(before):
        if kind.startswith("VAR"):
            assert kind in [p[1] for p in now]
            continue
        assert today[parameter][2] in (default, NEW_DEFAULTS.get((parameter, default), default))
        if kind == "POSITIONAL_OR_KEYWORD":
            assert now[place][:2] == [parameter, kind]
    required = {p[0] for p in now if p[2] is None and not p[1].startswith("VAR")}
    assert required <= {p[0] for p in before}


@pytest.mark.parametrize("keyword", [p[0] for p in DOCUMENTED["calls"]["voronoibin.read_cube"][1:]])
def test_the_options_of_read_cube_reach_it(keyword):
    """A value that read_cube objects to draws the same words, so it was not dropped."""
    flux, _ = noisy_cube((20, 4, 5))
    reading = {
        "stokes": {"stokes": "Z"},
        "spectral_unit": {"spectral_unit": "nonsense", "spectral_axis": np.arange(1.0, 21)},
        "positions": {"positions": np.zeros((3, 2))},
        "wcs": {"wcs": fits.Header(AWAV | {"CUNIT3": "nonsense"})},
    }.get(keyword, {keyword: object()})
    with pytest.raises((TypeError, ValueError, OSError, vb.VoronoibinWarning)) as direct:
        vb.read_cube(flux, **reading)
    for call in (
        lambda: vb.bin_cube(flux, 5, **reading),
        lambda: vb.apply_binning(np.zeros((4, 5), int), flux, **reading),
    ):
        with pytest.raises(direct.type) as forwarded:
            call()
        assert str(forwarded.value) == str(direct.value)


@allow_warnings
@pytest.mark.parametrize("name", DOCUMENTED["attributes"])
def test_documented_attributes_are_there(name, samples):
    kind = resolve_name(name)
    missing = set(DOCUMENTED["attributes"][name]) - set(dir(samples.get(kind, kind)))
    assert {f"{name}.{attribute}" for attribute in missing} <= REMOVED


@pytest.mark.parametrize("name", DOCUMENTED["flags"])
def test_documented_flags_still_work(name, flags):
    action, count, constant, choices = DOCUMENTED["flags"][name]
    now = flags[name]
    if isinstance(now, argparse.BooleanOptionalAction):  # a switch that has gained a --no- form
        assert action == "_StoreTrueAction"
        return
    # A flag may become repeatable, and its values optional.
    assert type(now).__name__ in (action, action.replace("_StoreAction", "_AppendAction"))
    assert now.nargs in (count, "*" if count == "+" else count)
    assert now.const == constant
    assert now.choices is None or set(choices) <= set(now.choices)


def stored_value(result, key):
    if key == "fit_noise":
        return result.log_rebin(150).fit_input(0).noise
    of_the_bins = key in ("labels", "sn", "flags", "weights", "band_sn", "original_bins")
    return getattr(getattr(result, "binning", result) if of_the_bins else result, key)


@pytest.mark.parametrize(("version", "name"), [(v, name) for v in RECORDS for name in RECORDS[v]])
def test_released_files_open_whole(version, name):
    path = RELEASES[version] / f"{name}.fits"
    result = vb.read_binning(path) if name == "image" else vb.BinnedCube.read(path)
    with np.load(RELEASES[version] / "format_1.npz") as archive:
        before = {key.split("/")[1]: archive[key] for key in archive if key.startswith(f"{name}/")}
    assert set(arrays_of(result)) <= set(before)
    for key, values in before.items():
        rtol = 1e-12 if key == "fit_noise" else 0  # which is computed, where the rest are read
        np.testing.assert_allclose(np.asarray(stored_value(result, key)), values, rtol, err_msg=key)
    records = [getattr(result, "meta", None), getattr(result, "binning", result).options]
    assert json.loads(json.dumps(records, default=np.ndarray.tolist)) == RECORDS[version][name]
