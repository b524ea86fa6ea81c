"""How the surface lies and bends at each face, as one scale of the mask shows it.

The gradient of the smoothed mask gives a normal at each of a face's four corners. Curvature
is how these normals turn across the face. Neighbours share corners, so the turns add up to
the whole angle of an edge, however blurred it is.

A face's own axes are e (outwards) and the next two of the array, a and b. *Lattice* values
take voxels for cubes, and *world* values use the spacing.

Vectors as tuples of lanes in single precision, with a face in each lane.
"""

import numpy as np

from ..core.compiling import routine
from ..core.lanes import Lanes, load, most, root, size_of, store, where
from .smoothing import Singles

Single = np.float32
Vector = tuple[Lanes, Lanes, Lanes]
# Faces are handled a chunk at a time. With a power of two its rows would evict each other from
# the cache.
CHUNK, LANES = 192, 8
ZERO, HALF, ONE, TWO, TINY = (Single(value) for value in (0, 0.5, 1, 2, 1e-9))


@routine
def dot(a: Vector, b: Vector) -> Lanes:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@routine
def plus(a: Vector, times: Lanes, b: Vector) -> Vector:
    """a + times · b."""
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@routine
def scaled(a: Vector, times: Lanes) -> Vector:
    """times · a."""
    return a[0] * times, a[1] * times, a[2] * times


@routine
def stretched(a: Vector, b: Vector) -> Vector:
    """The product of each pair of components."""
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@routine
def length(a: Vector) -> Lanes:
    """Never quite 0, so that it can divide."""
    return root(dot(a, a) + TINY)


@routine
def unit(a: Vector) -> Vector:
    """The direction of a vector; 0 for one that has none."""
    return scaled(a, ONE / length(a))


@routine
def get_row(rows: Singles, row: int, i: int) -> Lanes:
    """The faces from i on, in one row of a flat chunk."""
    return load(rows, row * CHUNK + i, LANES)


@routine
def put_row(rows: Singles, row: int, i: int, value: Lanes) -> None:
    """Set what `get_row` reads."""
    store(rows, row * CHUNK + i, value)


@routine
def get(rows: Singles, row: int, i: int) -> Vector:
    """The same for three rows."""
    return get_row(rows, row, i), get_row(rows, row + 1, i), get_row(rows, row + 2, i)


@routine
def put(rows: Singles, row: int, i: int, a: Vector) -> None:
    """Set what `get` reads."""
    for axis in range(3):
        put_row(rows, row + axis, i, a[axis])


# Rows that place a face: its outward axis, and the inverse spacing along e, a and b.
OUTWARD, INVERSE_SIDES, PLACE_ROWS = 0, 3, 6
# Rows of a shape. The first three are vectors in the array's axes.
NORMAL, WORLD_NORMAL, BEND = 0, 3, 6
WORLD_MEAN, WORLD_GAUSSIAN, WORLD_TURN, MEAN, GAUSSIAN, TURN = range(9, 15)
LEVEL, JUMP, SLOPE, FACING, SKEW, SHAPE_ROWS = range(15, 21)
# Rows of the voxels around a face: 3 × 3 on its inner side, then those on its outer side.
CENTRE, OUTER, AROUND_ROWS = 4, 9, 18
_ARC = Single(1 / 24)


@routine
def _gradient(around: Singles, row: int, i: int) -> Vector:
    """Four times the outward gradient at the corner whose first voxel is in that row."""
    (p, q, _), (r, s, _) = get(around, row, i), get(around, row + 3, i)
    t, u = get_row(around, OUTER + row, i), get_row(around, OUTER + row + 1, i)
    v, w = get_row(around, OUTER + row + 3, i), get_row(around, OUTER + row + 4, i)
    # Differences first: they are exact.
    return (
        ((p - t) + (s - w)) + ((q - u) + (r - v)),
        ((p - r) + (u - w)) + ((q - s) + (t - v)),
        ((p - q) + (v - w)) + ((r - s) + (t - u)),
    )


@routine
def _turns(g00: Vector, g01: Vector, g10: Vector, g11: Vector) -> tuple[Vector, Vector, Vector]:
    """The mean n of the corners' normals, and its changes p along a and q along b."""
    n00, n01, n10, n11 = unit(g00), unit(g01), unit(g10), unit(g11)
    rising, falling = plus(n11, -ONE, n00), plus(n10, -ONE, n01)
    normal = unit(plus(plus(n00, ONE, n11), ONE, plus(n01, ONE, n10)))
    return (
        normal,
        scaled(plus(rising, ONE, falling), HALF),
        scaled(plus(rising, -ONE, falling), HALF),
    )


@routine
def _mean_curvature(n: Vector, p: Vector, q: Vector, side_a: Lanes, side_b: Lanes) -> Lanes:
    """∫ (κ1 + κ2) dA = n · (p × side b + side a × q), with the chords p and q taken as arcs."""
    along_a = side_b * (n[0] * p[1] - n[1] * p[0]) * (ONE + _ARC * dot(p, p))
    return along_a + side_a * (n[0] * q[2] - n[2] * q[0]) * (ONE + _ARC * dot(q, q))


@routine
def _gaussian_curvature(n: Vector, p: Vector, q: Vector) -> Lanes:
    """∫ κ1 κ2 dA = n · (p × q)."""
    return dot(n, (p[1] * q[2] - p[2] * q[1], p[2] * q[0] - p[0] * q[2], p[0] * q[1] - p[1] * q[0]))


@routine
def _curvatures(n: Vector, p: Vector, q: Vector, side_a: Lanes, side_b: Lanes) -> Vector:
    """The mean and the Gaussian one, and the angle by which the normal turns."""
    mean = _mean_curvature(n, p, q, side_a, side_b)
    return mean, _gaussian_curvature(n, p, q), root(dot(p, p) + dot(q, q))


@routine
def _bend(p: Vector, q: Vector) -> Vector:
    """Where the normal turns most: 2 √(λ1 - λ2) times the first eigenvector of p⊗p + q⊗q."""
    pp, qq, pq = dot(p, p), dot(q, q), dot(p, q)
    gap = root((pp - qq) * (pp - qq) + TWO * TWO * pq * pq)
    of_p = root(most(gap + (pp - qq), ZERO))
    of_q = root(most(gap - (pp - qq), ZERO))
    of_q = where(pq < 0, ZERO - of_q, of_q)
    return scaled(plus(scaled(p, of_p), of_q, q), TWO / root(pp + qq + gap + TINY))


@routine
def _in_array(a: Vector, outward: Vector) -> Vector:
    z, y, x = size_of(outward[0]), size_of(outward[1]), size_of(outward[2])
    return plus(plus(scaled(outward, a[0]), a[1], (x, z, y)), a[2], (y, x, z))


@routine
def describe(around: Singles, place: Singles, cubes: bool, bends: bool, shape: Singles) -> None:
    """Fill the rows of ``shape`` for a chunk. If the voxels are ``cubes``, the world is alike."""
    for i in range(0, CHUNK, LANES):
        outward, inverse = get(place, OUTWARD, i), get(place, INVERSE_SIDES, i)
        g00, g01 = _gradient(around, 0, i), _gradient(around, 1, i)
        g10, g11 = _gradient(around, 3, i), _gradient(around, 4, i)
        put_row(shape, SLOPE, i, length(plus(plus(g00, ONE, g11), ONE, plus(g01, ONE, g10))))
        inner, outer = get_row(around, CENTRE, i), get_row(around, OUTER + CENTRE, i)
        put_row(shape, LEVEL, i, (inner - ONE) + outer)
        put_row(shape, JUMP, i, inner - outer)
        n, p, q = _turns(g00, g01, g10, g11)
        normal, curvatures = _in_array(n, outward), _curvatures(n, p, q, ONE, ONE)
        put(shape, NORMAL, i, normal)
        put(shape, MEAN, i, curvatures)
        put_row(shape, FACING, i, n[0])
        put_row(shape, SKEW, i, size_of(n[1] * n[2]))
        if bends:
            put(shape, BEND, i, _in_array(_bend(p, q), outward))
        if not cubes:
            n, p, q = _turns(
                stretched(g00, inverse), stretched(g01, inverse),
                stretched(g10, inverse), stretched(g11, inverse),
            )  # fmt: skip
            normal = _in_array(n, outward)
            curvatures = _curvatures(n, p, q, ONE / inverse[1], ONE / inverse[2])
        put(shape, WORLD_NORMAL, i, normal)
        put(shape, WORLD_MEAN, i, curvatures)
