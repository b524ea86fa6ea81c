"""An object's texture: sums of how its faces turn, which tell how good an estimate is.

The blend of the two estimates and the uncertainty are both functions of these sums.
"""

from typing import NamedTuple

import numpy as np

from ..core.compiling import summing_routine
from ..core.types import Floats
from . import shape as rows
from .shape import CHUNK
from .smoothing import Singles

# Where the rows of a face's inner and outer voxel begin, in the flat voxels around a chunk.
_INNER = rows.CENTRE * CHUNK
_OUTER = (rows.OUTER + rows.CENTRE) * CHUNK
# The steps from there to the neighbours along the face's axes a and b.
_ALONG_A = rows.A_STEP * CHUNK
_ALONG_B = CHUNK
# A face can lie in a plane of the lattice only if n · e is within this of 1.
_FLAT_TOLERANCE = 1e-3


class Texture(NamedTuple):
    """Sums over the faces of each object.

    Attributes
    ----------
    faces
        The number of faces.
    ridges, grooves
        The number of faces on a ridge, and in a groove, that is one voxel wide.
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


# The fields of `Texture`, and then the number of faces in a wide plane of the lattice.
TEXTURE_COLUMNS = len(Texture._fields) + 1


@summing_routine
def add_texture(raw: Singles, fine: Singles, coarse: Singles, count: int, sums: Floats) -> None:
    """Add ``count`` faces of a chunk to an object's ``sums``, which has the `TEXTURE_COLUMNS`.

    ``raw`` holds the voxels around the faces at the raw scale. ``fine`` and ``coarse`` hold their
    shapes at those scales.
    """
    ridges = grooves = flat_faces = 0
    turns = squared_turns = fine_turns = squared_levels = slopes = 0.0
    net_curvature = gross_curvature = 0.0
    for i in range(count):
        # On a ridge, the inner voxel has two opposite neighbours that are empty.
        inner_along_a = raw[_INNER - _ALONG_A + i] + raw[_INNER + _ALONG_A + i]
        inner_along_b = raw[_INNER - _ALONG_B + i] + raw[_INNER + _ALONG_B + i]
        ridges += min(inner_along_a, inner_along_b) == 0
        # In a groove, the outer voxel has two that are full.
        outer_along_a = raw[_OUTER - _ALONG_A + i] + raw[_OUTER + _ALONG_A + i]
        outer_along_b = raw[_OUTER - _ALONG_B + i] + raw[_OUTER + _ALONG_B + i]
        grooves += max(outer_along_a, outer_along_b) == 2

        turn = np.float64(coarse[rows.TURN * CHUNK + i])
        turns += turn
        squared_turns += turn * turn
        fine_turns += fine[rows.TURN * CHUNK + i]
        # This row holds twice the level's distance from one half.
        level = np.float64(fine[rows.LEVEL * CHUNK + i])
        squared_levels += level * level / 4
        flat_faces += (level == 0) & (fine[rows.FACING * CHUNK + i] > 1 - _FLAT_TOLERANCE)
        slopes += coarse[rows.SLOPE * CHUNK + i] / rows.SLOPE_FACTOR
        curvature = coarse[rows.WORLD_MEAN * CHUNK + i]
        net_curvature += curvature
        gross_curvature += abs(curvature)

    # A tuple can be indexed in a loop only if all its entries have one type.
    totals = (
        1.0 * count,
        1.0 * ridges,
        1.0 * grooves,
        turns,
        squared_turns,
        fine_turns,
        squared_levels,
        slopes,
        net_curvature,
        gross_curvature,
        1.0 * flat_faces,
    )
    for column in range(TEXTURE_COLUMNS):
        sums[column] += totals[column]
