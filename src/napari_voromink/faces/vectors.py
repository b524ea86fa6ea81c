"""Vectors as tuples of lanes in single precision, with a face in each lane."""

import numpy as np

from ..voronoi.compiled import routine
from ..voronoi.lanes import Lanes, load, root, store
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
