"""Keep the chunks of a file that were read last, since neighbouring blocks need them again.

A file decompresses a whole chunk for any voxel of it. A block of 2³ chunks has a margin, and so
touches 4³ of them, half of which the next block touches too.
"""

from collections import OrderedDict
from itertools import product
from math import prod
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import box_slices
from ..core.types import Array
from ..tasks.cluster_data import files_behind
from .chunk_keys import Chunk, ChunkedKey
from .packed import PackedArray

# The bytes of a cache: the chunks of two blocks with their margins, if ids have 32 bits.
_CACHE_BYTES = 2**27
# A cache has room for at least so many chunks: one with all around it, and the next layer.
_LEAST_ROOM = 36
# Chunks of more bytes are not kept, which bounds that room. These are 128³ ids of 32 bits.
_MOST_CHUNK_BYTES = 2**23


def _chunk_bytes(data: Array) -> int:
    return int(prod(data.chunks) * np.dtype(data.dtype).itemsize)


class _CachedArray:
    """Another array, with the chunks that were read last in memory. Any thread may read."""

    def __init__(self, source: Array) -> None:
        self.shape = tuple(source.shape)
        self.dtype = np.dtype(source.dtype)
        self.ndim = len(self.shape)
        self.size = prod(self.shape)
        self._source = source
        self._sides = tuple(source.chunks)
        self._room = max(_CACHE_BYTES // _chunk_bytes(source), _LEAST_ROOM)
        self._kept: OrderedDict[Chunk, NDArray[Any]] = OrderedDict()
        self._lock = Lock()

    @property
    def files(self) -> tuple[Path, ...] | None:
        """The files that another process needs to see, if it can read this array at all."""
        return files_behind(self._source)

    def _load(self, chunks: list[Chunk]) -> dict[Chunk, NDArray[Any]]:
        """Read chunks in one box, since each call of Zarr costs as much as a chunk or two."""
        corners = np.array(chunks) * self._sides
        low = corners.min(axis=0)
        values = np.asarray(self._source[box_slices(low, corners.max(axis=0) + self._sides)])
        return {
            chunk: values[box_slices(corner, corner + self._sides)].copy()
            for chunk, corner in zip(chunks, corners - low, strict=True)
        }

    def _values_of(self, chunks: list[Chunk]) -> dict[Chunk, NDArray[Any]]:
        """Give the values of chunks, and keep them in place of those used longest ago."""
        with self._lock:
            values = {chunk: self._kept[chunk] for chunk in chunks if chunk in self._kept}
        if missing := [chunk for chunk in chunks if chunk not in values]:
            values |= self._load(missing)
        with self._lock:
            for chunk in chunks:
                self._kept[chunk] = values[chunk]
                self._kept.move_to_end(chunk)
            while len(self._kept) > self._room:
                self._kept.popitem(last=False)
        return values

    def __getitem__(self, key: Any) -> Any:
        chunked_key = ChunkedKey(key, self.shape, self._sides)
        axes = chunked_key.chunks_by_axis
        if all(axes) and prod(numbers[-1] - numbers[0] + 1 for numbers in axes) > self._room:
            return self._source[key]
        values = self._values_of(list(product(*axes)))

        def read_chunk(chunk: Chunk, spans: tuple[range, ...]) -> NDArray[Any]:
            return values[chunk][tuple(slice(span.start, span.stop, span.step) for span in spans)]

        return chunked_key.gather(read_chunk, self.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return _CachedArray, (self._source,)


def with_chunk_cache(data: Array) -> Array:
    """Let an array in a chunked file keep its last chunks, and return any other as it is.

    The result may not see later changes of the file, so it must serve only one call.
    """
    sides = getattr(data, "chunks", None)
    # Those of a dask array are tuples.
    is_chunked = isinstance(sides, tuple) and all(isinstance(side, int) for side in sides)
    if not is_chunked or isinstance(data, PackedArray) or _chunk_bytes(data) > _MOST_CHUNK_BYTES:
        return data
    return _CachedArray(data)
