"""Close the small gaps of a mesh's pieces, so that each has an inside.

A *sheet* is a set of faces that are joined two by two. The *shell* of a piece is its largest sheet,
with a cap on each rim: a fan from the rim's middle. It stands for the piece if the caps and the
other sheets, such as a stray flap, are small. A piece that is closed is its own shell.
"""

from typing import NamedTuple

import numpy as np

from ...core.graphs import piece_numbers
from ...core.types import Bools, Floats, Ints
from .polyhedra import lengths_of, sum_by_group
from .topology import Mesh, first_of_each, is_among, pair_keys, side_vertices

# The share of a piece's area that its caps and flaps may have. A flat cap of this size takes 0.03 %
# off the volume of a ball.
_SMALL_SHARE = 0.01
# The share of the area of a cube with the same volume that they may have. A thin sheet that is
# folded over has a slit of little area, but that leaves its volume open.
_SMALL_SHARE_OF_CUBE = 0.05


class Shells(NamedTuple):
    """The closed surfaces that stand for the pieces of a mesh.

    Attributes
    ----------
    corners, piece
        For each face of a shell, its corners as (face, corner, axis), and its piece.
    is_closed
        For each piece, whether it has a shell.
    volumes
        For each piece, what its shell encloses. That is negative if it faces inwards.
    """

    corners: Floats
    piece: Ints
    is_closed: Bools
    volumes: Floats


def _vector_sizes(corners: Floats) -> Floats:
    """Compute each face's normal times its size."""
    sides = corners[:, 1:] - corners[:, :1]
    if corners.shape[1] == 2:
        return np.asarray(sides[:, 0, ::-1] * [1, -1])
    return np.asarray(np.cross(sides[:, 0], sides[:, 1]) / 2)


def _on_largest_sheet(mesh: Mesh, sizes: Floats) -> Bools:
    """Mark the faces that lie on the largest sheet of their piece."""
    count, d = mesh.faces.shape
    if not len(mesh.joints.crowded):
        return np.ones(count, bool)
    sheet = piece_numbers(count, *(mesh.joints.pairs.T // d))
    largest_first = np.argsort(-np.bincount(sheet, sizes)[sheet], kind="stable")
    largest_sheets = sheet[largest_first[first_of_each(mesh.piece[largest_first])]]
    return np.asarray(sheet == largest_sheets[mesh.piece])


def _caps(points: Floats, mesh: Mesh, is_kept: Bools) -> tuple[Floats, Ints]:
    """Close the rims of the kept faces, and return the new faces' corners and pieces."""
    d = points.shape[1]
    is_on_rim = np.repeat(is_kept, d)
    is_on_rim[mesh.joints.pairs] = False
    sides = np.flatnonzero(is_on_rim)
    piece = mesh.piece[sides // d]
    starts, ends = (tips[sides] for tips in side_vertices(mesh.faces))
    if not len(sides):
        return np.empty((0, d, d)), piece
    if d == 2:
        # The two ends of a chain make one gap.
        _, rim = np.unique(piece, return_inverse=True)
    else:
        tips = np.append(pair_keys(piece, starts), pair_keys(piece, ends))
        distinct, node = np.unique(tips, return_inverse=True)
        start_nodes, end_nodes = np.split(node, 2)
        rim = piece_numbers(len(distinct), start_nodes, end_nodes)[start_nodes]
    side_counts = np.bincount(rim)
    middles = sum_by_group(points[starts], rim, len(side_counts)) / side_counts[:, None]
    # A cap passes its side in the other direction than the face does.
    if d == 3:
        return np.stack([points[ends], points[starts], middles[rim]], axis=1), piece
    edges = np.stack([points[starts], middles[rim]], axis=1)
    is_at_start = sides % 2 == 0
    return np.where(is_at_start[:, None, None], edges[:, ::-1], edges), piece


def closed_shells(points: Floats, mesh: Mesh) -> Shells:
    """Find the shell of each piece that is closed, or nearly so."""
    d = points.shape[1]
    count = mesh.piece.max() + 1
    face_corners = points[mesh.faces]
    vector_sizes = _vector_sizes(face_corners)
    sizes = lengths_of(vector_sizes)
    is_kept = _on_largest_sheet(mesh, sizes)
    cap_corners, cap_piece = _caps(points, mesh, is_kept)
    cap_vector_sizes = _vector_sizes(cap_corners)

    corners = np.vstack([face_corners[is_kept], cap_corners])
    piece = np.append(mesh.piece[is_kept], cap_piece)
    anchors = face_corners[first_of_each(mesh.piece), 0]
    normals = np.vstack([vector_sizes[is_kept], cap_vector_sizes])
    cones = ((corners[:, 0] - anchors[piece]) * normals).sum(axis=1) / d
    volumes = np.bincount(piece, cones, count)

    of_flaps = np.bincount(mesh.piece[~is_kept], sizes[~is_kept], count)
    of_gaps = of_flaps + np.bincount(cap_piece, lengths_of(cap_vector_sizes), count)
    of_cube = 2 * d * np.abs(volumes) ** ((d - 1) / d)
    is_closed = of_gaps <= _SMALL_SHARE * np.bincount(mesh.piece, sizes)
    is_closed &= (of_gaps <= _SMALL_SHARE_OF_CUBE * of_cube) & (volumes != 0)
    is_closed &= ~is_among(mesh.piece[mesh.one_sided], count)
    in_shell = is_closed[piece]
    return Shells(corners[in_shell], piece[in_shell], is_closed, np.where(is_closed, volumes, 0.0))
