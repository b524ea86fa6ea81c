"""How the surface lies and bends at each face, as one scale of the mask shows it.

The gradient of the smoothed mask gives a normal at each of a face's four corners. Curvature is
how these normals turn across the face. Neighbours share corners, so the turns add up to the whole
angle of an edge, however blurred it is.

A face's axes are e (outwards) and the next two axes of the array, a and b. In the formulas, n is
the mean of the corners' normals, p is their change along a, and q is their change along b.
*Lattice* values take voxels for cubes, and *world* values use the spacing.

Faces are handled a *chunk* at a time, in single precision. An array for a chunk is flat, and is
made of rows of `CHUNK` values, one for each face. The constants below name the rows. A `Vector` is
a tuple of three lanes, with a face in each lane, and is stored in three consecutive rows.
"""

import numpy as np

from ..core.compiling import routine
from ..core.lanes import Lanes, absolute, load, maximum, sqrt, store, where
from .smoothing import Singles

Single = np.float32
Vector = tuple[Lanes, Lanes, Lanes]

# Faces in a chunk. With a power of two, its rows would evict each other from the cache.
CHUNK = 192
# Faces that are handled in one instruction.
LANES = 8

# Numbers in single precision.
ZERO = Single(0)
HALF = Single(0.5)
ONE = Single(1)
TWO = Single(2)
# Is added to a squared length, so that it can divide.
TINY = Single(1e-9)
# On the unit circle, a chord c spans an arc of about c (1 + c²/24).
_ARC = Single(1 / 24)

# The rows of `place`, which say how a face lies.
OUTWARD = 0  # the vector e, in the array's axes
INVERSE_SIDES = 3  # one over the spacing along e, a and b
PLACE_ROWS = 6

# The rows of `around`, which hold the 3 × 3 voxels on a face's inner side, and then those on its
# outer side. A step along b is one row.
A_STEP = 3  # the rows of a step along a
CENTRE = 4  # the voxel that has the face
OUTER = 9  # the rows from an inner voxel to the outer one next to it
AROUND_ROWS = 18

# The rows of a `shape`. The first three entries are vectors in the array's axes.
NORMAL = 0  # n, on the lattice
WORLD_NORMAL = 3
BEND = 6  # the direction in which n turns most; see `_bend`
WORLD_MEAN = 9
WORLD_GAUSSIAN = 10
WORLD_TURN = 11
MEAN = 12  # ∫ (κ1 + κ2) dA, on the lattice
GAUSSIAN = 13  # ∫ κ1 κ2 dA, on the lattice
TURN = 14  # the angle by which n turns across the face, on the lattice
LEVEL = 15  # the inner plus the outer voxel, less 1
JUMP = 16  # the inner less the outer voxel
SLOPE = 17  # the length of the mean gradient, times SLOPE_FACTOR
FACING = 18  # n · e
SKEW = 19  # |n_a n_b|
SHAPE_ROWS = 20

# The slope sums four corners, and each of them four differences.
SLOPE_FACTOR = 16


@routine
def dot(u: Vector, v: Vector) -> Lanes:
    """Return the scalar product of two vectors."""
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@routine
def add_scaled(u: Vector, factor: Lanes, v: Vector) -> Vector:
    """Return u + factor · v."""
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@routine
def scaled(v: Vector, factor: Lanes) -> Vector:
    """Return factor · v."""
    return v[0] * factor, v[1] * factor, v[2] * factor


@routine
def stretched(v: Vector, factors: Vector) -> Vector:
    """Multiply each component of a vector by its factor."""
    return v[0] * factors[0], v[1] * factors[1], v[2] * factors[2]


@routine
def length(v: Vector) -> Lanes:
    """Return the length of a vector. It is never quite 0, so that it can divide."""
    return sqrt(dot(v, v) + TINY)


@routine
def unit(v: Vector) -> Vector:
    """Return the direction of a vector, or 0 for one that has none."""
    return scaled(v, ONE / length(v))


@routine
def get_row(rows: Singles, row: int, i: int) -> Lanes:
    """Read one row of a chunk, for the faces from i on."""
    return load(rows, row * CHUNK + i, LANES)


@routine
def put_row(rows: Singles, row: int, i: int, value: Lanes) -> None:
    """Write one row of a chunk, for the faces from i on."""
    store(rows, row * CHUNK + i, value)


@routine
def get_vector(rows: Singles, row: int, i: int) -> Vector:
    """Read three consecutive rows of a chunk, for the faces from i on."""
    return get_row(rows, row, i), get_row(rows, row + 1, i), get_row(rows, row + 2, i)


@routine
def put_vector(rows: Singles, row: int, i: int, v: Vector) -> None:
    """Write three consecutive rows of a chunk, for the faces from i on."""
    for axis in range(3):
        put_row(rows, row + axis, i, v[axis])


@routine
def _corner_gradient(around: Singles, row: int, i: int) -> Vector:
    """Return four times the outward gradient at a corner of a face, along e, a and b.

    Eight voxels meet at the corner, and the first is in ``row``. The digits in their names are
    their steps along a and b.
    """
    in00, in01, _ = get_vector(around, row, i)
    in10, in11, _ = get_vector(around, row + A_STEP, i)
    out00 = get_row(around, OUTER + row, i)
    out01 = get_row(around, OUTER + row + 1, i)
    out10 = get_row(around, OUTER + row + A_STEP, i)
    out11 = get_row(around, OUTER + row + A_STEP + 1, i)
    # Differences come first, since they are exact.
    along_e = ((in00 - out00) + (in11 - out11)) + ((in01 - out01) + (in10 - out10))
    along_a = ((in00 - in10) + (out01 - out11)) + ((in01 - in11) + (out00 - out10))
    along_b = ((in00 - in01) + (out10 - out11)) + ((in10 - in11) + (out00 - out01))
    return along_e, along_a, along_b


@routine
def _normal_and_turns(
    gradient00: Vector, gradient01: Vector, gradient10: Vector, gradient11: Vector
) -> tuple[Vector, Vector, Vector]:
    """Return n, p and q for the gradients at the corners, whose digits are steps along a and b."""
    n00 = unit(gradient00)
    n01 = unit(gradient01)
    n10 = unit(gradient10)
    n11 = unit(gradient11)
    # The changes along the two diagonals are p + q and p - q.
    rising = add_scaled(n11, -ONE, n00)
    falling = add_scaled(n10, -ONE, n01)
    n = unit(add_scaled(add_scaled(n00, ONE, n11), ONE, add_scaled(n01, ONE, n10)))
    p = scaled(add_scaled(rising, ONE, falling), HALF)
    q = scaled(add_scaled(rising, -ONE, falling), HALF)
    return n, p, q


@routine
def _mean_curvature(n: Vector, p: Vector, q: Vector, side_a: Lanes, side_b: Lanes) -> Lanes:
    """Return ∫ (κ1 + κ2) dA = n · (p × side b + side a × q), with the chords p and q as arcs."""
    along_a = side_b * (n[0] * p[1] - n[1] * p[0]) * (ONE + _ARC * dot(p, p))
    along_b = side_a * (n[0] * q[2] - n[2] * q[0]) * (ONE + _ARC * dot(q, q))
    return along_a + along_b


@routine
def _gaussian_curvature(n: Vector, p: Vector, q: Vector) -> Lanes:
    """Return ∫ κ1 κ2 dA = n · (p × q)."""
    cross = (p[1] * q[2] - p[2] * q[1], p[2] * q[0] - p[0] * q[2], p[0] * q[1] - p[1] * q[0])
    return dot(n, cross)


@routine
def _curvatures(n: Vector, p: Vector, q: Vector, side_a: Lanes, side_b: Lanes) -> Vector:
    """Return the mean curvature, the Gaussian curvature, and the angle by which n turns."""
    mean = _mean_curvature(n, p, q, side_a, side_b)
    gaussian = _gaussian_curvature(n, p, q)
    turn = sqrt(dot(p, p) + dot(q, q))
    return mean, gaussian, turn


@routine
def _bend(p: Vector, q: Vector) -> Vector:
    """Find where the normal turns most: 2 √(λ1 - λ2) times the first eigenvector of p⊗p + q⊗q."""
    pp = dot(p, p)
    qq = dot(q, q)
    pq = dot(p, q)
    eigenvalue_gap = sqrt((pp - qq) * (pp - qq) + TWO * TWO * pq * pq)
    p_share = sqrt(maximum(eigenvalue_gap + (pp - qq), ZERO))
    q_share = sqrt(maximum(eigenvalue_gap - (pp - qq), ZERO))
    q_share = where(pq < 0, ZERO - q_share, q_share)
    eigenvector = add_scaled(scaled(p, p_share), q_share, q)
    return scaled(eigenvector, TWO / sqrt(pp + qq + eigenvalue_gap + TINY))


@routine
def _to_array_axes(v: Vector, outward: Vector) -> Vector:
    """Turn a vector from the axes e, a and b of a face into the axes of the array."""
    z, y, x = absolute(outward[0]), absolute(outward[1]), absolute(outward[2])
    # The unit vectors a and b are that of e, rolled by one and by two axes.
    axis_a = (x, z, y)
    axis_b = (y, x, z)
    return add_scaled(add_scaled(scaled(outward, v[0]), v[1], axis_a), v[2], axis_b)


@routine
def describe(
    around: Singles, place: Singles, voxels_are_cubes: bool, with_bend: bool, shape: Singles
) -> None:
    """Fill in the ``shape`` of a chunk's faces, from the voxels ``around`` them at one scale.

    The rows from `BEND` are filled only ``with_bend``.
    """
    for i in range(0, CHUNK, LANES):
        outward = get_vector(place, OUTWARD, i)
        inverse_sides = get_vector(place, INVERSE_SIDES, i)
        gradient00 = _corner_gradient(around, 0, i)
        gradient01 = _corner_gradient(around, 1, i)
        gradient10 = _corner_gradient(around, A_STEP, i)
        gradient11 = _corner_gradient(around, A_STEP + 1, i)

        one_diagonal = add_scaled(gradient00, ONE, gradient11)
        other_diagonal = add_scaled(gradient01, ONE, gradient10)
        put_row(shape, SLOPE, i, length(add_scaled(one_diagonal, ONE, other_diagonal)))
        inner = get_row(around, CENTRE, i)
        outer = get_row(around, OUTER + CENTRE, i)
        put_row(shape, LEVEL, i, (inner - ONE) + outer)
        put_row(shape, JUMP, i, inner - outer)

        n, p, q = _normal_and_turns(gradient00, gradient01, gradient10, gradient11)
        normal = _to_array_axes(n, outward)
        curvatures = _curvatures(n, p, q, ONE, ONE)
        put_vector(shape, NORMAL, i, normal)
        put_vector(shape, MEAN, i, curvatures)
        put_row(shape, FACING, i, n[0])
        put_row(shape, SKEW, i, absolute(n[1] * n[2]))
        if with_bend:
            put_vector(shape, BEND, i, _to_array_axes(_bend(p, q), outward))

        # For cubes, the world's values are those of the lattice.
        if not voxels_are_cubes:
            n, p, q = _normal_and_turns(
                stretched(gradient00, inverse_sides),
                stretched(gradient01, inverse_sides),
                stretched(gradient10, inverse_sides),
                stretched(gradient11, inverse_sides),
            )
            normal = _to_array_axes(n, outward)
            curvatures = _curvatures(n, p, q, ONE / inverse_sides[1], ONE / inverse_sides[2])
        put_vector(shape, WORLD_NORMAL, i, normal)
        put_vector(shape, WORLD_MEAN, i, curvatures)
