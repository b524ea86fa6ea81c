"""Finish a resume folder of format 1 or 2 as it was begun; `tasks.resume` recognises one.

Both formats have full grids, a task for each window of a phase, and the labels in `old_groups`.
The tasks of format 1 also lack the local estimate, and the Euler characteristic of a phase.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from ...core.blocks import batches
from ...core.cancelling import Checkpoint
from ...core.types import Ints
from ...tasks.resume import Arrays
from .plan import Plan
from .regions import Regions, Sums

# The most labels in a task of these formats. The names of the stored tasks depend on them.
_GROUP_SIZE = 8
_GROUP_SIZE_IN_LARGE_FRAME = 48


@dataclass(frozen=True)
class _CompletingPlan(Plan):
    """A plan that takes the Voronoi sums from what was ``stored``, and sums only the faces."""

    stored: Arrays = field(default_factory=dict)

    def sample(self, regions: Regions, checkpoint: Checkpoint) -> Sums:
        sums = Sums.from_stored(self.stored)
        if not self.has_faces:
            return sums
        local = self._sum_faces(regions)
        return replace(sums, faces=local.integrals, texture=local.texture)


def plan_to_finish(plan: Plan, stored: Arrays | None) -> Plan:
    """Return the plan for one task, of which a folder of format 1 may have ``stored`` a part."""
    return plan if stored is None else _CompletingPlan(**vars(plan), stored=stored)


def old_groups(neighbourhoods: Iterable[Ints], limit: int, *, large_frame: bool) -> Iterator[Ints]:
    """Cut the labels of each neighbourhood into the groups after which stored tasks are named."""
    size = min(_GROUP_SIZE_IN_LARGE_FRAME if large_frame else _GROUP_SIZE, limit)
    for rows in neighbourhoods:
        for batch in batches(len(rows), size):
            yield rows[batch]
