"""A k-d tree for up to three dimensions, whose boxes are tight around their points.

SciPy's tree knows only its cutting planes, so from outside a cloud it searches much of the
interior. Here such a search meets only points near the boundary.

The point-cloud path: nearest points from a k-d tree, in bounded batches.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..core.compiling import kernel
from ..core.types import Floats, Ints

_LEAF_POINTS = 32
_QUERIES_PER_TASK = 2**13
# The kernels are compiled for finite numbers.
FAR = 1e300


class Nodes(NamedTuple):
    """``points`` are in the order of the leaves, and ``rows`` are their places in the cloud.

    A node has a box (three lower limits, three upper) and links: its first point, the one
    after its last, and its first child, which is 0 for a leaf. The second child follows it.
    """

    points: Floats
    rows: Ints
    boxes: Floats
    links: Ints
    depth: int


def in_3d(points: Floats) -> Floats:
    """A copy with zeros for the missing coordinates."""
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


@kernel
def _grow(points: Floats, rows: Ints, boxes: Floats, links: Ints) -> tuple[int, int]:
    """Halve each box along its longest side. Returns the numbers of nodes and of levels."""
    links[0, 0], links[0, 1] = 0, len(points)
    node, count, depth, level_end = 0, 1, 1, 1
    while node < count:
        if node == level_end:
            depth, level_end = depth + 1, count
        start, stop = np.uint64(links[node, 0]), np.uint64(links[node, 1])
        z0 = y0 = x0 = FAR
        z1 = y1 = x1 = -FAR
        for i in range(start, stop):
            z, y, x = points[i, 0], points[i, 1], points[i, 2]
            z0, y0, x0 = min(z0, z), min(y0, y), min(x0, x)
            z1, y1, x1 = max(z1, z), max(y1, y), max(x1, x)
        box = boxes[node]
        box[0], box[1], box[2], box[3], box[4], box[5] = z0, y0, x0, z1, y1, x1
        axis = 0 if z1 - z0 >= max(y1 - y0, x1 - x0) else 1 if y1 - y0 >= x1 - x0 else 2
        cut, middle = (box[axis] + box[axis + 3]) / 2, start
        if stop - start > _LEAF_POINTS:
            # Swapping always is faster than a branch that cannot be predicted.
            for i in range(start, stop):
                lower = points[i, axis] < cut
                for along in range(3):
                    points[i, along], points[middle, along] = (
                        points[middle, along],
                        points[i, along],
                    )
                rows[i], rows[middle] = rows[middle], rows[i]
                middle += np.uint64(lower)
        links[node, 2] = 0
        if start < middle < stop:
            links[node, 2] = count
            links[count, 0], links[count, 1] = start, middle
            links[count + 1, 0], links[count + 1, 1] = middle, stop
            count += 2
        node += 1
    return count, depth


@kernel
def _gap(boxes: Floats, node: np.uint64, z: float, y: float, x: float) -> float:
    """The squared distance to a node's box."""
    dz = z - min(max(z, boxes[node, 0]), boxes[node, 3])
    dy = y - min(max(y, boxes[node, 1]), boxes[node, 4])
    dx = x - min(max(x, boxes[node, 2]), boxes[node, 5])
    return float(dz * dz + dy * dy + dx * dx)


@kernel
def _search(nodes: Nodes, queries: Floats, enough: Floats, squares: Floats, nearest: Ints) -> None:
    """Lower each row of ``squares`` to the least squared distances, in rising order."""
    points, rows, boxes, links, depth = nodes
    waiting, gaps = np.empty(depth + 1, np.uint64), np.empty(depth + 1)
    last, one = np.uint64(squares.shape[1] - 1), np.uint64(1)
    for q in range(len(queries)):
        z, y, x = queries[q, 0], queries[q, 1], queries[q, 2]
        waiting[0], gaps[0], size, worst = 0, 0.0, one, squares[q, last]
        while size and worst >= enough[q]:
            size -= one
            node, gap = waiting[size], gaps[size]
            while gap < worst and links[node, 2]:
                child = np.uint64(links[node, 2])
                first, second = _gap(boxes, child, z, y, x), _gap(boxes, child + one, z, y, x)
                swapped = np.uint64(second < first)
                node, gap = child + swapped, min(first, second)
                waiting[size], gaps[size] = child + one - swapped, max(first, second)
                size += np.uint64(max(first, second) < worst)
            if gap >= worst:
                continue
            for i in range(np.uint64(links[node, 0]), np.uint64(links[node, 1])):
                dz, dy, dx = points[i, 0] - z, points[i, 1] - y, points[i, 2] - x
                square = dz * dz + dy * dy + dx * dx
                if square < worst:
                    place = last
                    while place and squares[q, place - one] > square:
                        squares[q, place] = squares[q, place - one]
                        nearest[q, place] = nearest[q, place - one]
                        place -= one
                    squares[q, place], nearest[q, place] = square, rows[i]
                    worst = squares[q, last]


class PointTree:
    """Answers as `scipy.spatial.cKDTree` does: ``data`` has ``n`` points with ``m`` coordinates."""

    def __init__(self, points: Floats) -> None:
        self.data, (self.n, self.m) = points, points.shape
        placed, rows = in_3d(points), np.arange(self.n, dtype=np.int64)
        boxes, links = np.empty((2 * self.n + 1, 6)), np.empty((2 * self.n + 1, 3), np.int64)
        count, depth = _grow(placed, rows, boxes, links)
        self.nodes = Nodes(placed, rows, boxes[:count].copy(), links[:count].copy(), depth)

    def query(
        self,
        points: Floats,
        k: int = 1,
        *,
        distance_upper_bound: float = np.inf,
        enough: Floats | float = 0.0,
        workers: int = 1,
    ) -> tuple[Floats, Ints]:
        """The distances and rows of the k nearest points; infinity and ``n`` beyond the bound.

        Any k points closer than ``enough`` may stand for the nearest.
        """
        # Both bounds are squared alike. A power can round lower, and would then end the search.
        queries, limit = in_3d(points), np.square(min(distance_upper_bound, FAR**0.5))
        squares = np.full((len(points), k), limit, dtype=float)
        nearest = np.full(squares.shape, self.n, dtype=np.int64)
        floors = np.zeros(len(points)) + np.square(enough)

        def search(start: int) -> None:
            part = slice(start, start + _QUERIES_PER_TASK)
            _search(self.nodes, queries[part], floors[part], squares[part], nearest[part])

        starts = range(0, len(points), _QUERIES_PER_TASK)
        if min(workers, len(starts)) > 1:
            with ThreadPoolExecutor(workers) as pool:
                list(pool.map(search, starts))
        else:
            list(map(search, starts))
        distances = np.sqrt(squares, out=squares)
        distances[nearest == self.n] = np.inf
        return (distances, nearest) if k > 1 else (distances[:, 0], nearest[:, 0])

    def neighbour_distances(self, workers: int) -> Floats:
        """From each point to the nearest other one."""
        # In the order of the leaves, one search finds in the cache what the next needs.
        distances = np.empty(self.n)
        distances[self.nodes.rows] = self.query(self.nodes.points, 2, workers=workers)[0][:, 1]
        return distances


_BATCH_POINTS = 2**17
_LEAF_SIDE = 4


def build_tree(points: Floats) -> cKDTree:
    """A tree whose cells stay wide, which suits queries far from the points.

    Up to three dimensions a `PointTree` finds a few nearest points faster, but must be compiled.
    """
    return cKDTree(points, balanced_tree=False)


def fastest_tree(points: Floats) -> cKDTree | PointTree:
    """The better of the two trees for these points."""
    return PointTree(points) if points.shape[1] <= 3 else build_tree(points)


def cube_nodes(side: int, d: int) -> Ints:
    """The integer vectors with coordinates from 0 to below ``side``."""
    return np.indices((side,) * d).reshape(d, -1).T


def turned_bounds(points: Floats, rotation: Floats) -> Floats:
    """The least and the greatest coordinates along the columns of ``rotation``."""
    # numpy reduces long rows many times faster than short ones.
    along = rotation.T @ points.T
    return np.array([along.min(axis=1), along.max(axis=1)])


def grid_tiles(
    tree: cKDTree | PointTree, bounds: Floats,
    through: Floats, step: float, rotation: Floats, outer: float, tile_side: int,
) -> Iterator[Ints]:  # fmt: skip
    """Yield the first z of all tiles that come within ``outer`` of the tree's points.

    The grid is ``through + step * rotation @ z`` for integer vectors z. Cubes of
    it are halved, and dropped once out of range, so empty space costs little.
    ``bounds`` are the points' `turned_bounds`.
    """
    d, basis = tree.m, step * rotation.T
    first, last = (bounds - through @ rotation) / step
    low = np.floor(first - outer / step).astype(np.int64)
    span = (last + outer / step - low).max() + 1
    halves, per_batch = cube_nodes(2, d), max(_BATCH_POINTS // tile_side**d, 1)
    pending = [(low[None], max(2 ** int(np.ceil(np.log2(span))), tile_side))]
    while pending:
        corners, side = pending.pop()
        limit = outer + step * np.sqrt(d) * side / 2
        centres = through + (corners + (side - 1) / 2) @ basis
        any_point = {"enough": limit} if isinstance(tree, PointTree) else {}
        distances = tree.query(centres, distance_upper_bound=limit, **any_point)[0]
        corners = corners[np.isfinite(distances)]
        if side > tile_side:
            children = (corners[:, None] + halves * (side // 2)).reshape(-1, d)
            pending += [
                (children[i : i + per_batch], side // 2) for i in range(0, len(children), per_batch)
            ]
        elif len(corners):
            yield corners


def grid_batches(
    tree: cKDTree | PointTree,
    through: Floats, step: float, rotation: Floats, outer: float, bounds: Floats | None = None,
) -> Iterator[Floats]:  # fmt: skip
    """Yield the grid points of `grid_tiles`: all within ``outer``, and some beyond."""
    d = tree.m
    side = _LEAF_SIDE if d <= 4 else 2
    bounds = turned_bounds(tree.data, rotation) if bounds is None else bounds
    leaf, basis = cube_nodes(side, d), step * rotation.T
    for corners in grid_tiles(tree, bounds, through, step, rotation, outer, side):
        yield through + (corners[:, None] + leaf).reshape(-1, d) @ basis


def nearest_points(
    tree: cKDTree, through: Floats, step: float, rotation: Floats, outer: float
) -> Iterator[tuple[Ints, Floats]]:
    """Yield (nearest point, offset from it) for the points of `grid_batches` within ``outer``."""
    for points in grid_batches(tree, through, step, rotation, outer):
        distances, nearest = tree.query(points, distance_upper_bound=outer)
        found = distances < outer
        yield nearest[found], points[found] - tree.data[nearest[found]]
