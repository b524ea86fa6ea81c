"""Peak memory of the command on 1024³ OME-Zarr volumes. It needs Linux or macOS.

``python -m benchmarks.large_volumes`` times 400³ of the same grains, from Zarr and in memory.
"""

import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import pandas as pd
import zarr
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

import napari_voromink as vm

from .pages import markdown

SIDE, TILE, GRAINS_PER_TILE = 1024, 256, 320
# A process's peak counts what it had when it was forked, so a small one starts the command.
LAUNCHER = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


def create(path: Path, dtype: type, fill: int = 0, side: int = SIDE) -> zarr.Array:
    group = zarr.create_group(path)
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1.0] * 3}]}
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    return group.create_array(
        "0", shape=(side,) * 3, chunks=(64,) * 3, dtype=dtype, fill_value=fill
    )


def _tiles() -> list[tuple[np.ndarray, tuple[slice, ...]]]:
    places = map(np.array, product(range(SIDE // TILE), repeat=3))
    return [(place, tuple(slice(i * TILE, (i + 1) * TILE) for i in place)) for place in places]


def write_grains(path: Path) -> None:
    """A periodic tessellation, repeated with new ids, so that grains cross all seams."""
    centres = np.random.default_rng(0).random((GRAINS_PER_TILE, 3)) * TILE
    shifts = np.array(list(product((-1, 0, 1), repeat=3)))
    tree = cKDTree((centres + TILE * shifts[:, None]).reshape(-1, 3))
    nearest = tree.query(np.indices((TILE,) * 3).reshape(3, -1).T, workers=-1)[1].reshape(
        (TILE,) * 3
    )
    array = create(path, np.uint32)
    for place, box in _tiles():
        homes = (place + shifts + 1) @ [100, 10, 1]
        ids = homes[:, None] * GRAINS_PER_TILE + np.arange(GRAINS_PER_TILE) + 1
        array[box] = ids.ravel().astype(np.uint32)[nearest]


def write_phase(path: Path, level: float = 0.3) -> None:
    field = gaussian_filter(np.random.default_rng(0).normal(size=(TILE,) * 3), 8, mode="wrap")
    array = create(path, np.uint8)
    for _, box in _tiles():
        array[box] = field > level * field.std()


def measure(path: Path, kind: str, *flags: object) -> tuple[pd.DataFrame, list[str]]:
    output = path.with_name(f"{path.stem}-{kind}.csv")
    arguments = ["measure", path, "-o", output, "--kind", kind, "-q", *flags]
    command, start = [sys.executable, "-m", "napari_voromink", *arguments], perf_counter()
    peak = subprocess.run(
        [sys.executable, "-c", LAUNCHER, *map(os.fspath, command)],
        stdout=subprocess.PIPE,
        check=True,
    ).stdout
    return pd.read_csv(output), [f"{int(peak) / 1e9:.2f} GB", f"{perf_counter() - start:.0f} s"]


def report() -> str:
    with tempfile.TemporaryDirectory() as folder:
        grains, phase = Path(folder, "grains.zarr"), Path(folder, "phase.zarr")
        write_grains(grains)
        write_phase(phase)
        table, cost = measure(grains, "labels")
        assert table.n_voxels.sum() == SIDE**3
        rows = [[f"{len(table):,} grains, uint32 (4.3 GB)", *cost]]
        table, cost = measure(grains, "contacts")
        rows.append([f"Their {len(table):,} contacts", *cost])
        write_phase(blobs := Path(folder, "blobs.zarr"), 1.5)
        table, cost = measure(blobs, "pieces")
        rows.append([f"A mask, split into {len(table):,} pieces", *cost])
        table, cost = measure(phase, "phase")
        rows.append([f"A phase that fills {table.volume_fraction[0]:.0%}, σ = 8 voxels", *cost])
        create(whole := Path(folder, "whole.zarr"), np.uint8, fill=1)
        table, cost = measure(whole, "labels")
        error = table.surface_area[0] / (6 * SIDE**2) - 1
        rows.append([f"One label that fills the volume (area off by {error:.1%})", *cost])
    return markdown(["1024³ OME-Zarr, chunks of 64³", "Peak memory", "Time"], rows)


def zarr_and_memory(side: int = 400) -> str:
    """Time the labels of a corner of the grains, from Zarr and in memory."""
    with tempfile.TemporaryDirectory() as folder:
        write_grains(grains := Path(folder, "grains.zarr"))
        labels = zarr.open_group(grains)["0"][:side, :side, :side]
        stored = create(Path(folder, "corner.zarr"), np.uint32, side=side)
        stored[...] = labels
        vm.measure_labels(labels[:80, :80, :80])  # compiles
        rows = []
        for name, data in ("In memory", labels), ("From Zarr", stored):
            start = process_time(), perf_counter()
            vm.measure_labels(data)
            times = np.subtract((process_time(), perf_counter()), start)
            rows.append([name, *(f"{time:.1f} s" for time in times)])
    return markdown([f"{side}³ labels", "CPU time of all threads", "Wall time"], rows)


if __name__ == "__main__":
    print(zarr_and_memory())
