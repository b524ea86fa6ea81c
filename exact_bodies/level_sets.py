"""Bodies where a smooth field is positive: dented grains, scans and porous phases."""

from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from scipy.ndimage import map_coordinates

from napari_voromink.core.types import Bools, Floats
from napari_voromink.shapes.body import Body, Support

_BATCH = 2**14


def _cubic_weights(t: Floats) -> Floats:
    """Evaluate the four cubic B-splines at ``t`` within a cell, as (point, derivative, node)."""
    coefficients = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
    one, zero = np.ones_like(t), np.zeros_like(t)
    monomials = [[one, t, t**2, t**3], [zero, one, 2 * t, 3 * t**2], [zero, zero, 2 * one, 6 * t]]
    return np.asarray(np.moveaxis(np.array(monomials), -1, 0) @ coefficients)


class LevelSet(Body):
    """The body where the cubic spline with these coefficients, ``step`` apart, is at least 0.

    Its box begins at the origin and leaves out two coefficients at each end. A surface that leaves
    the box just ends there, as that of a phase does. The quadrature takes the points where
    ``lines`` grid lines to a cell, along each axis, meet the surface.
    """

    def __init__(self, coefficients: Floats, step: float = 1.0, lines: int = 1) -> None:
        self._coefficients, self._step, self._lines = coefficients, step, lines

    def scaled(self, factor: float) -> "LevelSet":
        """Return this body enlarged by a factor."""
        return LevelSet(self._coefficients, self._step * factor, self._lines)

    @property
    def bounds(self) -> Floats:
        return np.outer([0, self._step], np.array(self._coefficients.shape) - 4)

    def contains(self, points: Floats) -> Bools:
        inside = ((points >= 0) & (points <= self.bounds[1])).all(axis=1)
        nodes = points[inside].T / self._step + 1.5
        inside[inside] = map_coordinates(self._coefficients, nodes, prefilter=False) >= 0
        return np.asarray(inside)

    def _derivatives(self, nodes: Floats) -> Floats:
        """Evaluate the spline's derivatives up to the order 2 along each axis.

        Entry [point, i, j, ...] is the derivative of order i, j, ... along the axes.
        """
        d, parts = self.dimension, [np.empty((0, *(3,) * self.dimension))]
        around = np.array(list(product(range(-1, 3), repeat=d)))
        for start in range(0, len(nodes), _BATCH):
            cells, within = np.divmod(nodes[start : start + _BATCH], 1)
            indices = np.moveaxis(cells.astype(int)[:, None] + around, -1, 0)
            values = self._coefficients[tuple(indices)]
            for axis in range(d):
                weights = _cubic_weights(within[:, axis])
                values = np.swapaxes(weights @ values.reshape(len(cells), 4, -1), 1, 2)
            parts.append(values.reshape(-1, *(3,) * d))
        return np.concatenate(parts)

    def _crossings(self, axis: int) -> Floats:
        """Find where the grid lines along an axis meet the surface, in units of nodes."""
        values, places = self._coefficients, []
        for along, size in enumerate(values.shape):
            positions = 1.5 + (np.arange((size - 4) * self._lines + 1) + 0.5) / self._lines
            positions = positions - 0.5 / self._lines if along == axis else positions[:-1]
            matrix = np.zeros((len(positions), size), dtype=np.float32)
            columns = positions.astype(int)[:, None] + np.arange(-1, 3)
            np.put_along_axis(matrix, columns, _cubic_weights(positions % 1)[:, 0], axis=1)
            values = np.tensordot(values.astype(np.float32), matrix, axes=(0, 1))
            places.append(positions)
        crossed = np.nonzero(np.diff(values >= 0, axis=axis))
        before = values[crossed]
        after = values[tuple(index + (along == axis) for along, index in enumerate(crossed))]
        nodes = np.column_stack(
            [positions[index] for positions, index in zip(places, crossed, strict=True)]
        )
        low = nodes[:, axis].copy()
        nodes[:, axis] += before / (before - after) / self._lines
        table = self._derivatives(nodes).reshape(len(nodes), -1)
        newton = nodes[:, axis] - table[:, 0] / table[:, 3 ** (self.dimension - 1 - axis)]
        nodes[:, axis] = np.clip(newton, low, low + 1 / self._lines)
        return nodes

    @cached_property
    def _surface(self) -> tuple[Support, Floats]:
        """The area measure, and the shape operator at its points."""
        d = self.dimension
        crossings = [self._crossings(axis) for axis in range(d)]
        nodes, orders = np.concatenate(crossings), np.eye(d, dtype=int)
        table = self._derivatives(nodes)
        gradient = np.column_stack([table[:, *order] for order in orders])
        hessian = np.empty((len(nodes), d, d))
        for i, j in combinations_with_replacement(range(d), 2):
            hessian[:, i, j] = hessian[:, j, i] = table[:, *(orders[i] + orders[j])]
        slope = np.linalg.norm(gradient, axis=1)
        normals = -gradient / slope[:, None]
        tangent = np.eye(d) - normals[:, :, None] * normals[:, None, :]
        operator = -tangent @ hessian @ tangent / (slope[:, None, None] * self._step)
        # A crossing stands for the area 1 / |n_axis|, and the axes share it as n_axis².
        axes = np.repeat(np.arange(d), [len(along_axis) for along_axis in crossings])
        areas = np.abs(normals[np.arange(len(nodes)), axes]) * (self._step / self._lines) ** (d - 1)
        return Support((nodes - 1.5) * self._step, normals, areas), operator

    def support(self, k: int, degree: int) -> Support:
        area, operator = self._surface
        trace = np.trace(operator, axis1=1, axis2=2)
        gaussian = (trace**2 - (operator**2).sum(axis=(1, 2))) / 2
        density = (1.0, trace, gaussian)[self.dimension - 1 - k]
        return area._replace(weights=area.weights * density)


class SampledField(Body):
    """The body where a smooth field on a fine grid is positive, with co-area integrals.

    Unlike a `LevelSet` it is linear between the nodes, so the two give slightly different bodies.
    """

    def __init__(self, field: Floats) -> None:
        self._field = field
        gradient = np.array(np.gradient(field))
        slope = np.maximum(np.linalg.norm(gradient, axis=0), 1e-12)
        normals, height = -gradient / slope, field / slope
        near = np.abs(height) < 1.5
        # The slope of a smooth step in the height, which need not be a true distance.
        rise = -(np.array(np.gradient(np.clip(height, -9, 9))) * normals).sum(axis=0)
        self._areas = ((1 + np.cos(np.pi * height / 1.5)) / 3 * rise)[near]
        self._bends = sum(np.gradient(part, axis=i)[near] for i, part in enumerate(normals))
        self._normals = normals[:, near].T
        self._points = np.argwhere(near) + self._normals * height[near, None]

    @property
    def bounds(self) -> Floats:
        return np.array([self._points.min(axis=0), self._points.max(axis=0)])

    def contains(self, points: Floats) -> Bools:
        return np.asarray(map_coordinates(self._field, points.T, order=1, cval=-1) > 0)

    def support(self, k: int, degree: int) -> Support:
        density = {1: 1.0, 2: self._bends}[self.dimension - k]
        return Support(self._points, self._normals, self._areas * density)
