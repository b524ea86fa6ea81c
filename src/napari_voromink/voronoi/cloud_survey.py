"""The first look at a point cloud: which points count, and what kind of body they fill.

`clean` merges near-duplicates and drops strays. It judges each point by its *range*, the distance
to its 16th neighbour. `survey_cloud` then takes the first radius from the ranges, and lays a coarse
grid over the cloud. The grid tells the body's Euler characteristic, and gives places from which to
probe its density, its reach and its hollows. Nothing here depends on the seed.

See "Point clouds" in docs/appendix/method.md.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

from ..core.graphs import piece_numbers
from ..core.types import Bools, Floats, Ints
from ..tensors.formulas import kappa
from .point_tree import PointTree, build_tree, fastest_tree, grid_batches

# With fewer points, every one is on the boundary.
_MIN_POINTS = 50
# A point's range is the distance to this neighbour.
_NEIGHBOURS = 16
# The quantiles of the ranges are taken from at most so many points.
_RANGE_SAMPLE = 50_000

# Points within this many spacings of each other are a clump.
_CLUMP = 0.01
# That spacing is taken from so many neighbours that the clumps themselves do not shrink it ...
_WIDE_NEIGHBOURHOOD = 256
# ... around so many points ...
_SPACING_PROBES = 500
# ... as this quantile.
_SPACING_QUANTILE = 0.9
# A clump's points are first pooled in cells, of which so many span the limit of a clump.
_CELLS_PER_LIMIT = 8
# Two points are one, seen twice, if a random point has a neighbour so close with this chance.
_CHANCE = 0.03
# A stray is this many ranges of its neighbours away from the second of them.
_STRAY_DISTANCE = 1.5
# A point whose range is this many times the median is in a small group far from the rest.
_REMOTE_RANGE = 8

# The points in the patch around a probe.
_PATCH = 32
# The patches from which the dimension is taken.
_DIMENSION_PROBES = 2000
# A patch that is this much thinner than long lacks a dimension. Half a ball has 0.54.
_FLAT = 0.3
# The patches in which holes are looked for.
_HOLE_PROBES = 200
# The quantile of the holes' radii that stands for the larger holes.
_HOLE_QUANTILE = 0.95

# The first radius is at least this many median ranges ...
_FIRST_IN_TYPICAL_RANGES = 1.2
# ... and this many ranges of the sparsest points ...
_FIRST_IN_SPARSEST_RANGES = 0.95
# ... which are those at this quantile.
_SPARSEST_QUANTILE = 0.99

# The step of the survey's grid, in first radii.
_STEP = 0.55
# The radius of the parallel set whose Euler characteristic is taken, in first radii.
_TOPOLOGY = 1.5
# Few holes between the points reach this radius, in first radii.
_CLOSE = 0.6
# A ball of the first radius lies in the body if its centre is so many radii from the outside.
_DEEP = 2.25
# The most grid points that are tried as probes of the interior.
_INNER_PROBES = 20_000
# Fewer probes than this in the interior give no density.
_FEWEST_DENSITY_PROBES = 20
# The most grid points from which the reach, or the share of hollows, is found.
_SURFACE_PROBES = 1000

# A walk away from the body is guided by so many nearest points.
_GUIDES = 8
# Each stride is this share of the distance to them.
_STRIDE = 0.25
# Beside a convex body the distance grows by nearly all of a stride. A walk ends below this share.
_LEAST_GAIN = 0.75

# The longest automatic R_n, in first radii. It is about twice the radius of a ball ...
_LONGEST = 10.0
# ... of so many points, and grows with the size of a larger cloud.
_LONGEST_UP_TO = 5000


class Cleaned(NamedTuple):
    """The points that count, the ranges of a fair sample of them, and how many were removed."""

    points: Floats
    ranges: Floats
    doubles: int
    strays: int


@dataclass(frozen=True, eq=False)
class CloudSurvey:
    """What is known of a cloud without doubles and strays, before it is sampled.

    Attributes
    ----------
    tree
        The points that count, in units of ``first``, about ``centre`` and along ``axes``.
    centre
        The mean of these points.
    axes
        The principal axes, as columns. Grids turn with them, and so with the cloud.
    first
        The first radius. A ball this large holds several points wherever it lies in the body.
    unevenness
        The spacing of the sparsest points over the typical one.
    dimension
        The dimension of the set which the points sample: d for a body, d - 1 for a sheet.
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
        """The automatic R_n of a convex body, in first radii."""
        return _longest_radius(self.tree)

    @cached_property
    def sites(self) -> Floats:
        """The tree's points along the cloud's original coordinate axes."""
        return self.tree.data @ self.axes.T


def clean(points: Floats, gaps: Floats, workers: int) -> Cleaned | None:
    """Merge near-duplicates and drop strays, or return None if too few points are left.

    ``gaps`` are the distances from each point to the nearest other one.
    """
    merged = points
    if len(merged) >= _MIN_POINTS:
        merged, gaps = _merge_clumps(merged, gaps)
    if len(merged) >= _MIN_POINTS:
        merged = _merge_doubles(merged, gaps, workers)
    if len(merged) < _MIN_POINTS:
        return None

    sample = _fair_sample(merged)
    tree = PointTree(merged)
    known_ranges = np.full(len(merged), np.nan)
    sample_ranges = _ranges(tree, sample, known_ranges, workers)
    kept = ~_find_strays(tree, sample_ranges, known_ranges, workers)
    return Cleaned(
        points=merged[kept],
        ranges=sample_ranges[kept[sample]],
        doubles=len(points) - len(merged),
        strays=int((~kept).sum()),
    )


def survey_cloud(cleaned: Cleaned, workers: int) -> CloudSurvey:
    """Find the first radius of a cleaned cloud, and the traits of the body that it fills."""
    typical, sparsest = np.quantile(cleaned.ranges, [0.5, _SPARSEST_QUANTILE])
    first = float(max(_FIRST_IN_TYPICAL_RANGES * typical, _FIRST_IN_SPARSEST_RANGES * sparsest))
    centre = cleaned.points.mean(axis=0)
    axes = _principal_axes(cleaned.points - centre)
    placed = (cleaned.points - centre) @ axes / first
    # Sorted along its principal axes, the cloud is the same in any order and orientation.
    tree = PointTree(placed[np.argsort(placed[:, -1])])

    euler, interior, near_surface, outside = _probe_with_grid(tree, workers)
    density, dispersion = _interior_density(tree, interior)
    return CloudSurvey(
        tree=tree,
        centre=centre,
        axes=axes,
        first=first,
        unevenness=float(sparsest / typical),
        dimension=_local_dimension(tree),
        euler=euler,
        density=density,
        dispersion=dispersion,
        clearances=_clearances(tree, _thinned(outside, _SURFACE_PROBES)),
        hollow=_hollow_share(tree, _thinned(near_surface, _SURFACE_PROBES)),
    )


def hole_radius(points: Floats) -> float:
    """Find the distance to the nearest point that 5 % of the places between neighbours exceed."""
    tree = fastest_tree(points - np.median(points, axis=0))
    probes = _thinned(tree.data, _HOLE_PROBES)
    _, patches = tree.query(probes, k=min(_PATCH, tree.n))
    midpoints = (probes[:, None] + tree.data[patches[:, 1:]]) / 2
    distances, _ = tree.query(midpoints.reshape(-1, tree.m))
    return float(np.quantile(distances, _HOLE_QUANTILE))


def _thinned(rows: NDArray[Any], count: int) -> NDArray[Any]:
    """Take at most ``count`` of the rows, at even steps."""
    step = -(-len(rows) // count)
    return rows[:: max(step, 1)]


def _fair_sample(points: Floats) -> Ints:
    """Choose the rows whose ranges stand for all.

    Taken from the middle outwards, they are the same points in any order and orientation.
    """
    centred = points - points.mean(axis=0)
    outwards = np.argsort(np.einsum("ij,ij->i", centred, centred))
    return _thinned(outwards, _RANGE_SAMPLE)


def _group_means(points: Floats, weights: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """Return the weighted mean of each numbered group of points, and its total weight."""
    totals = np.bincount(groups, weights)
    sums = np.column_stack([np.bincount(groups, weights * column) for column in points.T])
    return sums / totals[:, None], totals.astype(float)


def _clump_limit(points: Floats) -> float:
    """Find the distance within which points are a clump."""
    count, d = points.shape
    k = min(_WIDE_NEIGHBOURHOOD, count // 4)
    radii, _ = build_tree(points).query(_thinned(points, _SPACING_PROBES), k=[k + 1])
    # A ball with one of these radii holds k points.
    spacing_per_radius = (kappa(d) / k) ** (1 / d)
    return float(_CLUMP * np.quantile(radii, _SPACING_QUANTILE) * spacing_per_radius)


def _merge_clumps(points: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """Replace each clump of nearly equal points, however many, by its mean.

    ``gaps`` are lower limits of the distances to the nearest other point. The new points are
    returned with such limits too.
    """
    limit = _clump_limit(points)
    is_single = gaps > 2 * limit
    if is_single.all():
        return points, gaps

    # Cells first, or a clump of m points would have m² pairs.
    crowded = points[~is_single]
    cells = np.floor(crowded / (limit / _CELLS_PER_LIMIT))
    order = np.lexsort(cells.T)
    starts_cell = np.diff(cells[order], axis=0, prepend=cells[order[:1]]).any(axis=1)
    cell_of_point = np.cumsum(starts_cell, dtype=np.int64)
    cell_means, cell_counts = _group_means(crowded[order], np.ones(len(crowded)), cell_of_point)

    pairs = build_tree(cell_means).query_pairs(limit, output_type="ndarray")
    clump_of_cell = piece_numbers(len(cell_means), pairs[:, 0], pairs[:, 1])
    clumps, _ = _group_means(cell_means, cell_counts, clump_of_cell)

    longest_move = np.linalg.norm(
        clumps[clump_of_cell[cell_of_point]] - crowded[order], axis=1
    ).max()
    new_gaps = np.append(gaps[is_single] - longest_move, np.zeros(len(clumps)))
    return np.vstack([points[is_single], clumps]), new_gaps


def _range_limits(tree: PointTree) -> Floats:
    """Find an upper limit of each point's range, without a search.

    Any 16 other points give one, and those next to it in the tree's leaves give a good one.
    """
    columns = np.ascontiguousarray(tree.nodes.points.T[: tree.m])
    largest_squares = np.zeros(tree.n)
    for shift in range(1, _NEIGHBOURS // 2 + 1):
        steps = columns - np.roll(columns, shift, axis=1)
        squares_behind = np.einsum("ij,ij->j", steps, steps)
        either_way = np.maximum(squares_behind, np.roll(squares_behind, -shift))
        largest_squares = np.maximum(largest_squares, either_way)
    limits = np.empty(tree.n)
    limits[tree.nodes.rows] = np.sqrt(largest_squares)
    return limits


def _in_leaf_order(tree: PointTree, chosen: Bools) -> Ints:
    """List the chosen rows in the order in which they are searched fastest."""
    return tree.nodes.rows[chosen[tree.nodes.rows]]


def _merge_doubles(points: Floats, gaps: Floats, workers: int) -> Floats:
    """Replace by their mean the points that are close compared with the ranges of both."""
    count, d = points.shape
    tree = PointTree(points)
    share_of_range = (_CHANCE / _NEIGHBOURS) ** (1 / d)
    suspects = _in_leaf_order(tree, gaps <= share_of_range * _range_limits(tree))
    # Once all neighbours are that near, a point is known to be no double.
    near_enough = gaps[suspects].clip(0) / share_of_range
    distances, nearest = tree.query(
        points[suspects], _NEIGHBOURS + 1, enough=near_enough, workers=workers
    )
    limits = np.zeros(count)
    limits[suspects] = share_of_range * distances[:, -1]
    rows, places = np.nonzero(distances < np.minimum(limits[suspects, None], limits[nearest]))
    groups = piece_numbers(count, suspects[rows], nearest[rows, places])
    means, _ = _group_means(points, np.ones(count), groups)
    return means


def _ranges(tree: PointTree, rows: Ints, known_ranges: Floats, workers: int) -> Floats:
    """Return the ranges of some points, and add them to ``known_ranges``, where it has NaN."""
    wanted = np.zeros(tree.n, dtype=bool)
    wanted[rows] = True
    missing = _in_leaf_order(tree, wanted & np.isnan(known_ranges))
    distances, _ = tree.query(tree.data[missing], _NEIGHBOURS + 1, workers=workers)
    known_ranges[missing] = distances[:, -1]
    return known_ranges[rows]


def _find_strays(
    tree: PointTree, usual_ranges: Floats, known_ranges: Floats, workers: int
) -> Bools:
    """Mark the points that lie apart. Only suspects are looked at closely.

    A stray is in a group of at most 16 that is far from the rest, or is much further from its
    second neighbour than its neighbours are from their 16th.
    """
    is_stray = np.zeros(tree.n, dtype=bool)

    remote_range = _REMOTE_RANGE * np.median(usual_ranges)
    remote = np.flatnonzero(_range_limits(tree) > remote_range)
    is_stray[remote] = _ranges(tree, remote, known_ranges, workers) > remote_range

    # Column 0 holds the point itself, so its second neighbour is in column 2.
    least = _STRAY_DISTANCE * usual_ranges.min()
    to_second = tree.query(tree.nodes.points, 3, enough=least, workers=workers)[0][:, 2]
    lonely = tree.nodes.rows[to_second > least]
    distances, nearest = tree.query(tree.data[lonely], _NEIGHBOURS + 1, workers=workers)
    range_nearby = np.median(_ranges(tree, nearest[:, 1:], known_ranges, workers), axis=1)
    is_stray[lonely] |= distances[:, 2] > _STRAY_DISTANCE * range_nearby
    return is_stray


def _longest_radius(tree: PointTree) -> float:
    """Return the longest automatic R_n for a cloud of this size, in first radii."""
    return float(_LONGEST * max(tree.n / _LONGEST_UP_TO, 1) ** (1 / tree.m))


def _principal_axes(centred: Floats) -> Floats:
    """Find the principal axes as columns, each pointing where the third moment is positive."""
    _, axes = np.linalg.eigh(centred.T @ centred)
    along = axes.T @ centred.T
    third_moments = (along * along * along).sum(axis=1)
    return np.asarray(axes * np.where(third_moments < 0, -1, 1))


def _local_dimension(tree: PointTree) -> int:
    """Count the directions in which the patch around a typical point extends."""
    _, rows = tree.query(_thinned(tree.data, _DIMENSION_PROBES), k=min(_PATCH, tree.n))
    patches = tree.data[rows]
    extents = np.linalg.svd(patches - patches.mean(axis=1, keepdims=True), compute_uv=False)
    typical_extents = np.median(extents / extents[:, :1], axis=0)
    return int(np.count_nonzero(typical_extents > _FLAT))


def _oblique_rotation(d: int) -> Floats:
    """Return fixed axes for a grid that does not resonate with a lattice or a flat face."""
    arbitrary = np.sqrt(np.arange(2.0, 2 + d * d)).reshape(d, d) % 1
    return np.asarray(np.linalg.qr(arbitrary)[0])


def _probe_with_grid(tree: PointTree, workers: int) -> tuple[int, Floats, Floats, Floats]:
    """Lay a grid over the cloud, to find the Euler characteristic and places for probes.

    After the Euler characteristic come three sets of grid points: deep in the body, close to its
    surface, and more than a first radius outside it.
    """
    d = tree.m
    rotation = _oblique_rotation(d)
    grid = np.concatenate(list(grid_batches(tree, np.zeros(d), _STEP, rotation, _TOPOLOGY)))
    distances = tree.query(grid, distance_upper_bound=_TOPOLOGY, enough=_CLOSE, workers=workers)[0]
    in_parallel_set = distances < _TOPOLOGY
    euler = _cubical_euler(np.rint(grid[in_parallel_set] @ rotation / _STEP).astype(np.int64))

    outside = grid[in_parallel_set & (distances > 1)]
    inner = _thinned(np.flatnonzero(distances < 1), _INNER_PROBES)
    depths, _ = PointTree(outside).query(grid[inner], distance_upper_bound=_DEEP, enough=_DEEP)
    is_deep = np.isinf(depths)
    is_near_surface = ~is_deep & (distances[inner] > _CLOSE)
    return euler, grid[inner[is_deep]], grid[inner[is_near_surface]], outside


def _cubical_euler(nodes: Ints) -> int:
    """Count χ = vertices - edges + squares - cubes, of the cells whose corners are all nodes."""
    # Close the gaps between far clusters, so that a node's number fits an integer.
    columns = []
    for column in nodes.T:
        values, places = np.unique(column, return_inverse=True)
        steps = np.minimum(np.diff(values, prepend=values[0]), 2)
        columns.append(np.cumsum(steps)[places])
    strides = np.cumprod([1, *(column.max() + 2 for column in columns[:-1])])
    node_numbers = np.column_stack(columns) @ strides

    euler = 0
    for extends_along in product((False, True), repeat=len(strides)):
        # A cell goes by the number of its lowest corner.
        cells = node_numbers
        for stride in strides[list(extends_along)]:
            cells = cells[np.isin(cells + stride, cells)]
        euler += (-1) ** sum(extends_along) * len(cells)
    return euler


def _interior_density(tree: PointTree, probes: Floats) -> tuple[float, float]:
    """Estimate the density λ of the points around the probes, and its dispersion.

    λ is the mean of Σ_p w(|p - y|) / ∫w over the probes y, with w(t) = (1 - t²)² up to t = 1.
    The dispersion is the variance over the probes, relative to λ ∫w² / (∫w)² for random points.
    """
    if len(probes) < _FEWEST_DENSITY_PROBES:
        return np.nan, np.nan
    d = tree.m
    pairs = build_tree(probes).sparse_distance_matrix(
        build_tree(tree.data), 1.0, output_type="ndarray"
    )
    # ∫w and ∫w² over the unit ball.
    integral = kappa(d) * 8 / ((d + 2) * (d + 4))
    square_integral = integral * 48 / ((d + 6) * (d + 8))
    densities = np.bincount(pairs["i"], (1 - pairs["v"] ** 2) ** 2, len(probes)) / integral
    dispersion = densities.var() * integral**2 / (densities.mean() * square_integral)
    return float(densities.mean()), float(dispersion)


def _clearances(tree: PointTree, starts: Floats) -> Floats:
    """Walk away from the points, and return the distance at which each walk stops gaining room.

    A walk that is never stopped gets infinity.
    """
    places = starts.copy()
    clearances = np.full(len(starts), np.inf)
    distances, guides = tree.query(places, k=_GUIDES)
    stride_count = int(np.log(_longest_radius(tree)) / np.log(1 + _STRIDE)) + 1
    for _ in range(stride_count):
        away = places - tree.data[guides].mean(axis=1)
        distance_before = distances.mean(axis=1)
        places += away * (_STRIDE * distance_before / np.linalg.norm(away, axis=1))[:, None]
        distances, guides = tree.query(places, k=_GUIDES)
        stopped = distances.mean(axis=1) < distance_before * (1 + _LEAST_GAIN * _STRIDE)
        clearances[stopped] = np.minimum(clearances[stopped], distance_before[stopped])
    return clearances


def _hollow_share(tree: PointTree, near_surface: Floats) -> float:
    """Find the share of the places near the surface that are within the points' convex hull."""
    # Joggling copes with a flat cloud.
    planes = ConvexHull(tree.data, qhull_options="QJ").equations
    normals = planes[:, :-1]
    offsets = planes[:, -1]
    is_in_hull = [(normals @ place + offsets).max() < 0 for place in near_surface]
    return float(np.mean(is_in_hull))
