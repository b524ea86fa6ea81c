"""Boxes of an array, and the blocks into which large ones are cut."""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .types import Ints


def box_slices(low: Ints, high: Ints) -> tuple[slice, ...]:
    """The slices from ``low`` up to, but without, ``high``."""
    return tuple(map(slice, low.tolist(), high.tolist()))


def middle_box(shape: Ints, side: int) -> tuple[Ints, Ints]:
    """The box of at most this side in the middle of an array."""
    low = np.maximum((shape - side) // 2, 0)
    return low, np.minimum(low + side, shape)


def key_parts(key: Any, ndim: int) -> list[Any]:
    """An array key as one part for each axis, with whole slices for the axes it leaves out."""
    parts = list(key) if isinstance(key, tuple) else [key]
    dots = next((i for i, part in enumerate(parts) if part is Ellipsis), len(parts))
    given = parts[:dots], parts[dots + 1 :]
    return given[0] + [slice(None)] * (ndim - sum(map(len, given))) + given[1]


class Block(NamedTuple):
    """A box of an array, and the wider box that must be read to work on it.

    Each box runs from its low corner up to, but without, its high corner.
    """

    low: Ints
    high: Ints
    outer_low: Ints
    outer_high: Ints

    @property
    def shape(self) -> Ints:
        """The sides of the block, without its margin."""
        return self.high - self.low

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where the block lies in the array."""
        return box_slices(self.low, self.high)

    @property
    def outer_slices(self) -> tuple[slice, ...]:
        """Where the block with its margin lies in the array."""
        return box_slices(self.outer_low, self.outer_high)

    @property
    def inner_slices(self) -> tuple[slice, ...]:
        """Where the block lies in what was read with its margin."""
        return box_slices(self.low - self.outer_low, self.high - self.outer_low)


def block_at(
    low: Ints, high: Ints, shape: ArrayLike, margin: Ints | int = 0, periodic: ArrayLike = False
) -> Block:
    """Give a box a margin, which ends with the array except along its periodic axes."""
    outer_low = np.where(periodic, low - margin, np.maximum(low - margin, 0))
    outer_high = np.where(periodic, high + margin, np.minimum(high + margin, shape))
    return Block(low, high, outer_low, outer_high)


def blocks_of(
    shape: ArrayLike,
    side: Ints | int,
    *,
    margin: Ints | int = 0,
    periodic: ArrayLike = False,
    part: tuple[Ints, Ints] | None = None,
    even: bool = False,
) -> Iterator[Block]:
    """Cut an array into blocks, with the last axis running fastest.

    Parameters
    ----------
    side
        The cuts lie at its multiples. With ``even``, it is the most that a side may be, and all
        blocks have nearly one size.
    margin, periodic
        See `block_at`.
    part
        The low and the high corner of the box to cut, if that is not the whole array.
    """
    shape = np.asarray(shape)
    low, high = part or (np.zeros_like(shape), shape)
    sides = np.broadcast_to(side, shape.shape)
    axes = zip(low.tolist(), high.tolist(), sides.tolist(), strict=True)
    spans = [pairwise(_cuts(*axis, even=even)) for axis in axes]
    for span_by_axis in product(*spans):
        corners = np.array(span_by_axis, dtype=np.int64).T.copy()
        yield block_at(corners[0], corners[1], shape, margin, periodic)


def _cuts(start: int, stop: int, side: int, *, even: bool) -> list[int]:
    """The ends of the blocks along one axis."""
    if stop <= start:
        return []
    if even:
        count = -(-(stop - start) // side)
        return [start + (stop - start) * place // count for place in range(count + 1)]
    first_cut = (start // side + 1) * side
    return [start, *range(first_cut, stop, side), stop]


def batches(count: int, size: int) -> Iterator[slice]:
    """Cut ``count`` rows into slices of at most ``size``."""
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))
