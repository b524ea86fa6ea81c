"""Check that a frame is periodic, and choose where to cut it open.

A label that crosses a periodic border is measured in a box that reaches beyond the frame. That box
begins after the label's widest gap, or at its fullest slice if it has no gap. Both places move
along when the image is rolled, so no result depends on where the border happens to lie.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import blocks_of, middle_box
from ..core.errors import warn
from ..core.types import Bools, Ints
from .frames import READ_SIDE, Frame

# A border is compared with so many layers on each side of it.
_LAYERS_NEAR = 32
# A border is not periodic if its voxels change so many times as often as in any layer near it ...
_SEAM_FACTOR = 2
# ... and by this share of its voxels more.
_SEAM_MARGIN = 0.1
# A shorter axis, in voxels, has no layers with which to compare its border.
_LEAST_SIDE = 4


def warn_unless_periodic(frame: Frame, letters: str) -> None:
    """Warn if the image does not continue across a border that is said to be periodic.

    The objects that such a border cuts would pass for whole ones. ``letters`` names the axes.
    """
    middle_low, middle_high = middle_box(frame.shape, READ_SIDE[frame.d])
    for axis in np.flatnonzero(frame.periodic & (frame.shape >= _LEAST_SIDE)).tolist():
        is_axis = np.arange(frame.d) == axis
        reach = min(_LAYERS_NEAR, frame.shape[axis] // 2)
        low = np.where(is_axis, -reach, middle_low)
        high = np.where(is_axis, reach, middle_high)
        layers = np.moveaxis(frame.read(low, high), axis, 0).reshape(2 * reach, -1)
        changed_shares = (layers[1:] != layers[:-1]).mean(axis=1)
        at_border = changed_shares[reach - 1]
        elsewhere = np.delete(changed_shares, reach - 1).max()
        # One flat interface may well lie in the border.
        border_layers = layers[reach - 1 : reach + 1]
        is_flat_interface = (border_layers == border_layers[:, :1]).all()
        if not is_flat_interface and at_border > _SEAM_FACTOR * elsewhere + _SEAM_MARGIN:
            warn(
                f"The image does not look periodic along {letters[axis]}: "
                f"{at_border:.0%} of the voxels change across its border, and at most "
                f"{elsewhere:.0%} between the layers near that."
            )
            return


def starts_after_gaps(
    rows: Ints, low: Ints, high: Ints, side: int, count: int
) -> tuple[Ints, Bools]:
    """Find where each of ``count`` labels begins after its widest gap along a periodic axis.

    Interval i runs from ``low[i]`` to ``high[i]`` on a circle of length ``side``, and belongs to
    the label ``rows[i]``. Returns the start of each label, and whether it leaves no gap at all.
    """
    order = np.lexsort((low, rows))
    rows = rows[order]
    low = low[order]
    high = high[order]
    # The offset keeps the running maximum within each label.
    offsets = 2 * side * rows
    reached = np.maximum.accumulate(high + offsets) - offsets
    firsts = np.searchsorted(rows, np.arange(count))
    lasts = np.append(firsts[1:], len(rows))[:count] - 1
    gaps_before = low - np.roll(reached, 1)
    gaps_before[firsts] = low[firsts] + side - reached[lasts]
    widest = np.lexsort((gaps_before, rows))[lasts]
    return low[widest], gaps_before[widest] <= 0


def slice_counts(mask: Bools) -> list[Ints]:
    """Count the set voxels in each slice of a 2D or 3D mask, along each axis."""
    row_counts = mask.sum(axis=-1)
    along_last_axis = mask.reshape(-1, mask.shape[-1]).sum(axis=0)
    if mask.ndim == 2:
        return [row_counts, along_last_axis]
    return [row_counts.sum(axis=1), row_counts.sum(axis=0), along_last_axis]


def fullest_slice(counts: Ints) -> int:
    """Find the slice with the highest count, in a way that follows a roll of the image.

    Ties are settled by the counts of the slices that follow.
    """
    tied = np.arange(len(counts))
    for step in range(len(counts)):
        following = counts[(tied + step) % len(counts)]
        tied = tied[following == following.max()]
        if len(tied) in (1, len(counts)):
            break
    return int(tied[0])


@dataclass(frozen=True)
class LabelBox:
    """The mask of one label in a box of a frame, as an array that is read on demand."""

    frame: Frame
    label: int
    low: Ints
    shape: tuple[int, ...]

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[np.bool_]:
        low, high = np.array([(part.start, part.stop) for part in box]).T + self.low
        return np.asarray(self.frame.read(low, high) == self.label)

    def slice_counts(self) -> list[Ints]:
        """Count the label's voxels in each slice of the box, along each axis."""
        totals = [np.zeros(side, dtype=np.int64) for side in self.shape]
        for block in blocks_of(self.shape, READ_SIDE[self.frame.d]):
            for axis, counts in enumerate(slice_counts(self[block.slices])):
                totals[axis][block.slices[axis]] += counts
        return totals

    def fullest_corner(self) -> Ints:
        """Find the `fullest_slice` along each axis, in the frame's indices."""
        fullest = [fullest_slice(counts) for counts in self.slice_counts()]
        return np.asarray(self.low + np.array(fullest))
