"""Read boxes of label ids from any array, without loading the rest.

A `Frame` is one 2D or 3D image within an array, which may be lazy and may have further axes for
time and channels. It hides where the voxels are stored, and wraps around at periodic borders.
A box is given by two corners: it runs from ``low`` up to, but without, ``high``.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.blocks import Block, block_at, blocks_of, box_slices
from ..core.types import Array, Bools, Floats, Ids, Ints
from ..tasks.cluster_data import Lend

# The advice in every message that refuses a greyscale image.
SEGMENT_FIRST = "Segment it first, with `vm.segment`."
# The side of the largest box that is read at once, in voxels, by the number of axes.
READ_SIDE = {2: 2048, 3: 256}
# The side of the chunks of a lazy array that is handed to dask, in voxels.
_DASK_CHUNK_SIDE = 128
# Positions are rounded to so many decimals, so that a rounding error does not cross a border.
_POSITION_DECIMALS = 9

_INT32_MIN = -(2**31)
_INT32_MAX = 2**31 - 1
_INT64_MAX = 2**63 - 1


def as_array(data: Array, what: str) -> Array:
    """Check that ``data`` holds real numbers, and convert it only if it is no array yet.

    A lazy array stays lazy. ``what`` names the data in the error message, such as "mask".
    """
    if not (hasattr(data, "shape") and hasattr(data, "dtype")):
        data = np.asarray(data)
    if np.dtype(data.dtype).kind not in "biuf":
        raise ValueError(f"The {what} must hold real numbers, not values of type {data.dtype}.")
    if 0 in data.shape:
        raise ValueError(f"The {what} is empty: its shape is {tuple(data.shape)}.")
    return data


def as_dask(data: Array) -> Array:
    """Wrap any array as a dask array, without reading it."""
    import dask.array

    if hasattr(data, "dask"):
        return data
    return dask.array.from_array(data, _DASK_CHUNK_SIDE, name=False)


def load(data: Array) -> NDArray[Any]:
    """Load an array here and now, even inside a task of a dask cluster."""
    if hasattr(data, "dask"):
        # Another thread may be halfway through importing the module.
        futures_of = getattr(sys.modules.get("distributed"), "futures_of", None)
        held_by_cluster = futures_of is not None and futures_of(data)
        data = data.compute(scheduler=None if held_by_cluster else "synchronous")
    return np.asarray(data)


def whole_numbers(values: NDArray[Any]) -> NDArray[np.integer]:
    """Convert values to integers in native byte order, and refuse those that cannot be ids."""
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
    """Convert ids and the background's id to int32 or int64, so that few kernels are compiled.

    Ids from 2**63 on become negative, and stay distinct. A background that does not occur may be
    replaced by another id that does not occur, and that fits the type.
    """
    if values.itemsize < 4:
        return values.astype(np.int32, order="C"), max(min(background, _INT32_MAX), _INT32_MIN)
    lowest = int(values.min())
    highest = int(values.max())
    fits_int32 = lowest > _INT32_MIN and highest < _INT32_MAX
    ids: Any = values.astype(np.int32 if fits_int32 else np.int64, order="C")
    if lowest <= background <= highest:
        return ids, int(np.array(background, values.dtype).astype(np.int64))
    if ids.max() < _INT64_MAX:
        return ids, int(ids.max()) + 1
    return ids, int(ids.min()) - 1


def wrapped(positions: Floats, shape: Ints, periodic: Bools) -> Floats:
    """Move voxel indices into the range from -1/2 to the side less 1/2, along periodic axes."""
    from_border = np.round(positions + 0.5, _POSITION_DECIMALS)
    return np.where(periodic, from_border % shape - 0.5, positions)


@dataclass(frozen=True)
class Frame:
    """One 2D or 3D frame of an array.

    Attributes
    ----------
    data
        The array, which may be lazy.
    index
        For each axis of ``data``, the number that selects the frame, or None if it is spatial.
    shape
        The number of voxels along each spatial axis.
    periodic
        A flag for each spatial axis. Along a periodic one, a box may reach beyond the frame.
    start
        If ``data`` holds only one box of the frame, the low corner of that box.
    """

    data: Array
    index: tuple[int | None, ...]
    shape: Ints
    periodic: Bools
    start: Ints | None = None

    @classmethod
    def of(cls, data: Array, index: tuple[int | None, ...], periodic: ArrayLike = False) -> "Frame":
        """Make the frame of ``data`` at ``index``."""
        shape = np.array([size for size, at in zip(data.shape, index, strict=True) if at is None])
        return cls(data, index, shape, np.zeros(len(shape), dtype=bool) | periodic)

    @property
    def d(self) -> int:
        """The number of spatial axes."""
        return len(self.shape)

    def block(self, low: Ints, high: Ints, margin: Ints | int) -> Block:
        """Give a box a margin, which ends at the frame's borders unless they are periodic."""
        return block_at(low, high, self.shape, margin, self.periodic)

    def around(self, low: Ints, high: Ints, margin: Ints | int) -> tuple[Ints, Ints]:
        """Return the corners of a box with its margin; see `block`."""
        block = self.block(low, high, margin)
        return block.outer_low, block.outer_high

    def blocks(self, side: int | None = None, margin: Ints | int = 0) -> Iterator[Block]:
        """Cut the frame into blocks, by default the largest that may be read at once."""
        side = READ_SIDE[self.d] if side is None else side
        return blocks_of(self.shape, side, margin=margin, periodic=self.periodic)

    def portions(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield the corners of the default `blocks`."""
        return ((block.low, block.high) for block in self.blocks())

    def inside(self, positions: Floats) -> Floats:
        """Move positions, in voxel indices, into the frame along its periodic axes."""
        return wrapped(positions, self.shape, self.periodic)

    def key(self, low: Ints, high: Ints) -> tuple[int | slice, ...]:
        """Return the key that selects a box of the frame from ``data``."""
        start = 0 if self.start is None else self.start
        spatial_slices = iter(box_slices(low - start, high - start))
        return tuple(next(spatial_slices) if at is None else at for at in self.index)

    def read(self, low: Ints, high: Ints) -> NDArray[np.integer]:
        """Read the ids in a box, in native byte order."""
        if self._crosses_periodic_border(low, high):
            return self._read_wrapped(low, high)
        return whole_numbers(load(self.data[self.key(low, high)]))

    def id_type(self) -> np.dtype[np.integer]:
        """Find the type of the ids that `read` returns, by reading one voxel."""
        corner = np.zeros_like(self.shape)
        return self.read(corner, corner + 1).dtype

    def _crosses_periodic_border(self, low: Ints, high: Ints) -> bool:
        # A frame that holds only one box was wrapped when that box was read.
        can_wrap = self.start is None and self.periodic.any()
        return bool(can_wrap and ((low < 0) | (high > self.shape)).any())

    def _read_wrapped(self, low: Ints, high: Ints) -> NDArray[np.integer]:
        """Put a box together from its parts in each period of the frame."""
        if (high - low > self.shape).any():
            one_period = self.read(low, np.minimum(high, low + self.shape))
            missing = high - low - one_period.shape
            return np.pad(one_period, [(0, width) for width in missing], mode="wrap")
        blocks = list(blocks_of(self.shape, self.shape, part=(low, high)))
        parts = []
        for block in blocks:
            corner = block.low % self.shape
            parts.append(self.read(corner, corner + block.shape))
        values = np.empty(high - low, parts[0].dtype)
        for block, part in zip(blocks, parts, strict=True):
            values[box_slices(block.low - low, block.high - low)] = part
        return values

    def fill_mask(self, target: Bools, low: Ints, value: int, *, equal: bool = True) -> None:
        """Fill ``target`` with the mask of ``value`` in the box that begins at ``low``.

        Without ``equal``, the mask is that of all other values. A large box is read in parts.
        """
        compare = np.equal if equal else np.not_equal
        high = low + target.shape
        side = READ_SIDE[self.d]
        if max(target.shape) <= side:
            compare(self.read(low, high), value, out=target)
            return
        for block in blocks_of(self.shape, side, part=(low, high)):
            part = target[box_slices(block.low - low, block.high - low)]
            compare(self.read(block.low, block.high), value, out=part)

    def loaded(self, low: Ints, high: Ints) -> "Frame":
        """Return the same frame with one box in memory. Nothing else can be read from it."""
        return replace(self, data=self.read(low, high), index=(None,) * self.d, start=low)

    def portable(self, low: Ints, high: Ints, lend: Lend) -> "Frame":
        """Return the same frame for another process, which will read only this box."""
        if self._crosses_periodic_border(low, high):
            return self.loaded(low, high)
        box = lend(self.data, self.key(low, high), load)
        return replace(self, data=box, index=(None,) * self.d, start=low)
