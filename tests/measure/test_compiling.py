import subprocess
import sys
from threading import Event

import pytest

import napari_voromink as vm
from napari_voromink.measure.engine import compiling_ahead
from napari_voromink.tasks.runner import Runner

SAME_SIGNATURES = """
import sys, numpy as np, napari_voromink as vm
from napari_voromink.measure.engine.compiling_ahead import PARTS

def compiled():
    modules = [sys.modules[name] for name in sys.modules if name.startswith("napari_voromink.")]
    kernels = {item for one in modules for item in vars(one).values() if hasattr(item, "py_func")}
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

for d in (3, 2):
    for part in sum(PARTS.values(), ()):
        part(d)
    ahead = compiled()
    vm.measure_labels(np.pad(np.indices((12,) * d, np.uint16)[0] // 6 + 1, 2), jobs=1)
    scan = np.pad(np.full((12,) * d, 100.0), 6) + np.random.default_rng(0).normal(0, 5, (24,) * d)
    vm.segment(scan, split=True, jobs=1)
    print(*{name for name, _ in compiled() - ahead})
"""


@pytest.mark.slow
def test_the_parts_compile_what_a_measurement_calls_except_the_fit():
    result = subprocess.run([sys.executable, "-c", SAME_SIGNATURES], capture_output=True, text=True)
    assert result.stdout.split() == ["_apply"], result.stderr


@pytest.fixture
def started(monkeypatch):
    """The processes that are started for an empty cache."""
    processes, start = [], compiling_ahead._start_python
    monkeypatch.setattr(compiling_ahead, "_needs_compiling", lambda work: True)
    monkeypatch.setattr(compiling_ahead, "_TRIED", set())
    monkeypatch.setattr(
        compiling_ahead,
        "_start_python",
        lambda *arguments: processes.append(start(*arguments)) or processes[-1],
    )
    return processes


@pytest.mark.slow
def test_each_core_compiles_a_share_once(started):
    for jobs in (1, 2, 2):
        compiling_ahead.compile_ahead(2, Runner(jobs))
    assert [process.returncode for process in started] == [42, 0, 0]
    compiling_ahead.compile_ahead(2, Runner(4), list(compiling_ahead.PARTS))
    assert [process.args[-2:] for process in started[4:]] == [["3", "segmenting"]] * 3


def test_cancelling_ends_the_processes(started, monkeypatch):
    monkeypatch.setattr(compiling_ahead, "_has_python", lambda runner: True)
    (cancel := Event()).set()
    with pytest.raises(vm.CancelledError):
        compiling_ahead.compile_ahead(2, Runner(2, cancel=cancel))
    assert [bool(process.returncode) for process in started] == [True, True]


@pytest.mark.parametrize("executable", ["", None, "absent/python", "viewer"])
def test_without_a_python_to_start_the_measurement_goes_on(started, monkeypatch, executable):
    monkeypatch.setattr(sys, "executable", executable)
    assert vm.measure_labels([[0, 1], [1, 1]], jobs=2).n_voxels[0] == 3
    assert not started


def test_a_frozen_program_does_not_start_itself(started, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    compiling_ahead.compile_ahead(2, Runner(2))
    assert not started


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
@pytest.mark.parametrize(("name", "starts"), [("viewer", 0), ("python-viewer", 1)])
def test_a_program_that_never_ends_is_not_waited_for(started, monkeypatch, tmp_path, name, starts):
    (program := tmp_path / name).write_text("#!/bin/sh\nexec sleep 600\n")
    program.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(program))
    monkeypatch.setattr(compiling_ahead, "_START_SECONDS", 0.2)
    for _ in range(2):
        compiling_ahead.compile_ahead(2, Runner(2))
    assert [bool(process.returncode) for process in started] == [True] * starts
