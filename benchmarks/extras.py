"""What the options cost over the plain table, and what a vacuum costs the Voronoi cells."""

from collections.abc import Callable
from functools import partial
from time import perf_counter, process_time

import numpy as np

import napari_voromink as vm
from napari_voromink.io import read

from . import peer
from .pages import DATA, markdown, seconds

POINTS = 5000
# The share of their box that the points fill.
FILLED = 0.3

Call = Callable[..., object]


def _rows(base_name: str, base: Call, works: dict[str, Call], rounds: int = 3) -> list[list[str]]:
    """Time works that take ``jobs`` in turn with their base, on one thread and on all."""
    calls = [base, *works.values()]
    cpu = seconds(*(partial(call, jobs=1) for call in calls), rounds=rounds, clock=process_time)
    wall = seconds(*calls, rounds=rounds, clock=perf_counter)
    return [
        [name, base_name, f"{cpu[i] / cpu[0]:.1f}", f"{wall[i] / wall[0]:.1f}"]
        for i, name in enumerate(works, 1)
    ]


def _options(name: str, file: str, options: list[dict[str, object]]) -> list[list[str]]:
    plain = partial(vm.measure_labels, np.asarray(read(DATA / file).data))
    works = {}
    for keywords in options:
        written = ", ".join(f"{keyword}={value}" for keyword, value in keywords.items())
        works[f"{name} with `{written}`"] = partial(plain, **keywords)
    return _rows("Its plain table", plain, works)


def _vacuum(name: str, d: int, periodic: bool, free_axes: dict[str, int]) -> list[list[str]]:
    """Time the cells of bodies that have a vacuum beside them along so many axes."""
    points = np.random.default_rng(0).random((POINTS, d))
    cells = partial(vm.measure_cells, box=(0, 1), periodic=periodic)
    works = {}
    for body, count in free_axes.items():
        sides = np.where(np.arange(d) < count, FILLED ** (1 / count), 1)
        works[f"{name} of {body}"] = partial(cells, points * sides)
    return _rows("A full box", partial(cells, points), works)


def report() -> str:
    sand = [{"hull": True}, {"s": 6}, {"r": 2, "s": 2}, {"cells": True}]
    aluminium = np.asarray(read(DATA / "aluminium_grains.tif").data)
    rows = [
        *_options("The sand", "sand_grains.tif", sand),
        *_options("The titanium, in 2D,", "titanium_grains_2d.tif", sand[:2]),
        *_vacuum("Periodic cells", 3, True, {"a film": 1, "a wire": 2, "a cluster": 3}),
        *_vacuum("Walled cells", 3, False, {"a film": 1}),
        *_vacuum("Periodic cells", 2, True, {"a strip in 2D": 1}),
        *_rows(
            "SimpleITK",
            lambda jobs=None: peer.crofton_areas(aluminium),
            {"The aluminium": partial(vm.measure_labels, aluminium)},
            rounds=25,
        ),
    ]
    return markdown(["Work", "Over", "Ratio of CPU times", "Ratio of wall times"], rows)
