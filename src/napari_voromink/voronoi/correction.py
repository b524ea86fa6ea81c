"""The lattice correction: how deep a voxel centre lies, and how directions blur.

Voxel centres lie below the true surface, and the balls around them are bumpy. Take a grid point
at the distance D and in the direction u from its nearest voxel centre p. The correction counts it
at the distance D - δ from the surface, with its foot at p + δu, and notes the blur κ of its
direction. The formulas for δ (`depth_of`) and κ (`blur_of`) use these terms:

- l, the side of a cube with the voxel's volume;
- e = |(h_0 u_0, h_1 u_1, ...)|, the voxel's extent along u for the spacing h;
- c, the share of the surrounding 5**d voxels that are in the body, less one half.

Their constants a and b come from ``python -m calibration lattice``, and are kept in
``calibration.json``. All that does not depend on D and u is *folded* into seven coefficients for
each voxel, so that little is left to do for each grid point. See "The Steiner fit" in
docs/appendix/method.md.

Interior voxels need no sampling, since their Voronoi cells are the voxels themselves. The last
functions here add them exactly.
"""

import json
from functools import cache
from importlib.resources import files
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import batches
from ..core.compiling import bare_kernel, routine
from ..core.lanes import Lanes, full, load, maximum, minimum, pick, sqrt, store
from ..core.types import Floats
from ..tensors.symmetric import components, convolve_moments, multiply, powers
from .moments import Layout

# The number of constants in the depth, a0 to a7.
DEPTH_TERMS = 8
# The number of constants in the blur, b0 to b3.
BLUR_TERMS = 4
# No voxel centre lies deeper than this many of the largest spacing.
MAX_DEPTH = 1.0
# The range of the occupancy in the calibration, beyond which it is not extrapolated.
_MIN_OCCUPANCY = 0.1
_MAX_OCCUPANCY = 0.75
# In largest spacings. It keeps a grid point on a voxel centre from dividing by zero.
_MIN_DISTANCE = 1e-12
# Grid points that are corrected at once.
_LANES = 4
# Points whose powers are held in memory at once.
_POINTS_PER_BATCH = 2**16

# The columns of a voxel's folded coefficients, with the term that each multiplies.
_FACE = 0  # e, in the depth
_CONTACT = 1  # 1/√D, in the depth
_BUMPS = 2  # 1/D, in the depth
_BUMPS_ALONG = 3  # e²/D, in the depth
_SCATTER = 4  # 1/D^(3/2), in the blur
_NEAR_SCATTER = 5  # 1/D², in the blur
_SCATTER_ALONG = 6  # e²/D², in the blur
_FOLDED_COLUMNS = 7


class Calibration(NamedTuple):
    """The constants a of the depth and b of the blur.

    Each array has a row for the voxels that are exposed along one axis, along two, and so on.
    """

    depth: Floats
    blur: Floats


@cache
def calibration(d: int) -> Calibration:
    """Read the stored constants for 2 or 3 dimensions."""
    text = files(__package__).joinpath("calibration.json").read_text("utf-8")
    stored = json.loads(text)[str(d)]
    return Calibration(np.array(stored["depth"]), np.array(stored["blur"]))


def voxel_coefficients(
    exposed: NDArray[np.uint16],
    occupancy: Floats,
    constants: Calibration,
    spacing: tuple[float, ...],
) -> Floats:
    """Fold each voxel's surroundings into the (voxel, 7) coefficients that `correct` uses.

    ``exposed`` and ``occupancy`` are those of a `Boundary`.
    """
    d = len(spacing)
    side = prod(spacing) ** (1 / d)
    mean_square = sum(h * h for h in spacing) / d
    folded = np.empty((len(occupancy), _FOLDED_COLUMNS))
    _fold(exposed, occupancy, constants.depth, constants.blur, side, mean_square, folded)
    return folded


@bare_kernel
def _fold(
    exposed: NDArray[np.uint16],
    occupancy: Floats,
    depth_constants: Floats,
    blur_constants: Floats,
    side: float,
    mean_square: float,
    folded: Floats,
) -> None:
    """Fill in each voxel's row of ``folded``. ``side`` is l, and ``mean_square`` is mean h²."""
    for i in range(len(occupancy)):
        exposed_axes = 0
        for axis in range(len(depth_constants)):
            open_faces = (exposed[i] >> (2 * axis)) & 0b11
            exposed_axes += open_faces > 0
        c = min(max(occupancy[i], _MIN_OCCUPANCY), _MAX_OCCUPANCY) - 0.5
        a = depth_constants[exposed_axes - 1]
        b = blur_constants[exposed_axes - 1]
        a0, a1, a2, a3, a4, a5, a6, a7 = a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7]
        b0, b1, b2, b3 = b[0], b[1], b[2], b[3]
        folded[i, _FACE] = a0 + (a1 + a2 * c) * c
        folded[i, _CONTACT] = (a3 + (a4 + a5 * c) * c) * side * np.sqrt(side)
        folded[i, _BUMPS] = a6 * side * side
        folded[i, _BUMPS_ALONG] = a7
        folded[i, _SCATTER] = (b0 + b1 * c) * side * np.sqrt(side)
        folded[i, _NEAR_SCATTER] = b2 * side * side - b3 * mean_square
        folded[i, _SCATTER_ALONG] = b3


@routine
def depth_of(terms: tuple[Lanes, ...], extent: Lanes, inverse_root: Lanes) -> Lanes:
    """Compute the depth δ from the folded ``terms``, the ``extent`` e and ``inverse_root`` 1/√D.

    δ = (a0 + a1 c + a2 c²) e + (a3 + a4 c + a5 c²) l √(l/D) + (a6 l² + a7 e²) / D

    The terms are the half voxel below a *face* that is parallel to the lattice, the depth at which
    a ball of radius D first makes *contact* with a voxel centre on any other face, and the *bumps*
    of the balls around the centres.
    """
    bumps = terms[_BUMPS] + terms[_BUMPS_ALONG] * (extent * extent)
    return terms[_FACE] * extent + (terms[_CONTACT] + bumps * inverse_root) * inverse_root


@routine
def blur_of(terms: tuple[Lanes, ...], extent: Lanes, inverse_root: Lanes) -> Lanes:
    """Compute the blur κ from the folded ``terms``, the ``extent`` e and ``inverse_root`` 1/√D.

    κ = (b0 + b1 c) (l/D)^(3/2) + (b2 l² + b3 (e² - mean h²)) / D²

    The direction u scatters around the true normal, and 1 + κ restores the traceless part of u⊗u.
    """
    inverse = inverse_root * inverse_root
    near = terms[_NEAR_SCATTER] + terms[_SCATTER_ALONG] * (extent * extent)
    return (terms[_SCATTER] * inverse_root + near * inverse) * inverse


@routine
def correct(
    folded: Floats,
    spacing: tuple[float, ...],
    nearest: NDArray[np.uint32],
    count: int,
    offsets: Floats,
    distances: Floats,
    depths: Floats,
    blurs: Floats,
) -> None:
    """Correct ``count`` grid points in place. Lengths are in units of the largest spacing.

    Parameters
    ----------
    folded : (voxel, 7) array
        From `voxel_coefficients`.
    nearest : (point,) array
        The row of ``folded`` for each point's nearest voxel.
    offsets : (axis, point) array
        The vectors from those voxels. They become the directions u.
    distances : (point,) array
        The lengths D of the offsets. They become D - δ.
    depths, blurs : (point,) arrays
        They receive δ and κ.
    """
    # The lanes beyond the last point need a valid voxel too.
    store(nearest, count, full(np.uint32(0), _LANES))
    voxels_are_cubes = min(spacing) == 1 == max(spacing)

    # Until the second loop, `depths` holds e, and `blurs` holds 1/√D for a D of at least 1.
    for i in range(0, count, _LANES):
        inverse = 1 / maximum(load(distances, i, _LANES), _MIN_DISTANCE)
        squared_extent = full(0.0, _LANES)
        for axis in range(len(spacing)):
            direction = load(offsets[axis], i, _LANES) * inverse
            store(offsets[axis], i, direction)
            squared_extent += direction * spacing[axis] * (direction * spacing[axis])
        store(depths, i, full(1.0, _LANES) if voxels_are_cubes else sqrt(squared_extent))
        store(blurs, i, sqrt(minimum(inverse, 1.0)))

    for i in range(0, count, _LANES):
        voxels = load(nearest, i, _LANES)
        distance = load(distances, i, _LANES)
        terms = (
            pick(folded, voxels, _FACE),
            pick(folded, voxels, _CONTACT),
            pick(folded, voxels, _BUMPS),
            pick(folded, voxels, _BUMPS_ALONG),
            pick(folded, voxels, _SCATTER),
            pick(folded, voxels, _NEAR_SCATTER),
            pick(folded, voxels, _SCATTER_ALONG),
        )
        extent = load(depths, i, _LANES)
        inverse_root = load(blurs, i, _LANES)
        depth = maximum(depth_of(terms, extent, inverse_root), 0.0)
        depth = minimum(depth, minimum(distance, MAX_DEPTH))
        store(depths, i, depth)
        store(blurs, i, blur_of(terms, extent, inverse_root))
        store(distances, i, distance - depth)


def point_moments(points: Floats, top_rank: int) -> list[Floats]:
    """Sum ``x**r`` over (point, axis) positions x, for each rank r from 0 to ``top_rank``."""
    moments = [np.array([float(len(points))])]
    for rank in range(1, top_rank + 1):
        total = np.zeros(len(components(points.shape[1], rank)))
        for batch in batches(len(points), _POINTS_PER_BATCH):
            total += powers(points[batch], rank).sum(axis=0)
        moments.append(total)
    return moments


def published_interior(
    layout: Layout, spacing: tuple[float, ...], interior: list[Floats]
) -> Floats:
    """Compute what the interior voxels add to the first bin of a published profile.

    ``interior`` has the `point_moments` of their centres.
    """
    tensors = [
        multiply(interior[r], _voxel_moment(spacing, s), layout.d, r, s) for r, s in layout.ranks
    ]
    return np.concatenate(tensors, axis=-1)


def corrected_interior(
    layout: Layout, spacing: tuple[float, ...], interior: list[Floats], whole: list[Floats]
) -> Floats:
    """Compute what the interior voxels add to the first bin of a corrected profile.

    Such a profile leaves out the body itself, so that is subtracted. ``interior`` and ``whole``
    have the `point_moments` of the interior voxels' centres, and of all the body's.
    """
    voxel_moments = [_voxel_moment(spacing, rank) for rank in range(len(interior))]
    interior_integrals = convolve_moments(interior, voxel_moments, layout.d)
    first_bin = np.zeros((*whole[0].shape[:-1], layout.width))
    for (r, s), columns in layout.columns.items():
        if s == 0:
            first_bin[..., columns] = interior_integrals[r] - whole[r] * prod(spacing)
    return first_bin


@cache
def _voxel_moment(spacing: tuple[float, ...], rank: int) -> Floats:
    """Integrate ``x**rank`` over a voxel, about its centre."""
    moment = []
    for indices in components(len(spacing), rank):
        factors = [_interval_moment(h, indices.count(axis)) for axis, h in enumerate(spacing)]
        moment.append(prod(factors))
    return np.array(moment)


def _interval_moment(length: float, power: int) -> float:
    """Integrate ``x**power`` from ``-length / 2`` to ``length / 2``."""
    if power % 2:
        return 0.0
    return length * (length / 2) ** power / (power + 1)
