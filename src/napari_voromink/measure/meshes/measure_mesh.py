"""Measure a mesh of triangles, or polygons."""

from dataclasses import asdict
from math import factorial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.types import Bools, Floats, Ints
from ...interface import options as opt
from ...interface.kinds import MESH
from ...interface.messages import documented
from ...tables.columns import Columns, join_notes
from ...tensors.symmetric import powers
from ..engine.settings import Settings
from . import topology
from .polyhedra import (
    Facets,
    Hinges,
    add_exact_values,
    centred_volume_tensor,
    dot,
    simplex_moments,
    summed,
    tensors_of,
    volume_moments,
)
from .topology import Mesh, checked_mesh, mended

# A triangle of less area than this share of its squared sides has no normal of its own.
_SLIVER = 1e-13
# A closed surface with less volume than this share of area^(d / (d - 1)) encloses nothing.
_FLAT = 1e-12


def _normals(corners: Floats, pairs: Ints) -> tuple[Floats, Floats]:
    """Unit normals and sizes. A face without a size takes a neighbour's normal."""
    d, sides = corners.shape[1], np.roll(corners, -1, axis=1) - corners
    vectors = sides[:, 0, ::-1] * [1, -1] if d == 2 else np.cross(sides[:, 0], sides[:, 1]) / 2
    sizes, squares = np.sqrt(dot(vectors, vectors)), dot(sides, sides)
    known = sizes > _SLIVER * squares.max(axis=1) * (d == 3)
    normals = vectors / np.where(known, sizes, np.inf)[:, None]
    if not known.all():
        # Only the normal across its longest side is at right angles to all of a sliver.
        sources = np.vstack([pairs, pairs[:, ::-1]])
        longest = squares.ravel()[sources[:, 0]] == squares.max(axis=1)[sources[:, 0] // d]
        taker, giver = sources[longest & ~known[sources[:, 0] // d]].T // d
        while (now := known[giver] & ~known[taker]).any():
            normals[taker[now]], known[taker[now]] = normals[giver[now]], True
    return normals, sizes


def _hinges(corners: Floats, facets: Facets, pairs: Ints, top_rank: int) -> Hinges:
    d = corners.shape[1]
    (face, other), side = pairs.T // d, pairs[:, 0] % d
    normal, start, end = facets.normal[face], corners[face, side], corners[face, (side + 1) % d]
    lengths = np.sqrt(dot(end - start, end - start))
    if d == 2:
        towards = normal[:, ::-1] * [-1, 1] * np.where(side, 1, -1)[:, None]
        moments = simplex_moments([start], np.ones(len(face)), top_rank)
    else:
        towards = np.cross((end - start) / np.where(lengths > 0, lengths, 1)[:, None], normal)
        moments = simplex_moments([start, end], lengths, top_rank)
    angle = np.arctan2(dot(facets.normal[other], towards), dot(facets.normal[other], normal))
    return Hinges(facets.body[face], normal, towards, angle, moments)


def _inside_out(mesh: Mesh, corners: Floats, facets: Facets, closed: Bools) -> Bools:
    """The closed pieces that face the wrong way. One inside another of its label is a cavity."""
    count, d = len(closed), corners.shape[1]
    wrong = closed & (volume_moments(facets._replace(body=mesh.piece), count, 0)[:, 0] < 0)
    if count == len(mesh.ids):
        return wrong
    firsts, negative = np.unique(mesh.piece, return_index=True)[1], wrong.copy()
    order = np.argsort(mesh.body, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(mesh.body[order])) + 1):
        own = own[closed[mesh.piece[own]]]
        outwards = np.where(negative[mesh.piece[own], None, None], corners[own, ::-1], corners[own])
        for piece in np.unique(mesh.piece[own]):
            point = corners[firsts[piece]].sum(axis=0) / d
            depth = topology.winding_number(outwards[mesh.piece[own] != piece], point)
            wrong[piece] ^= round(depth) % 2 == 1
    return wrong


def _any_in(owners: Ints, count: int) -> Bools:
    return np.bincount(owners, minlength=count) > 0


def _euler(mesh: Mesh, hinges: Hinges, d: int) -> Floats:
    """In 2D the total turn, and in 3D half of V - E + F with E = 3 F / 2."""
    count = len(mesh.ids)
    if d == 2:
        return np.rint(np.bincount(hinges.body, hinges.angle, count) / (2 * np.pi))
    firsts = np.unique(mesh.piece[:, None] << 32 | mesh.faces, return_index=True)[1] // d
    return np.asarray(np.bincount(mesh.body[firsts]) - np.bincount(mesh.body) / 2) / 2


def _at_vertices(mesh: Mesh, corners: Floats, r: int) -> Floats:
    """Φ_0^{r,0} in 3D: each vertex counts by what its angles lack of a full turn."""
    ahead, back = (np.roll(corners, step, axis=1) - corners for step in (-1, 1))
    angles = np.arctan2(np.linalg.norm(np.cross(ahead, back), axis=-1), dot(ahead, back))
    # A face without a size still has angles that add up to π.
    angles += (np.pi - angles.sum(axis=1, keepdims=True)) * np.eye(3)[
        np.minimum(dot(ahead, ahead), dot(back, back)).argmin(axis=1)
    ]
    weights = -angles.ravel()
    weights[np.unique(mesh.piece[:, None] << 32 | mesh.faces, return_index=True)[1]] += 2 * np.pi
    moments = powers(corners.reshape(-1, 3), r) * weights[:, None]
    return summed(moments, np.repeat(mesh.body, 3), len(mesh.ids)) / (4 * np.pi * factorial(r))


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
    is open or not manifold keeps its area and its surface tensors, and gets a note.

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
        A row for each label, or else for each connected piece, counted from 1. Nothing is
        estimated, so there are no errors. In 3D, Φ_0 is NaN if both r and s are above 0.

    Examples
    --------
    >>> corners, edges = [(0, 0), (0, 4), (1, 4), (1, 0)], [(0, 1), (1, 2), (2, 3), (3, 0)]
    >>> vm.measure_mesh(corners, edges)[["area", "perimeter", "beta_surface"]].round(9).values
    array([[ 4.  , 10.  ,  0.25]])
    """
    settings, (points, faces) = Settings.of(locals()), checked_mesh(vertices, faces)
    mesh, d = mended(points, faces, labels), points.shape[1]
    count, joints, body = len(mesh.ids), mesh.joints, mesh.body
    faults = {
        "open": joints.loose // d,
        "not manifold": joints.crowded // d,
        "one-sided": np.flatnonzero(mesh.one_sided),
    }
    closed = ~_any_in(mesh.piece[np.concatenate(list(faults.values()))], mesh.piece.max() + 1)
    # About a point of its own, a small body far from the origin loses no digits.
    anchors = points[mesh.faces[np.unique(body, return_index=True)[1], 0]]
    corners = points[mesh.faces] - anchors[body, None]
    normals, sizes = _normals(corners, joints.pairs)
    facets = Facets(body, normals, simplex_moments(list(corners.swapaxes(0, 1)), sizes, 2))
    hinges = _hinges(corners, facets, joints.pairs, 0)
    turned = _inside_out(mesh, corners, facets, closed)[mesh.piece]
    signs = np.where(turned, -1.0, 1.0)
    facets = facets._replace(normal=normals * signs[:, None])
    of_hinge = signs[joints.pairs[:, 0] // d]
    hinges = hinges._replace(
        normal=hinges.normal * of_hinge[:, None], angle=hinges.angle * of_hinge
    )

    euler, area = _euler(mesh, hinges, d), np.bincount(body, sizes, count)
    notes = {name: _any_in(body[own], count) for name, own in faults.items()}
    solid = ~_any_in(body[~closed[mesh.piece]], count)
    notes["flat"] = solid & ~(
        volume_moments(facets, count, 0)[:, 0] > _FLAT * area ** (d / (d - 1))
    )
    pieces = np.bincount(body[np.unique(mesh.piece, return_index=True)[1]])
    notes["crosses itself"] = solid & (d == 2) & (pieces == 1) & (euler != 1) & ~notes["flat"]
    solid &= ~(notes["flat"] | notes["crosses itself"])
    centroids, volume_tensor = centred_volume_tensor(facets, count)
    of_the_surface = summed(facets.moments[1], body, count) / np.where(area, area, np.nan)[:, None]
    centroids = np.where(solid[:, None], centroids, of_the_surface)
    if r:
        corners += (anchors if settings.about == "origin" else -centroids)[body, None]
        facets = facets._replace(
            moments=simplex_moments(list(corners.swapaxes(0, 1)), sizes, r + 1)
        )
        hinges = hinges._replace(moments=_hinges(corners, facets, joints.pairs, r).moments)
    estimates = {own: tensors_of(facets, hinges, euler, own) for own in settings.layout(d).ranks}
    if r and not s and d == 3:
        estimates[r, 0][:, 0, 0] = _at_vertices(mesh, corners, r)
    for (_, rank), tensors in estimates.items():
        # Without an inside, the normals have no sign.
        tensors[np.ix_(~solid, (np.arange(d + 1) != d - 1) | bool(rank % 2))] = np.nan
    volume_tensor[~solid] = np.nan

    columns = Columns(d)
    columns.values |= {"label": mesh.ids, "n_mesh_faces": np.bincount(body), "n_pieces": pieces}
    columns.add_vectors("centroid", anchors + centroids)
    add_exact_values(columns, estimates, volume_tensor, (r, s), range(d + 1))
    columns.values["note"] = join_notes(
        {f"{name}: only the values of its surface hold": rows for name, rows in notes.items()}
        | {"pinched at a vertex: the Euler characteristic is doubtful": solid & (euler % 1 != 0)}
    )
    recorded = {name: own for name, own in asdict(settings).items() if name in ("r", "s", "about")}
    return columns.table(unit or "unit", recorded, kind=MESH)
