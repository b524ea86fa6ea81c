"""Measure the tables of docs/performance.md. Arguments name sections; the default is all."""

import sys
from collections.abc import Callable
from functools import partial
from time import perf_counter

import edt
import numpy as np
from scipy.spatial import cKDTree

import napari_voromink as vm
from napari_voromink.io import read
from napari_voromink.shapes.polytopes import Box
from napari_voromink.shapes.samples import polycrystal
from napari_voromink.voronoi.boundary import boundary_of
from napari_voromink.voronoi.clouds import Cloud
from napari_voromink.voronoi.lattice import nearest_voxels
from napari_voromink.voronoi.moments import layout_for

from . import large_volumes, peer, window
from .pages import DATA, hardware, markdown, publish

EVEN = (1.0, 1.0, 1.0)


def seconds(*calls: Callable[[], object], rounds: int = 3) -> list[float]:
    """The best time of each. They take turns, so that a slow spell hits all alike."""
    times = np.zeros((rounds, len(calls)))
    for turn, i in np.ndindex(times.shape):
        start = perf_counter()
        calls[i]()
        times[turn, i] = perf_counter() - start
    return times.min(axis=0).tolist()


def against_peer() -> str:
    images = {"Voronoi polycrystal, 112³, 200 grains": (polycrystal((112,) * 3, 200, EVEN), EVEN)}
    for name in ("aluminium_grains.tif", "sand_grains.tif") if DATA.is_dir() else ():
        dataset = read(DATA / name)
        images[name] = dataset.data, dataset.spacing or EVEN
    rows = []
    for name, image in images.items():
        ours = partial(vm.measure_labels, *image)
        theirs, one, every = seconds(
            partial(peer.measure_labels, *image), partial(ours, jobs=1), ours, rounds=9
        )
        times = [f"{time:.2f} s ({theirs / time:.1f}×)" for time in (every, one)]
        rows.append([name, f"{theirs:.1f} s", *times, f"{one / every:.2f}"])
    header = ["Image", "pykarambola", "All cores", "One core", "All over one"]
    built = "with" if peer.is_accelerated() else "without"
    setup = f"{hardware()}; pykarambola 0.7 {built} its Cython acceleration."
    return f"{setup}\n\n{markdown(header, rows)}"


def per_grid_point() -> str:
    labels, margin = polycrystal((112,) * 3, 200, EVEN), 24
    mask = labels == labels[56, 56, 56]
    voxels, exposed, _, owned, bounds = boundary_of(mask)
    low, count = bounds[0] - margin, bounds[1] - bounds[0] + 2 * margin + 1
    outside = ~np.pad(mask[tuple(map(slice, bounds[0], bounds[1] + 1))], margin)
    grid = low + 0.3, np.ones(3), count, 0.0, float(margin)
    search = partial(nearest_voxels, voxels, exposed, owned, bounds, EVEN, *grid)
    times = seconds(partial(edt.edtsq, outside, parallel=1), search, rounds=20)
    names = "`edt`: distances only", "Lattice kernel: nearest voxel and offset"
    rows = [
        (name, f"{time / count.prod() * 1e9:.1f} ns", f"{time / times[0]:.2f}")
        for name, time in zip(names, times, strict=True)
    ]
    return markdown(
        [f"One grain, {count.prod()} grid points, one core", "Per point", "Over `edt`"], rows
    )


def paper_sized_study() -> np.ndarray:
    """2,500 Voronoi grains whose density falls steeply away from one face."""
    rng, shape = np.random.default_rng(0), (420, 320, 320)
    centres = rng.random((2500, 3)) * shape
    centres[:, 0] = np.append(rng.exponential(26, 2492), rng.uniform(300, 420, 8))
    tree, plane = cKDTree(centres), np.indices((1, *shape[1:])).reshape(3, -1).T
    layers = [
        tree.query(plane + np.array([z, 0, 0]), workers=-1)[1].astype(np.uint16) + 1
        for z in range(shape[0])
    ]
    return np.reshape(layers, shape)


def workloads() -> str:
    study = paper_sized_study()
    sizes = np.bincount(study.ravel())[1:]
    z, y, x = np.ogrid[:300, :300, :300]
    giant = (z - 150.2) ** 2 + (y - 149.6) ** 2 + (x - 150.4) ** 2 < 145**2
    small, large = polycrystal((100,) * 3, 150, EVEN), polycrystal((250, 200, 200), 1500, EVEN)
    heights = np.sin(np.arange(512) / 9)[:, None] * np.cos(np.arange(512) / 14) * 5
    (paper,) = seconds(partial(vm.measure_labels, study, r_max=24), rounds=1)
    one, every = seconds(
        partial(vm.measure_labels, giant, jobs=1), partial(vm.measure_labels, giant)
    )
    few, many = seconds(partial(vm.measure_labels, small), partial(vm.measure_labels, large))
    (surface,) = seconds(partial(vm.measure_surface, heights, 1))
    rows = [
        (f"2,500 grains of {sizes.min():,} to {sizes.max():,} voxels, R_n = 24", f"{paper:.1f} s"),
        (
            f"One grain of {giant.sum():,} voxels",
            f"{every:.1f} s; one core takes {one / every:.2f} times that",
        ),
        ("10⁷ voxels in 1,500 grains, over 10⁶ in 150", f"{many / few:.1f} times the time"),
        ("Height map, 512 × 512", f"{surface:.1f} s"),
    ]
    points, layout = Box([3, 5]).points(0.01), layout_for(2, (1, 0), (0, 1), (2, 0), (1, 1))

    def rectangle(detect: bool) -> None:
        cloud = Cloud(points, 2, detect_lattice=detect)
        cloud.voronoi_tensors(
            layout, np.linspace(0.04, 2, 50), cloud.av, renditions=10, rotate=False, seed=0
        )

    for path, time in zip(
        ("recognised as a lattice", "k-d tree"),
        seconds(partial(rectangle, True), partial(rectangle, False)),
        strict=True,
    ):
        rows.append(
            (
                f"The paper's rectangle, {len(points):,} points, all r + s ≤ 2: {path}",
                f"{time / 10:.2f} s per rendition",
            )
        )
    return markdown(["Work, on all cores", "Time"], rows)


SECTIONS = {
    "peer": against_peer,
    "grid": per_grid_point,
    "workloads": workloads,
    "window": window.report,
    "large": large_volumes.report,
}

if __name__ == "__main__":
    vm.measure_labels(polycrystal((20, 20, 20), 3))  # compiles
    for section in sys.argv[1:] or SECTIONS:
        publish("performance.md", section, SECTIONS[section]())
