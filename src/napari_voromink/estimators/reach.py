"""Choose R_n: the largest ball that can roll over nearly all of the surface."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.types import Bools, Floats, Ints
from ..voronoi.ladder import nearest_rungs

# Shares of the surface that a ball of radius R_n may fail to reach. A short fit is
# noisy, so up to a modest radius more is allowed.
_HIDDEN = 0.04
_HIDDEN_AT_MODEST_RADIUS = 0.25
_MODEST_RADIUS_IN_BOUNDS = 1.5
_HIDDEN_IN_PHASE = 0.02
_SHORTEST_IN_PHASE = 3.0
# With more than this hidden, the parallel set no longer stands for the body.
_HIDDEN_TOO_MUCH = 0.1


class Reach(NamedTuple):
    """The automatic rung of each object, and the (object, rung) share of hidden surface."""

    rung: Ints
    hidden: Floats

    def is_passed(self, last: Ints) -> Bools:
        """Whether the rung ``last`` hides more than the automatic choice would accept."""
        limit = np.where(last > self.rung, _HIDDEN_TOO_MUCH, _HIDDEN_AT_MODEST_RADIUS)
        return np.asarray(self.hidden[np.arange(len(last)), last] > limit)


def _largest(hidden: Floats, allowed: Floats | float, lowest: Ints, highest: Ints) -> Reach:
    largest = np.logical_and.accumulate(hidden <= allowed, axis=1).sum(axis=1) - 1
    return Reach(np.minimum(np.maximum(largest, lowest), highest), hidden)


@lru_cache(maxsize=256)
def _label_rule(ladder: bytes, d: int) -> tuple[Floats, Ints]:
    """The share that each rung may hide, and the lowest rung."""
    radii = np.frombuffer(ladder)
    modest = radii <= _MODEST_RADIUS_IN_BOUNDS * (d + 1)
    return np.where(modest, _HIDDEN_AT_MODEST_RADIUS, _HIDDEN), nearest_rungs(radii, d + 1.0)


def find_reach(hidden: Floats, radii: Floats, highest: Ints, d: int) -> Reach:
    """For labels: from the paper's bound, d + 1 first radii, up to the rung ``highest``."""
    return _largest(hidden, *_label_rule(radii.tobytes(), d), highest)


def find_phase_reach(hidden: Floats, radii: Floats, highest: Ints) -> Reach:
    """A phase has so much surface that a short fit is not noisy."""
    return _largest(hidden, _HIDDEN_IN_PHASE, nearest_rungs(radii, _SHORTEST_IN_PHASE), highest)
