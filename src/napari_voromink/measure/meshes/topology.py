"""Find how the faces of a mesh join, and mend them.

A *face* is a triangle, or in 2D an edge. Faces meet at their *sides*: a triangle's edges, or an
edge's ends. Side i of face f has the number f · d + i. In 3D it runs from the face's corner i to
the next, and in 2D it is that corner.

`mended` drops degenerate faces, welds vertices that were left unmerged, turns faces so that
neighbours agree, and numbers the connected pieces.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from ...core.graphs import lowest_linked, piece_numbers
from ...core.types import Bools, Floats, Ints
from ...estimators import checks

# The limits of a mesh's width. Beyond them, the highest powers of a length leave the floats' range.
_WIDTHS = (1e-20, 1e20)
# Vertices this close, as a share of the mesh's width, are one. Files keep seven digits or so.
_SAME_PLACE = 1e-7


class Joints(NamedTuple):
    """How the sides of a mesh meet.

    Attributes
    ----------
    pairs
        The sides that meet exactly one other, as (pair, 2).
    agree
        For each pair, whether its faces turn the same way.
    loose
        The sides that meet no other.
    crowded
        One side for each place where more than two meet.
    links
        Pairs of faces, as (link, 2), that connect all faces which meet.
    """

    pairs: Ints
    agree: Bools
    loose: Ints
    crowded: Ints
    links: Ints


class Mesh(NamedTuple):
    """A mended mesh, whose faces turn the same way within each piece.

    Attributes
    ----------
    faces, joints
        The vertices of each face, and how the faces meet.
    piece, body
        For each face, the number of its connected piece, and its row of the table.
    ids
        The label of each row.
    one_sided, was_turned
        For each face, whether it lies on a surface whose faces cannot all agree, and whether it
        was turned over to agree with its neighbours.
    """

    faces: Ints
    joints: Joints
    piece: Ints
    body: Ints
    ids: NDArray[Any]
    one_sided: Bools
    was_turned: Bools


def checked_mesh(vertices: ArrayLike, faces: ArrayLike) -> tuple[Floats, Ints]:
    """Return the vertices and the faces as arrays, and refuse any that do not make a mesh."""
    points = checks.as_points(vertices)
    d = points.shape[1]
    try:
        indices = np.asarray(faces)
    except ValueError:  # The rows have different lengths.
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
    width = np.ptp(points, axis=0).max()
    narrowest, widest = _WIDTHS
    if not narrowest < width < widest:
        raise ValueError(
            f"The mesh is {width:.3g} wide, and only widths between {narrowest:g} and {widest:g} "
            "can be measured. Check its unit."
        )
    return points, indices.astype(np.int64)


def mended(vertices: Floats, faces: Ints, labels: ArrayLike | None) -> Mesh:
    """Mend a mesh, and group its faces into bodies: by their labels, or else by their pieces."""
    face_labels = np.zeros(len(faces), int) if labels is None else np.asarray(labels)
    if face_labels.shape != (len(faces),) or face_labels.dtype.kind not in "iub":
        raise ValueError(f"The labels must be a whole number for each of the {len(faces)} faces.")

    faces, face_labels = _without_degenerate_faces(faces, face_labels)
    ids, body = np.unique(face_labels, return_inverse=True)
    joints = _find_joints(faces, body)
    if len(joints.loose):
        faces = _welded(vertices, faces, joints.loose)
        faces, face_labels = _without_degenerate_faces(faces, face_labels)
        ids, body = np.unique(face_labels, return_inverse=True)
        joints = _find_joints(faces, body)

    to_turn, one_sided = _faces_to_turn(joints, *faces.shape)
    if to_turn.any():
        faces = np.where(to_turn[:, None], faces[:, ::-1], faces)
        joints = _find_joints(faces, body)

    piece = piece_numbers(len(faces), joints.links[:, 0], joints.links[:, 1])
    if labels is None:
        ids = np.arange(1, piece.max() + 2)
        body = piece
    return Mesh(faces, joints, piece, body, ids.astype(np.int64), one_sided, to_turn)


def first_of_each(values: Ints) -> Ints:
    """Find the flat index at which each distinct value first appears."""
    return np.unique(values, return_index=True)[1]


def is_among(numbers: Ints, count: int) -> Bools:
    """Tell for each number from 0 to below ``count`` whether it is among ``numbers``."""
    return np.bincount(numbers, minlength=count) > 0


def pair_keys(first: Ints, second: Ints) -> Ints:
    """Pack pairs of indices into single numbers, which are much faster to sort."""
    return first << 32 | second


def _without_degenerate_faces(faces: Ints, labels: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """Drop the faces that name a vertex twice, with their labels."""
    has_distinct_corners = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
    if not has_distinct_corners.any():
        raise ValueError("No face of the mesh has distinct corners.")
    return faces[has_distinct_corners], labels[has_distinct_corners]


def side_vertices(faces: Ints) -> tuple[Ints, Ints]:
    """Return the vertices at which each side starts and ends. In 2D they are the same."""
    starts = faces.ravel()
    ends = np.roll(faces, -1, axis=1).ravel() if faces.shape[1] == 3 else starts
    return starts, ends


def _find_joints(faces: Ints, body: Ints) -> Joints:
    """Find the sides that have the same vertices. Faces of different bodies do not meet."""
    d = faces.shape[1]
    starts, ends = side_vertices(faces)
    keys = pair_keys(np.minimum(starts, ends), np.maximum(starts, ends))
    body_of_side = np.repeat(body, d)

    # Once sorted, the sides that meet form a run.
    order = np.lexsort((keys, body_of_side)) if body_of_side.any() else np.argsort(keys)
    meets_next = (np.diff(keys[order]) == 0) & (np.diff(body_of_side[order]) == 0)
    run_starts = np.flatnonzero(np.append(True, ~meets_next))
    run_lengths = np.diff(run_starts, append=len(order))
    pairs = order[run_starts[run_lengths == 2, None] + np.arange(2)]

    # Faces agree if they pass their common side in opposite directions. In 2D, one of them must
    # end where the other starts.
    is_forward = starts < ends if d == 3 else np.arange(len(starts)) % 2 == 1
    return Joints(
        pairs=pairs,
        agree=is_forward[pairs[:, 0]] != is_forward[pairs[:, 1]],
        loose=order[run_starts[run_lengths == 1]],
        crowded=order[run_starts[run_lengths > 2]],
        links=np.column_stack([order[:-1][meets_next], order[1:][meets_next]]) // d,
    )


def _welded(vertices: Floats, faces: Ints, loose: Ints) -> Ints:
    """Return the faces with one vertex for all that coincide on loose sides.

    Closed pieces have no loose sides, so they stay apart even where they touch.
    """
    loose_vertices = np.unique([tips[loose] for tips in side_vertices(faces)])
    places, place_of_vertex = np.unique(vertices[loose_vertices], axis=0, return_inverse=True)
    tolerance = _SAME_PLACE * np.ptp(vertices[faces.ravel()], axis=0).max()
    close_pairs = KDTree(places).query_pairs(tolerance, output_type="ndarray")
    group_of_place = piece_numbers(len(places), close_pairs[:, 0], close_pairs[:, 1])
    group_of_vertex = group_of_place[place_of_vertex.ravel()]

    _, first_in_group = np.unique(group_of_vertex, return_index=True)
    replacement = np.arange(len(vertices))
    replacement[loose_vertices] = loose_vertices[first_in_group][group_of_vertex]
    return np.asarray(replacement[faces])


def _faces_to_turn(joints: Joints, count: int, d: int) -> tuple[Bools, Bools]:
    """Mark the faces to turn over so that all neighbours agree, and those of one-sided surfaces."""
    if joints.agree.all():
        return np.zeros(count, bool), np.zeros(count, bool)
    # Face f has the node f as it is, and the node f + count turned over. Links join the nodes that
    # agree, so each piece falls into two groups, or into one if it is one-sided.
    links = joints.pairs // d + np.outer(~joints.agree, [0, count])
    links = np.vstack([links, (links + count) % (2 * count)])
    groups = lowest_linked(2 * count, links[:, 0], links[:, 1])
    as_it_is = groups[:count]
    turned_over = groups[count:]
    return as_it_is > turned_over, as_it_is == turned_over
