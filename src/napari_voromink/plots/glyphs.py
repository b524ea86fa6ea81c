"""Geometry that shows a table in the image: axes, ellipsoids and maps.

All of it is in the array's own indices, so it follows the layer's transform.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.types import Bools, Floats, Ints
from ..images.geometry import Geometry
from ..tables.summary import eigensystems
from ..tensors.formulas import kappa

# Of its object's size, so that neighbours stay apart.
GLYPH_SIZE = 0.6
# Where a slice only grazes a grain, its glyph keeps this much of its size.
_LEAST_SHRUNK = 0.3
_RIM, _CORNERS = 0.93, 24
# A degenerate tensor still gets a glyph of finite length.
_FLATTEST = 0.05


class Glyphs(NamedTuple):
    """For each row with a tensor: its row, centre, and semi-axes (i, axis), longest first."""

    rows: Ints
    centres: Floats
    semi_axes: Floats

    def only(self, chosen: Bools) -> "Glyphs":
        """Some of the glyphs."""
        return Glyphs(self.rows[chosen], self.centres[chosen], self.semi_axes[chosen])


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


def array_periods(geometry: Geometry) -> Floats:
    """For each axis of the array, its length if it is periodic, and else 0."""
    flags = np.zeros(len(geometry.shape))
    flags[list(geometry.spatial)] = geometry.periodic or False
    return flags * geometry.shape


def normal_glyphs(contacts: pd.DataFrame, geometry: Geometry) -> Glyphs:
    """For each contact one axis, along its normal and in proportion to its width."""
    d = geometry.d
    normals = contacts[[f"normal_{axis}" for axis in range(d)]].to_numpy(dtype=float)
    radii = (contacts["area" if d == 3 else "length"].to_numpy() / kappa(d - 1)) ** (1 / (d - 1))
    halves = _in_array(geometry, normals * GLYPH_SIZE * radii[:, None])[:, None]
    glyphs = Glyphs(np.arange(len(contacts)), array_centres(contacts, geometry), halves)
    return glyphs.only(np.isfinite(halves.sum(axis=(1, 2))))


def tensor_glyphs(
    table: pd.DataFrame, geometry: Geometry, tensor: str, size: float = GLYPH_SIZE
) -> Glyphs:
    """Ellipsoids that lie like the objects. At a ``size`` of 1 they have the same volume.

    The surface and curvature tensors are largest across an object, so their
    semi-axes are the inverse roots of the eigenvalues; the volume tensor's are
    the roots, which gives an ellipsoidal grain its true proportions.
    """
    d, (values, axes) = geometry.d, eigensystems(table, tensor)
    rows = np.flatnonzero(np.isfinite(values).all(axis=1) & (np.abs(values[:, -1]) > 0))
    roots = np.maximum(np.sqrt(np.abs(values[rows] / values[rows, -1:])), _FLATTEST)
    order = slice(None, None, -1 if tensor == "volume" else 1)
    lengths = (roots if tensor == "volume" else 1 / roots)[:, order]
    window = table.attrs.get("window")
    sizes = window**d if window else table["n_voxels"].to_numpy()[rows] * geometry.spacing.prod()
    lengths *= size * (sizes / kappa(d) / lengths.prod(axis=1))[:, None] ** (1 / d)
    semi_axes = _in_array(geometry, axes[rows][:, order] * lengths[..., None])
    return Glyphs(rows, array_centres(table, geometry)[rows], semi_axes)


def _shadow_axes(glyphs: Glyphs, plane: tuple[int, int]) -> Floats:
    """The two semi-axes (i, axis of the plane) of the ellipse that each glyph casts on a plane."""
    _, lengths, directions = np.linalg.svd(glyphs.semi_axes[..., list(plane)], full_matrices=False)
    return np.asarray(lengths[..., None] * directions)


def shrunk_to(glyphs: Glyphs, plane: tuple[int, int], areas: Floats) -> Glyphs:
    """Glyphs whose shadows on a plane are no larger than these areas, unless those are tiny."""
    shadows = np.pi * np.abs(np.linalg.det(_shadow_axes(glyphs, plane)))
    factors = np.clip(np.sqrt(areas / shadows), _LEAST_SHRUNK, 1)
    return glyphs._replace(semi_axes=glyphs.semi_axes * factors[:, None, None])


def axis_vectors(
    glyphs: Glyphs, count: int, plane: tuple[int, int] | None = None, least: float = 0.0
) -> Floats:
    """The ``count`` longest axes of each glyph as (start, vector), through its centre.

    On a ``plane`` they are foreshortened, but no shorter than ``least``.
    """
    halves = glyphs.semi_axes[:, :count]
    if plane is not None:
        flat = np.zeros_like(halves)
        # An axis that points at the viewer becomes a dot.
        flat[..., list(plane)] = halves[..., list(plane)] + (1e-9, 0)
        halves = flat * np.maximum(least / 2 / np.linalg.norm(flat, axis=-1, keepdims=True), 1)
    return np.stack([glyphs.centres[:, None] - halves, 2 * halves], axis=2).reshape(
        -1, 2, halves.shape[-1]
    )


class Mesh(NamedTuple):
    """``rows`` has the table's row for each vertex, and -1 on the rim of an ellipse."""

    vertices: Floats
    triangles: Ints
    rows: Ints


@cache
def _unit_sphere() -> tuple[Floats, Ints]:
    """A Fibonacci sphere."""
    from scipy.spatial import ConvexHull

    heights, angles = np.linspace(-1, 1, 122), np.arange(122) * np.pi * (3 - np.sqrt(5))
    points = np.column_stack(
        [heights, *(np.sqrt(1 - heights**2) * f(angles) for f in (np.cos, np.sin))]
    )
    triangles = ConvexHull(points).simplices
    return points, np.where(
        np.linalg.det(points[triangles])[:, None] > 0, triangles, triangles[:, ::-1]
    )


def _joined(vertices: Floats, triangles: Ints, rows: Ints) -> Mesh:
    """One mesh from arrays with the glyphs along their first axis."""
    offsets = np.arange(len(vertices)) * vertices.shape[1]
    triangles = triangles + offsets[:, None, None]
    return Mesh(vertices.reshape(-1, vertices.shape[-1]), triangles.reshape(-1, 3), rows.ravel())


def ellipsoid_mesh(glyphs: Glyphs, spatial: tuple[int, ...]) -> Mesh:
    """The surfaces of glyphs in 3D."""
    points, triangles = _unit_sphere()
    mirrored = np.linalg.det(glyphs.semi_axes[..., list(spatial)]) < 0
    return _joined(
        glyphs.centres[:, None] + points @ glyphs.semi_axes,
        np.where(mirrored[:, None, None], triangles[:, ::-1], triangles),
        np.repeat(glyphs.rows, len(points)),
    )


def ellipse_mesh(glyphs: Glyphs, plane: tuple[int, int]) -> Mesh:
    """The shadows of glyphs on a plane, each with a rim that sets it off from its grain."""
    corners, here = _CORNERS, np.arange(_CORNERS)
    after, angles = (here + 1) % corners, here * 2 * np.pi / corners
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.concatenate([_RIM * circle, _RIM * circle, circle])
    triangles = np.concatenate(
        [
            np.column_stack([0 * here, here, after])[1:-1],
            np.column_stack([here, here + corners, after + corners]) + corners,
            np.column_stack([here, after + corners, after]) + corners,
        ]
    )
    vertices = np.repeat(glyphs.centres[:, None], len(points), axis=1)
    vertices[..., list(plane)] += points @ _shadow_axes(glyphs, plane)
    rows = np.where(np.arange(len(points)) < corners, glyphs.rows[:, None], -1)
    return _joined(vertices, triangles, rows)


def ellipse_rims(vertices: Floats) -> Floats:
    """The outer corners (ellipse, corner, axis) among the vertices of an `ellipse_mesh`."""
    whole = len(vertices) - len(vertices) % (3 * _CORNERS)
    return vertices[:whole].reshape(-1, 3, _CORNERS, vertices.shape[-1])[:, -1]


def window_sides(table: pd.DataFrame, geometry: Geometry) -> Floats:
    """The sides of a phase's windows, in voxels along the array's axes."""
    sides = np.ones(len(geometry.shape))
    sides[list(geometry.spatial)] = np.rint(table.attrs["window"] / geometry.spacing)
    return sides


def window_image(table: pd.DataFrame, geometry: Geometry, column: str) -> tuple[Floats, Floats]:
    """A phase's map with a pixel for each window, and the window's sides along the array's axes."""
    sides = window_sides(table, geometry)
    index = np.zeros((len(sides), len(table)), dtype=np.int64)
    for name, axis in (
        *geometry.frame_axes.items(),
        *((f"window_{i}", a) for i, a in enumerate(geometry.spatial)),
    ):
        index[axis] = table[name]
    image = np.full(np.ceil(geometry.shape / sides).astype(int), np.nan)
    image[tuple(index)] = table[column]
    return image, sides
