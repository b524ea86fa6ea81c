"""Cut the polygons of a mesh file into triangles that cover them exactly.

A fan from the first corner does that for a convex polygon. Over a concave one it would reach
outside and fold back, which adds area. Such a polygon is cut by clipping its ears: the corners
whose triangle lies inside it (Meisters, "Polygons have ears", 1975).
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from ...core.types import Floats, Ints
from ..dataset import DamagedFileError

# A triangle with less than this share of its polygon's area has no direction but by rounding.
_NO_AREA = 1e-12


def triangulated(vertices: Floats, polygons: Sequence[Sequence[int]] | Ints) -> Ints:
    """Cut polygons, given by the indices of their corners, into (F, 3) triangles in their order."""
    if isinstance(polygons, np.ndarray):
        corner_counts = np.full(len(polygons), polygons.shape[1])
        corners = polygons.ravel().astype(np.int64)
    else:
        corner_counts = np.fromiter(map(len, polygons), np.int64)
        corners = np.fromiter(chain.from_iterable(polygons), np.int64)
    if ((corners < 0) | (corners >= len(vertices))).any():
        raise DamagedFileError("The file is damaged: a face names a vertex that is absent.")

    first_corners = np.cumsum(corner_counts) - corner_counts
    triangle_counts = np.maximum(corner_counts - 2, 0)
    first_triangles = np.cumsum(triangle_counts) - triangle_counts
    polygon = np.repeat(np.arange(len(corner_counts)), triangle_counts)
    apex = first_corners[polygon]
    second = apex + 1 + np.arange(len(polygon)) - first_triangles[polygon]
    triangles: Ints = corners[np.column_stack([apex, second, second + 1])]
    if not (corner_counts > 3).any():
        return triangles

    spokes = vertices[triangles[:, 1:]] - vertices[triangles[:, :1]]
    vector_areas = np.cross(spokes[:, 0], spokes[:, 1])
    normals = np.zeros((len(corner_counts), 3))
    np.add.at(normals, polygon, vector_areas)
    folds_back = (vector_areas * normals[polygon]).sum(axis=1) < 0
    for i in np.unique(polygon[folds_back]):
        outline = corners[first_corners[i] :][: corner_counts[i]]
        ears = _clipped_ears(vertices[outline] - vertices[outline[0]], normals[i])
        triangles[first_triangles[i] :][: len(ears)] = outline[ears]
    return triangles


def _turns(start: Floats, end: Floats, points: Floats, normal: Floats) -> Floats:
    """Compute the areas that points span with a side, as signed shares of the polygon's area."""
    return np.asarray((points - start) @ np.cross(normal, end - start) / (normal @ normal))


def _is_ear(ear: Floats, others: Floats, normal: Floats) -> bool:
    """Tell whether three corners turn as the polygon does, and hold none of its other corners."""
    if _turns(ear[0], ear[1], ear[2], normal) <= _NO_AREA:
        return False
    # An outline that leads to a hole and back passes some places twice.
    others = others[(others[:, None] != ear).any(axis=2).all(axis=1)]
    turns = [_turns(ear[i - 1], ear[i], others, normal) for i in range(3)]
    return not (np.min(turns, axis=0) >= -_NO_AREA).any()


def _clipped_ears(corners: Floats, normal: Floats) -> Ints:
    """Cut one polygon into triangles of its corners. ``normal`` is twice its vector area."""
    left = list(range(len(corners)))
    ears: list[list[int]] = []
    place = 0
    failures = 0
    while len(left) > 3:
        place %= len(left)
        ear = [left[place - 1], left[place], left[(place + 1) % len(left)]]
        # An outline that crosses itself may have no ear, and is then cut anywhere.
        if failures >= len(left) or _is_ear(corners[ear], corners[left], normal):
            ears.append(ear)
            del left[place]
            failures = 0
        else:
            failures += 1
        place += 1
    return np.array([*ears, left])
