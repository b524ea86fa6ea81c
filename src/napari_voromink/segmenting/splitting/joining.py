"""Join regions into grains, beginning where the evidence is surest.

In each round, a region joins the neighbour that it most likely shares a grain with. The evidence
is then weighed again, since larger regions and contacts tell more.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ...core.cancelling import Checkpoint
from ...core.types import Bools
from ..surface.deblurring import Field
from .grey_kernels import AREA, VOXELS
from .kernels import Ids
from .regions import Graph

# Gives the logarithm of the odds that each contact lies inside one grain.
Weighing = Callable[[Graph], Field]

# The least log odds in each round. A block joins only what is sure, since it crops its grains.
ROUNDS_IN_A_BLOCK = (4.0, 4.0, 3.0, 3.0, 2.5)
ROUNDS_IN_THE_FRAME = (2.5, 2.0, 1.5, 1.0, 0.5)
# Regions stay apart only below these log odds, since the fit saw more cleaved grains than a scan
# has. On other generated packings, any value from -0.7 to 0 lost the fewest grains.
_LAST_LOG_ODDS = -0.5
# A region of under so many times the least size stays apart only below these log odds. Such are
# mostly the walls between a grain's pores. Both were set by hand, on generated porous grains.
_SMALL_FACTOR = 8
_SMALL_LOG_ODDS = -1.5
# A region of fewer voxels is a crumb. Such are many, and hold too little evidence to be weighed.
_CRUMB_VOXELS = 5


def _one_round(graph: Graph, merits: Field, is_allowed: Bools) -> Ids:
    """Join each region to a larger one across its best allowed contact, and give the new ids."""
    count = len(graph.sums)
    first = graph.contacts.first[is_allowed]
    second = graph.contacts.second[is_allowed]
    merits = merits[is_allowed]
    first_is_small = graph.sums[first, VOXELS] <= graph.sums[second, VOXELS]
    small = np.where(first_is_small, first, second)
    large = np.where(first_is_small, second, first)
    best = np.full(count, -np.inf, np.float32)
    np.maximum.at(best, small, merits)
    is_best = merits == best[small]
    ids = np.arange(count, dtype=np.int32)
    targets = ids.copy()
    targets[small[is_best]] = large[is_best]
    # A chain would join regions that were never weighed against each other. So a region waits if
    # its target has a better contact to leave by, and else keeps its target from leaving.
    waits = best[targets] > best
    targets[waits] = ids[waits]
    held = targets[targets != ids]
    targets[held] = held
    return np.asarray(np.cumsum(targets == ids, dtype=np.int32)[targets] - 1)


class Joining:
    """A ``graph`` whose regions are being joined, and the ``new_ids`` of its first regions."""

    def __init__(self, graph: Graph, weigh: Weighing, checkpoint: Checkpoint) -> None:
        self.graph = graph
        self.new_ids = np.arange(len(graph.sums), dtype=np.int32)
        self._weigh = weigh
        self._checkpoint = checkpoint

    def _join(self, least_log_odds: float, below_size: float = np.inf) -> bool:
        """Do one round for the regions of fewer voxels, and tell whether it has joined anything."""
        self._checkpoint()
        log_odds = self._weigh(self.graph)
        is_allowed = (log_odds > least_log_odds) & self._borders_on_small(below_size)
        if not is_allowed.any():
            return False
        self._rename(_one_round(self.graph, log_odds, is_allowed))
        return True

    def _rename(self, new_ids: Ids) -> None:
        self.graph = self.graph.joined(new_ids)
        self.new_ids = new_ids[self.new_ids]

    def _borders_on_small(self, least_size: float) -> Bools:
        """Tell which contacts have a region of fewer voxels."""
        is_small = self.graph.sums[:, VOXELS] < least_size
        return np.asarray(
            is_small[self.graph.contacts.first] | is_small[self.graph.contacts.second]
        )

    def join_crumbs(self) -> None:
        """Join each crumb to the neighbour with which it shares the most area."""
        areas = self.graph.contacts.sums[:, AREA]
        self._rename(_one_round(self.graph, areas, self._borders_on_small(_CRUMB_VOXELS)))

    def join_the_surest(self, rounds: Iterable[float]) -> None:
        """Do a round for each of these least log odds."""
        for least_log_odds in rounds:
            self._join(least_log_odds)

    def join_all(self, least_log_odds: float) -> None:
        """Do rounds until no contact has such log odds."""
        while self._join(least_log_odds):
            pass

    def finish(self, least_size: int) -> None:
        """Join all that is not clearly apart, and each region of too few voxels."""
        self.join_all(0.0)
        while (
            self._join(_LAST_LOG_ODDS)
            or self._join(_SMALL_LOG_ODDS, _SMALL_FACTOR * least_size)
            or self._join(-np.inf, least_size)
        ):
            pass
