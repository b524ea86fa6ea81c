"""Sum grid points into the bins of a ladder, as published or corrected.

The points of a grid come as ``nearest`` (a row of ``sites``) and ``offsets`` (columns, from
that site), and add to ``sums[bin, column]``. The last bin collects what lies beyond the ladder.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, inlined, routine
from ..core.types import Floats, Ints
from .correction import correct
from .grids import Grids
from .ladder import Ladder, find_bins
from .moments import PRODUCTS_AT_ONCE, Recipe, add_products

Numbers = NDArray[np.uint32]
# Points are handled this many at a time, so that they stay in the first cache.
CHUNK = PRODUCTS_AT_ONCE
# Rows of the room for a chunk.
_DISTANCES, _WEIGHTS, _SHARPENED, _DEPTHS, _BLURS, _ROWS = range(6)


class Room(NamedTuple):
    """Rows to work in, with a column for each point of a chunk."""

    numbers: Numbers
    reals: Floats
    offsets: Floats
    monomials: Floats

    @classmethod
    def empty(cls, d: int, recipe: Recipe) -> "Room":
        """The odd width avoids cache conflicts."""
        width = CHUNK + 8
        numbers, reals = np.zeros((3, width), np.uint32), np.zeros((_ROWS, width))
        return cls(numbers, reals, np.zeros((d, width)), recipe.empty_monomials(d))


class Target(NamedTuple):
    """Where grid points are summed, and how.

    ``rows``, ``sites`` and ``folded`` have for each voxel: its object's first row of ``sums``,
    its position, and its coefficients for `correct`. The last two are empty if not needed.
    """

    sums: Floats
    rows: Ints
    sites: Floats
    folded: Floats
    ladder: Ladder
    recipe: Recipe | None
    spacing: tuple[float, ...]


class Points(NamedTuple):
    """Grid points, with what `weigh` gives for them."""

    nearest: Numbers
    offsets: Floats
    distances: Floats
    weights: Floats


@routine
def _smoothstep(x: float) -> float:
    t = min(max(x, 0.0), 1.0)
    return t * t * (3 - 2 * t)


@routine
def _weigh(
    offsets: Floats, count: int, cell: float, inner: float, fade: float,
    distances: Floats, weights: Floats,
) -> None:  # fmt: skip
    for i in range(count):
        distances[i] = 0
    for axis in range(len(offsets)):
        along = offsets[axis]
        for i in range(count):
            distances[i] += along[i] * along[i]
    rise, head_start = (1 / inner, -1.0) if inner > 0 else (0.0, 1.0)
    fall = 1 / fade
    for i in range(count):
        distance = np.sqrt(distances[i])
        distances[i] = distance
        weights[i] = cell * (
            _smoothstep(distance * rise + head_start) - _smoothstep(distance * fall - 1)
        )


@routine
def _add_basic(
    sums: Floats, bins: Numbers, weights: Floats, tensor_weights: Floats, vectors: Floats
) -> None:
    """The volume and rank (0, 2). The hottest loop of all is spelt out for 2D and 3D."""
    if len(vectors) == 3:
        for i in range(len(bins)):
            row, weight = sums[bins[i]], tensor_weights[i]
            z, y, x = vectors[0, i], vectors[1, i], vectors[2, i]
            row[0] += weights[i]
            row[1] += weight * z * z
            row[2] += weight * z * y
            row[3] += weight * z * x
            row[4] += weight * y * y
            row[5] += weight * y * x
            row[6] += weight * x * x
        return
    if len(vectors) == 2:
        for i in range(len(bins)):
            row, weight, y, x = sums[bins[i]], tensor_weights[i], vectors[0, i], vectors[1, i]
            row[0] += weights[i]
            row[1] += weight * y * y
            row[2] += weight * y * x
            row[3] += weight * x * x
        return
    for i in range(len(bins)):
        row, column = sums[bins[i]], 1
        row[0] += weights[i]
        for a in range(len(vectors)):
            for b in range(a, len(vectors)):
                row[column] += tensor_weights[i] * vectors[a, i] * vectors[b, i]
                column += 1


@routine
def _add_extra(
    sums: Floats, bins: Numbers, weights: Floats, reals: Floats, sites: Floats, nearest: Numbers,
    vectors: Floats, recipe: Recipe | None, monomials: Floats,
) -> None:  # fmt: skip
    if recipe is None:
        return
    d, depths = len(vectors), reals[_DEPTHS]
    for axis in range(d):
        for i in range(len(bins)):
            monomials[axis, i] = sites[nearest[i], axis] + depths[i] * vectors[axis, i]
            monomials[d + axis, i] = vectors[axis, i]
    add_products(sums, bins, weights, reals[_BLURS], monomials, 2 * d, recipe)


@inlined
def add_chunk(target: Target, first: int, grids: Grids, grid: int, count: int, room: Room) -> None:
    """Add ``count`` points of a grid. ``room.numbers[0]`` has their sites, from ``first`` on.

    Without ``folded`` coefficients these are the sums of `add_published`. With them they are
    Σ a^d (p + δu)^r u^s over the grid points with D - δ < R, and the same times κ; see `correct`.
    The trace of the rank (0, 2) columns then includes the blur, and is not used.
    """
    sums, rows, folded, ladder = target.sums, target.rows[first:], target.folded, target.ladder
    numbers, reals, offsets, monomials = room
    nearest, bins, distances, weights = numbers[0], numbers[1], reals[_DISTANCES], reals[_WEIGHTS]
    cell, inner, fade = grids.cell[grid], grids.inner[grid], grids.fade[grid]
    _weigh(offsets, count, cell, inner, fade, distances, weights)
    sharpened, depths, blurs = weights, reals[_DEPTHS], reals[_BLURS]
    if len(folded):
        correct(folded[first:], target.spacing, nearest, count, offsets, distances, depths, blurs)
        sharpened = reals[_SHARPENED]
        for i in range(count):
            sharpened[i] = weights[i] * (1 + blurs[i])
    find_bins(ladder, distances[:count], bins)
    slot_row, sites = grids.slot[grid] * (len(ladder.radii) + 1), target.sites[first:]
    for i in range(count):
        bins[i] += rows[nearest[i]] + slot_row
    _add_basic(sums, bins[:count], weights, sharpened, offsets)
    _add_extra(
        sums, bins[:count], weights, reals, sites, nearest, offsets, target.recipe, monomials
    )


@bare_kernel
def _weigh_all(
    offsets: Floats, cell: float, inner: float, fade: float, distances: Floats, weights: Floats
) -> None:
    _weigh(offsets, len(distances), cell, inner, fade, distances, weights)


def weigh(offsets: Floats, grids: Grids, grid: int) -> tuple[Floats, Floats]:
    """The distance of each grid point, and the volume that it stands for."""
    distances, weights = np.empty((2, offsets.shape[1]))
    sizes = grids.cell[grid], grids.inner[grid], grids.fade[grid]
    _weigh_all(np.ascontiguousarray(offsets), *sizes, distances, weights)
    return distances, weights


@bare_kernel
def _add_published(
    sums: Floats, ladder: Ladder, recipe: Recipe | None, sites: Floats, points: Points, room: Room
) -> None:
    nearest, offsets, distances, weights = points
    bins, reals, vectors, monomials = room.numbers[0], room.reals, room.offsets, room.monomials
    for start in range(0, len(distances), CHUNK):
        own, count = weights[start:], min(CHUNK, len(distances) - start)
        for axis in range(len(vectors)):
            along = offsets[axis, start:]
            for i in range(count):
                vectors[axis, i] = along[i]
        find_bins(ladder, distances[start : start + count], bins)
        _add_basic(sums, bins[:count], own, own, vectors)
        _add_extra(
            sums, bins[:count], own, reals, sites, nearest[start:], vectors, recipe, monomials
        )


def add_published(
    sums: Floats, ladder: Ladder, recipe: Recipe, sites: Floats,
    nearest: Numbers, offsets: Floats, distances: Floats, weights: Floats,
) -> None:  # fmt: skip
    """V_R^{r,s} = Σ a^d p(y)^r (y - p(y))^s over the grid points y with |y - p(y)| < R.

    These are the paper's Voronoi tensors: p(y) is the site nearest to y, and a^d the
    volume (``weights``) that a grid point stands for.
    """
    points = Points(nearest, np.ascontiguousarray(offsets), distances, weights)
    _add_published(sums, ladder, recipe.if_needed, sites, points, Room.empty(len(offsets), recipe))
