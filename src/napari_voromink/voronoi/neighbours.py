"""What the neighbours of its points say about a cloud: doubles, strays, holes and dimension."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..tensors.constants import Floats, Ints, kappa
from .tree import build_tree

_PROBES = 2000
_NEIGHBOURS = 16
# Points within this many spacings are a clump. The spacing is taken from so many neighbours
# that the clumps themselves do not shrink it.
_CLUMP = 0.01
_WIDE_NEIGHBOURHOOD = 256
# Two points are one, seen twice, if a random point has a neighbour so close with this chance.
_CHANCE = 0.03
# With fewer, every point is on the boundary.
MIN_POINTS = 50
# A patch that is this much thinner than long lacks a dimension. Half a ball has 0.54.
_FLAT = 0.3
_PATCH = 32


def some_of(points: NDArray[Any], count: int = _PROBES) -> NDArray[Any]:
    """At most ``count`` of the rows, spread over all of them."""
    return points[:: -(-len(points) // count) or 1]


def _group_means(points: Floats, weights: Floats, groups: Ints) -> tuple[Floats, Floats]:
    totals = np.bincount(groups, weights)
    sums = np.column_stack([np.bincount(groups, weights * column) for column in points.T])
    return sums / totals[:, None], totals.astype(float)


def _linked(count: int, pairs: Ints) -> Ints:
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def _merge_clumps(points: Floats) -> Floats:
    """Replace each clump of nearly equal points, however many, by its mean."""
    count, d = points.shape
    k = min(_WIDE_NEIGHBOURHOOD, count // 4)
    radii = build_tree(points).query(some_of(points, 500), k=[k + 1])[0]
    limit = _CLUMP * np.quantile(radii, 0.9) * (kappa(d) / k) ** (1 / d)
    # Cells first, or a clump of m points would have m² pairs.
    cells = np.floor(points / (limit / 8))
    order = np.lexsort(cells.T)
    numbers = np.cumsum(np.diff(cells[order], axis=0, prepend=cells[order[:1]]).any(axis=1))
    means, weights = _group_means(points[order], np.ones(count), numbers)
    pairs = build_tree(means).query_pairs(limit, output_type="ndarray")
    return _group_means(means, weights, _linked(len(means), pairs))[0]


def _merge_doubles(points: Floats, workers: int) -> Floats:
    """Replace by their mean the points that are close by the measure of their own neighbours."""
    count, d = points.shape
    distances, nearest = build_tree(points).query(points, k=_NEIGHBOURS + 1, workers=workers)
    limits = distances[:, -1] * (_CHANCE / _NEIGHBOURS) ** (1 / d)
    rows, places = np.nonzero(distances < np.minimum(limits[:, None], limits[nearest]))
    groups = _linked(count, np.column_stack([rows, nearest[rows, places]]))
    return _group_means(points, np.ones(count), groups)[0]


class Cleaned(NamedTuple):
    """The points that count, each one's distance to its 16th neighbour, and how many do not."""

    points: Floats
    ranges: Floats
    doubles: int
    strays: int


def clean(points: Floats, workers: int) -> Cleaned | None:
    """Merge near-duplicates and drop strays; None if too few points are left.

    A stray is much further from its second neighbour than its neighbours are from their 16th,
    or in a group of at most 16 that is far from the rest.
    """
    merged = _merge_clumps(points) if len(points) >= MIN_POINTS else points
    merged = _merge_doubles(merged, workers) if len(merged) >= MIN_POINTS else merged
    if len(merged) < MIN_POINTS:
        return None
    distances, nearest = build_tree(merged).query(merged, k=_NEIGHBOURS + 1, workers=workers)
    ranges = distances[:, -1]
    usual = np.median(ranges[nearest[:, 1:]], axis=1)
    kept = (distances[:, 2] <= 1.5 * usual) & (ranges <= 8 * np.median(ranges))
    return Cleaned(merged[kept], ranges[kept], len(points) - len(merged), int((~kept).sum()))


def local_dimension(tree: cKDTree) -> int:
    """In how many directions the patch around a typical point extends."""
    patches = tree.data[tree.query(some_of(tree.data), k=min(_PATCH, tree.n))[1]]
    extents = np.linalg.svd(patches - patches.mean(axis=1, keepdims=True), compute_uv=False)
    return int(np.count_nonzero(np.median(extents / extents[:, :1], axis=0) > _FLAT))


def hole_radius(points: Floats) -> float:
    """The distance to the nearest point that 5 % of the places between neighbours exceed."""
    tree, probes = build_tree(points - np.median(points, axis=0)), _PROBES // 10
    centres = some_of(tree.data, probes)
    others = tree.data[tree.query(centres, k=range(2, min(_PATCH, tree.n) + 1))[1]]
    return float(np.quantile(tree.query((centres[:, None] + others) / 2)[0], 0.95))
