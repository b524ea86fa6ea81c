"""The voxel faces between two labels, summed for each pair.

A contact's normals come from its own faces alone, smoothed over a few voxels. So they do
not bend at its rim, as those of either grain would, and a flat contact stays flat.

Where a contact ends at the background, the voxels miss the tip of the wedge between the grains
(too much area), or the grains' own edge (too little). With C(t) pairs of voxels t steps apart,
one in each grain, C(t) / t = area + t · rim. So 2 C(1) - C(2) / 2 is free of the rim.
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
MARKS = 3
# Columns of a pair's sums, with three axes also in 2D: the number of faces; the area that the
# rim adds; the vector area, in faces; ∫ n⊗n dA; and ∫ mark dA for each axis and mark.
COUNT, RIM, VECTOR, TENSOR, MARKED, COLUMNS = 0, 1, 2, 5, 11, 11 + 3 * MARKS
# Columns of a listed face: 6 · the place of its lower voxel + 2 · its axis + whether that has
# the higher id; the two ids; and its share of the rim, in quarters.
_CODE, _FIRST, _SECOND, _QUARTERS = range(4)
_FILTER = (1, 2, 3, 4, 3, 2, 1)
# The three components of a smoothed normal share one integer, and stay exact.
_BITS = 21


class _Chains(NamedTuple):
    """The listed faces, the last of each pair, and for each the one before it in its pair."""

    faces: Ints
    lasts: Ints
    earlier: Ints


class _Filters(NamedTuple):
    """For faces along each axis: the steps to some rows of the lattice's corners, and weights.

    A row has eight ``weights`` for spreading, and one for reading.
    """

    steps: Ints
    weights: Ints
    rows: Ints


@cache
def _filters(d: int, spreading: bool) -> _Filters:
    """Steps are (z, y, x) here. Spreading runs along y and x, and reading along z."""
    width = 8 if spreading else 1
    steps, weights = np.zeros((3, 32, 3), np.int64), np.zeros((3, 32, width), np.int64)
    for axis in range(3 - d, 3):
        lines: list[list[tuple[int, Any]]] = [[(0, 1)]] * (3 - d)
        for along in range(3 - d, 3):
            line = _FILTER if (along > 0) == spreading else (1,)
            # Across a face its corners are half a step away.
            taps = np.convolve(line, np.ones(1 + (along != axis), dtype=np.int64))
            lines.append(list(enumerate(taps, (along == axis) - len(line) // 2)))
        if spreading:
            lines[2] = [(lines[2][0][0], np.pad(taps, (0, width - len(taps))) << _BITS * axis)]
        for row, ((z, a), (y, b), (x, c)) in enumerate(product(*lines)):
            steps[axis, row], weights[axis, row] = (z, y, x), a * b * c
    return _Filters(steps, weights, weights.any(axis=2).sum(axis=1))


@bare_kernel
def _list_faces(ids: Ids, size: Ints, background: int, strides: Ints, faces: Ints) -> int:
    """List the faces between two labels, and on both sides of a gap of one voxel between them.

    ``ids`` is flat. Returns the number of faces, even if they do not all fit.
    """
    found = 0
    for axis in range(3):
        step = (size[1] * size[2], size[2], 1)[axis]
        near, far = ids[step:], ids[2 * step :]
        for first in range(0, len(near), 16):
            # Few voxels are candidates. Near the end, all are.
            candidates = (1 << min(len(near) - first, 16)) - 1
            if first + 16 <= len(far):
                own, next_to = load(ids, first, 16), load(near, first, 16)
                met = where(next_to == background, load(far, first, 16), next_to)
                candidates = bits((own != background) & (met != background) & (met != own))
            while candidates:
                here, candidates = first + lowest_bit(candidates), candidates & candidates - 1
                line, x = divmod(np.uint64(here), np.uint64(size[2]))
                z, y = divmod(line, np.uint64(size[1]))
                at = np.int64(z), np.int64(y), np.int64(x)
                left, a, b = size[axis] - 1 - at[axis], ids[here], near[here]
                before = ids[here - step] if at[axis] else background
                after = far[here] if left > 1 else background
                quarters, sides = 2 * (before == background) + 2 * (after == background), 1
                if b == background:
                    b, quarters, sides = after, -1, 2
                if (left == 0) | (a == b) | (a == background) | (b == background):
                    continue
                for side in range(sides):
                    place = at[0] * strides[0] + at[1] * strides[1] + at[2] + side * strides[axis]
                    face = faces[min(found, len(faces) - 1)]
                    face[_CODE], face[_QUARTERS] = 6 * place + 2 * axis + (a > b), quarters
                    face[_FIRST], face[_SECOND] = min(a, b), max(a, b)
                    found += 1
    return found


@bare_kernel
def _chain_pairs(faces: Ints, slots: Ints, earlier: Ints) -> None:
    """Leave the last face of each pair in a hash table, and link each face to the one before."""
    slot, last = 0, len(slots) - 1
    for i in range(len(faces)):
        a, b = faces[i, _FIRST], faces[i, _SECOND]
        if i == 0 or a != faces[i - 1, _FIRST] or b != faces[i - 1, _SECOND]:
            slot = ((a * 0x2545F4914F6CDD1D + b) * 0x61C8864680B583EB >> 32) & last
            while slots[slot] >= 0 and (
                faces[slots[slot], _FIRST] != a or faces[slots[slot], _SECOND] != b
            ):
                slot = (slot + 1) & last
        earlier[i], slots[slot] = slots[slot], i


@bare_kernel
def _sum_pairs(
    chains: _Chains, field: Ints, spread: _Filters, read: _Filters, strides: Ints, own: Ints,
    inverse: Floats, marks: Floats, sums: Floats,
) -> None:  # fmt: skip
    faces, lasts, earlier = chains
    half, voxel = 1 << _BITS - 1, 1 / (inverse[0] * inverse[1] * inverse[2])
    for pair in range(len(lasts)):
        total = sums[pair]
        # Spread the faces, read them, and take them away again.
        for stage in (1, 0, -1):
            face = lasts[pair]
            while face >= 0:
                code, quarters, face = faces[face, _CODE], faces[face, _QUARTERS], earlier[face]
                place, axis, sign = code // 6, code % 6 >> 1, 1 - 2 * (code & 1)
                if stage:
                    for i in range(spread.rows[axis] if quarters >= 0 else 0):
                        start, found = place + spread.steps[axis, i], full(0, 8)
                        if stage > 0:
                            found, more = (
                                load(field, start, 8),
                                load(spread.weights[axis], 8 * i, 8),
                            )
                            found = found + more if sign > 0 else found - more
                        store(field, start, found)
                    continue
                line, last = divmod(np.uint64(place), np.uint64(strides[1]))
                plane, row = divmod(line, np.uint64(strides[0] // strides[1]))
                at = np.int64(plane), np.int64(row), np.int64(last)
                foreign = False
                for along in range(3):
                    foreign |= not own[0, along] <= at[along] < own[1, along]
                if foreign:
                    continue
                packed = half + (half << _BITS)
                for i in range(read.rows[axis]):
                    packed += (
                        field[np.uint64(place + read.steps[axis, i])] * read.weights[axis, i, 0]
                    )
                z, y = (
                    np.float64(packed % (2 * half) - half),
                    np.float64((packed >> _BITS) % (2 * half) - half),
                )
                x = np.float64(packed >> 2 * _BITS)
                if z == y == x == 0 and quarters >= 0:
                    # Where all others cancel, a face stands alone.
                    z, y, x = (
                        1.0 * sign * (axis == 0),
                        1.0 * sign * (axis == 1),
                        1.0 * sign * (axis == 2),
                    )
                total[COUNT] += quarters >= 0
                total[VECTOR + axis] += sign * (quarters >= 0)
                # dA = n · e. A face that looks against those around it is noise.
                facing = sign * (z, y, x)[axis]
                if facing <= 0:
                    continue
                share = facing * voxel / (z * z + y * y + x * x)
                z, y, x = z * inverse[0], y * inverse[1], x * inverse[2]
                size = np.sqrt(z * z + y * y + x * x)
                total[RIM] += share * size * quarters / 4
                if quarters < 0:
                    continue
                products = z * z, z * y, z * x, y * y, y * x, x * x
                for i in range(6):
                    total[TENSOR + i] += share / size * products[i]
                for along in range(3):
                    for i in range(MARKS):
                        mark = marks[along, 2 * at[along] + (along == axis), i]
                        total[MARKED + MARKS * along + i] += share * size * mark


def sum_contacts(
    ids: Ids, background: int, own: Ints, spacing: tuple[float, ...], marks: Floats
) -> tuple[NDArray[np.int64], Floats]:
    """The pairs of ids in a stack, the lower first, and the sums of each.

    Only faces whose lower voxel lies in the box ``own`` count; the others lend their normals.
    ``marks`` has the values (axis, twice the position, mark) to be integrated.
    """
    d, faces = len(spacing), np.empty((ids.size // 4 + 1, 4), np.int64)
    size = np.add(ids.shape, [2 * SIGHT * (d == 3), 2 * SIGHT, 2 * SIGHT])
    strides = np.array([size[1] * size[2], size[2], 1])
    voxels = ids.reshape(-1), np.array(ids.shape), background, strides
    while (count := _list_faces(*voxels, faces)) > len(faces):
        faces = np.empty((count, 4), np.int64)
    faces = faces[:count]
    if not count:
        return faces[:, _FIRST:_QUARTERS], np.zeros((0, COLUMNS))
    slots, earlier = np.full(2 << len(faces).bit_length(), -1), np.empty(len(faces), np.int64)
    _chain_pairs(faces, slots, earlier)
    lasts = slots[slots >= 0]
    sums, first = np.zeros((len(lasts), COLUMNS)), SIGHT * strides[3 - d :].sum()
    spread, read = (
        own._replace(steps=own.steps @ strides + first)
        for own in (_filters(d, True), _filters(d, False))
    )
    _sum_pairs(
        _Chains(faces, lasts, earlier), np.zeros(size.prod(), np.int64), spread, read,
        strides, own, 1 / np.array((1.0, *spacing)[-3:]), marks, sums,
    )  # fmt: skip
    counted = sums.any(axis=1)
    return faces[lasts[counted], _FIRST:_QUARTERS], sums[counted]
