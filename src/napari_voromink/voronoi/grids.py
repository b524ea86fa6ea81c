"""The random grids on which Voronoi tensors are sampled."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.types import Floats, Ints

# Small tiles stay in the cache, but one much narrower than the radius is mostly overhead.
_TILE_POINTS = (2**17, 2**21)


class Grading(NamedTuple):
    """How dense the grids around an image object are, in voxels.

    Attributes
    ----------
    pitch
        Mean distance of the points near the body, by dimension. The steps that
        follow are far from simple fractions, so that one rendition sees every
        position within a voxel.
    copies
        The near field has this many grids, staggered along the diagonal. A single
        one has few distinct distances from a face that is parallel to it.
    fades
        The distances at which the pitch doubles.
    """

    pitch: dict[int, float]
    copies: int
    fades: tuple[int, ...]


# The corrected fit gives the far field little weight, and the published one most.
CORRECTED_GRADING = Grading({2: 0.4177, 3: 1.544}, 3, (4, 8, *(2**i for i in range(5, 14))))
PUBLISHED_GRADING = Grading({2: 0.8354, 3: 1.544}, 2, tuple(25 * 2**i for i in range(9)))


class Grids(NamedTuple):
    """Cubic grids, a row each, in units of length.

    A grid samples the distances from ``inner`` to ``outer``, and adds to the
    rendition ``slot``. Each point stands for the volume ``cell``. Its weight rises
    from 0 to 1 between ``inner`` and twice that, and falls to 0 between ``fade``
    and twice that, so that the grids of a rendition sum to 1 at every distance.
    A sharp handover would be noisy.
    """

    through: Floats
    step: Floats
    cell: Floats
    inner: Floats
    outer: Floats
    fade: Floats
    slot: Ints

    def take(self, rows: slice | Ints) -> "Grids":
        """Some of the grids."""
        return Grids(*(np.ascontiguousarray(part[rows]) for part in self))  # type: ignore[arg-type]

    def turned(self, order: Ints, signs: Ints) -> "Grids":
        """The same, with the axes of each permuted and mirrored."""
        return self._replace(through=np.take_along_axis(self.through, order, axis=1) * signs)

    def widened(self, factors: Floats) -> "Grids":
        """The same, with the step of each multiplied."""
        through, cell = (
            self.through * factors[:, None],
            self.cell * factors ** self.through.shape[1],
        )
        return self._replace(through=through, step=self.step * factors, cell=cell)


def uniform_grids(d: int, step: float, outer: float, renditions: int, seed: int) -> Grids:
    """The paper's grids: one step at all distances, and a uniform offset."""
    offsets = np.random.default_rng(seed).random((renditions, d))
    same = np.ones(renditions)
    limit = same * outer
    return Grids(
        offsets * step, same * step, same * step**d, 0 * same, limit, limit, np.arange(renditions)
    )


def graded_grids(
    grading: Grading, spacing: tuple[float, ...], outer: float, renditions: int, seed: int
) -> Grids:
    """Grids that coarsen with distance, for a lattice whose largest spacing is 1.

    A larger ``outer`` changes none of the nearer grid points.
    """
    d, levels = len(spacing), []
    near_pitch = grading.pitch[d] * max(float(np.prod(spacing)) ** (1 / d), 0.5)
    for level, (inner, fade) in enumerate(pairwise((0, *grading.fades))):
        if inner >= outer:
            break
        pitch, copies = near_pitch * 2**level, 1 if level else grading.copies
        step = pitch * copies ** (1 / d)
        offsets = np.random.default_rng([seed, level]).random((renditions, 1, d))
        through = (offsets + np.arange(copies)[:, None] / copies).reshape(-1, d) % 1 * step
        sizes = np.outer([step, pitch**d, inner, min(2 * fade, outer), fade], np.ones(len(through)))
        levels.append((through, *sizes, np.repeat(np.arange(renditions), copies)))
    return Grids(*(np.concatenate(parts) for parts in zip(*levels, strict=True)))


def random_rotations(d: int, count: int, seed: int) -> Floats:
    """Rotations drawn uniformly (from the Haar measure)."""
    from scipy.stats import special_ortho_group

    if d == 1:
        return np.ones((count, 1, 1))
    rng = np.random.default_rng([seed, 0, 2])
    return np.asarray(special_ortho_group.rvs(d, size=count, random_state=rng)).reshape(count, d, d)


class Tiles(NamedTuple):
    """Boxes of grid points: the grid of each, its first point and its size."""

    grid: Ints
    start: Floats
    sizes: Ints


def covering_tiles(grids: Grids, low: Floats, high: Floats) -> Iterator[Tiles]:
    """Cover all that is in range of each grid's box, in batches of bounded size."""
    step, outer = grids.step[:, None], grids.outer[:, None]
    start = grids.through + np.ceil((low - outer - grids.through) / step) * step
    count = np.maximum(np.floor((high + outer - start) / step).astype(np.int64) + 1, 0)
    points, limits = (
        count.prod(axis=1),
        np.clip((outer / step)[:, 0] ** count.shape[1], *_TILE_POINTS),
    )
    rows = np.flatnonzero((points > 0) & (points <= 2 * limits))
    tiles = [Tiles(rows, start[rows], count[rows])]
    for grid in np.flatnonzero(points > 2 * limits):
        halves = np.array(list(_halved(0 * count[grid], count[grid], limits[grid])))
        firsts, sizes = halves[:, 0], halves[:, 1]
        tiles.append(Tiles(np.full(len(sizes), grid), start[grid] + firsts * step[grid], sizes))
    whole = Tiles(*map(np.concatenate, zip(*tiles, strict=True)))
    batches = np.cumsum(whole.sizes.prod(axis=1)) // _TILE_POINTS[1]
    cuts = np.flatnonzero(np.diff(batches, prepend=-1, append=-1)) if len(batches) else ()
    for first, stop in pairwise(cuts):
        yield Tiles(*(column[first:stop] for column in whole))  # type: ignore[arg-type]


def _halved(first: Ints, size: Ints, limit: float) -> Iterator[tuple[Ints, Ints]]:
    if size.prod() <= limit:
        yield first, size
        return
    cut = np.zeros_like(size)
    cut[size.argmax()] = size.max() // 2
    yield from _halved(first, np.where(cut > 0, cut, size), limit)
    yield from _halved(first + cut, size - cut, limit)
