"""Read every so many voxels of a box, block by block, so that memory stays bounded."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import blocks_of, box_slices
from ..core.types import Ints
from ..images.frames import READ_SIDE, Frame, load


def strides_for(shape: Ints, longest_side: int) -> Ints:
    """Return for each axis the least stride that leaves at most ``longest_side`` voxels."""
    return np.asarray(-(-shape // longest_side))


def read_thinned(frame: Frame, low: Ints, high: Ints, strides: Ints) -> NDArray[Any]:
    """Read the voxels at ``low`` plus multiples of the strides, as they are stored.

    The box may reach beyond the frame along its periodic axes.
    """
    thinned = np.empty(-(-(high - low) // strides), frame.data.dtype)
    every_stride = tuple(slice(None, None, stride) for stride in strides)
    is_flat = np.count_nonzero(high - low > 1) <= 2
    side = READ_SIDE[2 if is_flat else 3]
    for period in blocks_of(frame.shape, frame.shape, part=(low, high)):
        shift = period.low // frame.shape * frame.shape
        for block in blocks_of(frame.shape, side, part=(period.low - shift, period.high - shift)):
            start = -(-(block.low + shift - low) // strides)
            first_voxel = np.asarray(low + start * strides - shift, np.int64)
            if (first_voxel < block.high).all():
                values = load(frame.data[frame.key(first_voxel, block.high)])[every_stride]
                thinned[box_slices(start, start + values.shape)] = values
    return thinned
