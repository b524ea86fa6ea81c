"""Number the connected pieces of a mask block by block, as if it were labelled whole.

Each block's pieces get numbers of their own. Those that meet at a seam are then joined, and all
are numbered again in the order of their first voxels. The mask is read once.
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice, product

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import blocks
from ..core.cancelling import Checkpoint
from ..core.graphs import lowest_linked
from ..core.types import Array, Ints
from ..tasks.runner import Runner
from .frames import Frame
from .geometry import Geometry
from .packed import PackedArray
from .pieces import pieces_of_mask

# A block is labelled at once, and is kept as chunks of half its side.
BLOCK_SIDE = {2: 1024, 3: 128}


def _label_block(
    frame: Frame, low: Ints, high: Ints, foreground: int, hops: int, _: Checkpoint
) -> tuple[NDArray[np.int32], Ints]:
    """The block's pieces in the order of their first voxels, and the frame's line of each."""
    mask = np.ascontiguousarray(frame.read(low, high) == foreground)
    if 1 < hops < frame.d:
        from scipy.ndimage import generate_binary_structure, label

        numbers, count = label(mask, generate_binary_structure(frame.d, hops))
    else:
        numbers, count = pieces_of_mask(mask, corners=hops > 1)
    seen = np.maximum.accumulate(numbers.max(axis=-1).ravel())
    lines = np.unravel_index(np.searchsorted(seen, np.arange(1, count + 1)), mask.shape[:-1])
    return numbers, np.ravel_multi_index(tuple(lines + low[:-1, None]), frame.shape[:-1])


def _layer(frame: Frame, axis: int, at: int) -> NDArray[np.integer]:
    low, high = 0 * frame.shape, frame.shape.copy()
    low[axis], high[axis] = at, at + 1
    return frame.read(low, high).squeeze(axis)


def _links_across(frame: Frame, axis: int, seam: int, hops: int) -> Iterator[Ints]:
    """Pairs of numbers, as columns, that touch across the whole plane before the layer ``seam``."""
    before, after = _layer(frame, axis, (seam - 1) % frame.shape[axis]), _layer(frame, axis, seam)
    for along, wraps in enumerate(np.delete(frame.periodic, axis)):
        widths = [(int(other == along),) * 2 for other in range(after.ndim)]
        after = np.pad(after, widths, "wrap" if wraps else "constant")
    places = np.nonzero(before)
    own = before[places].astype(np.int64)
    for shift in product((0, 1, 2), repeat=before.ndim):
        if before.ndim - shift.count(1) < hops:
            other = after[tuple(slice(start, None) for start in shift)][places]
            pairs = (own << 32 | other)[other > 0]
            pairs = np.unique(pairs[np.diff(pairs, prepend=0) != 0])
            yield np.array(np.divmod(pairs, 2**32))


def _final_numbers(lines: Ints, links: list[Ints], first: int) -> NDArray[np.int32]:
    """The id of each number from ``first`` on. Those that begin in one line are in order."""
    places = np.argsort(np.argsort(lines, kind="stable"))
    pairs = np.hstack([np.empty((2, 0), dtype=np.int64), *links]) - first
    lowest = lowest_linked(len(lines), *places[pairs])
    return np.cumsum(lowest == np.arange(len(lines)), dtype=np.int32)[lowest[places]]


def packed_pieces(
    data: Array, geometry: Geometry, foreground: int, hops: int, runner: Runner
) -> PackedArray:
    """The pieces of each frame. Memory follows their number, and not that of the voxels.

    Neighbouring voxels are joined if they differ along at most ``hops`` axes.
    """
    side, frames = BLOCK_SIDE[geometry.d], [frame for _, frame in geometry.frames(data)]
    chunks = [side // 2 if at is None else 1 for at in frames[0].index]
    pieces, shape = PackedArray(geometry.shape, np.int32, chunks), frames[0].shape
    boxes = list(blocks(0 * shape, shape, side))
    tasks = (
        partial(_label_block, runner.share(frame, low, high), low, high, foreground, hops)
        for frame in frames
        for low, high in boxes
    )
    labelled = runner.run(tasks, len(frames) * len(boxes))
    table, used = [np.zeros(1, dtype=np.int32)], 0
    for _, frame in geometry.frames(pieces):
        lines, links, first = [], list[Ints](), used + 1
        for (low, _high), (numbers, begins) in zip(
            boxes, islice(labelled, len(boxes)), strict=True
        ):
            if used + len(begins) >= 2**31:
                raise ValueError("The mask has over 2³¹ pieces. Remove the specks first.")
            pieces.write_in_frame(frame.index, low, numbers + (numbers > 0) * np.int32(used))
            lines.append(begins)
            used += len(begins)
        for axis, wraps in enumerate(frame.periodic):
            for seam in range(0 if wraps else side, shape[axis], side):
                runner.checkpoint()
                links += _links_across(frame, axis, seam, hops)
        table.append(_final_numbers(np.concatenate(lines), links, first))
    next(labelled, None)  # ends the run, and its progress
    pieces.table = np.concatenate(table)
    return pieces
