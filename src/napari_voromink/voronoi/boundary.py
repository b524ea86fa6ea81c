"""The boundary voxels of masks, which are all that the kernels need to know of a body.

Many masks are handled at once, so that a small one costs no call of its own. `Masks` lays them
end to end in one flat array, each within an empty margin, so that a voxel's neighbours lie at
fixed steps and no bounds need checking. `find_boundary` then lists the voxels that have an open
face, and notes how full their surroundings are.

A *region* is one mask, and an *object* is what gets a result. Either each region is one object,
or a single region is shared out among several, such as the windows of a phase. A voxel's *place*
is its position in the flat array, and its *index* is its position in the image.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, unsigned
from ..core.lanes import bits, cast, full, load, lowest_bit, store, zeros_with_spare
from ..core.types import Bools, Floats, Ints

Bytes = NDArray[np.uint8]
Bits = NDArray[np.uint16]
Indices = NDArray[np.int32]

# Voxels of margin around a mask. Occupancy is taken in a cube that reaches this far from a voxel.
MARGIN = 2
# The side of that cube, in voxels.
CUBE_SIDE = 2 * MARGIN + 1
# Voxels that are read at once.
_LANES = 32
# An index beyond that of any voxel.
_FAR_INDEX = 2**30


class Masks(NamedTuple):
    """The masks of some regions, one after the other, each within an empty margin.

    Attributes
    ----------
    flat : (place,) array
        1 in the body, and 0 elsewhere.
    starts : (region + 1,) array
        The place at which each mask begins, and at which the last one ends.
    shapes, strides : (region, axis) arrays
        The sides of each mask with its margin, and the steps in ``flat`` along the axes.
    corners : (region, axis) array
        The index of the first voxel of each margin.
    """

    flat: Bytes
    starts: Ints
    shapes: Ints
    strides: Ints
    corners: Ints

    @classmethod
    def empty(cls, sizes: Ints, origins: Ints) -> "Masks":
        """Allocate masks for boxes with the sides ``sizes`` that begin at the indices ``origins``.

        The two arrays are (region, axis).
        """
        shapes = sizes + 2 * MARGIN
        # The product of each side with all later ones.
        volumes = np.cumprod(shapes[:, ::-1], axis=1)[:, ::-1]
        starts = np.append(0, np.cumsum(volumes[:, 0]))
        strides = np.ascontiguousarray(volumes // shapes)
        return cls(
            zeros_with_spare(starts[-1], np.uint8), starts, shapes, strides, origins - MARGIN
        )

    def padded(self, region: int) -> Bools:
        """Return a view of one mask, with its margin."""
        values = self.flat[self.starts[region] : self.starts[region + 1]]
        return values.view(bool).reshape(self.shapes[region])

    def inner(self) -> Iterator[Bools]:
        """Yield a view of each mask without its margin, to be filled in."""
        flat = self.flat.view(bool)
        without_margin = (slice(MARGIN, -MARGIN),) * self.shapes.shape[1]
        spans = pairwise(self.starts.tolist())
        for (start, stop), shape in zip(spans, self.shapes.tolist(), strict=True):
            yield flat[start:stop].reshape(shape)[without_margin]


class Objects(NamedTuple):
    """The fields of a `Boundary` with which a kernel goes through each object's voxels."""

    voxels: Indices
    members: Ints
    firsts: Ints
    region_of: Ints


class Boundary(NamedTuple):
    """Voxels with at least one face towards the outside, region by region in array order.

    A voxel is measured for the object that owns it. Without an owner it only bounds the Voronoi
    cells of other voxels.

    Attributes
    ----------
    masks
        The masks in which the voxels were found.
    voxels : (voxel, axis) array
        The index of each voxel.
    exposed : (voxel,) array
        Bit ``2 * axis`` marks an open lower face, and the next bit an open upper face.
    owner : (voxel,) array
        The object, or -1.
    occupancy : (voxel,) array
        For an owned voxel, the share of the surrounding cube that is in the body. It is counted
        in bytes, so it holds only up to 3D.
    spans : (region + 1,) array
        Region i has the voxels from ``spans[i]`` up to ``spans[i + 1]``.
    bounds : (region, 2, axis) array
        The lowest and the highest index of each region's voxels.
    members : (owned voxel,) array
        The owned voxels, as rows of ``voxels``, sorted by object.
    firsts : (object + 1,) array
        Object i has the voxels ``members[firsts[i] : firsts[i + 1]]``.
    boxes : (object, 2, axis) array
        The lowest and the highest index of each object's voxels.
    region_of : (object,) array
        The region in which each object lies.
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
        """The fields that list each object's voxels. A kernel compiles faster for fewer arrays."""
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
        lowest = self.boxes[:, 0].min(axis=0)
        highest = self.boxes[:, 1].max(axis=0)
        return np.array([[lowest, highest]])


def boundary_of(mask: Bools, owns: Bools | None = None) -> Boundary:
    """Find the boundary of one plain mask. If ``owns`` is given, only its voxels are measured."""
    masks = Masks.empty(np.array([mask.shape]), np.zeros((1, mask.ndim), dtype=np.int64))
    next(masks.inner())[...] = mask
    if owns is None:
        return find_boundary(masks)
    # True becomes the object 0, and False becomes -1.
    return find_boundary(masks, lambda voxels: owns[tuple(voxels.T)] - 1)


def find_boundary(
    masks: Masks, owners: Callable[[Indices], Ints] | None = None, objects: int = 1
) -> Boundary:
    """Find the boundary voxels of all masks, and group them by object.

    Parameters
    ----------
    owners
        Shares out a single region: it maps (voxel, axis) indices to the object of each voxel, or
        to -1. By default each region is one object.
    objects
        The number of objects that ``owners`` tells apart.
    """
    region_count, d = masks.shapes.shape
    capacity = np.count_nonzero(masks.flat) + 1
    places = np.empty(capacity, np.int64)
    voxels = np.empty((capacity, d), np.int32)
    exposed = np.empty(capacity, np.uint16)
    spans = np.zeros(region_count + 1, np.int64)
    bounds = _empty_bounds(region_count, d)
    lane_buffer = np.empty(_LANES, np.uint16)
    _list_exposed(masks, lane_buffer, places, voxels, exposed, spans, bounds)
    voxel_count = spans[-1]
    voxels = voxels[:voxel_count]
    exposed = exposed[:voxel_count]

    if owners is None:
        region_of = np.arange(region_count)
        owner = np.repeat(region_of, np.diff(spans))
        members = np.arange(voxel_count)
        firsts = spans
    else:
        region_of = np.zeros(objects, np.int64)
        owner = owners(voxels)
        members = np.flatnonzero(owner >= 0)
        members = members[np.argsort(owner[members], kind="stable")]
        firsts = np.searchsorted(owner[members], np.arange(objects + 1))

    occupancy = np.zeros(voxel_count)
    boxes = _empty_bounds(len(region_of), d)
    cube_counts = zeros_with_spare(len(masks.flat), np.uint8)
    by_object = Objects(voxels, members, firsts, region_of)
    _fill_occupancy_and_boxes(masks, cube_counts, places, by_object, occupancy, boxes)
    return Boundary(
        masks, voxels, exposed, owner, occupancy, spans, bounds, members, firsts, boxes, region_of
    )


def _empty_bounds(count: int, d: int) -> Ints:
    """Make (count, 2, d) bounds of no voxels, which the first voxel will replace."""
    return np.tile([[_FAR_INDEX], [-_FAR_INDEX]], (count, 1, d))


@bare_kernel
def _list_exposed(
    masks: Masks,
    lane_buffer: Bits,
    places: Ints,
    voxels: Indices,
    exposed: Bits,
    spans: Ints,
    bounds: Ints,
) -> None:
    """List the voxels that have an open face.

    Fills in the ``places`` of the voxels, and the `Boundary` fields ``voxels``, ``exposed``,
    ``spans`` and ``bounds``. ``lane_buffer`` is scratch space for one set of lanes.
    """
    flat, starts, _, strides, corners = masks
    count = 0
    for region in range(len(strides)):
        # The first and the last layer are margin, and their neighbours lie outside the mask.
        start = starts[region] + strides[region, 0]
        stop = starts[region + 1] - strides[region, 0]
        for first in range(start, stop, _LANES):
            here = load(flat, first, _LANES)
            if not bits(here != 0):
                continue
            open_faces = full(np.uint16(0), _LANES)
            for axis in range(strides.shape[1]):
                step = strides[region, axis]
                open_below = here > load(flat, first - step, _LANES)
                open_above = here > load(flat, first + step, _LANES)
                open_faces |= cast(open_below, np.uint16) << (2 * axis)
                open_faces |= cast(open_above, np.uint16) << (2 * axis + 1)
            store(lane_buffer, 0, open_faces)
            before_stop = (1 << min(stop - first, _LANES)) - 1
            pending = bits(open_faces != 0) & before_stop
            while pending:
                lane = lowest_bit(pending)
                pending &= pending - 1
                places[unsigned(count)] = first + lane
                exposed[unsigned(count)] = lane_buffer[unsigned(lane)]
                count += 1
        spans[region + 1] = count

        # Turn the places into indices.
        for voxel in range(spans[region], count):
            row = unsigned(voxel)
            remainder = unsigned(places[row] - starts[region])
            for axis in range(strides.shape[1]):
                stride = unsigned(strides[region, axis])
                steps = remainder if stride == 1 else remainder // stride
                remainder = remainder - steps * stride
                index = np.int64(steps) + corners[region, axis]
                voxels[row, axis] = index
                bounds[region, 0, axis] = min(bounds[region, 0, axis], index)
                bounds[region, 1, axis] = max(bounds[region, 1, axis], index)


@bare_kernel
def _fill_occupancy_and_boxes(
    masks: Masks, cube_counts: Bytes, places: Ints, objects: Objects, occupancy: Floats, boxes: Ints
) -> None:
    """Fill in the `Boundary` fields ``occupancy`` and ``boxes``.

    ``cube_counts`` is scratch space of the size of the flat masks. It receives the number of the
    body's voxels in each cube, at the place of the cube's first corner.
    """
    voxels, members, firsts, region_of = objects
    d = voxels.shape[1]

    # Sum over the cubes, one axis at a time.
    for region in range(len(masks.strides)):
        for axis in range(d):
            source = cube_counts if axis else masks.flat
            step = masks.strides[region, axis]
            stop = masks.starts[region + 1] - 2 * MARGIN * step
            for place in range(masks.starts[region], stop, _LANES):
                counts = load(source, place, _LANES)
                for k in range(1, CUBE_SIDE):
                    counts += load(source, place + k * step, _LANES)
                store(cube_counts, place, counts)

    for owner in range(len(region_of)):
        corner_to_centre = 0
        cube_volume = 1
        for step in masks.strides[region_of[owner]]:
            corner_to_centre += MARGIN * step
            cube_volume *= CUBE_SIDE
        for voxel in members[firsts[owner] : firsts[owner + 1]]:
            corner = unsigned(places[voxel] - corner_to_centre)
            occupancy[voxel] = cube_counts[corner] / cube_volume
            for axis in range(d):
                index = np.int64(voxels[voxel, axis])
                boxes[owner, 0, axis] = min(boxes[owner, 0, axis], index)
                boxes[owner, 1, axis] = max(boxes[owner, 1, axis], index)
