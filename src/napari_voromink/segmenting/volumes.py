"""Work block by block on the arrays of one frame, which are either all in memory or all packed."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import prod
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..core.blocks import blocks, box_slices
from ..core.cancelling import Checkpoint
from ..core.types import Ints
from ..images.geometry import make_geometry
from ..images.packed import PackedArray
from ..images.piece_numbering import packed_pieces
from ..images.pieces import pieces_of_mask, room_for_edges
from ..tasks.runner import Runner
from .splitting.kernels import take_census
from .surface.grey import BLOCK_SIDE

Volume = NDArray[Any] | PackedArray
Box = tuple[Ints, Ints]
_Result = TypeVar("_Result")
_SLAB_VOXELS = 2**18


def chunk_side(d: int) -> int:
    """A packed volume is written in boxes that end at multiples of this."""
    return BLOCK_SIDE[d] // 2


def blank(shape: tuple[int, ...], dtype: DTypeLike, packed: bool) -> Volume:
    """A volume that is yet to be written in full."""
    if packed:
        return PackedArray(shape, dtype, (chunk_side(len(shape)),) * len(shape))
    return np.empty(shape, dtype)


def blank_like(volume: Volume, dtype: DTypeLike) -> Volume:
    """Of the same shape, and kept in the same way."""
    return blank(volume.shape, dtype, isinstance(volume, PackedArray))


def read(volume: Volume, low: Ints, high: Ints) -> NDArray[Any]:
    """A box, contiguous. It may be the volume itself."""
    return np.ascontiguousarray(volume[box_slices(low, high)])


def write(volume: Volume, low: Ints, values: NDArray[Any]) -> None:
    """Any thread may, but each box only once."""
    if isinstance(volume, PackedArray):
        volume.write(low, values)
    else:
        volume[box_slices(low, low + values.shape)] = values


def around(volume: Volume, low: Ints, high: Ints, margin: Ints | int) -> Box:
    """A box with a margin, as far as the volume goes."""
    return np.maximum(low - margin, 0), np.minimum(high + margin, volume.shape)


def in_space(values: NDArray[Any]) -> NDArray[Any]:
    """A 2D array as a volume of one plane."""
    return values.reshape((1,) * (3 - values.ndim) + values.shape)


def boxes_of(volume: Volume, sides: Ints | int | None = None) -> list[Box]:
    """Its blocks, in the order of their corners."""
    shape = np.array(volume.shape)
    return list(blocks(0 * shape, shape, BLOCK_SIDE[volume.ndim] if sides is None else sides))


def whole_rows(volume: Volume) -> Ints | None:
    """In memory, the sides of slabs that are contiguous. For a packed volume, None."""
    if isinstance(volume, PackedArray):
        return None
    layer = prod(volume.shape[1:])
    return np.array([max(_SLAB_VOXELS // max(layer, 1), 1), *volume.shape[1:]])


def each(
    work: Callable[[Ints, Ints], _Result], boxes: Iterable[Box], runner: Runner
) -> Iterator[_Result]:
    """The result for each box, from the threads of this process."""

    def task(box: Box, checkpoint: Checkpoint) -> _Result:
        checkpoint()
        return work(*box)

    tasks = [partial(task, box) for box in boxes]
    with runner.here():
        yield from runner.run(tasks, len(tasks))


def fill(
    target: Volume,
    values: Callable[[Ints, Ints], NDArray[Any]],
    runner: Runner,
    sides: Ints | None = None,
) -> Volume:
    """Write the values of each block."""
    boxes = boxes_of(target, sides)
    list(each(lambda low, high: write(target, low, values(low, high)), boxes, runner))
    return target


def successor(volume: Volume) -> Volume:
    """Where to write blocks that depend only on the same block of a volume, which is used up."""
    return blank_like(volume, volume.dtype) if isinstance(volume, PackedArray) else volume


def looked_up(table: NDArray[Any], ids: Volume, target: Volume, runner: Runner) -> Volume:
    """``table[ids]``."""
    return fill(
        target, lambda *box: table.take(ids[box_slices(*box)], mode="clip"), runner, whole_rows(ids)
    )


class Census(NamedTuple):
    """For each id from 0: its number of voxels, and the low and the high corner of its box."""

    sizes: Ints
    boxes: NDArray[np.int32]


def census_of(ids: Volume, count: int, runner: Runner) -> Census:
    """Of the ids up to ``count``."""
    sizes, boxes = np.zeros(count + 1, np.int64), np.zeros((count + 1, 2, 3), np.int32)
    boxes[:, 0] = max(ids.shape)
    parts, edges = boxes_of(ids, whole_rows(ids)), room_for_edges(ids.shape[-1])
    for low, block in each(lambda low, high: (low, read(ids, low, high)), parts, runner):
        take_census(in_space(block), np.pad(low, (3 - ids.ndim, 0)), edges, sizes, boxes)
    return Census(sizes, boxes[..., -ids.ndim :])


def pieces_in(mask: Volume, value: bool, runner: Runner) -> tuple[Volume, Census]:
    """The connected pieces of a value.

    Voxels of the objects that touch at a corner are one piece. So only faces join the background.
    """
    runner = runner.aside()
    if not isinstance(mask, PackedArray):
        numbers, count = pieces_of_mask(mask if value else ~mask, corners=value)
        return numbers, census_of(numbers, count, runner)
    geometry = make_geometry(mask, axes="ZYX"[-mask.ndim :])
    ids = packed_pieces(mask, geometry, value, mask.ndim if value else 1, runner)
    return ids, census_of(ids, 0 if ids.table is None else int(ids.table.max()), runner)
