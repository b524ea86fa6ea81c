"""The elements of surface that a face stands for: each a unit normal and a signed amount.

How much each scale counts at a face.

A fine scale keeps edges and creases, and a coarse one forgets noise and the lattice's
steps. Which is right shows in how the scales differ. So the weights are a smooth, bounded
function of the face's shapes, fitted by ``python -m calibration faces``:

    weights = W_out · φ(W_even · even + |W_odd · odd|),  φ(x) = x / √(1 + x²)

No feature changes when the lattice is turned or mirrored. The odd ones change their sign
when inside and outside swap, so both sides of a surface get the same weights.
"""

import json
from functools import cache
from importlib.resources import files
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core.compiling import inlined, routine, signed
from ..core.lanes import Lanes, full, load, root, size_of, store
from . import shape as rows
from .shape import (
    CHUNK,
    LANES,
    ONE,
    TINY,
    TWO,
    ZERO,
    Single,
    Vector,
    dot,
    get,
    get_row,
    length,
    plus,
    put,
    put_row,
    scaled,
    stretched,
)
from .smoothing import SCALES, Singles

# The even features begin with 1, and with how long the voxel is along and across the face.
CONSTANT = 0
EVEN_FEATURES, ODD_FEATURES = 20, 4
# Rows of the weights: the pull of the face's axis, the raw and the coarse normal on the fine
# one; what is added to the area; the sharpening; and the share of each scale's curvature.
TO_AXIS, TO_RAW, TO_COARSE, MORE_AREA, SHARPEN, CURVATURE = range(6)
WEIGHTS = CURVATURE + SCALES
RAW, FINE, COARSE = range(SCALES)
# As many faces as have their sums in registers.
_AT_ONCE = 64


class Weighting(NamedTuple):
    """The matrices (unit, feature), (unit, feature) and (weight, unit), and the offsets."""

    even: Singles
    odd: Singles
    out: Singles
    offsets: Singles


@cache
def weighting(d: int) -> Weighting:
    """The stored constants for 2 or 3 dimensions."""
    stored = json.loads(files(__package__).joinpath("weighting.json").read_text("utf-8"))[str(d)]
    return Weighting(*(np.array(stored[name], dtype=np.float32) for name in Weighting._fields))


# The scale and the row of the shapes that are features as they are: even ones, then odd ones.
_COPIED = np.array(
    [
        *product(range(SCALES), (rows.FACING, rows.GAUSSIAN, rows.TURN, rows.SLOPE)),
        (FINE, rows.JUMP),
        (COARSE, rows.SKEW),
        *product((FINE, COARSE), (rows.LEVEL, rows.MEAN)),
    ]
)
_EVEN_COPIED = len(_COPIED) - ODD_FEATURES


@routine
def fill_features(shapes: Singles, even: Singles, odd: Singles) -> None:
    """All but the first three even features, from the shapes (scale, row) of a chunk."""
    for to in range(len(_COPIED)):
        old = shapes[_COPIED[to, 0], _COPIED[to, 1] * CHUNK :]
        new = even[(3 + to) * CHUNK :] if to < _EVEN_COPIED else odd[(to - _EVEN_COPIED) * CHUNK :]
        for i in range(CHUNK):
            new[i] = old[i]
    raw, fine, coarse = shapes[RAW], shapes[FINE], shapes[COARSE]
    for i in range(0, CHUNK, LANES):
        normal = get(fine, rows.NORMAL, i)
        differences = (
            length(plus(normal, -ONE, get(raw, rows.NORMAL, i))),
            length(plus(normal, -ONE, get(coarse, rows.NORMAL, i))),
            get_row(fine, rows.WORLD_TURN, i) - get_row(fine, rows.TURN, i),
        )
        put(even, 3 + _EVEN_COPIED, i, differences)


@inlined
def _added(start: Lanes, factors: Singles, source: Singles, step: int) -> Lanes:
    """Add the rows of ``source`` that lie a ``step`` apart, times ``factors``."""
    for row in range(len(factors)):
        start = start + factors[row] * load(source, row * step, _AT_ONCE)
    return start


@routine
def weigh_scales(
    constants: Weighting, even: Singles, odd: Singles, units: Singles, weights: Singles
) -> None:
    """Fill the weights of a chunk from its features."""
    for first in range(0, CHUNK, _AT_ONCE):
        for unit in range(len(constants.even)):
            own = size_of(_added(full(ZERO, _AT_ONCE), constants.odd[unit], odd[first:], CHUNK))
            own = _added(own, constants.even[unit], even[first:], CHUNK)
            store(units, unit * _AT_ONCE, own / root(ONE + own * own))
        for row in range(WEIGHTS):
            own = full(constants.offsets[row], _AT_ONCE)
            store(weights, row * CHUNK + first, _added(own, constants.out[row], units, _AT_ONCE))


# Elements of area, then one of mean curvature for each scale, then one of Gaussian curvature.
AREA_ELEMENTS = 4
ELEMENTS = AREA_ELEMENTS + SCALES + 1
# The rows of an element: its normal, then its amount.
AMOUNT, ELEMENT_ROWS = 3, 4


@routine
def _put_area(
    element: Singles, i: int, normal: Vector, area: Lanes, inverse_spacing: Vector
) -> None:
    """A lattice element of ``area`` times |normal| becomes one of the world."""
    gradient = stretched(normal, inverse_spacing)
    size = length(gradient)
    put(element, 0, i, scaled(gradient, ONE / size))
    voxel = ONE / (inverse_spacing[0] * inverse_spacing[1] * inverse_spacing[2])
    put_row(element, AMOUNT, i, area * size * voxel)


@routine
def _plain_area(
    shapes: Singles, place: Singles, weights: Singles, inverse_spacing: Vector, element: Singles
) -> None:
    """dA = (1 + w) n · e, for the face's outward axis e and a mix n of the scales' normals.

    A surface has |n · e| faces along e for each unit of area, and these squares add up to 1.
    """
    raw, fine, coarse = shapes[RAW], shapes[FINE], shapes[COARSE]
    for i in range(0, CHUNK, LANES):
        outward, pulls = get(place, rows.OUTWARD, i), get(weights, TO_AXIS, i)
        mixed = scaled(get(fine, rows.NORMAL, i), ONE - pulls[0] - pulls[1] - pulls[2])
        mixed = plus(plus(mixed, pulls[0], outward), pulls[1], get(raw, rows.NORMAL, i))
        mixed = plus(mixed, pulls[2], get(coarse, rows.NORMAL, i))
        area = (ONE + get_row(weights, MORE_AREA, i)) * dot(mixed, outward)
        _put_area(element, i, mixed, area / (dot(mixed, mixed) + TINY), inverse_spacing)


@routine
def _sharpening(
    coarse: Singles, weights: Singles, side: Single, inverse_spacing: Vector, element: Singles
) -> None:
    """One term of w (f(n + t) - 2 f(n) + f(n - t)), for the bend t.

    Smoothing spreads the normals of two facets over the arc between them. This second
    difference moves them back to its ends, and leaves the lattice's area as it is.
    """
    factor = ONE if side else -TWO
    for i in range(0, CHUNK, LANES):
        normal = plus(get(coarse, rows.NORMAL, i), side, get(coarse, rows.BEND, i))
        area = factor * get_row(weights, SHARPEN, i) / length(normal)
        _put_area(element, i, normal, area, inverse_spacing)


@routine
def _curvature(shape: Singles, row: int, shares: Singles, element: Singles) -> None:
    for i in range(0, CHUNK, LANES):
        put(element, 0, i, get(shape, rows.WORLD_NORMAL, i))
        put_row(element, AMOUNT, i, get_row(shares, 0, i) * get_row(shape, row, i))


@inlined
def fill_elements(
    shapes: Singles, place: Singles, weights: Singles, kept: Singles, inverse_spacing: Vector,
    flat: bool, elements: Singles,
) -> None:  # fmt: skip
    """Fill ``elements`` (element, row) for a chunk."""
    _plain_area(shapes, place, weights, inverse_spacing, elements[0])
    for number in range(1, AREA_ELEMENTS):
        _sharpening(shapes[COARSE], weights, Single(number - 2), inverse_spacing, elements[number])
    for scale in range(SCALES):
        shares = weights[(CURVATURE + scale) * CHUNK :]
        _curvature(shapes[scale], signed(rows.WORLD_MEAN), shares, elements[AREA_ELEMENTS + scale])
    # In a plane the whole turn is the last curvature, which no scale's share may change.
    whole_turn = rows.WORLD_MEAN if flat else rows.WORLD_GAUSSIAN
    _curvature(shapes[COARSE], whole_turn, kept, elements[ELEMENTS - 1])
