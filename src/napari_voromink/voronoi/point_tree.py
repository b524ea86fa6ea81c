"""Find the nearest points of a cloud, and the points of a grid that lie near it.

`PointTree` is a k-d tree for up to three dimensions, whose boxes are tight around their points.
SciPy's tree knows only its cutting planes, so from outside a cloud it searches much of the
interior. Here such a search meets only points near the boundary. In more dimensions, `build_tree`
gives SciPy's tree.

`grid_tiles` and `grid_batches` use either tree to walk over the part of an endless grid that is in
range of the cloud, in batches of bounded size.

The kernels use unsigned indices, for which numba leaves out the test for a negative index.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..core.blocks import batches
from ..core.compiling import kernel
from ..core.types import Bools, Floats, Ints

# A `PointTree` keeps three coordinates for each point.
MAX_TREE_DIMENSION = 3
# Stands for infinity, since the kernels are compiled for finite numbers.
FAR = 1e300
# A node with more points is halved.
_LEAF_POINTS = 32
# The most queries that a thread takes at once.
_QUERIES_PER_TASK = 2**13
# The most grid points in one batch, which bounds the memory.
_BATCH_POINTS = 2**17
# The side in grid points of the tiles of `grid_batches` ...
_TILE_SIDE = 4
# ... up to this dimension. Beyond it, the side is 2.
_WIDE_TILES_UP_TO = 4


class Nodes(NamedTuple):
    """The arrays of a `PointTree`, as its kernels take them. The root is node 0.

    Attributes
    ----------
    points, rows
        The (N, 3) points in the order of the leaves, and their rows in the cloud.
    boxes
        For each node, the three lower limits of its points and then the three upper ones.
    links
        For each node: its first point, the one after its last, and its first child, which is 0 for
        a leaf. The second child follows the first.
    depth
        The number of levels.
    """

    points: Floats
    rows: Ints
    boxes: Floats
    links: Ints
    depth: int


def in_3d(points: Floats) -> Floats:
    """Copy the points into an (N, 3) array, with zeros for the missing coordinates."""
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


@kernel
def _grow_tree(points: Floats, rows: Ints, boxes: Floats, links: Ints) -> tuple[int, int]:
    """Fill the arrays of `Nodes` level by level, halving each box along its longest side.

    ``points`` and ``rows`` are reordered in place. Returns the numbers of nodes and of levels.
    """
    links[0, 0] = 0
    links[0, 1] = len(points)
    node = 0
    node_count = 1
    depth = 1
    level_end = 1
    while node < node_count:
        if node == level_end:
            depth += 1
            level_end = node_count
        start = np.uint64(links[node, 0])
        stop = np.uint64(links[node, 1])

        z0 = y0 = x0 = FAR
        z1 = y1 = x1 = -FAR
        for i in range(start, stop):
            z, y, x = points[i, 0], points[i, 1], points[i, 2]
            z0, y0, x0 = min(z0, z), min(y0, y), min(x0, x)
            z1, y1, x1 = max(z1, z), max(y1, y), max(x1, x)
        box = boxes[node]
        box[0], box[1], box[2] = z0, y0, x0
        box[3], box[4], box[5] = z1, y1, x1

        if z1 - z0 >= max(y1 - y0, x1 - x0):
            longest = 0
        elif y1 - y0 >= x1 - x0:
            longest = 1
        else:
            longest = 2
        cut = (box[longest] + box[longest + 3]) / 2

        # The points below the cut are moved to before ``middle``.
        middle = start
        if stop - start > _LEAF_POINTS:
            # Swapping always is faster than a branch that cannot be predicted.
            for i in range(start, stop):
                is_below = points[i, longest] < cut
                for axis in range(3):
                    points[i, axis], points[middle, axis] = points[middle, axis], points[i, axis]
                rows[i], rows[middle] = rows[middle], rows[i]
                middle += np.uint64(is_below)

        links[node, 2] = 0
        if start < middle < stop:
            links[node, 2] = node_count
            links[node_count, 0] = start
            links[node_count, 1] = middle
            links[node_count + 1, 0] = middle
            links[node_count + 1, 1] = stop
            node_count += 2
        node += 1
    return node_count, depth


@kernel
def _squared_gap(boxes: Floats, node: np.uint64, z: float, y: float, x: float) -> float:
    """Compute the squared distance from a place to a node's box."""
    dz = z - min(max(z, boxes[node, 0]), boxes[node, 3])
    dy = y - min(max(y, boxes[node, 1]), boxes[node, 4])
    dx = x - min(max(x, boxes[node, 2]), boxes[node, 5])
    return float(dz * dz + dy * dy + dx * dx)


@kernel
def _search(nodes: Nodes, queries: Floats, enough: Floats, squares: Floats, nearest: Ints) -> None:
    """Lower each query's row of ``squares`` to the least squared distances, in rising order.

    ``nearest`` gets the rows of those points. A search ends early once its whole row is below
    ``enough``. All distances here are squared.
    """
    points, rows, boxes, links, depth = nodes
    stack = np.empty(depth + 1, np.uint64)
    stack_gaps = np.empty(depth + 1)
    last = np.uint64(squares.shape[1] - 1)
    one = np.uint64(1)
    for query in range(len(queries)):
        z, y, x = queries[query, 0], queries[query, 1], queries[query, 2]
        stack[0] = 0
        stack_gaps[0] = 0.0
        stack_size = one
        worst = squares[query, last]
        while stack_size and worst >= enough[query]:
            stack_size -= one
            node = stack[stack_size]
            gap = stack_gaps[stack_size]
            # Go down to the nearer child, and keep the other if it could hold a nearer point.
            while gap < worst and links[node, 2]:
                child = np.uint64(links[node, 2])
                first_gap = _squared_gap(boxes, child, z, y, x)
                second_gap = _squared_gap(boxes, child + one, z, y, x)
                second_is_nearer = np.uint64(second_gap < first_gap)
                node = child + second_is_nearer
                gap = min(first_gap, second_gap)
                other_gap = max(first_gap, second_gap)
                stack[stack_size] = child + one - second_is_nearer
                stack_gaps[stack_size] = other_gap
                stack_size += np.uint64(other_gap < worst)
            if gap >= worst:
                continue
            for i in range(np.uint64(links[node, 0]), np.uint64(links[node, 1])):
                dz, dy, dx = points[i, 0] - z, points[i, 1] - y, points[i, 2] - x
                square = dz * dz + dy * dy + dx * dx
                if square < worst:
                    # Insert the point into the sorted row.
                    place = last
                    while place and squares[query, place - one] > square:
                        squares[query, place] = squares[query, place - one]
                        nearest[query, place] = nearest[query, place - one]
                        place -= one
                    squares[query, place] = square
                    nearest[query, place] = rows[i]
                    worst = squares[query, last]


class PointTree:
    """A k-d tree with tight boxes, which answers as `scipy.spatial.cKDTree` does.

    As there, ``data`` holds ``n`` points with ``m`` coordinates.
    """

    def __init__(self, points: Floats) -> None:
        self.data = points
        self.n, self.m = points.shape
        padded = in_3d(points)
        rows = np.arange(self.n, dtype=np.int64)
        most_nodes = 2 * self.n + 1
        boxes = np.empty((most_nodes, 6))
        links = np.empty((most_nodes, 3), np.int64)
        count, depth = _grow_tree(padded, rows, boxes, links)
        self.nodes = Nodes(padded, rows, boxes[:count].copy(), links[:count].copy(), depth)

    def query(
        self,
        points: Floats,
        k: int = 1,
        *,
        distance_upper_bound: float = np.inf,
        enough: Floats | float = 0.0,
        workers: int = 1,
    ) -> tuple[Floats, Ints]:
        """Find the distances and rows of the k nearest points: infinity and ``n`` beyond the bound.

        Any k points closer than ``enough`` may stand for the nearest. For k = 1, the results have
        no axis for k.
        """
        queries = in_3d(points)
        # Both bounds are squared alike. A power can round lower, and would then end the search.
        squared_bound = np.square(min(distance_upper_bound, FAR**0.5))
        squared_enough = np.zeros(len(points)) + np.square(enough)
        squares = np.full((len(points), k), squared_bound, dtype=float)
        nearest = np.full(squares.shape, self.n, dtype=np.int64)

        def search(rows: slice) -> None:
            _search(self.nodes, queries[rows], squared_enough[rows], squares[rows], nearest[rows])

        tasks = list(batches(len(points), _QUERIES_PER_TASK))
        if workers > 1 and len(tasks) > 1:
            with ThreadPoolExecutor(workers) as pool:
                list(pool.map(search, tasks))
        else:
            for rows in tasks:
                search(rows)
        distances = np.sqrt(squares, out=squares)
        distances[nearest == self.n] = np.inf
        return (distances, nearest) if k > 1 else (distances[:, 0], nearest[:, 0])

    def neighbour_distances(self, workers: int) -> Floats:
        """Find the distance from each point to the nearest other one."""
        # In the order of the leaves, one search leaves in the cache what the next needs.
        by_leaf, _ = self.query(self.nodes.points, 2, workers=workers)
        distances = np.empty(self.n)
        distances[self.nodes.rows] = by_leaf[:, 1]
        return distances


def build_tree(points: Floats) -> cKDTree:
    """Build SciPy's tree with cells that stay wide, which suits queries far from the points.

    Up to three dimensions a `PointTree` finds a few nearest points faster, but must be compiled.
    """
    return cKDTree(points, balanced_tree=False)


def fastest_tree(points: Floats) -> cKDTree | PointTree:
    """Build a `PointTree` if the dimension allows it, or else SciPy's tree."""
    return PointTree(points) if points.shape[1] <= MAX_TREE_DIMENSION else build_tree(points)


def cube_nodes(side: int, d: int) -> Ints:
    """List the integer vectors whose d coordinates run from 0 to below ``side``."""
    return np.indices((side,) * d).reshape(d, -1).T


def turned_bounds(points: Floats, rotation: Floats) -> Floats:
    """Find the least and the greatest coordinates along the columns of ``rotation``, as (2, d)."""
    # numpy reduces long rows many times faster than short ones.
    along = rotation.T @ points.T
    return np.array([along.min(axis=1), along.max(axis=1)])


def _is_within(tree: cKDTree | PointTree, places: Floats, limit: float) -> Bools:
    """Tell for each place whether any point of the tree is nearer than ``limit``."""
    if isinstance(tree, PointTree):
        distances, _ = tree.query(places, distance_upper_bound=limit, enough=limit)
    else:
        distances, _ = tree.query(places, distance_upper_bound=limit)
    return np.asarray(np.isfinite(distances))


def grid_tiles(
    tree: cKDTree | PointTree,
    bounds: Floats,
    through: Floats,
    step: float,
    rotation: Floats,
    outer: float,
    tile_side: int,
) -> Iterator[Ints]:
    """Yield, in batches, the lowest corners of the tiles within ``outer`` of the tree's points.

    The grid is ``through + step * rotation @ z`` for integer vectors z, and a corner is such a
    vector. Cubes of the grid are halved, and dropped once out of range, so empty space costs
    little. ``bounds`` are the points' `turned_bounds`.
    """
    d = tree.m
    basis = step * rotation.T
    first, last = (bounds - through @ rotation) / step
    low = np.floor(first - outer / step).astype(np.int64)
    span = (last + outer / step - low).max() + 1
    root_side = max(2 ** int(np.ceil(np.log2(span))), tile_side)
    child_offsets = cube_nodes(2, d)
    tiles_per_batch = max(_BATCH_POINTS // tile_side**d, 1)

    pending = [(low[None], root_side)]
    while pending:
        corners, side = pending.pop()
        centres = through + (corners + (side - 1) / 2) @ basis
        half_diagonal = step * np.sqrt(d) * side / 2
        corners = corners[_is_within(tree, centres, outer + half_diagonal)]
        if side > tile_side:
            children = (corners[:, None] + child_offsets * (side // 2)).reshape(-1, d)
            for batch in batches(len(children), tiles_per_batch):
                pending.append((children[batch], side // 2))
        elif len(corners):
            yield corners


def grid_batches(
    tree: cKDTree | PointTree,
    through: Floats,
    step: float,
    rotation: Floats,
    outer: float,
    bounds: Floats | None = None,
) -> Iterator[Floats]:
    """Yield the grid points of the `grid_tiles`: all within ``outer``, and some beyond."""
    d = tree.m
    side = _TILE_SIDE if d <= _WIDE_TILES_UP_TO else 2
    if bounds is None:
        bounds = turned_bounds(tree.data, rotation)
    tile = cube_nodes(side, d)
    basis = step * rotation.T
    for corners in grid_tiles(tree, bounds, through, step, rotation, outer, side):
        yield through + (corners[:, None] + tile).reshape(-1, d) @ basis


def nearest_points(
    tree: cKDTree, through: Floats, step: float, rotation: Floats, outer: float
) -> Iterator[tuple[Ints, Floats]]:
    """Yield (nearest point, offset from it) for the points of `grid_batches` within ``outer``."""
    for points in grid_batches(tree, through, step, rotation, outer):
        distances, nearest = tree.query(points, distance_upper_bound=outer)
        in_range = distances < outer
        yield nearest[in_range], points[in_range] - tree.data[nearest[in_range]]
