"""What all exact bodies share: tensors from support measures, and digitising.

Gauss rules on simplices, spheres and spherical simplices.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from ..core.types import Bools, Floats
from ..tensors.formulas import omega
from ..tensors.symmetric import expand, powers, product_matrix

Rule = tuple[Floats, Floats]

# Radial projection is smooth enough below this edge length for about 10 digits.
_LONGEST_SPHERICAL_EDGE = 0.8
_SPHERICAL_ORDER = 8


@cache
def barycentric_rule(k: int, order: int) -> Rule:
    """Collapsed Gauss rule on the standard k-simplex, of volume 1 / k!."""
    if k == 0:
        return np.ones((1, 1)), np.ones(1)
    base, base_weights = barycentric_rule(k - 1, order)
    nodes, weights = roots_jacobi(order, k - 1, 0)
    height = (nodes + 1) / 2
    points = np.concatenate(
        [np.column_stack([base * (1 - t), np.full(len(base), t)]) for t in height]
    )
    return points, np.outer(weights / 2**k, base_weights).ravel()


def parallelotope_volume(edges: Floats) -> float:
    """The volume that the rows span, within their own subspace."""
    return float(np.linalg.svd(edges, compute_uv=False).prod()) if len(edges) else 1.0


def spherical_simplex_rule(corners: Floats) -> Rule:
    """Points and weights on the part of the unit sphere that ``corners`` span."""
    lengths = {
        (i, j): float(np.linalg.norm(corners[i] - corners[j]))
        for i, j in combinations(range(len(corners)), 2)
    }
    if lengths and max(lengths.values()) > _LONGEST_SPHERICAL_EDGE:
        edge = max(lengths, key=lengths.__getitem__)
        middle = corners[list(edge)].sum(axis=0)
        halves = []
        for end in edge:
            half = corners.copy()
            half[end] = middle / np.linalg.norm(middle)
            halves.append(spherical_simplex_rule(half))
        return join(halves)
    barycentric, weights = barycentric_rule(len(corners) - 1, _SPHERICAL_ORDER)
    points = barycentric @ corners
    norms = np.linalg.norm(points, axis=1)
    return points / norms[:, None], weights * parallelotope_volume(corners) / norms ** len(corners)


@cache
def sphere_rule(d: int, order: int) -> Rule:
    """Points and weights on the unit sphere, exact below degree ``2 * order``."""
    if d == 1:
        return np.array([[-1.0], [1.0]]), np.ones(2)
    ring, ring_weights = sphere_rule(d - 1, order)
    heights, weights = roots_jacobi(order, (d - 3) / 2, (d - 3) / 2)
    points = [np.column_stack([ring * np.sqrt(1 - t * t), np.full(len(ring), t)]) for t in heights]
    return np.concatenate(points), np.outer(weights, ring_weights).ravel()


def join(rules: list[Rule]) -> Rule:
    """The rule of a union of disjoint regions."""
    return np.concatenate([p for p, _ in rules]), np.concatenate([w for _, w in rules])


# Lattice points on the surface belong to the closed body despite rounding.
ROUNDING = 1e-9


class Support(NamedTuple):
    """Quadrature of the measure ``omega_{d-k} * Lambda_k`` on points and normals."""

    points: Floats
    normals: Floats
    weights: Floats


def join_supports(parts: Sequence[Support]) -> Support:
    """The sum of several measures."""
    return Support(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class Body(ABC):
    """A compact set whose Minkowski tensors are known by quadrature."""

    @abstractmethod
    def contains(self, points: Floats) -> Bools:
        """Which rows of ``points`` lie in the closed body."""

    @abstractmethod
    def support(self, k: int, degree: int) -> Support:
        """The k-th support measure, exact up to ``degree`` in the position."""

    @property
    @abstractmethod
    def bounds(self) -> Floats:
        """Lower and upper corner of a box around the body."""

    @property
    def dimension(self) -> int:
        """Dimension of the space."""
        return int(self.bounds.shape[1])

    def tensor(self, k: int, r: int = 0, s: int = 0) -> Floats:
        """``Phi_k^{r,s}`` about the origin, of shape ``(d,) * (r + s)``."""
        d = self.dimension
        if k == d:
            if s:
                return np.zeros((d,) * (r + s))
            # Divergence theorem: div(x * x**r) = (d + r) * x**r.
            points, normals, weights = self.support(d - 1, r + 1)
            flux = weights * (points * normals).sum(axis=1)
            return expand(flux @ powers(points, r) / ((d + r) * factorial(r)), d, r)
        points, normals, weights = self.support(k, r)
        outer = (powers(points, r) * weights[:, None]).T @ powers(normals, s)
        packed = outer.ravel() @ product_matrix(d, r, s)
        return expand(packed / (factorial(r) * factorial(s) * omega(d - k + s)), d, r + s)

    def digitise(
        self, spacing: float | Sequence[float] = 1.0, shift: float = 0.0
    ) -> tuple[Bools, Floats]:
        """Sample at ``(integers + shift) * spacing``, with an empty margin.

        Returns the mask and the position of its first voxel.
        """
        steps = np.broadcast_to(np.asarray(spacing, dtype=float), self.dimension)
        first = np.floor(self.bounds[0] / steps) - 2
        last = np.ceil(self.bounds[1] / steps) + 2
        axes = [
            (np.arange(a, b + 1) + shift) * h for a, b, h in zip(first, last, steps, strict=True)
        ]
        mask = np.empty([len(axis) for axis in axes], dtype=bool)
        slabs = max(1, mask.size // 2**20)
        for rows in np.array_split(np.arange(len(mask)), min(slabs, len(mask))):
            points = np.stack(np.meshgrid(axes[0][rows], *axes[1:], indexing="ij"), axis=-1)
            mask[rows] = self.contains(points.reshape(-1, self.dimension)).reshape(
                points.shape[:-1]
            )
        return mask, (first + shift) * steps

    def points(self, spacing: float, shift: float = 0.0) -> Floats:
        """The lattice points in the body, as an (N, d) cloud."""
        mask, origin = self.digitise(spacing, shift)
        return np.argwhere(mask) * spacing + origin


@dataclass(frozen=True, eq=False)
class Moved(Body):
    """A body rotated about the origin, then shifted."""

    body: Body
    rotation: Floats
    offset: Floats

    def contains(self, points: Floats) -> Bools:
        return self.body.contains((points - self.offset) @ self.rotation)

    def support(self, k: int, degree: int) -> Support:
        points, normals, weights = self.body.support(k, degree)
        return Support(points @ self.rotation.T + self.offset, normals @ self.rotation.T, weights)

    @property
    def bounds(self) -> Floats:
        low, high = self.body.bounds
        centre = self.rotation @ (low + high) / 2 + self.offset
        half = np.abs(self.rotation) @ (high - low) / 2
        return np.array([centre - half, centre + half])
