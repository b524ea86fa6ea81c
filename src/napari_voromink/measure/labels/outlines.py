"""Find where a label ends on each line of voxels, and which of these ends can be corners of a hull.

The *ends* are the label's first and last voxel on every line along every axis. The surface lies
between such a voxel and the next, where the smoothed label is 1/2.

The ends on one side form a map of heights over the lines. An end that does not rise above the
chord between two others in its row, column or diagonal of that map is no corner of the convex
hull. That rules out most of them in linear time, and so spares Qhull most of its work.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.blocks import blocks_of, box_slices
from ...core.cancelling import Checkpoint
from ...core.compiling import bare_kernel, kernel, routine, signed
from ...core.lanes import SPARE, cast, load, store
from ...core.types import Bools, Floats, Ints
from ...images.frames import Frame

Singles = NDArray[np.float32]

# The standard deviation of the Gaussian that smooths a label, in voxels.
_SMOOTHING = 1.0
# Where that Gaussian is cut off, in voxels.
_SMOOTHING_RADIUS = 3
# Its weights, from one end to the other.
_TAPS = np.exp(-0.5 * (np.arange(-_SMOOTHING_RADIUS, _SMOOTHING_RADIUS + 1) / _SMOOTHING) ** 2)
_TAPS /= _TAPS.sum()
# The voxels that are read around a label: enough to smooth twice, and to look one step further.
HALO = 2 * _SMOOTHING_RADIUS + 1
# The voxels that are smoothed in one instruction.
_LANES = 16
# The least fall of the smoothed label from an end to the next voxel that is divided by.
_LEAST_FALL = np.float32(1e-3)
# The height of a line that has no end, or whose end is ruled out. It is below any real height.
_NO_END = -1e9
# The steps across a map of heights along which chords are tried.
_CHORD_STEPS = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])


class Outline(NamedTuple):
    """The ends of a label, a row each, in voxel indices.

    Attributes
    ----------
    inside, surface, outside : (end, axis) arrays
        The label's last voxel, its surface, and the next voxel.
    voxel_corners, surface_corners : (point, axis) arrays
        The rows of ``inside``, and those of ``surface``, that are enough for their convex hulls.
    """

    inside: Floats
    surface: Floats
    outside: Floats
    voxel_corners: Floats
    surface_corners: Floats


def outline_of(
    frame: Frame, label: int, low: Ints, high: Ints, block_side: int, checkpoint: Checkpoint
) -> Outline:
    """Find the outline of a label, as seen from the low corner of its box.

    A large label is read block by block, and has ends in each block.
    """
    checkpoint()
    if max(high - low) <= block_side:
        return _outline_in_box(frame, label, low, high, low)
    parts = []
    for block in blocks_of(high - low, block_side):
        checkpoint()
        parts.append(_outline_in_box(frame, label, low + block.low, low + block.high, low))
    return Outline(*map(np.concatenate, zip(*parts, strict=True)))


def _outline_in_box(frame: Frame, label: int, low: Ints, high: Ints, origin: Ints) -> Outline:
    """Find the ends of the part of a label that lies in a box, as seen from the ``origin``."""
    first, stop = frame.around(low, high, HALO)
    mask = np.zeros(high - low + 2 * HALO, dtype=bool)
    mask_start = low - HALO
    np.equal(
        frame.read(first, stop), label, out=mask[box_slices(first - mask_start, stop - mask_start)]
    )

    strides = np.array(mask.strides)
    fields = np.zeros((3, mask.size + SPARE), np.float32)
    _smooth_twice(mask.ravel(), strides, fields)
    points, flags = _find_ends(mask.ravel(), fields, high - low, strides, low - origin)
    inside, surface, outside = points
    voxel_corners = inside.compress(flags[0], axis=0)
    surface_corners = surface.compress(flags[1], axis=0)
    return Outline(inside, surface, outside, voxel_corners, surface_corners)


@routine
def _smooth(field: Singles, strides: Ints, margin: int, other: Singles) -> None:
    """Smooth a flat field in place, but for ``margin`` layers at its ends. ``other`` is scratch.

    Rows run on into each other, which spoils only the `_SMOOTHING_RADIUS` voxels at their ends.
    """
    start = margin * strides[0]
    stop = len(field) - SPARE - start
    source = field
    target = other
    for stride in strides:
        for i in range(start, stop, _LANES):
            total = cast(load(source, i, _LANES), np.float64) * _TAPS[_SMOOTHING_RADIUS]
            for tap in range(_SMOOTHING_RADIUS):
                reach = (_SMOOTHING_RADIUS - tap) * stride
                before = cast(load(source, i - reach, _LANES), np.float64)
                after = cast(load(source, i + reach, _LANES), np.float64)
                total += (before + after) * _TAPS[tap]
            store(target, i, cast(total, np.float32))
        source, target = target, source
    if len(strides) % 2:
        for i in range(start, stop, _LANES):
            store(field, i, load(other, i, _LANES))


@bare_kernel
def _smooth_twice(mask: Bools, strides: Ints, fields: Singles) -> None:
    """Fill the rows of ``fields`` with a flat mask smoothed once, and twice. A third is scratch."""
    once = fields[0]
    twice = fields[1]
    for i in range(len(mask)):
        once[i] = mask[i]
    _smooth(once, strides, signed(_SMOOTHING_RADIUS), fields[2])
    for i in range(len(mask)):
        twice[i] = once[i]
    _smooth(twice, strides, signed(2 * _SMOOTHING_RADIUS), fields[2])


@routine
def _distance_to_surface(fields: Singles, voxel: int, next_voxel: int) -> float:
    """Find how far the surface lies from a voxel towards the next, from 0 to 1."""
    # Smoothing what was lost and adding it back keeps curved surfaces from shrinking.
    inside = np.float32(2) * fields[0, voxel] - fields[1, voxel]
    outside = np.float32(2) * fields[0, next_voxel] - fields[1, next_voxel]
    share = (inside - np.float32(0.5)) / max(inside - outside, _LEAST_FALL)
    return min(max(np.float64(share), 0.0), 1.0)


@routine
def _rule_out_along(
    heights: Floats, row: int, column: int, row_step: int, column_step: int, stack: Ints
) -> None:
    """Set the heights on one straight way across a map to `_NO_END` if they lie below a chord.

    This is Andrew's monotone chain. ``stack`` holds the place on the way, the row and the column
    of the heights that are left so far.
    """
    size = 0
    place = 0
    while row < heights.shape[0] and 0 <= column < heights.shape[1]:
        height = heights[row, column]
        if height > _NO_END:
            while size >= 2:
                first, middle = stack[size - 2], stack[size - 1]
                base = heights[first[1], first[2]]
                rise = heights[middle[1], middle[2]] - base
                if rise * (place - first[0]) > (height - base) * (middle[0] - first[0]):
                    break
                heights[middle[1], middle[2]] = _NO_END
                size -= 1
            stack[size, 0] = place
            stack[size, 1] = row
            stack[size, 2] = column
            size += 1
        row += row_step
        column += column_step
        place += 1


@routine
def _flag_corners(heights: Floats, ends: Ints, stack: Ints, flags: Bools) -> None:
    """Flag the ends of a map whose heights lie below no chord. The heights are overwritten."""
    row_count, column_count = heights.shape
    for way in range(len(_CHORD_STEPS)):
        row_step = _CHORD_STEPS[way, 0]
        column_step = _CHORD_STEPS[way, 1]
        for row in range(row_count):
            for column in range(column_count):
                is_first = row < row_step or not 0 <= column - column_step < column_count
                if is_first:
                    _rule_out_along(heights, row, column, row_step, column_step, stack)
    for row in range(row_count):
        for column in range(column_count):
            if heights[row, column] > _NO_END:
                flags[ends[row, column]] = True


@kernel
def _find_ends(
    mask: Bools, fields: Singles, sides: Ints, strides: Ints, corner: Ints
) -> tuple[Floats, Bools]:
    """Find the first three fields of an `Outline`, and flag the ends for the other two.

    ``mask`` and ``fields`` are flat, and hold a box with these ``sides`` and its `HALO`. The box
    begins at the ``corner``.
    """
    d = len(sides)
    voxel_count = 1
    box_start = 0
    for axis in range(d):
        voxel_count *= sides[axis]
        box_start += HALO * strides[axis]
    most_ends = 0
    for axis in range(d):
        most_ends += 2 * voxel_count // sides[axis]
    points = np.empty((3, most_ends, d))
    flags = np.empty((2, most_ends), np.bool_)
    stack = np.empty((most_ends, 3), np.int64)

    count = 0
    for side in range(2 * d):
        axis = side // 2
        sign = 1 - 2 * (side % 2)
        step = sign * strides[axis]
        # In 2D the map has a single row.
        row_axis = 1 if axis == 0 else 0
        column_axis = d - 2 if axis == d - 1 else d - 1
        shape = (sides[row_axis] if d == 3 else 1, sides[column_axis])
        voxel_heights = np.empty(shape)
        surface_heights = np.empty(shape)
        ends = np.empty(shape, np.int64)
        for row in range(shape[0]):
            for column in range(shape[1]):
                line = box_start + row * strides[row_axis] + column * strides[column_axis]
                place = sides[axis] - 1 if sign > 0 else 0
                while 0 <= place < sides[axis] and not mask[line + place * strides[axis]]:
                    place -= sign
                if not 0 <= place < sides[axis]:
                    voxel_heights[row, column] = surface_heights[row, column] = _NO_END
                    continue
                voxel = line + place * strides[axis]
                distance = _distance_to_surface(fields, voxel, voxel + step)
                voxel_heights[row, column] = sign * place
                surface_heights[row, column] = sign * place + distance
                for point, beyond in enumerate((0.0, distance, 1.0)):
                    points[point, count, row_axis] = corner[row_axis] + row
                    points[point, count, column_axis] = corner[column_axis] + column
                    points[point, count, axis] = corner[axis] + place + sign * beyond
                flags[0, count] = flags[1, count] = False
                ends[row, column] = count
                count += 1

        _flag_corners(surface_heights, ends, stack, flags[1])
        # A corner of the voxels is an end along every axis, so one axis finds them all.
        if axis == 0:
            _flag_corners(voxel_heights, ends, stack, flags[0])
    return points[:, :count], flags[:, :count]
