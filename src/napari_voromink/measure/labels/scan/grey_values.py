"""The mean and the scatter of each label's grey values, and the levels and the noise of a scan."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.compiling import bare_kernel
from ....core.types import Floats, Ints
from ....tasks.runner import Runner
from .blocks import BACKGROUND, ScannedBlock, ScannedFrame, Slots

# The surroundings are sampled so many voxels from a label along x, beyond most of its blur.
_DISTANCE = 2
# The columns of a label's sums. The last two are of the differences from its first grey value.
_COUNT, _FIRST, _SUM, _SQUARES = range(4)
# The rows of a frame's totals, each of which has a count and a sum.
_SURROUNDINGS, _FINE_NOISE, _COARSE_NOISE = range(3)
# The mean absolute second difference of white noise with a standard deviation of 1.
_DIFFERENCE_PER_NOISE = np.sqrt(12 / np.pi)


class GreyValues(NamedTuple):
    """The grey values of a frame's labels. What no voxel tells is NaN.

    Attributes
    ----------
    mean, deviation
        The mean and the standard deviation of each label.
    inside, outside
        The mean of all labels, and that of the background near them.
    fine_noise, coarse_noise
        The noise within labels, between voxels that are 1 and 2 apart.
    """

    mean: Floats
    deviation: Floats
    inside: float
    outside: float
    fine_noise: float
    coarse_noise: float

    @property
    def contrast(self) -> float:
        """How much brighter the labels are than the background. It is negative for dark ones."""
        return self.inside - self.outside


@bare_kernel
def _sum_greys(slots: Slots, greys: Floats, inner: Ints, sums: Floats, totals: Floats) -> None:
    """Add each voxel to the ``sums`` of its slot, and to the ``totals`` that it is a sample of."""
    for z in range(inner[0, 0], inner[1, 0]):
        for y in range(inner[0, 1], inner[1, 1]):
            row = slots[z, y]
            values = greys[z, y]
            for x in range(inner[0, 2], inner[1, 2]):
                slot = row[x]
                if slot > BACKGROUND:
                    if sums[slot, _COUNT] == 0:
                        sums[slot, _FIRST] = values[x]
                    difference = values[x] - sums[slot, _FIRST]
                    sums[slot, _COUNT] += 1
                    sums[slot, _SUM] += difference
                    sums[slot, _SQUARES] += difference * difference
                if x < _DISTANCE or x >= len(row) - _DISTANCE:
                    continue
                if row[x - 1] != slot or row[x + 1] != slot:
                    continue
                before = row[x - _DISTANCE]
                after = row[x + _DISTANCE]
                if slot == BACKGROUND and max(before, after) > BACKGROUND:
                    totals[_SURROUNDINGS, 0] += 1
                    totals[_SURROUNDINGS, 1] += values[x]
                elif slot > BACKGROUND and before == slot and after == slot:
                    twice = 2 * values[x]
                    totals[_FINE_NOISE, 0] += 1
                    totals[_FINE_NOISE, 1] += abs(values[x - 1] + values[x + 1] - twice)
                    totals[_COARSE_NOISE, 0] += 1
                    totals[_COARSE_NOISE, 1] += abs(values[x - 2] + values[x + 2] - twice)


def _sum_block(block: ScannedBlock) -> tuple[NDArray[np.integer], Floats, Floats]:
    """Return the ids that have voxels in a block, their sums, and the block's totals."""
    sums = np.zeros((len(block.ids) + 1, 4))
    totals = np.zeros((3, 2))
    _sum_greys(block.slots, block.greys, block.inner, sums, totals)
    has_voxels = sums[1:, _COUNT] > 0
    return block.ids[has_voxels], sums[1:][has_voxels], totals


def grey_values_of(frame: ScannedFrame, runner: Runner) -> GreyValues:
    """Read a frame and its scan once, and sum up the grey values."""
    counts, means, squares = np.zeros((3, len(frame.labels.survey.ids)))
    totals = np.zeros((3, 2))
    for ids, sums, block_totals in frame.map_blocks(_sum_block, _DISTANCE, runner):
        # Chan's update of a variance, which stays exact far from 0.
        rows = frame.rows_of(ids)
        added = sums[:, _COUNT]
        shift = sums[:, _FIRST] + sums[:, _SUM] / added - means[rows]
        share = added / (counts[rows] + added)
        squares[rows] += sums[:, _SQUARES] - sums[:, _SUM] ** 2 / added
        squares[rows] += shift**2 * counts[rows] * share
        means[rows] += shift * share
        counts[rows] += added
        totals += block_totals

    with np.errstate(invalid="ignore"):
        outside, fine, coarse = totals[:, 1] / totals[:, 0]
        return GreyValues(
            mean=np.where(counts > 0, means, np.nan),
            deviation=np.sqrt(np.maximum(squares, 0) / counts),
            inside=counts @ means / counts.sum(),
            outside=outside,
            fine_noise=fine / _DIFFERENCE_PER_NOISE,
            coarse_noise=coarse / _DIFFERENCE_PER_NOISE,
        )
