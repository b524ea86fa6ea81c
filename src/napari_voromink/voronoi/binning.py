"""Sum grid points into the bins of a ladder, as published or with the lattice correction.

A *site* is a voxel centre or a point of a cloud. Each grid point comes as the number of its
``nearest`` site and as its offset from that site. Offsets are (axis, point) arrays, so that the
loops run along the points. The points go through these steps a chunk at a time:

1. Find each one's distance, and its weight, which is the volume that it stands for.
2. If wanted, correct the distance and the direction (see `correction`).
3. Find the bin of the distance. The last bin collects what lies beyond the ladder.
4. Add the weighted moments to ``sums[bin, column]``, in the columns of `Layout.empty_sums`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, inlined, routine
from ..core.types import Floats, Ints
from .correction import correct
from .grids import Grids
from .ladder import Ladder, find_bins
from .products import PRODUCTS_AT_ONCE, Recipe, Workspace, add_by_bin

Numbers = NDArray[np.uint32]

# Points are handled this many at a time, so that they stay in the first cache.
CHUNK = PRODUCTS_AT_ONCE
# Columns of a `Scratch`. The odd width avoids cache conflicts, and lets lanes run past a chunk.
_ROOM_WIDTH = CHUNK + 8

# The rows of `Scratch.numbers`.
NEAREST = 0  # each point's site
_BINS = 1  # the row of the sums to which it adds
_NUMBER_ROWS = 3
# Before the points are binned, `lattice.collect` uses the rows after the first for two lists.
CANDIDATES = 1
KEPT = 2

# The rows of `Scratch.reals`.
_DISTANCES = 0
_WEIGHTS = 1
_SHARPENED = 2  # the weights times 1 + κ
_DEPTHS = 3  # δ, which stays 0 without the correction
_BLURS = 4  # κ, likewise
_REAL_ROWS = 5


class Scratch(NamedTuple):
    """Scratch space for one chunk, with a column for each point.

    Attributes
    ----------
    numbers, reals
        Integers and floats, in the rows that this module's constants name.
    offsets
        A row for each axis.
    products
        The space for the extra ranks.
    """

    numbers: Numbers
    reals: Floats
    offsets: Floats
    products: Workspace

    @classmethod
    def empty(cls, d: int, recipe: Recipe) -> "Scratch":
        """Allocate the scratch space for points in ``d`` dimensions."""
        return cls(
            numbers=np.zeros((_NUMBER_ROWS, _ROOM_WIDTH), np.uint32),
            reals=np.zeros((_REAL_ROWS, _ROOM_WIDTH)),
            offsets=np.zeros((d, _ROOM_WIDTH)),
            products=recipe.empty_workspace(d),
        )


class Target(NamedTuple):
    """Where grid points are summed, and how.

    Attributes
    ----------
    sums : (row, column) array
        The rows run through the objects, then the renditions, and fastest through the bins.
    rows : (site,) array
        The first row of ``sums`` for each site's object.
    sites : (site, axis) array
        The positions. It may be empty if no rank has r > 0.
    folded : (site, 7) array
        The coefficients for `correct`. If it is empty, the points are not corrected.
    ladder, recipe, spacing
        The bins, `Recipe.if_needed` for the extra ranks, and the sides of a voxel.
    """

    sums: Floats
    rows: Ints
    sites: Floats
    folded: Floats
    ladder: Ladder
    recipe: Recipe | None
    spacing: tuple[float, ...]


class Points(NamedTuple):
    """Grid points, with the distances and weights that `weigh` gives for them."""

    nearest: Numbers
    offsets: Floats
    distances: Floats
    weights: Floats


@routine
def _smoothstep(x: float) -> float:
    """Rise smoothly from 0 at x ≤ 0 to 1 at x ≥ 1."""
    t = min(max(x, 0.0), 1.0)
    return t * t * (3 - 2 * t)


@routine
def _weigh(
    offsets: Floats,
    count: int,
    cell: float,
    inner: float,
    fade: float,
    distances: Floats,
    weights: Floats,
) -> None:
    """Fill in the distances and weights of ``count`` points of one grid (see `Grids`)."""
    for i in range(count):
        distances[i] = 0
    for axis in range(len(offsets)):
        along = offsets[axis]
        for i in range(count):
            distances[i] += along[i] * along[i]

    if inner > 0:
        rise_slope = 1 / inner
        rise_at_zero = -1.0
    else:
        # The innermost grid has its full weight from the start.
        rise_slope = 0.0
        rise_at_zero = 1.0
    fall_slope = 1 / fade
    for i in range(count):
        distance = np.sqrt(distances[i])
        distances[i] = distance
        faded_in = _smoothstep(distance * rise_slope + rise_at_zero)
        faded_out = _smoothstep(distance * fall_slope - 1)
        weights[i] = cell * (faded_in - faded_out)


@routine
def _add_basic_ranks(
    sums: Floats, bins: Numbers, weights: Floats, tensor_weights: Floats, vectors: Floats
) -> None:
    """Add each point's weight, and its tensor weight times v⊗v for its column v of ``vectors``.

    This is the hottest loop of all, so it is spelt out for 3D and 2D.
    """
    if len(vectors) == 3:
        for i in range(len(bins)):
            row = sums[bins[i]]
            weight = tensor_weights[i]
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
            row = sums[bins[i]]
            weight = tensor_weights[i]
            y, x = vectors[0, i], vectors[1, i]
            row[0] += weights[i]
            row[1] += weight * y * y
            row[2] += weight * y * x
            row[3] += weight * x * x
        return
    for i in range(len(bins)):
        row = sums[bins[i]]
        row[0] += weights[i]
        column = 1
        for first_axis in range(len(vectors)):
            for second_axis in range(first_axis, len(vectors)):
                row[column] += tensor_weights[i] * vectors[first_axis, i] * vectors[second_axis, i]
                column += 1


@routine
def _add_extra_ranks(
    sums: Floats,
    bins: Numbers,
    reals: Floats,
    sites: Floats,
    nearest: Numbers,
    vectors: Floats,
    recipe: Recipe | None,
    products: Workspace,
) -> None:
    """Add the products of each point's foot p + δv and its vector v, if there is a recipe.

    ``reals`` and ``products`` are those of the `Scratch`.
    """
    if recipe is None:
        return
    d = len(vectors)
    depths = reals[_DEPTHS]
    variables = products.variables
    for axis in range(d):
        for i in range(len(bins)):
            variables[d + axis, i] = vectors[axis, i]
        if len(sites):
            for i in range(len(bins)):
                variables[axis, i] = sites[nearest[i], axis] + depths[i] * vectors[axis, i]
    add_by_bin(sums, bins, reals[_WEIGHTS], reals[_BLURS], recipe, products)


@inlined
def add_chunk(
    target: Target, first_site: int, grids: Grids, grid: int, count: int, room: Scratch
) -> None:
    """Add ``count`` points of one grid, whose sites and offsets are in the ``room``.

    The sites in ``room.numbers[NEAREST]`` are counted from ``first_site`` on.

    Without ``target.folded`` these are the sums of `add_published`. With it they are
    Σ a^d (p + δu)^r u^s over the grid points with D - δ < R, and the same times κ; see `correct`.
    The trace of the rank (0, 2) columns then includes the blur, and is not used.
    """
    numbers, reals, offsets, products = room
    nearest = numbers[NEAREST]
    bins = numbers[_BINS]
    distances = reals[_DISTANCES]
    weights = reals[_WEIGHTS]
    cell = grids.cell[grid]
    _weigh(offsets, count, cell, grids.inner[grid], grids.fade[grid], distances, weights)

    tensor_weights = weights
    if len(target.folded):
        folded = target.folded[first_site:]
        blurs = reals[_BLURS]
        correct(folded, target.spacing, nearest, count, offsets, distances, reals[_DEPTHS], blurs)
        tensor_weights = reals[_SHARPENED]
        for i in range(count):
            tensor_weights[i] = weights[i] * (1 + blurs[i])

    # Turn each bin into a row of the sums.
    find_bins(target.ladder, distances[:count], bins)
    object_rows = target.rows[first_site:]
    rendition_row = grids.slot[grid] * (len(target.ladder.radii) + 1)
    for i in range(count):
        bins[i] += object_rows[nearest[i]] + rendition_row

    sites = target.sites[first_site:]
    _add_basic_ranks(target.sums, bins[:count], weights, tensor_weights, offsets)
    _add_extra_ranks(
        target.sums, bins[:count], reals, sites, nearest, offsets, target.recipe, products
    )


def weigh(offsets: Floats, grids: Grids, grid: int) -> tuple[Floats, Floats]:
    """Return the distance of each point of one grid, and the volume that it stands for."""
    distances, weights = np.empty((2, offsets.shape[1]))
    offsets = np.ascontiguousarray(offsets)
    _weigh_all(offsets, grids.cell[grid], grids.inner[grid], grids.fade[grid], distances, weights)
    return distances, weights


@bare_kernel
def _weigh_all(
    offsets: Floats, cell: float, inner: float, fade: float, distances: Floats, weights: Floats
) -> None:
    """Run `_weigh` on all points. Python cannot call that routine directly."""
    _weigh(offsets, len(distances), cell, inner, fade, distances, weights)


def add_published(
    sums: Floats,
    ladder: Ladder,
    recipe: Recipe,
    sites: Floats,
    nearest: Numbers,
    offsets: Floats,
    distances: Floats,
    weights: Floats,
) -> None:
    """Add grid points to the (bin, column) ``sums`` of the paper's Voronoi tensors.

    V_R^{r,s} = Σ a^d p(y)^r (y - p(y))^s over the grid points y with |y - p(y)| < R

    Here p(y) is ``sites[nearest]``, y - p(y) is ``offsets``, and a^d is ``weights``, the volume
    that a grid point stands for. See section 4.1 of the paper.
    """
    points = Points(nearest, np.ascontiguousarray(offsets), distances, weights)
    room = Scratch.empty(len(offsets), recipe)
    _add_published(sums, ladder, recipe.if_needed, sites, points, room)


@bare_kernel
def _add_published(
    sums: Floats,
    ladder: Ladder,
    recipe: Recipe | None,
    sites: Floats,
    points: Points,
    room: Scratch,
) -> None:
    """Do the work of `add_published`, a chunk at a time."""
    numbers, reals, vectors, products = room
    bins = numbers[_BINS]
    weights = reals[_WEIGHTS]
    for start in range(0, len(points.distances), CHUNK):
        count = min(CHUNK, len(points.distances) - start)
        nearest = points.nearest[start:]
        for i in range(count):
            weights[i] = points.weights[start + i]
        for axis in range(len(vectors)):
            along = points.offsets[axis, start:]
            for i in range(count):
                vectors[axis, i] = along[i]
        find_bins(ladder, points.distances[start : start + count], bins)
        _add_basic_ranks(sums, bins[:count], weights, weights, vectors)
        _add_extra_ranks(sums, bins[:count], reals, sites, nearest, vectors, recipe, products)
