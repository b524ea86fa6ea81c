"""Number the connected pieces of a mask block by block, as if it were labelled whole.

The pieces of each block first get provisional numbers, which are stored in a packed array. Those
that meet at a seam between blocks are then joined, and all get their final ids in the order of
their first voxels. The array looks these up as it is read, so the mask is read only once.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, product

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import Block
from ..core.cancelling import Checkpoint
from ..core.graphs import piece_numbers
from ..core.types import Array, Ints
from ..tasks.runner import Runner
from .frames import Frame
from .geometry import Geometry
from .packed import PackedArray
from .pieces import pieces_of_mask

# The side of a block, in voxels, by the number of axes. It is stored as chunks of half that side.
BLOCK_SIDE = {2: 1024, 3: 128}


def _label_block(
    frame: Frame, block: Block, foreground: int, hops: int, _: Checkpoint
) -> tuple[NDArray[np.int32], Ints]:
    """Number a block's pieces from 1, and find the line of the frame in which each begins.

    A line runs along the last axis, and is given by its flat index along the other axes.
    """
    mask = np.ascontiguousarray(frame.read(block.low, block.high) == foreground)
    numbers, count = pieces_of_mask(mask, hops)
    # The numbers rise with the first voxels, so the highest so far tells which pieces have begun.
    highest_so_far = np.maximum.accumulate(numbers.max(axis=-1).ravel())
    lines_in_block = np.searchsorted(highest_so_far, np.arange(1, count + 1))
    line_indices = np.unravel_index(lines_in_block, mask.shape[:-1]) + block.low[:-1, None]
    return numbers, np.ravel_multi_index(tuple(line_indices), frame.shape[:-1])


def _read_layer(frame: Frame, axis: int, position: int) -> NDArray[np.integer]:
    low = np.zeros_like(frame.shape)
    high = frame.shape.copy()
    low[axis] = position
    high[axis] = position + 1
    return frame.read(low, high).squeeze(axis)


def _links_across(frame: Frame, axis: int, seam: int, hops: int) -> Iterator[Ints]:
    """Yield the pairs of numbers that touch across the plane before the layer ``seam``.

    Each array has the shape (2, pairs).
    """
    before = _read_layer(frame, axis, (seam - 1) % frame.shape[axis])
    after = _read_layer(frame, axis, seam)
    for padded_axis, is_periodic in enumerate(np.delete(frame.periodic, axis)):
        widths = [(0, 0)] * after.ndim
        widths[padded_axis] = (1, 1)
        after = np.pad(after, widths, "wrap" if is_periodic else "constant")
    filled = np.nonzero(before)
    numbers_before = before[filled].astype(np.int64)
    for shift in product((-1, 0, 1), repeat=before.ndim):
        # Crossing the plane is one hop already.
        if np.count_nonzero(shift) >= hops:
            continue
        numbers_after = after[tuple(slice(1 + step, None) for step in shift)][filled]
        # Each pair is packed into one integer, and repeats in a row are dropped before sorting.
        pairs = (numbers_before << 32 | numbers_after)[numbers_after > 0]
        pairs = np.unique(pairs[np.diff(pairs, prepend=0) != 0])
        yield np.array(np.divmod(pairs, 2**32))


def _links_at_seams(frame: Frame, side: int, hops: int, runner: Runner) -> Ints:
    """List the numbers that touch between blocks or across a periodic border, as (2, pairs)."""
    links = [np.empty((2, 0), dtype=np.int64)]
    for axis, is_periodic in enumerate(frame.periodic):
        first_seam = 0 if is_periodic else side
        for seam in range(first_seam, frame.shape[axis], side):
            runner.checkpoint()
            links += _links_across(frame, axis, seam, hops)
    return np.hstack(links)


def _final_ids(first_lines: Ints, links: Ints) -> NDArray[np.int32]:
    """Give the final id of each provisional piece of a frame. ``links`` counts these from 0."""
    # Pieces that begin in the same line are in order already, so the sort must be stable.
    ranks = np.argsort(np.argsort(first_lines, kind="stable"))
    joined = piece_numbers(len(ranks), *ranks[links]).astype(np.int32)
    return np.asarray(joined[ranks] + 1)


def packed_pieces(
    data: Array, geometry: Geometry, foreground: int, hops: int, runner: Runner
) -> PackedArray:
    """Number the pieces of each frame from 1. Memory follows their count, not that of the voxels.

    Neighbouring voxels are connected if they differ along at most ``hops`` axes.
    """
    frames = [frame for _, frame in geometry.frames(data)]
    return packed_pieces_of_frames(frames, geometry, foreground, hops, runner)


def packed_pieces_of_frames(
    frames: Sequence[Frame], geometry: Geometry, foreground: int, hops: int, runner: Runner
) -> PackedArray:
    """Do what `packed_pieces` does, for frames that need not lie in one array."""
    side = BLOCK_SIDE[geometry.d]
    chunks = [side // 2 if axis in geometry.spatial else 1 for axis in range(len(geometry.shape))]
    pieces = PackedArray(geometry.shape, np.int32, chunks)
    blocks = list(frames[0].blocks(side))
    tasks = (
        partial(_label_block, runner.share(frame, block.low, block.high), block, foreground, hops)
        for frame in frames
        for block in blocks
    )
    results = runner.run(tasks, len(frames) * len(blocks))

    # Provisional numbers run on through all frames, so that one table serves the whole array.
    table = [np.zeros(1, dtype=np.int32)]
    last_number = 0
    for _, frame in geometry.frames(pieces):
        first_number = last_number + 1
        first_lines = []
        for block, (numbers, lines) in zip(blocks, islice(results, len(blocks)), strict=True):
            if last_number + len(lines) >= 2**31:
                raise ValueError("The mask has over 2³¹ pieces. Remove the specks first.")
            provisional = numbers + (numbers > 0) * np.int32(last_number)
            pieces.write_in_frame(frame.index, block.low, provisional)
            del provisional
            first_lines.append(lines)
            last_number += len(lines)
        links = _links_at_seams(frame, side, hops, runner) - first_number
        table.append(_final_ids(np.concatenate(first_lines), links))
    next(results, None)  # ends the run, and its progress
    pieces.table = np.concatenate(table)
    return pieces
