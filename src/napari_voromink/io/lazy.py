"""Arrays that stay on disk, and give their values a block at a time.

They have a shape and a type, and can be indexed, which is all that measuring and napari need.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import key_parts
from ..core.types import Array
from ..images.frames import load
from ..tasks.cluster_data import files_behind

# A slice for each axis, with a start and a stop but no step.
Box = tuple[slice, ...]


@dataclass(frozen=True)
class LazyArray:
    """An array whose values are read on demand. A subclass defines ``__getitem__``."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        """Number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """Number of voxels."""
        return prod(self.shape)

    def __getitem__(self, key: Any) -> Any:
        raise NotImplementedError

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        everything = (slice(None),) * self.ndim
        return np.asarray(self[everything], dtype)


class BoxedArray(LazyArray):
    """A lazy array that serves any key from the box around it. A subclass defines ``_read``."""

    def _read(self, box: Box) -> Any:
        """Read the values in a box."""
        raise NotImplementedError

    def _located(self, key: Any) -> tuple[Box, tuple[Any, ...]]:
        """Find the box around all that a key selects, and the same key within that box."""
        box = []
        key_in_box: list[Any] = []
        for part, size in zip(key_parts(key, self.ndim), self.shape, strict=True):
            selected = np.arange(size)[part]
            start = int(selected.min()) if selected.size else 0
            stop = int(selected.max()) + 1 if selected.size else 1
            box.append(slice(start, stop))
            if not isinstance(part, slice):
                key_in_box.append(selected - start)
            elif selected.size:
                key_in_box.append(slice(None, None, part.step))
            else:
                key_in_box.append(slice(0))
        return tuple(box), tuple(key_in_box)

    def __getitem__(self, key: Any) -> Any:
        box, key_in_box = self._located(key)
        return self._read(box)[key_in_box]


@dataclass(frozen=True)
class _Converted(LazyArray):
    """Another array, whose values pass through a function as they are read."""

    source: Array
    convert: Callable[[NDArray[Any]], NDArray[Any]]

    @property
    def files(self) -> tuple[Path, ...] | None:
        """The files that another process needs to see, if it can read this array at all."""
        return files_behind(self.source) or None

    def __getitem__(self, key: Any) -> Any:
        return self.convert(load(self.source[key]))


def is_in_memory(data: Array) -> bool:
    """Tell whether an array is independent of any file."""
    return isinstance(data, np.ndarray) and not isinstance(data, np.memmap)


def converted(data: Array, convert: Callable[[NDArray[Any]], NDArray[Any]]) -> Array:
    """Convert each value: at once if the array is in memory, and else when it is read."""
    if is_in_memory(data):
        return convert(data)
    converted_type = convert(np.zeros(1, data.dtype)).dtype
    return _Converted(tuple(data.shape), converted_type, data, convert)
