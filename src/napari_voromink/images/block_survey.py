"""Survey one block of labels: the size, moments, topology and faces of each piece in it.

The block is cut into connected pieces, which makes their numbers dense whatever the ids are. One
kernel then sums over the runs of voxels, for the boxes, moments and hashes. Another sums over the
corners of the lattice, for the Euler characteristic and the open faces. All of these add up over
pieces and blocks, which `survey` makes use of. The kernels see a 2D block as a stack of one plane.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import Block, box_slices
from ..core.compiling import bare_kernel, routine, signed, unsigned
from ..core.lanes import (
    SPARE,
    append_true,
    bits,
    full,
    load,
    lowest_bit,
    pick,
    store,
    zeros_with_spare,
)
from ..core.types import Bools, Floats, Ids, Ints
from ..faces.smoothing import in_3d
from ..tensors.symmetric import components
from .frames import SEGMENT_FIRST, Frame, as_signed
from .pieces import Numbers, find_runs, number_pieces, room_for_edges

# An index beyond any frame, from which the search for a bounding box starts.
FAR_INDEX = 2**40
# The offsets of the eight voxels around a corner of the lattice.
_CUBE = np.array(list(product((0, 1), repeat=3)))

# A block is taken for greyscale only if it has at least so many values ...
_GREY_VALUES = 16
# ... in at least so many voxels that are not background.
_GREY_LEAST_VOXELS = 256
# Grey values are scattered: the median value has at least so many pieces ...
_GREY_PIECES_PER_VALUE = 6
# ... and the mean piece has fewer voxels than this.
_GREY_PIECE_VOXELS = 30
# Or they fill most of the block, with runs shorter than this along every axis, in voxels.
_GREY_CHORD = 2.0
# A sliver at the image's edge that is thinner than this, in voxels, shows too little to judge.
_JUDGED_SIDE = 16


class LoadedBlock(NamedTuple):
    """A block of a frame, with the ``values`` in it and in its margin.

    ``ids`` and ``background`` are what `as_signed` makes of the values, with three axes.
    """

    block: Block
    values: NDArray[np.integer]
    ids: Ids
    background: int

    @classmethod
    def read(cls, frame: Frame, block: Block, background: int) -> "LoadedBlock":
        """Read a block with its margin."""
        values = frame.read(block.outer_low, block.outer_high)
        ids, signed_background = as_signed(values, background)
        stack_shape = in_3d(block.outer_high - block.outer_low, 1)
        return cls(block, values, ids.reshape(stack_shape), signed_background)

    def box_to(self, high: Ints) -> Ints:
        """Locate in ``ids`` the box from the block's low corner to ``high``, as (2, 3) corners."""
        origin = self.block.outer_low
        return np.array([in_3d(self.block.low - origin), in_3d(high - origin, 1)])


class BlockSurvey(NamedTuple):
    """A row for each connected piece within a block.

    Attributes
    ----------
    ids
        The label to which the piece belongs.
    low, high
        The bounding box, without ``high``. It is empty if the piece only meets the block.
    anchor, moments
        The piece's first voxel, and the sums of powers of the voxel indices about that, all ranks
        in turn.
    eighths
        Eight times the piece's share of the Euler characteristic, and of the number of open
        faces along each axis.
    signature
        A hash of the voxels, which adds up over pieces.
    links
        Rows (flat index of a voxel in the frame, piece), on faces shared with other blocks.
    """

    ids: NDArray[np.integer]
    low: Ints
    high: Ints
    anchor: Ints
    moments: Floats
    eighths: Ints
    signature: NDArray[np.uint64]
    links: Ints


class _RunSums(NamedTuple):
    """Columns of `BlockSurvey` in three axes, with a first row for the background."""

    anchor: Ints
    low: Ints
    high: Ints
    moments: Floats
    signature: NDArray[np.uint64]


@cache
def corner_table() -> Ints:
    """Tabulate `BlockSurvey.eighths` at a lattice corner, for each pattern of its eight voxels.

    The shape is (256, 4). The body is the union of closed voxels, so corners connect
    (26-connectivity), and its Euler characteristic is vertices - edges + faces - cubes.
    """
    cubes = (np.arange(256)[:, None] >> np.arange(8) & 1).reshape(256, 2, 2, 2)
    euler = np.zeros(256, dtype=np.int64)
    for is_merged in product((False, True), repeat=3):
        # A cell that is flat along some axes belongs to the body if any voxel along them does.
        flat_axes = tuple(np.flatnonzero(is_merged) + 1)
        cell_counts = cubes.max(axis=flat_axes).reshape(256, -1).sum(axis=1)
        dimension = 3 - len(flat_axes)
        # A cell is shared among its 2**dimension corners.
        eighths_per_cell = 8 // 2**dimension
        euler += (-1) ** dimension * eighths_per_cell * cell_counts
    faces = [2 * np.abs(np.diff(cubes, axis=axis)).sum(axis=(1, 2, 3)) for axis in (1, 2, 3)]
    return np.column_stack([euler, *faces])


@bare_kernel
def _add_corners(
    pieces: NDArray[np.int32], shape: Ints, steps: NDArray[np.uint32], table: Ints,
    mixed_corners: NDArray[np.uint32], sums: Ints,
) -> None:  # fmt: skip
    """Add the row of ``table`` for each corner's pattern to the ``sums`` of each piece there.

    ``pieces`` is flat, and the ``steps`` lead to the eight voxels of a corner. A corner whose
    voxels are all alike adds nothing, so the others of each plane are listed first.
    """
    cube = load(steps, 0, 8)
    width = shape[2] - 1
    for z in range(shape[0] - 1):
        count = 0
        for y in range(shape[1] - 1):
            row = (z * shape[1] + y) * shape[2]
            for x in range(0, width, 8):
                here = load(pieces, row + x, 8)
                differences = full(np.int32(0), 8)
                for voxel in range(1, 8):
                    differences |= here ^ load(pieces, row + x + steps[voxel], 8)
                lanes_in_row = (1 << min(width - x, 8)) - 1
                is_mixed = bits(differences != 0) & lanes_in_row
                count = append_true(mixed_corners, count, is_mixed, y * shape[2] + x)
        plane = z * shape[1] * shape[2]
        for i in range(count):
            corner = plane + mixed_corners[i]
            around = pick(pieces, cube, corner)
            uncounted = bits(around != 0)
            while uncounted:
                piece = pieces[unsigned(corner + steps[unsigned(lowest_bit(uncounted))])]
                pattern = bits(around == piece)
                store(sums, 4 * piece, load(sums, 4 * piece, 4) + load(table, 4 * pattern, 4))
                uncounted &= ~pattern


def _sum_corners(pieces: NDArray[np.int32], count: int) -> Ints:
    """Sum `BlockSurvey.eighths` for the pieces from 1 to ``count``, in a 3D array with spares."""
    _, rows, columns = pieces.shape
    sums = np.zeros((count + 1, 4), np.int64)
    steps = (_CUBE @ (rows * columns, columns, 1)).astype(np.uint32)
    buffer = np.empty(rows * columns + SPARE, np.uint32)
    _add_corners(pieces.reshape(-1), np.array(pieces.shape), steps, corner_table(), buffer, sums)
    return sums[1:]


def euler_of(mask: Bools) -> int:
    """Compute the Euler characteristic of a 2D or 3D mask."""
    stack = mask.reshape(-1, *mask.shape[-2:])
    padded = zeros_with_spare([size + 2 for size in stack.shape], np.int32)
    padded[1:-1, 1:-1, 1:-1] = stack
    return int(_sum_corners(padded, 1)[0, 0]) // 8


@routine
def _hash(value: int) -> np.uint64:
    """Scramble an integer with the finaliser of SplitMix64."""
    state = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@routine
def _sum_powers(first: int, count: int, sums: Floats) -> None:
    """Set ``sums`` to the sums of 1, x, x², ... over ``count`` integers from ``first`` on."""
    sums[0] = count
    sums[1] = count * first + count * (count - 1) // 2
    sums[2] = count * first * (first + count - 1) + (count - 1) * count * (2 * count - 1) // 6
    for rank in range(3, len(sums)):
        sums[rank] = 0
        for x in range(first, first + count):
            power = 1.0
            for _ in range(rank):
                power *= x
            sums[rank] += power


@bare_kernel
def _add_runs(
    pieces: NDArray[np.int32], limits: Ints, exponents: Ints, origin: Ints, strides: Ints,
    power_sums: Floats, edges: Numbers, sums: _RunSums,
) -> None:  # fmt: skip
    """Do the work of `_sum_runs`. ``power_sums`` and ``edges`` are buffers."""
    anchor, low, high, moments, signature = sums
    for z in range(pieces.shape[0]):
        for y in range(pieces.shape[1]):
            row = pieces[z, y]
            for run in range(find_runs(row, edges)):
                start = signed(edges[run])
                stop = min(signed(edges[run + 1]), limits[2])
                piece = np.uint32(row[edges[run]])
                if anchor[piece, 0] < 0:
                    anchor[piece, 0], anchor[piece, 1], anchor[piece, 2] = z, y, start
                if piece == 0 or z >= limits[0] or y >= limits[1] or start >= stop:
                    continue
                for axis in range(3):
                    run_low = (z, y, start)[axis]
                    run_high = (z + 1, y + 1, stop)[axis]
                    low[piece, axis] = min(low[piece, axis], run_low)
                    high[piece, axis] = max(high[piece, axis], run_high)
                    _sum_powers(run_low - anchor[piece, axis], run_high - run_low, power_sums[axis])
                # A run is a box, so each of its moments is a product of sums along the axes.
                for moment in range(len(exponents)):
                    moments[piece, moment] += (
                        power_sums[0, exponents[moment, 0]]
                        * power_sums[1, exponents[moment, 1]]
                        * power_sums[2, exponents[moment, 2]]
                    )
                line = (z + origin[0]) * strides[0] + (y + origin[1]) * strides[1] + origin[2]
                signature[piece] += _hash(2 * (line + start)) + _hash(2 * (line + stop) - 1)


def _sum_runs(
    pieces: NDArray[np.int32],
    count: int,
    limits: Ints,
    exponents: Ints,
    origin: Ints,
    strides: Ints,
) -> _RunSums:
    """Find the anchors of all pieces, and sum over their voxels with indices below ``limits``.

    ``pieces`` begins at ``origin`` in a frame with these ``strides``, which the hash needs.
    """
    rows = count + 1
    sums = _RunSums(
        anchor=np.full((rows, 3), -1),
        low=np.full((rows, 3), FAR_INDEX),
        high=np.full((rows, 3), -FAR_INDEX),
        moments=np.zeros((rows, len(exponents))),
        signature=np.zeros(rows, np.uint64),
    )
    power_sums = np.empty((3, exponents.max() + 1))
    edges = room_for_edges(pieces.shape[2])
    _add_runs(pieces, limits, exponents, origin, strides, power_sums, edges, sums)
    return sums


@cache
def _exponents(d: int, top_rank: int) -> Ints:
    """List the powers of (z, y, x) in each moment, all ranks in turn. In 2D, that of z is 0."""
    exponents = []
    for rank in range(top_rank + 1):
        for indices in components(d, rank):
            exponents.append([indices.count(axis) for axis in range(d - 3, d)])
    return np.array(exponents)


def _shared_layers(frame: Frame, block: Block) -> list[tuple[int, int]]:
    """List the axis and the index, from the low corner, of each layer that another block sees."""
    layers = []
    for axis in range(frame.d):
        if frame.periodic[axis] or block.low[axis] > 0:
            layers.append((axis, 0))
        if frame.periodic[axis] or block.high[axis] < frame.shape[axis]:
            layers.append((axis, block.shape[axis]))
    return layers


def _links(
    frame: Frame, block: Block, values: NDArray[np.integer], pieces: NDArray[np.int32]
) -> Ints:
    """Find `BlockSurvey.links`: the voxels at which a label's patch begins in a shared layer.

    The two blocks at a face see the same values in that layer, so they pick the same voxels.
    """
    links = [np.empty((0, 2), dtype=np.int64)]
    for axis, position in _shared_layers(frame, block):
        layer = (*[slice(None)] * axis, slice(position, position + 1))
        begins_patch = pieces[layer] > 0
        for along in range(frame.d):
            lines = values[layer].swapaxes(along, 0)
            begins_patch.swapaxes(along, 0)[1:] &= lines[1:] != lines[:-1]
        voxels = np.argwhere(begins_patch)
        voxels[:, axis] = position
        in_frame = tuple((voxels + block.low).T)
        flat_indices = np.ravel_multi_index(in_frame, tuple(frame.shape), mode="wrap")
        links.append(np.column_stack([flat_indices, pieces[tuple(voxels.T)] - 1]))
    return np.concatenate(links)


def _refuse_greyscale(survey: BlockSurvey, block: Block) -> None:
    """Raise an error if the block has many values, in pieces too small or too thin for grains."""
    _, pieces_per_value = np.unique(survey.ids, return_counts=True)
    filled = survey.moments[:, 0].sum()
    if len(pieces_per_value) < _GREY_VALUES or filled < _GREY_LEAST_VOXELS:
        return
    piece_count = len(survey.ids)
    has_many_pieces = np.median(pieces_per_value) >= _GREY_PIECES_PER_VALUE
    is_scattered = has_many_pieces and filled < _GREY_PIECE_VOXELS * piece_count
    # A run has two open faces.
    faces = survey.eighths[:, 1:].sum(axis=0) // 8
    has_short_runs = 2 * filled < _GREY_CHORD * faces.min()
    is_mostly_filled = filled > block.shape.prod() / 2
    if is_scattered or (is_mostly_filled and has_short_runs):
        raise ValueError(
            f"This looks like a greyscale image: {len(pieces_per_value)} values lie in "
            f"{piece_count} tiny or thin pieces. {SEGMENT_FIRST} "
            "If these are labels that were turned or resized, their ids were interpolated: do that "
            "again by nearest neighbour. To measure them as they are, use `check_labels=False`."
        )


def survey_block(frame: Frame, loaded: LoadedBlock, top_rank: int, check: bool) -> BlockSurvey:
    """Survey the pieces of a block, with moments up to ``top_rank``. ``check`` refuses greyscale.

    One layer beyond each upper face is included, which shows how the pieces continue there.
    """
    d = frame.d
    block = loaded.block
    _, seen_high = frame.around(block.low, block.high, 1)
    values = loaded.values[box_slices(block.low - block.outer_low, seen_high - block.outer_low)]

    # A layer of background closes the pieces at the frame's borders, and around a 2D plane.
    pad_before = in_3d(((block.low == 0) & ~frame.periodic).astype(np.int64), 1)
    pad_after = in_3d(((block.high == frame.shape) & ~frame.periodic).astype(np.int64), 1)
    size = in_3d(np.array(values.shape), 1)
    padded = zeros_with_spare(size + pad_before + pad_after, np.int32)
    seen_box = loaded.box_to(seen_high)
    count = number_pieces(loaded.ids, seen_box, loaded.background, padded, pad_before)
    pieces = padded[box_slices(pad_before, pad_before + size)].reshape(values.shape)

    frame_strides = np.cumprod([1, *frame.shape[:0:-1]])[::-1].copy()
    sums = _sum_runs(
        padded,
        count,
        limits=in_3d(block.shape, 1) + pad_before,
        exponents=_exponents(d, top_rank),
        origin=in_3d(block.low, 0) - pad_before,
        strides=in_3d(frame_strides, 0),
    )

    def in_frame(indices: Ints) -> Ints:
        """Drop the background's row, and convert indices in ``padded`` to those of the frame."""
        return (indices[1:] - pad_before)[:, -d:] + block.low

    anchor = in_frame(sums.anchor)
    euler_and_faces = [0, *range(4 - d, 4)]
    survey = BlockSurvey(
        ids=values[tuple((anchor - block.low).T)],
        low=in_frame(sums.low),
        high=in_frame(sums.high),
        anchor=anchor,
        moments=sums.moments[1:],
        eighths=_sum_corners(padded, count)[:, euler_and_faces],
        signature=sums.signature[1:],
        links=_links(frame, block, values, pieces),
    )
    if check and (block.shape >= np.minimum(frame.shape, _JUDGED_SIDE)).all():
        _refuse_greyscale(survey, block)
    return survey
