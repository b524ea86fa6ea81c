"""The widths of a convex hull, and the number of voxel centres in it.

All of them come from the largest scalar product of some rows with each of many vectors. The
vectors are given as (axis, vector), so that the loops run along them.
"""

from functools import cache
from itertools import product

import numpy as np

from ...core.compiling import bare_kernel, kernel, routine
from ...core.types import Floats, Ints

# The most normals of a hull from which the search for its least width begins.
_MAX_DIRECTIONS = 1000
# That search then tries these offsets to each component of the best direction, times a step.
_SEARCH_OFFSETS = (-1, -0.4, 0, 0.4, 1)
# The steps of its rounds after the first, as shares of a unit vector.
_SEARCH_STEPS = 0.1 / 3 ** np.arange(5)
# Planes along the lines get this slope, which makes them shut out whole lines.
_LEAST_SLOPE = 1e-12
# A voxel centre that is less than this many voxels outside the hull lies on it, and so is inside.
_ON_HULL = 1e-7
# Beyond any product of coordinates.
_HUGE = 1e300


@routine
def _find_ranges(rows: Floats, vectors: Floats, lowest: Floats, highest: Floats) -> None:
    """Find the lowest and the highest product of each vector with any row, in 2D or 3D."""
    is_3d = len(vectors) == 3
    first, second, last = vectors[0], vectors[1], vectors[-1]
    for i in range(len(first)):
        lowest[i] = _HUGE
        highest[i] = -_HUGE
    for row in range(len(rows)):
        a, b = rows[row, 0], rows[row, 1]
        c = rows[row, 2] if is_3d else 0.0
        for i in range(len(first)):
            value = a * first[i] + b * second[i] + c * last[i]
            lowest[i] = min(lowest[i], value)
            highest[i] = max(highest[i], value)


def greatest_width(points: Floats) -> float:
    """Find the largest distance between two of some points."""
    return float(_largest_square(points.T.copy(), np.empty(len(points))) ** 0.5)


@bare_kernel
def _largest_square(points: Floats, largest: Floats) -> float:
    """Find the largest squared distance among (axis, point) columns. ``largest`` is scratch."""
    last_weight = len(points) - 2
    first, second, last = points[0], points[1], points[-1]
    for i in range(len(first)):
        largest[i] = 0.0
        a, b, c = first[i], second[i], last[i]
        for j in range(i):
            square = (first[j] - a) ** 2 + (second[j] - b) ** 2 + last_weight * (last[j] - c) ** 2
            largest[j] = max(largest[j], square)
    result = 0.0
    for square in largest:
        result = max(result, square)
    return result


@cache
def _search_offsets(d: int) -> Floats:
    """Combine the `_SEARCH_OFFSETS` of all components, as (axis, offset)."""
    return np.array(list(product(_SEARCH_OFFSETS, repeat=d))).T.copy()


def least_width(points: Floats, normals: Floats) -> float:
    """Find the least width of some points, by a search from the best normal of their hull.

    The normals are not enough, since the least width may lie between two edges.
    """
    directions = normals[:: 1 + len(normals) // _MAX_DIRECTIONS].T.copy()
    return _search_least_width(points, directions, _search_offsets(points.shape[1]))


@kernel
def _narrowest(points: Floats, directions: Floats, best: Floats) -> float:
    """Find the least width along some directions, and put its unit vector into ``best``."""
    d, count = directions.shape
    ranges = np.empty((2, count))
    _find_ranges(points, directions, ranges[0], ranges[1])
    least = _HUGE
    for i in range(count):
        square = 0.0
        for axis in range(d):
            square += directions[axis, i] * directions[axis, i]
        length = np.sqrt(square)
        width = (ranges[1, i] - ranges[0, i]) / length
        if width < least:
            least = width
            for axis in range(d):
                best[axis] = directions[axis, i] / length
    return least


@kernel
def _search_least_width(points: Floats, directions: Floats, offsets: Floats) -> float:
    """Do the search of `least_width`, in ever smaller steps around the best direction so far."""
    best = np.empty(len(offsets))
    nearby = np.empty(offsets.shape)
    width = _narrowest(points, directions, best)
    for step in _SEARCH_STEPS:
        for axis in range(len(offsets)):
            for i in range(offsets.shape[1]):
                nearby[axis, i] = best[axis] + step * offsets[axis, i]
        width = _narrowest(points, nearby, best)
    return width


@kernel
def count_voxels_in(equations: Floats, sides: Ints) -> float:
    """Count the voxel centres of a box that lie in a hull, line by line along the last axis."""
    d = len(sides)
    # The product of such a row with (the indices of a line, 1) is where the line crosses a plane.
    # The planes through which lines enter come first.
    crossings = np.empty((len(equations), d))
    entering_count = 0
    for face in range(len(equations)):
        slope = equations[face, d - 1]
        slope = slope if abs(slope) > _LEAST_SLOPE else _LEAST_SLOPE
        row = entering_count if slope < 0 else len(equations) - 1 - (face - entering_count)
        entering_count += slope < 0
        for axis in range(d - 1):
            crossings[row, axis] = -equations[face, axis] / slope
        crossings[row, d - 1] = (_ON_HULL - equations[face, d]) / slope

    line_count = sides[0] * sides[1] if d == 3 else sides[0]
    lines = np.empty((d, line_count))
    for line in range(line_count):
        lines[0, line] = line % sides[0]
        lines[1, line] = line // sides[0]
        lines[d - 1, line] = 1

    ranges = np.empty((3, line_count))
    entries, exits, unused = ranges[0], ranges[1], ranges[2]
    _find_ranges(crossings[:entering_count], lines, unused, entries)
    _find_ranges(crossings[entering_count:], lines, exits, unused)
    count = 0.0
    for line in range(line_count):
        count += max(np.floor(exits[line]) - np.ceil(entries[line]) + 1, 0.0)
    return count
