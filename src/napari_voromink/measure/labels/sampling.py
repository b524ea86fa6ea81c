"""The costly pass over the labels of one frame, cut into tasks of bounded size.

`LabelPass` gathers neighbouring small labels into one task, and cuts a large label into a task
for each block. A task runs `sample_cutouts`, which reads the masks and samples them. Tasks are
named after their labels and boxes in a resume folder, so a folder must be cut as it was begun.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.blocks import batches
from ...core.cancelling import Checkpoint
from ...core.types import Bools, Floats, Ints
from ...images.block_survey import euler_of
from ...images.frames import Frame
from ...images.geometry import Geometry
from ...images.survey import BLOCK_SIDE, LARGE_FRAME, MIN_VOXELS, PieceBoxes, Survey
from ...tasks.resume import Arrays, Task, digest
from ...tasks.runner import Runner
from ...tensors.symmetric import position
from ...voronoi.boundary import Indices, Masks, find_boundary
from ...voronoi.ladder import nearest_rungs, standard_radii
from ..engine.old_formats import old_groups, plan_to_finish
from ..engine.plan import Plan, halo_width
from ..engine.regions import Regions, Sums

# The automatic R_n may go up to twice a label's size, but this far for any, in largest spacings.
MIN_AUTOMATIC_TOP = 24.0
# By dimension, where the automatic R_n ends for the largest labels, in largest spacings.
_MAX_AUTOMATIC_TOP = {2: 512.0, 3: 64.0}
# The least mean length of a resolved label's runs along any axis, in voxels.
_MIN_CHORD = 1.5
# By dimension, the area of a digitised ball's open voxel faces over its true area.
_FACES_OVER_AREA = {2: 4 / np.pi, 3: 1.5}
# The most unresolved labels whose empty sums are made at once.
_SPECKS_AT_ONCE = 256

# Costs are counted in voxel faces. This is what any label costs by itself.
_COST_OF_A_LABEL = 100
# So many voxels of a label's box cost as much as one face.
_BOX_VOXELS_PER_COST = 16
# The least budget of a task. A task has a fixed cost, during which no other thread runs Python.
# At this budget, that is about a tenth of its time.
MIN_TASK_COST = 60_000
# The least budget in a resume folder that does not record it.
FORMER_MIN_TASK_COST = 30_000
# The largest budget of a task, unless the frame is large.
_MAX_TASK_COST = 100_000
# The budget of a task in a large frame.
_TASK_COST_IN_LARGE_FRAME = 400_000
# The number of tasks that a frame is cut into, as far as those limits allow.
_TASKS_IN_A_FRAME = 24
# The most memory that the completed sums of a task may take for each variant.
_MAX_TASK_BYTES = 2**25


def is_resolved(survey: Survey) -> Bools:
    """Tell whether each label has enough voxels, in every direction, to have a shape."""
    d = survey.low.shape[1]
    return np.asarray((survey.counts >= MIN_VOXELS[d]) & (survey.chords.min(axis=1) >= _MIN_CHORD))


def label_sizes(survey: Survey, spacing: tuple[float, ...]) -> Floats:
    """Find the radius of the ball that has each label's ratio of voxels to open voxel faces."""
    d = len(spacing)
    faces = np.maximum((survey.faces / spacing).sum(axis=1), 1)
    return np.asarray(d * _FACES_OVER_AREA[d] * survey.counts / faces)


def automatic_tops(survey: Survey, spacing: tuple[float, ...]) -> Floats:
    """Find the largest automatic R_n of each label, which lies on an even rung."""
    even_radii = standard_radii(_MAX_AUTOMATIC_TOP[len(spacing)])[::2]
    wanted = np.maximum(2 * label_sizes(survey, spacing), MIN_AUTOMATIC_TOP)
    return np.asarray(even_radii[nearest_rungs(even_radii, wanted)])


def world_centroids(survey: Survey, geometry: Geometry) -> Floats:
    """Find the centroids in the world. They lie inside the image, also if it is periodic."""
    return geometry.to_world(geometry.inside(survey.low + survey.local_centroids))


def centroids_from_origin(survey: Survey, geometry: Geometry) -> Floats:
    """Find the centroids as seen from the world's origin, in array axes and largest spacings."""
    return world_centroids(survey, geometry) @ geometry.direction / geometry.scale


class Cutouts(NamedTuple):
    """What a task needs to know of its labels, with a row for each.

    Attributes
    ----------
    low, high
        The box that is read.
    corner, centroid
        The corner from which voxel indices count, and the centroid in such indices.
    euler
        The Euler characteristic of the voxels.
    shift, axis_order, axis_signs, top_rung, automatic_top
        See `Regions`.
    """

    label: NDArray[np.integer]
    low: Ints
    high: Ints
    corner: Ints
    centroid: Floats
    shift: Floats
    axis_order: Ints
    axis_signs: Ints
    euler: Ints
    top_rung: Ints
    automatic_top: Floats

    def take(self, rows: Ints) -> "Cutouts":
        """Select the labels in these rows."""
        return Cutouts(*(column[rows] for column in self))  # type: ignore[arg-type]

    @property
    def extent(self) -> tuple[Ints, Ints]:
        """The box around all the labels' boxes."""
        return self.low.min(axis=0), self.high.max(axis=0)


def _read_masks(frame: Frame, cutouts: Cutouts) -> Masks:
    """Read a mask for each label, with a single read of the frame."""
    masks = Masks.empty(cutouts.high - cutouts.low, cutouts.low - cutouts.corner)
    first, stop = cutouts.extent
    if len(cutouts.label) == 1:
        frame.fill_mask(next(masks.inner()), first, cutouts.label.item())
        return masks
    ids = frame.read(first, stop)
    labels = cutouts.label.tolist()
    lows = (cutouts.low - first).tolist()
    highs = (cutouts.high - first).tolist()
    for mask, label, low, high in zip(masks.inner(), labels, lows, highs, strict=True):
        np.equal(ids[tuple(map(slice, low, high))], label, out=mask)
    return masks


def _euler_without_specks(mask: Bools, euler: int) -> int:
    """Correct a mask's Euler characteristic for pinholes and for gaps to stray voxels.

    These close before the first radius of the fit, as they do if the mask grows by one voxel.
    """
    grown = mask.copy()
    # The margin keeps the rows apart, so the flat array will do.
    flat = grown.reshape(-1)
    for stride in grown.strides:
        flat[stride:] |= flat[:-stride].copy()
        flat[:-stride] |= flat[stride:].copy()
    return min(max(euler_of(grown), min(euler, 1)), max(euler, 1))


def _sample_whole_labels(
    frame: Frame, cutouts: Cutouts, plan: Plan, checkpoint: Checkpoint
) -> Sums:
    masks = _read_masks(frame, cutouts)
    regions = Regions(
        find_boundary(masks, None),
        cutouts.centroid,
        cutouts.shift,
        cutouts.top_rung,
        cutouts.automatic_top,
        orientations=(cutouts.axis_order, cutouts.axis_signs),
    )
    sums = plan.sample(regions, checkpoint)
    for row in np.flatnonzero(cutouts.euler != 1).tolist():
        euler = int(cutouts.euler[row])
        sums.euler_shift[row] = _euler_without_specks(masks.padded(row), euler) - euler
    return sums


def _is_interior(frame: Frame, cutout: Cutouts, box: Ints) -> bool:
    """Tell whether a label fills a box and all around it, so that the halo need not be read."""
    low = box[0] - 1
    high = box[1] + 1
    is_in_cutout = (low >= cutout.low).all() and (high <= cutout.high).all()
    return bool(is_in_cutout and (frame.read(low, high) == cutout.label.item()).all())


def _sample_part_of_label(
    frame: Frame, cutout: Cutouts, box: Ints, plan: Plan, checkpoint: Checkpoint
) -> Sums:
    """Sample the voxels of one label that lie in a box. The rest only bound their cells."""
    if _is_interior(frame, cutout, box):
        return plan.zero_sums(1)

    def owner_of(voxels: Indices) -> Ints:
        low, high = box - cutout.corner
        is_in_box = ((voxels >= low) & (voxels < high)).all(axis=1)
        return np.where(is_in_box, 0, -1)

    regions = Regions(
        find_boundary(_read_masks(frame, cutout), owner_of),
        cutout.centroid,
        cutout.shift,
        cutout.top_rung,
        automatic_tops=None,
        orientations=(cutout.axis_order, cutout.axis_signs),
    )
    sampled = plan.sample(regions, checkpoint)
    # The parts are added up, so all must have the whole ladder.
    sums = plan.zero_sums(1)
    sums.put(slice(1), sampled)
    return sums


def sample_cutouts(
    frame: Frame, cutouts: Cutouts, box: Ints | None, plan: Plan, checkpoint: Checkpoint
) -> Arrays:
    """Sample whole labels, or one label's voxels in a ``box``, and return the sums to store.

    The two rows of ``box`` are its low and its high corner.
    """
    if box is None:
        return _sample_whole_labels(frame, cutouts, plan, checkpoint).stored()
    return _sample_part_of_label(frame, cutouts, box, plan, checkpoint).stored()


def _orientations(survey: Survey, spacing: tuple[float, ...]) -> tuple[Ints, Ints]:
    """Choose for each label an order and signs of the axes that turn with the label.

    The grids are laid out in these axes, so flipping or transposing the image
    gives the same numbers. Sums of integers keep the comparisons exact.
    """
    d = len(spacing)
    count = survey.moments[:, :1]
    sums = survey.moments[:, 1 : d + 1]
    diagonal = [1 + d + position(d, (axis, axis)) for axis in range(d)]
    sums_of_squares = survey.moments[:, diagonal]
    # Multiples of the centroid's offset from the middle of the box, and of the variance.
    lean = 2 * sums - count * (survey.high - survey.low - 1)
    spread = count * sums_of_squares - sums**2
    sorted_axes = np.lexsort((np.abs(lean), spread, np.broadcast_to(spacing, sums.shape)), axis=1)
    return np.argsort(sorted_axes, axis=1), np.where(lean < 0, -1, 1)


def _cut_at_blocks(lows: Ints, highs: Ints, start: Ints, side: int) -> tuple[Ints, Ints]:
    """Cut boxes no wider than ``side`` where they cross the blocks that begin at ``start``."""
    for is_this_axis in np.eye(len(start), dtype=bool):
        cuts = np.where(is_this_axis, lows + side - (lows - start) % side, highs)
        is_crossed = (cuts < highs).any(axis=1)
        lows = np.concatenate([lows, np.where(is_this_axis, cuts, lows)[is_crossed]])
        highs = np.concatenate([np.minimum(cuts, highs), highs[is_crossed]])
    return lows, highs


class Work(NamedTuple):
    """Some rows of the survey, and the tasks whose sums add up to theirs."""

    rows: Ints
    tasks: list[Task]


@dataclass(frozen=True)
class LabelPass:
    """The sampling of a frame's labels, each up to its rung in ``top_rungs``.

    ``min_task_cost`` is `MIN_TASK_COST`, unless a resume folder was begun with the former one.
    """

    frame_number: tuple[int, ...]
    frame: Frame
    geometry: Geometry
    survey: Survey
    pieces: PieceBoxes
    plan: Plan
    top_rungs: Ints
    min_task_cost: int

    def split_into_work(self, rows: Ints, runner: Runner, *, old_format: bool) -> list[Work]:
        """Group these rows of the survey, and make the tasks of each group.

        Unresolved labels have no tasks. Without any rows there is one empty group, so that the
        table still gets its columns.
        """
        if len(rows) == 0:
            return [Work(rows, [])]
        survey = self.survey
        resolved = is_resolved(survey)[rows]
        is_large = ((survey.high - survey.low)[rows] > BLOCK_SIDE[self.frame.d]).any(axis=1)
        is_large |= survey.wraps[rows].any(axis=1)

        specks = rows[~resolved]
        work = [Work(specks[batch], []) for batch in batches(len(specks), _SPECKS_AT_ONCE)]
        for row in rows[resolved & is_large]:
            tasks = [self._task(cutout, box, runner) for cutout, box in self._parts_of_label(row)]
            work.append(Work(np.array([row]), tasks))
        for group in self._groups(rows[resolved & ~is_large], old_format=old_format):
            work.append(Work(group, [self._task(self._cutouts.take(group), None, runner)]))
        return work

    def collect(self, work: Work, results: Iterator[Arrays]) -> Sums:
        """Take the results of a group's tasks from an iterator, and complete their sums."""
        if work.tasks:
            sums = reduce(add, (Sums.from_stored(next(results)) for _ in work.tasks))
        else:
            sums = self.plan.zero_sums(len(work.rows))
        moments = [moment[work.rows] for moment in self._moments[: self.plan.settings.r + 1]]
        return self.plan.completed(sums, moments)

    @cached_property
    def _shifts(self) -> Floats:
        """Where each centroid is taken to lie, in the array's axes and in largest spacings."""
        if self.plan.settings.about == "centroid":
            return np.zeros(self.survey.low.shape)
        return centroids_from_origin(self.survey, self.geometry)

    @cached_property
    def _moments(self) -> list[Floats]:
        return self.survey.moments_about(self._shifts, self.plan.spacing)

    @cached_property
    def _cutouts(self) -> Cutouts:
        survey = self.survey
        axis_order, axis_signs = _orientations(survey, self.plan.spacing)
        return Cutouts(
            label=survey.ids,
            low=survey.low,
            high=survey.high,
            corner=survey.low,
            centroid=survey.local_centroids,
            shift=self._shifts,
            axis_order=axis_order,
            axis_signs=axis_signs,
            euler=survey.euler,
            top_rung=self.top_rungs,
            automatic_top=automatic_tops(survey, self.plan.spacing),
        )

    @cached_property
    def _costs(self) -> Ints:
        """What each label costs, in voxel faces. A long, thin label costs by its box."""
        faces = self.survey.faces.sum(axis=1)
        box_voxels = (self.survey.high - self.survey.low).prod(axis=1)
        return np.asarray(faces + box_voxels // _BOX_VOXELS_PER_COST + _COST_OF_A_LABEL)

    @property
    def _max_labels_in_a_task(self) -> int:
        """The most labels whose sums a task may hold: many of narrow profiles, few of wide ones."""
        return max(_MAX_TASK_BYTES * len(self.plan.variants) // self.plan.bytes_per_object, 1)

    @property
    def _is_large_frame(self) -> bool:
        return bool(self.frame.shape.prod() > LARGE_FRAME)

    def _neighbourhoods(self, rows: Ints) -> list[Ints]:
        """Sort rows by the block in which each label begins, since neighbours can share a read."""
        blocks = self.survey.low[rows] // BLOCK_SIDE[self.frame.d]
        order = np.lexsort(blocks.T[::-1])
        starts = np.flatnonzero(np.diff(blocks[order], axis=0).any(axis=1)) + 1
        return np.split(rows[order], starts)

    def _groups_of_equal_cost(self, rows: Ints) -> Iterator[Ints]:
        """Cut each neighbourhood into groups of about equal work, whatever the number of cores."""
        if self._is_large_frame:
            budget = _TASK_COST_IN_LARGE_FRAME
        else:
            even_share = self._costs[rows].sum() // _TASKS_IN_A_FRAME
            budget = int(np.clip(even_share, self.min_task_cost, _MAX_TASK_COST))
        costs = np.maximum(self._costs, budget // self._max_labels_in_a_task)
        for neighbours in self._neighbourhoods(rows):
            in_order = neighbours[np.argsort(self.survey.low[neighbours, 0], kind="stable")]
            spent = np.cumsum(costs[in_order])
            total = spent[-1]
            group_count = -(-total // budget)
            group_numbers = (spent - 1) * group_count // total
            yield from np.split(in_order, np.flatnonzero(np.diff(group_numbers)) + 1)

    def _groups(self, rows: Ints, *, old_format: bool) -> list[Ints]:
        """Group small labels into tasks, in the order in which those should run."""
        if len(rows) == 0:
            return []
        if old_format:
            groups = old_groups(
                self._neighbourhoods(rows),
                self._max_labels_in_a_task,
                large_frame=self._is_large_frame,
            )
        else:
            groups = self._groups_of_equal_cost(rows)
        if self._is_large_frame:
            # Neighbours follow each other, and so keep their chunks in memory.
            return list(groups)
        # A costly task that began last would leave the other cores idle.
        return sorted(groups, key=lambda group: -self._costs[group].sum())

    def _parts_of_label(self, row: int) -> Iterator[tuple[Cutouts, Ints]]:
        """Cut a large label block by block, so that the cost follows its voxels and not its box.

        Yields the cutout that is read for each part, and the box of the part itself.
        """
        whole = self._cutouts.take(np.array([row]))
        side = BLOCK_SIDE[self.frame.d]
        # Blocks that move along with a periodic label give the same sums wherever it lies.
        start = np.where(self.frame.periodic, whole.low[0], 0)
        of_label = self.pieces.row == row
        lows, highs = _cut_at_blocks(
            self.pieces.low[of_label], self.pieces.high[of_label], start, side
        )
        pieces_by_block: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for piece, block in enumerate(((lows - start) // side).tolist()):
            pieces_by_block[tuple(block)].append(piece)

        halo = halo_width(self.plan.radii[self.top_rungs[row]], self.plan.spacing)
        wraps = self.survey.wraps[row]
        for pieces in pieces_by_block.values():
            box = np.array([lows[pieces].min(axis=0), highs[pieces].max(axis=0)])
            low = box[0] - halo
            high = box[1] + halo
            # Of the halo, only the box around the label's pieces is read.
            is_near = (wraps | ((highs > low) & (lows < high))).all(axis=1)
            low = np.where(wraps, low, np.maximum(lows[is_near].min(axis=0), low))
            high = np.where(wraps, high, np.minimum(highs[is_near].max(axis=0), high))
            yield whole._replace(low=low[None], high=high[None]), box

    def _task(self, cutouts: Cutouts, box: Ints | None, runner: Runner) -> Task:
        """Make the task that samples whole labels, or one label's voxels in a box."""

        def prepare(stored: Arrays | None) -> partial[Arrays]:
            frame = runner.share(self.frame, *cutouts.extent)
            return partial(sample_cutouts, frame, cutouts, box, plan_to_finish(self.plan, stored))

        prefix = "".join(f"{index}-" for index in self.frame_number)
        corners = () if box is None else box
        return Task(prefix + digest(cutouts.label, *corners), prepare)
