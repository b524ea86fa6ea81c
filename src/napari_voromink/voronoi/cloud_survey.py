"""The first look at a cloud: how wide its holes are, and what kind of body it fills.

What the neighbours of its points say about a cloud: doubles, strays, holes and dimension.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull

from ..core.types import Bools, Floats, Ints
from ..tensors.formulas import kappa
from .point_tree import PointTree, build_tree, fastest_tree, grid_batches

_PROBES = 2000
_NEIGHBOURS = 16
# The quantiles of the points' ranges are taken from at most so many.
_RANGES = 50_000
# Points within this many spacings are a clump. The spacing is taken from so many neighbours
# that the clumps themselves do not shrink it.
_CLUMP = 0.01
_WIDE_NEIGHBOURHOOD = 256
# Two points are one, seen twice, if a random point has a neighbour so close with this chance.
_CHANCE = 0.03
# A stray is this many ranges of its neighbours away from the second of them.
_APART = 1.5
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


def _merge_clumps(points: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """Replace each clump of nearly equal points, however many, by its mean.

    ``gaps`` are lower limits of the distances to the nearest other point, before and after.
    """
    count, d = points.shape
    k = min(_WIDE_NEIGHBOURHOOD, count // 4)
    radii = build_tree(points).query(some_of(points, 500), k=[k + 1])[0]
    limit = _CLUMP * np.quantile(radii, 0.9) * (kappa(d) / k) ** (1 / d)
    apart = gaps > 2 * limit
    if apart.all():
        return points, gaps
    # Cells first, or a clump of m points would have m² pairs.
    close = points[~apart]
    cells = np.floor(close / (limit / 8))
    order = np.lexsort(cells.T)
    numbers = np.cumsum(np.diff(cells[order], axis=0, prepend=cells[order[:1]]).any(axis=1))
    means, weights = _group_means(close[order], np.ones(len(close)), numbers)
    groups = _linked(len(means), build_tree(means).query_pairs(limit, output_type="ndarray"))
    clumps = _group_means(means, weights, groups)[0]
    moved = np.linalg.norm(clumps[groups[numbers]] - close[order], axis=1).max()
    return np.vstack([points[apart], clumps]), np.append(gaps[apart] - moved, np.zeros(len(clumps)))


def _range_limits(tree: PointTree) -> Floats:
    """An upper limit of each point's range: the distance to its 16th neighbour.

    Any 16 other points give one, and those next to it in the tree's leaves a good one.
    """
    half, columns = _NEIGHBOURS // 2, np.ascontiguousarray(tree.nodes.points.T[: tree.m])
    squares, limits = np.zeros(tree.n), np.empty(tree.n)
    for shift in range(1, half + 1):
        steps = columns - np.roll(columns, shift, axis=1)
        behind = np.einsum("ij,ij->j", steps, steps)
        squares = np.maximum(squares, np.maximum(behind, np.roll(behind, -shift)))
    limits[tree.nodes.rows] = np.sqrt(squares)
    return limits


def _in_leaf_order(tree: PointTree, chosen: Bools) -> Ints:
    """The chosen rows, in the order in which they are searched fastest."""
    return tree.nodes.rows[chosen[tree.nodes.rows]]


def _merge_doubles(points: Floats, gaps: Floats, workers: int) -> Floats:
    """Replace by their mean the points that are close by the measure of their own neighbours."""
    (count, d), tree = points.shape, PointTree(points)
    share, limits = (_CHANCE / _NEIGHBOURS) ** (1 / d), np.zeros(count)
    suspects = _in_leaf_order(tree, gaps <= share * _range_limits(tree))
    # Once all neighbours are that near, a point is known to be no double.
    distances, nearest = tree.query(
        points[suspects], _NEIGHBOURS + 1, enough=gaps[suspects].clip(0) / share, workers=workers
    )
    limits[suspects] = share * distances[:, -1]
    rows, places = np.nonzero(distances < np.minimum(limits[suspects, None], limits[nearest]))
    groups = _linked(count, np.column_stack([suspects[rows], nearest[rows, places]]))
    return _group_means(points, np.ones(count), groups)[0]


def _ranges(tree: PointTree, rows: Ints, known: Floats, workers: int) -> Floats:
    """The ranges of these points. Those that are NaN in ``known`` are searched, and put there."""
    wanted = np.zeros(tree.n, dtype=bool)
    wanted[rows] = True
    new = _in_leaf_order(tree, wanted & np.isnan(known))
    known[new] = tree.query(tree.data[new], _NEIGHBOURS + 1, workers=workers)[0][:, -1]
    return known[rows]


def _strays(tree: PointTree, usual: Floats, known: Floats, workers: int) -> Bools:
    """Which points lie apart, given the ``usual`` ranges. Only suspects are looked at closely.

    A stray is much further from its second neighbour than its neighbours are from their 16th,
    or in a group of at most 16 that is far from the rest.
    """
    strays, far, least = np.zeros(tree.n, dtype=bool), 8 * np.median(usual), _APART * usual.min()
    remote = np.flatnonzero(_range_limits(tree) > far)
    strays[remote] = _ranges(tree, remote, known, workers) > far
    seconds = tree.query(tree.nodes.points, 3, enough=least, workers=workers)[0][:, 2]
    lonely = tree.nodes.rows[seconds > least]
    distances, nearest = tree.query(tree.data[lonely], _NEIGHBOURS + 1, workers=workers)
    around = np.median(_ranges(tree, nearest[:, 1:], known, workers), axis=1)
    strays[lonely] |= distances[:, 2] > _APART * around
    return strays


class Cleaned(NamedTuple):
    """The points that count, the ranges of a fair sample of them, and how many do not."""

    points: Floats
    ranges: Floats
    doubles: int
    strays: int


def clean(points: Floats, gaps: Floats, workers: int) -> Cleaned | None:
    """Merge near-duplicates and drop strays; None if too few points are left.

    ``gaps`` are the distances to the nearest other point.
    """
    merged, gaps = _merge_clumps(points, gaps) if len(points) >= MIN_POINTS else (points, gaps)
    merged = _merge_doubles(merged, gaps, workers) if len(merged) >= MIN_POINTS else merged
    if len(merged) < MIN_POINTS:
        return None
    # From the middle outwards, the sample is the same in any order and orientation.
    centred = merged - merged.mean(axis=0)
    sample = some_of(np.argsort(np.einsum("ij,ij->i", centred, centred)), _RANGES)
    tree, known = PointTree(merged), np.full(len(merged), np.nan)
    ranges = _ranges(tree, sample, known, workers)
    kept = ~_strays(tree, ranges, known, workers)
    return Cleaned(
        merged[kept], ranges[kept[sample]], len(points) - len(merged), int((~kept).sum())
    )


def local_dimension(tree: PointTree) -> int:
    """In how many directions the patch around a typical point extends."""
    patches = tree.data[tree.query(some_of(tree.data), k=min(_PATCH, tree.n))[1]]
    extents = np.linalg.svd(patches - patches.mean(axis=1, keepdims=True), compute_uv=False)
    return int(np.count_nonzero(np.median(extents / extents[:, :1], axis=0) > _FLAT))


def hole_radius(points: Floats) -> float:
    """The distance to the nearest point that 5 % of the places between neighbours exceed."""
    tree, probes = fastest_tree(points - np.median(points, axis=0)), _PROBES // 10
    centres = some_of(tree.data, probes)
    others = tree.data[tree.query(centres, k=min(_PATCH, tree.n))[1][:, 1:]]
    between = (centres[:, None] + others) / 2
    return float(np.quantile(tree.query(between.reshape(-1, tree.m))[0], 0.95))


# Lengths in first radii: the survey's grid, and the parallel set whose topology is taken.
_STEP = 0.55
_TOPOLOGY = 1.5
# Few holes between the points reach this radius.
_CLOSE = 0.6
# A ball of the first radius lies in the body if its centre is this far from the outside.
_DEEP = 2.25
# A walk away from the body is guided by a few nearest points, and each stride is a share of the
# distance to them. Beside a convex body the distance grows by nearly all of the stride.
_GUIDES = 8
_STRIDE = 0.25
_LEAST_GAIN = 0.75
# The longest fit, in first radii, is about twice the radius of a ball of so many points.
_LONGEST = 10.0
_LONGEST_UP_TO = 5000


@dataclass(frozen=True, eq=False)
class CloudSurvey:
    """A cloud without doubles and strays.

    Attributes
    ----------
    tree
        The points that count, in units of ``first``, about ``centre`` and along ``axes``.
    first
        The first radius. A ball this large holds several points wherever it lies in the body.
    axes
        The principal axes, as columns. Grids turn with them, and so with the cloud.
    unevenness
        The spacing of the sparsest points over the typical one.
    dimension
        That of the set which the points sample: d for a body, d - 1 for a sheet.
    euler
        The Euler characteristic of the parallel set.
    density, dispersion
        Points per volume in the interior, and its variance over that of random points.
        Both are NaN if the body is too thin to have an interior.
    clearances
        For places all around the body, the radius of the largest ball that rests there.
    hollow
        The share of the surface that lies well below the convex hull.
    """

    tree: PointTree
    centre: Floats
    axes: Floats
    first: float
    unevenness: float
    dimension: int
    euler: int
    density: float
    dispersion: float
    clearances: Floats
    hollow: float

    @property
    def longest(self) -> float:
        """The automatic R_n of a convex body."""
        return _longest(self.tree)

    @cached_property
    def sites(self) -> Floats:
        """The tree's points along the cloud's own coordinate axes."""
        return self.tree.data @ self.axes.T


def _longest(tree: PointTree) -> float:
    return float(_LONGEST * max(tree.n / _LONGEST_UP_TO, 1) ** (1 / tree.m))


def _principal_axes(centred: Floats) -> Floats:
    axes = np.linalg.eigh(centred.T @ centred)[1]
    along = axes.T @ centred.T
    return np.asarray(axes * np.where((along * along * along).sum(axis=1) < 0, -1, 1))


def cubical_euler(nodes: Ints) -> int:
    """χ = vertices - edges + squares - cubes, of the cells whose corners are all ``nodes``."""
    # Close the gaps between far clusters, so that a node's number fits an integer.
    columns = []
    for column in nodes.T:
        values, places = np.unique(column, return_inverse=True)
        columns.append(np.cumsum(np.minimum(np.diff(values, prepend=values[0]), 2))[places])
    strides = np.cumprod([1, *(column.max() + 2 for column in columns[:-1])])
    numbers, euler = np.column_stack(columns) @ strides, 0
    for along in product((False, True), repeat=len(strides)):
        cells = numbers
        for stride in strides[list(along)]:
            cells = cells[np.isin(cells + stride, cells)]
        euler += (-1) ** sum(along) * len(cells)
    return euler


def interior_density(tree: PointTree, probes: Floats) -> tuple[float, float]:
    """λ = mean of Σ_p w(|p - y|) / ∫w over the probes y, with w = (1 - t²)², and its dispersion.

    The dispersion is the variance over the probes, relative to λ ∫w² / (∫w)² for random points.
    """
    if len(probes) < 20:
        return np.nan, np.nan
    d, points = tree.m, build_tree(tree.data)
    pairs = build_tree(probes).sparse_distance_matrix(points, 1.0, output_type="ndarray")
    mass = kappa(d) * 8 / ((d + 2) * (d + 4))
    square = mass * 48 / ((d + 6) * (d + 8))
    local = np.bincount(pairs["i"], (1 - pairs["v"] ** 2) ** 2, len(probes)) / mass
    return float(local.mean()), float(local.var() * mass**2 / (local.mean() * square))


def _clearances(tree: PointTree, starts: Floats) -> Floats:
    """Walk away from the points, until the distance to them no longer grows with the way."""
    places, reached = starts.copy(), np.full(len(starts), np.inf)
    distances, nearest = tree.query(places, k=_GUIDES)
    for _ in range(int(np.log(_longest(tree)) / np.log(1 + _STRIDE)) + 1):
        away, before = places - tree.data[nearest].mean(axis=1), distances.mean(axis=1)
        places += away * (_STRIDE * before / np.linalg.norm(away, axis=1))[:, None]
        distances, nearest = tree.query(places, k=_GUIDES)
        stopped = distances.mean(axis=1) < before * (1 + _LEAST_GAIN * _STRIDE)
        reached[stopped] = np.minimum(reached[stopped], before[stopped])
    return reached


def _hollow_share(tree: PointTree, close: Floats) -> float:
    """The share of the places ``close`` to the surface that are within the points' hull."""
    # Joggling copes with a flat cloud.
    planes = ConvexHull(tree.data, qhull_options="QJ").equations
    return float(np.mean([(planes[:, :-1] @ y + planes[:, -1]).max() < 0 for y in close]))


def _explore(tree: PointTree, workers: int) -> tuple[int, Floats, Floats, Floats]:
    """The Euler characteristic, and grid points: deep inside, close to the surface, and outside."""
    d = tree.m
    # An oblique grid does not resonate with a lattice or a face.
    turn = np.linalg.qr(np.sqrt(np.arange(2.0, 2 + d * d)).reshape(d, d) % 1)[0]
    grid = np.concatenate(list(grid_batches(tree, np.zeros(d), _STEP, turn, _TOPOLOGY)))
    distances = tree.query(grid, distance_upper_bound=_TOPOLOGY, enough=_CLOSE, workers=workers)[0]
    near = distances < _TOPOLOGY
    euler = cubical_euler(np.rint(grid[near] @ turn / _STEP).astype(np.int64))
    outside = grid[near & (distances > 1)]
    some = some_of(np.flatnonzero(distances < 1), 20_000)
    gaps = PointTree(outside).query(grid[some], distance_upper_bound=_DEEP, enough=_DEEP)[0]
    deep = np.isinf(gaps)
    return euler, grid[some[deep]], grid[some[~deep & (distances[some] > _CLOSE)]], outside


def survey_cloud(cleaned: Cleaned, workers: int) -> CloudSurvey:
    """Nothing here depends on the seed."""
    typical, sparsest = np.quantile(cleaned.ranges, [0.5, 0.99])
    first = float(max(1.2 * typical, 0.95 * sparsest))
    centre = cleaned.points.mean(axis=0)
    axes = _principal_axes(cleaned.points - centre)
    placed = (cleaned.points - centre) @ axes / first
    # Sorted along its own axes, the cloud is the same in any order and orientation.
    tree = PointTree(placed[np.argsort(placed[:, -1])])
    euler, interior, close, outside = _explore(tree, workers)
    return CloudSurvey(
        tree,
        centre,
        axes,
        first,
        float(sparsest / typical),
        local_dimension(tree),
        euler,
        *interior_density(tree, interior),
        _clearances(tree, some_of(outside, 1000)),
        _hollow_share(tree, some_of(close, 1000)),
    )
