import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import napari_voromink

# From the bottom up, as docs/appendix/development.md lists them.
FOLDERS = [
    "core", "interface", "tensors", "shapes", "voronoi", "faces", "estimators", "tasks", "tables",
    "images", "segmenting", "measure", "io", "jobs", "plots", "plugin", "command",
]  # fmt: skip
PARTS_OF_MEASURE = [
    "former_modules", "tabulate", "derived", "uncertainty", "engine", "labels", "contacts", "phase",
    "points", "surface", "meshes", "scales",
]  # fmt: skip
ROOT = Path(napari_voromink.__file__).parent


@pytest.mark.slow
def test_the_library_and_command_import_neither_napari_nor_qt():
    code = (
        "import sys, napari_voromink.command.batch; print(*{n.split('.')[0] for n in sys.modules})"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "numba" in loaded.stdout.split()
    assert not {"napari", "qtpy", "PyQt6", "magicgui"} & set(loaded.stdout.split())


def imported_by(file):
    """Absolute names of the modules that a file imports, also inside functions."""
    package = ".".join(file.relative_to(ROOT.parent).parent.parts)
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.slow
def test_a_folder_imports_only_from_those_before_it():
    assert {file.parent.name for file in ROOT.glob("*/__init__.py")} == set(FOLDERS)
    for position, folder in enumerate(FOLDERS):
        for file in (ROOT / folder).rglob("*.py"):
            names = [name.split(".") for name in imported_by(file)]
            ours = {name[1] for name in names if name[0] == "napari_voromink"}
            assert ours <= {"version", *FOLDERS[: position + 1]}, file
            window = {name[0] for name in names} & {"napari", "qtpy", "magicgui", "superqt"}
            assert folder == "plugin" or not window, file


def module_name(file):
    return ".".join(file.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def test_a_part_of_measure_imports_only_from_those_before_it():
    for file in (ROOT / "measure").rglob("*.py"):
        if file == ROOT / "measure" / "__init__.py":
            continue
        position = PARTS_OF_MEASURE.index(module_name(file).split(".")[2])
        names = [name.split(".") for name in imported_by(file)]
        parts = {name[2] for name in names if name[:2] == ["napari_voromink", "measure"]}
        assert parts <= set(PARTS_OF_MEASURE[: position + 1]), file


def test_no_modules_import_each_other_in_a_circle():
    files = {module_name(file): file for file in ROOT.rglob("*.py")}
    needs = {
        module: {name if name in files else name.rpartition(".")[0] for name in imported_by(file)}
        for module, file in files.items()
    }
    # The sorter raises an error that lists the modules of a circle.
    assert files.keys() <= set(TopologicalSorter(needs).static_order())


@pytest.mark.slow
def test_kernels_compile_where_nothing_can_be_cached():
    # Code without a file has no place for a cache, like a read-only install and home.
    code = "from napari_voromink.core.compiling import kernel; print(kernel(lambda x: 2 * x)(21))"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "42"
