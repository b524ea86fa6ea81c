"""Weigh the scales at each face, and turn the face into elements of area and curvature.

**Weights.** A fine scale keeps edges and creases, and a coarse one forgets noise and the lattice's
steps. Which is right shows in how the scales differ. So the weights are a smooth, bounded function
of *features* of the face's shapes. It is a network with one layer of *units*, fitted by
``python -m calibration faces`` and stored in ``weighting.json``:

    weights = offsets + W_out · φ(W_even · even + |W_odd · odd|),  φ(x) = x / √(1 + x²)

No feature changes when the lattice is turned or mirrored. The odd ones change their sign when
inside and outside swap, so both sides of a surface get the same weights.

**Elements.** An element is a unit normal and a signed amount, which `summing` adds to the tensors.
Each face has eight: one of plain area, three of area that sharpen edges, one of mean curvature for
each scale, and one of Gaussian curvature.

All arrays here are flat rows for one chunk of faces, as `shape` describes.
"""

import json
from functools import cache
from importlib.resources import files
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core.compiling import inlined, routine, signed
from ..core.lanes import Lanes, absolute, full, load, sqrt, store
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
    add_scaled,
    dot,
    get_row,
    get_vector,
    length,
    put_row,
    put_vector,
    scaled,
    stretched,
)
from .smoothing import COARSE, FINE, RAW, SCALES, Singles

# The even features are the direction's, then those copied from the shapes, then three differences.
EVEN_FEATURES = 20
ODD_FEATURES = 4
# The direction's features are 1, and how long the voxel is along and across the face.
DIRECTION_FEATURES = 3
# The even feature that is always 1.
CONSTANT = 0
# The (scale, row) of the shapes that are copied as features: first the even, then the odd ones.
_COPIED = np.array(
    [
        *product(range(SCALES), (rows.FACING, rows.GAUSSIAN, rows.TURN, rows.SLOPE)),
        (FINE, rows.JUMP),
        (COARSE, rows.SKEW),
        *product((FINE, COARSE), (rows.LEVEL, rows.MEAN)),
    ]
)
_EVEN_COPIED = len(_COPIED) - ODD_FEATURES

# The rows of the weights. The first three pull the fine normal towards another direction.
TO_AXIS = 0  # towards the face's outward axis
TO_RAW = 1  # towards the raw normal
TO_COARSE = 2  # towards the coarse normal
MORE_AREA = 3  # the share that is added to the area
SHARPEN = 4  # the amount of sharpening
CURVATURE = 5  # from here on, the share of each scale's curvature
WEIGHTS = CURVATURE + SCALES
# Faces that go through the network at once: as many as can keep their sums in registers.
_NETWORK_LANES = 64

# The elements of area come first, then one of mean curvature for each scale, then the Gaussian one.
AREA_ELEMENTS = 4
ELEMENTS = AREA_ELEMENTS + SCALES + 1
GAUSSIAN_ELEMENT = ELEMENTS - 1
# The rows of an element are the three of its normal, and then its amount.
AMOUNT = 3
ELEMENT_ROWS = 4


class Weighting(NamedTuple):
    """The constants of the network.

    Attributes
    ----------
    even, odd : (unit, feature) arrays
        W_even and W_odd.
    out : (weight, unit) array
        W_out.
    offsets : (weight,) array
        The weights when all units are 0.
    """

    even: Singles
    odd: Singles
    out: Singles
    offsets: Singles


@cache
def weighting(d: int) -> Weighting:
    """Read the stored constants for 2 or 3 dimensions."""
    text = files(__package__).joinpath("weighting.json").read_text("utf-8")
    stored = json.loads(text)[str(d)]
    return Weighting(*(np.array(stored[name], dtype=np.float32) for name in Weighting._fields))


@routine
def fill_features(shapes: Singles, even: Singles, odd: Singles) -> None:
    """Fill in the features that come from a chunk's ``shapes``, which has a row for each scale.

    The direction's features are already there, from `chunks.place_faces`.
    """
    for feature in range(len(_COPIED)):
        source = shapes[_COPIED[feature, 0], _COPIED[feature, 1] * CHUNK :]
        if feature < _EVEN_COPIED:
            target = even[(DIRECTION_FEATURES + feature) * CHUNK :]
        else:
            target = odd[(feature - _EVEN_COPIED) * CHUNK :]
        for i in range(CHUNK):
            target[i] = source[i]

    raw, fine, coarse = shapes[RAW], shapes[FINE], shapes[COARSE]
    for i in range(0, CHUNK, LANES):
        normal = get_vector(fine, rows.NORMAL, i)
        from_raw = length(add_scaled(normal, -ONE, get_vector(raw, rows.NORMAL, i)))
        from_coarse = length(add_scaled(normal, -ONE, get_vector(coarse, rows.NORMAL, i)))
        turn_by_spacing = get_row(fine, rows.WORLD_TURN, i) - get_row(fine, rows.TURN, i)
        differences = (from_raw, from_coarse, turn_by_spacing)
        put_vector(even, DIRECTION_FEATURES + _EVEN_COPIED, i, differences)


@inlined
def _add_rows(total: Lanes, factors: Singles, source: Singles, row_length: int) -> Lanes:
    """Return ``total`` plus the start of each row of the flat ``source``, times its factor."""
    for row in range(len(factors)):
        total = total + factors[row] * load(source, row * row_length, _NETWORK_LANES)
    return total


@routine
def weigh_scales(
    constants: Weighting, even: Singles, odd: Singles, units: Singles, weights: Singles
) -> None:
    """Fill in the ``weights`` of a chunk from its features. ``units`` is scratch space."""
    for first in range(0, CHUNK, _NETWORK_LANES):
        for unit in range(len(constants.even)):
            zeros = full(ZERO, _NETWORK_LANES)
            odd_part = absolute(_add_rows(zeros, constants.odd[unit], odd[first:], CHUNK))
            x = _add_rows(odd_part, constants.even[unit], even[first:], CHUNK)
            store(units, unit * _NETWORK_LANES, x / sqrt(ONE + x * x))
        for row in range(WEIGHTS):
            offset = full(constants.offsets[row], _NETWORK_LANES)
            weight = _add_rows(offset, constants.out[row], units, _NETWORK_LANES)
            store(weights, row * CHUNK + first, weight)


@routine
def _put_area(
    element: Singles, i: int, normal: Vector, area: Lanes, inverse_spacing: Vector
) -> None:
    """Map an element of the lattice, whose area is ``area`` · |normal|, into the world."""
    gradient = stretched(normal, inverse_spacing)
    gradient_length = length(gradient)
    put_vector(element, 0, i, scaled(gradient, ONE / gradient_length))
    voxel_volume = ONE / (inverse_spacing[0] * inverse_spacing[1] * inverse_spacing[2])
    put_row(element, AMOUNT, i, area * gradient_length * voxel_volume)


@routine
def _fill_plain_area(
    shapes: Singles, place: Singles, weights: Singles, inverse_spacing: Vector, element: Singles
) -> None:
    """Fill in dA = (1 + w) n · e, for a face's outward axis e and a mix n of the scales' normals.

    A surface has |n · e| faces along e for each unit of area, and these squares add up to 1.
    """
    raw, fine, coarse = shapes[RAW], shapes[FINE], shapes[COARSE]
    for i in range(0, CHUNK, LANES):
        outward = get_vector(place, rows.OUTWARD, i)
        to_axis, to_raw, to_coarse = get_vector(weights, TO_AXIS, i)
        mixed = scaled(get_vector(fine, rows.NORMAL, i), ONE - to_axis - to_raw - to_coarse)
        mixed = add_scaled(mixed, to_axis, outward)
        mixed = add_scaled(mixed, to_raw, get_vector(raw, rows.NORMAL, i))
        mixed = add_scaled(mixed, to_coarse, get_vector(coarse, rows.NORMAL, i))
        area = (ONE + get_row(weights, MORE_AREA, i)) * dot(mixed, outward)
        # The mix is no unit vector, and its length enters both here and in `_put_area`.
        _put_area(element, i, mixed, area / (dot(mixed, mixed) + TINY), inverse_spacing)


@routine
def _fill_sharpening(
    coarse: Singles, weights: Singles, side: Single, inverse_spacing: Vector, element: Singles
) -> None:
    """Fill in the term at n + side · t of w (f(n + t) - 2 f(n) + f(n - t)), for the bend t.

    Smoothing spreads the normals of two facets over the arc between them. This second difference
    moves them back to its ends, and leaves the lattice's area as it is.
    """
    factor = ONE if side else -TWO
    for i in range(0, CHUNK, LANES):
        normal = get_vector(coarse, rows.NORMAL, i)
        shifted = add_scaled(normal, side, get_vector(coarse, rows.BEND, i))
        area = factor * get_row(weights, SHARPEN, i) / length(shifted)
        _put_area(element, i, shifted, area, inverse_spacing)


@routine
def _fill_curvature(shape: Singles, row: int, shares: Singles, element: Singles) -> None:
    """Fill in one scale's normal, and the curvature in a ``row`` of its shape times ``shares``."""
    for i in range(0, CHUNK, LANES):
        put_vector(element, 0, i, get_vector(shape, rows.WORLD_NORMAL, i))
        put_row(element, AMOUNT, i, get_row(shares, 0, i) * get_row(shape, row, i))


@inlined
def fill_elements(
    shapes: Singles,
    place: Singles,
    weights: Singles,
    kept: Singles,
    inverse_spacing: Vector,
    is_2d: bool,
    elements: Singles,
) -> None:
    """Fill in the ``elements`` of a chunk, an array with the flat rows of each element.

    ``kept`` is 1 for the faces that count, and 0 for the others.
    """
    _fill_plain_area(shapes, place, weights, inverse_spacing, elements[0])
    for number in range(1, AREA_ELEMENTS):
        side = Single(number - 2)  # -1, 0 and 1
        _fill_sharpening(shapes[COARSE], weights, side, inverse_spacing, elements[number])
    for scale in range(SCALES):
        shares = weights[(CURVATURE + scale) * CHUNK :]
        element = elements[AREA_ELEMENTS + scale]
        _fill_curvature(shapes[scale], signed(rows.WORLD_MEAN), shares, element)
    # In a plane the whole turn is the last curvature, which no scale's share may change.
    whole_turn = rows.WORLD_MEAN if is_2d else rows.WORLD_GAUSSIAN
    _fill_curvature(shapes[COARSE], whole_turn, kept, elements[GAUSSIAN_ELEMENT])
