"""Read boxes of label ids from any array, without loading the rest."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.blocks import blocks, box_slices
from ..core.types import Array, Bools, Floats, Ids, Ints
from ..tasks.cluster_data import Lend

SEGMENT_FIRST = "Segment it first, with `vm.segment`."
READ_SIDE = {2: 2048, 3: 256}


def as_array(data: Array, what: str) -> Array:
    """Leave arrays lazy, and convert only what is not one."""
    if not (hasattr(data, "shape") and hasattr(data, "dtype")):
        data = np.asarray(data)
    if np.dtype(data.dtype).kind not in "biuf":
        raise ValueError(f"The {what} must hold real numbers, not values of type {data.dtype}.")
    if 0 in data.shape:
        raise ValueError(f"The {what} is empty: its shape is {tuple(data.shape)}.")
    return data


def load(data: Array) -> NDArray[Any]:
    """Load an array here and now, even inside a task of a dask cluster."""
    if hasattr(data, "dask"):
        # Another thread may be halfway through importing it.
        futures_of = getattr(sys.modules.get("distributed"), "futures_of", None)
        held_by_cluster = futures_of is not None and futures_of(data)
        data = data.compute(scheduler=None if held_by_cluster else "synchronous")
    return np.asarray(data)


def whole_numbers(values: NDArray[Any]) -> NDArray[np.integer]:
    """The values as integers in native byte order, or an error if they are no ids."""
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    if values.dtype.kind != "f":
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    if not np.isfinite(values).all():
        raise ValueError("The image has NaN or infinite values. Replace them with the background.")
    if (values != np.rint(values)).any() or np.abs(values).max() >= 2.0**63:
        raise ValueError(
            f"The image has fractional values, so it is greyscale and not labels. {SEGMENT_FIRST}"
        )
    return values.astype(np.int64)


def as_signed(values: NDArray[np.integer], background: int) -> tuple[Ids, int]:
    """The ids and the background's id in one of two types, so that little is compiled.

    Ids from 2**63 on become negative, and stay apart.
    """
    if values.itemsize < 4:
        return values.astype(np.int32, order="C"), max(min(background, 2**31 - 1), -(2**31))
    lowest, highest = int(values.min()), int(values.max())
    narrow = lowest > -(2**31) and highest < 2**31 - 1
    signed: Any = values.astype(np.int32 if narrow else np.int64, order="C")
    if lowest <= background <= highest:
        return signed, int(np.array(background, values.dtype).astype(np.int64))
    return signed, int(signed.max()) + 1 if signed.max() < 2**63 - 1 else int(signed.min()) - 1


def wrapped(positions: Floats, shape: Ints, periodic: Bools) -> Floats:
    """Voxel indices, from -1/2 up to the side less 1/2 along the periodic axes."""
    return np.where(periodic, np.round(positions + 0.5, 9) % shape - 0.5, positions)


@dataclass(frozen=True)
class Frame:
    """One 2D or 3D frame of an array.

    ``index`` has a number for each axis that selects the frame, and None for
    each spatial axis. Along a ``periodic`` axis, a box may reach beyond the frame.
    If ``data`` is only one box of the frame, ``start`` is where that begins.
    """

    data: Array
    index: tuple[int | None, ...]
    shape: Ints
    periodic: Bools
    start: Ints | None = None

    @classmethod
    def of(cls, data: Array, index: tuple[int | None, ...], periodic: ArrayLike = False) -> "Frame":
        """The frame of ``data`` at ``index``."""
        shape = np.array([size for size, at in zip(data.shape, index, strict=True) if at is None])
        return cls(data, index, shape, np.zeros(len(shape), dtype=bool) | periodic)

    @property
    def d(self) -> int:
        """Number of spatial axes."""
        return len(self.shape)

    def around(self, low: Ints, high: Ints, margin: Ints | int) -> tuple[Ints, Ints]:
        """A box with a margin, as far as the frame goes."""
        first, stop = low - margin, high + margin
        return (
            np.where(self.periodic, first, np.maximum(first, 0)),
            np.where(self.periodic, stop, np.minimum(stop, self.shape)),
        )

    def inside(self, positions: Floats) -> Floats:
        """Positions in voxel indices, moved into the frame along its periodic axes."""
        return wrapped(positions, self.shape, self.periodic)

    def key(self, low: Ints, high: Ints) -> tuple[int | slice, ...]:
        """What selects a box of the frame from ``data``."""
        start = 0 if self.start is None else self.start
        spatial = iter(box_slices(low - start, high - start))
        return tuple(next(spatial) if at is None else at for at in self.index)

    def _wraps(self, low: Ints, high: Ints) -> bool:
        whole = self.start is None and self.periodic.any()
        return bool(whole and ((low < 0) | (high > self.shape)).any())

    def read(self, low: Ints, high: Ints) -> NDArray[np.integer]:
        """The ids in a box, in native byte order."""
        if not self._wraps(low, high):
            return whole_numbers(load(self.data[self.key(low, high)]))
        if (high - low > self.shape).any():
            once = self.read(low, np.minimum(high, low + self.shape))
            return np.pad(once, [(0, more) for more in high - low - once.shape], mode="wrap")
        parts = [
            (box_slices(first - low, stop - low), first % self.shape, stop - first)
            for first, stop in blocks(low, high, self.shape)
        ]
        read = [self.read(first, first + size) for _, first, size in parts]
        values = np.empty(high - low, read[0].dtype)
        for (place, _, _), part in zip(parts, read, strict=True):
            values[place] = part
        return values

    def mark(self, target: Bools, low: Ints, value: int, *, equal: bool = True) -> None:
        """Fill ``target`` with where the box at ``low`` holds ``value``, a part at a time."""
        compare, high, side = (
            np.equal if equal else np.not_equal,
            low + target.shape,
            READ_SIDE[self.d],
        )
        if max(target.shape) <= side:
            compare(self.read(low, high), value, out=target)
            return
        for first, stop in blocks(low, high, side):
            compare(self.read(first, stop), value, out=target[box_slices(first - low, stop - low)])

    def portions(self) -> Iterator[tuple[Ints, Ints]]:
        """Boxes that cover the frame, each small enough to read."""
        return blocks(0 * self.shape, self.shape, READ_SIDE[self.d])

    def loaded(self, low: Ints, high: Ints) -> "Frame":
        """The same frame, with only this box and that in memory."""
        return replace(self, data=self.read(low, high), index=(None,) * self.d, start=low)

    def portable(self, low: Ints, high: Ints, lend: Lend) -> "Frame":
        """The same frame for another process, which will read only this box."""
        if self._wraps(low, high):
            return self.loaded(low, high)
        box = lend(self.data, self.key(low, high), load)
        return replace(self, data=box, index=(None,) * self.d, start=low)
