"""The boundary voxels of masks: all that the lattice kernel needs of a body.

Many masks are handled at once, so that a small one costs no call of its own.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, unsigned
from ..core.lanes import bits, cast, full, load, lowest_bit, roomy, store
from ..core.types import Bools, Floats, Ints

# Occupancy is taken in a cube of side 2 * MARGIN + 1 around a voxel.
MARGIN = 2
Bytes = NDArray[np.uint8]
Bits = NDArray[np.uint16]
Indices = NDArray[np.int32]


class Masks(NamedTuple):
    """The masks of some regions, one after the other, each within an empty margin.

    ``shapes`` include the margin, and ``corners`` are the indices of its first voxel.
    """

    flat: Bytes
    starts: Ints
    shapes: Ints
    strides: Ints
    corners: Ints

    @classmethod
    def empty(cls, sizes: Ints, origins: Ints) -> "Masks":
        """For boxes of these sizes (region, axis), whose first voxels have these indices."""
        shapes = sizes + 2 * MARGIN
        spans = np.cumprod(shapes[:, ::-1], axis=1)[:, ::-1]
        starts = np.append(0, np.cumsum(spans[:, 0]))
        strides = np.ascontiguousarray(spans // shapes)
        return cls(roomy(starts[-1], np.uint8), starts, shapes, strides, origins - MARGIN)

    def padded(self, region: int) -> Bools:
        """A view of one mask, with its margin."""
        own = self.flat[self.starts[region] : self.starts[region + 1]]
        return own.view(bool).reshape(self.shapes[region])

    def inner(self) -> Iterator[Bools]:
        """A view of each mask, to be filled in."""
        flat, within = self.flat.view(bool), (slice(MARGIN, -MARGIN),) * self.shapes.shape[1]
        for span, shape in zip(pairwise(self.starts.tolist()), self.shapes.tolist(), strict=True):
            yield flat[slice(*span)].reshape(shape)[within]


class Objects(NamedTuple):
    """The part of a `Boundary` with which a kernel goes through each object's voxels."""

    voxels: Indices
    members: Ints
    firsts: Ints
    region_of: Ints


class Boundary(NamedTuple):
    """Voxels with at least one face towards the outside, region by region in array order.

    A voxel is measured for the object that owns it. Without one it only bounds Voronoi cells.

    Attributes
    ----------
    voxels, exposed
        (voxel, axis) indices. Bit ``2 * axis`` marks an open lower face, the next an upper one.
    owner, occupancy
        The object or -1; if there is one, the share of the surrounding cube that is in the body.
        That holds up to 3D.
    spans, bounds
        For each region: where its voxels begin, and their lowest and highest index.
    members, firsts, boxes, region_of
        The owned voxels by object; where each object's begin, their bounds, and their region.
    """

    masks: Masks
    voxels: Indices
    exposed: Bits
    owner: Ints
    occupancy: Floats
    spans: Ints
    bounds: Ints
    members: Ints
    firsts: Ints
    boxes: Ints
    region_of: Ints

    @property
    def objects(self) -> Objects:
        """A kernel compiles faster for fewer arrays."""
        return Objects(self.voxels, self.members, self.firsts, self.region_of)

    @property
    def owned(self) -> Ints:
        """The number of each object's voxels."""
        return np.diff(self.firsts)

    @property
    def owned_bounds(self) -> Ints:
        """The bounds of each region's owned voxels. Without any, the lowest exceeds the highest."""
        if len(self.boxes) == len(self.bounds):
            return self.boxes
        return np.array([[self.boxes[:, 0].min(axis=0), self.boxes[:, 1].max(axis=0)]])


@bare_kernel
def _list_exposed(
    masks: Masks, opened: Bits, places: Ints, voxels: Indices, exposed: Bits, spans: Ints,
    bounds: Ints,
) -> None:  # fmt: skip
    """``opened`` is room for the lanes."""
    flat, starts, strides, corners = masks.flat, masks.starts, masks.strides, masks.corners
    found = 0
    for region in range(len(strides)):
        stop = starts[region + 1] - strides[region, 0]
        for first in range(starts[region] + strides[region, 0], stop, 32):
            here, faces = load(flat, first, 32), full(np.uint16(0), 32)
            if not bits(here != 0):
                continue
            for axis in range(strides.shape[1]):
                step = strides[region, axis]
                faces |= cast(here > load(flat, first - step, 32), np.uint16) << 2 * axis
                faces |= cast(here > load(flat, first + step, 32), np.uint16) << 2 * axis + 1
            store(opened, 0, faces)
            left = bits(faces != 0) & (1 << min(stop - first, 32)) - 1
            while left:
                lane, left = lowest_bit(left), left & left - 1
                places[unsigned(found)] = first + lane
                exposed[unsigned(found)] = opened[unsigned(lane)]
                found += 1
        spans[region + 1] = found
        for voxel in range(spans[region], found):
            rest, at = unsigned(places[unsigned(voxel)] - starts[region]), unsigned(voxel)
            for axis in range(strides.shape[1]):
                stride = unsigned(strides[region, axis])
                steps = rest if stride == 1 else rest // stride
                along, rest = np.int64(steps) + corners[region, axis], rest - steps * stride
                voxels[at, axis] = along
                bounds[region, 0, axis] = min(bounds[region, 0, axis], along)
                bounds[region, 1, axis] = max(bounds[region, 1, axis], along)


@bare_kernel
def _describe_owned(
    masks: Masks, counts: Bytes, places: Ints, objects: Objects, occupancy: Floats, boxes: Ints
) -> None:
    """``counts`` is room for the number of voxels in each cube, at its first corner."""
    voxels, members, firsts, region_of = objects
    d, side = voxels.shape[1], 2 * MARGIN + 1
    for region in range(len(masks.strides)):
        for axis in range(d):
            source, step = counts if axis else masks.flat, masks.strides[region, axis]
            for at in range(masks.starts[region], masks.starts[region + 1] - 2 * MARGIN * step, 32):
                found = load(source, at, 32)
                for k in range(1, side):
                    found += load(source, at + k * step, 32)
                store(counts, at, found)
    for owner in range(len(region_of)):
        back, cube = 0, 1
        for step in masks.strides[region_of[owner]]:
            back, cube = back + MARGIN * step, cube * side
        for voxel in members[firsts[owner] : firsts[owner + 1]]:
            occupancy[voxel] = counts[unsigned(places[voxel] - back)] / cube
            for axis in range(voxels.shape[1]):
                along = np.int64(voxels[voxel, axis])
                boxes[owner, 0, axis] = min(boxes[owner, 0, axis], along)
                boxes[owner, 1, axis] = max(boxes[owner, 1, axis], along)


def _no_bounds(count: int, d: int) -> Ints:
    return np.tile([[2**30], [-(2**30)]], (count, 1, d))


def find_boundary(
    masks: Masks, owners: Callable[[Indices], Ints] | None = None, objects: int = 1
) -> Boundary:
    """Each region is one object, unless ``owners`` shares a single one out among ``objects``.

    It gives the object of each voxel, or -1.
    """
    (regions, d), most = masks.shapes.shape, np.count_nonzero(masks.flat) + 1
    places, voxels = np.empty(most, np.int64), np.empty((most, d), np.int32)
    exposed, spans = np.empty(most, np.uint16), np.zeros(regions + 1, np.int64)
    bounds, opened = _no_bounds(regions, d), np.empty(32, np.uint16)
    _list_exposed(masks, opened, places, voxels, exposed, spans, bounds)
    voxels, exposed = voxels[: spans[-1]], exposed[: spans[-1]]
    if owners is None:
        region_of, members, firsts = np.arange(regions), np.arange(spans[-1]), spans
        owner = np.repeat(region_of, np.diff(spans))
    else:
        region_of, owner = np.zeros(objects, np.int64), owners(voxels)
        members = np.flatnonzero(owner >= 0)
        members = members[np.argsort(owner[members], kind="stable")]
        firsts = np.searchsorted(owner[members], np.arange(objects + 1))
    occupancy, boxes = np.zeros(len(voxels)), _no_bounds(len(region_of), d)
    owned = Objects(voxels, members, firsts, region_of)
    _describe_owned(masks, roomy(len(masks.flat), np.uint8), places, owned, occupancy, boxes)
    return Boundary(
        masks, voxels, exposed, owner, occupancy, spans, bounds, members, firsts, boxes, region_of
    )


def boundary_of(mask: Bools, owns: Bools | None = None) -> Boundary:
    """The boundary of one plain mask. With ``owns``, only the voxels that it marks are measured."""
    masks = Masks.empty(np.array([mask.shape]), np.zeros((1, mask.ndim), dtype=np.int64))
    next(masks.inner())[...] = mask
    if owns is None:
        return find_boundary(masks)
    return find_boundary(masks, lambda voxels: owns[tuple(voxels.T)] - 1)
