"""Symmetric tensors, stored by their independent components.

A component is named by its sorted index tuple: (0, 0), (0, 1), (1, 1) for rank 2 in the plane.
Its value is the tensor's entry there, with no multinomial factor. A *packed* array has the
components along its last axis.

Linear maps of tensors are small matrices of the shape (old component, new component), which are
applied as ``packed @ matrix``. ``v**rank`` stands for the tensor power v ⊗ ... ⊗ v.
"""

from collections import Counter
from functools import cache
from itertools import combinations_with_replacement, product
from math import comb, factorial, prod

import numpy as np

from ..core.types import Floats, Ints

Indices = tuple[int, ...]


@cache
def components(d: int, rank: int) -> tuple[Indices, ...]:
    """List the index tuples of the independent components, in storage order."""
    return tuple(combinations_with_replacement(range(d), rank))


@cache
def _positions(d: int, rank: int) -> dict[Indices, int]:
    return {indices: i for i, indices in enumerate(components(d, rank))}


def position(d: int, indices: Indices) -> int:
    """Find the component that stores the entry at ``indices``, which may be in any order."""
    return _positions(d, len(indices))[tuple(sorted(indices))]


@cache
def multiplicities(d: int, rank: int) -> Floats:
    """Count the entries of the full tensor that each component stands for."""
    counts = []
    for indices in components(d, rank):
        repeats = Counter(indices).values()
        counts.append(factorial(rank) / prod(map(factorial, repeats)))
    return np.array(counts)


@cache
def entry_positions(d: int, rank: int) -> Ints:
    """Find the component of each entry of the full tensor, as an array of that tensor's shape."""
    entries = [position(d, indices) for indices in product(range(d), repeat=rank)]
    return np.array(entries).reshape((d,) * rank)


def expand(packed: Floats, d: int, rank: int) -> Floats:
    """Unpack components into full tensors, of the shape ``(..., *(d,) * rank)``."""
    return np.asarray(packed[..., entry_positions(d, rank)])


def mapped(packed: Floats, matrix: Floats) -> Floats:
    """Compute ``packed @ matrix`` as a single product, with the result in Fortran's order."""
    component_count = packed.shape[-1]
    by_component = packed.T.reshape(component_count, packed.size // component_count)
    reversed_shape = matrix.shape[1:] + packed.shape[-2::-1]
    return np.asarray((matrix.T @ by_component).reshape(reversed_shape).T)


def powers(vectors: Floats, rank: int) -> Floats:
    """Compute the components of ``v**rank`` for each vector ``v`` along the last axis."""
    d = vectors.shape[-1]
    columns = [vectors[..., list(indices)].prod(axis=-1) for indices in components(d, rank)]
    return np.stack(columns, axis=-1)


@cache
def product_matrix(d: int, r: int, s: int) -> Floats:
    """Build the map from a flattened outer product of ranks r and s to the symmetric product."""
    left_counts = multiplicities(d, r)
    right_counts = multiplicities(d, s)
    matrix = np.zeros((len(left_counts), len(right_counts), len(components(d, r + s))))
    for i, left in enumerate(components(d, r)):
        for j, right in enumerate(components(d, s)):
            matrix[i, j, position(d, left + right)] = left_counts[i] * right_counts[j]
    return matrix.reshape(-1, matrix.shape[-1]) / multiplicities(d, r + s)


def multiply(a: Floats, b: Floats, d: int, r: int, s: int) -> Floats:
    """Compute the symmetric product of ``a``, of rank ``r``, and ``b``, of rank ``s``."""
    outer = a[..., :, None] * b[..., None, :]
    flat = outer.reshape(*outer.shape[:-2], a.shape[-1] * b.shape[-1])
    return np.asarray(flat @ product_matrix(d, r, s))


@cache
def metric_power(d: int, rank: int) -> Floats:
    """Compute ``Q**(rank / 2)`` for the metric tensor Q, or zeros for an odd rank."""
    if rank % 2:
        return np.zeros(len(components(d, rank)))
    if rank == 0:
        return np.ones(1)
    metric = np.array([float(i == j) for i, j in components(d, 2)])
    return multiply(metric_power(d, rank - 2), metric, d, rank - 2, 2)


@cache
def sphere_mean(d: int, rank: int) -> Floats:
    """Compute the mean of ``u**rank`` over all unit vectors."""
    return metric_power(d, rank) * prod((2 * i + 1) / (d + 2 * i) for i in range(rank // 2))


@cache
def trace_matrix(d: int, rank: int) -> Floats:
    """Build the map that contracts a tensor over one pair of indices."""
    matrix = np.zeros((len(components(d, rank)), len(components(d, rank - 2))))
    for column, indices in enumerate(components(d, rank - 2)):
        for axis in range(d):
            matrix[position(d, (*indices, axis, axis)), column] += 1
    return matrix


@cache
def sphere_laplacian(d: int, rank: int) -> Floats:
    """Build the map from ``u**rank`` to its Laplacian on the unit sphere.

    For the rank s and the metric tensor Q, Δ uˢ = -s (s + d - 2) uˢ + s (s - 1) Q uˢ⁻².
    """
    size = len(components(d, rank))
    matrix = -rank * (rank + d - 2) * np.eye(size)
    if rank >= 2:
        trace_times_metric = multiply(trace_matrix(d, rank), metric_power(d, 2), d, rank - 2, 2)
        matrix += rank * (rank - 1) * trace_times_metric
    return matrix


def transform_matrix(matrix: Floats, rank: int) -> Floats:
    """Build the map from ``v**rank`` to ``(matrix @ v)**rank``."""
    d = len(matrix)
    rows = []
    for indices in components(d, rank):
        # The image of a product of unit vectors is the product of the matrix's columns.
        image = np.ones(1)
        for rank_so_far, axis in enumerate(indices):
            image = multiply(image, matrix[:, axis], d, rank_so_far, 1)
        rows.append(image)
    return np.array(rows) * multiplicities(d, rank)[:, None]


def convolve_moments(a: list[Floats], b: list[Floats], d: int) -> list[Floats]:
    """Compute the moments of x + y from the moments ``a`` of x and ``b`` of an independent y.

    Each list has a packed tensor for each rank, from 0 on.
    """
    moments = []
    for r in range(len(a)):
        terms = [comb(r, i) * multiply(a[i], b[r - i], d, i, r - i) for i in range(r + 1)]
        moments.append(np.sum(terms, axis=0))
    return moments
