"""Count the pieces in one block of labels: size, moments, topology and faces."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import box_slices
from ..core.compiling import bare_kernel, routine, signed, unsigned
from ..core.lanes import SPARE, append_true, bits, full, load, lowest_bit, pick, roomy, store
from ..core.types import Bools, Floats, Ids, Ints
from ..faces.smoothing import in_3d
from ..tensors.symmetric import components
from .frames import SEGMENT_FIRST, Frame, as_signed
from .pieces import Numbers, find_runs, number_pieces, room_for_edges

# A greyscale image has many values. They lie scattered in tiny pieces, or fill
# most of the image with runs that are too short to be grains.
_GREY_VALUES = 16
_GREY_PIECES_PER_VALUE = 6
_GREY_PIECE_VOXELS = 30
_GREY_CHORD = 2.0
_JUDGED_SIDE = 16
_GREY_LEAST_VOXELS = 256
_CUBE = np.array(list(product((0, 1), repeat=3)))


class Block(NamedTuple):
    """The box from ``low`` to ``high``, read with a margin from ``first`` on.

    ``ids`` and ``background`` are what `as_signed` makes of the ``values``, as a stack.
    """

    low: Ints
    high: Ints
    first: Ints
    values: NDArray[np.integer]
    ids: Ids
    background: int

    @classmethod
    def read(cls, frame: Frame, low: Ints, high: Ints, margin: int, background: int) -> "Block":
        """The margin ends with the frame."""
        first, stop = frame.around(low, high, margin)
        values = frame.read(first, stop)
        ids, absent = as_signed(values, background)
        return cls(low, high, first, values, ids.reshape(in_3d(stop - first, 1)), absent)

    def box_to(self, stop: Ints) -> Ints:
        """The corners of the part of ``ids`` from ``low`` to ``stop``."""
        return np.array([in_3d(self.low - self.first), in_3d(stop - self.first, 1)])


class _RunSums(NamedTuple):
    """Columns of `BlockSurvey` in three axes, with a first row for the background."""

    anchor: Ints
    low: Ints
    high: Ints
    moments: Floats
    signature: NDArray[np.uint64]


class BlockSurvey(NamedTuple):
    """A row for each connected piece within a block.

    Attributes
    ----------
    low, high
        Bounding box, without ``high``. Empty if the piece only meets the block.
    anchor, moments
        Sums of powers of the voxel indices about ``anchor``, all ranks in turn.
    eighths
        Eight times the piece's share of the Euler characteristic, and of the
        number of open faces along each axis.
    signature
        A hash of the voxels, which adds up over pieces.
    links
        Rows (voxel number in the image, piece), on faces shared with other blocks.
    """

    ids: NDArray[np.integer]
    low: Ints
    high: Ints
    anchor: Ints
    moments: Floats
    eighths: Ints
    signature: NDArray[np.uint64]
    links: Ints


@cache
def corner_table() -> Ints:
    """`BlockSurvey.eighths` at a lattice corner, for each pattern of its eight voxels.

    The body is the union of closed voxels, so corners connect (26-connectivity).
    """
    cubes = (np.arange(256)[:, None] >> np.arange(8) & 1).reshape(256, 2, 2, 2)
    euler = np.zeros(256, dtype=np.int64)
    for merged in product((False, True), repeat=3):
        axes = tuple(np.flatnonzero(merged) + 1)
        cells = cubes.max(axis=axes).reshape(256, -1).sum(axis=1)
        euler += (-1) ** (3 - len(axes)) * 2 ** len(axes) * cells
    faces = [2 * np.abs(np.diff(cubes, axis=axis)).sum(axis=(1, 2, 3)) for axis in (1, 2, 3)]
    return np.column_stack([euler, *faces])


@bare_kernel
def _add_corners(
    pieces: NDArray[np.int32], shape: Ints, steps: NDArray[np.uint32], table: Ints,
    mixed: NDArray[np.uint32], sums: Ints,
) -> None:  # fmt: skip
    """``pieces`` is flat, and the ``steps`` lead to the eight voxels of a corner."""
    cube, width = load(steps, 0, 8), shape[2] - 1
    for z in range(shape[0] - 1):
        count = 0
        for y in range(shape[1] - 1):
            row = (z * shape[1] + y) * shape[2]
            for x in range(0, width, 8):
                here, differences = load(pieces, row + x, 8), full(np.int32(0), 8)
                for voxel in range(1, 8):
                    differences |= here ^ load(pieces, row + x + steps[voxel], 8)
                own = bits(differences != 0) & (1 << min(width - x, 8)) - 1
                count = append_true(mixed, count, own, y * shape[2] + x)
        plane = z * shape[1] * shape[2]
        for i in range(count):
            around = pick(pieces, cube, plane + mixed[i])
            left = bits(around != 0)
            while left:
                piece = pieces[unsigned(plane + mixed[i] + steps[unsigned(lowest_bit(left))])]
                pattern = bits(around == piece)
                store(sums, 4 * piece, load(sums, 4 * piece, 4) + load(table, 4 * pattern, 4))
                left &= ~pattern


def _sum_corners(pieces: NDArray[np.int32], count: int) -> Ints:
    """``pieces`` must be `roomy`."""
    sums, (_, rows, columns) = np.zeros((count + 1, 4), np.int64), pieces.shape
    steps = (_CUBE @ (rows * columns, columns, 1)).astype(np.uint32)
    mixed = np.empty(rows * columns + SPARE, np.uint32)
    _add_corners(pieces.reshape(-1), np.array(pieces.shape), steps, corner_table(), mixed, sums)
    return sums[1:]


def euler_of(mask: Bools) -> int:
    """The Euler characteristic of a 2D or 3D mask."""
    stack = mask.reshape(-1, *mask.shape[-2:])
    framed = roomy([size + 2 for size in stack.shape], np.int32)
    framed[1:-1, 1:-1, 1:-1] = stack
    return int(_sum_corners(framed, 1)[0, 0]) // 8


@routine
def _mix(value: int) -> np.uint64:
    """The finaliser of SplitMix64."""
    bits = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@routine
def _sum_powers(first: int, count: int, sums: Floats) -> None:
    """The sums of 1, x, x², ... over so many integers from ``first`` on."""
    sums[0], sums[1] = count, count * first + count * (count - 1) // 2
    sums[2] = count * first * (first + count - 1) + (count - 1) * count * (2 * count - 1) // 6
    for rank in range(3, len(sums)):
        sums[rank] = 0
        for index in range(first, first + count):
            power = 1.0
            for _ in range(rank):
                power *= index
            sums[rank] += power


@bare_kernel
def _add_runs(
    pieces: NDArray[np.int32], size: Ints, exponents: Ints, corner: Ints, strides: Ints,
    factors: Floats, edges: Numbers, sums: _RunSums,
) -> None:  # fmt: skip
    anchor, low, high, moments, signature = sums
    for z in range(pieces.shape[0]):
        for y in range(pieces.shape[1]):
            row = pieces[z, y]
            for run in range(find_runs(row, edges)):
                start, stop = signed(edges[run]), signed(edges[run + 1])
                piece = np.uint32(row[edges[run]])
                if anchor[piece, 0] < 0:
                    anchor[piece, 0], anchor[piece, 1], anchor[piece, 2] = z, y, start
                end = min(stop, size[2])
                if piece == 0 or z >= size[0] or y >= size[1] or start >= end:
                    continue
                for axis in range(3):
                    first, last = (z, y, start)[axis], (z + 1, y + 1, end)[axis]
                    low[piece, axis] = min(low[piece, axis], first)
                    high[piece, axis] = max(high[piece, axis], last)
                    _sum_powers(first - anchor[piece, axis], last - first, factors[axis])
                for m in range(len(exponents)):
                    moments[piece, m] += (
                        factors[0, exponents[m, 0]]
                        * factors[1, exponents[m, 1]]
                        * factors[2, exponents[m, 2]]
                    )
                line = (z + corner[0]) * strides[0] + (y + corner[1]) * strides[1] + corner[2]
                signature[piece] += _mix(2 * (line + start)) + _mix(2 * (line + end) - 1)


def _sum_runs(
    pieces: NDArray[np.int32], count: int, size: Ints, exponents: Ints, corner: Ints, strides: Ints
) -> tuple[Ints, Ints, Ints, Floats, NDArray[np.uint64]]:
    """Anchors of all pieces, and sums over the voxels below ``size``."""
    anchor, low, high = (np.full((count + 1, 3), start) for start in (-1, 2**40, -(2**40)))
    moments, signature = np.zeros((count + 1, len(exponents))), np.zeros(count + 1, np.uint64)
    sums = _RunSums(anchor, low, high, moments, signature)
    factors, edges = np.empty((3, exponents.max() + 1)), room_for_edges(pieces.shape[2])
    _add_runs(pieces, size, exponents, corner, strides, factors, edges, sums)
    return anchor[1:], low[1:], high[1:], moments[1:], signature[1:]


@cache
def _exponents(d: int, top_rank: int) -> Ints:
    return np.array(
        [
            [indices.count(axis) for axis in range(d - 3, d)]
            for rank in range(top_rank + 1)
            for indices in components(d, rank)
        ]
    )


def _links(
    values: NDArray[np.integer], pieces: NDArray[np.int32], low: Ints, high: Ints, frame: Frame
) -> Ints:
    """Both blocks at a face see the same layer, so they pick the same voxels of it."""
    links, shape = [np.empty((0, 2), dtype=np.int64)], frame.shape
    for axis in range(len(shape)):
        for layer, shared in (
            (0, low[axis] > 0),
            (high[axis] - low[axis], high[axis] < shape[axis]),
        ):
            if shared or frame.periodic[axis]:
                at = (*[slice(None)] * axis, slice(layer, layer + 1))
                face, begins = values[at], pieces[at] > 0
                for along in range(len(shape)):
                    moved = face.swapaxes(along, 0)
                    begins.swapaxes(along, 0)[1:] &= moved[1:] != moved[:-1]
                where = np.argwhere(begins)
                where[:, axis] = layer
                numbers = np.ravel_multi_index(tuple((where + low).T), tuple(shape), mode="wrap")
                links.append(np.column_stack([numbers, pieces[tuple(where.T)] - 1]))
    return np.concatenate(links)


def _refuse_greyscale(ids: NDArray[np.integer], filled: float, faces: Ints, voxels: int) -> None:
    pieces_per_value = np.unique(ids, return_counts=True)[1]
    if len(pieces_per_value) < _GREY_VALUES or filled < _GREY_LEAST_VOXELS:
        return
    scattered = np.median(
        pieces_per_value
    ) >= _GREY_PIECES_PER_VALUE and filled < _GREY_PIECE_VOXELS * len(ids)
    if scattered or (filled > voxels / 2 and 2 * filled < _GREY_CHORD * faces.min()):
        raise ValueError(
            f"This looks like a greyscale image: {len(pieces_per_value)} values lie in "
            f"{len(ids)} tiny or thin "
            f"pieces. {SEGMENT_FIRST} If these are labels, "
            "use `check_labels=False`."
        )


def survey_block(frame: Frame, block: Block, top_rank: int, check: bool) -> BlockSurvey:
    """Survey a block. One layer of its margin shows how pieces continue."""
    d, shape, low, high = frame.d, frame.shape, block.low, block.high
    end = frame.around(low, high, 1)[1]
    values = block.values[box_slices(low - block.first, end - block.first)]
    before, after = (in_3d(1 * (ends & ~frame.periodic), 1) for ends in (low == 0, high == shape))
    size = in_3d(np.array(values.shape), 1)
    framed = roomy(size + before + after, np.int32)
    count = number_pieces(block.ids, block.box_to(end), block.background, framed, before)
    pieces = framed[box_slices(before, before + size)].reshape(values.shape)
    strides = in_3d(np.cumprod([1, *shape[:0:-1]])[::-1].copy(), 0)
    anchor, first, stop, moments, signature = _sum_runs(
        framed,
        count,
        in_3d(high - low, 1) + before,
        _exponents(d, top_rank),
        in_3d(low, 0) - before,
        strides,
    )
    anchor, first, stop = ((corner - before)[:, -d:] + low for corner in (anchor, first, stop))
    ids = values[tuple((anchor - low).T)]
    eighths = _sum_corners(framed, count)[:, [0, *range(4 - d, 4)]]
    # A sliver at the image's edge shows too little of each label to judge.
    if check and (high - low >= np.minimum(shape, _JUDGED_SIDE)).all():
        _refuse_greyscale(
            ids, moments[:, 0].sum(), eighths[:, 1:].sum(axis=0) // 8, int((high - low).prod())
        )
    return BlockSurvey(
        ids,
        first,
        stop,
        anchor,
        moments,
        eighths,
        signature,
        _links(values, pieces, low, high, frame),
    )
