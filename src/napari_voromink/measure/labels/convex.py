"""Convex hulls of a few hundred points, of which an image may need a great many.

Qhull takes about a millisecond for each, which is longer than all else that is done with a label.
So a kernel adds the points one by one to a tetrahedron: the triangles that a point can see give way
to a cone from their rim to the point. It looks at every triangle for every point, which is quick
only while they are few. It checks its result, and whatever it cannot do is left to Qhull.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from ...core.compiling import kernel, routine, signed
from ...core.lanes import bits, load, lowest_bit
from ...core.types import Floats, Ints

# The kernel gives up at so many triangles.
MAX_TRIANGLES = 1000
# The triangles that are looked at in one step.
_LANES = 16
# A point sees a triangle if they span more than this share of the points' box. It is some tens of
# times the rounding of that volume.
_ROUNDING = 1e-14
# A prime above any number of points. Steps of this size visit all points in a scattered order.
_SCATTERING_STEP = 2_654_435_761


class Hull(NamedTuple):
    """A convex hull.

    Attributes
    ----------
    corners : (corner, axis) array
        Its vertices. Some may lie on a flat part.
    equations : (face, axis + 1) array
        The outward unit normal of each face, and its offset, as in SciPy's ``ConvexHull``.
    volume
        Its volume, or in 2D its area.
    """

    corners: Floats
    equations: Floats
    volume: float


class _Surface(NamedTuple):
    """The triangles of a growing hull.

    Attributes
    ----------
    triangles : (triangle, 3) array
        The rows of their points, anticlockwise from outside.
    planes : (4, triangle) array
        The normals, whose length is twice the area, and the offsets.
    """

    triangles: Ints
    planes: Floats


def large_hull(points: Floats) -> Hull:
    """Find the convex hull of any number of points with Qhull."""
    hull = ConvexHull(points)
    return Hull(points[hull.vertices], hull.equations, hull.volume)


def small_hull(points: Floats) -> Hull | None:
    """Find the convex hull of points in 2D or 3D, or None if it is a case for `large_hull`.

    The points must lie near the origin, compared with their spread.
    """
    hull = Hull(*_grow_hull(points))
    return hull if hull.volume > 0 else None


@routine
def _put_triangle(surface: _Surface, place: int, points: Floats, a: int, b: int, c: int) -> None:
    """Write the triangle between three points into a place of the surface."""
    triangles, planes = surface
    triangles[place, 0] = a
    triangles[place, 1] = b
    triangles[place, 2] = c
    offset = 0.0
    for axis in range(3):
        i = (axis + 1) % 3
        j = (axis + 2) % 3
        normal = (points[b, i] - points[a, i]) * (points[c, j] - points[a, j])
        normal -= (points[b, j] - points[a, j]) * (points[c, i] - points[a, i])
        planes[axis, place] = normal
        offset -= normal * points[a, axis]
    planes[3, place] = offset


@routine
def _height(planes: Floats, point: Floats) -> float:
    """Compute the height of a point above the first triangle, times twice its area."""
    height: float = planes[3, 0]
    for axis in range(3):
        height += planes[axis, 0] * point[axis]
    return height


@routine
def _list_seen(planes: Floats, count: int, point: Floats, tolerance: float, seen: Ints) -> int:
    """List which of the first ``count`` triangles a point sees, and return their number."""
    row_length = planes.shape[1]
    seen_count = 0
    for first in range(0, count, _LANES):
        heights = load(planes, 3 * row_length + first, _LANES)
        for axis in range(3):
            heights += load(planes, axis * row_length + first, _LANES) * point[axis]
        mask = bits(heights > tolerance) & ((1 << min(count - first, _LANES)) - 1)
        while mask:
            seen[seen_count] = first + lowest_bit(mask)
            seen_count += 1
            mask &= mask - 1
    return seen_count


@routine
def _list_rim(triangles: Ints, seen: Ints, rim: Ints) -> int:
    """List the edges that only one of the ``seen`` triangles has, and return their number."""
    count = 0
    for place in seen:
        start = triangles[place, 2]
        for corner in range(3):
            end = triangles[place, corner]
            # An inner edge comes up once in each direction.
            match = 0
            while match < count and not (rim[match, 0] == end and rim[match, 1] == start):
                match += 1
            if match < count:
                count -= 1
                rim[match, 0] = rim[count, 0]
                rim[match, 1] = rim[count, 1]
            else:
                rim[count, 0] = start
                rim[count, 1] = end
                count += 1
            start = end
    return count


@routine
def _begin_surface(surface: _Surface, points: Floats) -> None:
    """Make both sides of a wide triangle the surface. Any point off its plane makes it a body."""
    second = 0
    third = 0
    longest = 0.0
    for row in range(len(points)):
        square = 0.0
        for axis in range(3):
            square += (points[row, axis] - points[0, axis]) ** 2
        if square > longest:
            longest = square
            second = row
    first = signed(0)
    widest = 0.0
    planes = surface.planes
    for row in range(len(points)):
        _put_triangle(surface, first, points, first, second, row)
        square = planes[0, 0] ** 2 + planes[1, 0] ** 2 + planes[2, 0] ** 2
        if square > widest:
            widest = square
            third = row
    _put_triangle(surface, first, points, first, second, third)
    _put_triangle(surface, first + 1, points, first, third, second)


@routine
def _add_point(
    surface: _Surface, count: int, points: Floats, row: int, seen: Ints, rim: Ints
) -> int:
    """Replace the ``seen`` triangles by a cone to a point, and return the new ``count``.

    That is 0 if the triangles are too many.
    """
    triangles, planes = surface
    rim_count = _list_rim(triangles, seen, rim)
    # The last triangles fill the gaps.
    for i in range(len(seen) - 1, -1, -1):
        count -= 1
        for corner in range(3):
            triangles[seen[i], corner] = triangles[count, corner]
        for term in range(4):
            planes[term, seen[i]] = planes[term, count]
    if count + rim_count >= MAX_TRIANGLES:
        return 0
    for edge in range(rim_count):
        _put_triangle(surface, count + edge, points, rim[edge, 0], rim[edge, 1], row)
    return count + rim_count


@routine
def _grow_surface(
    surface: _Surface, points: Floats, tolerance: float, seen: Ints, rim: Ints
) -> int:
    """Build the triangles of the hull, and return their number, which is 0 if that failed."""
    planes = surface.planes
    _begin_surface(surface, points)
    count = signed(2)
    top = 0
    greatest_height = 0.0
    for row in range(len(points)):
        height = abs(_height(planes, points[row]))
        if height > greatest_height:
            greatest_height = height
            top = row

    # The first turn makes a tetrahedron.
    for turn in range(-1, len(points)):
        row = top if turn < 0 else turn * _SCATTERING_STEP % len(points)
        seen_count = _list_seen(planes, count, points[row], tolerance, seen)
        if seen_count:
            count = _add_point(surface, count, points, row, seen[:seen_count], rim)

    # Rounding may have folded the surface.
    for row in range(len(points)):
        if _list_seen(planes, count, points[row], tolerance, seen):
            return 0
    return count  # type: ignore[no-any-return]


@kernel
def _grow_hull(given: Floats) -> tuple[Floats, Floats, float]:
    """Find the fields of a `Hull`, whose volume is 0 if that failed."""
    point_count, d = given.shape
    first_axis = 3 - d
    # Points in a plane get an apex at the height 1. The sides of that pyramid are their edges.
    points = np.zeros((point_count + first_axis, 3))
    points[-1, 0] = 1
    tolerance = _ROUNDING
    for axis in range(d):
        extent = 0.0
        points[-1, first_axis + axis] = given[0, axis]
        for row in range(point_count):
            points[row, first_axis + axis] = given[row, axis]
            extent = max(extent, abs(given[row, axis]))
        tolerance *= extent

    triangles = np.empty((MAX_TRIANGLES, 3), np.int64)
    planes = np.zeros((4, MAX_TRIANGLES + _LANES))
    seen = np.empty(MAX_TRIANGLES, np.int64)
    rim = np.empty((3 * MAX_TRIANGLES, 2), np.int64)
    count = _grow_surface(_Surface(triangles, planes), points, tolerance, seen, rim)

    is_corner = np.zeros(len(points), np.bool_)
    equations = np.empty((count, d + 1))
    face_count = 0
    volume = 0.0
    for place in range(count):
        volume -= planes[3, place] / (6 if d == 3 else 2)
        square = 0.0
        for axis in range(3):
            is_corner[triangles[place, axis]] = True
            square += planes[axis, place] ** 2 if axis >= first_axis else 0.0
        # This leaves out the base of a pyramid.
        if square > 0:
            for term in range(d + 1):
                equations[face_count, term] = planes[first_axis + term, place] / np.sqrt(square)
            face_count += 1

    corners = np.empty((point_count, d))
    corner_count = 0
    for row in range(point_count):
        for axis in range(d):
            corners[corner_count, axis] = given[row, axis]
        corner_count += is_corner[row]
    return corners[:corner_count], equations[:face_count], volume if count > 2 else 0.0
