"""Ladders of radii: moments are binned between their rungs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import routine
from ..core.types import Floats, Ints

RUNGS_PER_OCTAVE = 16
_LOOKUP_CELLS = 2048
_RUNGS = np.outer(2.0 ** np.arange(64), 1 + np.arange(RUNGS_PER_OCTAVE) / RUNGS_PER_OCTAVE).ravel()
# A float begins with its octave, and the next four bits tell its standard rung.
_BITS_BELOW_RUNG, _RUNG_OF_ONE = 48, 1023 * RUNGS_PER_OCTAVE


class Ladder(NamedTuple):
    """Increasing radii. Bin i holds the distances from rung i - 1 up to rung i."""

    radii: Floats
    first_rung: Ints
    cells_per_length: float
    is_standard: bool


def make_ladder(radii: Floats) -> Ladder:
    """Add the lookup table that finds a bin in constant time."""
    cells_per_length = _LOOKUP_CELLS / radii[-1]
    edges = np.arange(_LOOKUP_CELLS + 1) / cells_per_length * (1 - 1e-12)
    first_rung = np.minimum(np.searchsorted(radii, edges, side="right"), len(radii) - 1)
    own = np.ascontiguousarray(radii, dtype=float)
    standard = own[-1] > 1 and np.array_equal(own[:-1], _RUNGS[: len(own) - 1])
    standard = standard and own[-1] <= _RUNGS[len(own) - 1]
    return Ladder(own, first_rung, float(cells_per_length), bool(standard))


def standard_radii(top: float) -> Floats:
    """Rungs from 1 to exactly ``top``, evenly spaced within each octave."""
    return np.append(_RUNGS[: np.searchsorted(_RUNGS, top * (1 - 1e-9))], top)


def rung_above(radius: float) -> float:
    """The next of 2, 3, 4, 6, 8, 12, ...: room to tune before sampling again."""
    octave = 2 ** np.ceil(np.log2(radius))
    return float(0.75 * octave if radius <= 0.75 * octave else octave)


def nearest_rungs(radii: Floats, wanted: Floats | float) -> Ints:
    """Index of the rung closest to each wanted radius."""
    # The nudge settles exact ties the same way in every unit of length.
    return np.asarray(np.searchsorted((radii[1:] + radii[:-1]) / 2, np.multiply(wanted, 1 + 1e-9)))


@routine
def find_bins(ladder: Ladder, distances: Floats, bins: NDArray[np.uint32]) -> None:
    """Fill in the bin of each distance; ``len(radii)`` for one at or beyond the top rung."""
    radii, first_rung = ladder.radii, ladder.first_rung
    if ladder.is_standard:
        top, last = radii[-1], len(radii) - 1
        for i in range(len(distances)):
            passed = (
                (np.float64(distances[i]).view(np.int64) >> _BITS_BELOW_RUNG) - _RUNG_OF_ONE + 1
            )
            bins[i] = min(max(passed, 0), last) + (distances[i] >= top)
        return
    for i in range(len(distances)):
        cell = min(max(distances[i], 0.0) * ladder.cells_per_length, float(_LOOKUP_CELLS))
        bins[i] = np.int32(cell)
    for i in range(len(distances)):
        rung = np.uint64(first_rung[bins[i]])
        # One step is often needed, and a branch would be hard to predict.
        rung += np.uint64(distances[i] >= radii[rung])
        while rung < np.uint64(len(radii)) and distances[i] >= radii[rung]:
            rung += np.uint64(1)
        bins[i] = rung
