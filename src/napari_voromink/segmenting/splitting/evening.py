"""Even the cuts between grains, which noise has left ragged.

Each voxel at a cut goes to the grain that is most common around it. The mask does not change.
"""

from itertools import product

import numpy as np

from ...core.blocks import Block
from ...core.types import Floats
from ...tasks.runner import Runner
from ..volumes import Volume, blank_like, blocks_in, fill
from .grey_kernels import vote
from .kernels import Ids

# The vote is held so often, and its voters are weighted by a Gaussian of this σ, in the finest
# spacing. Both were chosen on generated packings, where more brought no gain.
_VOTES = 2
_VOTE_WIDTH = 1.5


def _evened(ids: Ids, steps: Floats) -> Ids:
    """Hold the votes in a box."""
    ids = np.pad(ids, 1)
    strides = np.array(ids.strides) // ids.itemsize
    moves = np.pad(strides, (3 - ids.ndim, 0))
    voters = np.array(list(product((-1, 0, 1), repeat=ids.ndim)))
    weights = np.exp(-0.5 * ((voters * steps / _VOTE_WIDTH) ** 2).sum(axis=1)).astype(np.float32)
    is_at_cut = np.empty(ids.size, bool)
    for _ in range(_VOTES):
        voted = ids.copy()
        vote(ids.ravel(), moves, voters @ strides, weights, is_at_cut, voted.ravel())
        ids = voted
    return ids[(slice(1, -1),) * ids.ndim]


def evened_grains(grain_of: Ids, regions: Volume, steps: Floats, runner: Runner) -> Volume:
    """Give each region the id of its grain, and even the cuts. A tiny grain may be lost."""

    def grains_in(block: Block) -> Ids:
        grains = grain_of.take(regions[block.outer_slices], mode="clip")
        return _evened(grains, steps)[block.inner_slices]

    return fill(blank_like(regions, np.int32), grains_in, blocks_in(regions, margin=_VOTES), runner)
