"""The local reach: how large a ball can rest on a boundary voxel without touching another.

The Steiner formula holds only up to the reach of a body, so these radii choose R_n. See "The
automatic R_n" in docs/appendix/method.md. A scattered sample of each object's voxels is probed:

1. The normal n at the voxel is the gradient of the mask under a Gaussian.
2. The ball rests on a point a little way out along n, with its centre further along n.
3. Another voxel at the offset v from that point, with the height v · n > 0, stops the ball at the
   radius |v|² / (2 v · n). The local reach is the least of these radii.

Lengths are in units of the largest spacing. Vectors have three axes, and in 2D the first is 0.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, routine
from ..core.lanes import SPARE, bits, cast, full, load, maximum, store, total
from ..core.types import Floats, Ints
from .boundary import CUBE_SIDE, MARGIN, Boundary, Bytes, Objects

Singles = NDArray[np.float32]

# About this many voxels of an object are probed.
PROBES = 160
# The ball rests this far out, in largest spacings, so that voxel steps do not stop it.
_LIFT = 1.5
# The variance of the Gaussian that gives the normals, in voxels².
_NORMAL_VARIANCE = 2
# A gradient whose squared length is below this has no direction.
_MIN_SQUARED_GRADIENT = 1e-9
# In largest spacings. The quick test of heights allows this much for single precision.
_HEIGHT_TOLERANCE = np.float32(0.01)
# These two are added to a squared distance and to a curvature, so that no divisor is zero.
_TINY_SQUARE = 1e-6
_TINY_CURVATURE = 1e-12
# Radii are raised by this share, which is well above the rounding of single precision.
_RADIUS_TOLERANCE = 1e-4
# Rounds to the nearest integer. It is a little off one half, so that simple fractions do not tie.
_ROUNDING_OFFSET = 0.50123
# The fractional parts of the multiples of the golden ratio spread evenly over [0, 1).
_GOLDEN_RATIO = 0.6180339887
# Lanes that hold one row of the cube around a voxel.
_ROW_LANES = 8
# Voxels that are tested against a ball at once.
_SITE_LANES = 16


class Clearances(NamedTuple):
    """The local reach at the probed voxels of some objects.

    Attributes
    ----------
    radii, owner : (probe,) arrays
        The local reach at each probed voxel, and that voxel's object.
    weights : (object,) array
        How many of the object's boundary voxels each probe stands for.
    """

    radii: Floats
    owner: Ints
    weights: Floats

    def counted(self, radii: Floats) -> Floats:
        """Estimate how many voxels have their reach in each bin of a ladder, as (object, rung)."""
        object_count = len(self.weights)
        bin_count = len(radii) + 1
        bins = self.owner * bin_count + np.searchsorted(radii, self.radii, side="right")
        counts = np.bincount(bins, minlength=object_count * bin_count)
        # The last bin holds the balls that are larger than the top rung.
        return counts.reshape(object_count, bin_count)[:, :-1] * self.weights[:, None]


class _Cubes(NamedTuple):
    """How to read the cube around a voxel, and find the gradient there.

    Attributes
    ----------
    flat, strides
        The fields of `Masks`.
    zero_places : (region,) array
        The place in ``flat`` that the voxel with the index 0 would have.
    row_steps : (region, row) array
        The steps in ``flat`` from a voxel to the start of each row of its cube.
    gradient_weights : (3, row, lane) array
        What each voxel of the cube adds to each component of the outward gradient.
    """

    flat: Bytes
    zero_places: Ints
    strides: Ints
    row_steps: Ints
    gradient_weights: Floats


class _Scratch(NamedTuple):
    """Space for probing one voxel.

    Attributes
    ----------
    sites : (3, site) array
        The positions of the voxels in sight.
    vectors : (2, 3) array
        The normal, and the point on which the ball rests.
    lane_buffer
        Space for one set of lanes.
    """

    sites: Singles
    vectors: Singles
    lane_buffer: Singles


def find_clearances(
    boundary: Boundary, centres: Floats, spacing: tuple[float, ...], sight: Ints, probes: int
) -> Clearances:
    """Find the local reach at about ``probes`` voxels of each object.

    Parameters
    ----------
    centres : (region, axis) array
        A point that moves and turns with each region, in voxel indices. The choice of the voxels
        depends only on where they lie from it.
    sight : (axis,) array
        Only voxels within this many steps of an object's box can stop its balls.
    """
    masks = boundary.masks
    row_offsets, gradient_weights = _gradient_stencil(len(spacing))
    cubes = _Cubes(
        flat=masks.flat,
        zero_places=masks.starts[:-1] - (masks.corners * masks.strides).sum(axis=1),
        strides=masks.strides,
        row_steps=masks.strides @ row_offsets,
        gradient_weights=gradient_weights,
    )
    scratch = _Scratch(
        sites=np.zeros((3, np.diff(boundary.spans).max() + SPARE), np.float32),
        vectors=np.zeros((2, 3), np.float32),
        lane_buffer=np.empty(_SITE_LANES, np.float32),
    )
    in_sight = boundary.boxes + np.array([-sight, sight])
    radii = np.empty(len(boundary.members))
    probe_counts = np.zeros(len(boundary.boxes), np.int64)
    _probe(
        boundary.objects,
        boundary.spans,
        cubes,
        in_sight,
        centres,
        np.array(spacing),
        probes,
        scratch,
        radii,
        probe_counts,
    )
    owner = np.repeat(np.arange(len(probe_counts)), probe_counts)
    return Clearances(radii[: len(owner)], owner, boundary.owned / np.maximum(probe_counts, 1))


@cache
def _gradient_stencil(d: int) -> tuple[Ints, Floats]:
    """Return the (axis, row) offsets of the cube's rows, and the `_Cubes.gradient_weights`."""
    offsets = np.array(list(product(range(-MARGIN, MARGIN + 1), repeat=d))).T
    gaussian = np.exp(-(offsets**2).sum(axis=0) / (2 * _NORMAL_VARIANCE))
    weights = (-offsets * gaussian).reshape(d, -1, CUBE_SIDE)
    padding = ((3 - d, 0), (0, 0), (0, _ROW_LANES - CUBE_SIDE))
    return offsets[:, ::CUBE_SIDE].copy(), np.pad(weights, padding)


@routine
def _gradient(cubes: _Cubes, region: int, place: int) -> tuple[float, float, float]:
    """Compute the outward gradient of the smoothed mask at one place, in voxel indices."""
    z = y = x = full(0.0, _ROW_LANES)
    for row in range(cubes.row_steps.shape[1]):
        row_start = place + cubes.row_steps[region, row]
        values = cast(load(cubes.flat, row_start, _ROW_LANES), np.float64)
        z += values * load(cubes.gradient_weights[0], _ROW_LANES * row, _ROW_LANES)
        y += values * load(cubes.gradient_weights[1], _ROW_LANES * row, _ROW_LANES)
        x += values * load(cubes.gradient_weights[2], _ROW_LANES * row, _ROW_LANES)
    return total(z), total(y), total(x)


@routine
def _largest_ball(scratch: _Scratch, site_count: int) -> float:
    """Find the radius of the largest empty ball, for the sites and vectors in ``scratch``."""
    sites = scratch.sites
    normal = scratch.vectors[0]
    rest = scratch.vectors[1]
    # The largest height / distance² so far, which is half the curvature of the ball.
    largest = full(np.float32(0), _SITE_LANES)
    level = rest[0] * normal[0] + rest[1] * normal[1] + rest[2] * normal[2] - _HEIGHT_TOLERANCE
    for i in range(0, site_count, _SITE_LANES):
        z = load(sites[0], i, _SITE_LANES)
        y = load(sites[1], i, _SITE_LANES)
        x = load(sites[2], i, _SITE_LANES)
        # Few voxels rise above the plane on which the ball rests.
        if bits(z * normal[0] + y * normal[1] + x * normal[2] > level):
            z, y, x = z - rest[0], y - rest[1], x - rest[2]
            height = z * normal[0] + y * normal[1] + x * normal[2]
            largest = maximum(largest, height / (_TINY_SQUARE + z * z + y * y + x * x))

    store(scratch.lane_buffer, 0, largest)
    half_curvature = 0.0
    for value in scratch.lane_buffer:
        half_curvature = max(half_curvature, value)
    return (1 + _RADIUS_TOLERANCE) / (2 * half_curvature + _TINY_CURVATURE)


@bare_kernel
def _probe(
    objects: Objects,
    spans: Ints,
    cubes: _Cubes,
    in_sight: Ints,
    centres: Floats,
    spacing: Floats,
    probes: int,
    scratch: _Scratch,
    radii: Floats,
    probe_counts: Ints,
) -> None:
    """Fill in the ``radii`` of the probed voxels, object by object, and count them for each.

    ``in_sight`` (object, 2, axis) has the lowest and the highest index of the voxels that can stop
    an object's balls. ``spans`` is that of the `Boundary`.
    """
    voxels, members, firsts, region_of = objects
    sites = scratch.sites
    normal = scratch.vectors[0]
    rest = scratch.vectors[1]
    d = len(spacing)
    first_axis = 3 - d
    radius_count = 0
    for owner in range(len(region_of)):
        region = region_of[owner]
        centre = centres[region]

        # List the voxels in sight. They are sorted along the first axis.
        site_count = 0
        for voxel in range(spans[region], spans[region + 1]):
            if voxels[voxel, 0] < in_sight[owner, 0, 0]:
                continue
            if voxels[voxel, 0] > in_sight[owner, 1, 0]:
                break
            for axis in range(1, d):
                if not in_sight[owner, 0, axis] <= voxels[voxel, axis] <= in_sight[owner, 1, axis]:
                    break
            else:
                for axis in range(d):
                    from_centre = voxels[voxel, axis] - centre[axis]
                    sites[first_axis + axis, site_count] = from_centre * spacing[axis]
                site_count += 1
        # The lanes beyond the list repeat its first site.
        for axis in range(3):
            store(sites[axis], site_count, full(sites[axis, 0], _SITE_LANES))

        owned_voxels = members[firsts[owner] : firsts[owner + 1]]
        for voxel in owned_voxels:
            # Choose by a hash of the distance from the centre, which no flip or transposition
            # changes.
            scrambled = 0.0
            place = cubes.zero_places[region]
            for axis in range(d):
                from_centre = voxels[voxel, axis] - centre[axis]
                half_steps = np.floor(abs(from_centre) * 2 + _ROUNDING_OFFSET)
                scrambled += half_steps * half_steps
                place += voxels[voxel, axis] * cubes.strides[region, axis]
            scrambled *= _GOLDEN_RATIO
            if scrambled - np.floor(scrambled) >= probes / len(owned_voxels):
                continue

            gradient = _gradient(cubes, region, place)
            squared_length = 0.0
            for axis in range(d):
                normal[first_axis + axis] = gradient[first_axis + axis] / spacing[axis]
                squared_length += normal[first_axis + axis] * normal[first_axis + axis]
            # With the body evenly around a voxel it has no normal, and nothing stops its ball.
            has_normal = squared_length > _MIN_SQUARED_GRADIENT
            for axis in range(d):
                normal[first_axis + axis] *= 1 / np.sqrt(squared_length) if has_normal else 0.0
                site = np.float32((voxels[voxel, axis] - centre[axis]) * spacing[axis])
                rest[first_axis + axis] = site + _LIFT * normal[first_axis + axis]

            radii[radius_count] = _largest_ball(scratch, site_count)
            radius_count += 1
            probe_counts[owner] += 1
