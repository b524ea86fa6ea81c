"""A tiny package stands in for ours. Each `install` is imported afresh, as by a new process."""

import ast
import importlib
import shutil
import sys
from importlib.util import resolve_name
from pathlib import Path

import numba
import pytest

import napari_voromink
from napari_voromink.core import compiling
from napari_voromink.core.compiling import awaits_compiling, sources_of

FILES = {
    "__init__.py": "",
    "unrelated.py": "",
    "parts/__init__.py": "",
    "parts/constants.py": "FACTOR = {factor}",
    "parts/inner.py": """
from napari_voromink.core.compiling import routine
from . import constants

@routine
def scale(x):
    return constants.FACTOR * x + {offset}
""",
    "outer.py": """
from napari_voromink.core.compiling import bare_kernel
from .parts.inner import (
    scale,
)

@bare_kernel
def run(x):
    return scale(x)
""",
}


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
        del sys.modules[name]


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def install(factor=2, offset=0, place="site"):
        for name, text in FILES.items():
            file = tmp_path / place / "tiny" / name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text.format(factor=factor, offset=offset))
        forget()
        compiling._scan_module.cache_clear()
        sources_of.cache_clear()
        monkeypatch.syspath_prepend(tmp_path / place)
        return importlib.import_module("tiny.outer").run

    yield install
    forget()


def call(kernel):
    """Its result for 10, and whether it came from the cache."""
    return kernel(10), bool(kernel.stats.cache_hits)


def test_a_constant_or_routine_in_another_file_reaches_the_kernel(install):
    assert call(install()) == (20, False)
    assert call(install(factor=3)) == (30, False)
    assert call(install(factor=3, offset=1)) == (31, False)


def test_a_reinstall_or_an_unrelated_change_compiles_nothing(install, tmp_path, monkeypatch):
    first = install()
    assert awaits_compiling(first)
    first(10)
    monkeypatch.setitem(FILES, "unrelated.py", "CHANGED = True")
    second = install()
    assert not awaits_compiling(second)
    assert call(second) == (20, True)
    assert awaits_compiling(install(factor=3))


def test_a_program_that_runs_during_an_upgrade_leaves_no_old_kernel(install, tmp_path):
    running = install()
    (tmp_path / "site/tiny/parts/constants.py").write_text("FACTOR = 3")
    assert running(10) == 20
    assert install(factor=3)(10) == 30


@pytest.mark.parametrize(
    "damage",
    [
        lambda old: b"",
        lambda old: old[: len(old) // 2],
        lambda old: old[:500] + bytes(255 - byte for byte in old[500:510]) + old[510:],
    ],
)
def test_a_damaged_entry_is_compiled_again_and_replaced(install, tmp_path, damage):
    install()(10)
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(damage(file.read_bytes()))
    assert call(install()) == (20, False)
    assert call(install()) == (20, True)


def test_a_cache_that_cannot_be_written_any_more_is_done_without(install, tmp_path):
    kernel, folder = install(), tmp_path / "site/tiny/__pycache__"
    shutil.rmtree(folder)
    folder.write_text("a file in its place")
    assert call(kernel) == (20, False)


def test_old_versions_are_removed(install, tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_VERSIONS_KEPT", 2)
    folder = tmp_path / "site/tiny/__pycache__"
    folder.mkdir(parents=True)
    (folder / "outer.run-7.py311.nbi").write_text("as numba names its own")
    for factor in range(4):
        install(factor)(10)
    assert len(list(folder.iterdir())) == 2
    assert call(install(2)) == (20, True)


def test_equal_sources_share_the_folder_that_the_user_names(install, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    assert call(install(place="one")) == (20, False)
    assert call(install(factor=3, place="two")) == (30, False)
    assert call(install(place="three")) == (20, True)
    assert {file.relative_to(tmp_path).parts[0] for file in tmp_path.rglob("*.nbc")} == {"cache"}


def test_the_key_covers_all_that_our_modules_with_kernels_import():
    root = Path(napari_voromink.__file__).parent
    texts = {file: file.read_text("utf-8") for file in root.rglob("*.py")}
    cached_by_numba = [
        file for file, text in texts.items() if "numba" in text and "cache=True" in text
    ]
    assert not cached_by_numba
    with_kernels = [file for file, text in texts.items() if "core.compiling import" in text]
    assert root / "faces/summing.py" in with_kernels
    for file in {source for module in with_kernels for source in sources_of(module)}:
        package, names = ".".join(file.relative_to(root.parent).parent.parts), []
        for node in ast.parse(texts[file]).body:
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                names += [module, *(f"{module}.{alias.name}" for alias in node.names)]
        imported = {root.parent / f"{name.replace('.', '/')}.py" for name in names}
        assert imported & set(texts) <= set(sources_of(file)), file
