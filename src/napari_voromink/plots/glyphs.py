"""Geometry that shows a table in the image: axes, ellipsoids and parallel sets.

All of it is in the array's own indices, so it follows the layer's transform.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt
from scipy.spatial import ConvexHull

from ..images.frames import Frame
from ..images.geometry import Geometry
from ..tables.summary import eigensystems
from ..tensors.constants import Bools, Floats, Ints, kappa
from .distributions import long_axis_index

MAX_VIEW_VOXELS = 5 * 10**7
# A degenerate tensor still gets a glyph of finite length.
_FLATTEST = 0.05


class Glyphs(NamedTuple):
    """For each row with a tensor: its row, centre, and semi-axes (i, axis), longest first."""

    rows: Ints
    centres: Floats
    semi_axes: Floats


def _in_array(geometry: Geometry, vectors: Floats) -> Floats:
    """World vectors as steps along all axes of the array."""
    steps = np.zeros((*vectors.shape[:-1], len(geometry.shape)))
    steps[..., list(geometry.spatial)] = vectors @ geometry.direction / geometry.spacing
    return steps


def array_centres(table: pd.DataFrame, geometry: Geometry) -> Floats:
    """The centroids as indices along all axes of the array."""
    centroids = table[[f"centroid_{axis}" for axis in range(geometry.d)]].to_numpy(dtype=float)
    centres = _in_array(geometry, centroids - geometry.origin)
    for name, axis in geometry.frame_axes.items():
        centres[:, axis] = table[name]
    return centres


def tensor_glyphs(table: pd.DataFrame, geometry: Geometry, tensor: str) -> Glyphs:
    """Ellipsoids that lie like the objects, and have about half their size.

    The surface and curvature tensors are largest across an object, so their
    semi-axes are the inverse roots of the eigenvalues; the volume tensor's are
    the roots.
    """
    d, (values, axes) = geometry.d, eigensystems(table, tensor)
    rows = np.flatnonzero(np.isfinite(values).all(axis=1) & (np.abs(values[:, -1]) > 0))
    roots = np.maximum(np.sqrt(np.abs(values[rows] / values[rows, -1:])), _FLATTEST)
    order = slice(None, None, -1 if long_axis_index(tensor, d) else 1)
    lengths = (roots if tensor == "volume" else 1 / roots)[:, order]
    window = table.attrs.get("window")
    sizes = window**d if window else table["n_voxels"].to_numpy()[rows] * geometry.spacing.prod()
    lengths *= 0.6 * (sizes / kappa(d) / lengths.prod(axis=1))[:, None] ** (1 / d)
    semi_axes = _in_array(geometry, axes[rows][:, order] * lengths[..., None])
    return Glyphs(rows, array_centres(table, geometry)[rows], semi_axes)


def axis_vectors(glyphs: Glyphs, count: int) -> Floats:
    """The ``count`` longest axes of each glyph as (start, vector), through its centre."""
    halves = glyphs.semi_axes[:, :count]
    return np.stack([glyphs.centres[:, None] - halves, 2 * halves], axis=2).reshape(
        -1, 2, halves.shape[-1]
    )


def _unit_mesh(d: int) -> tuple[Floats, Ints]:
    if d == 2:
        angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
        fan = np.column_stack([np.zeros(30, dtype=np.int64), np.arange(1, 31), np.arange(2, 32)])
        return np.column_stack([np.cos(angles), np.sin(angles)]), fan
    # A Fibonacci sphere.
    heights, angles = np.linspace(-1, 1, 122), np.arange(122) * np.pi * (3 - np.sqrt(5))
    points = np.column_stack(
        [heights, *(np.sqrt(1 - heights**2) * f(angles) for f in (np.cos, np.sin))]
    )
    triangles = ConvexHull(points).simplices
    return points, np.where(
        np.linalg.det(points[triangles])[:, None] > 0, triangles, triangles[:, ::-1]
    )


def ellipsoid_mesh(glyphs: Glyphs, spatial: tuple[int, ...]) -> tuple[Floats, Ints, Ints]:
    """Vertices, triangles, and the table's row of each vertex."""
    points, triangles = _unit_mesh(len(spatial))
    vertices = glyphs.centres[:, None] + points @ glyphs.semi_axes
    mirrored = np.linalg.det(glyphs.semi_axes[..., list(spatial)]) < 0
    faces = np.where(mirrored[:, None, None], triangles[:, ::-1], triangles)
    faces = faces + (np.arange(len(vertices)) * len(points))[:, None, None]
    return (
        vertices.reshape(-1, vertices.shape[-1]),
        faces.reshape(-1, 3),
        np.repeat(glyphs.rows, len(points)),
    )


def _label_mask(frame: Frame, label: int, low: Ints, high: Ints, margin: Ints) -> Bools:
    if (high - low + 2 * margin).prod() > MAX_VIEW_VOXELS:
        raise ValueError(
            f"This label spans more than {MAX_VIEW_VOXELS:.0e} voxels, which is too much to show."
        )
    return np.pad(frame.read(low, high) == label, np.column_stack([margin, margin]))


def voxel_centres(frame: Frame, label: int, low: Ints, high: Ints) -> Ints:
    """The label's point cloud, as indices along all axes of the array."""
    found = iter((np.argwhere(_label_mask(frame, label, low, high, 0 * low)) + low).T)
    columns = [next(found) if at is None else at for at in frame.index]
    return np.column_stack(np.broadcast_arrays(*columns))


def parallel_set(
    frame: Frame, label: int, low: Ints, high: Ints, spacing: Floats, radius: float
) -> tuple[Bools, Ints]:
    """The voxels within ``radius`` of the label, and the array index of the first."""
    margin = np.ceil(radius / spacing).astype(np.int64) + 1
    near = (
        distance_transform_edt(~_label_mask(frame, label, low, high, margin), sampling=spacing)
        <= radius
    )
    corner = iter(low - margin)
    first = np.array([next(corner) if at is None else at for at in frame.index])
    return near[tuple(slice(None) if at is None else None for at in frame.index)], first


def window_image(table: pd.DataFrame, geometry: Geometry, column: str) -> tuple[Floats, Floats]:
    """A phase's map with a pixel for each window, and the window's sides along the array's axes."""
    sides = np.ones(len(geometry.shape))
    sides[list(geometry.spatial)] = np.rint(table.attrs["window"] / geometry.spacing)
    index = np.zeros((len(sides), len(table)), dtype=np.int64)
    for name, axis in (
        *geometry.frame_axes.items(),
        *((f"window_{i}", a) for i, a in enumerate(geometry.spatial)),
    ):
        index[axis] = table[name]
    image = np.full(np.ceil(geometry.shape / sides).astype(int), np.nan)
    image[tuple(index)] = table[column]
    return image, sides
