"""The lattice correction: how deep a voxel centre lies, and how directions blur.

A grid point lies at the distance D and in the direction u from its nearest voxel centre.
The formulas use these terms:

- l, the side of a cube with the voxel's volume;
- e = |(h_0 u_0, h_1 u_1, ...)|, the voxel's extent along u for the spacing h;
- c, the share of the surrounding 5**d voxels that are in the body, less one half.

The constants a and b come from ``python -m calibration lattice``, and are in ``calibration.json``.

Interior voxels: their Voronoi cells are the voxels themselves, so need no sampling.
"""

import json
from functools import cache
from importlib.resources import files
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, routine
from ..core.lanes import Lanes, full, least, load, most, pick, root, store
from ..core.types import Floats
from ..tensors.symmetric import components, convolve_moments, multiply, powers
from .moments import Layout

DEPTH_TERMS = 8
BLUR_TERMS = 4
# No voxel centre lies deeper than this many of the largest spacing.
MAX_DEPTH = 1.0
# Beyond this range of the calibration the occupancy is not extrapolated.
_OCCUPANCY_RANGE = (0.1, 0.75)
# Columns of a voxel's coefficients: of e, 1/√D, 1/D and e²/D in the depth, and of
# 1/D^(3/2), 1/D² and e²/D² in the blur.
_FACE, _CONTACT, _BUMPS, _BUMPS_ALONG, _SCATTER, _NEAR_SCATTER, _SCATTER_ALONG = range(7)


class Calibration(NamedTuple):
    """Coefficients of the terms, a row for each number of exposed axes (from 1)."""

    depth: Floats
    blur: Floats


@cache
def calibration(d: int) -> Calibration:
    """The stored constants for 2 or 3 dimensions."""
    stored = json.loads(files(__package__).joinpath("calibration.json").read_text("utf-8"))[str(d)]
    return Calibration(np.array(stored["depth"]), np.array(stored["blur"]))


@bare_kernel
def _fold(
    exposed: NDArray[np.uint16], occupancy: Floats, depth: Floats, blur: Floats,
    size: float, mean_square: float, folded: Floats,
) -> None:  # fmt: skip
    for i in range(len(occupancy)):
        axes = 0
        for axis in range(len(depth)):
            axes += (exposed[i] >> (2 * axis)) & 3 > 0
        fill = min(max(occupancy[i], _OCCUPANCY_RANGE[0]), _OCCUPANCY_RANGE[1]) - 0.5
        a, b = depth[axes - 1], blur[axes - 1]
        a0, a1, a2, a3, a4, a5, a6, a7 = a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7]
        b0, b1, b2, b3 = b[0], b[1], b[2], b[3]
        folded[i, _FACE] = a0 + (a1 + a2 * fill) * fill
        folded[i, _CONTACT] = (a3 + (a4 + a5 * fill) * fill) * size * np.sqrt(size)
        folded[i, _BUMPS] = a6 * size * size
        folded[i, _BUMPS_ALONG] = a7
        folded[i, _SCATTER] = (b0 + b1 * fill) * size * np.sqrt(size)
        folded[i, _NEAR_SCATTER] = b2 * size * size - b3 * mean_square
        folded[i, _SCATTER_ALONG] = b3


def voxel_coefficients(
    exposed: NDArray[np.uint16], occupancy: Floats, constants: Calibration,
    spacing: tuple[float, ...],
) -> Floats:  # fmt: skip
    """Fold each voxel's surroundings into the coefficients that `correct` uses."""
    d, folded = len(spacing), np.empty((len(occupancy), 7))
    size, mean_square = prod(spacing) ** (1 / d), sum(h * h for h in spacing) / d
    _fold(exposed, occupancy, *constants, size, mean_square, folded)
    return folded


@routine
def depth_of(terms: tuple[Lanes, ...], extent: Lanes, inverse_root: Lanes) -> Lanes:
    """δ = (a0 + a1 c + a2 c²) e + (a3 + a4 c + a5 c²) l √(l/D) + (a6 l² + a7 e²) / D.

    The terms are the half voxel below a *face* that is parallel to the lattice, the depth
    at which a ball of radius D first makes *contact* with a voxel centre on any other face,
    and the *bumps* of the balls around the centres. ``inverse_root`` is 1/√D.
    """
    bumps = terms[_BUMPS] + terms[_BUMPS_ALONG] * (extent * extent)
    return terms[_FACE] * extent + (terms[_CONTACT] + bumps * inverse_root) * inverse_root


@routine
def blur_of(terms: tuple[Lanes, ...], extent: Lanes, inverse_root: Lanes) -> Lanes:
    """κ = (b0 + b1 c) (l/D)^(3/2) + (b2 l² + b3 (e² - mean h²)) / D².

    The direction u scatters around the true normal, and 1 + κ restores the traceless part
    of u⊗u.
    """
    inverse = inverse_root * inverse_root
    near = terms[_NEAR_SCATTER] + terms[_SCATTER_ALONG] * (extent * extent)
    return (terms[_SCATTER] * inverse_root + near * inverse) * inverse


@routine
def correct(
    folded: Floats, spacing: tuple[float, ...], nearest: NDArray[np.uint32], count: int,
    offsets: Floats, distances: Floats, depths: Floats, blurs: Floats,
) -> None:  # fmt: skip
    """Fill in δ and κ for grid points at ``offsets`` (columns) from their nearest voxels.

    The offsets become the directions u, and the distances D become D - δ. Lengths are in units
    of the largest spacing.
    """
    store(nearest, count, full(np.uint32(0), 4))
    cubes = min(spacing) == 1 == max(spacing)
    for i in range(0, count, 4):
        inverse, squares = 1 / most(load(distances, i, 4), 1e-12), full(0.0, 4)
        for axis in range(len(spacing)):
            along = load(offsets[axis], i, 4) * inverse
            store(offsets[axis], i, along)
            squares += along * spacing[axis] * (along * spacing[axis])
        store(depths, i, full(1.0, 4) if cubes else root(squares))
        store(blurs, i, root(least(inverse, 1.0)))
    for i in range(0, count, 4):
        own, distance = load(nearest, i, 4), load(distances, i, 4)
        terms = (
            pick(folded, own, 0), pick(folded, own, 1), pick(folded, own, 2), pick(folded, own, 3),
            pick(folded, own, 4), pick(folded, own, 5), pick(folded, own, 6),
        )  # fmt: skip
        extent, inverse_root = load(depths, i, 4), load(blurs, i, 4)
        depth = least(most(depth_of(terms, extent, inverse_root), 0.0), least(distance, MAX_DEPTH))
        store(depths, i, depth)
        store(blurs, i, blur_of(terms, extent, inverse_root))
        store(distances, i, distance - depth)


_BATCH = 2**16


@cache
def _voxel_moment(spacing: tuple[float, ...], rank: int) -> Floats:
    """Integral of ``x**rank`` over a voxel about its centre."""

    def along(h: float, power: int) -> float:
        return 0.0 if power % 2 else h * (h / 2) ** power / (power + 1)

    return np.array(
        [
            prod(along(h, indices.count(axis)) for axis, h in enumerate(spacing))
            for indices in components(len(spacing), rank)
        ]
    )


def point_moments(points: Floats, top_rank: int) -> list[Floats]:
    """Sums of ``x**r`` over the points, for each rank up to ``top_rank``."""
    moments = [np.array([float(len(points))])]
    for rank in range(1, top_rank + 1):
        total = np.zeros(len(components(points.shape[1], rank)))
        for start in range(0, len(points), _BATCH):
            total += powers(points[start : start + _BATCH], rank).sum(axis=0)
        moments.append(total)
    return moments


def published_interior(
    layout: Layout, spacing: tuple[float, ...], interior: list[Floats]
) -> Floats:
    """What voxels with the point moments ``interior`` add to the first bin."""
    parts = [
        multiply(interior[r], _voxel_moment(spacing, s), layout.d, r, s) for r, s in layout.ranks
    ]
    return np.concatenate(parts, axis=-1)


def corrected_interior(
    layout: Layout, spacing: tuple[float, ...], interior: list[Floats], whole: list[Floats]
) -> Floats:
    """The same for a corrected profile, which leaves out the ``whole`` body itself."""
    in_voxel = [_voxel_moment(spacing, rank) for rank in range(len(interior))]
    filled = convolve_moments(interior, in_voxel, layout.d)
    first_bin = np.zeros((*whole[0].shape[:-1], layout.width))
    for (r, s), columns in layout.columns.items():
        if s == 0:
            first_bin[..., columns] = filled[r] - whole[r] * prod(spacing)
    return first_bin
