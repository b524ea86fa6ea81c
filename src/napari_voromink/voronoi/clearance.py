"""The local reach: how large a ball can rest on a boundary voxel."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, routine
from ..core.lanes import SPARE, bits, cast, full, load, most, store, total
from ..core.types import Floats, Ints
from .boundary import MARGIN, Boundary, Bytes, Objects

# The ball rests this far out, in largest spacings, so that voxel steps do not stop it.
_LIFT = 1.5
PROBES = 160
_ROUNDING = np.float32(0.01)
Singles = NDArray[np.float32]


class Clearances(NamedTuple):
    """The local reach at some voxels of each object, and how many voxels each stands for."""

    radii: Floats
    owner: Ints
    weights: Floats

    def counted(self, radii: Floats) -> Floats:
        """How many voxels (object, rung) have their local reach in each bin of a ladder."""
        shape = len(self.weights), len(radii) + 1
        bins = self.owner * shape[1] + np.searchsorted(radii, self.radii, side="right")
        counts = np.bincount(bins, minlength=shape[0] * shape[1]).reshape(shape)
        return counts[:, :-1] * self.weights[:, None]


class _Cubes(NamedTuple):
    """How to read the cube around a voxel in the ``flat`` masks, and the gradient there.

    ``zeros``, ``strides`` and ``jumps`` have for each region: the place of the voxel with the
    index 0, and the steps along the axes and to the cube's rows.
    """

    flat: Bytes
    zeros: Ints
    strides: Ints
    jumps: Ints
    gradient: Floats


class _Room(NamedTuple):
    """For the voxels in sight; a normal and where the ball rests; and some lanes."""

    sites: Singles
    vectors: Singles
    curvatures: Singles


@cache
def _window(d: int) -> tuple[Ints, Floats]:
    """Steps (axis, row) to the cube's rows, and a Gaussian's gradient (3, row, lane) there."""
    steps = np.array(list(product(range(-MARGIN, MARGIN + 1), repeat=d))).T
    side = 2 * MARGIN + 1
    gradient = (-steps * np.exp(-(steps**2).sum(axis=0) / 4)).reshape(d, -1, side)
    return steps[:, ::side].copy(), np.pad(gradient, ((3 - d, 0), (0, 0), (0, 8 - side)))


@routine
def _gradient(cubes: _Cubes, region: int, place: int) -> tuple[float, float, float]:
    z = y = x = full(0.0, 8)
    for row in range(cubes.jumps.shape[1]):
        own = cast(load(cubes.flat, place + cubes.jumps[region, row], 8), np.float64)
        z += own * load(cubes.gradient[0], 8 * row, 8)
        y += own * load(cubes.gradient[1], 8 * row, 8)
        x += own * load(cubes.gradient[2], 8 * row, 8)
    return total(z), total(y), total(x)


@routine
def _largest_ball(room: _Room, count: int) -> float:
    """The radius of the largest empty ball that passes through its rest along the normal."""
    sites, normal, rest = room.sites, room.vectors[0], room.vectors[1]
    largest = full(np.float32(0), 16)
    level = rest[0] * normal[0] + rest[1] * normal[1] + rest[2] * normal[2] - _ROUNDING
    for i in range(0, count, 16):
        z, y, x = load(sites[0], i, 16), load(sites[1], i, 16), load(sites[2], i, 16)
        # Few voxels rise above the plane on which the ball rests.
        if bits(z * normal[0] + y * normal[1] + x * normal[2] > level):
            z, y, x = z - rest[0], y - rest[1], x - rest[2]
            height = z * normal[0] + y * normal[1] + x * normal[2]
            largest = most(largest, height / (1e-6 + z * z + y * y + x * x))
    store(room.curvatures, 0, largest)
    curvature = 0.0
    for own in room.curvatures:
        curvature = max(curvature, own)
    return (1 + 1e-4) / (2 * curvature + 1e-12)


@bare_kernel
def _probe(
    objects: Objects, spans: Ints, cubes: _Cubes, near: Ints, centres: Floats, spacing: Floats,
    probes: int, room: _Room, results: tuple[Floats, Ints],
) -> None:  # fmt: skip
    """The ``results`` are the radii, and their number for each object."""
    voxels, members, firsts, region_of = objects
    zeros, strides, (sites, vectors, _), (radii, counts) = cubes.zeros, cubes.strides, room, results
    d, found, normal, rest = len(spacing), 0, vectors[0], vectors[1]
    for owner in range(len(region_of)):
        region, own, count = region_of[owner], members[firsts[owner] : firsts[owner + 1]], 0
        centre = centres[region]
        for voxel in range(spans[region], spans[region + 1]):
            if voxels[voxel, 0] < near[owner, 0, 0]:
                continue
            if voxels[voxel, 0] > near[owner, 1, 0]:
                break
            for axis in range(1, d):
                if not near[owner, 0, axis] <= voxels[voxel, axis] <= near[owner, 1, axis]:
                    break
            else:
                for axis in range(d):
                    sites[3 - d + axis, count] = (voxels[voxel, axis] - centre[axis]) * spacing[
                        axis
                    ]
                count += 1
        for axis in range(3):
            store(sites[axis], count, full(sites[axis, 0], 16))
        for voxel in own:
            # A scattered choice of voxels that no flip or transposition changes.
            scrambled, place = 0.0, zeros[region]
            for axis in range(d):
                step = np.floor(abs(voxels[voxel, axis] - centre[axis]) * 2 + 0.50123)
                scrambled += step * step
                place += voxels[voxel, axis] * strides[region, axis]
            scrambled *= 0.6180339887
            if scrambled - np.floor(scrambled) >= probes / len(own):
                continue
            length, gradient = 0.0, _gradient(cubes, region, place)
            for axis in range(d):
                normal[3 - d + axis] = gradient[3 - d + axis] / spacing[axis]
                length += normal[3 - d + axis] * normal[3 - d + axis]
            for axis in range(d):
                # With the body evenly around a voxel it has no normal, and nothing stops its ball.
                normal[3 - d + axis] *= 1 / np.sqrt(length) if length > 1e-9 else 0.0
                site = np.float32((voxels[voxel, axis] - centre[axis]) * spacing[axis])
                rest[3 - d + axis] = site + _LIFT * normal[3 - d + axis]
            radii[found] = _largest_ball(room, count)
            found += 1
            counts[owner] += 1


def find_clearances(
    boundary: Boundary, centres: Floats, spacing: tuple[float, ...], sight: Ints, probes: int
) -> Clearances:
    """Probe about so many voxels of each object, against all within ``sight`` of its box."""
    masks, (steps, gradient) = boundary.masks, _window(len(spacing))
    zeros = masks.starts[:-1] - (masks.corners * masks.strides).sum(axis=1)
    radii, counts = np.empty(len(boundary.members)), np.zeros(len(boundary.boxes), np.int64)
    cubes = _Cubes(masks.flat, zeros, masks.strides, masks.strides @ steps, gradient)
    sites = np.zeros((3, np.diff(boundary.spans).max() + SPARE), np.float32)
    room = _Room(sites, np.zeros((2, 3), np.float32), np.empty(16, np.float32))
    _probe(
        boundary.objects, boundary.spans, cubes, boundary.boxes + np.array([-sight, sight]),
        centres, np.array(spacing), probes, room, (radii, counts),
    )  # fmt: skip
    owner = np.repeat(np.arange(len(counts)), counts)
    return Clearances(radii[: len(owner)], owner, boundary.owned / np.maximum(counts, 1))
