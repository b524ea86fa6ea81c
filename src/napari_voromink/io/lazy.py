"""Arrays that stay on disk, and give their values a block at a time."""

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

Box = tuple[slice, ...]


@dataclass(frozen=True)
class LazyArray:
    """A subclass reads the values at a key."""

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
        return np.asarray(self[(slice(None),) * self.ndim], dtype)


class BoxedArray(LazyArray):
    """A subclass reads boxes, and any other key is served from the box around it."""

    def _read(self, box: Box) -> Any:
        raise NotImplementedError

    def _located(self, key: Any) -> tuple[Box, tuple[Any, ...]]:
        """The box around all that a key selects, and the same key within that box."""
        box, local = [], list[Any]()
        for part, size in zip(key_parts(key, self.ndim), self.shape, strict=True):
            chosen = np.arange(size)[part]
            low, high = (int(chosen.min()), int(chosen.max()) + 1) if chosen.size else (0, 1)
            box.append(slice(low, high))
            if isinstance(part, slice):
                local.append(slice(None, None, part.step) if chosen.size else slice(0))
            else:
                local.append(chosen - low)
        return tuple(box), tuple(local)

    def __getitem__(self, key: Any) -> Any:
        box, local = self._located(key)
        return self._read(box)[local]


@dataclass(frozen=True)
class _Converted(LazyArray):
    source: Array
    convert: Callable[[NDArray[Any]], NDArray[Any]]

    @property
    def files(self) -> tuple[Path, ...] | None:
        """What another process needs to see, if it can read this array at all."""
        return files_behind(self.source) or None

    def __getitem__(self, key: Any) -> Any:
        return self.convert(load(self.source[key]))


def is_in_memory(data: Array) -> bool:
    """Whether the array is independent of any file."""
    return isinstance(data, np.ndarray) and not isinstance(data, np.memmap)


def converted(data: Array, convert: Callable[[NDArray[Any]], NDArray[Any]]) -> Array:
    """Convert each value: at once if the array is in memory, and else when it is read."""
    if is_in_memory(data):
        return convert(data)
    return _Converted(tuple(data.shape), convert(np.zeros(1, data.dtype)).dtype, data, convert)
