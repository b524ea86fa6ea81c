"""Ways to fill a body with points, and the exact values of its columns."""

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from scipy.stats import special_ortho_group

from napari_voromink.shapes.body import Body, Support
from napari_voromink.tensors.constants import Bools, Floats

from .families import beta_of


class LevelSet(Body):
    """Where a smooth field on a fine grid is positive. Its integrals use the co-area formula."""

    def __init__(self, field: Floats) -> None:
        self._field = field
        gradient = np.array(np.gradient(field))
        slope = np.maximum(np.linalg.norm(gradient, axis=0), 1e-12)
        normals, height = -gradient / slope, field / slope
        near = np.abs(height) < 1.5
        # The slope of a smooth step in the height, which need not be a true distance.
        rise = -(np.array(np.gradient(np.clip(height, -9, 9))) * normals).sum(axis=0)
        self._areas = ((1 + np.cos(np.pi * height / 1.5)) / 3 * rise)[near]
        self._bends = sum(np.gradient(part, axis=i) for i, part in enumerate(normals))[near]
        self._normals = normals[:, near].T
        self._points = np.argwhere(near) + self._normals * height[near, None]

    @property
    def bounds(self) -> Floats:
        return np.array([self._points.min(axis=0), self._points.max(axis=0)])

    def contains(self, points: Floats) -> Bools:
        return ndimage.map_coordinates(self._field, points.T, order=1, cval=-1) > 0

    def support(self, k: int, degree: int) -> Support:
        density = {1: 1.0, 2: self._bends}[self.dimension - k]
        return Support(self._points, self._normals, self._areas * density)


def smoothed_label(mask: Bools) -> LevelSet:
    """A real label, enlarged three times and blurred by 1.3 of its voxels."""
    fine = np.kron(np.pad(ndimage.binary_fill_holes(mask), 3), np.ones((3,) * mask.ndim))
    return LevelSet(ndimage.gaussian_filter(fine, 3.9) - 0.5)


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


def exact_columns(body: Body) -> dict[str, float]:
    d = body.dimension
    volume, first = float(body.tensor(d)), body.tensor(d, 1)
    sizes = {"area": volume, "perimeter": 2 * float(body.tensor(1))}
    betas = {"beta_surface": body.tensor(d - 1, 0, 2)}
    if d == 3:
        sizes = {
            "volume": volume,
            "surface_area": 2 * float(body.tensor(2)),
            "mean_width": float(body.tensor(1)) / 2,
        }
        betas["beta_curvature"] = body.tensor(1, 0, 2)
    betas["beta_volume"] = body.tensor(d, 2) - np.outer(first, first) / (2 * volume)
    return sizes | {name: beta_of(tensor) for name, tensor in betas.items()}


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
