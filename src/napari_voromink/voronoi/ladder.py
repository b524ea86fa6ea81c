"""Ladders of radii, between whose rungs the moments of grid points are binned.

A running sum over the bins gives the Voronoi tensor at every rung, so one pass serves any fit.

The *standard* ladder begins at 1, and divides each octave into 16 equal steps. These are the
numbers whose mantissa has only four bits, so a distance's bin can be read from its leading bits.
Any other ladder finds a bin with a lookup table.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import routine
from ..core.types import Floats, Ints

# Rungs of the standard ladder from one power of two to the next.
RUNGS_PER_OCTAVE = 16
# All standard rungs, over 64 octaves.
_STANDARD_RUNGS = np.outer(
    2.0 ** np.arange(64), 1 + np.arange(RUNGS_PER_OCTAVE) / RUNGS_PER_OCTAVE
).ravel()
# A float64 begins with its octave. Of its 52 bits of mantissa, the first four tell the rung.
_BITS_BELOW_RUNG = 48
# What the leading bits are for the number 1, whose exponent is stored as 1023.
_RUNG_OF_ONE = 1023 * RUNGS_PER_OCTAVE
# Equal cells into which the lookup table divides the distances up to the top rung.
_LOOKUP_CELLS = 2048
# The share by which a cell's edge is lowered, so that rounding cannot skip a rung.
_EDGE_TOLERANCE = 1e-12
# Radii that differ by less than this share are taken for equal.
_TIE_TOLERANCE = 1e-9


class Ladder(NamedTuple):
    """Increasing radii. Bin i holds the distances from rung i - 1 up to rung i.

    Attributes
    ----------
    radii : (rung,) array
        The rungs.
    first_rung : (cell + 1,) array
        The lookup table: for each cell, the first rung above its lower edge.
    cells_per_length
        The factor that turns a distance into a cell.
    is_standard
        Whether the rungs are the standard ones. The top may be lower than its standard rung.
    """

    radii: Floats
    first_rung: Ints
    cells_per_length: float
    is_standard: bool


def make_ladder(radii: Floats) -> Ladder:
    """Make a ladder of increasing radii, with the table that finds a bin in constant time."""
    top = len(radii) - 1
    cells_per_length = _LOOKUP_CELLS / radii[top]
    edges = np.arange(_LOOKUP_CELLS + 1) / cells_per_length * (1 - _EDGE_TOLERANCE)
    first_rung = np.minimum(np.searchsorted(radii, edges, side="right"), top)
    rungs = np.ascontiguousarray(radii, dtype=float)
    is_standard = (
        rungs[top] > 1
        and np.array_equal(rungs[:top], _STANDARD_RUNGS[:top])
        and rungs[top] <= _STANDARD_RUNGS[top]
    )
    return Ladder(rungs, first_rung, float(cells_per_length), bool(is_standard))


def standard_radii(top: float) -> Floats:
    """List the standard rungs from 1 on, and end them with exactly ``top``."""
    count_below = np.searchsorted(_STANDARD_RUNGS, top * (1 - _TIE_TOLERANCE))
    return np.append(_STANDARD_RUNGS[:count_below], top)


def rung_above(radius: float) -> float:
    """Round a radius up to one of 2, 3, 4, 6, 8, 12, ..., so it can be tuned without sampling."""
    power_of_two = 2 ** np.ceil(np.log2(radius))
    mid_octave = 0.75 * power_of_two
    return float(mid_octave if radius <= mid_octave else power_of_two)


def nearest_rungs(radii: Floats, wanted: Floats | float) -> Ints:
    """Find the index of the rung that is closest to each wanted radius."""
    midpoints = (radii[1:] + radii[:-1]) / 2
    # The nudge settles exact ties the same way in every unit of length.
    return np.asarray(np.searchsorted(midpoints, np.multiply(wanted, 1 + _TIE_TOLERANCE)))


@routine
def find_bins(ladder: Ladder, distances: Floats, bins: NDArray[np.uint32]) -> None:
    """Fill in the bin of each distance, which is ``len(radii)`` at or beyond the top rung."""
    radii = ladder.radii
    if ladder.is_standard:
        top = radii[-1]
        last_bin = len(radii) - 1
        for i in range(len(distances)):
            leading_bits = np.float64(distances[i]).view(np.int64) >> _BITS_BELOW_RUNG
            rungs_passed = leading_bits - _RUNG_OF_ONE + 1
            bins[i] = min(max(rungs_passed, 0), last_bin) + (distances[i] >= top)
        return

    # The bins first hold the cells of the lookup table.
    for i in range(len(distances)):
        cell = min(max(distances[i], 0.0) * ladder.cells_per_length, float(_LOOKUP_CELLS))
        bins[i] = np.int32(cell)
    for i in range(len(distances)):
        rung = np.uint64(ladder.first_rung[bins[i]])
        # One step is often needed, and a branch would be hard to predict.
        rung += np.uint64(distances[i] >= radii[rung])
        while rung < np.uint64(len(radii)) and distances[i] >= radii[rung]:
            rung += np.uint64(1)
        bins[i] = rung
