"""The shape of the package: what is public, and which way imports run."""

import ast
import subprocess
import sys
from pathlib import Path

import voronoibin as vb

ROOT = Path(vb.__file__).parent
LAYERS = [
    {"_choices", "_extras", "_typing", "_version", "_warnings"},
    {"core"},
    {"adapters", "_mock"},
    {"coadder"},
    {"io", "plotting"},
    {"_binned_cube", "compat"},
    {"_pipeline"},
    {"_apply"},
    {"_files", "_saved", "_workers"},
    {"_batch"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def test_imports_run_one_way():
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert RANK[name.split(".")[0]] <= RANK[parts[0]], f"{path} imports {name}"


def test_public_names_are_there_and_documented():
    manual = (Path(__file__).parents[1] / "docs" / "api.rst").read_text("utf-8")
    for name in set(vb.__all__) - {"__version__"}:
        assert getattr(vb, name).__doc__
        assert f":: {name}" in manual


def test_slow_imports_wait_until_they_are_needed(tmp_path):
    def loaded(code):
        code += "\nimport sys; print(*sys.modules)"
        return set(
            subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).split()
        )

    assert "numpy" not in loaded("from voronoibin.cli._parser import build_parser; build_parser()")
    binning = "import voronoibin.cli._commands, voronoibin as vb\n"
    binning += "vb.bin_cube(vb.mock_galaxy((9, 9)).hdus, 40)"
    assert not loaded(binning) & {"spectral_cube", "matplotlib.pyplot", "dask", "scipy.spatial"}
