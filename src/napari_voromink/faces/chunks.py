"""Gather open faces, and the voxels around them, into chunks.

The arithmetic on faces vectorises only if its inputs lie side by side. So the routines here copy
them into the rows that `shape` describes. The faces of several small objects share one chunk.

A face is named by a *code*, 8 · voxel + direction. The voxel is a row of `Boundary.voxels`. The
*direction* is 2 · axis, plus 1 for an upper face. Axes are counted as in 3D, so a 2D image has the
axes 1 and 2.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.compiling import routine
from ..core.types import Ints
from ..voronoi.boundary import Bits, Indices
from . import shape as rows
from .elements import DIRECTION_FEATURES, EVEN_FEATURES, ODD_FEATURES
from .shape import CHUNK, Single
from .smoothing import SCALES, Packed, Singles

# The largest ratio of spacings in the calibration, beyond which the weights are not extrapolated.
LONGEST_VOXEL = 5.0
# The lowest bits of a face's code hold its direction.
DIRECTION_BITS = 3
DIRECTION_MASK = (1 << DIRECTION_BITS) - 1
_DIRECTIONS = 6
# Chunks that are gathered before they are summed. More would leave the cache.
_CHUNKS_AT_ONCE = 16
# The axis that follows each axis, in a cycle.
_NEXT_AXIS = np.array([1, 2, 0], dtype=np.uint64)


class Chunks(NamedTuple):
    """What is known of the faces in some chunks. Faces that are never filled in stay finite.

    The first axis of all arrays but ``runs`` is the chunk. ``around``, ``odd`` and ``shapes`` may
    have one chunk only, which is then used for all in turn.

    Attributes
    ----------
    packed, around
        The voxels around each face: as `smoothing` packs them, and unpacked scale by scale.
    place
        How each face lies.
    even, odd
        The features from which the scales are weighed.
    shapes
        The shape at each scale, which is the second axis.
    faces
        The code of each face.
    runs : (run, 3) array
        Each run is a stretch of one object's faces within one chunk. The columns are the object,
        the first face as counted through all chunks, and the number of faces.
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
        """Allocate chunks through which about this many ``faces`` can pass.

        With ``keep``, there is space to keep all that is known of every face.
        """
        count = faces // CHUNK + 1
        if not keep:
            count = min(count, _CHUNKS_AT_ONCE)
        kept = count if keep else 1
        return cls(
            packed=np.zeros((count, rows.AROUND_ROWS * CHUNK), np.uint32),
            around=np.empty((kept, SCALES * rows.AROUND_ROWS * CHUNK), Single),
            place=np.ones((count, rows.PLACE_ROWS * CHUNK), Single),
            even=np.zeros((count, EVEN_FEATURES * CHUNK), Single),
            odd=np.empty((kept, ODD_FEATURES * CHUNK), Single),
            shapes=np.zeros((kept, SCALES, rows.SHAPE_ROWS * CHUNK), Single),
            faces=np.empty((count, CHUNK), np.int64),
            runs=np.empty((count * CHUNK, 3), np.int64),
        )


@lru_cache(maxsize=64)
def directions_table(spacing: tuple[float, ...]) -> Singles:
    """Tabulate what each direction tells of a face: its ``place``, and then its first features."""
    d = len(spacing)
    sides = np.ones(3)
    sides[3 - d :] = spacing
    log_sides = np.zeros(3)
    log_sides[3 - d :] = np.log(np.maximum(spacing, max(spacing) / LONGEST_VOXEL))
    log_sides[3 - d :] -= log_sides[3 - d :].mean()

    table = np.zeros((_DIRECTIONS, rows.PLACE_ROWS + DIRECTION_FEATURES), dtype=np.float32)
    for direction in range(_DIRECTIONS):
        axis, is_upper = divmod(direction, 2)
        e, a, b = (axis + np.arange(3)) % 3
        table[direction, rows.OUTWARD + e] = 1 if is_upper else -1
        table[direction, rows.INVERSE_SIDES : rows.PLACE_ROWS] = 1 / sides[[e, a, b]]
        log_aspect = abs(log_sides[a] - log_sides[b]) if d == 3 else 0.0
        table[direction, rows.PLACE_ROWS :] = (1, log_sides[e], log_aspect)
    return table


@routine
def list_faces(exposed: Bits, members: Ints, d: int, codes: Ints) -> int:
    """Fill in the ``codes`` of the open faces of the voxels ``members``, and return their number.

    ``codes`` needs one entry to spare.
    """
    count = 0
    first_direction = 2 * (3 - d)
    for voxel in members:
        for bit in range(2 * d):
            # To avoid a branch, every face is written, and the next overwrites a covered one.
            codes[np.uint64(count)] = (voxel << DIRECTION_BITS) + bit + first_direction
            count += (exposed[voxel] >> bit) & 1
    return count


@routine
def place_faces(
    codes: Ints,
    voxels: Indices,
    zero_place: int,
    strides: Ints,
    table: Singles,
    place: Singles,
    even: Singles,
    faces: Ints,
    centres: Ints,
) -> None:
    """Fill in what the directions of some faces tell, and find their voxels in the smoothed box.

    Parameters
    ----------
    codes, voxels
        The faces, and the indices of all boundary voxels.
    zero_place, strides
        Where the voxel with the index 0 would lie in the packed box, and the steps along its axes.
    table
        From `directions_table`.
    place, even, faces
        One chunk of these fields of `Chunks`, from the first face that is to be filled in.
    centres : (face,) array
        Receives where each face's voxel lies in the packed box.
    """
    d = voxels.shape[1]
    for i in range(len(codes)):
        voxel = np.uint64(codes[i] >> DIRECTION_BITS)
        direction = np.uint64(codes[i] & DIRECTION_MASK)
        centre = zero_place
        for axis in range(d):
            centre += voxels[voxel, axis] * strides[3 - d + axis]
        for row in range(rows.PLACE_ROWS):
            place[row * CHUNK + i] = table[direction, row]
        for row in range(DIRECTION_FEATURES):
            even[row * CHUNK + i] = table[direction, rows.PLACE_ROWS + row]
        faces[i] = codes[i]
        centres[i] = centre


@routine
def gather(codes: Ints, centres: Ints, strides: Ints, box: Packed, around: Packed) -> None:
    """Copy the 3 × 3 voxels on each side of some faces from the packed ``box`` to ``around``.

    ``centres`` comes from `place_faces`.
    """
    for i in range(len(codes)):
        axis = np.uint64((codes[i] & DIRECTION_MASK) >> 1)
        sign = 2 * (codes[i] & 1) - 1
        step_out = strides[axis] * sign
        step_a = strides[_NEXT_AXIS[axis]]
        step_b = strides[_NEXT_AXIS[_NEXT_AXIS[axis]]]
        for j in range(3):
            for k in range(3):
                inner = centres[i] + (j - 1) * step_a + (k - 1) * step_b
                row = rows.A_STEP * j + k
                around[row * CHUNK + i] = box[np.uint64(inner)]
                around[(rows.OUTER + row) * CHUNK + i] = box[np.uint64(inner + step_out)]
