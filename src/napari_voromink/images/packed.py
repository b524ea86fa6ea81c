"""A large array that is written once, kept as runs of equal values, and read in any boxes.

A `PackedArray` is cut into chunks. Each chunk is flattened and stored as the value and the end of
each run, or as it is if that is shorter. The bytes go to a `ByteStore`, which moves on to a
temporary file when it grows large. So masks and labels of any size take bounded memory.
"""

import os
import tempfile
import weakref
from collections.abc import Sequence
from math import prod
from threading import Lock
from typing import IO, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..core.blocks import blocks_of, box_slices
from ..core.types import Ints
from .chunk_keys import Chunk, ChunkedKey

# A store keeps at most so many bytes in memory.
MEMORY_BYTES = 2**27
# The type in which the end of a run is stored, as a flat index into its chunk.
_RUN_END = np.dtype(np.int32)
# Finding the run of one voxel costs as much as unpacking so many voxels.
_SEARCH_COST = 16


class ByteStore:
    """Bytes that are written once and read by any thread.

    The first bytes stay in memory, and the rest go to a temporary file that has no name.
    """

    def __init__(self, content: bytes = b"") -> None:
        self._head = bytearray(content)
        self._file: IO[bytes] | None = None
        self._size = len(content)
        self._lock = Lock()

    def append(self, content: bytes) -> int:
        """Keep these bytes, and return where they start."""
        with self._lock:
            start = self._size
            if self._file is None and start + len(content) <= MEMORY_BYTES:
                self._head += content
            else:
                self._append_to_file(content)
            self._size += len(content)
        return start

    def _append_to_file(self, content: bytes) -> None:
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
        """Return the bytes that one call of `append` has kept."""
        if self._file is None or start < len(self._head):
            return bytes(self._head[start : start + size])
        start_in_file = start - len(self._head)
        # Forked processes share the position in the file, which no lock can guard.
        if hasattr(os, "pread"):
            return os.pread(self._file.fileno(), size, start_in_file)
        with self._lock:
            self._file.seek(start_in_file)
            return self._file.read(size)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            if self._file is None:
                return ByteStore, (bytes(self._head),)
            self._file.seek(0)
            return ByteStore, (bytes(self._head) + self._file.read(),)


def _encode_runs(flat: NDArray[Any]) -> tuple[bytes, int]:
    """Return the bytes of a chunk and its number of runs, which is 0 if packing does not pay."""
    ends_run = np.append(flat[1:] != flat[:-1], True)
    run_count = int(np.count_nonzero(ends_run))
    if run_count * (flat.itemsize + _RUN_END.itemsize) >= flat.nbytes:
        return flat.tobytes(), 0
    lasts = np.flatnonzero(ends_run)
    return flat[lasts].tobytes() + (lasts + 1).astype(_RUN_END).tobytes(), run_count


class PackedArray:
    """An array of run-length encoded chunks, which is indexed like a NumPy array.

    All chunks are written first, and from then on any thread may read. Once ``table`` is set,
    a stored value v is read as ``table[v]``.
    """

    # No other process can read the array from files, so a cluster gets its boxes sent.
    files = None

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, chunks: Sequence[int]) -> None:
        self.shape = tuple(shape)
        self.dtype = np.dtype(dtype)
        self.chunks = tuple(chunks)
        self.ndim = len(shape)
        self.size = prod(shape)
        self.nbytes = self.size * self.dtype.itemsize
        self.table: NDArray[Any] | None = None
        self._bytes = ByteStore()
        chunk_counts = -(-np.array(shape) // chunks)
        # For each chunk: where its bytes start, and its number of runs; 0 if it is not packed.
        self._places = np.zeros((*chunk_counts, 2), dtype=np.int64)

    def write(self, corner: Ints, values: NDArray[Any]) -> None:
        """Store a box that begins at ``corner`` and consists of whole chunks."""
        sides = np.array(self.chunks)
        for chunk in blocks_of(self.shape, sides, part=(corner, corner + values.shape)):
            part = values[box_slices(chunk.low - corner, chunk.high - corner)]
            content, run_count = _encode_runs(np.ascontiguousarray(part, self.dtype).ravel())
            start = self._bytes.append(content)
            self._places[tuple(chunk.low // sides)] = start, run_count

    def write_in_frame(self, frame: Sequence[int | None], low: Ints, values: NDArray[Any]) -> None:
        """Store a box of whole chunks in one frame, whose index has None for each spatial axis."""
        corner = np.array([at or 0 for at in frame])
        corner[[at is None for at in frame]] = low
        frame_axes = [axis for axis, at in enumerate(frame) if at is not None]
        self.write(corner, np.expand_dims(values, frame_axes))

    def _through_table(self, stored: NDArray[Any]) -> NDArray[Any]:
        return stored if self.table is None else self.table[stored]

    def _read_chunk(self, chunk: Chunk, spans: tuple[range, ...]) -> NDArray[Any]:
        """Read these indices of one chunk. Of a uniform chunk, only its one value is returned."""
        shape = [
            min(side, size - number * side)
            for number, side, size in zip(chunk, self.chunks, self.shape, strict=True)
        ]
        box = tuple(slice(span.start, span.stop, span.step) for span in spans)
        start, run_count = self._places[chunk].tolist()
        itemsize = self.dtype.itemsize
        if not run_count:
            content = self._bytes.read(start, prod(shape) * itemsize)
            return self._through_table(np.frombuffer(content, self.dtype).reshape(shape)[box])
        content = self._bytes.read(start, run_count * (itemsize + _RUN_END.itemsize))
        run_values = np.frombuffer(content, self.dtype, run_count)
        run_ends = np.frombuffer(content, _RUN_END, offset=run_count * itemsize)
        if run_count == 1:
            return self._through_table(run_values)
        if _SEARCH_COST * prod(map(len, spans)) < prod(shape):
            flat_indices = np.ravel_multi_index(np.ix_(*spans), shape).astype(_RUN_END)
            runs = np.searchsorted(run_ends, flat_indices, side="right")
            return self._through_table(run_values[runs])
        run_lengths = np.diff(run_ends, prepend=0)
        return np.repeat(self._through_table(run_values), run_lengths).reshape(shape)[box]

    def __getitem__(self, key: Any) -> Any:
        return ChunkedKey(key, self.shape, self.chunks).gather(self._read_chunk, self.dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def __deepcopy__(self, _: Any) -> Self:
        return self
