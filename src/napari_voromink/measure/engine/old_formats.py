"""Finish a resume folder of format 1 or 2 as it was begun; `tasks.resume` recognises one.

Both have full grids, a task for each window of a phase, and the labels in `old_groups`.
The tasks of format 1 also lack the local estimate, and a phase's own Euler characteristic.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from ...core.cancelling import Checkpoint
from ...core.types import Ints
from ...tasks.resume import Arrays
from .plan import Plan
from .regions import Regions, Sums


@dataclass(frozen=True)
class _Completion(Plan):
    """Takes the Voronoi sums from what was ``stored``, and sums only the faces."""

    stored: Arrays = field(default_factory=dict)

    def sample(self, regions: Regions, checkpoint: Checkpoint) -> Sums:
        sums = Sums.from_stored(self.stored)
        if not self.has_faces:
            return sums
        local = self._local(regions)
        return replace(sums, faces=local.integrals, texture=local.texture)


def completing(plan: Plan, stored: Arrays | None) -> Plan:
    """The plan for a task of which format 1 has ``stored`` a part, if it has."""
    return plan if stored is None else _Completion(**vars(plan), stored=stored)


def old_groups(cells: Iterable[Ints], most: int, *, large_frame: bool) -> Iterator[Ints]:
    """The labels of each cell in the groups after which the stored tasks are named."""
    size = min(48 if large_frame else 8, most)
    for cell in cells:
        for start in range(0, len(cell), size):
            yield cell[start : start + size]
