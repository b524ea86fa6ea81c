"""Push grains apart in a periodic box, and draw them on voxels.

All arrays have three axes. A 2D packing lies in the plane where the first coordinate is 0.
"""

from typing import NamedTuple

import numba
import numpy as np

# The size of the grains at the start, as a share of their final size.
FIRST_SIZE = 0.45
# Searches for contacts while the grains grow, and after that.
GROWING_ROUNDS = 45
SETTLING_ROUNDS = 12
# Pushes of all contacts after each search.
SWEEPS = 14
# A point nearer to another grain than this share of that grain's radius is watched.
SKIN = 0.08
# Room in the list of contacts.
CONTACTS_PER_POINT = 3
# The moment of inertia of a grain, in units of its mass times its squared radius.
INERTIA = 0.5

# The kernels allocate nothing. Counting references would take most of their time.
_OPTIONS = {"fastmath": True, "error_model": "numpy", "_nrt": False}
kernel = numba.njit(cache=True, **_OPTIONS)
inlined = numba.njit(forceinline=True, **_OPTIONS)


class Shapes(NamedTuple):
    """The fields of several `grain_shapes.Shape`, stacked."""

    table: np.ndarray
    corner: np.ndarray
    step: np.ndarray
    points: np.ndarray
    reach: np.ndarray


class Grains(NamedTuple):
    """Each grain's shape and place. A rotation turns the shape's axes into those of the box."""

    shape_index: np.ndarray
    radius: np.ndarray
    centre: np.ndarray
    rotation: np.ndarray


def jam(shapes: Shapes, grains: Grains, box: np.ndarray) -> None:
    """Grow the grains to their radii, and move and turn them in place until none overlap."""
    sizes = 1 - (1 - FIRST_SIZE) * np.linspace(1, 0, GROWING_ROUNDS) ** 2
    positions = np.empty(shapes.points.shape[1:])
    contacts = np.empty((CONTACTS_PER_POINT * len(positions) * len(grains.radius), 3), np.int32)
    for size in [*sizes, *[1.0] * SETTLING_ROUNDS]:
        grown = grains._replace(radius=size * grains.radius)
        _unnest(shapes, grown, box)
        count = _find_contacts(shapes, grown, box, positions, contacts)
        _push_apart(shapes, grown, box, contacts[:count])


@inlined
def _wrapped(offset: float, side: float) -> float:
    return offset - side * np.floor(offset / side + 0.5)


@inlined
def _offset(position: tuple, centre: np.ndarray, grain: int, box: np.ndarray) -> tuple:
    """Give the vector to a position from the nearest periodic copy of a grain's centre."""
    return (
        _wrapped(position[0] - centre[grain, 0], box[0]),
        _wrapped(position[1] - centre[grain, 1], box[1]),
        _wrapped(position[2] - centre[grain, 2], box[2]),
    )


@inlined
def _dot(a: tuple, b: tuple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: tuple, b: tuple) -> tuple:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


@inlined
def _row(array: np.ndarray, row: int) -> tuple:
    return (array[row, 0], array[row, 1], array[row, 2])


@inlined
def _scaled(vector: tuple, factor: float) -> tuple:
    return (factor * vector[0], factor * vector[1], factor * vector[2])


@inlined
def _sum(a: tuple, b: tuple) -> tuple:
    return (a[0] + b[0], a[1] + b[1], a[2] + b[2])


@inlined
def _column(rotation: np.ndarray, grain: int, axis: int) -> tuple:
    return (rotation[grain, 0, axis], rotation[grain, 1, axis], rotation[grain, 2, axis])


@inlined
def _turned(rotation: np.ndarray, grain: int, vector: tuple) -> tuple:
    """Turn a vector from the axes of a grain into those of the box."""
    first = _scaled(_column(rotation, grain, 0), vector[0])
    second = _scaled(_column(rotation, grain, 1), vector[1])
    third = _scaled(_column(rotation, grain, 2), vector[2])
    return _sum(_sum(first, second), third)


@inlined
def _depth(shapes: Shapes, grains: Grains, grain: int, offset: tuple) -> tuple:
    """Give how deep an offset from its centre lies in a grain, and the inward normal there."""
    shape = grains.shape_index[grain]
    radius = grains.radius[grain]
    table = shapes.table
    corner = _row(shapes.corner, shape)
    step = _row(shapes.step, shape)
    z = (_dot(_column(grains.rotation, grain, 0), offset) / radius - corner[0]) / step[0]
    y = (_dot(_column(grains.rotation, grain, 1), offset) / radius - corner[1]) / step[1]
    x = (_dot(_column(grains.rotation, grain, 2), offset) / radius - corner[2]) / step[2]
    _, planes, rows, columns = table.shape
    if not (0 <= z < planes - 1 and 0 <= y < rows - 1 and 0 <= x < columns - 1):
        return -1e9, (0.0, 0.0, 0.0)
    level = slope_z = slope_y = slope_x = 0.0
    for i in range(2):
        weight_z = z - int(z) if i else 1 - z + int(z)
        for j in range(2):
            weight_y = y - int(y) if j else 1 - y + int(y)
            for k in range(2):
                weight_x = x - int(x) if k else 1 - x + int(x)
                node = table[shape, int(z) + i, int(y) + j, int(x) + k]
                level += node * weight_z * weight_y * weight_x
                slope_z += node * (2 * i - 1) * weight_y * weight_x
                slope_y += node * (2 * j - 1) * weight_z * weight_x
                slope_x += node * (2 * k - 1) * weight_z * weight_y
    # The two planes of a 2D table are equal, and rounding must not tilt the normal.
    slope = (slope_z / step[0] if planes > 2 else 0.0, slope_y / step[1], slope_x / step[2])
    steepness = np.sqrt(_dot(slope, slope)) + 1e-9
    normal = _turned(grains.rotation, grain, _scaled(slope, 1 / steepness))
    return radius * level / max(steepness, 0.5), normal


@inlined
def _arm(shapes: Shapes, grains: Grains, grain: int, point: int) -> tuple:
    """Give the vector from a grain's centre to one of the points on its surface."""
    shape = grains.shape_index[grain]
    points = shapes.points
    in_shape = (points[shape, point, 0], points[shape, point, 1], points[shape, point, 2])
    return _scaled(_turned(grains.rotation, grain, in_shape), grains.radius[grain])


@inlined
def _reach(shapes: Shapes, grains: Grains, grain: int) -> float:
    return grains.radius[grain] * shapes.reach[grains.shape_index[grain]]


@kernel
def _unnest(shapes: Shapes, grains: Grains, box: np.ndarray) -> None:
    """Move each grain whose centre lies inside another away from that one's centre."""
    for grain in range(len(grains.radius)):
        for other in range(len(grains.radius)):
            offset = _offset(_row(grains.centre, grain), grains.centre, other, box)
            distance = np.sqrt(_dot(offset, offset))
            if other == grain or distance > _reach(shapes, grains, other):
                continue
            if _depth(shapes, grains, other, offset)[0] > 0:
                for axis in range(3):
                    grains.centre[grain, axis] += grains.radius[grain] * offset[axis] / distance


@kernel
def _find_contacts(
    shapes: Shapes, grains: Grains, box: np.ndarray, positions: np.ndarray, contacts: np.ndarray
) -> int:
    """Fill rows of ``contacts`` with a grain, a point on it and a grain near that, and count them.

    ``positions`` is room for the points of one grain.
    """
    found = 0
    count = len(grains.radius)
    for grain in range(count):
        centre = _row(grains.centre, grain)
        for point in range(len(positions)):
            position = _sum(centre, _arm(shapes, grains, grain, point))
            for axis in range(3):
                positions[point, axis] = position[axis]
        for other in range(count):
            between = _offset(centre, grains.centre, other, box)
            reach = _reach(shapes, grains, other) + SKIN * grains.radius[other]
            apart = reach + _reach(shapes, grains, grain)
            if other == grain or _dot(between, between) > apart**2:
                continue
            for point in range(len(positions)):
                offset = _offset(_row(positions, point), grains.centre, other, box)
                if _dot(offset, offset) > reach**2 or found == len(contacts):
                    continue
                if _depth(shapes, grains, other, offset)[0] > -SKIN * grains.radius[other]:
                    contacts[found, 0] = grain
                    contacts[found, 1] = point
                    contacts[found, 2] = other
                    found += 1
    return found


@kernel
def _push_apart(shapes: Shapes, grains: Grains, box: np.ndarray, contacts: np.ndarray) -> None:
    """Push each point out of the grain that it lies in, with torque on both grains."""
    for _ in range(SWEEPS):
        for contact in range(len(contacts)):
            grain, point, other = _row(contacts, contact)
            arm = _arm(shapes, grains, grain, point)
            other_arm = _offset(_sum(_row(grains.centre, grain), arm), grains.centre, other, box)
            depth, inward = _depth(shapes, grains, other, other_arm)
            if depth <= 0:
                continue
            radius = grains.radius[grain]
            other_radius = grains.radius[other]
            give = _give(radius, arm, inward) + _give(other_radius, other_arm, inward)
            impulse = min(depth, 0.2 * min(radius, other_radius)) / give
            _push(grains, grain, arm, _scaled(inward, -impulse))
            _push(grains, other, other_arm, _scaled(inward, impulse))


@inlined
def _give(radius: float, arm: tuple, direction: tuple) -> float:
    """Give how far a point moves under a unit impulse. A grain's mass is its radius."""
    torque = _cross(arm, direction)
    return (1 + _dot(torque, torque) / (INERTIA * radius**2)) / radius


@inlined
def _push(grains: Grains, grain: int, arm: tuple, impulse: tuple) -> None:
    """Move and turn a grain by an impulse at the end of an arm."""
    radius = grains.radius[grain]
    # Cayley's formula keeps the rotation exact for any size of the turn.
    half_turn = _scaled(_cross(arm, impulse), 0.5 / (INERTIA * radius**3))
    factor = 2 / (1 + _dot(half_turn, half_turn))
    for axis in range(3):
        grains.centre[grain, axis] += impulse[axis] / radius
        column = _column(grains.rotation, grain, axis)
        change = _cross(half_turn, _sum(column, _cross(half_turn, column)))
        for row in range(3):
            grains.rotation[grain, row, axis] += factor * change[row]


def draw(
    shapes: Shapes, grains: Grains, size: tuple, spacing: np.ndarray, samples: np.ndarray
) -> tuple:
    """Draw the grains on a periodic image of this size.

    Return each voxel's nearest label, the depth of its centre in that grain, and the share of it
    that grains cover. ``samples`` are offsets from a voxel's centre, half a unit apart.
    """
    nearest = np.zeros(size, np.int32)
    deepest = np.full(size, -1e9, np.float32)
    covered = np.zeros(size, np.float32)
    margin = np.sqrt((samples**2).sum(axis=1).max()) + 0.5
    reach = (grains.radius * shapes.reach[grains.shape_index] + margin)[:, None]
    first = np.ceil((grains.centre - reach) / spacing).astype(int)
    last = np.floor((grains.centre + reach) / spacing).astype(int)
    if size[0] == 1:
        first[:, 0] = last[:, 0] = 0
    _draw(shapes, grains, (first, last), spacing, samples, margin, (nearest, deepest, covered))
    return nearest, deepest, covered


@kernel
def _draw(
    shapes: Shapes,
    grains: Grains,
    boxes: tuple,
    spacing: np.ndarray,
    samples: np.ndarray,
    margin: float,
    images: tuple,
) -> None:
    """Draw each grain in its box, sampling the voxels within ``margin`` of its surface."""
    first, last = boxes
    nearest, deepest, covered = images
    size = nearest.shape
    for grain in range(len(grains.radius)):
        centre = _row(grains.centre, grain)
        for z in range(first[grain, 0], last[grain, 0] + 1):
            for y in range(first[grain, 1], last[grain, 1] + 1):
                for x in range(first[grain, 2], last[grain, 2] + 1):
                    position = (z * spacing[0], y * spacing[1], x * spacing[2])
                    offset = _sum(position, _scaled(centre, -1.0))
                    depth = _depth(shapes, grains, grain, offset)[0]
                    if depth < -margin:
                        continue
                    voxel = (z % size[0], y % size[1], x % size[2])
                    if depth > deepest[voxel]:
                        deepest[voxel] = depth
                        nearest[voxel] = grain + 1
                    if depth > margin:
                        covered[voxel] += 1
                        continue
                    for sample in range(len(samples)):
                        shifted = _sum(offset, _row(samples, sample))
                        share = 0.5 + 2 * _depth(shapes, grains, grain, shifted)[0]
                        covered[voxel] += min(max(share, 0.0), 1.0) / len(samples)
