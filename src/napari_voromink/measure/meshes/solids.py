"""Tell the solids of a mesh from their cavities, by which piece lies inside which.

A ray from a point inside a shell leaves it an odd number of times. A piece lies inside another if
its outermost faces all do. It is a cavity if it has the label of that piece. Without labels it must
face the other way, as the wall of a cavity does in every format. A nucleus in its cell faces the
same way, and stays a body of its own. So does any polygon, since those are drawn either way round.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...core.blocks import batches
from ...core.types import Bools, Floats, Ints
from .shells import Shells, closed_shells
from .topology import Mesh, checked_mesh, first_of_each, is_among, mended

# The rays run along the first of some random axes, so that they meet no edge of a regular mesh.
_SEED_OF_AXES = 0
# A shell holds another only if it is larger by this share, which rounding cannot make up.
_LARGER_SHARE = 1e-6
# The faces that are tested against the rays at once, which bounds the memory.
_FACES_AT_ONCE = 20_000


class Solids(NamedTuple):
    """A mended mesh whose cavities belong to their bodies.

    Attributes
    ----------
    mesh, shells
        The mesh, and the closed surfaces that stand for its pieces.
    signs
        For each piece, -1 if its normals point into the material, and else 1.
    is_nested
        For each piece, whether it lies in the material of another row without being its cavity.
    """

    mesh: Mesh
    shells: Shells
    signs: Floats
    is_nested: Bools


def _outermost_faces(centres: Floats, piece: Ints) -> Ints:
    """Find the faces of each piece whose centres lie furthest along each axis, both ways."""
    faces = []
    for positions in (*centres.T, *-centres.T):
        furthest = np.full(piece.max() + 1, -np.inf)
        np.maximum.at(furthest, piece, positions)
        candidates = np.flatnonzero(positions == furthest[piece])
        faces.append(candidates[first_of_each(piece[candidates])])
    return np.concatenate(faces)


def _are_hit(corners: Floats, starts: Floats) -> Bools:
    """Tell for pairs of a face and a point whether the point's ray along axis 0 meets the face."""
    offsets = corners - starts[:, None]
    if corners.shape[1] == 2:
        weights = offsets[:, ::-1, 1] * [1, -1]
    else:
        weights = np.cross(offsets[:, :, 1], offsets[:, :, 2])
    # These are the barycentric coordinates of the ray in the face, up to a factor.
    weights *= np.sign(weights.sum(axis=1, keepdims=True))
    is_ahead = (weights * offsets[:, :, 0]).sum(axis=1) > 0
    return np.asarray(is_ahead & (weights > 0).all(axis=1))


def _pairs_within(tree: KDTree, centres: Floats, reaches: Floats) -> tuple[Ints, Ints]:
    """Pair the cubes of these centres and half sides with the tree's points that lie in them."""
    near = tree.query_ball_point(centres, reaches, p=np.inf)
    cubes = np.repeat(np.arange(len(near)), list(map(len, near)))
    return cubes, np.fromiter(chain.from_iterable(near), np.int64)


def _in_nested_boxes(shells: Shells) -> Bools:
    """Mark the faces of the pieces whose bounding box holds that of another, or lies in one."""
    pieces, place_of_face = np.unique(shells.piece, return_inverse=True)
    order = np.argsort(place_of_face, kind="stable")
    starts = first_of_each(place_of_face[order])
    lows = np.minimum.reduceat(shells.corners.min(axis=1)[order], starts)
    highs = np.maximum.reduceat(shells.corners.max(axis=1)[order], starts)
    middles = (lows + highs) / 2
    outer, inner = _pairs_within(KDTree(middles), middles, (highs - lows).max(axis=1) / 2)
    is_within = ((lows[outer] <= lows[inner]) & (highs[inner] <= highs[outer])).all(axis=1)
    is_within &= outer != inner
    return is_among(np.append(outer[is_within], inner[is_within]), len(pieces))[place_of_face]


def _nested_pairs(shells: Shells) -> tuple[Ints, Ints]:
    """List all pairs of a piece and a piece around it."""
    count = len(shells.volumes)
    d = shells.corners.shape[1]
    axes, _ = np.linalg.qr(np.random.default_rng(_SEED_OF_AXES).normal(size=(d, d)))
    corners = (shells.corners - shells.corners[0, 0]) @ axes
    centres = corners.mean(axis=1)
    probe_faces = _outermost_faces(centres, shells.piece)
    probes = centres[probe_faces]
    piece_of_probe = shells.piece[probe_faces]
    seen_along_rays = KDTree(probes[:, 1:])
    sizes = np.abs(shells.volumes)

    hits = []
    for batch in batches(len(corners), _FACES_AT_ONCE):
        reaches = np.abs(corners[batch, :, 1:] - centres[batch, None, 1:]).max(axis=(1, 2))
        face, probe = _pairs_within(seen_along_rays, centres[batch, 1:], reaches)
        face += batch.start
        is_larger = sizes[shells.piece[face]] > (1 + _LARGER_SHARE) * sizes[piece_of_probe[probe]]
        probe = probe[is_larger]
        face = face[is_larger]
        is_hit = _are_hit(corners[face], probes[probe])
        hits.append(probe[is_hit] * count + shells.piece[face[is_hit]])

    probes_and_shells, hit_counts = np.unique(np.concatenate(hits), return_counts=True)
    probe, outer = np.divmod(probes_and_shells[hit_counts % 2 == 1], count)
    pairs, probe_counts = np.unique(piece_of_probe[probe] * count + outer, return_counts=True)
    return np.divmod(pairs[probe_counts == 2 * d], count)


def _containers(shells: Shells, group: Ints) -> dict[int, int]:
    """Map each piece inside others of its group to the smallest of them, outer pieces first."""
    if np.bincount(group[shells.is_closed], minlength=1).max() < 2:
        return {}
    may_nest = _in_nested_boxes(shells)
    if not may_nest.any():
        return {}
    candidates = shells._replace(corners=shells.corners[may_nest], piece=shells.piece[may_nest])
    inner, outer = _nested_pairs(candidates)
    sizes = np.abs(shells.volumes)
    order = np.lexsort((-sizes[outer], -sizes[inner]))
    order = order[group[inner[order]] == group[outer[order]]]
    return dict(zip(inner[order].tolist(), outer[order].tolist(), strict=True))


def _stated_sides(mesh: Mesh, shells: Shells) -> Floats:
    """Give each piece 1 if it was given facing outwards, -1 if inwards, and 0 if nothing tells."""
    count = len(shells.volumes)
    is_telling = ~is_among(mesh.piece[mesh.was_turned], count) & (mesh.faces.shape[1] == 3)
    return np.asarray(np.sign(shells.volumes) * is_telling)


def find_solids(points: Floats, faces: Ints, labels: ArrayLike | None) -> Solids:
    """Mend a mesh, and group its pieces into bodies: by their labels, or with their cavities."""
    mesh = mended(points, faces, labels)
    shells = closed_shells(points, mesh)
    count = len(shells.volumes)
    has_labels = labels is not None
    group = mesh.body[first_of_each(mesh.piece)] if has_labels else np.zeros(count, np.int64)
    sides = _stated_sides(mesh, shells)

    outside_of = np.arange(count)
    is_cavity = np.zeros(count, bool)
    is_nested = np.zeros(count, bool)
    for piece, container in _containers(shells, group).items():
        if is_cavity[container]:
            continue
        if has_labels or sides[piece] * sides[container] < 0:
            is_cavity[piece] = True
            outside_of[piece] = container
        else:
            is_nested[piece] = True

    if not has_labels:
        outsides, body_of_piece = np.unique(outside_of, return_inverse=True)
        mesh = mesh._replace(body=body_of_piece[mesh.piece], ids=np.arange(len(outsides)) + 1)
    signs = np.where((shells.volumes < 0) ^ is_cavity, -1.0, 1.0)
    return Solids(mesh, shells, signs, is_nested)


def vertex_labels(vertices: ArrayLike, faces: ArrayLike, labels: ArrayLike | None = None) -> Ints:
    """Give each vertex the ``label`` that `measure_mesh` gives its body, or 0 if it is unused."""
    points, indices = checked_mesh(vertices, faces)
    mesh = find_solids(points, indices, labels).mesh
    label_of_vertex = np.zeros(len(points), dtype=np.int64)
    label_of_vertex[mesh.faces] = mesh.ids[mesh.body, None]
    # A vertex that mending dropped takes the label of the nearest one that was kept.
    kept = np.unique(mesh.faces)
    dropped = np.setdiff1d(indices, kept)
    if len(dropped):
        _, nearest = KDTree(points[kept]).query(points[dropped])
        label_of_vertex[dropped] = label_of_vertex[kept[nearest]]
    return label_of_vertex
