"""The costly pass over the labels of one frame, cut into bounded tasks.

The work of one task: read the masks of some labels, or a block of one, and sample them.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.cancelling import Checkpoint
from ...core.types import Bools, Floats, Ints
from ...images.block_survey import euler_of
from ...images.frames import Frame
from ...images.geometry import Geometry
from ...images.survey import BLOCK_SIDE, LARGE_FRAME, PieceBoxes, Survey
from ...tasks.resume import Arrays, Task, digest
from ...tasks.runner import Runner
from ...tensors.symmetric import position
from ...voronoi.boundary import Indices, Masks, find_boundary
from ...voronoi.ladder import nearest_rungs, standard_radii
from ..engine.old_formats import completing, old_groups
from ..engine.plan import Plan, halo_width
from ..engine.regions import Regions, Sums


class Cutouts(NamedTuple):
    """A row for each label. The box from ``low`` to ``high`` is read.

    Voxel indices count from ``corner``, and so does the ``centroid``. The other columns are
    those of `Regions`.
    """

    label: NDArray[np.integer]
    low: Ints
    high: Ints
    corner: Ints
    centroid: Floats
    shift: Floats
    order: Ints
    signs: Ints
    euler: Ints
    top: Ints
    highest: Floats

    def take(self, rows: Ints) -> "Cutouts":
        """Some of the labels."""
        return Cutouts(*(column[rows] for column in self))  # type: ignore[arg-type]

    @property
    def extent(self) -> tuple[Ints, Ints]:
        """The box around all."""
        return self.low.min(axis=0), self.high.max(axis=0)


def _read_masks(frame: Frame, cutouts: Cutouts) -> Masks:
    masks, first = (
        Masks.empty(cutouts.high - cutouts.low, cutouts.low - cutouts.corner),
        cutouts.extent[0],
    )
    if len(cutouts.label) == 1:
        frame.mark(next(masks.inner()), first, cutouts.label.item())
        return masks
    ids = frame.read(*cutouts.extent)
    boxes = (cutouts.low - first).tolist(), (cutouts.high - first).tolist()
    for mask, label, low, high in zip(masks.inner(), cutouts.label.tolist(), *boxes, strict=True):
        np.equal(ids[tuple(map(slice, low, high))], label, out=mask)
    return masks


def _is_interior(frame: Frame, cutouts: Cutouts, own: Ints) -> bool:
    """Whether the label fills the box and all around it, so the halo need not be read."""
    low, high = own[0] - 1, own[1] + 1
    within = (low >= cutouts.low).all() and (high <= cutouts.high).all()
    return bool(within and (frame.read(low, high) == cutouts.label.item()).all())


def _euler_without_specks(mask: Bools, euler: int) -> int:
    """Pinholes, and gaps to stray voxels, close before the first radius of the fit."""
    grown = mask.copy()
    # The margin keeps the rows apart, so the flat array will do.
    flat = grown.reshape(-1)
    for stride in grown.strides:
        flat[stride:] |= flat[:-stride].copy()
        flat[:-stride] |= flat[stride:].copy()
    return int(np.clip(euler_of(grown), min(euler, 1), max(euler, 1)))


def sample_cutouts(
    frame: Frame, cutouts: Cutouts, own: Ints | None, plan: Plan, checkpoint: Checkpoint
) -> Arrays:
    """The stored sums of whole labels, or of one label's voxels in the box ``own``."""
    if own is not None and _is_interior(frame, cutouts, own):
        return plan.zero_sums(1).stored()

    def in_own_box(voxels: Indices) -> Ints:
        low, high = np.asarray(own) - cutouts.corner
        return np.asarray(((voxels >= low) & (voxels < high)).all(axis=1) - 1)

    masks = _read_masks(frame, cutouts)
    regions = Regions(
        find_boundary(masks, None if own is None else in_own_box),
        cutouts.centroid,
        cutouts.shift,
        cutouts.top,
        cutouts.highest if own is None else None,
        (cutouts.order, cutouts.signs),
    )
    sums = plan.sample(regions, checkpoint)
    if own is not None:
        # Blocks are added up, so all have the whole ladder.
        block, sums = sums, plan.zero_sums(1)
        sums.put(slice(1), block)
    for i in np.flatnonzero(cutouts.euler != 1).tolist() if own is None else ():
        euler = int(cutouts.euler[i])
        sums.euler_shift[i] = _euler_without_specks(masks.padded(i), euler) - euler
    return sums.stored()


# The automatic R_n goes up to twice the label's size, within these limits.
_TOP_RADII = {2: (24.0, 512.0), 3: (24.0, 64.0)}
_MIN_VOXELS = {2: 9, 3: 27}
_MIN_CHORD = 1.5
_SPECKS_AT_ONCE = 256
# In faces: what a label costs by itself, and the least and the most for a task. A task has a
# fixed cost, during which no other thread runs Python.
_OWN_COST = 100
_TASK_COSTS = (30_000, 100_000)
_TASKS_IN_A_FRAME = 24


def is_resolved(survey: Survey) -> Bools:
    """Whether a label has enough voxels, in every direction, to have a shape."""
    d = survey.low.shape[1]
    return np.asarray((survey.counts >= _MIN_VOXELS[d]) & (survey.chords.min(axis=1) >= _MIN_CHORD))


def label_sizes(survey: Survey, spacing: tuple[float, ...]) -> Floats:
    """The radius of a ball with the same ratio of frame to open voxel faces."""
    d = len(spacing)
    faces_over_area = {2: 4 / np.pi, 3: 1.5}[d]
    faces = np.maximum((survey.faces / spacing).sum(axis=1), 1)
    return np.asarray(d * faces_over_area * survey.counts / faces)


def automatic_tops(survey: Survey, spacing: tuple[float, ...]) -> Floats:
    """The largest automatic R_n of each label, on an even rung."""
    lowest, highest = _TOP_RADII[len(spacing)]
    rungs = standard_radii(highest)[::2]
    return np.asarray(
        rungs[nearest_rungs(rungs, np.maximum(2 * label_sizes(survey, spacing), lowest))]
    )


def _orientations(survey: Survey, spacing: tuple[float, ...]) -> tuple[Ints, Ints]:
    """An order and a sign for the axes that turn with the label.

    The grids are laid out in these axes, so flipping or transposing the image
    gives the same numbers. Sums of integers keep the comparisons exact.
    """
    d, moments = len(spacing), survey.moments
    count, first = moments[:, :1], moments[:, 1 : d + 1]
    second = moments[:, [1 + d + position(d, (axis, axis)) for axis in range(d)]]
    lean = 2 * first - count * (survey.high - survey.low - 1)
    keys = (np.abs(lean), count * second - first**2, np.broadcast_to(spacing, first.shape))
    return np.argsort(np.lexsort(keys, axis=1), axis=1), np.where(lean < 0, -1, 1)


def _cut_at_cells(lows: Ints, highs: Ints, start: Ints, side: int) -> tuple[Ints, Ints]:
    """Boxes no wider than ``side``, cut where a lattice through ``start`` crosses them."""
    for along in np.eye(len(start), dtype=bool):
        cuts = np.where(along, lows + side - (lows - start) % side, highs)
        crossed = (cuts < highs).any(axis=1)
        lows = np.concatenate([lows, np.where(along, cuts, lows)[crossed]])
        highs = np.concatenate([np.minimum(cuts, highs), highs[crossed]])
    return lows, highs


class Work(NamedTuple):
    """Some rows of the survey, and the tasks whose sums add up to theirs."""

    rows: Ints
    tasks: list[Task]


@dataclass(frozen=True)
class LabelPass:
    """Sample the labels of a frame, each up to its rung ``top`` of the plan's ladder."""

    index: tuple[int, ...]
    frame: Frame
    geometry: Geometry
    survey: Survey
    pieces: PieceBoxes
    plan: Plan
    top: Ints

    @cached_property
    def _shifts(self) -> Floats:
        """Where each centroid lies, in the array's axes and the engine's unit."""
        if self.plan.settings.about == "centroid":
            return np.zeros(self.survey.low.shape)
        return centroids_from_origin(self.survey, self.geometry)

    @cached_property
    def _moments(self) -> list[Floats]:
        return self.survey.moments_about(self._shifts, self.plan.spacing)

    @cached_property
    def _cutouts(self) -> Cutouts:
        labels = self.survey
        return Cutouts(
            labels.ids, labels.low, labels.high, labels.low, labels.local_centroids, self._shifts,
            *_orientations(labels, self.plan.spacing),
            labels.euler, self.top, automatic_tops(labels, self.plan.spacing),
        )  # fmt: skip

    @cached_property
    def _costs(self) -> Ints:
        """A long, thin label costs by its box."""
        boxes = (self.survey.high - self.survey.low).prod(axis=1)
        return np.asarray(self.survey.faces.sum(axis=1) + boxes // 16 + _OWN_COST)

    def _cells(self, rows: Ints) -> list[Ints]:
        """Neighbours share a task, and so one read."""
        cells = self.survey.low[rows] // BLOCK_SIDE[self.frame.d]
        order = np.lexsort(cells.T[::-1])
        return np.split(rows[order], np.flatnonzero(np.diff(cells[order], axis=0).any(axis=1)) + 1)

    @property
    def _most_in_a_task(self) -> int:
        """Narrow profiles are cheap to hold, wide ones are not."""
        return max(2**25 * len(self.plan.variants) // self.plan.bytes_per_object, 1)

    def _groups(self, rows: Ints, *, old: bool) -> Iterator[Ints]:
        """Groups of about equal work. They never depend on the number of cores."""
        labels, large = self.survey, self.frame.shape.prod() > LARGE_FRAME
        cells = self._cells(rows) if len(rows) else []
        if old:
            yield from old_groups(cells, self._most_in_a_task, large_frame=large)
            return
        costs, (low, high) = self._costs, _TASK_COSTS
        budget = 4 * high if large else np.clip(costs[rows].sum() // _TASKS_IN_A_FRAME, low, high)
        costs = np.maximum(costs, budget // self._most_in_a_task)
        for cell in cells:
            cell = cell[np.argsort(labels.low[cell, 0], kind="stable")]
            spent = np.cumsum(costs[cell])
            numbers = (spent - 1) * -(-spent[-1] // budget) // spent[-1]
            yield from np.split(cell, np.flatnonzero(np.diff(numbers)) + 1)

    def _split(self, row: int) -> Iterator[tuple[Cutouts, Ints]]:
        """A large label goes block by block, so the cost follows its voxels and not its box."""
        whole, mine = self._cutouts.take(np.array([row])), self.pieces.row == row
        # Blocks that move along with a periodic label give the same sums wherever it lies.
        start, side = whole.low[0] * self.frame.periodic, BLOCK_SIDE[self.frame.d]
        lows, highs = _cut_at_cells(self.pieces.low[mine], self.pieces.high[mine], start, side)
        cells: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for piece, cell in enumerate(((lows - start) // side).tolist()):
            cells[tuple(cell)].append(piece)
        halo = halo_width(self.plan.radii[self.top[row]], self.plan.spacing)
        wraps = self.survey.wraps[row]
        for members in cells.values():
            own = np.array([lows[members].min(axis=0), highs[members].max(axis=0)])
            low, high = own[0] - halo, own[1] + halo
            near = (wraps | (highs > low) & (lows < high)).all(axis=1)
            low = np.where(wraps, low, np.maximum(lows[near].min(axis=0), low))
            high = np.where(wraps, high, np.minimum(highs[near].max(axis=0), high))
            yield whole._replace(low=low[None], high=high[None]), own

    def _task(self, cutouts: Cutouts, own: Ints | None, runner: Runner) -> Task:
        def prepare(earlier: Arrays | None) -> partial[Arrays]:
            frame = runner.share(self.frame, *cutouts.extent)
            return partial(sample_cutouts, frame, cutouts, own, completing(self.plan, earlier))

        prefix = "".join(f"{i}-" for i in self.index)
        return Task(prefix + digest(cutouts.label, *(() if own is None else own)), prepare)

    def work(self, rows: Ints, runner: Runner, *, old: bool) -> list[Work]:
        """These rows of the survey in groups. Specks have no task, and no rows are one group."""
        resolved = is_resolved(self.survey)[rows]
        large = ((self.survey.high - self.survey.low)[rows] > BLOCK_SIDE[self.frame.d]).any(axis=1)
        large |= self.survey.wraps[rows].any(axis=1)
        specks = rows[~resolved]
        work = [
            Work(specks[start : start + _SPECKS_AT_ONCE], [])
            for start in range(0, len(specks) or int(not len(rows)), _SPECKS_AT_ONCE)
        ]
        for row in rows[resolved & large]:
            work.append(
                Work(np.array([row]), [self._task(*own, runner) for own in self._split(row)])
            )
        # A costly task that began last would leave the other cores idle.
        groups = self._groups(rows[resolved & ~large], old=old)
        if self.frame.shape.prod() <= LARGE_FRAME:  # else neighbours keep their chunks in memory
            groups = iter(sorted(groups, key=lambda own: -self._costs[own].sum()))
        for group in groups:
            work.append(Work(group, [self._task(self._cutouts.take(group), None, runner)]))
        return work

    def completed(self, work: Work, results: Iterator[Arrays]) -> Sums:
        """Take the results of these tasks, and complete their sums."""
        parts = (Sums.from_stored(next(results)) for _ in work.tasks)
        sums = reduce(add, parts) if work.tasks else self.plan.zero_sums(len(work.rows))
        whole = [moment[work.rows] for moment in self._moments[: self.plan.settings.r + 1]]
        return self.plan.completed(sums, whole)


def world_centroids(survey: Survey, geometry: Geometry) -> Floats:
    """The centroids, which lie inside the image also if it is periodic."""
    return geometry.to_world(geometry.inside(survey.low + survey.local_centroids))


def centroids_from_origin(survey: Survey, geometry: Geometry) -> Floats:
    """The centroids as seen from the world origin, in the array's axes and the engine's unit."""
    return world_centroids(survey, geometry) @ geometry.direction / geometry.scale
