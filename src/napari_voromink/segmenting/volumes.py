"""Work block by block on the arrays of one frame, whether they are in memory or packed.

A *volume* is a NumPy array or, for a frame too large for that, a `PackedArray`. All volumes of
one frame are kept in the same way. The functions here hide which way that is, so that cleaning
and splitting are written only once. A packed volume is written once, in whole chunks.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..core.blocks import Block, blocks_of, box_slices
from ..core.cancelling import Checkpoint
from ..core.types import Bools, Ints
from ..images.geometry import make_geometry
from ..images.packed import PackedArray
from ..images.piece_numbering import packed_pieces
from ..images.pieces import pieces_of_mask, room_for_edges
from ..tasks.runner import Runner
from .splitting.kernels import take_census
from .surface.grey import BLOCK_SIDE

Volume = NDArray[Any] | PackedArray
_Result = TypeVar("_Result")

# The number of voxels in a slab of a volume in memory, unless one layer has more.
_SLAB_VOXELS = 2**18


def place_of(index: tuple[int | None, ...]) -> tuple[int | slice, ...]:
    """Turn the index of a frame into its key in the array."""
    return tuple(slice(None) if at is None else at for at in index)


def block_side(d: int) -> int:
    """Return the side, in voxels, of the blocks in which a volume of d axes is worked on."""
    return BLOCK_SIDE[d]


def chunk_side(d: int) -> int:
    """Return the side of a packed volume's chunks. Written boxes must end at its multiples."""
    return block_side(d) // 2


def blank(shape: tuple[int, ...], dtype: DTypeLike, packed: bool) -> Volume:
    """Make a volume that is yet to be written in full."""
    if packed:
        return PackedArray(shape, dtype, (chunk_side(len(shape)),) * len(shape))
    return np.empty(shape, dtype)


def blank_frames(
    shape: tuple[int, ...], index: tuple[int | None, ...], dtype: DTypeLike, packed: bool
) -> Volume:
    """Make an array for `copy_frame` to write frames into, such as the one at ``index``."""
    if not packed:
        return np.empty(shape, dtype)
    side = chunk_side(index.count(None))
    return PackedArray(shape, dtype, [side if at is None else 1 for at in index])


def blank_like(volume: Volume, dtype: DTypeLike) -> Volume:
    """Make a `blank` volume that has the shape of another, and is kept in the same way."""
    return blank(volume.shape, dtype, isinstance(volume, PackedArray))


def replacement_for(volume: Volume) -> Volume:
    """Return where to write a result that replaces a volume: in memory, the volume itself.

    Each block of the result may depend only on the same block of the volume.
    """
    return blank_like(volume, volume.dtype) if isinstance(volume, PackedArray) else volume


def read(volume: Volume, low: Ints, high: Ints) -> NDArray[Any]:
    """Read a box as a contiguous array, which may share the volume's memory."""
    return np.ascontiguousarray(volume[box_slices(low, high)])


def write(volume: Volume, low: Ints, values: NDArray[Any]) -> None:
    """Write the box that begins at ``low``. Any thread may write, but each box only once."""
    if isinstance(volume, PackedArray):
        volume.write(low, values)
    else:
        volume[box_slices(low, low + values.shape)] = values


def copy_frame(volume: Volume, index: tuple[int | None, ...], frames: Volume) -> None:
    """Write a volume into `blank_frames`."""
    for block in blocks_in(volume):
        values = read(volume, block.low, block.high)
        if isinstance(frames, PackedArray):
            frames.write_in_frame(index, block.low, values)
        else:
            write(frames[place_of(index)], block.low, values)


def as_stack(values: NDArray[Any]) -> NDArray[Any]:
    """View a 2D array as a stack of one plane, and leave a 3D array as it is."""
    return values.reshape((1,) * (3 - values.ndim) + values.shape)


def blocks_in(
    volume: Volume, sides: Ints | int | None = None, margin: Ints | int = 0
) -> list[Block]:
    """Cut a volume into blocks, by default of the `block_side`."""
    sides = block_side(volume.ndim) if sides is None else sides
    return list(blocks_of(volume.shape, sides, margin=margin))


def contiguous_blocks(volume: Volume) -> list[Block]:
    """Cut a volume into the blocks that it reads fastest: in memory, slabs of whole layers."""
    if isinstance(volume, PackedArray):
        return blocks_in(volume)
    layer_voxels = max(prod(volume.shape[1:]), 1)
    thickness = max(_SLAB_VOXELS // layer_voxels, 1)
    return blocks_in(volume, np.array([thickness, *volume.shape[1:]]))


def map_blocks(
    work: Callable[[Block], _Result], blocks: Iterable[Block], runner: Runner
) -> Iterator[_Result]:
    """Yield the result for each block in turn, from the threads of this process."""

    def task(block: Block, checkpoint: Checkpoint) -> _Result:
        checkpoint()
        return work(block)

    tasks = [partial(task, block) for block in blocks]
    with runner.here():
        yield from runner.run(tasks, len(tasks))


def fill(
    target: Volume,
    values_of: Callable[[Block], NDArray[Any]],
    blocks: Iterable[Block],
    runner: Runner,
) -> Volume:
    """Compute and write the values of each block, and return the target."""

    def write_block(block: Block) -> None:
        write(target, block.low, values_of(block))

    list(map_blocks(write_block, blocks, runner))
    return target


def packed_mask(mask_of: Callable[[Block], Bools], shape: Ints, runner: Runner) -> Volume:
    """Make a packed mask from each of its blocks, and report no progress."""
    mask = blank(tuple(shape.tolist()), bool, packed=True)
    return fill(mask, mask_of, blocks_in(mask), runner.aside())


def combined(
    combine: Callable[..., NDArray[Any]],
    volumes: Sequence[Volume],
    dtype: DTypeLike,
    runner: Runner,
) -> Volume:
    """Make a new volume by a function that takes the same voxels of each of these volumes."""

    def values_of(block: Block) -> NDArray[Any]:
        return combine(*(volume[block.slices] for volume in volumes))

    first = volumes[0]
    return fill(blank_like(first, dtype), values_of, contiguous_blocks(first), runner.aside())


def looked_up(table: NDArray[Any], ids: Volume, target: Volume, runner: Runner) -> Volume:
    """Fill the target with ``table[ids]``, and return it."""

    def look_up(block: Block) -> NDArray[Any]:
        return np.asarray(table.take(ids[block.slices], mode="clip"))

    return fill(target, look_up, contiguous_blocks(ids), runner)


class Census(NamedTuple):
    """For each id from 0, its number of voxels, and the corners of its box as (ids, 2, d)."""

    sizes: Ints
    boxes: NDArray[np.int32]


def census_of(ids: Volume, count: int, runner: Runner) -> Census:
    """Find the size and the bounding box of each id from 0 to ``count``."""
    sizes = np.zeros(count + 1, np.int64)
    boxes = np.zeros((count + 1, 2, 3), np.int32)
    boxes[:, 0] = max(ids.shape)
    edges = room_for_edges(ids.shape[-1])

    def read_block(block: Block) -> tuple[Ints, NDArray[Any]]:
        return block.low, read(ids, block.low, block.high)

    # The threads only read. One thread counts, since all blocks add to the same arrays.
    for low, values in map_blocks(read_block, contiguous_blocks(ids), runner):
        corner = np.pad(low, (3 - ids.ndim, 0))
        take_census(as_stack(values), corner, edges, sizes, boxes)
    return Census(sizes, boxes[..., -ids.ndim :])


def without_unused_ids(ids: Volume, count: int, runner: Runner) -> tuple[Volume, int]:
    """Close the gaps in the ids up to ``count``, and give the new count. This uses up ``ids``."""
    is_used = census_of(ids, count, runner).sizes[1:] > 0
    if is_used.all():
        return ids, count
    new_ids = np.pad(np.cumsum(is_used, dtype=np.int32), (1, 0))
    return looked_up(new_ids, ids, replacement_for(ids), runner), int(new_ids[-1])


def pieces_in(mask: Volume, value: bool, runner: Runner) -> tuple[Volume, Census]:
    """Number the connected pieces of one value of a mask from 1, and take their census.

    Voxels of the objects that touch at a corner are one piece. So only faces join the background.
    """
    runner = runner.aside()
    hops = mask.ndim if value else 1
    ids: Volume
    if isinstance(mask, PackedArray):
        geometry = make_geometry(mask, axes="ZYX"[-mask.ndim :])
        ids = packed_pieces(mask, geometry, value, hops, runner)
        count = 0 if ids.table is None else int(ids.table.max())
    else:
        ids, count = pieces_of_mask(mask if value else ~mask, hops)
    return ids, census_of(ids, count, runner)
