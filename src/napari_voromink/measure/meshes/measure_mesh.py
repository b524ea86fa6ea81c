"""Measure the exact Minkowski tensors of a mesh of triangles, or of polygons.

The mesh is mended by `topology`, and `solids` tells its bodies from their cavities. Its facets and
hinges then give the tensors by the formulas of `polyhedra`. A body that encloses no volume, such
as an open one, keeps only the values of its surface. One with small gaps keeps its volume too.
"""

from math import factorial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.types import Bools, Floats, Ints
from ...interface import options as opt
from ...interface.kinds import MESH
from ...interface.messages import documented
from ...tables.columns import Columns, Estimates, join_notes
from ...tensors.symmetric import powers
from ..engine.settings import Settings
from .polyhedra import (
    Facets,
    Hinges,
    add_exact_values,
    centred_volume_tensor,
    dot,
    lengths_of,
    simplex_moments,
    sum_by_group,
    tensors_of,
    volume_moments,
)
from .solids import Solids, find_solids
from .topology import Mesh, checked_mesh, first_of_each, is_among, pair_keys

# A triangle of less area than this share of its longest side squared has no reliable normal.
_SLIVER = 1e-13
# A closed surface with less volume than this share of area^(d / (d - 1)) encloses nothing.
_FLAT = 1e-12

_SMALL_GAPS = (
    "open or not manifold in small places: the volume is that with them closed, "
    "and the curvature is unknown"
)
_NESTED = (
    "inside another piece, whose size includes it: if it is a cavity, turn its faces inwards, "
    "or give both one label"
)


@documented
def measure_mesh(
    vertices: ArrayLike,
    faces: ArrayLike,
    *,
    labels: ArrayLike | None = None,
    r: int = opt.R.default,
    s: int = opt.S.default,
    about: str = opt.ABOUT.default,
    unit: str | None = None,
) -> pd.DataFrame:
    """Measure the exact Minkowski tensors of a mesh of triangles, or of polygons.

    Vertices that were left unmerged, and faces that point inwards, are mended. A piece that
    is open or not manifold keeps its area and its surface tensors, and gets a note. If its gaps
    are small, it keeps its volume too. In 3D, a piece that lies inside another and faces the
    other way is its cavity.

    Parameters
    ----------
    vertices : (N, 3) or (N, 2) array
        Their columns are the axes 0, 1 and 2 of the table, which it calls z, y and x.
    faces : (M, 3) or (M, 2) array
        The indices of each triangle's vertices; in 2D, of each edge's.
    labels : (M,) array, optional
        The body that each face belongs to. A piece inside another of its label is a cavity.

    Returns
    -------
    pandas.DataFrame
        A row for each label, or else for each piece with its cavities, counted from 1. Nothing is
        estimated, so there are no errors. In 3D, Φ_0 is NaN if both r and s are above 0.

    Examples
    --------
    >>> corners, edges = [(0, 0), (0, 4), (1, 4), (1, 0)], [(0, 1), (1, 2), (2, 3), (3, 0)]
    >>> vm.measure_mesh(corners, edges)[["area", "perimeter", "beta_surface"]].round(9).values
    array([[ 4.  , 10.  ,  0.25]])
    """
    settings = Settings(r=r, s=s, about=about)
    points, faces = checked_mesh(vertices, faces)
    solids = find_solids(points, faces, labels)
    mesh = solids.mesh
    d = points.shape[1]
    count = len(mesh.ids)

    # About one of its vertices, a small body far from the origin loses no digits.
    anchors = points[mesh.faces[first_of_each(mesh.body), 0]]
    corners = points[mesh.faces] - anchors[mesh.body, None]
    facets, hinges = _outward_facets_and_hinges(mesh, corners, solids.signs)
    euler = _euler_characteristics(mesh, hinges, d)
    body_of_piece = mesh.body[first_of_each(mesh.piece)]
    piece_counts = np.bincount(body_of_piece)
    faults = _body_faults(mesh, facets, euler, piece_counts)
    is_solid = ~np.any(list(faults.values()), axis=0)
    lacks_a_shell = is_among(body_of_piece[~solids.shells.is_closed], count)
    has_small_gaps = (faults["open"] | faults["not manifold"]) & ~lacks_a_shell
    has_volume = is_solid | has_small_gaps

    shell_facets = _shell_facets(solids, anchors, top_rank=2) if has_small_gaps.any() else facets
    centroids, volume_tensor = centred_volume_tensor(shell_facets, count)
    centroids = np.where(has_volume[:, None], centroids, _surface_centroids(facets, count))
    volume_tensor[~has_volume] = np.nan
    shifts = np.zeros_like(anchors)
    if settings.r:
        # From here on, positions are taken from where the caller wants them.
        shifts = anchors if settings.about == "origin" else -centroids
        corners += shifts[mesh.body, None]
        sizes = facets.moments[0][:, 0]
        facets = facets._replace(moments=_face_moments(corners, sizes, settings.r + 1))
        hinges = hinges._replace(
            moments=_hinges(corners, facets, mesh.joints.pairs, settings.r).moments
        )
    estimates = {
        ranks: tensors_of(facets, hinges, euler, ranks) for ranks in settings.layout(d).ranks
    }
    if d == 3 and settings.r and not settings.s:
        estimates[settings.r, 0][:, 0, 0] = _vertex_tensors(mesh, corners, settings.r)
    _keep_only_surface_values(estimates, ~is_solid, d)
    if has_small_gaps.any():
        shell_facets = _shell_facets(solids, anchors - shifts, top_rank=settings.r + 1)
        for ranks, tensors in estimates.items():
            of_shells = tensors_of(shell_facets, None, euler, ranks)
            tensors[has_small_gaps, d] = of_shells[has_small_gaps, d]

    columns = Columns(d)
    columns.values["label"] = mesh.ids
    columns.values["n_mesh_faces"] = np.bincount(mesh.body)
    columns.values["n_pieces"] = piece_counts
    columns.add_vectors("centroid", anchors + centroids)
    add_exact_values(columns, estimates, volume_tensor, (settings.r, settings.s), range(d + 1))
    notes = {
        f"{name}: only the values of its surface hold": rows & ~has_small_gaps
        for name, rows in faults.items()
    }
    notes[_SMALL_GAPS] = has_small_gaps
    notes[_NESTED] = is_among(body_of_piece[solids.is_nested], count)
    notes["pinched at a vertex: the Euler characteristic is doubtful"] = is_solid & (euler % 1 != 0)
    columns.values["note"] = join_notes(notes)
    recorded = {"r": settings.r, "s": settings.s, "about": settings.about}
    return columns.table(unit or "unit", recorded, kind=MESH)


def _faulty_faces(mesh: Mesh) -> dict[str, Ints]:
    """List the faces at each kind of fault that keeps a piece from being closed."""
    d = mesh.faces.shape[1]
    return {
        "open": mesh.joints.loose // d,
        "not manifold": mesh.joints.crowded // d,
        "one-sided": np.flatnonzero(mesh.one_sided),
    }


def _body_faults(mesh: Mesh, facets: Facets, euler: Floats, piece_counts: Ints) -> dict[str, Bools]:
    """Mark the bodies with each kind of fault that leaves them without a volume."""
    d = mesh.faces.shape[1]
    count = len(mesh.ids)
    faults = {
        name: is_among(mesh.body[faces], count) for name, faces in _faulty_faces(mesh).items()
    }
    is_closed = ~np.any(list(faults.values()), axis=0)
    areas = np.bincount(mesh.body, facets.moments[0][:, 0], count)
    has_volume = volume_moments(facets, count, 0)[:, 0] > _FLAT * areas ** (d / (d - 1))
    faults["flat"] = is_closed & ~has_volume
    if d == 2:
        # A simple outline turns exactly once.
        faults["crosses itself"] = is_closed & has_volume & (piece_counts == 1) & (euler != 1)
    return faults


def _face_moments(corners: Floats, sizes: Floats, top_rank: int) -> list[Floats]:
    """Integrate x^r over each face, given the corners as (face, corner, axis)."""
    return simplex_moments(list(corners.swapaxes(0, 1)), sizes, top_rank)


def _normals_and_sizes(corners: Floats, pairs: Ints) -> tuple[Floats, Floats]:
    """Find each face's unit normal and size. A face without a size takes a neighbour's normal."""
    d = corners.shape[1]
    sides = np.roll(corners, -1, axis=1) - corners
    squared_sides = dot(sides, sides)
    if d == 2:
        vector_sizes = sides[:, 0, ::-1] * [1, -1]
        least_size = 0
    else:
        vector_sizes = np.cross(sides[:, 0], sides[:, 1]) / 2
        least_size = _SLIVER * squared_sides.max(axis=1)
    sizes = lengths_of(vector_sizes)
    has_normal = sizes > least_size
    normals = vector_sizes / np.where(has_normal, sizes, np.inf)[:, None]
    if not has_normal.all():
        _borrow_normals(normals, has_normal, squared_sides, pairs)
    return normals, sizes


def _borrow_normals(normals: Floats, has_normal: Bools, squared_sides: Floats, pairs: Ints) -> None:
    """Give each sliver the normal of the face across its longest side, in place.

    Only that normal is at right angles to all of the sliver.
    """
    d = normals.shape[1]
    both_ways = np.vstack([pairs, pairs[:, ::-1]])
    sides = both_ways[:, 0]
    is_longest = squared_sides.ravel()[sides] == squared_sides.max(axis=1)[sides // d]
    takers, givers = both_ways[is_longest & ~has_normal[sides // d]].T // d
    # A giver may be a sliver too, which must get its normal first.
    while True:
        is_ready = has_normal[givers] & ~has_normal[takers]
        if not is_ready.any():
            return
        normals[takers[is_ready]] = normals[givers[is_ready]]
        has_normal[takers[is_ready]] = True


def _hinges(corners: Floats, facets: Facets, pairs: Ints, top_rank: int) -> Hinges:
    """Make a hinge of each pair of sides, with its moments up to ``top_rank``."""
    d = corners.shape[1]
    face, other_face = pairs.T // d
    side = pairs[:, 0] % d
    normal = facets.normal[face]
    start = corners[face, side]
    if d == 2:
        # The normal turns towards the edge's direction at its end, and against it at its start.
        towards = normal[:, ::-1] * [-1, 1] * np.where(side, 1, -1)[:, None]
        moments = simplex_moments([start], np.ones(len(face)), top_rank)
    else:
        end = corners[face, (side + 1) % d]
        lengths = lengths_of(end - start)
        towards = np.cross((end - start) / np.where(lengths > 0, lengths, 1)[:, None], normal)
        moments = simplex_moments([start, end], lengths, top_rank)
    other_normal = facets.normal[other_face]
    angle = np.arctan2(dot(other_normal, towards), dot(other_normal, normal))
    return Hinges(facets.body[face], normal, towards, angle, moments)


def _outward_facets_and_hinges(mesh: Mesh, corners: Floats, signs: Floats) -> tuple[Facets, Hinges]:
    """Make the facets and the hinges, with each piece's normals multiplied by its sign."""
    d = corners.shape[1]
    pairs = mesh.joints.pairs
    normals, sizes = _normals_and_sizes(corners, pairs)
    facets = Facets(mesh.body, normals, _face_moments(corners, sizes, top_rank=2))
    hinges = _hinges(corners, facets, pairs, top_rank=0)

    face_signs = signs[mesh.piece]
    hinge_signs = face_signs[pairs[:, 0] // d]
    facets = facets._replace(normal=normals * face_signs[:, None])
    hinges = hinges._replace(
        normal=hinges.normal * hinge_signs[:, None], angle=hinges.angle * hinge_signs
    )
    return facets, hinges


def _shell_facets(solids: Solids, origins: Floats, top_rank: int) -> Facets:
    """Make the outward facets of the closed shells, with positions from each body's origin."""
    mesh = solids.mesh
    shells = solids.shells
    body = mesh.body[first_of_each(mesh.piece)][shells.piece]
    corners = shells.corners - origins[body, None]
    normals, sizes = _normals_and_sizes(corners, pairs=np.empty((0, 2), np.int64))
    outward_normals = normals * solids.signs[shells.piece, None]
    return Facets(body, outward_normals, _face_moments(corners, sizes, top_rank))


def _first_corners(mesh: Mesh) -> Ints:
    """Find one corner for each vertex of each piece, as a flat index into the faces."""
    return first_of_each(pair_keys(mesh.piece[:, None], mesh.faces))


def _euler_characteristics(mesh: Mesh, hinges: Hinges, d: int) -> Floats:
    """Compute each body's Euler characteristic.

    In 2D it is the number of full turns. In 3D it is half of the surface's V - E + F, with
    E = 3 F / 2.
    """
    if d == 2:
        return np.rint(np.bincount(hinges.body, hinges.angle, len(mesh.ids)) / (2 * np.pi))
    vertex_counts = np.bincount(mesh.body[_first_corners(mesh) // d])
    face_counts = np.bincount(mesh.body)
    return np.asarray(vertex_counts - face_counts / 2) / 2


def _surface_centroids(facets: Facets, count: int) -> Floats:
    """Find the centroid of each body's surface, or NaN if that has no size."""
    areas = np.bincount(facets.body, facets.moments[0][:, 0], count)
    first_moments = sum_by_group(facets.moments[1], facets.body, count)
    return np.asarray(first_moments / np.where(areas, areas, np.nan)[:, None])


def _vertex_tensors(mesh: Mesh, corners: Floats, r: int) -> Floats:
    """Compute Φ_0^{r,0} in 3D, where each vertex counts by what its angles lack of a full turn."""
    ahead = np.roll(corners, -1, axis=1) - corners
    back = np.roll(corners, 1, axis=1) - corners
    angles = np.arctan2(np.linalg.norm(np.cross(ahead, back), axis=-1), dot(ahead, back))
    # A face without a size must still have angles that add up to π. A corner at its shortest side
    # makes up for the rest.
    shortfall = np.pi - angles.sum(axis=1)
    at_shortest_side = np.minimum(dot(ahead, ahead), dot(back, back)).argmin(axis=1)
    angles[np.arange(len(angles)), at_shortest_side] += shortfall

    weights = -angles.ravel()
    weights[_first_corners(mesh)] += 2 * np.pi
    moments = powers(corners.reshape(-1, 3), r) * weights[:, None]
    sums = sum_by_group(moments, np.repeat(mesh.body, 3), len(mesh.ids))
    return sums / (4 * np.pi * factorial(r))


def _keep_only_surface_values(estimates: Estimates, bodies: Bools, d: int) -> None:
    """Set to NaN all tensors of these bodies that need an inside, in place."""
    other_orders = np.arange(d + 1) != d - 1
    for (_, s), tensors in estimates.items():
        if s % 2:
            # Without an inside, the normals have no sign.
            tensors[bodies] = np.nan
        else:
            tensors[np.ix_(bodies, other_orders)] = np.nan
