"""Where to cut a periodic frame, so that a label stays whole and no cut depends on the border."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import blocks, box_slices, middle_box
from ..core.errors import warn
from ..core.types import Bools, Ints
from .frames import READ_SIDE, Frame

# A border is no seam if it changes this many times as often as any of the layers near it, and
# by this share of its voxels more.
_SEAM_FACTOR, _SEAM_MARGIN, _LAYERS_NEAR = 2, 0.1, 32


def warn_unless_periodic(frame: Frame, letters: str) -> None:
    """Objects that a false seam cuts would pass for whole ones."""
    low, high = middle_box(frame.shape, READ_SIDE[frame.d])
    for axis in np.flatnonzero(frame.periodic & (frame.shape >= 4)).tolist():
        along, near = np.arange(frame.d) == axis, min(_LAYERS_NEAR, frame.shape[axis] // 2)
        box = np.where(along, -near, low), np.where(along, near, high)
        layers = np.moveaxis(frame.read(*box), axis, 0).reshape(2 * near, -1)
        changes = (layers[1:] != layers[:-1]).mean(axis=1)
        seam, others = changes[near - 1], np.delete(changes, near - 1).max()
        # One interface may well lie in the border.
        plain = (layers[near - 1 : near + 1] == layers[near - 1 : near + 1, :1]).all()
        if not plain and seam > _SEAM_FACTOR * others + _SEAM_MARGIN:
            warn(
                f"The image does not look periodic along {letters[axis]}: "
                f"{seam:.0%} of the voxels change across its border, and at most "
                f"{others:.0%} between the layers near that."
            )
            return


def starts_after_gaps(
    rows: Ints, low: Ints, high: Ints, side: int, count: int
) -> tuple[Ints, Bools]:
    """For each of ``count`` labels, where it begins after its widest gap, and if it has no gap.

    The intervals from ``low`` to ``high``, each of the label in ``rows``, lie on a circle.
    """
    order = np.lexsort((low, rows))
    rows, low, high = rows[order], low[order], high[order]
    # The offset keeps the running maximum within each label.
    reached = np.maximum.accumulate(high + 2 * side * rows) - 2 * side * rows
    firsts = np.searchsorted(rows, np.arange(count))
    lasts = np.append(firsts[1:], len(rows))[:count] - 1
    gaps = low - np.roll(reached, 1)
    gaps[firsts] = low[firsts] + side - reached[lasts]
    widest = np.lexsort((gaps, rows))[lasts]
    return low[widest], gaps[widest] <= 0


def slice_counts(mask: Bools) -> list[Ints]:
    """The number of set voxels in each slice, along each axis."""
    plane = mask.sum(axis=-1)
    last = mask.reshape(-1, mask.shape[-1]).sum(axis=0)
    return [plane, last] if mask.ndim == 2 else [plane.sum(axis=1), plane.sum(axis=0), last]


def fullest_slice(counts: Ints) -> int:
    """A slice that moves along when the image is rolled. The slices after it settle ties."""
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
        first, stop = np.array([(part.start, part.stop) for part in box]).T + self.low
        return np.asarray(self.frame.read(first, stop) == self.label)

    def fullest_corner(self) -> Ints:
        """The `fullest_slice` along each axis, in the frame's indices."""
        counts = [np.zeros(side, dtype=np.int64) for side in self.shape]
        for low, high in blocks(0 * self.low, np.array(self.shape), READ_SIDE[self.frame.d]):
            for axis, part in enumerate(slice_counts(self[box_slices(low, high)])):
                counts[axis][low[axis] : high[axis]] += part
        return np.asarray(self.low + np.array([fullest_slice(own) for own in counts]))
