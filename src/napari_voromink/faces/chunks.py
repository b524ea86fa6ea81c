"""Gather what open faces see into chunks. The faces of several small objects share one."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.compiling import routine
from ..core.types import Ints
from ..voronoi.boundary import Bits, Indices
from . import elements as by
from . import shape as rows
from .shape import CHUNK, Single
from .smoothing import SCALES, Packed, Singles

# Beyond this ratio of spacings, the weights are not extrapolated.
LONGEST_VOXEL = 5.0
# More would leave the cache.
_CHUNKS_AT_ONCE = 16
_NEXT = np.array([1, 2, 0], dtype=np.uint64)


class Chunks(NamedTuple):
    """Flat rows of `CHUNK` faces, for each chunk. Faces that are never filled in stay finite.

    ``around``, ``odd`` and ``shapes`` may have one chunk only, which is then used for all.
    ``faces`` has the codes of `list_faces`, and ``runs`` has rows (object, first face, number
    of faces).
    """

    packed: Packed
    around: Singles
    place: Singles
    even: Singles
    odd: Singles
    shapes: Singles
    faces: Ints
    runs: Ints

    @classmethod
    def empty(cls, faces: int, *, keep: bool = False) -> "Chunks":
        """Room for some of about so many faces, or to ``keep`` all that is known of each."""
        count = faces // CHUNK + 1 if keep else min(faces // CHUNK + 1, _CHUNKS_AT_ONCE)
        kept = count if keep else 1
        return cls(
            np.zeros((count, rows.AROUND_ROWS * CHUNK), np.uint32),
            np.empty((kept, SCALES * rows.AROUND_ROWS * CHUNK), Single),
            np.ones((count, rows.PLACE_ROWS * CHUNK), Single),
            np.zeros((count, by.EVEN_FEATURES * CHUNK), Single),
            np.empty((kept, by.ODD_FEATURES * CHUNK), Single),
            np.zeros((kept, SCALES, rows.SHAPE_ROWS * CHUNK), Single),
            np.empty((count, CHUNK), np.int64),
            np.empty((count * CHUNK, 3), np.int64),
        )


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


@routine
def list_faces(exposed: Bits, members: Ints, d: int, codes: Ints) -> int:
    """Fill in 8 · voxel + direction for each open face. A direction is 2 · axis + is upper."""
    found = 0
    for voxel in members:
        for bit in range(2 * d):
            codes[np.uint64(found)] = 8 * voxel + bit + 2 * (3 - d)
            found += exposed[voxel] >> bit & 1
    return found


@routine
def place_faces(
    codes: Ints, voxels: Indices, zero: int, strides: Ints, table: Singles,
    place: Singles, even: Singles, faces: Ints, middles: Ints,
) -> None:  # fmt: skip
    """Fill in what the faces' directions tell, and where their voxels lie at the coarsest scale."""
    d = voxels.shape[1]
    for i in range(len(codes)):
        voxel, direction, middle = np.uint64(codes[i] >> 3), np.uint64(codes[i] & 7), zero
        for axis in range(d):
            middle += voxels[voxel, axis] * strides[3 - d + axis]
        for row in range(rows.PLACE_ROWS):
            place[row * CHUNK + i] = table[direction, row]
        for row in range(3):
            even[row * CHUNK + i] = table[direction, rows.PLACE_ROWS + row]
        faces[i], middles[i] = codes[i], middle


@routine
def gather(codes: Ints, middles: Ints, strides: Ints, values: Packed, around: Packed) -> None:
    """Read the voxels around the faces."""
    for i in range(len(codes)):
        e = np.uint64((codes[i] & 7) >> 1)
        out = strides[e] * (2 * (codes[i] & 1) - 1)
        a, b = strides[_NEXT[e]], strides[_NEXT[_NEXT[e]]]
        for j in range(3):
            for k in range(3):
                at, row = middles[i] + (j - 1) * a + (k - 1) * b, 3 * j + k
                around[row * CHUNK + i] = values[np.uint64(at)]
                around[(rows.OUTER + row) * CHUNK + i] = values[np.uint64(at + out)]
