"""Join the planes of many files or frames into one array.

Each plane is decoded here and only here, so a bad one shows at once, and no later read needs the
files.
"""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import blocks_of
from ..core.types import Array
from ..images.packed import PackedArray
from .dataset import LOAD_BELOW_BYTES

# In voxels. A large stack is packed in chunks of this shape, or in flatter ones.
_CHUNK = (32, 128, 128)
# In bytes. The chunks are flattened so that a slab of them is at most this large.
_SLAB_BYTES = 2**27


def _filled(planes: Iterator[NDArray[Any]], shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    """Make an array of as many of the next planes as its shape holds."""
    array = np.empty(shape, dtype)
    for index in np.ndindex(shape[:-2]):
        array[index] = next(planes)
    return array


def stack_planes(
    planes: Iterator[NDArray[Any]], shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Array:
    """Fill an array with planes, which are its last two axes. A large one is packed."""
    if len(shape) == 2 or prod(shape) * dtype.itemsize < LOAD_BELOW_BYTES:
        return _filled(planes, shape, dtype)
    plane_bytes = prod(shape[-2:]) * dtype.itemsize
    slab_depth = int(np.clip(_SLAB_BYTES // plane_bytes, 1, _CHUNK[0]))
    one_frame = (1,) * (len(shape) - len(_CHUNK))
    stack = PackedArray(shape, dtype, (*one_frame, slab_depth, *_CHUNK[1:]))
    for slab in blocks_of(shape, np.array([*one_frame, slab_depth, *shape[-2:]])):
        stack.write(slab.low, _filled(planes, tuple(slab.shape), dtype))
    return stack
