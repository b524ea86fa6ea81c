"""The point-cloud path: nearest points from a k-d tree, in bounded batches."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from ..tensors.constants import Floats, Ints

_BATCH_POINTS = 2**17
_LEAF_SIDE = 4


def build_tree(points: Floats) -> cKDTree:
    """A tree whose cells stay wide, which suits queries far from the points."""
    return cKDTree(points, balanced_tree=False)


def mean_neighbour_distance(tree: cKDTree, workers: int) -> float:
    """The paper's av: the mean distance to the nearest other point."""
    return float(tree.query(tree.data, k=2, workers=workers)[0][:, 1].mean())


def _cube(side: int, d: int) -> Ints:
    return np.array(list(product(range(side), repeat=d)))


def grid_batches(
    tree: cKDTree, through: Floats, step: float, rotation: Floats, outer: float
) -> Iterator[Floats]:
    """Yield all grid points within ``outer`` of the tree's points, and some beyond.

    The grid is ``through + step * rotation @ z`` for integer vectors z. Cubes of
    it are halved, and dropped once out of range, so empty space costs little.
    """
    d = tree.m
    basis = step * rotation.T
    indices = (tree.data - through) @ rotation / step
    low = np.floor(indices.min(axis=0) - outer / step).astype(np.int64)
    span = (indices.max(axis=0) + outer / step - low).max() + 1
    leaf_side = _LEAF_SIDE if d <= 4 else 2
    halves, leaf = _cube(2, d), _cube(leaf_side, d)
    pending = [(low[None], max(2 ** int(np.ceil(np.log2(span))), leaf_side))]
    while pending:
        corners, side = pending.pop()
        limit = outer + step * np.sqrt(d) * side / 2
        centres = through + (corners + (side - 1) / 2) @ basis
        corners = corners[np.isfinite(tree.query(centres, distance_upper_bound=limit)[0])]
        per_batch = max(_BATCH_POINTS // len(leaf), 1)
        if side > leaf_side:
            children = (corners[:, None] + halves * (side // 2)).reshape(-1, d)
            pending += [
                (children[i : i + per_batch], side // 2) for i in range(0, len(children), per_batch)
            ]
        elif len(corners):
            yield through + (corners[:, None] + leaf).reshape(-1, d) @ basis


def nearest_points(
    tree: cKDTree, through: Floats, step: float, rotation: Floats, outer: float
) -> Iterator[tuple[Ints, Floats]]:
    """Yield (nearest point, offset from it) for the points of `grid_batches` within ``outer``."""
    for points in grid_batches(tree, through, step, rotation, outer):
        distances, nearest = tree.query(points, distance_upper_bound=outer)
        found = distances < outer
        yield nearest[found], points[found] - tree.data[nearest[found]]
