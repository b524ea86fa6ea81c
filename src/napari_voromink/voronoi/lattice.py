"""The lattice kernel: the nearest voxel of every point of an axis-parallel grid.

The squared distance is a sum over axes, so its minimum is taken one axis at a
time. Distance and voxel number share one float, a *key* (the number in the low bits),
which turns each step into a branch-free minimum over contiguous rows.

Only boundary voxels are given, so the cost follows the surface of a body and
not its volume. All positions are in voxel indices.
"""

from typing import NamedTuple

import numpy as np

from ..core.compiling import routine, signed, unsigned
from ..core.lanes import STEPS, append_true, bits, cast, floor, full, least, load, pick, store
from ..core.types import Floats, Ints
from .binning import CHUNK, Numbers, Room
from .boundary import Indices

_FAR = 1e300
_KEY_RANGE = 2.0**50
# From this many candidates for each point on, the envelope is faster.
ENVELOPE_FROM = 64
# The points along the first axis are padded to a multiple of so many lanes.
ROW = 4
# Beside the bits of the covered faces, this one marks a voxel whose cell is not measured.
UNOWNED = 1 << 16


class Line(NamedTuple):
    """A tile's points along one axis, and how far they see. A key's distance is in ``quantum``s."""

    start: float
    step: float
    points: int
    reach: float
    quantum: float


class Tile(NamedTuple):
    """A box of a grid. Its ``step``, and the distances that it samples, are lengths."""

    start: Floats
    step: float
    points: Ints
    inner: float
    outer: float
    quantum: float


@routine
def _cost(relative_distance: float, quantum: float) -> float:
    return np.floor(relative_distance * relative_distance * (_KEY_RANGE / quantum)) * quantum  # type: ignore[no-any-return]


@routine
def padded(count: int) -> int:
    """The room for so many points along the first axis."""
    return (count + ROW - 1) & -ROW


@routine
def scatter_first_axis(
    voxels: Indices, low: Ints, extent: Ints, line: Line, spacing: tuple[float, ...],
    costs: Floats, keys: Floats,
) -> int:  # fmt: skip
    """Fill keys of the shape (source axis 1, ..., source axis d - 1, grid axis 0); count them."""
    start, step, count, reach, quantum = line
    size = padded(count)
    for axis in range(1, len(spacing)):
        size *= extent[axis]
    for i in range(0, size, 16):
        store(keys, i, full(_FAR, 16))
    layer, first, stop = low[0] - 1, 0, 0
    for voxel in range(len(voxels)):
        if voxels[voxel, 0] != layer:
            layer = signed(voxels[voxel, 0])
            if layer >= low[0] + extent[0]:
                break
            first = max(signed(np.ceil((layer - start - reach) / step)), 0) & -ROW
            stop = min(signed(np.floor((layer - start + reach) / step)) + 1, count)
            for j in range(first, padded(stop)):
                cost = _cost((start + j * step - layer) / reach, quantum)
                costs[unsigned(j)] = cost if j < stop else _FAR
        column, within = 0, layer >= low[0]
        for axis in range(1, len(spacing)):
            index = voxels[voxel, axis] - low[axis]
            within &= unsigned(index) < unsigned(extent[axis])
            column = column * extent[axis] + index
        j, base = first if within else stop, column * padded(count)
        while j < stop:
            store(keys, base + j, least(load(keys, base + j, ROW), load(costs, j, ROW) + voxel))
            j += ROW
    return size


@routine
def sweep_axis(
    keys: Floats, width: int, extent: int, done: int, line: Line, best: Floats, swept: Floats
) -> None:
    """Turn shape (source axis, later source axes, done) into (later, grid axis, done)."""
    start, step, count, reach, quantum = line
    costs = best[width + 32 :]
    for j in range(count):
        centre = start + j * step
        first = max(signed(np.ceil(centre - reach)), 0)
        rows = min(signed(np.floor(centre + reach)) + 1, extent) - first
        for k in range(rows):
            costs[k] = _cost((centre - (first + k)) / reach, quantum)
        # The last axis needs no turning, and what it writes too far is written again.
        target, at = (swept, j * done) if width == done else (best, 0)
        for i in range(0, width, 32):
            lowest = full(_FAR, 32)
            for k in range(rows):
                lowest = least(lowest, load(keys, (first + k) * width + i, 32) + costs[k])
            store(target, at + i, lowest)
        for i in range(0 if width == done else width // done):
            m = 0
            while m < done:
                store(swept, (i * count + j) * done + m, load(best, i * done + m, ROW))
                m += ROW


@routine
def sweep_by_envelope(
    keys: Floats, width: int, extent: int, done: int, line: Line, room: Floats, swept: Floats
) -> None:
    """As `sweep_axis`, by the lower envelope of parabolas, whose cost ignores the reach."""
    start, step, count, reach, quantum = line
    steepness = _KEY_RANGE / (reach * reach)
    sources, heights, begins = room, room[extent:], room[2 * extent :]
    for column in range(width):
        top = -1
        for k in range(extent):
            key, begin = keys[k * width + column], -_FAR
            if key > 2 * _KEY_RANGE:
                continue
            while top >= 0:
                lead = (key - heights[top]) / (steepness * (k - sources[top]))
                begin = (lead + k + sources[top]) / 2
                if begin > begins[top]:
                    break
                top -= 1
            top += 1
            sources[top], heights[top], begins[top] = k, key, begin
        first, lowest = column // done * count * done + column % done, 0
        for j in range(count):
            centre = start + j * step
            while lowest < top and begins[lowest + 1] < centre:
                lowest += 1
            cost = _cost((centre - sources[lowest]) / reach, quantum)
            swept[first + j * done] = _FAR if top < 0 else heights[lowest] + cost


@routine
def collect(
    keys: Floats, first: int, voxels: Indices, closed: Numbers, spacing: tuple[float, ...],
    tile: Tile, room: Room,
) -> tuple[int, int]:  # fmt: skip
    """A chunk of the grid points from ``first`` on that lie in [inner, outer) of an owned voxel.

    Fills in the room: each one's voxel (``numbers[0]``), and the vector from that as a column.
    Points beyond a ``closed`` face are left out. Returns their number, and where to go on.
    """
    start, step, count, inner, outer, quantum = tile
    numbers, offsets = room.numbers, room.offsets
    d, nearest, places, kept = len(spacing), numbers[0], numbers[1], numbers[2]
    lowest, hits = inner * inner / (outer * outer) * _KEY_RANGE * (1 - 1e-6) - d * quantum, 0
    # What lies beyond the end is out of range.
    store(keys, len(keys), full(_FAR, 8))
    while first < len(keys) and hits <= CHUNK - 8:
        part = load(keys, first, 8)
        near = bits((part >= lowest) & (part < _KEY_RANGE + quantum))
        hits, first = append_true(places, hits, near, first), first + 8
    store(places, hits, full(places[unsigned(max(hits - 1, 0))], 8))
    for i in range(0, hits, 8):
        key = pick(keys, load(places, i, 8), 0)
        store(nearest, i, cast(key - floor(key / quantum) * quantum, np.uint32))
    found = 0
    for i in range(0, hits, 8):
        rest, own = cast(load(places, i, 8), np.float64), load(nearest, i, 8)
        squared, beyond = full(0.0, 8), full(np.uint32(UNOWNED), 8)
        for axis in range(d):
            size = np.float64(count[axis] if axis else padded(count[0]))
            later = floor((rest + 0.5) / size)
            along = start[axis] + (rest - later * size) * (step / spacing[axis])
            along -= cast(pick(voxels, own, axis), np.float64)
            beyond |= cast(along < -0.5, np.uint32) << 2 * axis
            beyond |= cast(along > 0.5, np.uint32) << 2 * axis + 1
            along, rest = along * spacing[axis], later
            store(offsets[axis], i, along)
            squared += along * along
        is_open = beyond & pick(closed, own, 0) == 0
        in_range = (squared >= inner * inner) & (squared < outer * outer)
        is_hit = load(STEPS, 0, 8) < hits - i
        found = append_true(kept, found, bits(is_open & in_range & is_hit), i)
    store(kept, found, full(np.uint32(0), 8))
    for i in range(0, found if found < hits else 0, 8):
        own = load(kept, i, 8)
        store(nearest, i, pick(nearest, own, 0))
        for axis in range(d):
            store(offsets[axis], i, pick(offsets[axis], own, 0))
    return found, first
