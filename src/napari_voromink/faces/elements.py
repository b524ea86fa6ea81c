"""The elements of surface that a face stands for: each a unit normal and a signed amount."""

from ..voronoi.compiled import inlined, routine, signed
from ..voronoi.lanes import Lanes
from . import shape as rows
from . import weighting as by
from .smoothing import SCALES, Singles
from .vectors import (
    CHUNK,
    LANES,
    ONE,
    TINY,
    TWO,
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
    raw, fine, coarse = shapes[by.RAW], shapes[by.FINE], shapes[by.COARSE]
    for i in range(0, CHUNK, LANES):
        outward, pulls = get(place, rows.OUTWARD, i), get(weights, by.TO_AXIS, i)
        mixed = scaled(get(fine, rows.NORMAL, i), ONE - pulls[0] - pulls[1] - pulls[2])
        mixed = plus(plus(mixed, pulls[0], outward), pulls[1], get(raw, rows.NORMAL, i))
        mixed = plus(mixed, pulls[2], get(coarse, rows.NORMAL, i))
        area = (ONE + get_row(weights, by.MORE_AREA, i)) * dot(mixed, outward)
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
        area = factor * get_row(weights, by.SHARPEN, i) / length(normal)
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
        _sharpening(
            shapes[by.COARSE], weights, Single(number - 2), inverse_spacing, elements[number]
        )
    for scale in range(SCALES):
        shares = weights[(by.CURVATURE + scale) * CHUNK :]
        _curvature(shapes[scale], signed(rows.WORLD_MEAN), shares, elements[AREA_ELEMENTS + scale])
    # In a plane the whole turn is the last curvature, which no scale's share may change.
    whole_turn = rows.WORLD_MEAN if flat else rows.WORLD_GAUSSIAN
    _curvature(shapes[by.COARSE], whole_turn, kept, elements[ELEMENTS - 1])
