"""Time meshes beside pykarambola, and cells beside Qhull."""

import resource
import warnings
from functools import partial
from time import process_time

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import Voronoi
from skimage.measure import marching_cubes

import napari_voromink as vm

from . import peer
from .pages import markdown, publish, seconds

POINTS = 100_000
FIGURES = ["volume", "surface_area", "mean_width", "beta_surface", "beta_curvature"]


def _dented_ball(radius: int) -> tuple[np.ndarray, np.ndarray]:
    places = np.indices((3 * radius,) * 3) - 1.5 * radius
    dents = gaussian_filter(np.random.default_rng(0).normal(size=places.shape[1:]), radius / 6)
    field = np.linalg.norm(places, axis=0) / radius + 0.08 * dents / dents.std()
    vertices, faces = marching_cubes(field, 1.0, gradient_direction="descent")[:2]
    return vertices.astype(float), faces


def mesh_rows() -> list[list[str]]:
    rows = []
    for radius in (12, 70):
        mesh = _dented_ball(radius)
        calls = partial(vm.measure_mesh, *mesh), partial(peer.library().minkowski_tensors, *mesh)
        with warnings.catch_warnings(action="ignore"):
            ours, theirs = (call() for call in calls)
            our_time, their_time = seconds(*calls, clock=process_time)
        gap = np.abs(ours[FIGURES].to_numpy()[0] / peer.figures(theirs)[:5] - 1).max()
        name = f"A mesh of {len(mesh[1]):,} triangles, over pykarambola"
        rows.append([name, f"{our_time / their_time:.2f}", f"{gap:.0e}"])
    return rows


def cell_rows() -> list[list[str]]:
    points = np.random.default_rng(0).random((POINTS, 3))
    cells, found = partial(vm.measure_cells, points, box=(0, 1), periodic=True, s=6), []
    calls = lambda: found.append(cells()), partial(Voronoi, points)
    ours, qhull = seconds(*calls, rounds=1, clock=process_time)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    name = f"{POINTS:,} periodic cells with s = 6 (peak memory {peak:.1f} GiB), over Qhull alone"
    return [[name, f"{ours / qhull:.2f}", f"{abs(found[0].volume.sum() - 1):.0e}"]]


if __name__ == "__main__":
    header = ["Work", "Ratio of CPU times", "Largest relative difference"]
    publish("mesh_speed", markdown(header, cell_rows() + mesh_rows()))
