"""Cut the depth below a mask's surface into a basin for each of its peaks, by watershed.

The *depth* of a voxel is its smoothed distance to the background, and is pictured as a height.
Each voxel drains to its deepest neighbour, and all that end at one *peak* form a *basin*. The
*pass* between two basins is the highest of the faces that they share. The work is done in blocks,
but no result depends on where the blocks end.
"""

from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...core.blocks import Block, box_slices
from ...core.graphs import followed_to_the_end
from ...core.types import Floats, Ints
from ...images.packed import PackedArray
from ...tasks.runner import Runner
from ..surface.deblurring import Gaussian
from ..volumes import (
    Volume,
    as_stack,
    blank_like,
    block_side,
    blocks_in,
    chunk_side,
    contiguous_blocks,
    fill,
    map_blocks,
    read,
    replacement_for,
    write,
)
from . import kernels
from .kernels import Depths, Ids, Ways

# The σ of the blur that takes the steps of the voxels out of the depth, in the finest spacing.
_BLUR = 0.7
# The blur is cut off at so many σ, as SciPy's is by default.
_BLUR_REACH = 4.0
# The size of the hash table in which a block remembers its pairs of basins; a power of two.
_RECENT_PAIRS = 2**14


class Basins(NamedTuple):
    """The basin of each voxel, and by id the depth of a basin's peak and its number of voxels."""

    ids: Volume
    peaks: Floats
    sizes: Ints


class Passes(NamedTuple):
    """Pairs of basins that share a face, with the height and the voxel of their pass.

    The shapes are (passes, 2), (passes,) and (passes, d).
    """

    pairs: Ids
    heights: Depths
    places: Ids


class _SampledGaussian(Gaussian):
    """A Gaussian filter of the curve's plain samples, which leaves a coarse axis all but alone."""

    def __init__(self, sigmas: Floats) -> None:
        self.reach = (_BLUR_REACH * sigmas + 0.5).astype(np.int64)
        # The filter is symmetric, so only the half from its middle on is kept.
        halves = [np.ones(1)] * (3 - len(sigmas))
        for reach, sigma in zip(self.reach, sigmas, strict=True):
            halves.append(np.exp(-0.5 * (np.arange(reach + 1) / sigma) ** 2))
        self._taps = [(half / (2 * half.sum() - 1)).astype(np.float32) for half in halves]


def _squares_along(source: Volume, axis: int, step: float, block: Block) -> Depths:
    """Extend the squared distances to one more axis, in a block that spans that axis.

    For axis 0, the source is the mask. For the others it is the result of the axis before.
    """
    values = read(source, block.low, block.high)
    length = values.shape[axis]
    if axis == 0:
        squares = np.empty(values.shape, np.float32)
        kernels.first_squares(values.reshape(length, -1), step, squares.reshape(length, -1))
        return squares
    lines = values.reshape(prod(values.shape[:axis]), length, -1)
    kernels.lower_squares(lines, step, np.empty((2, length)))
    return values


def _blocks_spanning(volume: Volume, axis: int) -> list[Block]:
    """Cut a volume into blocks that each span one axis in full."""
    if axis > 0 and not isinstance(volume, PackedArray):
        # Slabs in memory are changed in place.
        return contiguous_blocks(volume)
    sides = np.full(volume.ndim, chunk_side(volume.ndim))
    sides[axis] = volume.shape[axis]
    return blocks_in(volume, sides)


def _smoothed_depths(squares: Volume, blur: Gaussian, block: Block) -> Depths:
    """Turn the squared distances of a block into smoothed depths, which are 0 outside the mask."""
    depths = np.sqrt(squares[block.outer_slices])
    has_no_background = depths.flat[0] ** 2 > kernels.FAR / 2
    if has_no_background:
        return np.ones(block.shape, np.float32)
    return np.asarray(blur(depths)[block.inner_slices] * (depths[block.inner_slices] > 0))


def find_depths(mask: Volume, steps: Floats, runner: Runner) -> Volume:
    """Compute each voxel's smoothed distance to the background, for voxels with sides ``steps``.

    The border of the array does not count as background.
    """
    stages = mask.ndim + 1
    squares = mask
    for axis, step in enumerate(steps.tolist()):
        target = blank_like(mask, np.float32) if axis == 0 else replacement_for(squares)
        blocks = _blocks_spanning(mask, axis)
        with runner.stage(axis / stages, (axis + 1) / stages):
            squares = fill(target, partial(_squares_along, squares, axis, step), blocks, runner)
    blur = _SampledGaussian(_BLUR / steps)
    blocks = blocks_in(mask, margin=blur.reach)
    smoothed = partial(_smoothed_depths, squares, blur)
    with runner.stage(mask.ndim / stages, 1):
        return fill(blank_like(mask, np.float32), smoothed, blocks, runner)


class _Streams(NamedTuple):
    """The streams of a block: sets of voxels whose ways end at the same voxel.

    Attributes
    ----------
    ends
        That voxel, as a flat index into the frame. It is a peak, or the first beyond the block.
    peaks
        The depth of the peak, or 0 if the stream leaves the block.
    sizes
        The number of voxels.
    """

    ends: Ints
    peaks: Depths
    sizes: Ids


def ways_uphill(padded: Depths) -> tuple[Ways, Ints]:
    """Find each voxel's way in a box with a padding of 1, and the moves of the ways.

    The background is 0. No way leads on from the padding.
    """
    # The moves along x, y and z in the flat array. In 2D, the last repeats that along y.
    strides = np.array(padded.strides)[[-1, -2, 0]] // padded.itemsize
    moves = np.concatenate([strides, -strides])
    ways = np.empty(padded.shape, np.uint8)
    kernels.find_ways(padded.ravel(), moves, ways.ravel())
    for axis in range(padded.ndim):
        np.moveaxis(ways, axis, 0)[[0, -1]] = kernels.OUTSIDE
    return ways, moves


def _drain(depths: Volume, stream_ids: Volume, block: Block) -> _Streams:
    """Find the streams of a block with a margin of 1, and write their numbers from 1."""
    padded_low = block.low - 1
    padded = np.zeros(block.shape + 2, np.float32)
    in_frame = box_slices(block.outer_low - padded_low, block.outer_high - padded_low)
    padded[in_frame] = depths[block.outer_slices]
    ways, moves = ways_uphill(padded)

    ids = np.zeros(padded.shape, np.int32)
    ends, sizes = np.empty((2, ways.size), np.int32)
    count = kernels.follow_ways(ways.ravel(), moves, ids.ravel(), ends, sizes)
    write(stream_ids, block.low, ids[(slice(1, -1),) * depths.ndim])
    ends = ends[1 : count + 1]
    end_voxels = np.array(np.unravel_index(ends, padded.shape)) + padded_low[:, None]
    is_peak = ways.ravel()[ends] == kernels.PEAK
    return _Streams(
        ends=np.ravel_multi_index(tuple(end_voxels), depths.shape),
        peaks=padded.ravel()[ends] * is_peak,
        sizes=sizes[1 : count + 1].copy(),
    )


def find_basins(depths: Volume, runner: Runner) -> Basins:
    """Find the basins, and number them from 1 in the order of their peaks' places."""
    blocks = blocks_in(depths, margin=1)
    side = block_side(depths.ndim)
    block_counts = tuple(-(-np.array(depths.shape) // side))
    stream_ids = blank_like(depths, np.int32)
    with runner.stage(0, 0.7):
        streams = list(map_blocks(partial(_drain, depths, stream_ids), blocks, runner))
    # The streams of all blocks are counted in one row, in which each block's begin here.
    offsets = np.cumsum([0, *(len(part.ends) for part in streams)])

    def block_number(voxels: Ints) -> Any:
        """Find the block of a voxel, or of each column of voxels."""
        return np.ravel_multi_index(tuple(voxels // side), block_counts)

    def links_of(block: Block) -> Ints:
        """Find the stream into which each of a block's flows. At a peak, that is itself."""
        ends = streams[block_number(block.low)].ends
        end_voxels = np.array(np.unravel_index(ends, depths.shape))
        ids_at_ends = stream_ids[block.outer_slices][tuple(end_voxels - block.outer_low[:, None])]
        return np.asarray(offsets[block_number(end_voxels)] + ids_at_ends - 1)

    with runner.stage(0.7, 0.8):
        last_streams = followed_to_the_end(
            np.concatenate(list(map_blocks(links_of, blocks, runner)))
        )

    by_place = np.argsort(np.concatenate([part.ends[part.peaks > 0] for part in streams]))
    peaks = np.concatenate([part.peaks for part in streams])
    peak_streams = np.flatnonzero(peaks)[by_place]
    basin_of_stream = np.zeros(len(last_streams), np.int32)
    basin_of_stream[peak_streams] = np.arange(1, len(peak_streams) + 1)
    basin_of_stream = basin_of_stream[last_streams]
    sizes = np.bincount(basin_of_stream, np.concatenate([part.sizes for part in streams]), 1)
    sizes = sizes.astype(np.int64)

    def basins_in(block: Block) -> Ids:
        number = block_number(block.low)
        table = np.pad(basin_of_stream[offsets[number] : offsets[number + 1]], (1, 0))
        return np.asarray(table.take(stream_ids[block.slices], mode="clip"))

    with runner.stage(0.8, 1):
        ids = fill(replacement_for(stream_ids), basins_in, blocks, runner)
    return Basins(ids, np.pad(peaks[peak_streams], (1, 0)).astype(np.float64), sizes)


class _Faces(NamedTuple):
    """Faces between basins, which may be their passes.

    Each of the ``pairs`` has two ids packed into one integer. The ``numbers`` count the faces of
    the frame by their axis, and then by the voxel before them.
    """

    pairs: Ints
    heights: Depths
    numbers: Ints


def _highest_of_each_pair(parts: list[_Faces]) -> _Faces:
    """Keep each pair's highest face, from the highest down. Among equals, the lowest number wins.

    This empties ``parts``, to free their memory.
    """
    pairs, heights, numbers = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    order = np.lexsort((numbers, -heights))
    firsts = np.unique(pairs[order], return_index=True)[1]
    kept = order[np.sort(firsts)]
    return _Faces(pairs[kept], heights[kept], numbers[kept])


def _passes_in(basins: Volume, depths: Volume, block: Block) -> _Faces:
    """Find each pair's highest face in a block, and between it and the next blocks."""
    ids = read(basins, block.low, block.outer_high)
    block_depths = read(depths, block.low, block.outer_high)
    pairs, places = np.empty((2, ids.size), np.int64)
    heights = np.empty(ids.size, np.float32)
    faces_by_axis = []
    for axis, move in enumerate(np.eye(3, dtype=np.int64)[-ids.ndim :]):
        recent = np.full(_RECENT_PAIRS, -1)
        count = kernels.list_passes(
            as_stack(ids), as_stack(block_depths), move, recent, pairs, heights, places
        )
        voxels = np.array(np.unravel_index(places[:count], ids.shape)) + block.low[:, None]
        numbers = axis * basins.size + np.ravel_multi_index(tuple(voxels), basins.shape)
        faces_by_axis.append(_Faces(pairs[:count].copy(), heights[:count].copy(), numbers))
    return _highest_of_each_pair(faces_by_axis)


def find_passes(basins: Volume, depths: Volume, runner: Runner) -> Passes:
    """Find the pass between each two basins that share a face, from the highest pass down."""
    blocks = blocks_in(basins, margin=1)
    faces_by_block = list(map_blocks(partial(_passes_in, basins, depths), blocks, runner))
    faces = _highest_of_each_pair(faces_by_block)
    places = np.unravel_index(faces.numbers % basins.size, basins.shape)
    return Passes(
        pairs=np.stack(np.divmod(faces.pairs, 2**32), axis=1, dtype=np.int32),
        heights=faces.heights,
        places=np.stack(places, axis=1, dtype=np.int32),
    )
