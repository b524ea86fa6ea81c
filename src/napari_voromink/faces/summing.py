"""Sum the elements of all open faces of a boundary into tensors."""

from typing import NamedTuple

import numpy as np

from ..core.compiling import bare_kernel, routine, summing_routine
from ..core.lanes import SPARE, bits, full, size_of, where
from ..core.types import Floats, Ints
from ..voronoi.binning import Numbers
from ..voronoi.boundary import MARGIN, Bits, Boundary, Bytes, Indices, Objects
from ..voronoi.moments import Layout, Recipe, add_products
from . import elements as by
from . import shape as rows
from .chunks import Chunks, directions_table, gather, list_faces, place_faces
from .elements import AMOUNT, AREA_ELEMENTS, ELEMENT_ROWS, ELEMENTS, fill_elements
from .shape import CHUNK, LANES, ONE, Single, Vector, get_row, put_row
from .smoothing import SCALES, SIGHT, Packed, Singles, cut_out, in_3d, smooth, unpack
from .texture import TEXTURE_COLUMNS, add_texture


class FaceSums(NamedTuple):
    """For each object.

    ``integrals`` (k, column) are those of x^r n^s over the k-th curvature measure: dA for
    k = d - 1, then (κ1 + κ2) dA, then κ1 κ2 dA. That for k = 0 is only summed if the layout has
    positions. ``texture`` has the columns of `Texture`, and ``flat`` counts the faces that lie
    in a wide plane of the lattice.
    """

    integrals: Floats
    texture: Floats
    flat: Floats


class _Windows(NamedTuple):
    """For each region: its mask within ``flat``, and the box of it that its faces see.

    ``zeros`` are where the voxel with the index 0 lies in the box. ``rim`` is that of `cut_out`.
    """

    flat: Bytes
    starts: Ints
    shapes: Ints
    lows: Ints
    sizes: Ints
    strides: Ints
    zeros: Ints
    rim: int


class _GatheringRoom(NamedTuple):
    """For a window at each scale, and the faces of a chunk and of an object.

    ``state`` keeps the object, how many faces it has, how many are done, and the region at hand.
    """

    small: Bytes
    wide: Singles
    scales: Packed
    middles: Ints
    codes: Ints
    state: Ints


class _SummingRoom(NamedTuple):
    """For one chunk. ``kept`` marks the faces that count, and ``none`` is all 0."""

    units: Singles
    weights: Singles
    kept: Singles
    elements: Singles
    monomials: Floats
    none: Numbers


class _Wanted(NamedTuple):
    """What is summed, and where the faces lie. ``inverse`` is that of the spacing, in 3D."""

    recipe: Recipe | None
    positions: bool
    specks: bool
    voxels: Indices
    corners: Floats
    spacing: Floats
    inverse: Vector


@routine
def _leave_out_specks(fine: Singles, d: int, weights: Singles, kept: Singles) -> None:
    """A pinhole or a stray voxel has no like neighbour, so only the filter's middle tap is left."""
    middle = 1 / (1 << d)
    for i in range(0, CHUNK, LANES):
        level, jump = get_row(fine, rows.LEVEL, i), get_row(fine, rows.JUMP, i)
        counts = (1 + jump - size_of(level)) / 2 != middle
        put_row(kept, 0, i, where(counts, full(ONE, LANES), 0))
        for row in range(by.WEIGHTS if bits(counts) != (1 << LANES) - 1 else 0):
            put_row(
                weights,
                row,
                i,
                where(counts, get_row(weights, row, i), -1.0 * (row == by.MORE_AREA)),
            )


@summing_routine
def _add_basic(element: Singles, count: int, d: int, sums: Floats) -> None:
    """The amount, and the amount times n⊗n."""
    whole = zz = zy = zx = yy = yx = xx = 0.0
    for i in range(count):
        z, y = np.float64(element[i]), np.float64(element[CHUNK + i])
        x, amount = np.float64(element[2 * CHUNK + i]), np.float64(element[AMOUNT * CHUNK + i])
        whole += amount
        zz, zy, zx = zz + amount * z * z, zy + amount * z * y, zx + amount * z * x
        yy, yx, xx = yy + amount * y * y, yx + amount * y * x, xx + amount * x * x
    sums[0] += whole
    totals = zz, zy, zx, yy, yx, xx
    for column in range(3 * (3 - d), 6):
        sums[column + 3 * d - 8] += totals[column]


@routine
def _add_extra(
    element: Singles, codes: Ints, voxels: Indices, corner: Floats, spacing: Floats,
    recipe: Recipe | None, monomials: Floats, none: Numbers, sums: Floats,
) -> None:  # fmt: skip
    """Positions are the centres of the faces."""
    if recipe is None:
        return
    d, count = len(spacing), len(codes)
    for i in range(count):
        monomials[-1, i], monomials[-2, i] = element[AMOUNT * CHUNK + i], 0.0
        for axis in range(d):
            half = ((codes[i] & 7) // 2 == 3 - d + axis) * ((codes[i] & 1) - 0.5)
            monomials[axis, i] = corner[axis] + (voxels[codes[i] >> 3, axis] + half) * spacing[axis]
            monomials[d + axis, i] = element[(3 - d + axis) * CHUNK + i]
    add_products(sums, none[:count], monomials[-1], monomials[-2], monomials, 2 * d, recipe)


@bare_kernel
def _gather_chunks(
    chunks: Chunks, windows: _Windows, objects: Objects, exposed: Bits, table: Singles,
    room: _GatheringRoom,
) -> int:  # fmt: skip
    """Fill the chunks with the next faces, and return the number of `Chunks.runs`."""
    packed, _, place, even, _, _, faces, runs = chunks
    flat, starts, shapes, lows, sizes, strides, zeros, rim = windows
    voxels, members, firsts, region_of = objects
    small, wide, scales, middles, codes, state = room
    owner, count, done, smoothed, found, filled = state[0], state[1], state[2], state[3], 0, 0
    while filled < CHUNK * len(packed):
        if done == count:
            if owner + 1 == len(region_of):
                break
            owner, done = owner + 1, 0
            own = members[firsts[owner] : firsts[owner + 1]]
            count = list_faces(exposed, own, voxels.shape[1], codes)
            continue
        region, chunk, at = region_of[owner], filled // CHUNK, filled % CHUNK
        if region != smoothed:
            smoothed, size = region, sizes[region]
            cut_out(flat[starts[region] :], shapes[region], lows[region], size, rim, small[0])
            smooth(small, wide, size[0] * size[1] * size[2], strides[region], scales)
        taken = min(CHUNK - at, count - done)
        some, steps = codes[done : done + taken], strides[region]
        place_faces(
            some, voxels, zeros[region], steps, table,
            place[chunk, at:], even[chunk, at:], faces[chunk, at:], middles,
        )  # fmt: skip
        gather(some, middles, steps, scales, packed[chunk, at:])
        runs[found, 0], runs[found, 1], runs[found, 2] = owner, filled, taken
        found, filled, done = found + 1, filled + taken, done + taken
    state[0], state[1], state[2], state[3] = owner, count, done, smoothed
    return found


@bare_kernel
def _sum_chunks(
    chunks: Chunks, filled: int, constants: by.Weighting, wanted: _Wanted, room: _SummingRoom,
    sums: Floats, texture: Floats,
) -> None:  # fmt: skip
    """Add the faces of the first ``filled`` runs."""
    packed, arounds, place, even, odd, shapes, faces, runs = chunks
    recipe, positions, specks, voxels, corners, spacing, inverse = wanted
    units, weights, kept, elements, monomials, none = room
    d, cubes = len(spacing), inverse[0] == inverse[1] == inverse[2] == 1
    for run in range(filled):
        owner, count = runs[run, 0], runs[run, 2]
        chunk, at = runs[run, 1] // CHUNK, runs[run, 1] % CHUNK
        own, around = shapes[chunk % len(shapes)], arounds[chunk % len(arounds)]
        if at == 0:
            unpack(packed[chunk], around)
            for scale in range(SCALES):
                seen = around[scale * rows.AROUND_ROWS * CHUNK :]
                rows.describe(seen, place[chunk], cubes, scale == by.COARSE, own[scale])
            by.fill_features(own, even[chunk], odd[chunk % len(odd)])
            by.weigh_scales(constants, even[chunk], odd[chunk % len(odd)], units, weights)
            if not specks:
                _leave_out_specks(own[by.FINE], d, weights, kept)
            fill_elements(own, place[chunk], weights, kept, inverse, d == 2, elements)
        add_texture(around[at:], own[by.FINE, at:], own[by.COARSE, at:], count, texture[owner])
        for number in range(ELEMENTS):
            last = number == ELEMENTS - 1
            k = 0 if last else d - 1 - (number >= AREA_ELEMENTS)
            if k or (last and positions):
                element = elements[number, at:]
                _add_basic(element, count, d, sums[owner, k])
                _add_extra(
                    element, faces[chunk, at : at + count], voxels, corners[owner], spacing,
                    recipe, monomials, none, sums[owner, k : k + 1],
                )  # fmt: skip


def _windows(boundary: Boundary, rim: int) -> _Windows:
    masks, (first, last) = boundary.masks, np.moveaxis(boundary.owned_bounds, 1, 0)
    sizes = in_3d(np.maximum(last - first + 1, 0) + 2 * SIGHT, 1)
    strides = np.ones_like(sizes)
    strides[:, 0], strides[:, 1] = sizes[:, 1] * sizes[:, 2] * (first.shape[1] == 3), sizes[:, 2]
    zeros = -(in_3d(first - 1) * strides).sum(axis=1)
    shapes, lows = in_3d(masks.shapes, 1), in_3d(first - SIGHT - masks.corners)
    return _Windows(masks.flat, masks.starts, shapes, lows, sizes, strides, zeros, rim)


def sum_faces(
    boundary: Boundary,
    layout: Layout,
    spacing: tuple[float, ...],
    corners: Floats,
    *,
    continued: bool = False,
    specks: bool = False,
    chunks: Chunks | None = None,
) -> FaceSums:
    """The local estimate of each object. Its voxel with the index 0 lies at ``corners[object]``.

    Beyond its margin a mask is empty, unless it is ``continued``: then it goes straight on from
    within the margin. Pinholes and stray voxels count only with ``specks``. Given ``chunks``
    enough for all faces keep their shapes and features.
    """
    d, objects, recipe = layout.d, boundary.objects, layout.recipe
    windows, table = _windows(boundary, MARGIN * continued), directions_table(spacing)
    largest, most = windows.sizes.prod(axis=1).max() + SPARE, 2 * d * boundary.owned.max() + 1
    chunks, constants = chunks or Chunks.empty(2 * len(boundary.members)), by.weighting(d)
    gathering = _GatheringRoom(
        small=np.empty((2, largest), np.uint8),
        wide=np.zeros(largest, Single),
        scales=np.empty(largest, np.uint32),
        middles=np.empty(CHUNK, np.int64),
        codes=np.empty(most, np.int64),
        state=np.array([-1, 0, 0, -1]),
    )
    summing = _SummingRoom(
        units=np.empty(len(constants.even) * CHUNK, Single),
        weights=np.empty(by.WEIGHTS * CHUNK, Single),
        kept=np.ones(CHUNK, Single),
        elements=np.empty((ELEMENTS, ELEMENT_ROWS * CHUNK), Single),
        monomials=recipe.empty_monomials(d, 2),
        none=np.zeros(CHUNK, np.uint32),
    )
    z, y, x = (Single(1 / side) for side in (1.0, *spacing)[-3:])
    positions = any(r for r, _ in layout.ranks)
    wanted = _Wanted(
        recipe.if_needed, positions, specks, boundary.voxels, corners, np.array(spacing), (z, y, x)
    )
    count = len(boundary.boxes)
    sums, texture = layout.empty_sums(count, d), np.zeros((count, TEXTURE_COLUMNS))
    while filled := _gather_chunks(chunks, windows, objects, boundary.exposed, table, gathering):
        _sum_chunks(chunks, filled, constants, wanted, summing, sums, texture)
    return FaceSums(layout.symmetrise(sums), texture[:, :-1], texture[:, -1])
