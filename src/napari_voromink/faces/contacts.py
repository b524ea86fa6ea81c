"""The voxel faces between two labels, summed for each pair.

**Normals.** A contact's normals come from its own faces alone, smoothed over a few voxels. So they
do not bend at its rim, as those of either grain would, and a flat contact stays flat. A face with
the axis e and the smoothed normal n has the area n · e.

**The rim.** Where a contact ends at the background, the voxels miss the tip of the wedge between
the grains (too much area), or the grains' own edge (too little). With C(t) pairs of voxels t steps
apart, one in each grain, C(t) / t = area + t · rim. So 2 C(1) - C(2) / 2 is free of the rim. Beside
C(1), this gives a face half its area more for each background voxel right behind its two voxels.
It also takes half a face away for each *gap*, a single background voxel between the two labels. A
gap is listed as its two faces, with minus a quarter each.

**Steps.** `_list_faces` finds all faces and gaps, `_chain_pairs` links those of each pair, and
`_sum_pairs` takes one pair at a time. It spreads the pair's faces into a *field* of vectors on the
lattice's corners, reads the normals from that, and clears it again.

Arrays here always have three axes (z, y, x). See "Contacts" in docs/appendix/method.md.
"""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel
from ..core.lanes import bits, full, load, lowest_bit, store, where
from ..core.types import Floats, Ids, Ints

# How far, in voxels, a face sees the others.
SIGHT = 5
# The number of marks along each axis. A mark is a function of position that is to be integrated.
MARKS = 3

# The columns of a pair's sums.
COUNT = 0  # the number of faces
RIM = 1  # the area that the rim adds
VECTOR = 2  # the vector area, in faces: 3 columns
TENSOR = 5  # ∫ n⊗n dA: 6 columns
MARKED = 11  # ∫ mark dA, for each axis and mark
COLUMNS = MARKED + 3 * MARKS

# The columns of a listed face.
_CODE = 0  # 6 · its lower voxel's place in the field + 2 · its axis + whether that id is higher
_LOW_ID = 1
_HIGH_ID = 2
_QUARTERS = 3  # its share of the rim, in quarters of its area; negative for a gap
_FACE_COLUMNS = 4

# The filter that smooths the normals, along each axis.
_FILTER = (1, 2, 3, 4, 3, 2, 1)
# Room for the rows of one face's stencil.
_STENCIL_ROWS = 32
# The three components of a vector share one integer, with this many bits each, and stay exact.
_BITS = 21
# Added to a component, this makes it positive, so that it borrows nothing from the next.
_BIAS = 1 << (_BITS - 1)
# Voxels that are searched for faces at once.
_SEARCH_LANES = 16
# Corners to which a face spreads along x: one more than the filter has taps.
_ROW_LANES = 8
# Two large odd numbers, which scramble a pair of ids into a hash.
_HASH_FIRST = 0x2545F4914F6CDD1D
_HASH_BOTH = 0x61C8864680B583EB

# The passes of `_sum_pairs` over a pair's faces.
_SPREAD = 1
_READ = 0
_CLEAR = -1


class _Chains(NamedTuple):
    """The listed faces, with those of each pair linked from the last to the first.

    Attributes
    ----------
    faces : (face, 4) array
        From `_list_faces`.
    lasts : (pair,) array
        The last face of each pair.
    earlier : (face,) array
        The face before each one in its pair, or -1.
    """

    faces: Ints
    lasts: Ints
    earlier: Ints


class _Stencils(NamedTuple):
    """The rows of the field that a face touches, for a face along each axis.

    Attributes
    ----------
    steps : (axis, row, 3) or (axis, row) array
        The step from the face's lower voxel to the start of each row: along z, y and x, or in the
        flat field.
    weights : (axis, row, lane) array
        A row has eight weights for spreading, and one for reading.
    row_counts : (axis,) array
        The number of rows in use.
    """

    steps: Ints
    weights: Ints
    row_counts: Ints

    def in_field(self, strides: Ints, margin: int) -> "_Stencils":
        """Convert the steps for a flat field, whose first voxel lies at the place ``margin``."""
        return self._replace(steps=self.steps @ strides + margin)


def sum_contacts(
    ids: Ids, background: int, counted_box: Ints, spacing: tuple[float, ...], marks: Floats
) -> tuple[NDArray[np.int64], Floats]:
    """Find the pairs of labels that touch in a stack of ids, and sum the faces of each pair.

    Parameters
    ----------
    ids : (z, y, x) array
        A 2D image is a stack of one plane.
    counted_box : (2, 3) array
        The low and the high corner of a box. Only faces whose lower voxel lies in it count, and
        the others lend their normals.
    marks : (axis, twice the position, mark) array
        The values to be integrated. Faces lie at whole and at half positions.

    Returns
    -------
    pairs : (pair, 2) array
        The two ids, with the lower one first.
    sums : (pair, column) array
        In the columns from `COUNT` to `MARKED`.
    """
    d = len(spacing)
    margins = [SIGHT if d == 3 else 0, SIGHT, SIGHT]
    field_shape = np.add(ids.shape, np.multiply(2, margins))
    strides = np.array([field_shape[1] * field_shape[2], field_shape[2], 1])

    faces = _find_faces(ids, background, strides)
    id_columns = slice(_LOW_ID, _HIGH_ID + 1)
    if not len(faces):
        return faces[:, id_columns], np.zeros((0, COLUMNS))
    chains = _link_faces(faces)

    field = np.zeros(field_shape.prod(), np.int64)
    margin = SIGHT * strides[3 - d :].sum()
    spreading = _stencils(d, for_spreading=True).in_field(strides, margin)
    reading = _stencils(d, for_spreading=False).in_field(strides, margin)
    inverse_spacing = 1 / np.array((1.0, *spacing)[-3:])
    sums = np.zeros((len(chains.lasts), COLUMNS))
    _sum_pairs(
        chains, field, spreading, reading, strides, counted_box, inverse_spacing, marks, sums
    )
    is_counted = sums.any(axis=1)
    return faces[chains.lasts[is_counted], id_columns], sums[is_counted]


def _find_faces(ids: Ids, background: int, strides: Ints) -> Ints:
    """Return the rows of `_list_faces`. If the first guess of their number is low, list again."""
    flat_ids = ids.reshape(-1)
    shape = np.array(ids.shape)
    faces = np.empty((ids.size // 4 + 1, _FACE_COLUMNS), np.int64)
    count = _list_faces(flat_ids, shape, background, strides, faces)
    if count > len(faces):
        faces = np.empty((count, _FACE_COLUMNS), np.int64)
        _list_faces(flat_ids, shape, background, strides, faces)
    return faces[:count]


def _link_faces(faces: Ints) -> _Chains:
    """Link the faces of each pair, with a hash table that is at most half full."""
    slots = np.full(2 << len(faces).bit_length(), -1)
    earlier = np.empty(len(faces), np.int64)
    _chain_pairs(faces, slots, earlier)
    return _Chains(faces, slots[slots >= 0], earlier)


@cache
def _stencils(d: int, *, for_spreading: bool) -> _Stencils:
    """Build one half of the filter: spreading smooths along y and x, and reading along z."""
    width = _ROW_LANES if for_spreading else 1
    steps = np.zeros((3, _STENCIL_ROWS, 3), np.int64)
    weights = np.zeros((3, _STENCIL_ROWS, width), np.int64)
    for axis in range(3 - d, 3):
        z_taps = _taps(0, axis, smoothed=not for_spreading) if d == 3 else [(0, 1)]
        y_taps = _taps(1, axis, smoothed=for_spreading)
        x_taps = _taps(2, axis, smoothed=for_spreading)
        if for_spreading:
            # All taps along x become one row of lanes, in the bits of the face's component.
            first_step = x_taps[0][0]
            lanes = np.pad([weight for _, weight in x_taps], (0, width - len(x_taps)))
            x_taps = [(first_step, lanes << (_BITS * axis))]
        for row, taps in enumerate(product(z_taps, y_taps, x_taps)):
            (z, z_weight), (y, y_weight), (x, x_weight) = taps
            steps[axis, row] = z, y, x
            weights[axis, row] = z_weight * y_weight * x_weight
    return _Stencils(steps, weights, weights.any(axis=2).sum(axis=1))


def _taps(along: int, face_axis: int, *, smoothed: bool) -> list[tuple[int, Any]]:
    """List the (step, weight) of the corners that a face touches along one axis."""
    weights = np.array(_FILTER if smoothed else (1,))
    first_step = -(len(weights) // 2)
    if along == face_axis:
        # The face lies on the upper corners of its lower voxel.
        first_step += 1
    else:
        # Across a face, its corners are half a step away on either side.
        weights = np.convolve(weights, [1, 1])
    return list(enumerate(weights, first_step))


@bare_kernel
def _list_faces(ids: Ids, shape: Ints, background: int, strides: Ints, faces: Ints) -> int:
    """List the faces between two labels, and those on both sides of a gap between them.

    ``ids`` is a flat stack of this ``shape``, and ``strides`` are those of the field. Fills in the
    rows of ``faces``, and returns their number even if they do not all fit.
    """
    count = 0
    for axis in range(3):
        step = (shape[1] * shape[2], shape[2], 1)[axis]
        one_on = ids[step:]
        two_on = ids[2 * step :]
        for first in range(0, len(one_on), _SEARCH_LANES):
            # Lanes rule out most voxels. Near the end, where lanes do not fit, all are candidates.
            candidates = (1 << min(len(one_on) - first, _SEARCH_LANES)) - 1
            if first + _SEARCH_LANES <= len(two_on):
                labels = load(ids, first, _SEARCH_LANES)
                adjacent = load(one_on, first, _SEARCH_LANES)
                others = where(adjacent == background, load(two_on, first, _SEARCH_LANES), adjacent)
                are_labels = (labels != background) & (others != background)
                candidates = bits(are_labels & (others != labels))

            while candidates:
                voxel = first + lowest_bit(candidates)
                candidates &= candidates - 1
                line, x = divmod(np.uint64(voxel), np.uint64(shape[2]))
                z, y = divmod(line, np.uint64(shape[1]))
                index = np.int64(z), np.int64(y), np.int64(x)
                steps_to_end = shape[axis] - 1 - index[axis]

                # These four voxels lie in a row along the axis, with the face in the middle.
                before = ids[voxel - step] if index[axis] else background
                lower = ids[voxel]
                upper = one_on[voxel]
                after = two_on[voxel] if steps_to_end > 1 else background
                quarters = 2 * (before == background) + 2 * (after == background)
                sides = 1
                if upper == background:
                    # This may be a gap.
                    upper = after
                    quarters = -1
                    sides = 2
                meets_background = (lower == background) | (upper == background)
                if (steps_to_end == 0) | (lower == upper) | meets_background:
                    continue

                for side in range(sides):
                    place = index[0] * strides[0] + index[1] * strides[1] + index[2]
                    place += side * strides[axis]
                    face = faces[min(count, len(faces) - 1)]
                    face[_CODE] = 6 * place + 2 * axis + (lower > upper)
                    face[_LOW_ID] = min(lower, upper)
                    face[_HIGH_ID] = max(lower, upper)
                    face[_QUARTERS] = quarters
                    count += 1
    return count


@bare_kernel
def _chain_pairs(faces: Ints, slots: Ints, earlier: Ints) -> None:
    """Leave the last face of each pair in a hash table, and link each face to the one before.

    The table ``slots`` begins as all -1, and its length is a power of two.
    """
    slot = 0
    slot_mask = len(slots) - 1
    for i in range(len(faces)):
        low_id = faces[i, _LOW_ID]
        high_id = faces[i, _HIGH_ID]
        # A face of the same pair as the previous one keeps its slot.
        if i == 0 or low_id != faces[i - 1, _LOW_ID] or high_id != faces[i - 1, _HIGH_ID]:
            scrambled = (low_id * _HASH_FIRST + high_id) * _HASH_BOTH
            slot = (scrambled >> 32) & slot_mask
            # Skip the slots of other pairs.
            while slots[slot] >= 0 and (
                faces[slots[slot], _LOW_ID] != low_id or faces[slots[slot], _HIGH_ID] != high_id
            ):
                slot = (slot + 1) & slot_mask
        earlier[i] = slots[slot]
        slots[slot] = i


@bare_kernel
def _sum_pairs(
    chains: _Chains,
    field: Ints,
    spreading: _Stencils,
    reading: _Stencils,
    strides: Ints,
    counted_box: Ints,
    inverse_spacing: Floats,
    marks: Floats,
    sums: Floats,
) -> None:
    """Fill in each pair's row of ``sums``; see `sum_contacts`.

    ``field`` is flat, with these ``strides``, and is all 0 before and after each pair. Each entry
    packs a vector, with z in the lowest bits. Normals point from the lower id to the higher one.
    """
    faces, lasts, earlier = chains
    voxel_volume = 1 / (inverse_spacing[0] * inverse_spacing[1] * inverse_spacing[2])
    for pair in range(len(lasts)):
        total = sums[pair]
        for stage in (_SPREAD, _READ, _CLEAR):
            face = lasts[pair]
            while face >= 0:
                code = faces[face, _CODE]
                quarters = faces[face, _QUARTERS]
                face = earlier[face]
                place = code // 6
                axis = (code % 6) >> 1
                sign = 1 - 2 * (code & 1)
                # The faces of a gap only add to the rim.
                touches = quarters >= 0

                # Add the face's axis to the field around it, or set that field to 0 again.
                if stage != _READ:
                    if not touches:
                        continue
                    for row in range(spreading.row_counts[axis]):
                        start = place + spreading.steps[axis, row]
                        values = full(0, _ROW_LANES)
                        if stage == _SPREAD:
                            values = load(field, start, _ROW_LANES)
                            weights = load(spreading.weights[axis], _ROW_LANES * row, _ROW_LANES)
                            values = values + weights if sign > 0 else values - weights
                        store(field, start, values)
                    continue

                # Skip a face that only lends its normal.
                line, index_x = divmod(np.uint64(place), np.uint64(strides[1]))
                index_z, index_y = divmod(line, np.uint64(strides[0] // strides[1]))
                index = np.int64(index_z), np.int64(index_y), np.int64(index_x)
                is_outside = False
                for along in range(3):
                    is_outside |= not counted_box[0, along] <= index[along] < counted_box[1, along]
                if is_outside:
                    continue

                # Read the smoothed normal (z, y, x), which is no unit vector.
                packed = _BIAS + (_BIAS << _BITS)
                for row in range(reading.row_counts[axis]):
                    corner = np.uint64(place + reading.steps[axis, row])
                    packed += field[corner] * reading.weights[axis, row, 0]
                z = np.float64(packed % (1 << _BITS) - _BIAS)
                y = np.float64((packed >> _BITS) % (1 << _BITS) - _BIAS)
                x = np.float64(packed >> (2 * _BITS))
                if z == y == x == 0 and touches:
                    # Where all others cancel, a face stands alone.
                    z = np.float64(1.0 * sign * (axis == 0))
                    y = np.float64(1.0 * sign * (axis == 1))
                    x = np.float64(1.0 * sign * (axis == 2))
                total[COUNT] += touches
                total[VECTOR + axis] += sign * touches

                # dA = n · e. A face that looks against those around it is noise.
                facing = sign * (z, y, x)[axis]
                if facing <= 0:
                    continue
                # In the world, the face's area is this factor times the length of the normal.
                factor = facing * voxel_volume / (z * z + y * y + x * x)
                z, y, x = z * inverse_spacing[0], y * inverse_spacing[1], x * inverse_spacing[2]
                length = np.sqrt(z * z + y * y + x * x)
                total[RIM] += factor * length * quarters / 4
                if not touches:
                    continue

                products = z * z, z * y, z * x, y * y, y * x, x * x
                for i in range(6):
                    total[TENSOR + i] += factor / length * products[i]
                for along in range(3):
                    twice_position = 2 * index[along] + (along == axis)
                    for i in range(MARKS):
                        mark = marks[along, twice_position, i]
                        total[MARKED + MARKS * along + i] += factor * length * mark
