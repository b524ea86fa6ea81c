"""Choose R_n: the radius of the largest ball that can roll over nearly all of the surface.

The Steiner formula holds only up to the reach of a body. The input here is ``hidden``: for each
object and rung, the share of the surface on which a ball of that radius cannot rest. Radii are in
voxels. See "The automatic R_n" in docs/appendix/method.md.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.types import Bools, Floats, Ints
from ..voronoi.ladder import nearest_rungs

# The share of a label's surface that the automatic R_n may hide.
_HIDDEN = 0.04
# A short fit is noisy, so up to a modest radius this larger share is allowed.
_HIDDEN_AT_MODEST_RADIUS = 0.25
# The modest radius, in units of the paper's lower bound of d + 1 voxels.
_MODEST_RADIUS_IN_BOUNDS = 1.5
# The share of a phase's surface that the automatic R_n may hide.
_HIDDEN_IN_PHASE = 0.02
# The least automatic R_n of a phase, in voxels.
_SHORTEST_IN_PHASE = 3.0
# With more than this share hidden, the parallel set no longer stands for the body.
_HIDDEN_TOO_MUCH = 0.1


class Reach(NamedTuple):
    """The automatic rung of each object, and the (object, rung) share of hidden surface."""

    rung: Ints
    hidden: Floats

    def hides_too_much(self, last: Ints) -> Bools:
        """Tell for each object whether the rung ``last`` hides too much of its surface."""
        limit = np.where(last > self.rung, _HIDDEN_TOO_MUCH, _HIDDEN_AT_MODEST_RADIUS)
        return np.asarray(self.hidden[np.arange(len(last)), last] > limit)


def find_reach(hidden: Floats, radii: Floats, highest: Ints, d: int) -> Reach:
    """Choose each label's R_n, from the paper's bound of d + 1 voxels to the rung ``highest``."""
    allowed, lowest = _limits_for_labels(radii.tobytes(), d)
    return _largest_allowed(hidden, allowed, lowest, highest)


def find_phase_reach(hidden: Floats, radii: Floats, highest: Ints) -> Reach:
    """Choose the R_n of a phase, which has so much surface that a short fit is not noisy."""
    lowest = nearest_rungs(radii, _SHORTEST_IN_PHASE)
    return _largest_allowed(hidden, _HIDDEN_IN_PHASE, lowest, highest)


@lru_cache(maxsize=256)
def _limits_for_labels(radii_bytes: bytes, d: int) -> tuple[Floats, Ints]:
    """Return the share that each rung may hide, and the lowest rung that may be chosen."""
    radii = np.frombuffer(radii_bytes)
    is_modest = radii <= _MODEST_RADIUS_IN_BOUNDS * (d + 1)
    allowed = np.where(is_modest, _HIDDEN_AT_MODEST_RADIUS, _HIDDEN)
    return allowed, nearest_rungs(radii, d + 1.0)


def _largest_allowed(hidden: Floats, allowed: Floats | float, lowest: Ints, highest: Ints) -> Reach:
    """Take the rung before the first that hides more than is allowed, within the limits."""
    allowed_so_far = np.logical_and.accumulate(hidden <= allowed, axis=1)
    largest = allowed_so_far.sum(axis=1) - 1
    return Reach(np.minimum(np.maximum(largest, lowest), highest), hidden)
