"""The lattice kernel: the nearest voxel of every point of an axis-parallel grid.

Only boundary voxels are given, so the cost follows the surface of a body and not its volume. The
grid is taken a `Tile` at a time, and all positions are in voxel indices.

**One axis at a time.** The squared distance is a sum over the axes, so its minimum can be taken
axis by axis, as in a distance transform. Each step replaces one axis of the voxels by that of the
grid. In 3D, with the voxels' axes v and the grid's axes g, the array has these shapes:

    `scatter_first_axis`    (v1, v2, g0)
    `sweep_axis`            (v2, g1, g0)
    `sweep_axis`            (g2, g1, g0)

`collect` then picks out the grid points that are in range, and finds their exact offsets.

**Keys.** The array holds *keys*, in which a distance and a voxel's number share one float:

    key = cost + number,  cost ≈ (distance / reach)² · 2⁵⁰

Each axis adds a cost that is rounded down to a multiple of the *quantum*, a power of two above
all the voxels' numbers. So the number stays intact in the low bits, and the lowest key names the
nearest voxel. This turns each step into a branch-free minimum over contiguous rows.
"""

from typing import NamedTuple

import numpy as np

from ..core.compiling import routine, signed, unsigned
from ..core.lanes import (
    LANE_NUMBERS,
    append_true,
    bits,
    cast,
    floor,
    full,
    load,
    minimum,
    pick,
    store,
)
from ..core.types import Floats, Ints
from .binning import CANDIDATES, CHUNK, KEPT, NEAREST, Numbers, Scratch
from .boundary import Indices

# From this many candidate voxels for each point on, `sweep_by_envelope` beats `sweep_axis`.
ENVELOPE_FROM = 64
# The grid points along the first axis are padded to a multiple of this many lanes.
ROW_LANES = 4
# Beside the bits of the covered faces, this one marks a voxel whose cell is not measured.
UNOWNED = 1 << 16

# The cost of a distance that equals the reach. A float64 is exact up to eight times this.
_KEY_RANGE = 2.0**50
# The key of a point that has no voxel in reach.
_FAR = 1e300
# The share by which the test on keys is lenient, so that rounding loses no point.
_KEY_TOLERANCE = 1e-6
# Keys that each step handles at once.
_FILL_LANES = 16
_SWEEP_LANES = 32
_COLLECT_LANES = 8


class Line(NamedTuple):
    """A tile's points along one axis, in voxel indices.

    Attributes
    ----------
    start, step, points
        The position of the first point, the step to the next, and their number.
    reach
        The farthest that a voxel may lie from a point, and still count.
    quantum
        The unit to which costs are rounded down.
    """

    start: float
    step: float
    points: int
    reach: float
    quantum: float


class Tile(NamedTuple):
    """A box of a grid.

    Attributes
    ----------
    start, points : (axis,) arrays
        The position of the first point in voxel indices, and the number of points.
    step, inner, outer
        The grid's step and the range of distances that it samples, as lengths.
    quantum
        The unit to which costs were rounded down.
    """

    start: Floats
    step: float
    points: Ints
    inner: float
    outer: float
    quantum: float


@routine
def _cost(relative_distance: float, quantum: float) -> float:
    """Return what a distance along one axis, as a share of the reach, adds to a key."""
    quanta: float = np.floor(relative_distance * relative_distance * (_KEY_RANGE / quantum))
    return quanta * quantum


@routine
def padded(count: int) -> int:
    """Round a number of points along the first axis up to a multiple of `ROW_LANES`."""
    return (count + ROW_LANES - 1) & -ROW_LANES


@routine
def scatter_first_axis(
    voxels: Indices,
    low: Ints,
    extent: Ints,
    line: Line,
    spacing: tuple[float, ...],
    costs: Floats,
    keys: Floats,
) -> int:
    """Find the lowest keys along the first axis, and return the number of keys.

    Parameters
    ----------
    voxels : (voxel, axis) array
        A region's boundary voxels, in array order. A voxel's row is its number in the keys.
    low, extent : (axis,) arrays
        The box of the voxels that are in range of the tile.
    line
        The tile's points along the first axis.
    spacing
        Only its length is used, which makes the dimension a constant of the compiled code.
    costs
        Scratch space for one padded line.
    keys
        Receives the flat array (voxel axis 1, ..., voxel axis d - 1, padded grid axis 0).
    """
    start, step, count, reach, quantum = line
    key_count = padded(count)
    for axis in range(1, len(spacing)):
        key_count *= extent[axis]
    for i in range(0, key_count, _FILL_LANES):
        store(keys, i, full(_FAR, _FILL_LANES))

    layer = low[0] - 1
    first_point = 0
    stop_point = 0
    for voxel in range(len(voxels)):
        # All voxels of a layer reach the same points, at the same costs.
        if voxels[voxel, 0] != layer:
            layer = signed(voxels[voxel, 0])
            if layer >= low[0] + extent[0]:
                break
            first_point = max(signed(np.ceil((layer - start - reach) / step)), 0) & -ROW_LANES
            stop_point = min(signed(np.floor((layer - start + reach) / step)) + 1, count)
            for j in range(first_point, padded(stop_point)):
                cost = _cost((start + j * step - layer) / reach, quantum)
                costs[unsigned(j)] = cost if j < stop_point else _FAR

        row = 0
        in_box = layer >= low[0]
        for axis in range(1, len(spacing)):
            index = voxels[voxel, axis] - low[axis]
            # A negative index wraps around, and so fails this test too.
            in_box &= unsigned(index) < unsigned(extent[axis])
            row = row * extent[axis] + index

        row_start = row * padded(count)
        j = first_point if in_box else stop_point
        while j < stop_point:
            old_keys = load(keys, row_start + j, ROW_LANES)
            new_keys = load(costs, j, ROW_LANES) + voxel
            store(keys, row_start + j, minimum(old_keys, new_keys))
            j += ROW_LANES
    return key_count


@routine
def sweep_axis(
    keys: Floats, width: int, extent: int, done: int, line: Line, scratch: Floats, swept: Floats
) -> None:
    """Replace one more axis of the voxels by that of the grid, by trying every layer in reach.

    Parameters
    ----------
    keys
        The flat array (this voxel axis, later voxel axes, finished grid axes).
    width, extent
        The number of keys in a layer of this axis, and the number of layers.
    done
        The number of points on the finished grid axes.
    line
        The tile's points along this axis, counted from the first layer.
    scratch
        Space for one layer of keys, and for the cost of each layer.
    swept
        Receives the flat array (later voxel axes, this grid axis, finished grid axes).
    """
    start, step, count, reach, quantum = line
    costs = scratch[width + _SWEEP_LANES :]
    is_last_axis = width == done
    for j in range(count):
        position = start + j * step
        first_layer = max(signed(np.ceil(position - reach)), 0)
        layer_count = min(signed(np.floor(position + reach)) + 1, extent) - first_layer
        for k in range(layer_count):
            costs[k] = _cost((position - (first_layer + k)) / reach, quantum)

        # The last axis needs no transposing, and what it writes too far is written again.
        target = swept if is_last_axis else scratch
        target_start = j * done if is_last_axis else 0
        for i in range(0, width, _SWEEP_LANES):
            lowest = full(_FAR, _SWEEP_LANES)
            for k in range(layer_count):
                layer_keys = load(keys, (first_layer + k) * width + i, _SWEEP_LANES)
                lowest = minimum(lowest, layer_keys + costs[k])
            store(target, target_start + i, lowest)
        if is_last_axis:
            continue

        # Transpose, so that the next voxel axis comes first.
        for row in range(width // done):
            column = 0
            while column < done:
                lowest_keys = load(scratch, row * done + column, ROW_LANES)
                store(swept, (row * count + j) * done + column, lowest_keys)
                column += ROW_LANES


@routine
def sweep_by_envelope(
    keys: Floats, width: int, extent: int, done: int, line: Line, scratch: Floats, swept: Floats
) -> None:
    """Do the work of `sweep_axis` in a time that does not grow with the reach.

    Along the axis, each layer's key plus its cost is a parabola. Their lower envelope is built
    once for each column, and then read at the grid points. ``scratch`` holds three numbers for
    each layer.
    """
    start, step, count, reach, quantum = line
    steepness = _KEY_RANGE / (reach * reach)
    # A stack of the envelope's parabolas: the layer, the key there, and from where it is lowest.
    layers = scratch
    heights = scratch[extent:]
    begins = scratch[2 * extent :]
    for column in range(width):
        top = -1
        for layer in range(extent):
            key = keys[layer * width + column]
            begin = -_FAR
            if key > 2 * _KEY_RANGE:
                continue
            # Drop the parabolas that the new one hides.
            while top >= 0:
                shift = (key - heights[top]) / (steepness * (layer - layers[top]))
                begin = (shift + layer + layers[top]) / 2
                if begin > begins[top]:
                    break
                top -= 1
            top += 1
            layers[top] = layer
            heights[top] = key
            begins[top] = begin

        first_target = column // done * count * done + column % done
        lowest = 0
        for j in range(count):
            position = start + j * step
            while lowest < top and begins[lowest + 1] < position:
                lowest += 1
            cost = _cost((position - layers[lowest]) / reach, quantum)
            swept[first_target + j * done] = _FAR if top < 0 else heights[lowest] + cost


@routine
def collect(
    keys: Floats,
    next_key: int,
    voxels: Indices,
    closed: Numbers,
    spacing: tuple[float, ...],
    tile: Tile,
    room: Scratch,
) -> tuple[int, int]:
    """Gather the next chunk of a tile's points that lie in [inner, outer) of an owned voxel.

    A point beyond a covered face of its voxel is left out, since it belongs to the interior.

    Parameters
    ----------
    keys
        The flat array (grid axis d - 1, ..., padded grid axis 0) after the last sweep.
    next_key
        Where in ``keys`` to begin.
    voxels : (voxel, axis) array
        The voxels whose numbers are in the keys.
    closed : (voxel,) array
        The bits of each voxel's covered faces, as in `Boundary.exposed`, and `UNOWNED`.
    room
        Receives each point's voxel and its offset from that, for `add_chunk`.

    Returns
    -------
    count, next_key
        The number of points in the room, and where in ``keys`` to go on.
    """
    start, step, points, inner, outer, quantum = tile
    d = len(spacing)
    offsets = room.offsets
    nearest = room.numbers[NEAREST]
    candidates = room.numbers[CANDIDATES]
    kept = room.numbers[KEPT]

    # List the points whose keys may be in range. Each axis has rounded by up to a quantum.
    lowest_key = inner * inner / (outer * outer) * _KEY_RANGE * (1 - _KEY_TOLERANCE) - d * quantum
    candidate_count = 0
    # What lies beyond the end is out of range.
    store(keys, len(keys), full(_FAR, _COLLECT_LANES))
    while next_key < len(keys) and candidate_count <= CHUNK - _COLLECT_LANES:
        key = load(keys, next_key, _COLLECT_LANES)
        may_be_in_range = bits((key >= lowest_key) & (key < _KEY_RANGE + quantum))
        candidate_count = append_true(candidates, candidate_count, may_be_in_range, next_key)
        next_key += _COLLECT_LANES
    # The lanes beyond the list repeat its last entry, so that they read a valid voxel.
    last_candidate = candidates[unsigned(max(candidate_count - 1, 0))]
    store(candidates, candidate_count, full(last_candidate, _COLLECT_LANES))

    # A key's remainder after division by the quantum is its voxel.
    for i in range(0, candidate_count, _COLLECT_LANES):
        key = pick(keys, load(candidates, i, _COLLECT_LANES), 0)
        store(nearest, i, cast(key - floor(key / quantum) * quantum, np.uint32))

    # Find the exact offsets, and list the candidates that pass all tests.
    count = 0
    for i in range(0, candidate_count, _COLLECT_LANES):
        flat_index = cast(load(candidates, i, _COLLECT_LANES), np.float64)
        voxel = load(nearest, i, _COLLECT_LANES)
        squared_distance = full(0.0, _COLLECT_LANES)
        faces_crossed = full(np.uint32(UNOWNED), _COLLECT_LANES)
        for axis in range(d):
            # Split off the index along this axis. The half keeps the division from rounding down.
            side = np.float64(points[axis] if axis else padded(points[0]))
            later_axes = floor((flat_index + 0.5) / side)
            index = flat_index - later_axes * side
            flat_index = later_axes
            position = start[axis] + index * (step / spacing[axis])
            voxel_offset = position - cast(pick(voxels, voxel, axis), np.float64)
            faces_crossed |= cast(voxel_offset < -0.5, np.uint32) << (2 * axis)
            faces_crossed |= cast(voxel_offset > 0.5, np.uint32) << (2 * axis + 1)
            offset = voxel_offset * spacing[axis]
            store(offsets[axis], i, offset)
            squared_distance += offset * offset
        is_open = (faces_crossed & pick(closed, voxel, 0)) == 0
        in_range = (squared_distance >= inner * inner) & (squared_distance < outer * outer)
        is_listed = load(LANE_NUMBERS, 0, _COLLECT_LANES) < candidate_count - i
        count = append_true(kept, count, bits(is_open & in_range & is_listed), i)
    store(kept, count, full(np.uint32(0), _COLLECT_LANES))

    # Close the gaps that the other candidates leave.
    if count < candidate_count:
        for i in range(0, count, _COLLECT_LANES):
            sources = load(kept, i, _COLLECT_LANES)
            store(nearest, i, pick(nearest, sources, 0))
            for axis in range(d):
                store(offsets[axis], i, pick(offsets[axis], sources, 0))
    return count, next_key
