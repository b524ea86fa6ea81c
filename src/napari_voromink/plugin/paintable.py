"""Labels that can be painted while their file stays as it is."""

from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from ..images.frames import Array, load, whole_numbers
from ..io.dataset import LOAD_BELOW_BYTES
from ..io.lazy import LazyArray, is_in_memory

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class _Overlaid(LazyArray):
    """A file's labels under the boxes that were painted, which are kept in memory."""

    source: Array
    edits: list[tuple[Box, Any]] = field(default_factory=list)

    def _located(self, key: Any) -> tuple[Box, tuple[Any, ...]]:
        """The box around all that a key selects, and the same key within that box."""
        parts = list(key) if isinstance(key, tuple) else [key]
        dots = next((i for i, part in enumerate(parts) if part is Ellipsis), len(parts))
        given = parts[:dots], parts[dots + 1 :]
        parts = given[0] + [slice(None)] * (self.ndim - sum(map(len, given))) + given[1]
        box, local = [], list[Any]()
        for part, size in zip(parts, self.shape, strict=True):
            chosen = np.arange(size)[part]
            low, high = (int(chosen.min()), int(chosen.max()) + 1) if chosen.size else (0, 1)
            box.append(slice(low, high))
            if isinstance(part, slice):
                local.append(slice(None, None, part.step) if chosen.size else slice(0))
            else:
                local.append(chosen - low)
        return tuple(box), tuple(local)

    def _read(self, box: Box) -> Any:
        values = np.array(whole_numbers(load(self.source[box])))
        for place, painted in self.edits:
            shared = [
                (max(own.start, other.start), min(own.stop, other.stop))
                for own, other in zip(box, place, strict=True)
            ]
            if all(low < high for low, high in shared):
                values[_relative(shared, box)] = painted[_relative(shared, place)]
        return values

    def __getitem__(self, key: Any) -> Any:
        box, local = self._located(key)
        return self._read(box)[local]

    def __setitem__(self, key: Any, value: Any) -> None:
        box, local = self._located(key)
        values = self._read(box)
        values[local] = value
        self.edits[:] = [*(edit for edit in self.edits if not _covers(box, edit[0])), (box, values)]


def _relative(spans: list[tuple[int, int]], box: Box) -> Box:
    return tuple(
        slice(low - own.start, high - own.start)
        for (low, high), own in zip(spans, box, strict=True)
    )


def _covers(outer: Box, inner: Box) -> bool:
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))


def paintable(data: Array) -> Array:
    """Whole numbers in native byte order, as napari wants them, that can be written to."""
    if is_in_memory(data) or prod(data.shape) * np.dtype(data.dtype).itemsize < LOAD_BELOW_BYTES:
        values = whole_numbers(load(data))
        return values if is_in_memory(data) and values.flags.writeable else np.array(values)
    return _Overlaid(tuple(data.shape), whole_numbers(np.zeros(1, data.dtype)).dtype, data)
