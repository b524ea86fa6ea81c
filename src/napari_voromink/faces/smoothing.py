"""A mask at three scales: as it is, and under binomial filters of variance 1/2 and 2.

All are sums of whole numbers, and so exact whatever the order of the axes. They share one
integer for each voxel, which a face reads once. There are always three axes, and in 2D the first
has the stride 0.
"""

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import inlined, routine, signed, unsigned
from ..core.lanes import Lanes, cast, full, least, load, store
from ..core.types import Ints
from ..voronoi.boundary import Bytes

Singles = NDArray[np.float32]
Packed = NDArray[np.uint32]
SCALES = 3
# How far a face sees: the widest filter, and the voxels around the face.
SIGHT = 5
# The coarse scale takes the lowest bits, then follow the fine one, and the mask itself.
_FINE_BIT, _RAW_BIT = 24, 31


def in_3d(vectors: Ints, first: int = 0) -> Ints:
    """Indices or sizes in a plane, along the last axis, as those of a stack."""
    if vectors.shape[-1] == 3:
        return vectors
    stacked = np.full((*vectors.shape[:-1], 3), first, vectors.dtype)
    stacked[..., 1:] = vectors
    return stacked


@routine
def cut_out(mask: Bytes, shape: Ints, low: Ints, size: Ints, rim: int, values: Bytes) -> None:
    """The box at ``low`` of a flat mask, which goes straight on from within its outer ``rim``."""
    first, stop = max(rim - low[2], 0), min(shape[2] - rim - low[2], size[2])
    for z in range(size[0]):
        plane = max(min(max(low[0] + z, rim), shape[0] - 1 - rim), 0)
        for y in range(size[1]):
            line = plane * shape[1] + min(max(low[1] + y, rim), shape[1] - 1 - rim)
            row, at = line * shape[2], (z * size[1] + y) * size[2]
            # No rim is wider than the lanes. What is written too far is written again.
            store(values, at, full(mask[unsigned(row + rim)], 8))
            for x in range(first, stop, 32):
                store(values, at + x, load(mask, row + low[2] + x, 32))
            store(values, at + stop, full(mask[unsigned(row + shape[2] - 1 - rim)], 8))


@routine
def _narrow(values: Bytes, stride: int, size: int, result: Bytes) -> None:
    """The filter (1, 2, 1). The result begins one stride later."""
    for i in range(0, size, 32):
        centre = load(values, i + stride, 32)
        store(result, i, load(values, i, 32) + load(values, i + 2 * stride, 32) + centre + centre)


@routine
def _wider(values: Singles, i: int, stride: int) -> Lanes:
    """Three more of `_narrow` in one: (1, 6, 15, 20, 15, 6, 1), from three strides later."""
    found = load(values, i, 8) + load(values, i + 6 * stride, 8)
    found += 6 * (load(values, i + stride, 8) + load(values, i + 5 * stride, 8))
    found += 15 * (load(values, i + 2 * stride, 8) + load(values, i + 4 * stride, 8))
    return found + 20 * load(values, i + 3 * stride, 8)


@inlined
def smooth(small: Bytes, wide: Singles, size: int, strides: Ints, packed: Packed) -> None:
    """Pack the scales of so many values in ``small[0]``, from four voxels in along each axis."""
    first, diagonal = 1 - signed(strides[0] > 0), strides[0] + strides[1] + strides[2]
    for axis in range(first, 3):
        size -= 2 * strides[axis]
        _narrow(small[signed(axis > first)], strides[axis], size, small[1])
    # So a plane has the range of a volume.
    raw, fine, factor = small[0], small[1], 1 << 8 * first
    for i in range(0, size, 8):
        store(wide, i, cast(load(fine, i, 8), np.float32) * factor)
    for axis in range(first, 2):
        size -= 6 * strides[axis]
        for i in range(0, size, 8):
            store(wide, i, _wider(wide, i, strides[axis]))
    for i in range(0, size - 6, 8):
        # No face is near a voxel that is full at the coarse scale.
        scales = least(cast(_wider(wide, i, 1), np.uint32), (1 << _FINE_BIT) - 1)
        scales |= cast(load(fine, i + 3 * diagonal, 8), np.uint32) << _FINE_BIT + 2 * first
        store(packed, i, scales | cast(load(raw, i + 4 * diagonal, 8), np.uint32) << _RAW_BIT)


@routine
def unpack(packed: Packed, scales: Singles) -> None:
    """The values at one scale after the other, from 0 to 1."""
    size = len(packed)
    for i in range(0, size, 8):
        own = load(packed, i, 8)
        store(scales, i, cast(own >> _RAW_BIT, np.float32))
        store(scales, size + i, cast(own >> _FINE_BIT & 127, np.float32) * 2.0**-6)
        store(scales, 2 * size + i, cast(own & (1 << _FINE_BIT) - 1, np.float32) * 2.0**-_FINE_BIT)
