"""The shape of the package: what is public, and which way imports run."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import voronoibin as vb

ROOT = Path(vb.__file__).parent
LAYERS = [
    {"_options", "_version"},
    {"_utils"},
    {"core", "cube", "mock"},
    {"noise", "_flag_values"},
    {"readers", "adapters"},
    {"coadder"},
    {"result"},
    {"plotting"},
    {"io"},
    {"pipeline"},
    {"compat", "tasks", "_specutils_loader"},
    {"cli"},
    {"__init__", "__main__", "setup_package"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
MODULES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
}
# Attributes of other packages' objects, for which those offer no public name.
FOREIGN = {
    "_replace", "_getframe", "_data", "_wcs_tolerance", "_scheduler_kwargs", "_header", "_meta",
    "_slices_array", "_wcs", "_unit", "_beam", "_asdict", "_exit", "_fields",
    "_actions", "_option_string_actions",
}  # fmt: skip


def imports():
    """Each importing module, the module that it imports from, and a name that it takes."""
    for parts, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = parts[: len(parts) - node.level]
                for alias in node.names:
                    yield parts, (*base, *(node.module or alias.name).split(".")), alias.name


def test_imports_run_one_way():
    upward = [
        (module, source, name)
        for module, source, name in imports()  # those inside functions too
        if source[0] != module[0] and RANK[source[0]] >= RANK[module[0]]
    ]
    # Ellipse.fit takes any input, and so needs the pipeline.
    assert upward == [(("core", "along", "_ellipse"), ("pipeline", "_light"), "light_of")]


def test_no_object_reads_anothers_private_attributes():
    for parts, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and re.fullmatch(r"_[a-z_]*[a-z]", node.attr):
                on_self = isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")
                assert on_self or node.attr in FOREIGN, (parts, node.lineno, node.attr)


def test_calculations_read_no_finding_by_its_key():
    reporters = "_options/", "cli/", "plotting/", "result/_paragraph", "io/_older_files"
    for parts, tree in MODULES.items():
        if "/".join(parts).startswith(reporters):
            continue
        for node in ast.walk(tree):
            if not isinstance(node, ast.Call | ast.Dict):  # those pass on or copy all the findings
                for child in ast.iter_child_nodes(node):
                    is_found = isinstance(child, ast.Attribute) and child.attr == "found"
                    assert not is_found, (parts, child.lineno)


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


def test_the_hook_for_specutils_goes_once_it_has_run():
    pytest.importorskip("specutils")
    code = "import sys, voronoibin, specutils; print(sys.meta_path)"
    assert "_AfterImport" not in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_the_release_is_described_alike_everywhere():
    checkout = Path(__file__).parents[1]
    project = tomllib.loads((checkout / "pyproject.toml").read_text("utf-8"))["project"]
    assert f"\nversion: {vb.__version__}\n" in (checkout / "CITATION.cff").read_text("utf-8")
    assert f"\n{vb.__version__}\n" in (checkout / "CHANGES.rst").read_text("utf-8")
    if (path := checkout / "conda" / "recipe.yaml").exists():  # the sdist has none
        recipe = path.read_text("utf-8").replace("-base", "").replace(" ", "")
        assert f"version:{vb.__version__}\n" in recipe
        for requirement in project["dependencies"]:
            assert f"-{requirement}\n" in recipe
