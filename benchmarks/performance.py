"""Measure the tables of docs/appendix/performance.md. Arguments choose sections."""

import sys
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

import napari_voromink as vm
from napari_voromink.jobs.warming_up import warm_up
from napari_voromink.shapes.samples import polycrystal
from napari_voromink.shapes.solids import Box
from napari_voromink.voronoi.clouds import Cloud
from napari_voromink.voronoi.moments import layout_for

from . import cloud_speed, extras, large_volumes, rivals, window
from .pages import markdown, publish, seconds
from .realistic import unit_field

EVEN = (1.0, 1.0, 1.0)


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
    cells = polycrystal((4500, 4500), 200_000, (1, 1))
    frames = np.stack([polycrystal((64, 64), 12, (1, 1), seed) for seed in range(500)])
    sponge = unit_field(np.random.default_rng(0), (256,) * 3, 4) > 0.5
    slide, series, mapped = seconds(
        partial(vm.measure_labels, cells),
        partial(vm.measure_labels, frames, axes="TYX"),
        partial(vm.measure_phase, sponge, window=16),
        rounds=1,
    )
    rows = [
        (f"2,500 grains of {sizes.min():,} to {sizes.max():,} voxels, R_n = 24", f"{paper:.1f} s"),
        (
            f"One grain of {giant.sum():,} voxels",
            f"{every:.1f} s; one core takes {one / every:.2f} times that",
        ),
        ("10⁷ voxels in 1,500 grains, over 10⁶ in 150", f"{many / few:.1f} times the time"),
        ("200,000 cells in 2D, 4,500²", f"{slide:.0f} s, or {slide / 0.2:.0f} µs a cell"),
        ("500 frames of 64² with 12 cells each", f"{series:.1f} s"),
        ("A phase of 256³ in 4,096 windows", f"{mapped:.1f} s"),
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
    "labels": rivals.labels,
    "phases": rivals.phases,
    "extras": extras.report,
    "start": rivals.start,
    "clouds": cloud_speed.report,
    "workloads": workloads,
    "window": window.report,
    "large": large_volumes.report,
}

if __name__ == "__main__":
    warm_up()
    for section in sys.argv[1:] or SECTIONS:
        publish(section, SECTIONS[section]())
