"""Geometry that shows a table in its image: axes, ellipses, ellipsoids and maps of windows.

A row's tensor or normal becomes a glyph, which is a centre with semi-axes. Glyphs are then turned
into vectors or meshes. All positions are indices of the array, so they follow a layer's transform.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.types import Bools, Floats, Ints
from ..images.geometry import Geometry
from ..tables.summary import eigensystems
from ..tensors.formulas import kappa

# A glyph's length as a share of its object's, chosen so that neighbours stay apart.
GLYPH_SIZE = 0.6
# Red, orange and pink, from the longest axis to the shortest. None is in the colour maps.
AXIS_COLOURS = ("#ff3333", "#ffa61a", "#ff80ff")
# Where a slice only grazes a grain, its glyph keeps this share of its length.
_LEAST_SHRUNK = 0.3
# The least ratio of two semi-axes, so that a degenerate tensor still gets a glyph of finite length.
_FLATTEST = 0.05
# The rim of an ellipse begins at this share of its radius.
_RIM_START = 0.93
# An ellipse is a polygon with this many corners.
_CORNERS = 24
# An ellipse has three rings of corners: its filling, and the inside and the outside of its rim.
_RINGS = 3
# An ellipsoid has this many vertices.
_SPHERE_VERTICES = 122
# In voxels. Added to a foreshortened axis, it gives a direction to one that has no length.
_NUDGE = 1e-9


class Glyphs(NamedTuple):
    """The table's rows that have a glyph, and the centres and semi-axes of those glyphs.

    ``centres`` are (glyph, axis), and ``semi_axes`` are (glyph, i, axis) with the longest first.
    """

    rows: Ints
    centres: Floats
    semi_axes: Floats

    def only(self, chosen: Bools) -> "Glyphs":
        """Keep the chosen glyphs."""
        return Glyphs(self.rows[chosen], self.centres[chosen], self.semi_axes[chosen])


class Mesh(NamedTuple):
    """The triangles of many glyphs. ``rows`` has each vertex's row of the table, or -1 on a rim."""

    vertices: Floats
    triangles: Ints
    rows: Ints


def array_centres(table: pd.DataFrame, geometry: Geometry) -> Floats:
    """Convert the centroids of a table to indices (row, axis) along all axes of the array."""
    centroids = table[[f"centroid_{axis}" for axis in range(geometry.d)]].to_numpy(dtype=float)
    centres = _array_steps(geometry, centroids - geometry.origin)
    for name, axis in geometry.frame_axes.items():
        centres[:, axis] = table[name]
    return centres


def array_periods(geometry: Geometry) -> Floats:
    """Return the length of each axis of the array if it is periodic, and else 0."""
    is_periodic = np.zeros(len(geometry.shape))
    is_periodic[list(geometry.spatial)] = geometry.periodic or False
    return is_periodic * geometry.shape


def _array_steps(geometry: Geometry, vectors: Floats) -> Floats:
    """Convert vectors of the world to steps along all axes of the array."""
    steps = np.zeros((*vectors.shape[:-1], len(geometry.shape)))
    steps[..., list(geometry.spatial)] = vectors @ geometry.direction / geometry.spacing
    return steps


def normal_glyphs(contacts: pd.DataFrame, geometry: Geometry) -> Glyphs:
    """Give each contact a glyph of one axis, along its normal and in proportion to its width."""
    d = geometry.d
    normals = contacts[[f"normal_{axis}" for axis in range(d)]].to_numpy(dtype=float)
    sizes = contacts["area" if d == 3 else "length"].to_numpy()
    # The radius of a disc of that area, or half the length.
    radii = (sizes / kappa(d - 1)) ** (1 / (d - 1))
    semi_axes = _array_steps(geometry, normals * GLYPH_SIZE * radii[:, None])[:, None]
    glyphs = Glyphs(np.arange(len(contacts)), array_centres(contacts, geometry), semi_axes)
    return glyphs.only(np.isfinite(semi_axes.sum(axis=(1, 2))))


def tensor_glyphs(
    table: pd.DataFrame, geometry: Geometry, tensor: str, size: float = GLYPH_SIZE
) -> Glyphs:
    """Give each object an ellipsoid that lies like it, and at a ``size`` of 1 has its volume.

    The surface and curvature tensors are largest across an object, so their semi-axes are the
    inverse roots of the eigenvalues. The volume tensor's are the roots, which gives an ellipsoidal
    grain its true proportions.
    """
    d = geometry.d
    eigenvalues, eigenvectors = eigensystems(table, tensor)
    has_tensor = np.isfinite(eigenvalues).all(axis=1) & (np.abs(eigenvalues[:, -1]) > 0)
    rows = np.flatnonzero(has_tensor)
    ratios = np.abs(eigenvalues[rows] / eigenvalues[rows, -1:])
    roots = np.maximum(np.sqrt(ratios), _FLATTEST)
    if tensor == "volume":
        lengths = roots[:, ::-1]
        directions = eigenvectors[rows, ::-1]
    else:
        lengths = 1 / roots
        directions = eigenvectors[rows]

    window = table.attrs.get("window")
    volumes = window**d if window else table["n_voxels"].to_numpy()[rows] * geometry.spacing.prod()
    volume_ratios = volumes / kappa(d) / lengths.prod(axis=1)
    lengths *= size * volume_ratios[:, None] ** (1 / d)
    semi_axes = _array_steps(geometry, directions * lengths[..., None])
    return Glyphs(rows, array_centres(table, geometry)[rows], semi_axes)


def shrunk_to(glyphs: Glyphs, plane: tuple[int, int], areas: Floats) -> Glyphs:
    """Shrink glyphs until their shadows on a plane have these areas, unless those are tiny."""
    shadow_areas = np.pi * np.abs(np.linalg.det(_shadow_axes(glyphs, plane)))
    factors = np.clip(np.sqrt(areas / shadow_areas), _LEAST_SHRUNK, 1)
    return glyphs._replace(semi_axes=glyphs.semi_axes * factors[:, None, None])


def _shadow_axes(glyphs: Glyphs, plane: tuple[int, int]) -> Floats:
    """Return the semi-axes (glyph, 2, 2) of the ellipse that each glyph casts on a plane."""
    _, lengths, directions = np.linalg.svd(glyphs.semi_axes[..., list(plane)], full_matrices=False)
    return np.asarray(lengths[..., None] * directions)


def axis_vectors(
    glyphs: Glyphs, count: int, plane: tuple[int, int] | None = None, least: float = 0.0
) -> Floats:
    """Return the ``count`` longest axes of each glyph as (start, vector), through its centre.

    On a ``plane`` they are foreshortened, but no shorter than ``least``.
    """
    semi_axes = glyphs.semi_axes[:, :count]
    if plane is not None:
        flattened = np.zeros_like(semi_axes)
        # An axis that points at the viewer becomes a dot.
        flattened[..., list(plane)] = semi_axes[..., list(plane)] + (_NUDGE, 0)
        lengths = np.linalg.norm(flattened, axis=-1, keepdims=True)
        semi_axes = flattened * np.maximum(least / 2 / lengths, 1)
    starts = glyphs.centres[:, None] - semi_axes
    vectors = np.stack([starts, 2 * semi_axes], axis=2)
    return vectors.reshape(-1, 2, semi_axes.shape[-1])


def ellipsoid_mesh(glyphs: Glyphs, spatial: tuple[int, ...]) -> Mesh:
    """Triangulate the surfaces of glyphs in 3D. ``spatial`` are the array's axes in space."""
    points, triangles = _unit_sphere()
    mirrored = np.linalg.det(glyphs.semi_axes[..., list(spatial)]) < 0
    return _join_meshes(
        vertices=glyphs.centres[:, None] + points @ glyphs.semi_axes,
        triangles=np.where(mirrored[:, None, None], triangles[:, ::-1], triangles),
        rows=np.repeat(glyphs.rows, len(points)),
    )


@cache
def _unit_sphere() -> tuple[Floats, Ints]:
    """Return the vertices of a Fibonacci sphere, and its triangles, which all face outwards."""
    from scipy.spatial import ConvexHull

    heights = np.linspace(-1, 1, _SPHERE_VERTICES)
    radii = np.sqrt(1 - heights**2)
    # Each vertex is turned from the last by the golden angle, π (3 - √5).
    angles = np.arange(_SPHERE_VERTICES) * np.pi * (3 - np.sqrt(5))
    points = np.column_stack([heights, radii * np.cos(angles), radii * np.sin(angles)])
    triangles = ConvexHull(points).simplices
    faces_outwards = np.linalg.det(points[triangles]) > 0
    return points, np.where(faces_outwards[:, None], triangles, triangles[:, ::-1])


def ellipse_mesh(glyphs: Glyphs, plane: tuple[int, int]) -> Mesh:
    """Triangulate the glyphs' shadows on a plane, with rims that set them off from their grains."""
    points, triangles = _unit_disc()
    vertices = np.repeat(glyphs.centres[:, None], len(points), axis=1)
    vertices[..., list(plane)] += points @ _shadow_axes(glyphs, plane)
    in_filling = np.arange(len(points)) < _CORNERS
    rows = np.where(in_filling, glyphs.rows[:, None], -1)
    return _join_meshes(vertices, triangles, rows)


def _unit_disc() -> tuple[Floats, Ints]:
    """Return the vertices of a disc with a rim, ring by ring, and its triangles."""
    corner = np.arange(_CORNERS)
    following = (corner + 1) % _CORNERS
    angles = corner * 2 * np.pi / _CORNERS
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.concatenate([_RIM_START * circle, _RIM_START * circle, circle])
    # The filling is a fan around its first corner.
    filling = np.column_stack([np.zeros_like(corner), corner, following])[1:-1]
    # The first vertices of the rim's two rings.
    inner = _CORNERS
    outer = 2 * _CORNERS
    outer_half = np.column_stack([inner + corner, outer + corner, outer + following])
    inner_half = np.column_stack([inner + corner, outer + following, inner + following])
    return points, np.concatenate([filling, outer_half, inner_half])


def ellipse_rims(vertices: Floats) -> Floats:
    """Pick the outer corners (ellipse, corner, axis) from the vertices of an `ellipse_mesh`."""
    spare = len(vertices) % (_RINGS * _CORNERS)
    rings = vertices[: len(vertices) - spare].reshape(-1, _RINGS, _CORNERS, vertices.shape[-1])
    return rings[:, -1]


def _join_meshes(vertices: Floats, triangles: Ints, rows: Ints) -> Mesh:
    """Make one mesh of vertices (glyph, vertex, axis), whose triangles count within each glyph."""
    first_vertices = np.arange(len(vertices)) * vertices.shape[1]
    triangles = triangles + first_vertices[:, None, None]
    return Mesh(vertices.reshape(-1, vertices.shape[-1]), triangles.reshape(-1, 3), rows.ravel())


def window_sides(table: pd.DataFrame, geometry: Geometry) -> Floats:
    """Return the sides of a phase's windows, in voxels along all axes of the array."""
    sides = np.ones(len(geometry.shape))
    sides[list(geometry.spatial)] = np.rint(table.attrs["window"] / geometry.spacing)
    return sides


def window_image(table: pd.DataFrame, geometry: Geometry, column: str) -> tuple[Floats, Floats]:
    """Return a column as an image with a pixel for each window, and the `window_sides`."""
    sides = window_sides(table, geometry)
    index = np.zeros((len(sides), len(table)), dtype=np.int64)
    for name, axis in geometry.frame_axes.items():
        index[axis] = table[name]
    for i, axis in enumerate(geometry.spatial):
        index[axis] = table[f"window_{i}"]
    image = np.full(np.ceil(geometry.shape / sides).astype(int), np.nan)
    image[tuple(index)] = table[column]
    return image, sides
