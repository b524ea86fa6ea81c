"""The random grids on which Voronoi tensors are sampled.

A Voronoi tensor is an integral over the space around a body. It is estimated by a sum over a
cubic grid with a random offset, and each *rendition* draws new offsets. The paper has one grid
for all distances (`uniform_grids`). Far from the body fewer points will do, so `graded_grids`
doubles the step from level to level, and fades each level into the next.

`covering_tiles` cuts the grids into boxes that the lattice kernel can take at once.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.types import Floats, Ints

# The range of the grid points in a tile. Small tiles stay in the cache, but one much narrower
# than the radius is mostly overhead. The upper limit is also the size of a batch of tiles.
_MIN_TILE_POINTS = 2**17
_MAX_TILE_POINTS = 2**21
# In largest spacings. Grids get no denser for voxels whose mean side is below this.
_MIN_VOXEL_SIDE = 0.5


class Grading(NamedTuple):
    """How dense the grids around an image object are, in voxels.

    Attributes
    ----------
    pitch
        The mean distance of the points near the body, by dimension. The steps that follow from it
        are far from simple fractions, so that one rendition sees every position within a voxel.
    copies
        The near field has this many grids, staggered along the diagonal. A single one has few
        distinct distances from a face that is parallel to it.
    fades
        The distances at which the pitch doubles.
    """

    pitch: dict[int, float]
    copies: int
    fades: tuple[int, ...]


# The corrected fit gives the far field little weight, so its grids coarsen early.
CORRECTED_GRADING = Grading(
    pitch={2: 0.4177, 3: 1.544}, copies=3, fades=(4, 8, *(2**i for i in range(5, 14)))
)
# The published fit gives the far field the most weight.
PUBLISHED_GRADING = Grading(
    pitch={2: 0.8354, 3: 1.544}, copies=2, fades=tuple(25 * 2**i for i in range(9))
)


class Grids(NamedTuple):
    """Cubic grids, with a row for each, in units of length.

    A point's weight rises from 0 to 1 between the distance ``inner`` and twice that, and falls to
    0 between ``fade`` and twice that. So the grids of a rendition sum to 1 at every distance. A
    sharp handover would be noisy.

    Attributes
    ----------
    through : (grid, axis) array
        One point of each grid.
    step
        The distance between neighbouring points.
    cell
        The volume that a point stands for, at full weight.
    inner, outer
        The range of distances from the body that the grid samples.
    fade
        The distance at which the next grid begins to take over.
    slot
        The rendition to which the grid adds.
    """

    through: Floats
    step: Floats
    cell: Floats
    inner: Floats
    outer: Floats
    fade: Floats
    slot: Ints

    def take(self, rows: slice | Ints) -> "Grids":
        """Select some of the grids."""
        return Grids(*(np.ascontiguousarray(field[rows]) for field in self))  # type: ignore[arg-type]

    def turned(self, order: Ints, signs: Ints) -> "Grids":
        """Permute and mirror the axes of each grid. The arguments are (grid, axis)."""
        return self._replace(through=np.take_along_axis(self.through, order, axis=1) * signs)

    def widened(self, factors: Floats) -> "Grids":
        """Scale each grid about the origin by its factor, and keep its range of distances."""
        d = self.through.shape[1]
        return self._replace(
            through=self.through * factors[:, None],
            step=self.step * factors,
            cell=self.cell * factors**d,
        )


class Tiles(NamedTuple):
    """Boxes of grid points, with a row for each.

    Attributes
    ----------
    grid : (tile,) array
        The row of `Grids` that the tile belongs to.
    start, sizes : (tile, axis) arrays
        The position of the first point, and the number of points.
    """

    grid: Ints
    start: Floats
    sizes: Ints


def uniform_grids(d: int, step: float, outer: float, renditions: int, seed: int) -> Grids:
    """Draw the paper's grids, which have one step at all distances and a uniform offset."""
    offsets = np.random.default_rng(seed).random((renditions, d))
    ones = np.ones(renditions)
    return Grids(
        through=offsets * step,
        step=ones * step,
        cell=ones * step**d,
        inner=np.zeros(renditions),
        outer=ones * outer,
        fade=ones * outer,
        slot=np.arange(renditions),
    )


def graded_grids(
    grading: Grading, spacing: tuple[float, ...], outer: float, renditions: int, seed: int
) -> Grids:
    """Draw grids that coarsen with distance, for a lattice whose largest spacing is 1.

    Each level has its own random numbers, so a larger ``outer`` changes none of the nearer points.
    """
    d = len(spacing)
    voxel_side = float(np.prod(spacing)) ** (1 / d)
    near_pitch = grading.pitch[d] * max(voxel_side, _MIN_VOXEL_SIDE)
    levels = []
    for level, (inner, fade) in enumerate(pairwise((0, *grading.fades))):
        if inner >= outer:
            break
        pitch = near_pitch * 2**level
        copies = grading.copies if level == 0 else 1
        step = pitch * copies ** (1 / d)
        offsets = np.random.default_rng([seed, level]).random((renditions, 1, d))
        staggered = offsets + np.arange(copies)[:, None] / copies
        ones = np.ones(renditions * copies)
        level_grids = Grids(
            through=(staggered.reshape(-1, d) % 1) * step,
            step=ones * step,
            cell=ones * pitch**d,
            inner=ones * inner,
            outer=ones * min(2 * fade, outer),
            fade=ones * fade,
            slot=np.repeat(np.arange(renditions), copies),
        )
        levels.append(level_grids)
    return Grids(*map(np.concatenate, zip(*levels, strict=True)))


def random_rotations(d: int, count: int, seed: int) -> Floats:
    """Draw (count, d, d) rotation matrices uniformly, that is from the Haar measure."""
    from scipy.stats import special_ortho_group

    if d == 1:
        return np.ones((count, 1, 1))
    rng = np.random.default_rng([seed, 0, 2])
    rotations = special_ortho_group.rvs(d, size=count, random_state=rng)
    return np.asarray(rotations).reshape(count, d, d)


def covering_tiles(grids: Grids, low: Floats, high: Floats) -> Iterator[Tiles]:
    """Cover all points that are in range of each grid's box, in batches of bounded size.

    ``low`` and ``high`` are the corners of the boxes, as (grid, axis).
    """
    step = grids.step[:, None]
    outer = grids.outer[:, None]
    start = grids.through + np.ceil((low - outer - grids.through) / step) * step
    sizes = np.maximum(np.floor((high + outer - start) / step).astype(np.int64) + 1, 0)
    point_counts = sizes.prod(axis=1)

    # A tile should be about as wide as the radius. A grid of up to two such tiles stays whole.
    d = sizes.shape[1]
    limits = np.clip((grids.outer / grids.step) ** d, _MIN_TILE_POINTS, _MAX_TILE_POINTS)
    is_large = point_counts > 2 * limits
    whole = np.flatnonzero((point_counts > 0) & ~is_large)
    parts = [Tiles(whole, start[whole], sizes[whole])]
    for grid in np.flatnonzero(is_large):
        boxes = np.array(list(_bisect(np.zeros_like(sizes[grid]), sizes[grid], limits[grid])))
        box_starts = start[grid] + boxes[:, 0] * step[grid]
        parts.append(Tiles(np.full(len(boxes), grid), box_starts, boxes[:, 1]))
    yield from _in_batches(Tiles(*map(np.concatenate, zip(*parts, strict=True))))


def _bisect(first: Ints, size: Ints, limit: float) -> Iterator[tuple[Ints, Ints]]:
    """Halve a box along its longest side until no part has more than ``limit`` points.

    Yields the first point and the size of each part.
    """
    if size.prod() <= limit:
        yield first, size
        return
    cut = np.zeros_like(size)
    cut[size.argmax()] = size.max() // 2
    yield from _bisect(first, np.where(cut > 0, cut, size), limit)
    yield from _bisect(first + cut, size - cut, limit)


def _in_batches(tiles: Tiles) -> Iterator[Tiles]:
    """Group consecutive tiles into batches of about `_MAX_TILE_POINTS` points."""
    if not len(tiles.grid):
        return
    batch_of_tile = np.cumsum(tiles.sizes.prod(axis=1)) // _MAX_TILE_POINTS
    cuts = np.flatnonzero(np.diff(batch_of_tile, prepend=-1, append=-1))
    for first, stop in pairwise(cuts):
        yield Tiles(tiles.grid[first:stop], tiles.start[first:stop], tiles.sizes[first:stop])
