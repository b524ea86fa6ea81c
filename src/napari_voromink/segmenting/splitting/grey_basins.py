"""Cut a block into basins whose borders follow the valleys of the scan and the necks of the mask.

There are some tens of basins in a grain, and hardly any reaches into the next grain.
"""

from typing import NamedTuple

import numpy as np

from ...core.types import Bools, Ints
from ...images.pieces import number_pieces
from ..surface.deblurring import Field
from ..volumes import as_stack
from . import grey_kernels, kernels
from .basins import ways_uphill
from .kernels import Ids, Ways


class _Relief(NamedTuple):
    """The weights of a voxel's grey value, valley and depth in its height.

    The depth is in units of the smoothing.
    """

    grey: float
    valley: float
    depth: float


# Both were chosen on generated packings, for the least error of the anisotropy under true joining.
# The grey value and the depth keep the basins few, but they push a cut into the tip of a grain.
_FOR_BASINS = _Relief(grey=0.2, valley=-1.0, depth=0.012)
# So each border may then move by one voxel, to the bottom of this relief.
_FOR_BORDERS = _Relief(grey=-0.2, valley=-1.0, depth=0.012)


def _ways_in(fields: Field, mask: Bools, relief: _Relief, smoothing: float) -> tuple[Ways, Ints]:
    """Find the ways up a relief and their moves, in the block with a padding of 1."""
    heights = np.zeros(np.add(mask.shape, 2), np.float32)
    inner = as_stack(heights[(slice(1, -1),) * mask.ndim])
    weights = np.array([relief.grey, relief.valley, relief.depth / smoothing], np.float32)
    grey_kernels.weigh_heights(fields.reshape(-1, *inner.shape), weights, as_stack(mask), inner)
    return ways_uphill(heights)


def basins_in(fields: Field, mask: Bools, smoothing: float) -> tuple[Ids, int]:
    """Number the basins of a block from 1, and count them. Each is connected by faces.

    ``fields`` has the block's grey values, valleys, depths and Laplacians.
    """
    mask = np.ascontiguousarray(mask)
    ways, moves = _ways_in(fields, mask, _FOR_BASINS, smoothing)
    ids = np.zeros(ways.size, np.int32)
    ends, sizes = np.empty((2, ways.size), np.int32)
    kernels.follow_ways(ways.ravel(), moves, ids, ends, sizes)

    ways, moves = _ways_in(fields, mask, _FOR_BORDERS, smoothing)
    stepped = np.empty(ways.shape, np.int32)
    grey_kernels.step_uphill(ids, ways.ravel(), moves, stepped.ravel())

    # The step may have emptied a basin, or cut some voxels off.
    basins = np.zeros(mask.shape, np.int32)
    low = np.pad(np.ones(mask.ndim, np.int64), (3 - mask.ndim, 0))
    box = np.array([low, low + as_stack(basins).shape])
    count = number_pieces(as_stack(stepped), box, 0, as_stack(basins), 0 * low, corners=False)
    return basins, count
