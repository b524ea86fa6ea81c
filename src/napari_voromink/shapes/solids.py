"""Simple bodies about the origin: ellipsoids, shells, tori, and boxes with sharp or round edges.

On a smooth boundary, the k-th support measure weights the area by an elementary symmetric
polynomial of the principal curvatures, that of degree d - 1 - k. On a box it lies on the faces of
dimension k, each with its cone of outer normals. The paper's section 2 has both formulas.
"""

from collections.abc import Sequence
from itertools import combinations, product
from math import comb

import numpy as np

from ..core.types import Bools, Floats
from .body import ROUNDING, Body, Support, join_supports, sphere_rule, spherical_simplex_rule

# The order of the sphere's rule for an ellipsoid, by dimension. The rule has 2 order^(d-1) points,
# so higher dimensions take a lower order.
_ELLIPSOID_ORDERS = {2: 200, 3: 48}
_ELLIPSOID_ORDER_BEYOND_3D = 20
# The order of the sphere's rule for a shell, which is then exact below rank 20.
_SHELL_ORDER = 10
# The number of equal steps along each of a torus's two angles.
_TORUS_STEPS = 32


class Ellipsoid(Body):
    """An axis-parallel ellipsoid about the origin, in any dimension."""

    def __init__(self, semi_axes: Sequence[float]) -> None:
        self._semi_axes = np.asarray(semi_axes, dtype=float)

    @property
    def bounds(self) -> Floats:
        return np.array([-self._semi_axes, self._semi_axes])

    def contains(self, points: Floats) -> Bools:
        return np.asarray(((points / self._semi_axes) ** 2).sum(axis=1) <= 1 + ROUNDING)

    def support(self, k: int, degree: int) -> Support:
        # The boundary is the unit sphere, stretched by the semi-axes.
        d = self.dimension
        semi_axes = self._semi_axes
        order = _ELLIPSOID_ORDERS.get(d, _ELLIPSOID_ORDER_BEYOND_3D)
        sphere, sphere_weights = sphere_rule(d, order)
        gradients = sphere / semi_axes
        slopes = np.linalg.norm(gradients, axis=1)
        normals = gradients / slopes[:, None]
        areas = sphere_weights * semi_axes.prod() * slopes

        onto_tangent = np.eye(d) - normals[:, :, None] * normals[:, None, :]
        shape_operators = (onto_tangent / semi_axes**2) @ onto_tangent / slopes[:, None, None]
        # The smallest eigenvalue is the zero along the normal.
        curvatures = np.linalg.eigvalsh(shape_operators)[:, 1:]
        curvature_polynomial = sum(
            curvatures[:, list(chosen)].prod(axis=1)
            for chosen in combinations(range(d - 1), d - 1 - k)
        )
        return Support(sphere * semi_axes, normals, areas * curvature_polynomial)


class Shell(Body):
    """The points whose distance from the origin lies between two radii."""

    def __init__(self, inner: float, outer: float, dimension: int) -> None:
        self._inner = inner
        self._outer = outer
        self._dimension = dimension

    @property
    def bounds(self) -> Floats:
        return np.outer([-self._outer, self._outer], np.ones(self._dimension))

    def contains(self, points: Floats) -> Bools:
        distances = np.linalg.norm(points, axis=1)
        is_outside_hole = distances >= self._inner - ROUNDING
        return np.asarray(is_outside_hole & (distances <= self._outer + ROUNDING))

    def support(self, k: int, degree: int) -> Support:
        d = self._dimension
        sphere, sphere_weights = sphere_rule(d, _SHELL_ORDER)
        unit_ball_weights = sphere_weights * comb(d - 1, k)
        outer_weights = unit_ball_weights * self._outer**k
        # On the inner sphere, the normals point inwards and all curvatures are negative.
        inner_weights = unit_ball_weights * self._inner**k * (-1) ** (d - 1 - k)
        outer_side = Support(sphere * self._outer, sphere, outer_weights)
        inner_side = Support(sphere * self._inner, -sphere, inner_weights)
        return join_supports([outer_side, inner_side])


class Torus(Body):
    """A solid ring around axis 0, in 3D.

    ``ring`` is the radius of its centre line, and ``tube`` that of its cross-section. Its reach is
    ``ring - tube``.
    """

    def __init__(self, ring: float, tube: float) -> None:
        self._ring = ring
        self._tube = tube

    @property
    def bounds(self) -> Floats:
        outer_radius = self._ring + self._tube
        return np.outer([-1, 1], [self._tube, outer_radius, outer_radius])

    def contains(self, points: Floats) -> Bools:
        beyond_ring = np.hypot(points[:, 1], points[:, 2]) - self._ring
        return np.asarray(np.hypot(beyond_ring, points[:, 0]) <= self._tube + ROUNDING)

    def support(self, k: int, degree: int) -> Support:
        step = 2 * np.pi / _TORUS_STEPS
        angles = np.arange(_TORUS_STEPS) * step
        around_ring, around_tube = (grid.ravel() for grid in np.meshgrid(angles, angles))
        outwards = np.column_stack(
            [np.zeros_like(around_ring), np.cos(around_ring), np.sin(around_ring)]
        )
        cosines = np.cos(around_tube)
        normals = outwards * cosines[:, None]
        normals[:, 0] = np.sin(around_tube)
        points = self._ring * outwards + self._tube * normals

        # The area element is from_axis * tube. The curvatures are 1 / tube and cosine / from_axis.
        from_axis = self._ring + self._tube * cosines
        density_by_order = [cosines, from_axis + self._tube * cosines, from_axis * self._tube]
        return Support(points, normals, density_by_order[k] * step**2)


class Box(Body):
    """An axis-parallel box about the origin. ``half`` holds the halves of its sides."""

    def __init__(self, sides: Sequence[float]) -> None:
        self.half = np.asarray(sides, dtype=float) / 2

    @property
    def bounds(self) -> Floats:
        return np.array([-self.half, self.half])

    def contains(self, points: Floats) -> Bools:
        return np.asarray((np.abs(points) <= self.half + ROUNDING).all(axis=1))

    def support(self, k: int, degree: int) -> Support:
        # A face of dimension k lies at one end of each of d - k axes, and extends along the others.
        # Its normals fill an orthant of those fixed axes.
        d = self.dimension
        nodes, node_weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
        parts = []
        for fixed_axes in map(list, combinations(range(d), d - k)):
            free_axes = [axis for axis in range(d) if axis not in fixed_axes]
            orthant, angles = spherical_simplex_rule(np.eye(d)[fixed_axes])
            for signs in product((-1.0, 1.0), repeat=d - k):
                for chosen_nodes in map(list, product(range(len(nodes)), repeat=k)):
                    # A Gauss point of this face, in units of the half sides.
                    position = np.zeros(d)
                    position[fixed_axes] = signs
                    normals = orthant * position
                    position[free_axes] = nodes[chosen_nodes]
                    points = np.tile(position * self.half, (len(angles), 1))
                    size = (node_weights[chosen_nodes] * self.half[free_axes]).prod()
                    parts.append(Support(points, normals, angles * size))
        return join_supports(parts)


class RoundedBox(Body):
    """The parallel set of a box: all points within ``radius`` of it."""

    def __init__(self, sides: Sequence[float], radius: float) -> None:
        self._box = Box(sides)
        self._radius = radius

    @property
    def bounds(self) -> Floats:
        return np.asarray(self._box.bounds + np.array([[-self._radius], [self._radius]]))

    def nearest_on_core(self, points: Floats) -> Floats:
        """Return, for each point, the nearest point of the box that was rounded."""
        return np.asarray(np.clip(points, -self._box.half, self._box.half))

    def contains(self, points: Floats) -> Bools:
        distances = np.linalg.norm(points - self.nearest_on_core(points), axis=1)
        return np.asarray(distances <= self._radius + ROUNDING)

    def support(self, k: int, degree: int) -> Support:
        # By Steiner's formula, each measure of the box up to order k adds to that of order k.
        parts = []
        for j in range(k + 1):
            points, normals, weights = self._box.support(j, degree)
            factor = comb(self.dimension - 1 - j, k - j) * self._radius ** (k - j)
            parts.append(Support(points + self._radius * normals, normals, weights * factor))
        return join_supports(parts)
