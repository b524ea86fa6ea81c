"""Masks of parallel sets, to be shown in the viewer.

The parallel set of a body at the radius R is all that lies within R of it. It is wanted of one
label (`cut_out`, then `Cutout.grown`), and of all objects in the box on show (`parallel_set`).

Radii count from the body's surface, as in the corrected methods and in `measure_scales` (see
"The Steiner fit" in docs/appendix/method.md). The outermost voxel centres lie below that surface,
so a voxel is in the set if the nearest centre of the body is within R + `_CENTRE_DEPTH`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import box_slices
from ..core.types import Bools, Floats, Ints
from ..images.frames import Frame

# In voxels: the largest box around one label that is worked out.
MAX_VIEW_VOXELS = 5 * 10**7
# In voxels of the finest axis: how far the nearest centres lie below the surface. It is a half
# below a face that is parallel to the lattice, and less elsewhere. One value stands for all.
_CENTRE_DEPTH = 0.3


class Cutout(NamedTuple):
    """A mask in a frame. Its first voxel lies at ``low``, which may be outside the frame."""

    mask: Bools
    low: Ints
    frame: Frame

    def in_array(self, voxels: Ints) -> Ints:
        """Turn (n, d) indices into the mask into indices along all axes of the array."""
        in_space = iter((voxels + self.low).T)
        columns = [next(in_space) if index is None else index for index in self.frame.index]
        return np.column_stack(np.broadcast_arrays(*columns))

    def grown(self, spacing: Floats, radius: float) -> "Cutout":
        """Return the whole parallel set of the mask, also where it leaves the frame."""
        margin = _margin(spacing, radius)
        shape = self.mask.shape + 2 * margin
        _check_size(shape)
        mask = _near_seeds(self.mask, margin, shape, spacing, radius)
        return Cutout(mask, self.low - margin, self.frame)


def cut_out(frame: Frame, label: int, centre: Floats, count: int, periodic: Bools) -> Cutout:
    """Cut a label out of a frame, by searching ever wider around its centre for ``count`` voxels.

    A label that crosses a periodic border comes in one piece.
    """
    middle = np.rint(centre).astype(np.int64)
    half_side = int(count ** (1 / frame.d)) + 1
    frame_low = np.where(periodic, middle - frame.shape // 2, 0)
    frame_high = frame_low + frame.shape
    while True:
        low = np.clip(middle - half_side, frame_low, frame_high - 1)
        high = np.clip(middle + half_side, low + 1, frame_high)
        _check_size(high - low)
        mask = np.empty(high - low, dtype=bool)
        frame.fill_mask(mask, low, label)
        if mask.sum() >= count or (high - low == frame.shape).all():
            break
        half_side += half_side // 2 + 1
    voxels = np.argwhere(mask)
    if not len(voxels):
        raise ValueError(f"The layer no longer has the label {label}. Press Measure.")
    first_voxel = voxels.min(axis=0)
    tight_box = box_slices(first_voxel, voxels.max(axis=0) + 1)
    return Cutout(mask[tight_box], low + first_voxel, frame)


def parallel_set(
    frame: Frame,
    within: Frame | None,
    belongs: Callable[[NDArray[Any]], Bools],
    box: tuple[Ints, Ints],
    spacing: Floats,
    radius: float,
) -> Cutout:
    """Find the parallel set of the voxels whose values ``belongs`` accepts, in one box.

    A negative radius shrinks them. The border of the image and the rim of ``within`` are no
    interface.
    """
    low, high = box
    shrinks = radius < 0
    read_low, read_high = frame.around(low, high, _margin(spacing, radius))
    # To shrink a set is to grow the rest.
    seeds = belongs(frame.read(read_low, read_high)) != shrinks
    in_sample = np.ones_like(seeds) if within is None else within.read(read_low, read_high) != 0
    near = _near_seeds(seeds & in_sample, read_low - low, high - low, spacing, radius)
    mask = (near != shrinks) & in_sample[box_slices(low - read_low, high - read_low)]
    return Cutout(mask, low, frame)


def _check_size(shape: Ints) -> None:
    if shape.prod() > MAX_VIEW_VOXELS:
        raise ValueError(
            f"This label spans more than {MAX_VIEW_VOXELS:.0e} voxels, which is too much to show."
        )


def _reach(spacing: Floats, radius: float) -> float:
    """Return how far a parallel set extends from the voxel centres of its body."""
    return float(abs(radius) + _CENTRE_DEPTH * spacing.min())


def _margin(spacing: Floats, radius: float) -> Ints:
    """Count the voxels by which a parallel set can stick out of its body, along each axis."""
    return np.floor(_reach(spacing, radius) / spacing).astype(np.int64)


def _near_seeds(seeds: Bools, offset: Ints, shape: Ints, spacing: Floats, radius: float) -> Bools:
    """Mark the voxels of a box that lie in the parallel set of the seeds.

    The box has the given ``shape``, and the first voxel of ``seeds`` lies at ``offset`` in it.
    The squared distance is minimised along one axis after the other, thinnest first, and only
    inside the box. A distance transform would treat all seeds around the box too, which for one
    slice is most of the work.
    """
    reach = _reach(spacing, radius)
    margin = _margin(spacing, radius)
    # In units of the squared reach.
    squares = np.where(seeds, np.float32(0), np.float32(np.inf))
    for axis in np.argsort(shape):
        lines = np.moveaxis(squares, axis, 0)
        least = np.full_like(lines, np.inf, shape=(shape[axis], *lines.shape[1:]))
        for shift in range(-margin[axis], margin[axis] + 1):
            # Place i of ``lines`` is ``shift`` voxels away from place i + moved of the box.
            moved = offset[axis] + shift
            start = max(moved, 0)
            stop = min(moved + len(lines), len(least))
            if start < stop:
                step = np.float32(shift * spacing[axis] / reach)
                target = least[start:stop]
                np.minimum(target, lines[start - moved : stop - moved] + step**2, out=target)
        squares = np.moveaxis(least, 0, axis)
    return np.asarray(squares <= 1)
