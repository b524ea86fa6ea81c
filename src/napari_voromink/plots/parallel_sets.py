"""One label as the estimators see it: its voxel centres, and its parallel set.

A phase or labels, grown or shrunk by a radius, in one box of the image.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import box_slices
from ..core.types import Bools, Floats, Ints
from ..images.frames import Frame

MAX_VIEW_VOXELS = 5 * 10**7


class Cutout(NamedTuple):
    """A mask in a frame. Its first voxel lies at ``low``, which may be outside the frame."""

    mask: Bools
    low: Ints
    frame: Frame

    def in_array(self, voxels: Ints) -> Ints:
        """Indices into the mask, as indices along all axes of the array."""
        found = iter((voxels + self.low).T)
        columns = [next(found) if at is None else at for at in self.frame.index]
        return np.column_stack(np.broadcast_arrays(*columns))

    def grown(self, spacing: Floats, radius: float) -> "Cutout":
        """All voxels within ``radius``."""
        from scipy.ndimage import distance_transform_edt

        margin = np.ceil(radius / spacing).astype(np.int64) + 1
        _check_size(self.mask.shape + 2 * margin)
        outside = ~np.pad(self.mask, np.column_stack([margin, margin]))
        near = distance_transform_edt(outside, sampling=spacing) <= radius
        return Cutout(near, self.low - margin, self.frame)


def _check_size(shape: Ints) -> None:
    if shape.prod() > MAX_VIEW_VOXELS:
        raise ValueError(
            f"This label spans more than {MAX_VIEW_VOXELS:.0e} voxels, which is too much to show."
        )


def cut_out(frame: Frame, label: int, centre: Floats, count: int, periodic: Bools) -> Cutout:
    """Search ever wider around the centre for the label's ``count`` voxels.

    A label that crosses a periodic border comes in one piece.
    """
    middle, reach = np.rint(centre).astype(np.int64), int(count ** (1 / frame.d)) + 1
    first = np.where(periodic, middle - frame.shape // 2, 0)
    while True:
        low = np.clip(middle - reach, first, first + frame.shape - 1)
        high = np.clip(middle + reach, low + 1, first + frame.shape)
        _check_size(high - low)
        mask = np.empty(high - low, dtype=bool)
        frame.mark(mask, low, label)
        if mask.sum() >= count or (high - low == frame.shape).all():
            break
        reach += reach // 2 + 1
    voxels = np.argwhere(mask)
    if not len(voxels):
        raise ValueError(f"The layer no longer has the label {label}. Press Measure.")
    tight = box_slices(voxels.min(axis=0), voxels.max(axis=0) + 1)
    return Cutout(mask[tight], low + voxels.min(axis=0), frame)


# In voxels: how far the nearest centres lie below the surface, from which radii count.
_DEPTH = 0.3


def _near(seeds: Bools, spacing: Floats, reach: float, margin: Ints) -> Bools:
    """Which voxels have a seed within reach. The ``margin`` of the seeds is cut off.

    A distance transform would treat all of the margin, which for one slice is most of the work.
    """
    squares = np.where(seeds, np.float32(0), np.float32(np.inf))
    for axis in np.argsort(seeds.shape - 2 * margin):
        lines, width = np.moveaxis(squares, axis, 0), margin[axis]
        least = np.full_like(lines[: len(lines) - 2 * width], np.inf)
        for shift in range(2 * width + 1):
            step = np.float32((shift - width) * spacing[axis] / reach)
            np.minimum(least, lines[shift : shift + len(least)] + step**2, out=least)
        squares = np.moveaxis(least, 0, axis)
    return np.asarray(squares <= 1)


def parallel_set(
    frame: Frame,
    within: Frame | None,
    belongs: Callable[[NDArray[Any]], Bools],
    box: tuple[Ints, Ints],
    spacing: Floats,
    radius: float,
) -> Cutout:
    """The voxels whose values ``belongs`` accepts, grown; by a negative radius, shrunk.

    The border of the image and the rim of ``within`` are no interface.
    """
    (low, high), reach = box, abs(radius) + _DEPTH * spacing.min()
    margin = np.floor(reach / spacing).astype(np.int64)
    first, stop = frame.around(low, high, margin)
    seeds = belongs(frame.read(first, stop)) != (radius < 0)
    inside = np.ones_like(seeds) if within is None else within.read(first, stop) != 0
    seeds = np.pad(seeds & inside, np.column_stack([first - low + margin, high + margin - stop]))
    mask = _near(seeds, spacing, reach, margin) != (radius < 0)
    return Cutout(mask & inside[box_slices(low - first, high - first)], low, frame)
