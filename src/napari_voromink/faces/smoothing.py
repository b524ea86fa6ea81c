"""A mask at three scales: as it is, and under binomial filters of variance 1/2 and 2 voxels².

The *fine* scale is the *raw* mask under the filter (1, 2, 1) along each axis, and the *coarse*
scale is the mask under four such filters. All values are sums of whole numbers, and so exact
whatever the order of the axes. They share one 32-bit integer for each voxel, so that a face reads
each voxel once:

    bit 31           the raw mask, 0 or 1
    bits 24 to 30    the fine scale, from 0 to 4³
    bits 0 to 23     the coarse scale, from 0 to just under 256³

The filters run along the flat array, and ignore where its rows end. That spoils only a margin,
which no face reads. There are always three axes, and in 2D the first has the stride 0.
"""

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import inlined, routine, signed, unsigned
from ..core.lanes import Lanes, cast, full, load, minimum, store
from ..core.types import Ints
from ..voronoi.boundary import Bytes

Singles = NDArray[np.float32]
Packed = NDArray[np.uint32]

# The scales, in the order in which `unpack` writes them.
RAW = 0
FINE = 1
COARSE = 2
SCALES = 3
# How far a face sees, in voxels: four for the widest filter, and one for the voxels around it.
SIGHT = 5

# The lowest bit of the fine scale, and of the raw mask, in a packed integer.
_FINE_BIT = 24
_RAW_BIT = 31
# The bits of the coarse scale, and those of the fine scale once it is shifted down.
_COARSE_MASK = (1 << _FINE_BIT) - 1
_FINE_MASK = (1 << (_RAW_BIT - _FINE_BIT)) - 1
# What one count is worth at each scale, if the inside of the body is 1.
_FINE_UNIT = 1 / 4**3
_COARSE_UNIT = 1 / 256**3
# Values that are handled at once, as bytes and as 32-bit numbers.
_BYTE_LANES = 32
_LANES = 8


def in_3d(vectors: Ints, first: int = 0) -> Ints:
    """Give 2D indices or sizes, along the last axis, a leading component with the value ``first``.

    Vectors that already have three components are returned as they are.
    """
    if vectors.shape[-1] == 3:
        return vectors
    stacked = np.full((*vectors.shape[:-1], 3), first, vectors.dtype)
    stacked[..., 1:] = vectors
    return stacked


@routine
def cut_out(mask: Bytes, shape: Ints, low: Ints, size: Ints, rim: int, values: Bytes) -> None:
    """Copy a box of a flat mask into the flat array ``values``.

    The box begins at ``low``, has the sides ``size``, and may reach beyond the mask's ``shape``.
    The outer ``rim`` voxels of the mask are ignored, and the voxels within them go straight on.
    """
    first_x = max(rim - low[2], 0)
    stop_x = min(shape[2] - rim - low[2], size[2])
    for z in range(size[0]):
        # The single plane of a 2D mask has no rim.
        source_z = max(min(max(low[0] + z, rim), shape[0] - 1 - rim), 0)
        for y in range(size[1]):
            source_y = min(max(low[1] + y, rim), shape[1] - 1 - rim)
            source = (source_z * shape[1] + source_y) * shape[2]
            target = (z * size[1] + y) * size[2]
            # No row is continued for more than the lanes. What is written too far is written again.
            first_value = mask[unsigned(source + rim)]
            store(values, target, full(first_value, _LANES))
            for x in range(first_x, stop_x, _BYTE_LANES):
                store(values, target + x, load(mask, source + low[2] + x, _BYTE_LANES))
            last_value = mask[unsigned(source + shape[2] - 1 - rim)]
            store(values, target + stop_x, full(last_value, _LANES))


@routine
def _narrow_filter(values: Bytes, stride: int, size: int, result: Bytes) -> None:
    """Apply the filter (1, 2, 1). ``result[i]`` is centred on ``values[i + stride]``."""
    for i in range(0, size, _BYTE_LANES):
        before = load(values, i, _BYTE_LANES)
        centre = load(values, i + stride, _BYTE_LANES)
        after = load(values, i + 2 * stride, _BYTE_LANES)
        store(result, i, before + after + centre + centre)


@routine
def _wide_filter(values: Singles, i: int, stride: int) -> Lanes:
    """Apply (1, 6, 15, 20, 15, 6, 1), which is three narrow filters, around ``i + 3 * stride``."""
    total = load(values, i, _LANES) + load(values, i + 6 * stride, _LANES)
    total += 6 * (load(values, i + stride, _LANES) + load(values, i + 5 * stride, _LANES))
    total += 15 * (load(values, i + 2 * stride, _LANES) + load(values, i + 4 * stride, _LANES))
    return total + 20 * load(values, i + 3 * stride, _LANES)


@inlined
def smooth(raw_and_fine: Bytes, coarse: Singles, size: int, strides: Ints, packed: Packed) -> None:
    """Filter a flat box of a mask, and pack its three scales.

    Parameters
    ----------
    raw_and_fine : (2, place) array
        The first row holds the ``size`` values of the box. The second receives the fine scale.
    coarse : (place,) array
        Scratch space for the coarse scale.
    strides : (3,) array
        The steps along the axes of the box.
    packed : (place,) array
        Receives the scales. Each filter shifts its result, so ``packed[0]`` is the voxel that lies
        four steps into the box along each axis.
    """
    # This is also the number of missing axes: 0 in 3D, and 1 in 2D.
    first_axis = 1 - signed(strides[0] > 0)
    diagonal = strides[0] + strides[1] + strides[2]
    raw = raw_and_fine[RAW]
    fine = raw_and_fine[FINE]
    for axis in range(first_axis, 3):
        size -= 2 * strides[axis]
        # The first pass reads the raw row, and the others work in place.
        source = raw_and_fine[signed(axis > first_axis)]
        _narrow_filter(source, strides[axis], size, fine)

    # A plane gets the range of a volume: its missing axis is worth 8 coarse bits and 2 fine ones.
    coarse_factor = 1 << (8 * first_axis)
    fine_shift = _FINE_BIT + 2 * first_axis
    for i in range(0, size, _LANES):
        store(coarse, i, cast(load(fine, i, _LANES), np.float32) * coarse_factor)
    for axis in range(first_axis, 2):
        size -= 6 * strides[axis]
        for i in range(0, size, _LANES):
            store(coarse, i, _wide_filter(coarse, i, strides[axis]))

    # The last axis is filtered while the scales are packed.
    for i in range(0, size - 6, _LANES):
        # A full voxel would need one more bit, but no face is near one that is full at this scale.
        scales = minimum(cast(_wide_filter(coarse, i, 1), np.uint32), _COARSE_MASK)
        scales |= cast(load(fine, i + 3 * diagonal, _LANES), np.uint32) << fine_shift
        scales |= cast(load(raw, i + 4 * diagonal, _LANES), np.uint32) << _RAW_BIT
        store(packed, i, scales)


@routine
def unpack(packed: Packed, scales: Singles) -> None:
    """Unpack integers into the flat array (scale, place), as values from 0 to 1."""
    size = len(packed)
    for i in range(0, size, _LANES):
        voxels = load(packed, i, _LANES)
        raw = voxels >> _RAW_BIT
        fine = (voxels >> _FINE_BIT) & _FINE_MASK
        coarse = voxels & _COARSE_MASK
        store(scales, RAW * size + i, cast(raw, np.float32))
        store(scales, FINE * size + i, cast(fine, np.float32) * _FINE_UNIT)
        store(scales, COARSE * size + i, cast(coarse, np.float32) * _COARSE_UNIT)
