"""Cut the depth below a mask's surface into a basin for each of its peaks, by watershed.

Each voxel drains to its deepest neighbour. No result depends on where the blocks end.
"""

from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from ...core.blocks import box_slices
from ...core.types import Floats, Ints
from ...tasks.runner import Runner
from .. import volumes
from ..surface.deblurring import Gaussian
from ..surface.grey import BLOCK_SIDE
from ..volumes import Volume, around, blank_like, boxes_of, each, fill, in_space, read, successor
from . import kernels
from .kernels import Depths, Ids

# In voxels of the finest axis. The blur takes the steps of the voxels out of the depth.
_BLUR, _BLUR_REACH = 0.7, 4.0
_RECENT_PAIRS = 2**14


class Basins(NamedTuple):
    """The id of each voxel, and the peak and the number of voxels of each id."""

    ids: Volume
    peaks: Floats
    sizes: Ints


class Passes(NamedTuple):
    """Pairs of basins that share a face, with the height and the voxel of their highest pass."""

    pairs: Ids
    heights: Depths
    places: Ids


class _SampledGaussian(Gaussian):
    """The plain samples of the curve, so that it leaves a coarse axis all but alone."""

    def __init__(self, sigmas: Floats) -> None:
        self.reach = (_BLUR_REACH * sigmas + 0.5).astype(np.int64)
        halves = [np.ones(1)] * (3 - len(sigmas)) + [
            np.exp(-0.5 * (np.arange(reach + 1) / sigma) ** 2)
            for reach, sigma in zip(self.reach, sigmas, strict=True)
        ]
        self._taps = [(half / (2 * half.sum() - 1)).astype(np.float32) for half in halves]


def _squares_along(source: Volume, axis: int, step: float, low: Ints, high: Ints) -> Depths:
    """Squared distances in a box that spans the axis. The first axis starts from the mask."""
    values = read(source, low, high)
    count = values.shape[axis]
    if axis == 0:
        squares = np.empty(values.shape, np.float32)
        kernels.first_squares(values.reshape(count, -1), step, squares.reshape(count, -1))
        return squares
    lines = values.reshape(prod(values.shape[:axis]), count, -1)
    kernels.lower_squares(lines, step, np.empty((2, count)))
    return values


def find_depths(mask: Volume, steps: Floats, runner: Runner) -> Volume:
    """The smoothed distance to the background, in the unit of ``steps``. The border is none."""
    d, squares, blur = mask.ndim, mask, _SampledGaussian(_BLUR / steps)
    for axis, step in enumerate(steps.tolist()):
        # Slabs in memory are changed in place.
        sides = volumes.whole_rows(mask) if axis else None
        if sides is None:
            sides = np.where(np.arange(d) == axis, mask.shape, volumes.chunk_side(d))
        target = successor(squares) if axis else blank_like(mask, np.float32)
        with runner.stage(axis / (d + 1), (axis + 1) / (d + 1)):
            squares = fill(target, partial(_squares_along, squares, axis, step), runner, sides)

    def smoothed(low: Ints, high: Ints) -> Depths:
        first, stop = around(mask, low, high, blur.reach)
        depths, own = (
            np.sqrt(squares[box_slices(first, stop)]),
            box_slices(low - first, high - first),
        )
        if depths.flat[0] ** 2 > kernels.FAR / 2:  # there is no background
            return np.ones(high - low, np.float32)
        return np.asarray(blur(depths)[own] * (depths[own] > 0))

    with runner.stage(d / (d + 1), 1):
        return fill(blank_like(mask, np.float32), smoothed, runner)


class _Streams(NamedTuple):
    """The voxels of a block whose ways end at one voxel: a peak, or the first beyond the block.

    ``ends`` are flat indices into the frame, and ``peaks`` is 0 for those beyond.
    """

    ends: Ints
    peaks: Depths
    sizes: Ids


def _drain(depths: Volume, streams: Volume, low: Ints, high: Ints) -> _Streams:
    """Write the number of each voxel's stream, from 1 in each block."""
    d, (first, stop) = depths.ndim, around(depths, low, high, 1)
    padded = np.zeros(high - low + 2, np.float32)
    padded[box_slices(first - low + 1, stop - low + 1)] = depths[box_slices(first, stop)]
    strides = np.array(padded.strides)[[-1, -2, 0]] // padded.itemsize
    moves, ways = np.concatenate([strides, -strides]), np.empty(padded.shape, np.uint8)
    kernels.find_ways(padded.ravel(), moves, ways.ravel())
    for axis in range(d):
        np.moveaxis(ways, axis, 0)[[0, -1]] = kernels.OUTSIDE
    ids, (ends, sizes) = np.zeros(padded.shape, np.int32), np.empty((2, ways.size), np.int32)
    own = slice(1, kernels.follow_ways(ways.ravel(), moves, ids.ravel(), ends, sizes) + 1)
    volumes.write(streams, low, ids[(slice(1, -1),) * d])
    places = np.array(np.unravel_index(ends[own], padded.shape)) + low[:, None] - 1
    peaks = padded.ravel()[ends[own]] * (ways.ravel()[ends[own]] == kernels.PEAK)
    return _Streams(np.ravel_multi_index(tuple(places), depths.shape), peaks, sizes[own].copy())


def find_basins(depths: Volume, runner: Runner) -> Basins:
    """They are numbered in the order of their peaks' places."""
    streams, boxes, side = blank_like(depths, np.int32), boxes_of(depths), BLOCK_SIDE[depths.ndim]
    with runner.stage(0, 0.7):
        found = list(each(partial(_drain, depths, streams), boxes, runner))
    grid = tuple(-(-np.array(depths.shape) // side))
    offsets = np.cumsum([0, *(len(own.ends) for own in found)])

    def links_of(low: Ints, high: Ints) -> Ints:
        """The stream that each one flows into. At a peak, that is itself."""
        first, stop = around(depths, low, high, 1)
        ends = found[np.ravel_multi_index(tuple(low // side), grid)].ends
        places = np.array(np.unravel_index(ends, depths.shape))
        numbers = streams[box_slices(first, stop)][tuple(places - first[:, None])]
        return np.asarray(offsets[np.ravel_multi_index(tuple(places // side), grid)] + numbers - 1)

    with runner.stage(0.7, 0.8):
        links = np.concatenate(list(each(links_of, boxes, runner)))
    while (links != (farther := links[links])).any():
        links = farther
    order = np.argsort(np.concatenate([own.ends[own.peaks > 0] for own in found]))
    peaks = np.concatenate([own.peaks for own in found])
    tops, numbers = np.flatnonzero(peaks)[order], np.zeros(len(links), np.int32)
    numbers[tops] = np.arange(1, len(tops) + 1)
    numbers = numbers[links]
    sizes = np.bincount(numbers, np.concatenate([own.sizes for own in found]), 1).astype(np.int64)

    def basins_in(low: Ints, high: Ints) -> Ids:
        block = np.ravel_multi_index(tuple(low // side), grid)
        table = np.pad(numbers[offsets[block] : offsets[block + 1]], (1, 0))
        return table.take(streams[box_slices(low, high)], mode="clip")

    with runner.stage(0.8, 1):
        ids = fill(successor(streams), basins_in, runner)
    return Basins(ids, np.pad(peaks[tops], (1, 0)).astype(np.float64), sizes)


def _highest(parts: list[tuple[Ints, Depths, Ints]]) -> tuple[Ints, Depths, Ints]:
    """One pass for each pair, from the highest down. Among equals, the lowest face comes first."""
    pairs, heights, faces = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    order = np.lexsort((faces, -heights))
    kept = order[np.sort(np.unique(pairs[order], return_index=True)[1])]
    return pairs[kept], heights[kept], faces[kept]


def _passes_in(basins: Volume, depths: Volume, low: Ints, high: Ints) -> tuple[Ints, Depths, Ints]:
    """A face is numbered by its axis, and then by the voxel before it."""
    stop, found = around(basins, low, high, 1)[1], []
    ids, own = read(basins, low, stop), read(depths, low, stop)
    (pairs, places), heights = np.empty((2, ids.size), np.int64), np.empty(ids.size, np.float32)
    for axis, move in enumerate(np.eye(3, dtype=np.int64)[-ids.ndim :]):
        recent = np.full(_RECENT_PAIRS, -1)
        count = kernels.list_passes(
            in_space(ids), in_space(own), move, recent, pairs, heights, places
        )
        voxels = np.array(np.unravel_index(places[:count], ids.shape)) + low[:, None]
        faces = axis * basins.size + np.ravel_multi_index(tuple(voxels), basins.shape)
        found.append((pairs[:count].copy(), heights[:count].copy(), faces))
    return _highest(found)


def find_passes(basins: Volume, depths: Volume, runner: Runner) -> Passes:
    """From the highest down."""
    found = each(partial(_passes_in, basins, depths), boxes_of(basins), runner)
    pairs, heights, faces = _highest(list(found))
    places = np.unravel_index(faces % basins.size, basins.shape)
    return Passes(
        np.stack(np.divmod(pairs, 2**32), axis=1, dtype=np.int32),
        heights,
        np.stack(places, axis=1, dtype=np.int32),
    )
