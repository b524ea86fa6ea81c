"""Describe a shape by where each row of its array enters and leaves it.

A *row* runs along the last axis. Two numbers for each row tell all about a convex shape, and all
that the convex hull of any other depends on. So outlines are found and drawn block by block.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.blocks import Block
from ..core.types import Bools, Ints
from ..tasks.runner import Runner


class Spans(NamedTuple):
    """For each row, the voxels from ``start`` up to, but without, ``stop``.

    A row is empty unless it stops after its start.
    """

    start: Ints
    stop: Ints

    @classmethod
    def of(cls, mask: Bools) -> "Spans":
        """Span each row of a mask from its first set voxel to its last."""
        stop = mask.shape[-1] - mask[..., ::-1].argmax(axis=-1)
        return cls(mask.argmax(axis=-1), stop * mask.any(axis=-1))

    @classmethod
    def of_blocks(
        cls, mask_of: Callable[[Block], Bools], blocks: Sequence[Block], runner: Runner
    ) -> "Spans":
        """Span the rows of a mask that is made a block at a time. The last block ends the array."""
        shape = blocks[-1].high
        start = np.full(shape[:-1], shape[-1])
        stop = np.zeros_like(start)
        parts = runner.map(lambda block: cls.of(mask_of(block)), blocks)
        for block, part in zip(blocks, parts, strict=True):
            rows = block.slices[:-1]
            offset = block.low[-1]
            np.minimum(start[rows], part.start + offset, out=start[rows], where=part.is_filled)
            np.maximum(stop[rows], part.stop + offset, out=stop[rows], where=part.is_filled)
        return cls(start, stop)

    @property
    def is_filled(self) -> Bools:
        """Whether each row has any voxel."""
        return self.start < self.stop

    def plane(self, index: tuple[int, ...]) -> "Spans":
        """View the rows of one plane. In 2D, its index is empty."""
        return Spans(self.start[index], self.stop[index])

    def mask_in(self, block: Block) -> Bools:
        """Mark the spanned voxels of a block."""
        rows = (*block.slices[:-1], None)
        x = np.arange(block.low[-1], block.high[-1])
        return np.asarray((x >= self.start[rows]) & (x < self.stop[rows]))
