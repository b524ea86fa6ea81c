"""A large array that is made once, kept as runs of equal values, and read in any boxes.

Bytes that are written once and read by any thread, in bounded memory.
"""

import os
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from operator import index
from threading import Lock
from typing import IO, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..core.blocks import blocks, box_slices, key_parts
from ..core.types import Ints

MEMORY_BYTES = 2**27


class ByteStore:
    """The first bytes stay in memory, and the rest go to a temporary file that has no name."""

    def __init__(self, content: bytes = b"") -> None:
        self._head = bytearray(content)
        self._file: IO[bytes] | None = None
        self._size, self._lock = len(content), Lock()

    def append(self, content: bytes) -> int:
        """Keep these bytes, and return where they start."""
        with self._lock:
            start = self._size
            if self._file is None and start + len(content) <= MEMORY_BYTES:
                self._head += content
            else:
                self._spill(content)
            self._size += len(content)
        return start

    def _spill(self, content: bytes) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="voromink-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(0, os.SEEK_END)
            self._file.write(content)
            self._file.flush()
        except OSError as error:
            raise MemoryError(
                f"The image is too large for memory, and the temporary folder {tempfile.tempdir} "
                f"cannot take it: {error}. Name another in the environment variable TMPDIR."
            ) from error

    def read(self, start: int, size: int) -> bytes:
        """What one call of `append` has kept."""
        if self._file is None or start < len(self._head):
            return bytes(self._head[start : start + size])
        start -= len(self._head)
        # Forked processes share the position in the file, which no lock can guard.
        if hasattr(os, "pread"):
            return os.pread(self._file.fileno(), size, start)
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            if self._file is None:
                return ByteStore, (bytes(self._head),)
            self._file.seek(0)
            return ByteStore, (bytes(self._head) + self._file.read(),)


_END = np.dtype(np.int32)
# Finding the run of one voxel costs as much as unpacking so many.
_SEARCH_COST = 16


def _chosen(key: Any, shape: tuple[int, ...]) -> tuple[list[range], tuple[Any, ...]]:
    """The rising indices to read along each axis, and the key that then finishes the choice."""
    parts = key_parts(key, len(shape))
    if len(parts) > len(shape):
        raise IndexError(f"Too many indices for an array of {len(shape)} axes.")
    spans, rest = [], list[Any]()
    for part, size in zip(parts, shape, strict=True):
        if isinstance(part, slice):
            span = range(size)[part]
            spans.append(span if span.step > 0 else span[::-1])
            rest.append(slice(None, None, 1 if span.step > 0 else -1))
        elif np.ndim(part) == 0:
            at = range(size)[index(part)]
            spans.append(range(at, at + 1))
            rest.append(0)
        else:
            several = np.arange(size)[part]
            low = int(several.min(initial=size))
            spans.append(range(low, int(several.max(initial=0)) + 1))
            rest.append(several - low)
    return spans, tuple(rest)


def _by_chunk(span: range, side: int) -> Iterator[tuple[int, range, slice]]:
    """Each chunk that holds some of the indices, those within it, and their places in ``span``."""
    done = 0
    while done < len(span):
        chunk, first = divmod(span[done], side)
        within = range(first, side, span.step)[: len(span) - done]
        yield chunk, within, slice(done, done + len(within))
        done += len(within)


class PackedArray:
    """All chunks are written, and from then on any thread may read.

    Once ``table`` is set, a stored value v is read as ``table[v]``.
    """

    # No other process can read it from files, so a cluster gets its boxes sent.
    files = None

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, chunks: Sequence[int]) -> None:
        self.shape, self.dtype, self.chunks = tuple(shape), np.dtype(dtype), tuple(chunks)
        self.ndim, self.size = len(shape), prod(shape)
        self.nbytes = self.size * self.dtype.itemsize
        self.table: NDArray[Any] | None = None
        self._bytes = ByteStore()
        # For each chunk: where its bytes start, and its number of runs; 0 if it is not packed.
        self._places = np.zeros((*-(-np.array(shape) // chunks), 2), dtype=np.int64)

    def write(self, corner: Ints, values: NDArray[Any]) -> None:
        """Keep a box of whole chunks."""
        sides, width = np.array(self.chunks), self.dtype.itemsize
        for low, high in blocks(corner, corner + values.shape, sides):
            part = values[box_slices(low - corner, high - corner)]
            flat = np.ascontiguousarray(part, self.dtype).ravel()
            changes = np.append(flat[1:] != flat[:-1], True)
            runs = int(np.count_nonzero(changes))
            if runs * (width + _END.itemsize) < flat.nbytes:
                lasts = np.flatnonzero(changes)
                content = flat[lasts].tobytes() + (lasts + 1).astype(_END).tobytes()
            else:
                runs, content = 0, flat.tobytes()
            self._places[tuple(low // sides)] = self._bytes.append(content), runs

    def write_in_frame(self, frame: Sequence[int | None], low: Ints, values: NDArray[Any]) -> None:
        """The same for a box of one frame, whose index has None for each axis in space."""
        corner = np.array([at or 0 for at in frame])
        corner[[at is None for at in frame]] = low
        others = [axis for axis, at in enumerate(frame) if at is not None]
        self.write(corner, np.expand_dims(values, others))

    def _shown(self, stored: NDArray[Any]) -> NDArray[Any]:
        return stored if self.table is None else self.table[stored]

    def _from_chunk(self, chunk: tuple[int, ...], spans: tuple[range, ...]) -> NDArray[Any]:
        shape = [
            min(side, size - at * side)
            for at, side, size in zip(chunk, self.chunks, self.shape, strict=True)
        ]
        box = tuple(slice(span.start, span.stop, span.step) for span in spans)
        (start, runs), width = self._places[chunk].tolist(), self.dtype.itemsize
        if not runs:
            content = self._bytes.read(start, prod(shape) * width)
            return self._shown(np.frombuffer(content, self.dtype).reshape(shape)[box])
        content = self._bytes.read(start, runs * (width + _END.itemsize))
        values = np.frombuffer(content, self.dtype, runs)
        ends = np.frombuffer(content, _END, offset=runs * width)
        if runs == 1:
            return self._shown(values)
        if _SEARCH_COST * prod(map(len, spans)) < prod(shape):
            places = np.ravel_multi_index(np.ix_(*spans), shape).astype(_END)
            return self._shown(values[np.searchsorted(ends, places, side="right")])
        return np.repeat(self._shown(values), np.diff(ends, prepend=0)).reshape(shape)[box]

    def __getitem__(self, key: Any) -> Any:
        spans, rest = _chosen(key, self.shape)
        found = np.empty([len(span) for span in spans], self.dtype)
        for parts in product(*map(_by_chunk, spans, self.chunks)):
            chunk, within, places = zip(*parts, strict=True)
            found[places] = self._from_chunk(chunk, within)
        return found[rest]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def __deepcopy__(self, _: Any) -> Self:
        return self
