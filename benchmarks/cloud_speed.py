"""The time of a cloud's table, beside that of asking SciPy's k-d tree for each grid point."""

from collections.abc import Callable
from functools import partial
from time import process_time

import numpy as np

import napari_voromink as vm
from napari_voromink.core.types import Floats
from napari_voromink.estimators.point_clouds import DEFAULT_RADIUS_IN_AV
from napari_voromink.shapes.solids import Ellipsoid
from napari_voromink.voronoi.point_tree import build_tree, nearest_points

from .cloud_families import random_points
from .pages import markdown

CASES = ((3, 5000), (3, 20_000), (3, 200_000), (2, 200_000))
METHODS = ("corrected", "lsq", "fd")
RENDITIONS = 10


def _cpu_seconds(call: Callable[[], object]) -> float:
    start = process_time()
    call()
    return process_time() - start


def _table(points: Floats, method: str) -> None:
    vm.profile_points(points, method=method, renditions=RENDITIONS, jobs=1).fit()


def _plain_search(points: Floats) -> float:
    """The seconds for the paper's grids without any sums. One rendition stands for all."""
    tree, d = build_tree(points), points.shape[1]
    av = tree.query(points, k=2)[0][:, 1].mean()
    batches = nearest_points(tree, np.zeros(d), av, np.eye(d), DEFAULT_RADIUS_IN_AV * av)
    return RENDITIONS * _cpu_seconds(lambda: sum(1 for _ in batches))


def report() -> str:
    rng, rows = np.random.default_rng(0), []
    for method in METHODS:
        _table(rng.random((200, 3)), method)  # compiles
    for d, count in CASES:
        points = random_points(rng, Ellipsoid([1, 1.4, 2][:d]), count)
        plain = _plain_search(points)
        times = [_cpu_seconds(partial(_table, points, method)) for method in METHODS]
        cells = [f"{time:.2f} s ({plain / time:.0f}×)" for time in times]
        rows.append([f"{count:,} in {d}D", f"{plain:.1f} s", *cells])
    header = ["Random points in an ellipsoid, one core", "SciPy's k-d tree on the paper's grids"]
    return markdown([*header, *(f'`"{method}"`' for method in METHODS)], rows)


if __name__ == "__main__":
    print(report())
