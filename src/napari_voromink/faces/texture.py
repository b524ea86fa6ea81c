"""How the faces of an object turn, in sums that tell how good an estimate is."""

from typing import NamedTuple

import numpy as np

from ..core.compiling import summing_routine
from ..core.types import Floats
from . import shape as rows
from .shape import CHUNK
from .smoothing import Singles


class Texture(NamedTuple):
    """Sums over the faces.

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


# Those of `Texture`, and the number of faces in a wide plane of the lattice.
TEXTURE_COLUMNS = len(Texture._fields) + 1
_INNER, _OUTER = rows.CENTRE * CHUNK, (rows.OUTER + rows.CENTRE) * CHUNK
_FLAT = 1e-3


@summing_routine
def add_texture(raw: Singles, fine: Singles, coarse: Singles, count: int, sums: Floats) -> None:
    """Add so many faces, from the voxels around them and their shapes at two scales."""
    ridges = grooves = flat = 0
    turns = squares = fine_turns = levels = slopes = net = gross = 0.0
    for i in range(count):
        along, across = raw[_INNER - 3 * CHUNK + i], raw[_INNER - CHUNK + i]
        ridges += min(along + raw[_INNER + 3 * CHUNK + i], across + raw[_INNER + CHUNK + i]) == 0
        along, across = raw[_OUTER - 3 * CHUNK + i], raw[_OUTER - CHUNK + i]
        grooves += max(along + raw[_OUTER + 3 * CHUNK + i], across + raw[_OUTER + CHUNK + i]) == 2
        turn = np.float64(coarse[rows.TURN * CHUNK + i])
        turns, squares = turns + turn, squares + turn * turn
        fine_turns += fine[rows.TURN * CHUNK + i]
        level = np.float64(fine[rows.LEVEL * CHUNK + i])
        levels += level * level / 4
        flat += (level == 0) & (fine[rows.FACING * CHUNK + i] > 1 - _FLAT)
        slopes += coarse[rows.SLOPE * CHUNK + i] / 16
        curvature = coarse[rows.WORLD_MEAN * CHUNK + i]
        net, gross = net + curvature, gross + abs(curvature)
    counts = 1.0 * count, 1.0 * ridges, 1.0 * grooves
    totals = (*counts, turns, squares, fine_turns, levels, slopes, net, gross, 1.0 * flat)
    for column in range(TEXTURE_COLUMNS):
        sums[column] += totals[column]
