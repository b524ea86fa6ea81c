"""Unions of overlapping balls, whose creases have no reach."""

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from napari_voromink.core.types import Bools, Floats
from napari_voromink.shapes.body import Body, Support, join_supports
from napari_voromink.tensors.formulas import omega

_SPHERE_POINTS = 3000
_CIRCLE_POINTS = 128
_ARC_POINTS = 4


def _even_directions(d: int) -> Floats:
    """Spread unit vectors evenly: as a regular polygon, or as a Fibonacci sphere."""
    shares = (np.arange(_SPHERE_POINTS) + 0.5) / _SPHERE_POINTS
    if d == 2:
        return np.column_stack([np.cos(2 * np.pi * shares), np.sin(2 * np.pi * shares)])
    heights, angles = 2 * shares - 1, np.arange(_SPHERE_POINTS) * np.pi * (3 - np.sqrt(5))
    rings = np.sqrt(1 - heights**2)
    return np.column_stack([heights, rings * np.cos(angles), rings * np.sin(angles)])


class BallUnion(Body):
    """A union of balls in 2D or 3D, which gives its tensors for k >= 1."""

    def __init__(self, centres: Floats, radii: Floats) -> None:
        self._centres, self._radii = centres, radii
        # Lifted by one axis, the nearest centre is that of the ball of the least power.
        self._tree = cKDTree(np.column_stack([centres, np.sqrt(radii.max() ** 2 - radii**2)]))

    @property
    def bounds(self) -> Floats:
        radii = self._radii[:, None]
        return np.array([(self._centres - radii).min(axis=0), (self._centres + radii).max(axis=0)])

    def contains(self, points: Floats) -> Bools:
        """Tell which points lie in a ball.

        Points on a sphere count as outside, so this also finds the free surface.
        """
        lifted, limit = np.pad(points, ((0, 0), (0, 1))), self._radii.max() * (1 - 1e-9)
        return np.asarray(np.isfinite(self._tree.query(lifted, distance_upper_bound=limit)[0]))

    @cached_property
    def _caps(self) -> tuple[Support, Floats]:
        """The area measure of the free surface, and the ball's radius at each of its points."""
        d, directions = self.dimension, _even_directions(self.dimension)
        points = self._centres[:, None] + self._radii[:, None, None] * directions
        free = ~self.contains(points.reshape(-1, d)).reshape(points.shape[:2])
        balls, which = np.nonzero(free)
        areas = omega(d) * self._radii[balls] ** (d - 1) / len(directions)
        return Support(points[free], directions[which], areas), self._radii[balls]

    def _crease(self, i: int, j: int) -> Support:
        """Sample the curvature measure on the free part of the circle where two spheres meet.

        The measure is the length times minus the angle of the crease.
        """
        between, first, second = self._centres[j] - self._centres[i], self._radii[i], self._radii[j]
        distance = np.linalg.norm(between)
        height = (distance**2 + first**2 - second**2) / (2 * distance)
        radius, turns = np.sqrt(first**2 - height**2), np.arange(_CIRCLE_POINTS) / _CIRCLE_POINTS
        across = np.linalg.svd(between[None])[2][1:]
        ring = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]) @ across
        points = self._centres[i] + height * between / distance + radius * ring
        free = ~self.contains(points)
        ends = np.arctan2([height, height - distance], radius)
        nodes, weights = np.polynomial.legendre.leggauss(_ARC_POINTS)
        tilts = (ends.mean() + nodes * np.ptp(ends) / 2)[:, None, None]
        normals = np.cos(tilts) * ring[free] + np.sin(tilts) * between / distance
        sizes = -weights * np.ptp(ends) * np.pi * radius / _CIRCLE_POINTS
        return Support(
            np.tile(points[free], (_ARC_POINTS, 1)),
            normals.reshape(-1, 3),
            np.repeat(sizes, free.sum()),
        )

    @cached_property
    def _curvature(self) -> Support:
        """The curvature measure in 3D, of the caps and of the creases between them."""
        (caps, radii), sizes = self._caps, self._radii
        creases = [
            self._crease(i, j)
            for i, j in sorted(cKDTree(self._centres).query_pairs(2 * sizes.max()))
            if abs(sizes[i] - sizes[j])
            < np.linalg.norm(self._centres[i] - self._centres[j])
            < sizes[i] + sizes[j]
        ]
        return join_supports([caps._replace(weights=2 * caps.weights / radii), *creases])

    def support(self, k: int, degree: int) -> Support:
        if k == 0:
            raise ValueError("A union of balls gives no tensors for k = 0.")
        return self._caps[0] if k == self.dimension - 1 else self._curvature
