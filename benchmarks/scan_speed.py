"""From grey values to a table: the time beside the usual recipe, and the memory of a large scan.

``python -m benchmarks.scan_speed`` measures the times, and with ``memory [SIDE ...]`` the memory.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
from scipy import ndimage
from skimage.feature import peak_local_max
from skimage.filters import threshold_otsu
from skimage.measure import regionprops_table
from skimage.segmentation import watershed

import napari_voromink as vm
from napari_voromink.core.blocks import blocks_of
from napari_voromink.segmenting.recipe import CONCAVITY
from napari_voromink.segmenting.splitting.grains import split_grains
from napari_voromink.tasks.runner import Runner

from .large_volumes import create, measure
from .pages import DATA, hardware, markdown, publish

ROUNDS = 3
# The radius of a core, as a share of the image's side.
CORE_RADIUS = 0.45


def sand() -> np.ndarray:
    return np.fromfile(DATA / "sand_200x200x100_uint8.raw", np.uint8).reshape(100, 200, 200)


def usual_labels(scan: np.ndarray) -> np.ndarray:
    """Smooth, cut at Otsu's threshold, and split by a watershed of the distance map."""
    smooth = ndimage.gaussian_filter(scan.astype(np.float32), 1)
    mask = smooth > threshold_otsu(smooth)
    depths = ndimage.distance_transform_edt(mask)
    peaks = peak_local_max(depths, min_distance=5, labels=mask, exclude_border=False)
    markers = np.zeros(scan.shape, np.int32)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return watershed(-depths, markers, mask=mask)


def usual_recipe(scan: np.ndarray) -> dict:
    labels = usual_labels(scan)
    return regionprops_table(labels, properties=("label", "area", "centroid", "inertia_tensor"))


def _splitting_a_ball(side: int) -> Callable[[], object]:
    z, y, x = (value - (side - 1) / 2 for value in np.ogrid[:side, :side, :side])
    ball = z**2 + y**2 + x**2 < (side / 2 - 2) ** 2
    return lambda: split_grains(ball, np.ones(3), CONCAVITY, 27, Runner())


def _times(*calls: Callable[[], object]) -> np.ndarray:
    """The best CPU time of all threads, and the best wall time, of each. They take turns."""
    times = np.zeros((ROUNDS, len(calls), 2))
    for turn, i in np.ndindex(times.shape[:2]):
        start = process_time(), perf_counter()
        calls[i]()
        times[turn, i] = np.subtract((process_time(), perf_counter()), start)
    return times.min(axis=0)


def speed() -> str:
    scan, busy = sand(), os.getloadavg()[0] > os.cpu_count() / 2
    ours, with_doubt, usual, large, small = _times(
        lambda: vm.measure_labels(vm.segment(scan, split=True)),
        lambda: vm.measure_labels(vm.segment(scan, split=True), scan=scan),
        lambda: usual_recipe(scan),
        _splitting_a_ball(276),
        _splitting_a_ball(128),
    )
    rows = [
        ["The raw sand to its table", *(f"{value:.2f} s" for value in ours)],
        ["The usual recipe", *(f"{value:.2f} s" for value in usual)],
        ["Ours over the recipe", *(f"{value:.2f}" for value in ours / usual)],
        ["With the doubt of each grain too", *(f"{value:.2f}" for value in with_doubt / usual)],
        [
            "Splitting a ball of 276³, over one of 128³",
            *(f"{value:.1f}" for value in large / small),
        ],
    ]
    # On a busy machine, wall times tell of the other programs.
    columns = 2 if busy else 3
    header = ["Work", "CPU time of all threads", "Wall time"]
    return f"{hardware()}.\n\n" + markdown(header[:columns], [row[:columns] for row in rows])


def _write_sand(path: Path, side: int, in_air: bool) -> None:
    """Mirror the sand at its faces until it fills a cube, or a core with air around it."""
    scan = sand()
    air = scan[ndimage.binary_erosion(scan < threshold_otsu(scan), iterations=2)]
    rng = np.random.default_rng(0)
    array = create(path, np.uint8, side=side)
    indices = [np.pad(np.arange(n), (0, side), "symmetric") for n in scan.shape]
    for block in blocks_of((side,) * 3, 256):
        values = scan[np.ix_(*map(np.ndarray.__getitem__, indices, block.slices))]
        if in_air:
            y, x = (index - (side - 1) / 2 for index in np.ogrid[block.slices[1:]])
            is_air = np.hypot(y, x) > CORE_RADIUS * side
            values[:, is_air] = rng.choice(air, (len(values), is_air.sum()))
        array[block.slices] = values


def memory(sides: list[int]) -> str:
    """Measure a cube of each side, and a core of the largest."""
    rows = []
    for side, in_air in [*((side, False) for side in sides), (max(sides), True)]:
        with tempfile.TemporaryDirectory() as folder:
            _write_sand(path := Path(folder, "sand.zarr"), side, in_air)
            flags = ["--split", "--save-labels", Path(folder, "grains.zarr")]
            if in_air:
                flags += ["--within", "auto"]
            table, cost = measure(path, "labels", *flags)
            name = f"{side}³, a core in air" if in_air else f"{side}³"
            rows.append([name, f"{len(table):,}", cost[0]])
            print(rows[-1], cost[1], flush=True)
    return markdown(["Greyscale OME-Zarr", "Grains", "Peak memory"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["memory"]:
        publish("large scans", memory([*map(int, sys.argv[2:])] or [512, 1024]))
    else:
        publish("scan speed", speed())
