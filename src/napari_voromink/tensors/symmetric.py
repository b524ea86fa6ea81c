"""Symmetric tensors, stored by their independent components.

A component is named by its sorted index tuple: (0, 0), (0, 1), (1, 1) for
rank 2 in the plane. Its value is the tensor's entry there, with no multinomial
factor. Components lie along the last axis of an array.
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
    """Index tuples of the independent components, in storage order."""
    return tuple(combinations_with_replacement(range(d), rank))


@cache
def _positions(d: int, rank: int) -> dict[Indices, int]:
    return {indices: i for i, indices in enumerate(components(d, rank))}


def position(d: int, indices: Indices) -> int:
    """Where the entry at ``indices``, in any order, is stored."""
    return _positions(d, len(indices))[tuple(sorted(indices))]


@cache
def multiplicities(d: int, rank: int) -> Floats:
    """How many entries of the full tensor each component stands for."""
    return np.array(
        [
            factorial(rank) / prod(factorial(n) for n in Counter(indices).values())
            for indices in components(d, rank)
        ]
    )


@cache
def entry_positions(d: int, rank: int) -> Ints:
    """Which component each entry of the full array is."""
    entries = [position(d, indices) for indices in product(range(d), repeat=rank)]
    return np.array(entries).reshape((d,) * rank)


def expand(packed: Floats, d: int, rank: int) -> Floats:
    """Full arrays of shape ``(..., *(d,) * rank)`` from components."""
    return np.asarray(packed[..., entry_positions(d, rank)])


def mapped(packed: Floats, matrix: Floats) -> Floats:
    """``packed @ matrix`` as one product, in Fortran's order."""
    rows = packed.T.reshape(packed.shape[-1], packed.size // packed.shape[-1])
    return np.asarray((matrix.T @ rows).reshape(matrix.shape[1:] + packed.shape[-2::-1]).T)


def powers(vectors: Floats, rank: int) -> Floats:
    """Components of ``v**rank`` for each row ``v``."""
    columns = [
        vectors[..., list(indices)].prod(axis=-1) for indices in components(vectors.shape[-1], rank)
    ]
    return np.stack(columns, axis=-1)


@cache
def product_matrix(d: int, r: int, s: int) -> Floats:
    """Map a flattened outer product of ranks r and s to the symmetric product."""
    left, right = multiplicities(d, r), multiplicities(d, s)
    matrix = np.zeros((len(left), len(right), len(components(d, r + s))))
    for (i, a), (j, b) in product(enumerate(components(d, r)), enumerate(components(d, s))):
        matrix[i, j, position(d, a + b)] = left[i] * right[j]
    return matrix.reshape(-1, matrix.shape[-1]) / multiplicities(d, r + s)


def multiply(a: Floats, b: Floats, d: int, r: int, s: int) -> Floats:
    """Symmetric product of a tensor of rank ``r`` and one of rank ``s``."""
    outer = a[..., :, None] * b[..., None, :]
    flat = outer.reshape(*outer.shape[:-2], a.shape[-1] * b.shape[-1])
    return np.asarray(flat @ product_matrix(d, r, s))


@cache
def metric_power(d: int, rank: int) -> Floats:
    """``Q**(rank / 2)`` for the metric tensor Q; zero for an odd rank."""
    if rank % 2:
        return np.zeros(len(components(d, rank)))
    if rank == 0:
        return np.ones(1)
    metric = np.array([float(i == j) for i, j in components(d, 2)])
    return multiply(metric_power(d, rank - 2), metric, d, rank - 2, 2)


@cache
def sphere_mean(d: int, rank: int) -> Floats:
    """Mean of ``u**rank`` over all unit vectors."""
    return metric_power(d, rank) * prod((2 * i + 1) / (d + 2 * i) for i in range(rank // 2))


@cache
def trace_matrix(d: int, rank: int) -> Floats:
    """Map components to those of the contraction over one pair of indices."""
    matrix = np.zeros((len(components(d, rank)), len(components(d, rank - 2))))
    for j, indices in enumerate(components(d, rank - 2)):
        for axis in range(d):
            matrix[position(d, (*indices, axis, axis)), j] += 1
    return matrix


@cache
def sphere_laplacian(d: int, rank: int) -> Floats:
    """Map the components of ``u**rank`` to their Laplacians on the unit sphere."""
    size = len(components(d, rank))
    matrix = -rank * (rank + d - 2) * np.eye(size)
    if rank >= 2:
        lifted = multiply(trace_matrix(d, rank), metric_power(d, 2), d, rank - 2, 2)
        matrix += rank * (rank - 1) * lifted
    return matrix


def transform_matrix(matrix: Floats, rank: int) -> Floats:
    """Map the components of ``v**rank`` to those of ``(matrix @ v)**rank``."""
    d = len(matrix)
    rows = []
    for indices in components(d, rank):
        image = np.ones(1)
        for done, axis in enumerate(indices):
            image = multiply(image, matrix[:, axis], d, done, 1)
        rows.append(image)
    return np.array(rows) * multiplicities(d, rank)[:, None]


def convolve_moments(a: list[Floats], b: list[Floats], d: int) -> list[Floats]:
    """Moments of ``x + y`` by rank, from those of independent ``x`` and ``y``."""
    return [
        np.sum([comb(r, i) * multiply(a[i], b[r - i], d, i, r - i) for i in range(r + 1)], axis=0)
        for r in range(len(a))
    ]
