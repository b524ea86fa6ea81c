"""The compiled loops of splitting: distances, the watershed, passes, and the joining of basins.

`basins` explains the words. A 2D image is a volume of one plane here. Many loops are written
without branches, which could not be predicted: they write a value in any case, and move on to the
next place only if it is to be kept.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.compiling import bare_kernel, routine, signed, unsigned
from ...core.types import Bools, Floats, Ints
from ...images.pieces import Numbers, find_runs

Depths = NDArray[np.float32]
Ids = NDArray[np.int32]
Ways = NDArray[np.uint8]

# The squared distance where no background is in sight.
FAR = 1e30
# The ways 0 to 5 lead to a voxel's neighbours. This one marks a peak ...
PEAK = 6
# ... and this one a voxel that is background, or no part of the block.
OUTSIDE = 7

# A pass is no neck if its height is at least this share of the lower peak ...
_LEVEL_SHARE = 0.98
# ... or lies at most this far below it, in the finest spacing.
_LEVEL_DIP = 0.1
# Lines end within so many times the lower peak's depth from the pass, so that a bent fibre counts
# as straight.
LINE_REACH = 2.25
# Lines end so many voxels below the surface, so that its steps and noise block none.
_END_DEPTH = 1.0
# A neck is judged only if each of its two sets offers at least so many ends ...
_LEAST_ENDS = 3
# ... by so many lines ...
_LINES = 400
# ... each of which is walked in so many strides.
_STRIDES = 17
# Places on a line are fixed-point numbers with 32 bits after the point. This is one stride ...
_STRIDE = 2**32 // _STRIDES
# ... and this is 1/2, which rounds to the nearest voxel.
_HALF = 2**31
# The number of rows that `Sight.buffers` must have.
NECK_BUFFERS = 7
# An odd multiplier that scatters pairs of ids over a hash table.
_SCATTER = 0x2545F4914F6CDD1D


@bare_kernel
def first_squares(mask: Bools, step: float, squares: Depths) -> None:
    """Compute the squared distances to the background along the first of two axes."""
    length, width = mask.shape
    far = np.float32(FAR)
    one = np.float32(1)
    zero = np.float32(0)
    # Count the voxels since the last background on the way down ...
    for x in range(width):
        squares[0, x] = far if mask[0, x] else zero
    for i in range(1, length):
        inside = mask[i]
        before = squares[i - 1]
        row = squares[i]
        for x in range(width):
            row[x] = (before[x] + one) * np.float32(inside[x])
    # ... and keep the lesser count on the way back. A row is squared once it has been passed on.
    for i in range(length - 1, -1, -1):
        before = squares[max(i - 1, 0)]
        row = squares[i]
        for x in range(width):
            before[x] = min(before[x], row[x] + one)
        for x in range(width):
            row[x] = min((row[x] * step) ** 2, FAR)


@bare_kernel
def lower_squares(squares: Depths, step: float, envelope: Floats) -> None:
    """Let the squared distances also run along the middle of three axes, in place.

    The result at i is the least of ``squares[j] + step² (i - j)²``, the lower envelope of
    parabolas. Apart from ``step² i²``, each is a straight line in i, given by its *place* j and its
    *lift* ``squares[j] + step² j²``. ``envelope`` is a buffer with a row for either.
    """
    outer, length, inner = squares.shape
    weight = step * step
    places = envelope[0]
    lifts = envelope[1]
    for line in range(outer * inner):
        row = squares[line // inner, :, line % inner]
        start = 0
        while start < length:
            if row[unsigned(start)] == 0:
                start += 1
                continue
            # Stack the parabolas of one run of the mask. Nothing beyond the background at its two
            # ends can be nearer.
            top = -1
            stop = length
            for i in range(max(start - 1, 0), length):
                value = row[unsigned(i)]
                place = np.float64(i)
                if value < FAR / 2:
                    lift = value + weight * place * place
                    while top > 0:
                        last = unsigned(top)
                        previous = unsigned(top - 1)
                        # These are two slopes, each multiplied by both denominators.
                        new_slope = (lift - lifts[last]) * (places[last] - places[previous])
                        old_slope = (lifts[last] - lifts[previous]) * (place - places[last])
                        if new_slope > old_slope:
                            break
                        top -= 1
                    top += 1
                    places[unsigned(top)] = place
                    lifts[unsigned(top)] = lift
                if value == 0 and i > start:
                    stop = i
                    break
            # Read the envelope off, voxel by voxel.
            nearest = 0
            for i in range(start, stop if top >= 0 else start):
                slope = 2 * weight * i
                least = lifts[unsigned(nearest)] - slope * places[unsigned(nearest)]
                while nearest < top:
                    following = lifts[unsigned(nearest + 1)] - slope * places[unsigned(nearest + 1)]
                    if following > least:
                        break
                    nearest += 1
                    least = following
                row[unsigned(i)] = least + weight * i * i
            start = stop


@bare_kernel
def find_ways(depths: Depths, moves: Ints, ways: Ways) -> None:
    """Find for each voxel of a flat array which of the six ``moves`` leads to the deepest voxel.

    The moves are +x, +y, +z, -x, -y and -z. Among equals, the first voxel of the array wins.
    """
    plane = moves[2]
    here = depths[plane:]
    next_x = depths[plane + moves[0] :]
    next_y = depths[plane + moves[1] :]
    next_z = depths[2 * plane :]
    previous_x = depths[plane + moves[3] :]
    previous_y = depths[plane + moves[4] :]
    previous_z = depths
    ways_here = ways[plane:]
    for i in range(len(depths) - 2 * plane):
        way = PEAK
        deepest = here[i]
        way = 0 if next_x[i] > deepest else way
        deepest = max(deepest, next_x[i])
        way = 1 if next_y[i] > deepest else way
        deepest = max(deepest, next_y[i])
        way = 2 if next_z[i] > deepest else way
        deepest = max(deepest, next_z[i])
        way = 3 if previous_x[i] >= deepest else way
        deepest = max(deepest, previous_x[i])
        way = 4 if previous_y[i] >= deepest else way
        deepest = max(deepest, previous_y[i])
        way = 5 if previous_z[i] >= deepest else way
        ways_here[i] = way if here[i] > 0 else OUTSIDE


@bare_kernel
def follow_ways(ways: Ways, moves: Ints, ids: Ids, ends: Ids, sizes: Ids) -> int:
    """Give one id to all voxels whose ways end at the same voxel, and return the last id.

    ``ends`` gets that voxel for each id, and ``sizes`` the number of voxels.
    """
    count = 0
    for start in range(len(ways)):
        if ways[start] == OUTSIDE:
            continue
        # Walk to the end of the way, or to a voxel that has its id already.
        voxel = start
        while ids[unsigned(voxel)] == 0 and ways[unsigned(voxel)] < PEAK:
            voxel += moves[ways[unsigned(voxel)]]
        if ids[unsigned(voxel)] == 0:
            count += 1
            ids[voxel] = count
            ends[count] = voxel
            sizes[count] = 0
        # Walk again, and hand out the id.
        stream = ids[unsigned(voxel)]
        voxel = start
        while ids[unsigned(voxel)] == 0:
            ids[unsigned(voxel)] = stream
            voxel += moves[ways[unsigned(voxel)]]
        sizes[unsigned(stream)] += 1
    return count


@routine
def slot_of(pair: int, size: int) -> int:
    """Hash a packed pair of ids to a place in a table whose size is a power of two."""
    return (pair * _SCATTER >> 32) & (size - 1)


@bare_kernel
def list_passes(
    ids: Ids, depths: Depths, move: Ints, recent: Ints, pairs: Ints, heights: Depths, places: Ints
) -> int:
    """List the first of the highest faces between each two ids along one axis, and count them.

    ``move`` is the unit vector of that axis. The hash table ``recent`` holds the entry of each pair
    in the last three arrays. A pair that was pushed out of it is listed again.
    """
    planes, rows, columns = ids.shape
    count = 0
    for z in range(planes - move[0]):
        for y in range(rows - move[1]):
            ids_here = ids[z, y]
            ids_there = ids[z + move[0], y + move[1], move[2] :]
            depths_here = depths[z, y]
            depths_there = depths[z + move[0], y + move[1], move[2] :]
            for x in range(len(ids_there)):
                first = signed(ids_here[x])
                second = signed(ids_there[x])
                # One test finds both equal ids and the background.
                if (first - second) * min(first, second) == 0:
                    continue
                pair = min(first, second) << 32 | max(first, second)
                height = min(depths_here[x], depths_there[x])
                slot = slot_of(pair, len(recent))
                if recent[slot] < 0 or pairs[recent[slot]] != pair:
                    recent[slot] = count
                    pairs[count] = pair
                    heights[count] = 0
                    count += 1
                if height > heights[recent[slot]]:
                    heights[recent[slot]] = height
                    places[recent[slot]] = (z * rows + y) * columns + x
    return count


@bare_kernel
def take_census(ids: Ids, corner: Ints, edges: Numbers, sizes: Ints, boxes: Ids) -> None:
    """Add a block that begins at ``corner`` to the size and to the bounding box of each id."""
    for z in range(ids.shape[0]):
        for y in range(ids.shape[1]):
            for run in range(find_runs(ids[z, y], edges)):
                run_id = np.uint32(ids[z, y, edges[run]])
                start = signed(edges[run])
                stop = signed(edges[run + 1])
                sizes[run_id] += stop - start
                for axis in range(3):
                    low = corner[axis] + (z, y, start)[axis]
                    high = corner[axis] + (z + 1, y + 1, stop)[axis]
                    boxes[run_id, 0, axis] = min(boxes[run_id, 0, axis], low)
                    boxes[run_id, 1, axis] = max(boxes[run_id, 1, axis], high)


class Sets(NamedTuple):
    """Sets of basins that have been joined.

    Attributes
    ----------
    roots
        For each basin, the one that stands for its set.
    ring
        For each basin, the next in a cycle through its set.
    peaks, sizes, marks
        At a root: the set's highest peak, its number of voxels, and the sum of its basins' random
        marks, which identifies it.
    necks
        A hash table of the packed pairs of roots that stay apart.
    """

    roots: Ids
    ring: Ids
    peaks: Floats
    sizes: Ints
    marks: Ints
    necks: Ints


class View(NamedTuple):
    """The flat basins and depths of a box with this ``corner`` and ``sides``, in a ``shape``."""

    ids: Ids
    depths: Depths
    corner: Ints
    sides: Ints
    shape: Ints


class Sight(NamedTuple):
    """What is needed to judge a neck by the straight lines across it.

    Attributes
    ----------
    points
        Random points in the unit ball, as (3, points). Those in the two sets are the lines' ends.
    steps
        The sides of a voxel.
    concavity
        The share of the lines that may leave the mask where there is no neck.
    buffers
        Room of the shape (`NECK_BUFFERS`, points).
    """

    points: Floats
    steps: Floats
    concavity: float
    buffers: Ints


@routine
def _join(sets: Sets, first: int, second: int) -> None:
    """Join the sets of two roots. The larger set keeps its root."""
    small, large = (first, second) if sets.sizes[first] < sets.sizes[second] else (second, first)
    basin = small
    while sets.roots[basin] == small:
        sets.roots[basin] = large
        basin = sets.ring[basin]
    sets.ring[first], sets.ring[second] = sets.ring[second], sets.ring[first]
    sets.peaks[large] = max(sets.peaks[first], sets.peaks[second])
    sets.sizes[large] += sets.sizes[small]
    sets.marks[large] += sets.marks[small]


@routine
def _keep_deep(points: Ints, voxels: Ints, depths: Depths, least_depth: float) -> int:
    """Move the points that lie deeper than ``least_depth`` to the front, and count them."""
    count = 0
    for point in points:
        points[unsigned(count)] = point
        count += depths[unsigned(voxels[unsigned(point)])] > least_depth
    return count


@routine
def _is_neck(sets: Sets, first: int, second: int, place: Ids, view: View, sight: Sight) -> bool:
    """Tell whether too many of the lines between two sets, near their pass, leave the mask."""
    steps = sight.steps
    lower_peak = min(sets.peaks[first], sets.peaks[second])
    least_depth = min(_END_DEPTH * max(steps[0], steps[1], steps[2]), lower_peak / 2)
    # The first three rows get each point's offset from the pass, along z, y and x.
    buffers = sight.buffers
    voxels = buffers[3]
    basins = buffers[4]
    in_first = buffers[5]
    in_second = buffers[6]
    point_count = buffers.shape[1]

    # Scatter the points around the pass, and find the voxel and the basin of each. At first,
    # ``basins`` only tells whether a point is in view. One that is not gets the background's 0.
    for i in range(point_count):
        voxels[i] = 0
        basins[i] = 1
    for axis in range(3):
        reach = LINE_REACH * (lower_peak + 1) / steps[axis]
        side = view.sides[axis]
        middle = place[axis] - view.corner[axis]
        points = sight.points[axis]
        offsets = buffers[axis]
        for i in range(point_count):
            offsets[i] = np.int32(np.rint(points[i] * reach))
        for i in range(point_count):
            voxels[i] = voxels[i] * side + middle + offsets[i]
            basins[i] &= unsigned(middle + offsets[i]) < unsigned(side)
    for i in range(point_count):
        basins[i] *= view.ids[unsigned(voxels[i] & -basins[i])]

    # The ends of the lines are the points that lie deep enough in either set.
    first_count = second_count = 0
    for i in range(point_count):
        root = sets.roots[unsigned(basins[i])]
        in_first[unsigned(first_count)] = in_second[unsigned(second_count)] = i
        first_count += root == first
        second_count += root == second
    first_count = _keep_deep(in_first[:first_count], voxels, view.depths, least_depth)
    second_count = _keep_deep(in_second[:second_count], voxels, view.depths, least_depth)
    if min(first_count, second_count) < _LEAST_ENDS:
        return False

    # Walk along each line. It is blocked if the lowest id on the way is the background's.
    row = view.sides[2]
    plane = view.sides[1] * view.sides[2]
    blocked = 0
    for line in range(_LINES):
        start = in_first[line % first_count]
        stop = in_second[line % second_count]
        dz = (buffers[0, stop] - buffers[0, start]) * _STRIDE
        dy = (buffers[1, stop] - buffers[1, start]) * _STRIDE
        dx = (buffers[2, stop] - buffers[2, start]) * _STRIDE
        z = y = x = _HALF
        lowest_id = 1
        for _ in range(1, _STRIDES):
            z += dz
            y += dy
            x += dx
            voxel = unsigned(voxels[start] + (z >> 32) * plane + (y >> 32) * row + (x >> 32))
            lowest_id = min(lowest_id, view.ids[voxel])
        blocked += lowest_id == 0
        if blocked > sight.concavity * _LINES + 1e-9:
            return True
    return False


@routine
def _shows_all(view: View, place: Ids, reach: float, steps: Floats) -> bool:
    """Tell whether a view holds all of the image that lies within ``reach`` of a place."""
    for axis in range(3):
        margin = signed(reach / steps[axis]) + 1
        low = view.corner[axis]
        if max(place[axis] - margin, 0) < low:
            return False
        if min(place[axis] + margin + 1, view.shape[axis]) > low + view.sides[axis]:
            return False
    return True


@bare_kernel
def join_basins(
    sets: Sets, pairs: Ids, heights: Depths, places: Ids, verdicts: Ints, view: View,
    sight: Sight, guess: bool,
) -> int:  # fmt: skip
    """Join sets at each pass that is no neck, and return how many passes are done.

    A verdict is a hash of the two sets, with 1 as its last bit for a neck. It is kept, and used
    if the same sets meet again. At a pass that the view does not show in full, this stops, or
    it will ``guess`` from what it sees.
    """
    for i in range(len(heights)):
        root = signed(sets.roots[pairs[i, 0]])
        other_root = signed(sets.roots[pairs[i, 1]])
        if root == other_root:
            continue
        first = min(root, other_root)
        second = max(root, other_root)
        pair = first << 32 | second
        slot = slot_of(pair, len(sets.necks))
        while sets.necks[slot] != 0 and sets.necks[slot] != pair:
            slot = (slot + 1) & (len(sets.necks) - 1)
        if sets.necks[slot] == pair:
            continue

        lower_peak = min(sets.peaks[first], sets.peaks[second])
        first_mark = sets.marks[first]
        second_mark = sets.marks[second]
        # The bit before the last is always set, so no meeting matches the 0 of a missing verdict.
        meeting = (first_mark * second_mark + first_mark + second_mark) << 2 | 2
        if heights[i] >= min(_LEVEL_SHARE * lower_peak, lower_peak - _LEVEL_DIP):
            is_neck = False
        elif verdicts[i] >> 1 == meeting >> 1:
            is_neck = verdicts[i] != meeting
        else:
            is_sure = _shows_all(view, places[i], LINE_REACH * (lower_peak + 1), sight.steps)
            if not (is_sure or guess):
                return i
            is_neck = _is_neck(sets, first, second, places[i], view, sight)
            verdicts[i] = meeting + is_neck if is_sure else 0
        if is_neck:
            sets.necks[slot] = pair
        else:
            _join(sets, first, second)
    return len(heights)


@bare_kernel
def join_small(sets: Sets, pairs: Ids, least_size: int) -> None:
    """Join each set of under ``least_size`` voxels to a neighbour."""
    for i in range(len(pairs)):
        first = signed(sets.roots[pairs[i, 0]])
        second = signed(sets.roots[pairs[i, 1]])
        if first != second and min(sets.sizes[first], sets.sizes[second]) < least_size:
            _join(sets, first, second)
