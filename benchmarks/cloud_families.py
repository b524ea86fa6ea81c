"""Ways to fill a body with points."""

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from scipy.stats import special_ortho_group

from exact_bodies.columns import beta_of
from exact_bodies.level_sets import SampledField
from napari_voromink.core.types import Bools, Floats
from napari_voromink.shapes.body import Body


def smoothed_label(mask: Bools) -> SampledField:
    """A real label, enlarged three times and blurred by 1.3 of its voxels."""
    fine = np.kron(np.pad(ndimage.binary_fill_holes(mask), 3), np.ones((3,) * mask.ndim))
    return SampledField(ndimage.gaussian_filter(fine, 3.9) - 0.5)


def random_points(rng: np.random.Generator, body: Body, count: int, contrast: float = 1) -> Floats:
    """Independent points. Their density grows by the factor ``contrast`` along axis 0."""
    (low, high), found = body.bounds, []
    while sum(map(len, found)) < count:
        places = rng.random((4 * count, body.dimension))
        points = (low + places * (high - low))[
            rng.random(4 * count) < contrast ** (places[:, 0] - 1)
        ]
        found.append(points[body.contains(points)])
    return np.concatenate(found)[:count]


def lattice_points(rng: np.random.Generator, body: Body, count: int, jitter: float = 0) -> Floats:
    """A turned cubic lattice whose points move by up to ``jitter`` steps along each axis."""
    d, (low, high) = body.dimension, body.bounds
    step = (float(body.tensor(d)) / count) ** (1 / d)
    half = int(np.linalg.norm(high - low) / step / 2) + 2
    nodes = np.indices((2 * half,) * d).reshape(d, -1).T - half + rng.random(d)
    nodes += rng.uniform(-jitter, jitter, nodes.shape)
    points = step * nodes @ special_ortho_group.rvs(d, random_state=rng) + (low + high) / 2
    return points[body.contains(points)]


def packed_points(rng: np.random.Generator, body: Body, count: int) -> Floats:
    """The centres within the body of a larger packing, made by pushing soft balls apart."""
    d, (low, high) = body.dimension, body.bounds
    step = (float(body.tensor(d)) / count) ** (1 / d)
    # A periodic cell of the packing, which is then repeated.
    side = {2: 40, 3: 11}[d]
    cell = rng.random((side**d, d)) * side
    for _ in range(30):
        i, j = cKDTree(cell, boxsize=side).query_pairs(1.08, output_type="ndarray").T
        gaps = (cell[i] - cell[j] + side / 2) % side - side / 2
        pushes = gaps * 0.4 * (1.08 / np.linalg.norm(gaps, axis=1, keepdims=True) - 1)
        np.add.at(cell, i, pushes)
        np.subtract.at(cell, j, pushes)
        cell = (cell + side) % side
    copies = np.indices(np.ceil((high - low) / step / side).astype(int)).reshape(d, -1).T
    points = low + step * (cell + side * copies[:, None]).reshape(-1, d)
    return points[body.contains(points)]


def wavy_map(
    rng: np.random.Generator, shortest: float, slope: float
) -> tuple[Floats, dict[str, float]]:
    """Thirty waves from this length to four times that, and the values of the smooth surface."""
    angles, phases = rng.random((2, 30)) * 2 * np.pi
    waves = 2 * np.pi / (shortest * 4 ** rng.random(30)) * [np.sin(angles), np.cos(angles)]
    waves *= rng.uniform(0.6, 1, (2, 1))
    sizes = slope / np.linalg.norm(waves, axis=0) / 15**0.5
    heights = np.sin(np.indices((96, 96)).T @ waves + phases).dot(sizes).T
    between = np.indices((190, 190)).reshape(2, -1).T / 2 + 0.25
    slopes = np.cos(between @ waves + phases) * sizes @ waves.T
    normals = np.c_[np.ones(len(slopes)), -slopes]
    tensor = normals.T / np.linalg.norm(normals, axis=1) @ normals / len(normals)
    return heights, {
        "area_ratio": float(np.trace(tensor)),
        "beta_surface": beta_of(tensor),
        "beta_in_plane": beta_of(tensor[1:, 1:]),
    }


def triangle_slopes(heights: Floats, step: float) -> tuple[float, float]:
    """The area ratio and beta_in_plane of a height map, summed over its triangles."""
    along_y, along_x = np.diff(heights, axis=0) / step, np.diff(heights, axis=1) / step
    slopes = np.concatenate(
        [
            np.column_stack([y.ravel(), x.ravel()])
            for y in (along_y[:, 1:], along_y[:, :-1])
            for x in (along_x[1:], along_x[:-1])
        ]
    )
    stretch = np.sqrt(1 + (slopes**2).sum(axis=1))
    return float(stretch.mean()), beta_of((slopes / stretch[:, None]).T @ slopes)
