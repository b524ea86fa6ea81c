"""Sum the elements of all open faces of a boundary into tensors."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..tensors.constants import Bools, Floats, Ints
from ..voronoi.boundary import MARGIN, Boundary
from ..voronoi.compiled import kernel
from ..voronoi.moments import Layout, Recipe, add_products
from . import shape as rows
from . import weighting as by
from .elements import AMOUNT, AREA_ELEMENTS, ELEMENT_ROWS, ELEMENTS, fill_elements
from .smoothing import SCALES, Singles, Smoothed, in_3d, smooth
from .vectors import CHUNK, Single, Vector, get

# Beyond this ratio of spacings, the weights are not extrapolated.
LONGEST_VOXEL = 5.0


class Texture(NamedTuple):
    """Sums over the faces that tell how far an estimate can be trusted.

    Attributes
    ----------
    faces
        Their number.
    ridges, grooves
        Those on a ridge, and those in a groove, that is one voxel wide.
    turn, squared_turn
        The angle by which the coarse normal turns across a face, and its square.
    fine_turn, squared_level
        The same angle at the fine scale, and the square of that scale's level less one half.
    slope
        The coarse gradient, which is weak on thin parts.
    net_curvature, gross_curvature
        ∫ (κ1 + κ2) dA and ∫ |κ1 + κ2| dA at the coarse scale.
    """

    faces: Floats
    ridges: Floats
    grooves: Floats
    turn: Floats
    squared_turn: Floats
    fine_turn: Floats
    squared_level: Floats
    slope: Floats
    net_curvature: Floats
    gross_curvature: Floats

    @property
    def roughness(self) -> Floats:
        """The share of faces that noise has made.

        Sharp edges give only ridges, and creases only grooves, but noise gives both.
        """
        return np.asarray(2 * np.minimum(self.ridges, self.grooves) / np.maximum(self.faces, 1))


class Faces(NamedTuple):
    """The open faces: the row of each one's voxel, and its direction (2 · axis + is upper)."""

    voxels: NDArray[np.int32]
    rows: Ints
    directions: Ints


class Chunk(NamedTuple):
    """Flat rows for `CHUNK` faces."""

    place: Singles
    shapes: Singles
    even: Singles
    odd: Singles


@kernel
def _list_faces(exposed: NDArray[np.uint16], d: int) -> tuple[Ints, Ints]:
    size = 2 * d * len(exposed) + 1
    found, voxels, directions = 0, np.empty(size, np.int64), np.empty(size, np.int64)
    for voxel in range(len(exposed)):
        for bit in range(2 * d):
            voxels[np.uint64(found)], directions[np.uint64(found)] = voxel, bit + 2 * (3 - d)
            found += exposed[voxel] >> bit & 1
    return voxels[:found], directions[:found]


def open_faces(
    mask: Bools, origin: Ints, boundary: Boundary, *, continued: bool = False
) -> tuple[Faces, Smoothed]:
    """The faces of the owned voxels, and what they see, in the indices of ``boundary``.

    ``mask`` and ``origin`` are those given to `find_boundary`. Beyond the margin the mask is
    empty, unless it is ``continued``: then it goes straight on from within the margin.
    """
    owned = boundary.voxels[: boundary.owned]
    whole = boundary.owned == len(boundary.voxels)
    box = boundary.bounds if whole else np.array([owned.min(axis=0), owned.max(axis=0)])
    smoothed = smooth(mask, box - origin + MARGIN, MARGIN * continued)
    faces = Faces(owned, *_list_faces(boundary.exposed[: boundary.owned], mask.ndim))
    return faces, smoothed._replace(low=smoothed.low + in_3d(origin - MARGIN))


@lru_cache(maxsize=64)
def directions_table(spacing: tuple[float, ...]) -> Singles:
    """For each direction: the rows that place a face, and its first three even features."""
    d, table = len(spacing), np.zeros((6, rows.PLACE_ROWS + 3), dtype=np.float32)
    sides, logs = np.ones(3), np.zeros(3)
    sides[3 - d :] = spacing
    logs[3 - d :] = np.log(np.maximum(spacing, max(spacing) / LONGEST_VOXEL))
    logs[3 - d :] -= logs[3 - d :].mean()
    for direction in range(6):
        e, a, b = (direction // 2 + np.arange(3)) % 3
        table[direction, rows.OUTWARD + e] = 2 * (direction % 2) - 1
        table[direction, rows.INVERSE_SIDES :] = (
            *(1 / sides[[e, a, b]]), 1, logs[e], abs(logs[a] - logs[b]) * (d == 3)
        )  # fmt: skip
    return table


@kernel
def empty_chunk() -> Chunk:
    """Room for `describe_chunk`. Faces that are never filled in give finite numbers."""
    return Chunk(
        np.ones(rows.PLACE_ROWS * CHUNK, Single),
        np.zeros((SCALES, rows.SHAPE_ROWS * CHUNK), Single),
        np.zeros(by.EVEN_FEATURES * CHUNK, Single),
        np.zeros(by.ODD_FEATURES * CHUNK, Single),
    )


@kernel
def _count_flanked(around: Singles, row: int, value: float, count: int) -> int:
    """How often the voxel in that row has this value on two opposite sides."""
    total = 0
    for i in range(row * CHUNK, row * CHUNK + count):
        along_a = around[i - 3 * CHUNK] + around[i + 3 * CHUNK] == 2 * value
        total += along_a | (around[i - CHUNK] + around[i + CHUNK] == 2 * value)
    return total


@kernel
def describe_chunk(
    faces: Faces, start: int, smoothed: Smoothed, table: Singles, chunk: Chunk
) -> tuple[int, int]:
    """Fill the chunk with the faces from ``start`` on, and count its ridges and grooves."""
    count, d, strides = min(CHUNK, len(faces.rows) - start), faces.voxels.shape[1], smoothed.strides
    places, steps = np.zeros(count, np.int64), np.empty((count, 3), np.int64)
    for i in range(count):
        voxel, direction = faces.rows[start + i], faces.directions[start + i]
        for axis in range(3 - d, 3):
            places[i] += (faces.voxels[voxel, axis + d - 3] - smoothed.low[axis]) * strides[axis]
        for turn in range(3):
            steps[i, turn] = strides[(direction // 2 + turn) % 3]
        steps[i, 0] *= 2 * (direction % 2) - 1
        for row in range(rows.PLACE_ROWS):
            chunk.place[row * CHUNK + i] = table[direction, row]
        for row in range(3):
            chunk.even[row * CHUNK + i] = table[direction, rows.PLACE_ROWS + row]
    around, ridges, grooves = np.zeros(rows.AROUND_ROWS * CHUNK, Single), 0, 0
    for scale in range(SCALES):
        rows.gather(smoothed.scales[scale], places, steps, around)
        rows.describe(around, chunk.place, chunk.shapes[scale])
        if scale == by.RAW:
            ridges = _count_flanked(around, int(rows.CENTRE), 0.0, count)
            grooves = _count_flanked(around, rows.OUTER + rows.CENTRE, 1.0, count)
    by.fill_features(chunk.shapes, chunk.even, chunk.odd)
    return ridges, grooves


@kernel
def _add_bending(shapes: Singles, count: int, sums: Floats) -> None:
    """The columns of `Texture` from ``turn`` on."""
    fine, coarse = shapes[by.FINE], shapes[by.COARSE]
    turns = squares = fine_turns = levels = slopes = net = gross = 0.0
    for i in range(count):
        turn, curvature = coarse[rows.TURN * CHUNK + i], coarse[rows.WORLD_MEAN * CHUNK + i]
        turns, squares = turns + turn, squares + turn * turn
        fine_turns += fine[rows.TURN * CHUNK + i]
        levels += (fine[rows.LEVEL * CHUNK + i] / 2) ** 2
        slopes += coarse[rows.SLOPE * CHUNK + i] / 16
        net, gross = net + curvature, gross + abs(curvature)
    for column, total in enumerate((turns, squares, fine_turns, levels, slopes, net, gross)):
        sums[column] += total


@kernel
def _leave_out_specks(fine: Singles, d: int, weights: Singles, kept: Singles) -> None:
    """A pinhole or a stray voxel has no like neighbour, so only the filter's middle tap is left."""
    middle = 0.5**d
    for i in range(CHUNK):
        level, jump = fine[rows.LEVEL * CHUNK + i], fine[rows.JUMP * CHUNK + i]
        kept[i] = (1 + jump - abs(level)) / 2 != middle
        if not kept[i]:
            weights[i::CHUNK] = 0
            weights[by.MORE_AREA * CHUNK + i] = -1


@kernel
def _add_basic(element: Singles, count: int, d: int, sums: Floats) -> None:
    """The amount, and the amount times n⊗n."""
    whole = zz = zy = zx = yy = yx = xx = 0.0
    for i in range(count):
        (z, y, x), amount = get(element, 0, i), element[AMOUNT * CHUNK + i]
        whole += amount
        zz, zy, zx = zz + amount * z * z, zy + amount * z * y, zx + amount * z * x
        yy, yx, xx = yy + amount * y * y, yx + amount * y * x, xx + amount * x * x
    sums[0] += whole
    for column, total in enumerate((zz, zy, zx, yy, yx, xx)):
        if d == 3 or column >= 3:
            sums[column + (1 if d == 3 else -2)] += total


@kernel
def _add_extra(element: Singles, variables: Floats, recipe: Recipe, sums: Floats) -> None:
    """``variables`` has the positions, and gets the normals."""
    d, count = len(variables) // 2, variables.shape[1]
    amounts = np.empty(count)
    for i in range(count):
        amounts[i] = element[AMOUNT * CHUNK + i]
        for axis in range(d):
            variables[d + axis, i] = element[(3 - d + axis) * CHUNK + i]
    add_products(sums, np.zeros(count, np.uint32), amounts, np.zeros(count), variables, recipe)


@kernel
def _sum_faces(
    faces: Faces, smoothed: Smoothed, table: Singles, constants: by.Weighting, recipe: Recipe,
    corner: Floats, spacing: Floats, inverse: Vector, positions: bool, specks: bool,
    sums: Floats, texture: Floats,
) -> None:  # fmt: skip
    chunk, d = empty_chunk(), len(spacing)
    weights, kept = np.empty(by.WEIGHTS * CHUNK, Single), np.ones(CHUNK, Single)
    elements = np.empty((ELEMENTS, ELEMENT_ROWS * CHUNK), Single)
    for start in range(0, len(faces.rows), CHUNK):
        count = min(CHUNK, len(faces.rows) - start)
        ridges, grooves = describe_chunk(faces, start, smoothed, table, chunk)
        for column, total in enumerate((count, ridges, grooves)):
            texture[column] += total
        _add_bending(chunk.shapes, count, texture[3:])
        by.weigh_scales(constants, chunk.even, chunk.odd, weights)
        if not specks:
            _leave_out_specks(chunk.shapes[by.FINE], d, weights, kept)
        fill_elements(chunk.shapes, chunk.place, weights, kept, inverse, d == 2, elements)
        variables = np.zeros((2 * d, count))
        for axis in range(d if positions else 0):
            for i in range(count):
                half = chunk.place[(rows.OUTWARD + 3 - d + axis) * CHUNK + i] / 2
                index = faces.voxels[faces.rows[start + i], axis] + half
                variables[axis, i] = corner[axis] + index * spacing[axis]
        for number in range(ELEMENTS):
            last = number == ELEMENTS - 1
            k = 0 if last else d - 1 - (number >= AREA_ELEMENTS)
            if k or (last and positions):
                _add_basic(elements[number], count, d, sums[k])
                if len(recipe.outputs):
                    _add_extra(elements[number], variables, recipe, sums[k : k + 1])


def sum_faces(
    faces: Faces,
    smoothed: Smoothed,
    layout: Layout,
    spacing: tuple[float, ...],
    corner: Floats,
    *,
    specks: bool = False,
) -> tuple[Floats, Floats]:
    """The integrals (k, column) of x^r n^s over the k-th curvature measure, and the `Texture`.

    The measures are dA for k = d - 1, then (κ1 + κ2) dA, then κ1 κ2 dA. That for k = 0 is
    only summed if the layout has positions. The voxel with the index 0 lies at ``corner``.
    Pinholes and stray voxels count only with ``specks``.
    """
    d = layout.d
    sums, texture = layout.empty_sums(d), np.zeros(len(Texture._fields))
    z, y, x = (Single(1 / side) for side in (1.0, *spacing)[-3:])
    _sum_faces(
        faces, smoothed, directions_table(spacing), by.weighting(d), layout.recipe,
        corner, np.array(spacing), (z, y, x), any(r for r, _ in layout.ranks),
        specks, sums, texture,
    )  # fmt: skip
    return layout.symmetrise(sums), texture
