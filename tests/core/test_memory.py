"""The guards know the limits of the process, and not only those of the machine."""

import sys

import dask.array
import numpy as np
import psutil
import pytest

import napari_voromink as vm
from napari_voromink.core import memory
from napari_voromink.measure.engine.arguments import ImageArguments

VERSION_1 = {
    "membership": "4:memory:/docker/unseen\n0::/",
    "memory/memory.limit_in_bytes": "9000",
    "memory/memory.usage_in_bytes": "5000",
    "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 300\ntotal_active_file 20",
}
VERSION_2 = {
    "membership": "0::/job/step",
    "job/step/memory.max": "max",
    "job/step/memory.current": "10",
    "job/memory.max": "9000",
    "job/memory.current": "5000",
    "job/memory.stat": "anon 4680\ninactive_file 300\nactive_file 20",
}


@pytest.fixture
def limit(tmp_path, monkeypatch):
    def set_up(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
        monkeypatch.setattr(memory, "_GROUPS", tmp_path)

    return set_up


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_the_limit_of_a_container(limit, files):
    limit(files)
    assert memory.available_memory() == memory.available_memory(with_swap=True) == 4320


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_ulimit():
    import resource

    usual = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, usual[1]))
    try:
        found = memory.available_memory()
    finally:
        resource.setrlimit(resource.RLIMIT_AS, usual)
    assert found == pytest.approx(10**8, rel=0.1)


def test_profiles_and_contacts_that_do_not_fit(limit):
    bricks = np.kron(np.arange(1, 10).reshape(3, 3), np.ones((8, 8), int))
    limit(VERSION_2)
    with pytest.raises(MemoryError, match="The profiles would take"):
        vm.profile_labels(bricks)
    with pytest.raises(MemoryError, match="some 12 contacts"):
        vm.measure_contacts(bricks)


def test_far_too_many_contacts_are_refused_before_the_survey(limit, monkeypatch):
    limit(VERSION_2 | {"job/memory.max": str(10**9)})
    monkeypatch.setattr(ImageArguments, "survey", lambda _: pytest.fail("surveyed"))
    y, x = (dask.array.arange(20_000, chunks=2500) // 4 for _ in range(2))
    # 5,000 by 5,000 squares, with two contacts each.
    with pytest.raises(MemoryError, match=r"some (49|50|51),000,000 contacts"):
        vm.measure_contacts(1 + y[:, None] * 5000 + x)
