"""Index an array that is stored in chunks, as if it were a NumPy array."""

from collections.abc import Callable, Iterator
from itertools import product
from operator import index
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..core.blocks import key_parts

# The number of a chunk along each axis.
Chunk = tuple[int, ...]
# Reads some rising indices of a chunk, or gives anything that broadcasts to them.
ReadChunk = Callable[[Chunk, tuple[range, ...]], NDArray[Any]]


def _split_key(key: Any, shape: tuple[int, ...]) -> tuple[list[range], tuple[Any, ...]]:
    """Split a key into the rising indices to read along each axis, and a key for what was read."""
    parts = key_parts(key, len(shape))
    if len(parts) > len(shape):
        raise IndexError(f"Too many indices for an array of {len(shape)} axes.")
    spans = []
    final_key: list[Any] = []
    for part, size in zip(parts, shape, strict=True):
        if isinstance(part, slice):
            span = range(size)[part]
            direction = 1 if span.step > 0 else -1
            spans.append(span[::direction])
            final_key.append(slice(None, None, direction))
        elif np.ndim(part) == 0:
            position = range(size)[index(part)]
            spans.append(range(position, position + 1))
            final_key.append(0)
        else:
            positions = np.arange(size)[part]
            lowest = int(positions.min(initial=size))
            highest = int(positions.max(initial=0))
            spans.append(range(lowest, highest + 1))
            final_key.append(positions - lowest)
    return spans, tuple(final_key)


def _split_by_chunk(span: range, side: int) -> Iterator[tuple[int, range, slice]]:
    """Divide rising indices among the chunks of one axis.

    Yields the number of a chunk, the indices within that chunk, and their places in ``span``.
    """
    done = 0
    while done < len(span):
        chunk, first = divmod(span[done], side)
        in_chunk = range(first, side, span.step)[: len(span) - done]
        yield chunk, in_chunk, slice(done, done + len(in_chunk))
        done += len(in_chunk)


class ChunkedKey:
    """A key of an array of this ``shape``, divided among chunks with these ``sides``."""

    def __init__(self, key: Any, shape: tuple[int, ...], sides: tuple[int, ...]) -> None:
        self._spans, self._final_key = _split_key(key, shape)
        self._parts = [list(parts) for parts in map(_split_by_chunk, self._spans, sides)]

    @property
    def chunks_by_axis(self) -> list[list[int]]:
        """The rising numbers of the chunks that are needed, along each axis."""
        return [[chunk for chunk, _, _ in parts] for parts in self._parts]

    def gather(self, read_chunk: ReadChunk, dtype: DTypeLike) -> Any:
        """Put the selected values together in a new array."""
        values = np.empty([len(span) for span in self._spans], dtype)
        for part_by_axis in product(*self._parts):
            chunk, in_chunk, places = zip(*part_by_axis, strict=True)
            values[places] = read_chunk(chunk, in_chunk)
        return values[self._final_key]
