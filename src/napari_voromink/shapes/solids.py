"""Bodies with a smooth boundary: ellipsoids, shells and tori.

Boxes, with sharp or rounded edges.
"""

from collections.abc import Sequence
from itertools import combinations, product
from math import comb

import numpy as np

from ..core.types import Bools, Floats
from .body import ROUNDING, Body, Support, join_supports, sphere_rule, spherical_simplex_rule


class Ellipsoid(Body):
    """An axis-parallel ellipsoid about the origin, in any dimension."""

    def __init__(self, semi_axes: Sequence[float]) -> None:
        self._axes = np.asarray(semi_axes, dtype=float)

    @property
    def bounds(self) -> Floats:
        return np.array([-self._axes, self._axes])

    def contains(self, points: Floats) -> Bools:
        return np.asarray(((points / self._axes) ** 2).sum(axis=1) <= 1 + ROUNDING)

    def support(self, k: int, degree: int) -> Support:
        d = self.dimension
        sphere, weights = sphere_rule(d, {2: 200, 3: 48}.get(d, 20))
        gradient = sphere / self._axes
        slope = np.linalg.norm(gradient, axis=1)
        normals = gradient / slope[:, None]
        tangent = np.eye(d) - normals[:, :, None] * normals[:, None, :]
        shape_operator = tangent / self._axes**2 @ tangent / slope[:, None, None]
        # The smallest eigenvalue is the zero along the normal.
        curvatures = np.linalg.eigvalsh(shape_operator)[:, 1:]
        symmetric = sum(
            curvatures[:, list(chosen)].prod(axis=1)
            for chosen in combinations(range(d - 1), d - 1 - k)
        )
        return Support(
            sphere * self._axes, normals, weights * self._axes.prod() * slope * symmetric
        )


class Shell(Body):
    """The points whose distance from the origin lies between two radii."""

    def __init__(self, inner: float, outer: float, dimension: int) -> None:
        self._inner, self._outer, self._dimension = inner, outer, dimension

    @property
    def bounds(self) -> Floats:
        return np.outer([-self._outer, self._outer], np.ones(self._dimension))

    def contains(self, points: Floats) -> Bools:
        distance = np.linalg.norm(points, axis=1)
        return np.asarray(
            (distance >= self._inner - ROUNDING) & (distance <= self._outer + ROUNDING)
        )

    def support(self, k: int, degree: int) -> Support:
        d = self._dimension
        sphere, weights = sphere_rule(d, 10)
        weights = weights * comb(d - 1, k)
        inward = weights * self._inner**k * (-1) ** (d - 1 - k)
        return join_supports(
            [
                Support(sphere * self._outer, sphere, weights * self._outer**k),
                Support(sphere * self._inner, -sphere, inward),
            ]
        )


class Torus(Body):
    """A solid ring around axis 0. Its reach is ``ring - tube``."""

    def __init__(self, ring: float, tube: float) -> None:
        self._ring, self._tube = ring, tube

    @property
    def bounds(self) -> Floats:
        outer = self._ring + self._tube
        return np.outer([-1, 1], [self._tube, outer, outer])

    def contains(self, points: Floats) -> Bools:
        radial = np.hypot(points[:, 1], points[:, 2]) - self._ring
        return np.asarray(np.hypot(radial, points[:, 0]) <= self._tube + ROUNDING)

    def support(self, k: int, degree: int) -> Support:
        steps = 32
        angles = np.arange(steps) * (2 * np.pi / steps)
        around, across = (grid.ravel() for grid in np.meshgrid(angles, angles))
        radial = np.column_stack([np.zeros_like(around), np.cos(around), np.sin(around)])
        normals = radial * np.cos(across)[:, None]
        normals[:, 0] = np.sin(across)
        distance = self._ring + self._tube * np.cos(across)
        density = [np.cos(across), distance + self._tube * np.cos(across), distance * self._tube][k]
        points = self._ring * radial + self._tube * normals
        return Support(points, normals, density * (2 * np.pi / steps) ** 2)


class Box(Body):
    """An axis-parallel box about the origin."""

    def __init__(self, sides: Sequence[float]) -> None:
        self.half = np.asarray(sides, dtype=float) / 2

    @property
    def bounds(self) -> Floats:
        return np.array([-self.half, self.half])

    def contains(self, points: Floats) -> Bools:
        return np.asarray((np.abs(points) <= self.half + ROUNDING).all(axis=1))

    def support(self, k: int, degree: int) -> Support:
        d = self.dimension
        nodes, node_weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
        parts = []
        for fixed in map(list, combinations(range(d), d - k)):
            free = [axis for axis in range(d) if axis not in fixed]
            orthant, angles = spherical_simplex_rule(np.eye(d)[fixed])
            for signs, choice in product(
                product((-1.0, 1.0), repeat=d - k), product(range(len(nodes)), repeat=k)
            ):
                corner = np.zeros(d)
                corner[fixed] = signs
                normals = orthant * corner
                corner[free] = nodes[list(choice)]
                size = (node_weights[list(choice)] * self.half[free]).prod()
                parts.append(
                    Support(np.tile(corner * self.half, (len(angles), 1)), normals, angles * size)
                )
        return join_supports(parts)


class RoundedBox(Body):
    """The parallel set of a box at distance ``radius``."""

    def __init__(self, sides: Sequence[float], radius: float) -> None:
        self._box = Box(sides)
        self._radius = radius

    @property
    def bounds(self) -> Floats:
        return np.asarray(self._box.bounds + np.array([[-self._radius], [self._radius]]))

    def nearest_on_core(self, points: Floats) -> Floats:
        """The nearest point of the box that was rounded."""
        return np.asarray(np.clip(points, -self._box.half, self._box.half))

    def contains(self, points: Floats) -> Bools:
        distance = np.linalg.norm(points - self.nearest_on_core(points), axis=1)
        return np.asarray(distance <= self._radius + ROUNDING)

    def support(self, k: int, degree: int) -> Support:
        parts = []
        for j in range(k + 1):
            points, normals, weights = self._box.support(j, degree)
            factor = comb(self.dimension - 1 - j, k - j) * self._radius ** (k - j)
            parts.append(Support(points + self._radius * normals, normals, weights * factor))
        return join_supports(parts)
