"""The connected pieces of a graph, be it of voxel runs, mesh faces or nearby points.

SciPy's graphs would do, but importing them takes longer than measuring a small image.
"""

import numpy as np

from .types import Ints


def lowest_linked(count: int, first: Ints, second: Ints) -> Ints:
    """For each of ``count`` nodes, find the lowest node of its piece.

    Link i joins the nodes ``first[i]`` and ``second[i]``.
    """
    roots = np.arange(count)
    while True:
        apart = roots[first] != roots[second]
        if not apart.any():
            return roots
        first = roots[first[apart]]
        second = roots[second[apart]]
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        roots = followed_to_the_end(roots)


def followed_to_the_end(parents: Ints) -> Ints:
    """Replace each node's parent by its furthest ancestor."""
    while True:
        grandparents = parents[parents]
        if np.array_equal(grandparents, parents):
            return parents
        parents = grandparents


def piece_numbers(count: int, first: Ints, second: Ints) -> Ints:
    """Number the pieces from 0, in the order of their lowest nodes, and give each node's number."""
    lowest = lowest_linked(count, first, second)
    is_lowest = lowest == np.arange(count)
    return np.asarray(np.cumsum(is_lowest)[lowest] - 1)
