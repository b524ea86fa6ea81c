"""Tell from the voxels of a raw file whether its sizes were given in the wrong order.

Any order of the sizes fills the file. But only in the right one does each row resemble the next,
and each slice the next. A *stride* is the distance in the file between such neighbours, and its
*roughness* is the mean difference between voxels that lie so far apart.
"""

from collections.abc import Callable
from functools import cache
from itertools import permutations
from math import prod

import numpy as np

from ...core.types import Array

Shape = tuple[int, ...]
Roughness = Callable[[int], float]

# The voxels are compared in this many runs, spread over the file ...
_RUN_COUNT = 64
# ... of this many voxels each.
_RUN_LENGTH = 1024
# A wrong stride is at least this many times rougher. Two rows of a mask in place of one give 2.
_LEAST_RATIO = 1.2
# In voxels. A true stride is smoother than one that misses the neighbour by this much.
_MISS = 2
# In voxels. A shorter axis may hold channels, which need not resemble each other.
_SHORTEST_AXIS = 5


def _roughness_in(voxels: Array) -> Roughness:
    """Make the function that gives the roughness of a stride in a file's voxels."""

    @cache
    def roughness(stride: int) -> float:
        pair_count = len(voxels) - stride
        length = min(_RUN_LENGTH, pair_count)
        starts = np.linspace(0, pair_count - length, _RUN_COUNT).astype(np.int64)
        places = starts[:, None] + np.arange(length)
        # Floats may be anything, if their type is wrong too.
        with np.errstate(all="ignore"):
            differences = np.abs(voxels[places + stride].astype(float) - voxels[places])
            return float(np.where(np.isfinite(differences), differences, 0).mean())

    return roughness


def _strides(shape: Shape) -> list[int]:
    """List the strides along x, y and so on."""
    return [prod(shape[axis + 1 :]) for axis in reversed(range(len(shape)))]


def _fits_better(other: Shape, given: Shape, roughness: Roughness) -> bool:
    """Tell whether each stride in which another shape differs joins true neighbours."""
    strides = _strides(other)
    for axis, (stride, given_stride) in enumerate(zip(strides, _strides(given), strict=True)):
        if stride == given_stride:
            continue
        # In a periodic pattern a wrong stride can be the smoothest, so x sets a floor.
        if roughness(given_stride) <= _LEAST_RATIO * max(roughness(stride), roughness(1)):
            return False
        misses = [stride + sign * _MISS * step for step in strides[:axis] for sign in (-1, 1)]
        if roughness(stride) >= min(map(roughness, misses)):
            return False
    return True


def likelier_shape(data: Array) -> Shape | None:
    """Find the order of an array's sizes that its voxels show, if that is not the present one."""
    given = tuple(data.shape)
    if min(given) < _SHORTEST_AXIS:
        return None
    roughness = _roughness_in(data.reshape(-1))
    others = sorted(set(permutations(given)) - {given})
    better = [shape for shape in others if _fits_better(shape, given, roughness)]
    return min(better, key=lambda shape: sum(map(roughness, _strides(shape))), default=None)
