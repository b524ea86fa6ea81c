"""The two samplers that sum Voronoi tensors over the grid points around a point cloud.

`DenseSampler` takes the paper's grids, which have many points to each Voronoi cell. So it works
tile by tile: the few cells that can meet a tile are found once, for all renditions, and the tile's
grid points are compared with those alone.

`sample_orders` serves the corrected method. Its grids coarsen with distance, and it gives Voronoi
tensors of higher order, in which each grid point goes to its k-th nearest point of the cloud.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.blocks import batches
from ..core.compiling import kernel
from ..core.types import Floats, Ints
from .binning import Numbers, add_published, weigh
from .cloud_survey import CloudSurvey
from .grids import Grids, random_rotations
from .ladder import Ladder, make_ladder
from .moments import Layout
from .point_tree import (
    FAR,
    Nodes,
    PointTree,
    cube_nodes,
    grid_batches,
    grid_tiles,
    in_3d,
    turned_bounds,
)

# The side of a tile in grid points, by dimension. Every tile thus has 64 points.
_TILE_SIDE = {1: 64, 2: 8, 3: 4}
# The most tiles that a thread takes at once.
_TILES_PER_TASK = 128
# The most renditions that share one search for a tile's cells.
_RENDITIONS_AT_ONCE = 16

# The highest order k. The calibration has a weight for each.
_ORDERS = 6
# The step of the corrected method's nearest grid in first radii, by dimension.
_NEAREST_STEP = {2: 0.3, 3: 0.7}
# The distance in first radii at which the next grid begins to take over.
_FIRST_FADE = 1.5
# A cloud of more points has more boundary to average over, and gets coarser grids ...
_COARSEN_FROM = 5000
# ... whose step grows as this power of the number of points.
_COARSENING_POWER = 1 / 8
# Beyond so many points, the number of grid points no longer grows.
_CONSTANT_COST_FROM = 50_000
# The least divisor of an offset, in first radii, for a grid point that lies on a point.
_LEAST_DISTANCE = 1e-12


@kernel
def _least_excess(low: float, high: float, first: float, last: float, site: float) -> float:
    """Find the least (x - q)² - (x - site)², for x from low to high and q from first to last.

    The least over q is concave in x, so only the two ends of x need a look.
    """
    q_low = min(max(low, first), last)
    q_high = min(max(high, first), last)
    # As products, they are never rounded above 0 for the site itself.
    at_low = (site - q_low) * ((low - q_low) + (low - site))
    at_high = (site - q_high) * ((high - q_high) + (high - site))
    return min(at_low, at_high)


@kernel
def _find_rivals(nodes: Nodes, low: Floats, high: Floats, site: Floats, rivals: Ints) -> int:
    """List in ``rivals`` the points that are as near as ``site`` to some place in a box.

    The box runs from ``low`` to ``high``. Returns the number of rivals.
    """
    points, _, boxes, links, depth = nodes
    # The root, node 0, is on the stack at first.
    stack = np.zeros(depth + 1, np.int64)
    stack_size = 1
    count = 0
    while stack_size:
        stack_size -= 1
        node = stack[stack_size]
        excess = 0.0
        for axis in range(3):
            excess += _least_excess(
                low[axis], high[axis], boxes[node, axis], boxes[node, axis + 3], site[axis]
            )
        if excess > 0:
            continue
        first_child = links[node, 2]
        if first_child:
            stack[stack_size] = first_child
            stack[stack_size + 1] = first_child + 1
            stack_size += 2
            continue
        for i in range(np.uint64(links[node, 0]), np.uint64(links[node, 1])):
            excess = 0.0
            for axis in range(3):
                excess += _least_excess(
                    low[axis], high[axis], points[i, axis], points[i, axis], site[axis]
                )
            # Every point is written, but the next overwrites one that is no rival.
            rivals[count] = i
            count += excess <= 0
    return count


@kernel
def _fill_tiles(
    nodes: Nodes,
    boxes: Floats,
    sites: Floats,
    pattern: Floats,
    nearest: Numbers,
    offsets: Floats,
    distances: Floats,
) -> None:
    """Find the nearest point of each grid point ``boxes[tile, 0] + pattern[:, j]``.

    ``boxes`` are (tile, low or high, axis), and ``pattern`` holds the points of one rendition after
    another. ``sites`` has a point of the cloud for each tile: the nearer it is, the fewer are its
    rivals. The results go into ``nearest`` and ``distances`` as (rendition, grid point), and into
    ``offsets`` as (rendition, axis, grid point).
    """
    tile_size = pattern.shape[1] // len(nearest)
    zs, ys, xs = pattern[0], pattern[1], pattern[2]
    points = nodes.points
    rows = nodes.rows
    rivals = np.empty(len(points) + 1, np.int64)
    best_scores = np.empty(len(zs))
    winners = np.zeros(len(zs), np.uint64)
    for tile in range(len(boxes)):
        z0, y0, x0 = boxes[tile, 0, 0], boxes[tile, 0, 1], boxes[tile, 0, 2]
        for j in range(len(zs)):
            best_scores[j] = FAR
        rival_count = _find_rivals(nodes, boxes[tile, 0], boxes[tile, 1], sites[tile], rivals)
        for rival in range(rival_count):
            i = np.uint64(rivals[rival])
            z, y, x = points[i, 0] - z0, points[i, 1] - y0, points[i, 2] - x0
            half_square = (z * z + y * y + x * x) / 2
            for j in range(len(zs)):
                # Half the squared distance, less a term that is the same for all rivals.
                score = half_square - z * zs[j] - y * ys[j] - x * xs[j]
                best_score = best_scores[j]
                winner = winners[j]
                best_scores[j] = min(score, best_score)
                winners[j] = i if score < best_score else winner
        for rendition in range(len(nearest)):
            for place in range(tile_size):
                source = np.uint64(rendition * tile_size + place)
                target = np.uint64(tile * tile_size + place)
                i = winners[source]
                z = zs[source] - (points[i, 0] - z0)
                y = ys[source] - (points[i, 1] - y0)
                x = xs[source] - (points[i, 2] - x0)
                offsets[rendition, 0, target] = z
                offsets[rendition, 1, target] = y
                offsets[rendition, 2, target] = x
                nearest[rendition, target] = rows[i]
                distances[rendition, target] = np.sqrt(z * z + y * y + x * x)


@dataclass(frozen=True)
class DenseSampler:
    """The sampler of the paper's Voronoi tensors, for a cloud in up to three dimensions.

    ``tree`` finds the nearest point, and ``sites`` are the positions that enter the tensors, in the
    same order. ``step`` is that of the grids.
    """

    tree: PointTree
    sites: Floats
    layout: Layout
    ladder: Ladder
    step: float

    def sample(
        self,
        grids: Grids,
        rotations: Floats | None,
        workers: int,
        checkpoint: Callable[[], None],
        progress: Callable[[float], None],
    ) -> Floats:
        """Sum the moments as (rendition, bin, column). They do not depend on ``workers``."""
        renditions, d = grids.through.shape
        tile = cube_nodes(_TILE_SIDE[d], d) * self.step
        # Renditions share their tiles only if their grids are parallel.
        at_once = _RENDITIONS_AT_ONCE if rotations is None else 1
        sums = self.layout.empty_sums(renditions, len(self.ladder.radii) + 1)
        tiles_in_all = renditions * sum(map(len, self._tile_origins(np.eye(d))))
        tiles_done = 0
        with ThreadPoolExecutor(workers) as pool:
            for batch in batches(renditions, at_once):
                rotation = np.eye(d) if rotations is None else rotations[batch.start]
                pattern = (grids.through[batch, None] + tile) @ rotation.T
                for origins in self._tile_origins(rotation):
                    task_count = -(-len(origins) // _TILES_PER_TASK)
                    tasks = np.array_split(origins, task_count)
                    for task_sums in pool.map(partial(self._sum_tiles, pattern), tasks):
                        checkpoint()
                        sums[batch] += task_sums
                    tiles_done += len(origins) * len(pattern)
                    progress(min(tiles_done / tiles_in_all, 1.0))
        progress(1.0)
        # The last bin holds the grid points beyond the top rung.
        return self.layout.symmetrise(sums)[:, :-1]

    def _tile_origins(self, rotation: Floats) -> Iterator[Floats]:
        """Yield the origins of the tiles that are in range, for any offset of up to one step."""
        side = _TILE_SIDE[self.tree.m]
        outer = float(self.ladder.radii[-1])
        mean_offset = rotation.sum(axis=1) * self.step / 2
        bounds = turned_bounds(self.tree.data, rotation) + np.array([[0], [self.step]])
        for corners in grid_tiles(self.tree, bounds, mean_offset, self.step, rotation, outer, side):
            yield corners @ rotation.T * self.step

    def _sum_tiles(self, pattern: Floats, origins: Floats) -> Floats:
        """Sum the moments over the grid points ``origins[tile] + pattern[rendition, point]``."""
        renditions, tile_size, d = pattern.shape
        pattern_points = in_3d(pattern.reshape(-1, d))
        low = pattern_points.min(axis=0)
        high = pattern_points.max(axis=0)
        pattern_columns = np.ascontiguousarray((pattern_points - low).T)
        boxes = in_3d(origins)[:, None] + np.array([low, high])
        _, nearest_to_centres = self.tree.query(boxes.mean(axis=1))
        tile_sites = in_3d(self.tree.data[nearest_to_centres])

        count = len(origins) * tile_size
        nearest = np.empty((renditions, count), np.uint32)
        distances = np.empty((renditions, count))
        offsets = np.empty((renditions, 3, count))
        _fill_tiles(
            self.tree.nodes, boxes, tile_sites, pattern_columns, nearest, offsets, distances
        )

        weights = np.full(count, self.step**d)
        sums = self.layout.empty_sums(renditions, len(self.ladder.radii) + 1)
        for i in range(renditions):
            samples = nearest[i], offsets[i, :d], distances[i], weights
            add_published(sums[i], self.ladder, self.layout.recipe, self.sites, *samples)
        return sums


def sample_orders(
    survey: CloudSurvey,
    layout: Layout,
    radii: Floats,
    about: Floats,
    seed: tuple[int, int],
    checkpoint: Callable[[], None],
) -> Floats:
    """Sample one rendition of W_k(R) = Σ a^d p_k^r u_k^s, over the grid points with D_k < R.

    p_k is a grid point's k-th nearest point, at the distance D_k and in the direction -u_k.
    Lengths are in first radii, and positions are taken from ``about``. ``seed`` is the user's seed
    with the number of the rendition. The result has the axes (order, rung, column).
    """
    tree = survey.tree
    ladder = make_ladder(radii)
    sites = survey.sites + (survey.centre - about) / survey.first
    grids = _graded_grids(survey, radii[-1], seed)
    user_seed, rendition = seed
    rotation = random_rotations(layout.d, rendition + 1, user_seed)[rendition]
    bounds = turned_bounds(tree.data, rotation)
    sums = layout.empty_sums(_ORDERS, len(radii) + 1)

    for grid, (inner, outer) in enumerate(zip(grids.inner, grids.outer, strict=True)):
        through = rotation @ grids.through[grid]
        for points in grid_batches(tree, through, grids.step[grid], rotation, outer, bounds):
            checkpoint()
            ranges, neighbours = tree.query(
                points, _ORDERS, distance_upper_bound=outer, enough=inner
            )
            # Nearer than ``inner`` a grid has no weight.
            has_weight = (ranges[:, -1] >= inner) & (neighbours[:, 0] < tree.n)
            points = points[has_weight]
            neighbours = neighbours[has_weight]
            for order, kth_nearest in enumerate(neighbours.T):
                in_range = np.flatnonzero(kth_nearest < tree.n)
                rows = kth_nearest[in_range]
                offsets = survey.axes @ (points.take(in_range, 0) - tree.data.take(rows, 0)).T
                distances, weights = weigh(offsets, grids, grid)
                directions = offsets / np.maximum(distances, _LEAST_DISTANCE)
                samples = rows.astype(np.uint32), directions, distances, weights
                add_published(sums[order], ladder, layout.recipe, sites, *samples)
    return layout.symmetrise(sums)[:, :-1]


def _coarsening(count: int, d: int) -> float:
    """Return the factor on the grid steps for a cloud of so many points."""
    growth = np.clip(count, _COARSEN_FROM, _CONSTANT_COST_FROM) / _COARSEN_FROM
    growth_beyond = max(count / _CONSTANT_COST_FROM, 1)
    return float(growth**_COARSENING_POWER * growth_beyond ** (1 / d))


def _graded_grids(survey: CloudSurvey, outer: float, seed: tuple[int, int]) -> Grids:
    """Draw grids whose step grows with √distance. A larger ``outer`` only adds grid points."""
    d = survey.tree.m
    doublings = max(np.ceil(np.log2(outer / _FIRST_FADE)), 0)
    distance_factors = 2.0 ** np.arange(doublings + 1)
    step = _NEAREST_STEP[d] * _coarsening(survey.tree.n, d) * np.sqrt(distance_factors)
    fade = _FIRST_FADE * distance_factors
    return Grids(
        through=np.random.default_rng(seed).random((len(step), d)) * step[:, None],
        step=step,
        cell=step**d,
        inner=np.append(0, fade[:-1]),
        outer=np.minimum(2 * fade, outer),
        fade=fade,
        slot=np.zeros(len(step), dtype=np.int64),
    )
