"""The compiled loops of splitting. A 2D image is a volume of one plane here."""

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
# Besides the ways to its six neighbours, a voxel can be a peak, or no part of the block.
PEAK, OUTSIDE = 6, 7
# A pass this close to the lower peak is no neck: as a share of it, or in voxels.
_LEVEL_SHARE, _LEVEL_DIP = 0.98, 0.1
# Lines end within this many depths of the pass, so that a bent fibre counts as straight.
VIEW = 2.25
# They end this many voxels below the surface, so that its steps and noise block none.
_END_DEPTH = 1.0
_LEAST_ENDS, _LINES, _STRIDES = 3, 400, 17
# Shares of a line, with 32 bits after the point.
_STRIDE, _HALF = 2**32 // _STRIDES, 2**31
_SCATTER = 0x2545F4914F6CDD1D


@bare_kernel
def first_squares(mask: Bools, step: float, squares: Depths) -> None:
    """Squared distances to the background along the first of two axes."""
    count, width = mask.shape
    far, one, none = np.float32(FAR), np.float32(1), np.float32(0)
    for x in range(width):
        squares[0, x] = far if mask[0, x] else none
    for i in range(1, count):
        inside, before, row = mask[i], squares[i - 1], squares[i]
        for x in range(width):
            row[x] = (before[x] + one) * np.float32(inside[x])
    for i in range(count - 1, -1, -1):
        before, row = squares[max(i - 1, 0)], squares[i]
        for x in range(width):
            before[x] = min(before[x], row[x] + one)
        for x in range(width):
            row[x] = min((row[x] * step) ** 2, FAR)


@bare_kernel
def lower_squares(squares: Depths, step: float, hull: Floats) -> None:
    """Let the distances also run along the middle axis, by the lower envelope of parabolas."""
    outer, count, inner = squares.shape
    weight, places, lifts = step * step, hull[0], hull[1]
    for line in range(outer * inner):
        row, start = squares[line // inner, :, line % inner], 0
        while start < count:
            if row[unsigned(start)] == 0:
                start += 1
                continue
            # Nothing beyond the background at the two ends of a run can be nearer.
            top, stop = -1, count
            for i in range(max(start - 1, 0), count):
                value, at = row[unsigned(i)], np.float64(i)
                if value < FAR / 2:
                    lift = value + weight * at * at
                    while top > 0:
                        last, other = unsigned(top), unsigned(top - 1)
                        if (lift - lifts[last]) * (places[last] - places[other]) > (
                            lifts[last] - lifts[other]
                        ) * (at - places[last]):
                            break
                        top -= 1
                    top += 1
                    places[unsigned(top)], lifts[unsigned(top)] = at, lift
                if value == 0 and i > start:
                    stop = i
                    break
            own = 0
            for i in range(start, stop if top >= 0 else start):
                slope = 2 * weight * i
                least = lifts[unsigned(own)] - slope * places[unsigned(own)]
                while own < top:
                    following = lifts[unsigned(own + 1)] - slope * places[unsigned(own + 1)]
                    if following > least:
                        break
                    own, least = own + 1, following
                row[unsigned(i)] = least + weight * i * i
            start = stop


@bare_kernel
def find_ways(depths: Depths, moves: Ints, ways: Ways) -> None:
    """Which move leads to the deepest neighbour in a flat array. Of equals, the first wins."""
    reach = moves[2]
    here, found = depths[reach:], ways[reach:]
    right, below = depths[reach + moves[0] :], depths[reach + moves[1] :]
    left, above = depths[reach + moves[3] :], depths[reach + moves[4] :]
    behind = depths[2 * reach :]
    for i in range(len(depths) - 2 * reach):
        best, way = here[i], PEAK
        way, best = 0 if right[i] > best else way, max(best, right[i])
        way, best = 1 if below[i] > best else way, max(best, below[i])
        way, best = 2 if behind[i] > best else way, max(best, behind[i])
        way, best = 3 if left[i] >= best else way, max(best, left[i])
        way, best = 4 if above[i] >= best else way, max(best, above[i])
        way = 5 if depths[i] >= best else way
        found[i] = way if here[i] > 0 else OUTSIDE


@bare_kernel
def follow_ways(ways: Ways, moves: Ints, ids: Ids, ends: Ids, sizes: Ids) -> int:
    """Give one id to all voxels whose ways end at the same voxel, and return the last id."""
    count = 0
    for start in range(len(ways)):
        if ways[start] == OUTSIDE:
            continue
        at = start
        while ids[unsigned(at)] == 0 and ways[unsigned(at)] < PEAK:
            at += moves[ways[unsigned(at)]]
        if ids[unsigned(at)] == 0:
            count += 1
            ids[at], ends[count], sizes[count] = count, at, 0
        own, at = ids[unsigned(at)], start
        while ids[unsigned(at)] == 0:
            ids[unsigned(at)] = own
            at += moves[ways[unsigned(at)]]
        sizes[unsigned(own)] += 1
    return count


@routine
def _slot(pair: int, size: int) -> int:
    return (pair * _SCATTER >> 32) & (size - 1)


@bare_kernel
def list_passes(
    ids: Ids, depths: Depths, move: Ints, recent: Ints, pairs: Ints, heights: Depths, places: Ints
) -> int:
    """The first of the highest faces between two ids, along one axis. A pair may come again."""
    count, (planes, rows, columns) = 0, ids.shape
    for z in range(planes - move[0]):
        for y in range(rows - move[1]):
            here, there = ids[z, y], ids[z + move[0], y + move[1], move[2] :]
            near, far = depths[z, y], depths[z + move[0], y + move[1], move[2] :]
            for x in range(len(there)):
                a, b = signed(here[x]), signed(there[x])
                if (a - b) * min(a, b) == 0:
                    continue
                pair, height = min(a, b) << 32 | max(a, b), min(near[x], far[x])
                slot = _slot(pair, len(recent))
                if recent[slot] < 0 or pairs[recent[slot]] != pair:
                    recent[slot], pairs[count], heights[count] = count, pair, 0
                    count += 1
                if height > heights[recent[slot]]:
                    heights[recent[slot]] = height
                    places[recent[slot]] = (z * rows + y) * columns + x
    return count


@bare_kernel
def take_census(ids: Ids, corner: Ints, edges: Numbers, sizes: Ints, boxes: Ids) -> None:
    """Add a block to the number of voxels and to the box of each id."""
    for z in range(ids.shape[0]):
        for y in range(ids.shape[1]):
            for run in range(find_runs(ids[z, y], edges)):
                own = np.uint32(ids[z, y, edges[run]])
                start, stop = signed(edges[run]), signed(edges[run + 1])
                sizes[own] += stop - start
                for axis in range(3):
                    low, high = (z, y, start)[axis], (z + 1, y + 1, stop)[axis]
                    boxes[own, 0, axis] = min(boxes[own, 0, axis], corner[axis] + low)
                    boxes[own, 1, axis] = max(boxes[own, 1, axis], corner[axis] + high)


class Sets(NamedTuple):
    """Sets of basins. At its root stand a set's peak, its size, and the sum of its random marks.

    The ``ring`` leads through each set, and ``necks`` is a hash table of roots that stay apart.
    """

    roots: Ids
    ring: Ids
    peaks: Floats
    sizes: Ints
    marks: Ints
    necks: Ints


class View(NamedTuple):
    """The flat basins and depths of a box, in an image of this ``shape``."""

    ids: Ids
    depths: Depths
    corner: Ints
    sides: Ints
    shape: Ints


class Sight(NamedTuple):
    """A neck is judged by lines between those of the ``points`` that lie in its two grains.

    ``room`` has seven rows with a place for each point.
    """

    points: Floats
    steps: Floats
    concavity: float
    room: Ints


@routine
def _join(sets: Sets, a: int, b: int) -> None:
    small, large = (a, b) if sets.sizes[a] < sets.sizes[b] else (b, a)
    at = small
    while sets.roots[at] == small:
        sets.roots[at] = large
        at = sets.ring[at]
    sets.ring[a], sets.ring[b] = sets.ring[b], sets.ring[a]
    sets.peaks[large] = max(sets.peaks[a], sets.peaks[b])
    sets.sizes[large] += sets.sizes[small]
    sets.marks[large] += sets.marks[small]


@routine
def _keep_deep(points: Ints, voxels: Ints, depths: Depths, least: float) -> int:
    count = 0
    for point in points:
        points[unsigned(count)] = point
        count += depths[unsigned(voxels[unsigned(point)])] > least
    return count


@routine
def _is_neck(sets: Sets, a: int, b: int, place: Ids, view: View, sight: Sight) -> bool:
    """Whether too many of the lines between two grains, near their pass, leave the mask.

    The loops have no branches, which could not be predicted.
    """
    lower, steps, room = min(sets.peaks[a], sets.peaks[b]), sight.steps, sight.room
    least = min(_END_DEPTH * max(steps[0], steps[1], steps[2]), lower / 2)
    voxels, inside, of_a, of_b, count = room[3], room[4], room[5], room[6], room.shape[1]
    for i in range(count):
        voxels[i], inside[i] = 0, 1
    for axis in range(3):
        reach, side = VIEW * (lower + 1) / steps[axis], view.sides[axis]
        middle, points, moves = place[axis] - view.corner[axis], sight.points[axis], room[axis]
        for i in range(count):
            moves[i] = np.int32(np.rint(points[i] * reach))
        for i in range(count):
            voxels[i] = voxels[i] * side + middle + moves[i]
            inside[i] &= unsigned(middle + moves[i]) < unsigned(side)
    for i in range(count):
        inside[i] *= view.ids[unsigned(voxels[i] & -inside[i])]
    starts = stops = 0
    for i in range(count):
        owner = sets.roots[unsigned(inside[i])]
        of_a[unsigned(starts)] = of_b[unsigned(stops)] = i
        starts, stops = starts + (owner == a), stops + (owner == b)
    starts = _keep_deep(of_a[:starts], voxels, view.depths, least)
    stops = _keep_deep(of_b[:stops], voxels, view.depths, least)
    if min(starts, stops) < _LEAST_ENDS:
        return False
    row, plane, blocked = view.sides[2], view.sides[1] * view.sides[2], 0
    for line in range(_LINES):
        start, stop = of_a[line % starts], of_b[line % stops]
        z = (room[0, stop] - room[0, start]) * _STRIDE
        y = (room[1, stop] - room[1, start]) * _STRIDE
        x = (room[2, stop] - room[2, start]) * _STRIDE
        lowest, deep, high, wide = 1, _HALF, _HALF, _HALF
        for _ in range(1, _STRIDES):
            deep, high, wide = deep + z, high + y, wide + x
            at = unsigned(voxels[start] + (deep >> 32) * plane + (high >> 32) * row + (wide >> 32))
            lowest = min(lowest, view.ids[at])
        blocked += lowest == 0
        if blocked > sight.concavity * _LINES + 1e-9:
            return True
    return False


@routine
def _shows_all(view: View, place: Ids, reach: float, steps: Floats) -> bool:
    for axis in range(3):
        margin, first = signed(reach / steps[axis]) + 1, view.corner[axis]
        if max(place[axis] - margin, 0) < first:
            return False
        if min(place[axis] + margin + 1, view.shape[axis]) > first + view.sides[axis]:
            return False
    return True


@bare_kernel
def join_basins(
    sets: Sets, pairs: Ids, heights: Depths, places: Ids, verdicts: Ints, view: View,
    sight: Sight, guess: bool,
) -> int:  # fmt: skip
    """Join sets at their passes but for necks, and return how many passes are done.

    A verdict is a hash of the two sets, with 1 as its last bit for a neck. It is kept, and used
    if the same sets meet again. At a pass that the view does not show in full, this stops, or
    it will ``guess`` from what it sees.
    """
    for i in range(len(heights)):
        one, other = signed(sets.roots[pairs[i, 0]]), signed(sets.roots[pairs[i, 1]])
        if one == other:
            continue
        a, b = min(one, other), max(one, other)
        pair = a << 32 | b
        slot = _slot(pair, len(sets.necks))
        while sets.necks[slot] != 0 and sets.necks[slot] != pair:
            slot = (slot + 1) & (len(sets.necks) - 1)
        if sets.necks[slot] == pair:
            continue
        lower = min(sets.peaks[a], sets.peaks[b])
        meeting = (sets.marks[a] * sets.marks[b] + sets.marks[a] + sets.marks[b]) << 2 | 2
        if heights[i] >= min(_LEVEL_SHARE * lower, lower - _LEVEL_DIP):
            neck = False
        elif verdicts[i] >> 1 == meeting >> 1:
            neck = verdicts[i] != meeting
        else:
            sure = _shows_all(view, places[i], VIEW * (lower + 1), sight.steps)
            if not (sure or guess):
                return i
            neck = _is_neck(sets, a, b, places[i], view, sight)
            verdicts[i] = (meeting + neck) * sure
        if neck:
            sets.necks[slot] = pair
        else:
            _join(sets, a, b)
    return len(heights)


@bare_kernel
def join_small(sets: Sets, pairs: Ids, least: int) -> None:
    """Join the sets of under ``least`` voxels to a neighbour."""
    for i in range(len(pairs)):
        a, b = signed(sets.roots[pairs[i, 0]]), signed(sets.roots[pairs[i, 1]])
        if a != b and min(sets.sizes[a], sets.sizes[b]) < least:
            _join(sets, a, b)
