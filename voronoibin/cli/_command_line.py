"""The command that makes a saved result again."""

import json
import math
import os
import re
from dataclasses import astuple
from pathlib import Path
from typing import Any

from .._options._input_file import InputFile, split_hdu
from .._options._line_names import in_groups, is_line_name
from .._options._recipe import Recipe
from .._options._row import OptionSpec
from .._options._spelling import flag, for_shell
from ..core.binning._binning import Binning
from ..core.model._covariance import SURVEYS, GaussianCovariance, LogCovariance
from ..pipeline._binned_cube import BinnedCube

_ROWS = {record.stage: record.rows() for record in Recipe().records}


class _NoFlag(Exception):
    """The option was given in a way that the command line lacks."""


def command_for(result: BinnedCube | Binning, folder: Path = Path()) -> str:
    """The command, or else why there is none. ``folder`` is that of the saved result."""
    binning = result if isinstance(result, Binning) else result.binning
    provenance, found = result.provenance, result.provenance.found
    places = {file.name: _place(file, folder) for file in provenance.inputs}
    if len(places) < len(set(provenance.inputs)):
        return "none, since two of its input files have the same name"
    paths = {name: place or name for name, place in places.items()}
    files = [_path(str(found[key]), paths) for key in ("binning", "input") if key in found]
    is_given = binning.options.get("method") == "given"
    if len(files) != 1 + is_given or not all(split_hdu(f)[0] in paths.values() for f in files):
        return "none, since the data or the bins did not come from a file"
    # Applied bins keep the numbers of an earlier selection, which the command repeats.
    if binning.selected is not None and (
        not is_given or "in bins not selected" in binning.excluded
    ):
        return "none, since some of the bins were selected in Python"
    if steps := found.get("later_steps"):
        return f"none, since in Python the spectra were {' and '.join(steps)}"
    words = ["voronoibin", "apply" if is_given else "bin", *files]
    asked = {stage: dict(given) for stage, given in provenance.asked.items()}
    if found.get("flux_density"):
        asked.setdefault("resample", {})["flux_density"] = True
    measure, window = asked.setdefault("measure", {}), provenance.window
    if is_given and isinstance(result, BinnedCube) and window and window.min_valid:
        # The default of apply is 0, unlike that of the recorded options.
        measure["min_valid"] = window.min_valid
    if removed := found.get("rest_frame"):
        # One flag gives the redshift of the spectra, and also that of the windows and velocities.
        moves = {"window", "velocity"} & set(measure) or "bands" in asked or "align" in found
        used: Any = measure.setdefault("redshift", 0.0 if moves else removed)
        if not math.isclose(used, removed):
            return "none, since it was moved to the rest frame by a redshift that the bins lacked"
    for stage, given in asked.items():
        for name, value in () if is_given and stage in ("bin", "bands") else given.items():
            try:
                words += _flags(
                    name, _ROWS[stage][name], _as_flag_has_it(name, value, binning), paths
                )
            except _NoFlag:
                return f"none, since {name} was given in Python, in a way that no flag can repeat"
    doubt = "" if provenance.complete else "  # its file does not record how the input was read"
    if lost := [name for name, place in places.items() if not place]:
        doubt += f"  # add the folder of {for_shell(lost)}"
    return for_shell([*words, "-o", "again.fits"]) + doubt


def _place(file: InputFile, folder: Path) -> str:
    """Where an input is: here, beside the result, or a folder above that. Empty if it is not."""
    if os.path.exists(file.path):
        return file.path
    paths = (each / file.name for each in (Path(), folder, folder.absolute().parent))
    return next((str(path) for path in paths if path.is_file() and file.is_at(path)), "")


def _path(name: str, paths: dict[str, str]) -> str:
    path, hdu = split_hdu(name)
    return paths.get(os.path.basename(path), path) + (f"[{hdu}]" if hdu else "")


def _as_flag_has_it(name: str, value: Any, binning: Binning) -> Any:
    model, ellipse = binning.covariance, binning.ellipse
    if name == "ellipse" and ellipse:
        return [*ellipse.centre, ellipse.position_angle, ellipse.ellipticity]
    if name == "covariance" and str(value).startswith(("beam:", "gaussian:")):  # of an angle
        return value
    if name == "covariance" and str(value).lower() not in ("auto", "none", "beam", *SURVEYS):
        if not isinstance(model, LogCovariance | GaussianCovariance):
            raise _NoFlag
        terms = ",".join("inf" if term is None else repr(term) for term in astuple(model))
        return f"{'log' if isinstance(model, LogCovariance) else 'gaussian'}:{terms}"
    return value


def _flags(name: str, row: OptionSpec, value: Any, paths: dict[str, str]) -> list[str]:
    if not row.help or re.match(r"list\b(?!\.)|\w+ of shape ", str(value)):  # too long to record
        raise _NoFlag
    if row.nargs == 0:
        if value:
            return [flag(name)]
        return [flag(f"no_{name}")] if row.negatable else []
    words = _words(value)
    if row.names_file:
        is_array = isinstance(value, list) and not all(isinstance(v, str | bool) for v in value)
        if is_array or any(re.search(r" of shape |^[A-Z]\w*[a-z]\w*$", word) for word in words):
            raise _NoFlag
        words = [_path(word, paths) for word in words]
    size = (row.nargs if isinstance(row.nargs, int) else 1) if row.repeated else len(words)
    if row.nargs is None and not row.repeated and len(words) > 1:
        raise _NoFlag
    return [word for group in in_groups(words, size) for word in (flag(name), *group)]


def _words(value: Any) -> list[str]:
    if isinstance(value, list):
        return [word for each in value for word in _words(each)]
    if is_line_name(value):
        return [value]
    if match := re.fullmatch(r"(\[[^a-df-z]*\]) (.+)", str(value)):  # numbers with a unit
        return [f"{word} {match[2]}" for word in _words(json.loads(match[1]))]
    return ["none" if value is False or value is None else str(value)]
