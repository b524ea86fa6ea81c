"""Split touching grains at their necks.

A watershed alone cuts a long grain at every ripple of its depth. So its basins are joined
again unless their union is concave: within one grain, a straight line from one basin to the
next stays inside, while at a contact many such lines cross the crease. That share knows no
size and no elongation, so small grains are split like large ones and fibres stay whole.
"""

from functools import cache, partial

import numpy as np

from ...core.blocks import box_slices
from ...core.memory import check_fits
from ...core.types import Floats, Ints
from ...images.packed import PackedArray
from ...tasks.runner import Runner
from ..volumes import (
    Box,
    Volume,
    around,
    boxes_of,
    census_of,
    chunk_side,
    each,
    fill,
    looked_up,
    read,
    successor,
    whole_rows,
)
from .basins import Basins, Passes, find_basins, find_depths, find_passes
from .kernels import VIEW, Ids, Sets, Sight, View, join_basins, join_small
from .pores import Holes

_CANDIDATES = 3000
# Between so many passes, a run can be cancelled.
_PASSES_AT_ONCE = 2**14


@cache
def _points_in_ball(d: int) -> Floats:
    rng = np.random.default_rng(0)
    points = rng.normal(size=(_CANDIDATES, d))
    points *= (rng.random(_CANDIDATES) ** (1 / d) / np.linalg.norm(points, axis=1))[:, None]
    return np.pad(points.T.copy(), ((3 - d, 0), (0, 0)))


class _Joining:
    """Basins are joined in one order, from the highest pass down, wherever the passes lie.

    That order suits neither threads nor a packed volume. So each part first rehearses the joining
    by itself, and a verdict from there is taken if the very same sets meet in the true order.
    """

    def __init__(
        self, basins: Basins, depths: Volume, passes: Passes, steps: Floats, concavity: float
    ) -> None:
        self._basins, self._depths, self._passes = basins, depths, passes
        self._steps, self._concavity, self._lacking = steps, float(concavity), (3 - len(steps), 0)
        self._places = np.pad(passes.places, ((0, 0), self._lacking))
        self._marks = np.random.default_rng(0).integers(2**63, size=len(basins.peaks))
        self._verdicts, self._shape = np.zeros(len(passes.pairs), np.int64), np.array(depths.shape)
        self._packed = isinstance(depths, PackedArray)

    def _sets(self, passes: int) -> Sets:
        peaks, sizes = self._basins.peaks.copy(), self._basins.sizes.copy()
        necks = np.zeros(2 << passes.bit_length(), np.int64)
        roots = np.arange(len(peaks), dtype=np.int32)
        return Sets(roots, roots.copy(), peaks, sizes, self._marks.copy(), necks)

    def _view(self, low: Ints, high: Ints) -> View:
        """Of at least this box."""
        low, high = (low, high) if self._packed else (0 * self._shape, self._shape)
        ids, depths = (read(own, low, high).ravel() for own in (self._basins.ids, self._depths))
        sizes = np.pad([high - low, self._shape], ((0, 0), self._lacking), constant_values=1)
        return View(ids, depths, np.pad(low, self._lacking), *sizes)

    def _join(self, sets: Sets, chosen: slice | Ints, verdicts: Ints, view: View) -> int:
        """Passes that are chosen by their numbers are a rehearsal."""
        points, room = _points_in_ball(len(self._steps)), np.empty((7, _CANDIDATES), np.int64)
        sight = Sight(points, np.pad(self._steps, self._lacking, "edge"), self._concavity, room)
        passes = self._passes.pairs[chosen], self._passes.heights[chosen], self._places[chosen]
        return join_basins(sets, *passes, verdicts, view, sight, not isinstance(chosen, slice))

    def _rehearse(self, low: Ints, high: Ints) -> None:
        margin = chunk_side(len(low)) // (2 if self._packed else 6)
        first, stop = around(self._depths, low, high, margin)
        places = self._passes.places
        near = np.flatnonzero((places[:, 0] >= first[0]) & (places[:, 0] < stop[0]))
        near = near[((places[near] >= first) & (places[near] < stop)).all(axis=1)]
        if len(near):
            verdicts = np.zeros(len(near), np.int64)
            self._join(self._sets(len(near)), near, verdicts, self._view(first, stop))
            own = ((places[near] >= low) & (places[near] < high)).all(axis=1)
            self._verdicts[near[own]] = verdicts[own]

    def _parts(self, workers: int) -> list[Box]:
        """In memory, a slab for each thread."""
        side, axis = chunk_side(len(self._shape)), self._shape.argmax()
        if self._packed:
            return boxes_of(self._depths, 3 * side)
        sides = self._shape.copy()
        sides[axis] = max(-(-sides[axis] // workers), side)
        slabs = boxes_of(self._depths, sides)
        return slabs if slabs[1:] else []

    def _view_of(self, sets: Sets, at: int) -> View:
        """All that decides about one pass."""
        roots, place = sets.roots[self._passes.pairs[at]], self._passes.places[at].astype(np.int64)
        margin = (VIEW * (sets.peaks[roots].min() + 1) / self._steps).astype(np.int64) + 2
        low, high = around(self._depths, place, place + 1, margin)
        if (voxels := (high - low).prod()) > 2**24:
            check_fits(8 * voxels, "The neck between two grains", "Bin the image.")
        return self._view(low, high)

    def roots(self, least: int, runner: Runner) -> Ids:
        """The basin that stands for each one's grain."""
        count, done, parts = len(self._verdicts), 0, self._parts(runner.workers)
        with runner.stage(0, 0.8 * bool(parts)):
            list(each(self._rehearse, parts, runner) if parts else ())
        sets, view = self._sets(count), self._view(0 * self._shape, 0 * self._shape + 1)
        with runner.stage(0.8 * bool(parts), 1):
            while done < count:
                runner.checkpoint()
                chosen = slice(done, min(done + _PASSES_AT_ONCE, count))
                done += self._join(sets, chosen, self._verdicts[chosen], view)
                if done < chosen.stop:
                    view = self._view_of(sets, done)
                runner.report(done / count)
        join_small(sets, self._passes.pairs, least)
        return sets.roots


def _cut(
    steps: Floats, concavity: float, least: int, mask: Volume, runner: Runner
) -> tuple[Volume, int]:
    """The grains, and their number."""
    with runner.stage(0, 0.35):
        depths = find_depths(mask, steps, runner)
    with runner.stage(0.35, 0.55):
        basins = find_basins(depths, runner)
    with runner.stage(0.55, 0.65):
        passes = find_passes(basins.ids, depths, runner)
    with runner.stage(0.65, 0.95):
        roots = _Joining(basins, depths, passes, steps, concavity).roots(least, runner)
    numbers = np.unique(roots, return_inverse=True)[1].astype(np.int32)
    with runner.stage(0.95, 1):
        return looked_up(numbers, basins.ids, successor(basins.ids), runner), int(numbers.max())


def split_grains(
    mask: Volume, spacing: Floats, concavity: float, least: int, runner: Runner
) -> Volume:
    """Labels from 1 that fill the mask. No cut leaves a grain of under ``least`` voxels."""
    steps, holes = np.round(spacing / spacing.min(), 12), Holes(mask, runner)
    cut = partial(_cut, steps, concavity, least)
    holes.judge_nearby(cut, steps)
    half = 0.5 if holes.in_doubt else 1.0
    with runner.stage(0, half):
        grains, count = cut(holes.filled(), runner)
    if holes.reopen_gaps(grains, count):
        del grains
        with runner.stage(half, 1):
            grains, count = cut(holes.filled(), runner)
    if not holes.any_filled:
        return grains

    def without_holes(low: Ints, high: Ints) -> Ids:
        return np.asarray(grains[box_slices(low, high)] * mask[box_slices(low, high)])

    runner = runner.aside()
    solid = fill(successor(grains), without_holes, runner, whole_rows(grains))
    # A grain that lay wholly in a pore leaves no gap in the ids.
    used = census_of(solid, count, runner).sizes[1:] > 0
    if used.all():
        return solid
    numbers = np.pad(np.cumsum(used, dtype=np.int32), (1, 0))
    return looked_up(numbers, solid, successor(solid), runner)
