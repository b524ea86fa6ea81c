"""Convex polytopes, and a box with a hole."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from napari_voromink.core.types import Bools, Floats
from napari_voromink.shapes.body import (
    ROUNDING,
    Body,
    Rule,
    Support,
    barycentric_rule,
    join,
    join_supports,
    parallelotope_volume,
    spherical_simplex_rule,
)
from napari_voromink.shapes.solids import Box


def _simplex_rule(vertices: Floats, degree: int) -> Rule:
    """Return points and weights on a simplex that integrate polynomials up to ``degree``."""
    barycentric, weights = barycentric_rule(len(vertices) - 1, degree // 2 + 1)
    return barycentric @ vertices, weights * parallelotope_volume(vertices[1:] - vertices[0])


class Polytope(Body):
    """The convex hull of points, in any dimension."""

    def __init__(self, points: Floats) -> None:
        self._hull = ConvexHull(points)
        self._planes = np.unique(self._hull.equations, axis=0)

    @property
    def bounds(self) -> Floats:
        return np.array([self._hull.min_bound, self._hull.max_bound])

    @property
    def vertices(self) -> Floats:
        """The extreme points."""
        return np.asarray(self._hull.points[self._hull.vertices])

    def contains(self, points: Floats) -> Bools:
        inside = np.ones(len(points), dtype=bool)
        for plane in self._planes:
            inside &= points @ plane[:-1] + plane[-1] <= ROUNDING
        return inside

    def support(self, k: int, degree: int) -> Support:
        facets_at: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for facet, corners in enumerate(self._hull.simplices):
            for face in combinations(sorted(corners), k + 1):
                facets_at[face].append(facet)
        parts = []
        for face, facets in facets_at.items():
            vertices = self._hull.points[list(face)]
            cone = self._normal_cone(vertices[0], facets, self.dimension - k)
            if cone is not None:
                points, sizes = _simplex_rule(vertices, degree)
                normals, angles = cone
                parts.append(
                    Support(
                        np.repeat(points, len(normals), axis=0),
                        np.tile(normals, (len(points), 1)),
                        np.outer(sizes, angles).ravel(),
                    )
                )
        return join_supports(parts)

    def _normal_cone(self, vertex: Floats, facets: list[int], rank: int) -> Rule | None:
        """Return a quadrature rule for the unit normals at a face.

        The result is None for a simplex that only subdivides a larger face.
        """
        normals = np.unique(self._hull.equations[facets, :-1], axis=0)
        if np.linalg.matrix_rank(normals, tol=ROUNDING) < rank:
            return None
        if len(normals) == rank:
            return spherical_simplex_rule(normals)
        # Every normal at the face has a positive product with this direction.
        outward = vertex - self.vertices.mean(axis=0)
        section = normals / (normals @ outward)[:, None]
        section -= section.mean(axis=0)
        flat = section @ np.linalg.svd(section)[2][: rank - 1].T
        return join([spherical_simplex_rule(normals[part]) for part in Delaunay(flat).simplices])


class CutBox(Body):
    """A box without the interior of a smaller one. It has no positive reach."""

    def __init__(self, outer: Sequence[float], inner: Sequence[float]) -> None:
        self._outer, self._inner = Box(outer), Box(inner)

    @property
    def bounds(self) -> Floats:
        return self._outer.bounds

    def contains(self, points: Floats) -> Bools:
        in_hole = (np.abs(points) < self._inner.half - ROUNDING).all(axis=1)
        return np.asarray(self._outer.contains(points) & ~in_hole)

    def support(self, k: int, degree: int) -> Support:
        points, normals, weights = self._inner.support(k, degree)
        hole = Support(points, -normals, weights * (-1) ** (self.dimension - 1 - k))
        return join_supports([self._outer.support(k, degree), hole])
