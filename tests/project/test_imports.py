import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Each layer may import those before it.
LAYERS = ["harness", "theory", "problem", "stepping", "spectral", "navier_stokes", "kinetic"]
LAYERS += ["results", "analysis", "runs", "plots", "paper", "cli"]
# The particles know no theory, and the equations no particle kernel, so their agreement is evidence.
MAY_IMPORT = {"dsmc": ["pba_hydro.harness"]}
for place, layer in enumerate(LAYERS):
    MAY_IMPORT[f"pba_hydro.{layer}"] = [
        *(["dsmc", "pba_hydro.__version__"] if place >= LAYERS.index("results") else []),
        *(f"pba_hydro.{lower}" for lower in LAYERS[:place]),
    ]
MAY_IMPORT["pba_hydro.cli"].append("pba_hydro")  # the public names


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    paths = list(ROOT.joinpath(*layer.split(".")).rglob("*.py"))
    wrong = [
        (path.name, name)
        for path in paths
        for name in imported_names(path)
        if name.startswith(("pba_hydro", "dsmc")) and not name.startswith((layer, *MAY_IMPORT[layer]))
    ]
    assert paths and not wrong


def test_every_folder_is_a_layer_and_the_tests_mirror_them():
    def folders(path):
        return {file.parent.relative_to(path).as_posix() for file in path.rglob("*.py")} - {"."}

    source = folders(ROOT / "pba_hydro")
    assert {folder.split("/")[0] for folder in source} == set(LAYERS)
    particles = {"dsmc", *(f"dsmc/{folder}" for folder in folders(ROOT / "dsmc"))}
    assert folders(ROOT / "tests") - {"project"} <= source | particles


def test_no_test_imports_the_validation():
    paths = list((ROOT / "tests").rglob("*.py"))
    wrong = [path.name for path in paths for name in imported_names(path) if name.startswith("validation")]
    assert paths and not wrong


def test_the_validation_still_imports_and_lists_its_checks():
    command = [sys.executable, "-m", "validation", "--list"]
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    groups = {line.partition(".")[0] for line in listed.splitlines()}
    assert groups >= {"hard_spheres", "homogeneous", "kinetic", "paraview", "processes", "spatial"}
