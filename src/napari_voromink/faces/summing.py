"""Sum the elements of all open faces of a boundary into tensors.

`sum_faces` lets two kernels take turns until no face is left. `_gather_chunks` smooths each region
when it gets there, and fills a few chunks with the next faces. `_sum_chunks` finds their shapes,
weights and elements, and adds these to each object's sums. Neither kernel allocates, so all their
scratch space is made here, and handed to them in named tuples.
"""

from typing import NamedTuple

import numpy as np

from ..core.compiling import bare_kernel, routine, summing_routine
from ..core.lanes import SPARE, absolute, bits, full, where
from ..core.types import Floats, Ints
from ..voronoi.boundary import MARGIN, Bits, Boundary, Bytes, Indices, Objects
from ..voronoi.moments import Layout
from ..voronoi.products import Recipe, Workspace, add_to_one_row
from . import shape as rows
from .chunks import (
    DIRECTION_BITS,
    DIRECTION_MASK,
    Chunks,
    directions_table,
    gather,
    list_faces,
    place_faces,
)
from .elements import (
    AMOUNT,
    AREA_ELEMENTS,
    ELEMENT_ROWS,
    ELEMENTS,
    GAUSSIAN_ELEMENT,
    MORE_AREA,
    WEIGHTS,
    Weighting,
    fill_elements,
    fill_features,
    weigh_scales,
    weighting,
)
from .shape import CHUNK, LANES, ONE, Single, Vector, describe, get_row, put_row
from .smoothing import (
    COARSE,
    FINE,
    RAW,
    SCALES,
    SIGHT,
    Packed,
    Singles,
    cut_out,
    in_3d,
    smooth,
    unpack,
)
from .texture import TEXTURE_COLUMNS, add_texture

# The `bits` of a mask that is true in every lane.
_ALL_LANES = (1 << LANES) - 1

# The entries of `_GatheringScratch.state`, with which gathering goes on where it stopped.
_OWNER = 0  # the object at hand
_FACE_COUNT = 1  # how many faces it has
_FACES_DONE = 2  # how many of them are gathered
_SMOOTHED_REGION = 3  # the region whose scales are in the scratch space


class FaceSums(NamedTuple):
    """The local estimate of some objects.

    Attributes
    ----------
    integrals : (object, k, column) array
        The integrals of x^r n^s over the k-th curvature measure: dA for k = d - 1, then
        (κ1 + κ2) dA, then κ1 κ2 dA. That for k = 0 is only summed if the layout has positions.
    texture : (object, column) array
        The columns are the fields of `Texture`.
    flat : (object,) array
        The number of faces that lie in a wide plane of the lattice.
    """

    integrals: Floats
    texture: Floats
    flat: Floats


class _Boxes(NamedTuple):
    """The box of each region's mask that its faces see. There are always three axes.

    Attributes
    ----------
    flat, starts, shapes
        The fields of `Masks`.
    lows, sizes, strides : (region, 3) arrays
        Where the box begins in the mask, its sides, and the steps along its axes.
    zero_places : (region,) array
        Where the voxel with the index 0 would lie in the box, once that is smoothed and packed.
    rim
        The width of the masks' rim that `cut_out` ignores.
    """

    flat: Bytes
    starts: Ints
    shapes: Ints
    lows: Ints
    sizes: Ints
    strides: Ints
    zero_places: Ints
    rim: int


class _GatheringScratch(NamedTuple):
    """Space for `_gather_chunks`, which also keeps its state between calls.

    Attributes
    ----------
    raw_and_fine, coarse, packed_box
        The arrays of `smooth`, for the largest box.
    centres
        Where the voxels of one run of faces lie in the box.
    codes
        The faces of the object at hand.
    state
        The entries `_OWNER`, `_FACE_COUNT`, `_FACES_DONE` and `_SMOOTHED_REGION`.
    """

    raw_and_fine: Bytes
    coarse: Singles
    packed_box: Packed
    centres: Ints
    codes: Ints
    state: Ints

    @classmethod
    def empty(cls, boundary: Boundary, boxes: _Boxes) -> "_GatheringScratch":
        """Allocate the space, in the state before the first object."""
        d = boundary.voxels.shape[1]
        box_size = boxes.sizes.prod(axis=1).max() + SPARE
        most_faces = 2 * d * boundary.owned.max()
        return cls(
            raw_and_fine=np.empty((2, box_size), np.uint8),
            coarse=np.zeros(box_size, Single),
            packed_box=np.empty(box_size, np.uint32),
            centres=np.empty(CHUNK, np.int64),
            codes=np.empty(most_faces + 1, np.int64),
            state=np.array([-1, 0, 0, -1]),
        )


class _SummingScratch(NamedTuple):
    """Space for `_sum_chunks` to work on one chunk.

    Attributes
    ----------
    units, weights
        The hidden layer of the network, and its result.
    kept
        1 for the faces that count, and 0 for the others.
    elements
        The flat rows of each element.
    amounts, products
        The weights and the space for `add_to_one_row`.
    """

    units: Singles
    weights: Singles
    kept: Singles
    elements: Singles
    amounts: Floats
    products: Workspace

    @classmethod
    def empty(cls, layout: Layout, constants: Weighting) -> "_SummingScratch":
        """Allocate the space, with all faces kept."""
        return cls(
            units=np.empty(len(constants.even) * CHUNK, Single),
            weights=np.empty(WEIGHTS * CHUNK, Single),
            kept=np.ones(CHUNK, Single),
            elements=np.empty((ELEMENTS, ELEMENT_ROWS * CHUNK), Single),
            amounts=np.zeros(CHUNK),
            products=layout.recipe.empty_workspace(layout.d),
        )


class _Request(NamedTuple):
    """What is summed, and where the faces lie.

    Attributes
    ----------
    recipe
        `Recipe.if_needed` for the extra ranks.
    has_positions
        Whether any rank has r > 0.
    specks, corners, spacing
        The arguments of `sum_faces`.
    voxels
        The indices of the boundary voxels.
    inverse_spacing
        One over the spacing, with three axes.
    """

    recipe: Recipe | None
    has_positions: bool
    specks: bool
    voxels: Indices
    corners: Floats
    spacing: Floats
    inverse_spacing: Vector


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
    """Compute the local estimate of each object of a boundary.

    Parameters
    ----------
    corners : (object, axis) array
        The position of the voxel with the index 0, in each object's moments.
    continued
        Whether a mask goes straight on from within its margin. Otherwise it is empty beyond.
    specks
        Whether pinholes and stray voxels count.
    chunks
        The chunks to work in. If they can keep all faces, they hold their shapes and features
        afterwards, which the calibration reads.
    """
    boxes = _seen_boxes(boundary, rim=MARGIN if continued else 0)
    table = directions_table(spacing)
    constants = weighting(layout.d)
    if chunks is None:
        chunks = Chunks.empty(2 * len(boundary.members))
    gathering = _GatheringScratch.empty(boundary, boxes)
    summing = _SummingScratch.empty(layout, constants)
    inverse_z, inverse_y, inverse_x = (Single(1 / side) for side in (1.0, *spacing)[-3:])
    request = _Request(
        recipe=layout.recipe.if_needed,
        has_positions=layout.has_positions,
        specks=specks,
        voxels=boundary.voxels,
        corners=corners,
        spacing=np.array(spacing),
        inverse_spacing=(inverse_z, inverse_y, inverse_x),
    )

    objects = boundary.objects
    object_count = len(boundary.boxes)
    sums = layout.empty_sums(object_count, layout.d)
    texture = np.zeros((object_count, TEXTURE_COLUMNS))
    while run_count := _gather_chunks(chunks, boxes, objects, boundary.exposed, table, gathering):
        _sum_chunks(chunks, run_count, constants, request, summing, sums, texture)
    return FaceSums(layout.symmetrise(sums), texture[:, :-1], texture[:, -1])


def _seen_boxes(boundary: Boundary, rim: int) -> _Boxes:
    """Find the box that reaches `SIGHT` voxels beyond the owned voxels of each region."""
    masks = boundary.masks
    lowest, highest = np.moveaxis(boundary.owned_bounds, 1, 0)
    is_3d = lowest.shape[1] == 3
    sizes = in_3d(np.maximum(highest - lowest + 1, 0) + 2 * SIGHT, 1)
    strides = np.ones_like(sizes)
    strides[:, 0] = sizes[:, 1] * sizes[:, 2] if is_3d else 0
    strides[:, 1] = sizes[:, 2]
    # Smoothing uses up all of the sight but one voxel.
    first_packed = in_3d(lowest - 1)
    return _Boxes(
        flat=masks.flat,
        starts=masks.starts,
        shapes=in_3d(masks.shapes, 1),
        lows=in_3d(lowest - SIGHT - masks.corners),
        sizes=sizes,
        strides=strides,
        zero_places=-(first_packed * strides).sum(axis=1),
        rim=rim,
    )


@bare_kernel
def _gather_chunks(
    chunks: Chunks,
    boxes: _Boxes,
    objects: Objects,
    exposed: Bits,
    table: Singles,
    scratch: _GatheringScratch,
) -> int:
    """Fill the chunks with the next faces, and return the number of runs, or 0 if none are left.

    ``exposed`` is that of the `Boundary`, and ``table`` comes from `directions_table`.
    """
    packed, _, place, even, _, _, faces, runs = chunks
    flat, starts, shapes, lows, sizes, strides, zero_places, rim = boxes
    voxels, members, firsts, region_of = objects
    raw_and_fine, coarse, packed_box, centres, codes, state = scratch
    owner = state[_OWNER]
    face_count = state[_FACE_COUNT]
    faces_done = state[_FACES_DONE]
    smoothed_region = state[_SMOOTHED_REGION]

    run_count = 0
    filled = 0
    while filled < CHUNK * len(packed):
        # Go on to the next object.
        if faces_done == face_count:
            if owner + 1 == len(region_of):
                break
            owner += 1
            owned_voxels = members[firsts[owner] : firsts[owner + 1]]
            face_count = list_faces(exposed, owned_voxels, voxels.shape[1], codes)
            faces_done = 0
            continue

        region = region_of[owner]
        box_strides = strides[region]
        if region != smoothed_region:
            size = sizes[region]
            mask = flat[starts[region] :]
            cut_out(mask, shapes[region], lows[region], size, rim, raw_and_fine[RAW])
            smooth(raw_and_fine, coarse, size[0] * size[1] * size[2], box_strides, packed_box)
            smoothed_region = region

        # A run ends with the chunk, or with the object.
        chunk = filled // CHUNK
        first = filled % CHUNK
        run_length = min(CHUNK - first, face_count - faces_done)
        run_codes = codes[faces_done : faces_done + run_length]
        place_faces(
            run_codes,
            voxels,
            zero_places[region],
            box_strides,
            table,
            place[chunk, first:],
            even[chunk, first:],
            faces[chunk, first:],
            centres,
        )
        gather(run_codes, centres, box_strides, packed_box, packed[chunk, first:])
        runs[run_count, 0] = owner
        runs[run_count, 1] = filled
        runs[run_count, 2] = run_length
        run_count += 1
        filled += run_length
        faces_done += run_length

    state[_OWNER] = owner
    state[_FACE_COUNT] = face_count
    state[_FACES_DONE] = faces_done
    state[_SMOOTHED_REGION] = smoothed_region
    return run_count


@routine
def _leave_out_specks(fine: Singles, d: int, weights: Singles, kept: Singles) -> None:
    """Mark the faces of pinholes and stray voxels in ``kept``, and give them weights of no effect.

    Such a voxel has no like neighbour, so at the ``fine`` scale only the filter's middle tap is
    left of it.
    """
    middle_tap = 1 / (1 << d)
    for i in range(0, CHUNK, LANES):
        level = get_row(fine, rows.LEVEL, i)
        jump = get_row(fine, rows.JUMP, i)
        # This is the lesser of how full the inner voxel is, and how empty the outer one is.
        weaker_side = (1 + jump - absolute(level)) / 2
        is_kept = weaker_side != middle_tap
        put_row(kept, 0, i, where(is_kept, full(ONE, LANES), 0))
        if bits(is_kept) == _ALL_LANES:
            continue
        for row in range(WEIGHTS):
            # The area has the factor 1 + w, and every other element has the factor w.
            no_effect = -1.0 * (row == MORE_AREA)
            put_row(weights, row, i, where(is_kept, get_row(weights, row, i), no_effect))


@summing_routine
def _add_basic_ranks(element: Singles, count: int, d: int, sums: Floats) -> None:
    """Add the amount of ``count`` elements, and the amount times n⊗n, to one row of sums."""
    total = zz = zy = zx = yy = yx = xx = 0.0
    for i in range(count):
        z = np.float64(element[i])
        y = np.float64(element[CHUNK + i])
        x = np.float64(element[2 * CHUNK + i])
        amount = np.float64(element[AMOUNT * CHUNK + i])
        total += amount
        zz += amount * z * z
        zy += amount * z * y
        zx += amount * z * x
        yy += amount * y * y
        yx += amount * y * x
        xx += amount * x * x
    sums[0] += total
    tensor = zz, zy, zx, yy, yx, xx
    # A plane lacks the three components with z.
    first_component = 3 * (3 - d)
    for component in range(first_component, 6):
        sums[1 + component - first_component] += tensor[component]


@routine
def _add_extra_ranks(
    element: Singles,
    codes: Ints,
    voxels: Indices,
    corner: Floats,
    spacing: Floats,
    recipe: Recipe | None,
    has_positions: bool,
    amounts: Floats,
    products: Workspace,
    sums: Floats,
) -> None:
    """Add the products of positions and normals to one row of sums, if there is a recipe.

    The position of an element is the centre of its face, whose code is in ``codes``.
    """
    if recipe is None:
        return
    d = len(spacing)
    count = len(codes)
    variables = products.variables
    for i in range(count):
        amounts[i] = element[AMOUNT * CHUNK + i]
    for axis in range(d):
        axis_in_3d = 3 - d + axis
        normals = element[axis_in_3d * CHUNK :]
        for i in range(count):
            variables[d + axis, i] = normals[i]
        if not has_positions:
            continue
        for i in range(count):
            voxel = codes[i] >> DIRECTION_BITS
            face_axis = (codes[i] & DIRECTION_MASK) // 2
            half_step = (codes[i] & 1) - 0.5
            index = voxels[voxel, axis] + (face_axis == axis_in_3d) * half_step
            variables[axis, i] = corner[axis] + index * spacing[axis]
    add_to_one_row(sums, amounts, count, recipe, products)


@bare_kernel
def _sum_chunks(
    chunks: Chunks,
    run_count: int,
    constants: Weighting,
    request: _Request,
    scratch: _SummingScratch,
    sums: Floats,
    texture: Floats,
) -> None:
    """Add the faces of the first ``run_count`` runs to their objects.

    ``sums`` is (object, k, column), and ``texture`` is (object, column); see `FaceSums`.
    """
    packed, all_around, place, even, all_odd, all_shapes, faces, runs = chunks
    recipe, has_positions, specks, voxels, corners, spacing, inverse_spacing = request
    units, weights, kept, elements, amounts, products = scratch
    d = len(spacing)
    voxels_are_cubes = inverse_spacing[0] == inverse_spacing[1] == inverse_spacing[2] == 1
    for run in range(run_count):
        owner = runs[run, 0]
        chunk = runs[run, 1] // CHUNK
        first = runs[run, 1] % CHUNK
        count = runs[run, 2]
        shapes = all_shapes[chunk % len(all_shapes)]
        around = all_around[chunk % len(all_around)]

        # At a chunk's first run, find the elements of all its faces.
        if first == 0:
            unpack(packed[chunk], around)
            for scale in range(SCALES):
                at_scale = around[scale * rows.AROUND_ROWS * CHUNK :]
                describe(at_scale, place[chunk], voxels_are_cubes, scale == COARSE, shapes[scale])
            odd = all_odd[chunk % len(all_odd)]
            fill_features(shapes, even[chunk], odd)
            weigh_scales(constants, even[chunk], odd, units, weights)
            if not specks:
                _leave_out_specks(shapes[FINE], d, weights, kept)
            fill_elements(shapes, place[chunk], weights, kept, inverse_spacing, d == 2, elements)

        fine = shapes[FINE, first:]
        coarse = shapes[COARSE, first:]
        add_texture(around[first:], fine, coarse, count, texture[owner])
        codes = faces[chunk, first : first + count]
        for number in range(ELEMENTS):
            is_gaussian = number == GAUSSIAN_ELEMENT
            if is_gaussian:
                k = 0
            elif number < AREA_ELEMENTS:
                k = d - 1
            else:
                k = d - 2
            # Without positions, the Euler characteristic gives k = 0 exactly.
            if k > 0 or (is_gaussian and has_positions):
                element = elements[number, first:]
                _add_basic_ranks(element, count, d, sums[owner, k])
                _add_extra_ranks(
                    element,
                    codes,
                    voxels,
                    corners[owner],
                    spacing,
                    recipe,
                    has_positions,
                    amounts,
                    products,
                    sums[owner, k],
                )
