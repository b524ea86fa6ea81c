"""Sum grid points into the bins of a ladder, as published or corrected.

Both functions take the points of one grid as ``nearest`` (a row of ``sites``)
and ``offsets`` (columns, from that site), and add to ``sums[bin, column]``.
The last bin collects what lies beyond the ladder.
"""

import numpy as np
from numpy.typing import NDArray

from ..tensors.constants import Floats
from .compiled import kernel
from .correction import MAX_DEPTH, depth_and_blur
from .grids import Grids
from .ladder import Ladder, find_bins
from .moments import Recipe, add_products

Numbers = NDArray[np.uint32]


@kernel
def _smoothstep(x: float) -> float:
    t = min(max(x, 0.0), 1.0)
    return t * t * (3 - 2 * t)


@kernel
def weigh(offsets: Floats, grids: Grids, grid: int) -> tuple[Floats, Floats]:
    """The distance of each grid point, and the volume that it stands for."""
    distances, weights = np.zeros(offsets.shape[1]), np.empty(offsets.shape[1])
    for axis in range(len(offsets)):
        along = offsets[axis]
        for i in range(len(along)):
            distances[i] += along[i] * along[i]
    cell, inner, fall = grids.cell[grid], grids.inner[grid], 1 / grids.fade[grid]
    rise, head_start = (1 / inner, -1.0) if inner > 0 else (0.0, 1.0)
    for i in range(len(distances)):
        distance = np.sqrt(distances[i])
        distances[i] = distance
        weights[i] = cell * (
            _smoothstep(distance * rise + head_start) - _smoothstep(distance * fall - 1)
        )
    return distances, weights


@kernel
def _add_basic(
    sums: Floats, bins: Numbers, weights: Floats, tensor_weights: Floats, vectors: Floats
) -> None:
    """The volume and rank (0, 2). The hottest loop of all is spelt out for 3D."""
    if len(vectors) == 3:
        for i in range(len(bins)):
            rung, weight = bins[i], tensor_weights[i]
            z, y, x = vectors[0, i], vectors[1, i], vectors[2, i]
            sums[rung, 0] += weights[i]
            sums[rung, 1] += weight * z * z
            sums[rung, 2] += weight * z * y
            sums[rung, 3] += weight * z * x
            sums[rung, 4] += weight * y * y
            sums[rung, 5] += weight * y * x
            sums[rung, 6] += weight * x * x
        return
    for i in range(len(bins)):
        sums[bins[i], 0] += weights[i]
    column = 1
    for a in range(len(vectors)):
        for b in range(a, len(vectors)):
            for i in range(len(bins)):
                sums[bins[i], column] += tensor_weights[i] * vectors[a, i] * vectors[b, i]
            column += 1


@kernel
def _variables(sites: Floats, nearest: Numbers, vectors: Floats, depths: Floats) -> Floats:
    d = len(vectors)
    variables = np.empty((2 * d, len(nearest)))
    for axis in range(d):
        for i in range(len(nearest)):
            variables[axis, i] = sites[nearest[i], axis] + depths[i] * vectors[axis, i]
            variables[d + axis, i] = vectors[axis, i]
    return variables


@kernel
def add_published(
    sums: Floats, ladder: Ladder, recipe: Recipe, sites: Floats,
    nearest: Numbers, offsets: Floats, distances: Floats, weights: Floats,
) -> None:  # fmt: skip
    """V_R^{r,s} = Σ a^d p(y)^r (y - p(y))^s over the grid points y with |y - p(y)| < R.

    These are the paper's Voronoi tensors: p(y) is the site nearest to y, and a^d the
    volume (``weights``) that a grid point stands for.
    """
    bins = find_bins(ladder, distances)
    _add_basic(sums, bins, weights, weights, offsets)
    if len(recipe.outputs):
        none = np.zeros(len(bins))
        add_products(sums, bins, weights, none, _variables(sites, nearest, offsets, none), recipe)


@kernel
def add_corrected(
    sums: Floats, ladder: Ladder, recipe: Recipe, sites: Floats, spacing: tuple[float, ...],
    nearest: Numbers, offsets: Floats, distances: Floats, weights: Floats, folded: Floats,
) -> None:  # fmt: skip
    """Σ a^d (p + δu)^r u^s over the grid points with D - δ < R, and the same times κ.

    A point lies at the distance D and in the direction u from its nearest site p. δ is the
    depth of that site below the surface, and κ the blur of u.
    The trace of the rank (0, 2) columns includes the blur, and is not used.
    """
    count = len(distances)
    directions, heights, sharpened = np.empty_like(offsets), np.empty(count), np.empty(count)
    for i in range(count):
        heights[i] = 1 / max(distances[i], 1e-12)
    for axis in range(len(spacing)):
        along, direction = offsets[axis], directions[axis]
        for i in range(count):
            direction[i] = along[i] * heights[i]
    depths, blurs = depth_and_blur(folded, spacing, nearest, directions, distances)
    for i in range(count):
        depths[i] = min(max(depths[i], 0.0), min(MAX_DEPTH, distances[i]))
        heights[i] = distances[i] - depths[i]
        sharpened[i] = weights[i] * (1 + blurs[i])
    bins = find_bins(ladder, heights)
    _add_basic(sums, bins, weights, sharpened, directions)
    if len(recipe.outputs):
        add_products(
            sums, bins, weights, blurs, _variables(sites, nearest, directions, depths), recipe
        )
