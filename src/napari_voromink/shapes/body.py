"""Bodies whose Minkowski tensors are known, and the quadrature rules that give them.

A `Body` tells which points it contains, so that it can be digitised. It also gives a quadrature
rule for each of its support measures Λ_k, from which its tensors follow by their definition (the
paper's section 2):

    Φ_k^{r,s} = ω_{d-k} / (r! s! ω_{d-k+s}) ∫ x^r u^s Λ_k(d(x, u))

Here x is a point of the boundary, and u an outer normal there. The rules are built from Gauss
rules on simplices, spheres and spherical simplices.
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

# The points of a quadrature rule as rows, and their weights.
Rule = tuple[Floats, Floats]

# A margin by which lattice points on the surface belong to the closed body, despite rounding.
ROUNDING = 1e-9
# A spherical simplex is halved until no chord on the unit sphere is longer than this. The radial
# projection is then smooth enough for about 10 digits.
_LONGEST_SPHERICAL_EDGE = 0.8
# The Gauss points along each direction of such a simplex.
_SPHERICAL_ORDER = 8
# The empty voxels on each side of a digitised body.
_MARGIN_VOXELS = 2
# About this many voxels are tested at once, which bounds the memory for their coordinates.
_SLAB_VOXELS = 2**20


@cache
def barycentric_rule(k: int, order: int) -> Rule:
    """Return a Gauss rule on the standard k-simplex, with points in barycentric coordinates.

    The simplex is a cone over the (k - 1)-simplex, which is cut at ``order`` heights. The weights
    add up to its volume 1 / k!.
    """
    if k == 0:
        return np.ones((1, 1)), np.ones(1)
    base, base_weights = barycentric_rule(k - 1, order)
    nodes, node_weights = roots_jacobi(order, k - 1, 0)
    heights = (nodes + 1) / 2
    layers = [_at_height(base * (1 - height), height) for height in heights]
    return np.concatenate(layers), np.outer(node_weights / 2**k, base_weights).ravel()


@cache
def sphere_rule(d: int, order: int) -> Rule:
    """Return a rule on the unit sphere in d dimensions that is exact below degree ``2 * order``."""
    if d == 1:
        return np.array([[-1.0], [1.0]]), np.ones(2)
    ring, ring_weights = sphere_rule(d - 1, order)
    heights, height_weights = roots_jacobi(order, (d - 3) / 2, (d - 3) / 2)
    rings = [_at_height(ring * np.sqrt(1 - height * height), height) for height in heights]
    return np.concatenate(rings), np.outer(height_weights, ring_weights).ravel()


def _at_height(points: Floats, height: float) -> Floats:
    """Give points one more coordinate, which is the same for all."""
    return np.column_stack([points, np.full(len(points), height)])


def spherical_simplex_rule(corners: Floats) -> Rule:
    """Return a rule on the part of the unit sphere that the unit vectors ``corners`` span."""
    edge_lengths = {
        (i, j): float(np.linalg.norm(corners[i] - corners[j]))
        for i, j in combinations(range(len(corners)), 2)
    }
    if edge_lengths and max(edge_lengths.values()) > _LONGEST_SPHERICAL_EDGE:
        longest_edge = max(edge_lengths, key=lambda edge: edge_lengths[edge])
        middle = corners[list(longest_edge)].sum(axis=0)
        half_rules = []
        for end in longest_edge:
            half = corners.copy()
            half[end] = middle / np.linalg.norm(middle)
            half_rules.append(spherical_simplex_rule(half))
        return join(half_rules)

    # Project a rule on the flat simplex onto the sphere, and scale its weights by the Jacobian.
    barycentric, flat_weights = barycentric_rule(len(corners) - 1, _SPHERICAL_ORDER)
    flat_points = barycentric @ corners
    norms = np.linalg.norm(flat_points, axis=1)
    weights = flat_weights * parallelotope_volume(corners) / norms ** len(corners)
    return flat_points / norms[:, None], weights


def parallelotope_volume(edges: Floats) -> float:
    """Return the volume that the rows of ``edges`` span within their subspace, or 1 for no rows."""
    if not len(edges):
        return 1.0
    return float(np.linalg.svd(edges, compute_uv=False).prod())


def join(rules: list[Rule]) -> Rule:
    """Join the rules of disjoint regions into the rule of their union."""
    points, weights = zip(*rules, strict=True)
    return np.concatenate(points), np.concatenate(weights)


class Support(NamedTuple):
    """A quadrature rule for ω_{d-k} Λ_k: boundary points and outer normals as rows, and weights."""

    points: Floats
    normals: Floats
    weights: Floats


def join_supports(parts: Sequence[Support]) -> Support:
    """Join the rules of several measures into the rule of their sum."""
    points, normals, weights = zip(*parts, strict=True)
    return Support(np.concatenate(points), np.concatenate(normals), np.concatenate(weights))


class Body(ABC):
    """A compact set whose Minkowski tensors are known by quadrature."""

    @abstractmethod
    def contains(self, points: Floats) -> Bools:
        """Tell which rows of ``points`` lie in the closed body."""

    @abstractmethod
    def support(self, k: int, degree: int) -> Support:
        """Return a rule for the k-th support measure, exact up to ``degree`` in the position."""

    @property
    @abstractmethod
    def bounds(self) -> Floats:
        """The lower and the upper corner of a box around the body, as a (2, d) array."""

    @property
    def dimension(self) -> int:
        """The dimension of the space."""
        return int(self.bounds.shape[1])

    def tensor(self, k: int, r: int = 0, s: int = 0) -> Floats:
        """Compute Φ_k^{r,s} about the origin, as an array with r + s axes of length d."""
        d = self.dimension
        if k == d:
            return np.zeros((d,) * (r + s)) if s else self._volume_tensor(r)
        points, normals, weights = self.support(k, r)
        moments = (powers(points, r) * weights[:, None]).T @ powers(normals, s)
        symmetrised = moments.ravel() @ product_matrix(d, r, s)
        normalisation = factorial(r) * factorial(s) * omega(d - k + s)
        return expand(symmetrised / normalisation, d, r + s)

    def _volume_tensor(self, r: int) -> Floats:
        """Compute Φ_d^{r,0} = ∫ x^r dx / r! from the boundary, since div(x x^r) = (d + r) x^r."""
        d = self.dimension
        points, normals, weights = self.support(d - 1, r + 1)
        flux = weights * (points * normals).sum(axis=1)
        return expand(flux @ powers(points, r) / ((d + r) * factorial(r)), d, r)

    def digitise(
        self, spacing: float | Sequence[float] = 1.0, shift: float = 0.0
    ) -> tuple[Bools, Floats]:
        """Sample the body at the points ``(integers + shift) * spacing``.

        Returns a mask with an empty margin, and the position of its first voxel.
        """
        d = self.dimension
        steps = np.broadcast_to(np.asarray(spacing, dtype=float), d)
        low, high = self.bounds
        first = np.floor(low / steps) - _MARGIN_VOXELS
        last = np.ceil(high / steps) + _MARGIN_VOXELS
        coordinates = [
            (np.arange(first[axis], last[axis] + 1) + shift) * steps[axis] for axis in range(d)
        ]
        mask = np.empty([len(along_axis) for along_axis in coordinates], dtype=bool)
        slab_count = min(max(1, mask.size // _SLAB_VOXELS), len(mask))
        for planes in np.array_split(np.arange(len(mask)), slab_count):
            slab_coordinates = [coordinates[0][planes], *coordinates[1:]]
            points = np.stack(np.meshgrid(*slab_coordinates, indexing="ij"), axis=-1)
            is_inside = self.contains(points.reshape(-1, d))
            mask[planes] = is_inside.reshape(points.shape[:-1])
        return mask, (first + shift) * steps

    def points(self, spacing: float, shift: float = 0.0) -> Floats:
        """Return the lattice points in the body, as an (N, d) cloud."""
        mask, origin = self.digitise(spacing, shift)
        return np.argwhere(mask) * spacing + origin


@dataclass(frozen=True, eq=False)
class Moved(Body):
    """A body that is rotated about the origin, and then shifted by ``offset``."""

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
        half_sides = np.abs(self.rotation) @ (high - low) / 2
        return np.array([centre - half_sides, centre + half_sides])
