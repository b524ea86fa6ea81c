"""The depth below a mask's surface, on a grid of half the resolution.

That is an eighth of the work, and enough for the necks of large grains. The creases of small ones
show in the grey values.
"""

from typing import NamedTuple

import numpy as np

from ...core.blocks import Block, block_at, box_slices
from ...core.types import Bools, Floats, Ints
from ...images.packed import PackedArray
from ...tasks.runner import Runner
from ..surface.deblurring import Gaussian
from ..volumes import Volume, blank, blocks_in, fill, map_blocks, read
from .basins import find_depths
from .kernels import Depths

# An axis is halved if a voxel's side along it is under so many times the finest.
_LONGEST_HALVED = 1.5
# The σ that takes the steps out of a halved axis again, in voxels.
_REFINING_BLUR = 0.9
# That blur reaches so many coarse voxels.
_MARGIN = 2


class Patch(NamedTuple):
    """Coarse depths around a block, and where the block lies once each voxel is repeated."""

    depths: Depths
    factors: Ints
    slices: tuple[slice, ...]

    def refined(self) -> Depths:
        """Interpolate the depth at each voxel of the block."""
        depths = self.depths
        for axis in reversed(range(depths.ndim)):
            depths = depths.repeat(self.factors[axis], axis)
        return Gaussian(_REFINING_BLUR * (self.factors - 1))(depths)[self.slices]


def _shrunk(mask: Volume, factors: Ints, block: Block) -> Bools:
    """Make a block of the coarse mask. A voxel is set if all of its parts are, so gaps stay."""
    parts = read(mask, block.low * factors, np.minimum(block.high * factors, mask.shape))
    for axis in np.flatnonzero(factors > 1):
        layers = np.moveaxis(parts, axis, 0)
        halved = layers[::2].copy(order="K")
        halved[: len(layers) // 2] &= layers[1::2]
        parts = np.moveaxis(halved, 0, axis)
    return parts


def _mean_chord(mask: Volume, steps: Floats, runner: Runner) -> float:
    """Measure the mean length of the runs of a mask along its axes."""

    def count(block: Block) -> Ints:
        part = mask[block.slices]
        faces = [np.count_nonzero(np.diff(part, axis=axis)) for axis in range(part.ndim)]
        return np.array([np.count_nonzero(part), *faces])

    voxels, *faces = np.sum(list(map_blocks(count, blocks_in(mask), runner)), axis=0)
    # A run has two ends.
    runs_per_length = np.mean(np.maximum(faces, 1) / steps) / 2
    return float(voxels / runs_per_length)


class CoarseDepths:
    """The depths and the mean ``chord`` of a mask, in the unit of its voxels' sides ``steps``."""

    def __init__(self, mask: Volume, steps: Floats, runner: Runner) -> None:
        self._factors = np.where(steps < _LONGEST_HALVED, 2, 1)
        shape = -(-np.array(mask.shape) // self._factors)
        coarse = blank(tuple(shape.tolist()), bool, isinstance(mask, PackedArray))
        blocks = blocks_in(coarse)
        fill(coarse, lambda block: _shrunk(mask, self._factors, block), blocks, runner.aside())
        self.chord = _mean_chord(coarse, steps * self._factors, runner.aside())
        self._depths = find_depths(coarse, steps * self._factors, runner)

    def patch(self, block: Block) -> Patch:
        """Cut out what a block of the mask needs."""
        factors = self._factors
        high = -(-block.high // factors)
        coarse = block_at(block.low // factors, high, self._depths.shape, _MARGIN)
        corner = coarse.outer_low * factors
        depths = read(self._depths, coarse.outer_low, coarse.outer_high)
        return Patch(depths, factors, box_slices(block.low - corner, block.high - corner))
