"""The paper's grids around a cloud, tile by tile.

They have many points to each Voronoi cell. So the few cells that can meet a tile are found once,
for all renditions, and its grid points are compared with those alone.

Voronoi tensors of higher order: each grid point goes to its k-th nearest point of a cloud.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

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

_TILE_SIDE = {1: 64, 2: 8, 3: 4}
_TILES_PER_TASK = 128
_RENDITIONS_AT_ONCE = 16


@kernel
def _lead(low: float, high: float, first: float, last: float, site: float) -> float:
    """The least (x - q)² - (x - site)² for x from low to high, and q from first to last.

    The least over q is concave in x, so only the two ends of x need a look.
    """
    a, b = min(max(low, first), last), min(max(high, first), last)
    # As products, they are never rounded above 0 for the site itself.
    return min((site - a) * ((low - a) + (low - site)), (site - b) * ((high - b) + (high - site)))


@kernel
def _rivals(nodes: Nodes, low: Floats, high: Floats, site: Floats, found: Ints) -> int:
    """List the points that are as near as ``site`` to some place in a box, and count them."""
    points, _, boxes, links, depth = nodes
    waiting, size, count = np.zeros(depth + 1, np.int64), 1, 0
    while size:
        size -= 1
        node, lead = waiting[size], 0.0
        for a in range(3):
            lead += _lead(low[a], high[a], boxes[node, a], boxes[node, a + 3], site[a])
        if lead > 0:
            continue
        if links[node, 2]:
            waiting[size], waiting[size + 1] = links[node, 2], links[node, 2] + 1
            size += 2
            continue
        for i in range(np.uint64(links[node, 0]), np.uint64(links[node, 1])):
            lead = 0.0
            for a in range(3):
                lead += _lead(low[a], high[a], points[i, a], points[i, a], site[a])
            found[count] = i
            count += lead <= 0
    return count


@kernel
def _fill_tiles(
    nodes: Nodes, boxes: Floats, sites: Floats, pattern: Floats,
    nearest: Numbers, offsets: Floats, distances: Floats,
) -> None:  # fmt: skip
    """The nearest point of each ``pattern[:, j] + boxes[tile, 0]``, by rendition.

    ``sites`` has a point of the cloud for each tile. The nearer it is, the fewer are its rivals.
    """
    size = pattern.shape[1] // len(nearest)
    zs, ys, xs, points, rows = pattern[0], pattern[1], pattern[2], nodes.points, nodes.rows
    found = np.empty(len(points) + 1, np.int64)
    least, winner = np.empty(len(zs)), np.zeros(len(zs), np.uint64)
    for tile in range(len(boxes)):
        z0, y0, x0 = boxes[tile, 0, 0], boxes[tile, 0, 1], boxes[tile, 0, 2]
        for j in range(len(zs)):
            least[j] = FAR
        for rival in range(_rivals(nodes, boxes[tile, 0], boxes[tile, 1], sites[tile], found)):
            i = np.uint64(found[rival])
            z, y, x = points[i, 0] - z0, points[i, 1] - y0, points[i, 2] - x0
            half = (z * z + y * y + x * x) / 2
            for j in range(len(zs)):
                score, before, holder = (
                    half - z * zs[j] - y * ys[j] - x * xs[j],
                    least[j],
                    winner[j],
                )
                least[j], winner[j] = min(score, before), i if score < before else holder
        for slot in range(len(nearest)):
            for step in range(size):
                own, at = np.uint64(slot * size + step), np.uint64(tile * size + step)
                i = winner[own]
                z, y = zs[own] - (points[i, 0] - z0), ys[own] - (points[i, 1] - y0)
                x = xs[own] - (points[i, 2] - x0)
                offsets[slot, 0, at], offsets[slot, 1, at], offsets[slot, 2, at] = z, y, x
                nearest[slot, at], distances[slot, at] = rows[i], np.sqrt(z * z + y * y + x * x)


@dataclass(frozen=True)
class DenseSampler:
    """Published moments of the points of ``tree``, whose positions are ``sites``."""

    tree: PointTree
    sites: Floats
    layout: Layout
    ladder: Ladder
    step: float

    def _sums(self, pattern: Floats, origins: Floats) -> Floats:
        """Over the grid points ``origins[tile] + pattern[rendition, point]``."""
        (count, size, d), flat = pattern.shape, in_3d(np.concatenate(list(pattern)))
        low, high = flat.min(axis=0), flat.max(axis=0)
        boxes = in_3d(origins)[:, None] + np.array([low, high])
        central = in_3d(self.tree.data[self.tree.query(boxes.mean(axis=1))[1]])
        shape = count, len(origins) * size
        nearest, distances = np.empty(shape, np.uint32), np.empty(shape)
        offsets, weights = np.empty((count, 3, shape[1])), np.full(shape[1], self.step**d)
        columns = np.ascontiguousarray((flat - low).T)
        _fill_tiles(self.tree.nodes, boxes, central, columns, nearest, offsets, distances)
        sums = self.layout.empty_sums(count, len(self.ladder.radii) + 1)
        for i in range(count):
            samples = nearest[i], offsets[i, :d], distances[i], weights
            add_published(sums[i], self.ladder, self.layout.recipe, self.sites, *samples)
        return sums

    def _origins(self, rotation: Floats) -> Iterator[Floats]:
        """The tiles in range, for any offset of up to one step along the grid's axes."""
        side, outer = _TILE_SIDE[self.tree.m], float(self.ladder.radii[-1])
        middle = rotation.sum(axis=1) * self.step / 2
        bounds = turned_bounds(self.tree.data, rotation) + np.array([[0], [self.step]])
        for corners in grid_tiles(self.tree, bounds, middle, self.step, rotation, outer, side):
            yield corners @ rotation.T * self.step

    def sample(
        self,
        grids: Grids,
        rotations: Floats | None,
        workers: int,
        checkpoint: Callable[[], None],
        progress: Callable[[float], None],
    ) -> Floats:
        """The moments as (rendition, bin, column). They do not depend on the ``workers``."""
        count, d = grids.through.shape
        tile = cube_nodes(_TILE_SIDE[d], d) * self.step
        together = _RENDITIONS_AT_ONCE if rotations is None else 1
        sums = self.layout.empty_sums(count, len(self.ladder.radii) + 1)
        tiles, done = count * sum(map(len, self._origins(np.eye(d)))), 0
        with ThreadPoolExecutor(workers) as pool:
            for first in range(0, count, together):
                rotation = np.eye(d) if rotations is None else rotations[first]
                pattern = (grids.through[first : first + together, None] + tile) @ rotation.T
                for origins in self._origins(rotation):
                    tasks = np.array_split(origins, -(-len(origins) // _TILES_PER_TASK))
                    for part in pool.map(partial(self._sums, pattern), tasks):
                        checkpoint()
                        sums[first : first + together] += part
                    done += len(origins) * len(pattern)
                    progress(min(done / tiles, 1.0))
        progress(1.0)
        return self.layout.symmetrise(sums[:, :-1])


ORDERS = 6
# In first radii: the step of the nearest grid, by dimension, and where the next takes over.
_STEP = {2: 0.3, 3: 0.7}
_FADE = 1.5
# A larger cloud has more boundary to average over, and gets coarser grids. Beyond the second
# count of points, the number of grid points no longer grows.
_COUNTS = (5000, 50_000)


def _coarsening(count: int, d: int) -> float:
    """The factor on the grid steps for a cloud of so many points."""
    slow = np.clip(count, *_COUNTS) / _COUNTS[0]
    return float(slow ** (1 / 8) * max(count / _COUNTS[1], 1) ** (1 / d))


def _graded(survey: CloudSurvey, outer: float, seed: tuple[int, int]) -> Grids:
    """Grids whose step grows with √distance. A larger ``outer`` only adds grid points."""
    d = survey.tree.m
    doublings = 2.0 ** np.arange(max(np.ceil(np.log2(outer / _FADE)), 0) + 1)
    step = _STEP[d] * _coarsening(survey.tree.n, d) * np.sqrt(doublings)
    fade = _FADE * doublings
    through = np.random.default_rng(seed).random((len(step), d)) * step[:, None]
    inner, slots = np.append(0, fade[:-1]), np.zeros(len(step), dtype=np.int64)
    return Grids(through, step, step**d, inner, np.minimum(2 * fade, outer), fade, slots)


def sample_orders(
    survey: CloudSurvey,
    layout: Layout,
    radii: Floats,
    about: Floats,
    seed: tuple[int, int],
    checkpoint: Callable[[], None],
) -> Floats:
    """One rendition of W_k(R) = Σ a^d p_k^r u_k^s over the grid points with D_k < R.

    p_k is a grid point's k-th nearest point, at the distance D_k and in the direction -u_k.
    Lengths are in first radii, positions are taken from ``about``, and the result has the
    axes (order, rung, column).
    """
    tree, d, ladder = survey.tree, layout.d, make_ladder(radii)
    sites = survey.sites + (survey.centre - about) / survey.first
    grids, sums = _graded(survey, radii[-1], seed), layout.empty_sums(ORDERS, len(radii) + 1)
    turn = random_rotations(d, seed[1] + 1, seed[0])[-1]
    bounds = turned_bounds(tree.data, turn)
    for grid, (inner, outer) in enumerate(zip(grids.inner, grids.outer, strict=True)):
        through = turn @ grids.through[grid]
        for points in grid_batches(tree, through, grids.step[grid], turn, outer, bounds):
            checkpoint()
            ranges, neighbours = tree.query(
                points, ORDERS, distance_upper_bound=outer, enough=inner
            )
            # Nearer than ``inner`` a grid has no weight.
            weighty = (ranges[:, -1] >= inner) & (neighbours[:, 0] < tree.n)
            points, neighbours = points[weighty], neighbours[weighty]
            for order, nearest in enumerate(neighbours.T):
                found = np.flatnonzero(nearest < tree.n)
                rows = nearest[found]
                offsets = survey.axes @ (points.take(found, 0) - tree.data.take(rows, 0)).T
                distances, weights = weigh(offsets, grids, grid)
                directions = offsets / np.maximum(distances, 1e-12)
                samples = rows.astype(np.uint32), directions, distances, weights
                add_published(sums[order], ladder, layout.recipe, sites, *samples)
    return layout.symmetrise(sums[:, :-1])
