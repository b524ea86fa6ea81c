"""How the faces of a mesh join, and how to mend them. A face is a triangle, or in 2D an edge."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...core.types import Bools, Floats, Ints
from ...estimators import checks

# Beyond these, the highest powers of a length leave the range of floats.
_SIZES = (1e-20, 1e20)
# Vertices this close, as a share of the mesh's size, are one. Files keep seven digits or so.
_SAME_PLACE = 1e-7


class Joints(NamedTuple):
    """Side i of face f has the number f · d + i: in 3D from its corner i on, in 2D that corner.

    ``pairs`` are the sides that meet one other, and ``agree`` tells if their faces turn the same
    way. ``loose`` sides meet none, and ``crowded`` ones several. ``links`` joins faces that meet.
    """

    pairs: Ints
    agree: Bools
    loose: Ints
    crowded: Ints
    links: Ints


def linked(count: int, links: Ints) -> Ints:
    """The number of each node's connected group, in the order of their first nodes."""
    graph = coo_array((np.ones(len(links), bool), tuple(links.T)), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def joints_of(faces: Ints, owners: Ints) -> Joints:
    """Faces of different owners do not meet."""
    d, start = faces.shape[1], faces.ravel()
    end = np.roll(faces, -1, axis=1).ravel() if d == 3 else start
    forward = start < end if d == 3 else np.arange(len(start)) % 2 == 1
    keys, owners = np.minimum(start, end) << 32 | np.maximum(start, end), np.repeat(owners, d)
    order = np.lexsort((keys, owners)) if owners.any() else np.argsort(keys)
    follows = (np.diff(keys[order]) == 0) & (np.diff(owners[order]) == 0)
    firsts = np.flatnonzero(np.append(True, ~follows))
    sizes = np.diff(firsts, append=len(order))
    pairs = order[firsts[sizes == 2, None] + np.arange(2)]
    links = np.column_stack([order[:-1][follows], order[1:][follows]]) // d
    loose, crowded = order[firsts[sizes == 1]], order[firsts[sizes > 2]]
    return Joints(pairs, forward[pairs[:, 0]] != forward[pairs[:, 1]], loose, crowded, links)


def welded(vertices: Floats, faces: Ints, loose: Ints) -> Ints:
    """The faces, with one vertex for all that coincide on loose sides. Closed pieces stay apart."""
    d = faces.shape[1]
    ends = [faces.ravel()[loose], *([np.roll(faces, -1, axis=1).ravel()[loose]] if d == 3 else [])]
    open_ones = np.unique(np.concatenate(ends))
    places, which = np.unique(vertices[open_ones], axis=0, return_inverse=True)
    reach = _SAME_PLACE * np.ptp(vertices[faces.ravel()], axis=0).max()
    groups = linked(len(places), KDTree(places).query_pairs(reach, output_type="ndarray"))
    groups, kept = groups[which.ravel()], np.arange(len(vertices))
    kept[open_ones] = open_ones[np.unique(groups, return_index=True)[1]][groups]
    return np.asarray(kept[faces])


def has_distinct_corners(faces: Ints) -> Bools:
    """Which faces name no vertex twice."""
    return np.asarray((faces != np.roll(faces, 1, axis=1)).all(axis=1))


def against_their_piece(joints: Joints, count: int, d: int) -> tuple[Bools, Bools]:
    """The faces to turn over so that all neighbours agree, and those on a one-sided surface."""
    if joints.agree.all():
        return np.zeros(count, bool), np.zeros(count, bool)
    # Each face has a node for either way up.
    links = joints.pairs // d + np.outer(~joints.agree, [0, count])
    groups = linked(2 * count, np.vstack([links, (links + count) % (2 * count)]))
    return groups[:count] > groups[count:], groups[:count] == groups[count:]


def winding_number(corners: Floats, point: Floats) -> float:
    """How often faces with these (face, corner, axis) wind round a point."""
    rays = corners - point
    rays /= np.maximum(np.linalg.norm(rays, axis=-1, keepdims=True), 1e-300)
    cosines = (rays * np.roll(rays, 1, axis=1)).sum(axis=-1)
    # The angle of an edge, or half the solid angle of a triangle (Van Oosterom and Strackee).
    below = cosines[:, 0] if len(point) == 2 else 1 + cosines.sum(axis=1)
    return float(np.arctan2(np.linalg.det(rays), below).sum() / (2 * np.pi))


class Mesh(NamedTuple):
    """Faces that agree within each ``piece``; ``body`` is each one's row of the table."""

    faces: Ints
    joints: Joints
    piece: Ints
    body: Ints
    ids: NDArray[Any]
    one_sided: Bools


def checked_mesh(vertices: ArrayLike, faces: ArrayLike) -> tuple[Floats, Ints]:
    points = checks.as_points(vertices)
    d = points.shape[1]
    try:
        indices = np.asarray(faces)
    except ValueError:  # rows of different lengths
        indices = np.empty(0)
    if d not in (2, 3) or indices.ndim != 2 or indices.shape[1] != d or not len(indices):
        raise ValueError(
            "A mesh has (N, 3) vertices and (M, 3) triangles, and polygons have (N, 2) vertices "
            f"and (M, 2) edges; these are {points.shape} and {indices.shape}."
        )
    if indices.dtype.kind not in "iuf" or not (indices == np.rint(indices)).all():
        raise ValueError("The faces must hold whole numbers: the indices of their vertices.")
    if not 0 <= indices.min() <= indices.max() < len(points):
        raise ValueError(
            f"The faces name vertices from {indices.min()} to {indices.max()}, but there are "
            f"{len(points)}, counted from 0."
        )
    if not _SIZES[0] < (size := np.ptp(points, axis=0).max()) < _SIZES[1]:
        raise ValueError(f"The mesh is {size:.3g} wide, which cannot be. Check its unit.")
    return points, indices.astype(np.int64)


def mended(vertices: Floats, faces: Ints, labels: ArrayLike | None) -> Mesh:
    named = np.zeros(len(faces), int) if labels is None else np.asarray(labels)
    if named.shape != (len(faces),) or named.dtype.kind not in "iub":
        raise ValueError(f"The labels must be a whole number for each of the {len(faces)} faces.")
    for may_weld in (True, False):
        kept = has_distinct_corners(faces)
        if not kept.any():
            raise ValueError("No face of the mesh has distinct corners.")
        faces, named = faces[kept], named[kept]
        ids, owners = np.unique(named, return_inverse=True)
        joints = joints_of(faces, owners)
        if not (may_weld and len(joints.loose)):
            break
        faces = welded(vertices, faces, joints.loose)
    turned, one_sided = against_their_piece(joints, *faces.shape)
    if turned.any():
        faces = np.where(turned[:, None], faces[:, ::-1], faces)
        joints = joints_of(faces, owners)
    piece = linked(len(faces), joints.links)
    if labels is None:
        ids, owners = np.arange(1, piece.max() + 2), piece
    return Mesh(faces, joints, piece, owners, ids.astype(np.int64), one_sided)


def vertex_labels(vertices: ArrayLike, faces: ArrayLike, labels: ArrayLike | None = None) -> Ints:
    """The ``label`` that `measure_mesh` gives to each vertex's piece."""
    points, indices = checked_mesh(vertices, faces)
    mesh, found = mended(points, indices, labels), np.zeros(len(points), dtype=np.int64)
    found[mesh.faces] = mesh.ids[mesh.body, None]
    kept = np.unique(mesh.faces)
    if len(welded := np.setdiff1d(indices, kept)):
        found[welded] = found[kept[KDTree(points[kept]).query(points[welded])[1]]]
    return found
