"""Notice two ways in which other programs use the background, and mend the second.

In a map whose ids start at 0, the background is one more grain. That gets a warning.

A watershed often leaves lines of background, or of -1, between the grains. These get a warning
too, and `closed_frames` gives their voxels to the grains beside them. A line is told from a pore
by being thin, and by lying between two different labels.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import Block, middle_box
from ..core.cancelling import Checkpoint
from ..core.errors import warn
from ..core.types import Bools, Floats, Ints
from ..tasks.runner import Runner
from .frames import READ_SIDE, Frame
from .periodic import LabelBox
from .survey import BLOCK_SIDE, SurveyedFrame

_Ids = NDArray[np.integer]

# Id 0 is compared with the labels only if there are at least so many.
_LEAST_LABELS = 3
# As a grain, id 0 has at least this share of the voxels of the median label ...
_LEAST_SHARE_OF_MEDIAN = 0.05
# ... and at most so many times those of the largest.
_MOST_TIMES_LARGEST = 2
# A grain fills at least this share of its bounding box. Boundary lines and stray voxels do not.
_LEAST_BOX_SHARE = 0.2
# The sides of a grain's box differ by at most this factor. An empty slice or margin is flatter.
_MOST_ASPECT = 6

# The id with which OpenCV's watershed marks its lines.
_OPENCV_LINE = -1
# Lines are sought in at most so many frames ...
_FRAMES_TO_TRY = 3
# ... in a box of this side, in voxels, by the number of axes ...
_PROBE_SIDE = {2: 512, 3: 64}
# ... and only if at most this share of the labels' faces are contacts.
_MOST_CONTACT_SHARE = 0.01
# There are lines if over this share of the labels' faces see another label across one voxel ...
_LEAST_SHARE_ACROSS_ONE = 0.05
# ... or over this share across one or two voxels.
_LEAST_SHARE_ACROSS_TWO = 0.45

# The width of the lines is known once so many faces have seen another label across them.
_ENOUGH_GAPS = 20_000
# Lines are two voxels wide if so many times as many faces see across up to two voxels as one.
_WIDE_LINE_FACTOR = 4
# No cube of this side, in voxels, fits into a line ...
_THIN_SIDE = 3
# ... and none of this side into a junction of lines.
_JUNCTION_SIDE = 4
# Voxels are left over at the junctions, and each of so many rounds fills one layer of them.
_ROUNDS = 2
# The margin with which a box is read to close its lines, in voxels. It is closed up to twice.
_CLOSING_MARGIN = 2 * (_ROUNDS + 3)
# Frames of at most so many bytes in all are mended once and kept in memory.
_MOST_LOADED_BYTES = 2**28


def _extent(slice_counts: Ints, periodic: bool) -> int:
    """Count the slices from the first that is filled to the last, the shortest way round."""
    filled = np.flatnonzero(slice_counts)
    steps = np.diff(filled, append=filled[0] + len(slice_counts))
    skipped_step = steps.max() if periodic else steps[-1]
    return int(len(slice_counts) + 1 - skipped_step)


def _zero_looks_like_a_grain(frame: Frame, label_sizes: Ints) -> bool:
    """Tell whether the voxels of id 0 are about as many as a label's, and lie together."""
    size = int(frame.shape.prod() - label_sizes.sum())
    if len(label_sizes) < _LEAST_LABELS or 2 * size > label_sizes.sum():
        return False
    least_size = _LEAST_SHARE_OF_MEDIAN * np.median(label_sizes)
    if not least_size <= size <= _MOST_TIMES_LARGEST * label_sizes.max():
        return False
    zeros = LabelBox(frame, 0, np.zeros_like(frame.shape), tuple(frame.shape))
    sides = np.array(list(map(_extent, zeros.slice_counts(), frame.periodic)))
    fills_its_box = size >= _LEAST_BOX_SHARE * sides.prod()
    is_flat = sides.max() > _MOST_ASPECT * sides.min()
    spans_the_frame = (sides >= frame.shape).all()
    return bool(fills_its_box and not is_flat and not spans_the_frame)


def warn_if_zero_is_a_grain(frames: Iterable[tuple[Frame, Ints]]) -> None:
    """Warn once if id 0 looks like a grain. Each frame comes with the sizes of its labels."""
    for frame, sizes in frames:
        if _zero_looks_like_a_grain(frame, sizes):
            warn(
                f"Id 0 looks like a grain of {frame.shape.prod() - sizes.sum()} voxels, but is "
                "left out as the background. To measure it, set the background to an id that "
                "does not occur, with `background=-1`."
            )
            return


def _gap_counts(ids: _Ids, is_line: Bools) -> Floats:
    """Count the faces between labels and lines, in three ways.

    Returns how many see another label across one voxel, how many across one or two, and how many
    there are in all.
    """
    counts = np.zeros(3)
    for axis in range(ids.ndim):
        id_layers = np.moveaxis(ids, axis, 0)
        line_layers = np.moveaxis(is_line, axis, 0)
        enters = ~line_layers[:-1] & line_layers[1:]
        leaves = line_layers[:-1] & ~line_layers[1:]
        one_wide = np.count_nonzero(enters[:-1] & leaves[1:] & (id_layers[:-2] != id_layers[2:]))
        two_wide = np.count_nonzero(enters[:-2] & leaves[2:] & (id_layers[:-3] != id_layers[3:]))
        # Each gap has a face at either end.
        counts += 2 * one_wide, 2 * (one_wide + two_wide), np.count_nonzero(enters | leaves)
    return counts


def read_around(frame: Frame, centre: Ints) -> _Ids:
    """Read a small box of a frame, as nearly centred on a voxel as the borders allow."""
    sides = np.minimum(_PROBE_SIDE[frame.d], frame.shape)
    low = np.clip(centre - sides // 2, 0, frame.shape - sides)
    return frame.read(low, low + sides)


def _forms_lines(frame: SurveyedFrame, value: int) -> bool:
    """Tell whether a value forms lines around the two labels that are nearest to the middle."""
    survey = frame.survey
    shape = frame.voxels.shape
    centres = (survey.low + survey.local_centroids)[survey.ids != value]
    if len(centres) < 2:
        return False
    nearest = np.argsort(np.linalg.norm(centres - shape / 2, axis=1))[:2]
    ids = read_around(frame.voxels, centres[nearest].mean(axis=0).astype(np.int64))
    across_one, across_two, faces = _gap_counts(ids, ids == value)
    return bool(
        across_one > _LEAST_SHARE_ACROSS_ONE * faces or across_two > _LEAST_SHARE_ACROSS_TWO * faces
    )


def _labels_touch(frame: SurveyedFrame) -> bool:
    """Tell whether the labels have more than a few contacts, other than those with -1."""
    is_between_grains = (frame.survey.ids[frame.contacts.rows] != _OPENCV_LINE).all(axis=1)
    contact_faces = frame.contacts.faces[is_between_grains].sum()
    return bool(2 * contact_faces > _MOST_CONTACT_SHARE * frame.survey.faces.sum())


def warn_of_lines(frames: Iterable[SurveyedFrame], background: int) -> bool:
    """Warn once if thin lines part the labels, and return whether they do.

    Labels that touch, as most do, cost no reading.
    """
    with_several_labels = [frame for frame in frames if len(frame.survey.ids) > 1]
    for frame in with_several_labels[:_FRAMES_TO_TRY]:
        if _labels_touch(frame):
            continue
        suspects = [background]
        if (frame.survey.ids == _OPENCV_LINE).any():
            suspects.insert(0, _OPENCV_LINE)
        for value in suspects:
            if _forms_lines(frame, value):
                harm = "So the labels are too small and have no contacts"
                if value != background:
                    harm += ", and the lines count as one more label"
                warn(
                    f"Thin lines of {value} lie between the labels, as a watershed leaves them. "
                    f"{harm}. Unless these gaps are real, close them with `close_lines=True`."
                )
                return True
    return False


def _combine_with_neighbours(
    values: NDArray[Any], combine: np.ufunc, steps: Iterable[int]
) -> NDArray[Any]:
    """Combine each voxel with the one before (1) or after it (-1), in turn and along each axis."""
    values = values.copy()
    for axis, step in product(range(values.ndim), steps):
        layers = np.moveaxis(values, axis, 0)[::step]
        layers[1:] = combine(layers[1:], layers[:-1])
    return values


def _thin_parts(mask: Bools, side: int) -> Bools:
    """Find the parts of a mask into which no cube of this side fits, for a side of 2 to 4.

    The mask is taken to go on beyond the array.
    """
    steps = np.array([1, -1, 1])[: side - 1]
    eroded = _combine_with_neighbours(mask, np.logical_and, steps)
    opened = _combine_with_neighbours(eroded, np.logical_or, -steps)
    return np.asarray(mask & ~opened)


def _between_labels(ids: _Ids, is_line: Bools, reach: int) -> Bools:
    """Find the voxels that have two different labels within ``reach`` voxels."""
    limits = np.iinfo(ids.dtype)
    steps = (1, -1) * reach
    lowest = _combine_with_neighbours(np.where(is_line, limits.max, ids), np.minimum, steps)
    highest = _combine_with_neighbours(np.where(is_line, limits.min, ids), np.maximum, steps)
    return np.asarray(lowest < highest)


def count_neighbours(mask: Bools) -> NDArray[np.int8]:
    """Count, for each voxel, the set voxels that share a face with it."""
    counts = np.zeros(mask.shape, dtype=np.int8)
    for axis, step in product(range(mask.ndim), (1, -1)):
        count_layers = np.moveaxis(counts, axis, 0)[::step]
        mask_layers = np.moveaxis(mask, axis, 0)[::step]
        count_layers[1:] += mask_layers[:-1]
    return counts


def _fill_from_neighbours(ids: _Ids, is_line: Bools, chosen: Bools) -> None:
    """Give the chosen voxels the id of a neighbour, and take them out of ``is_line``.

    Neighbours are tried in a fixed order, nearest first, which keeps flat boundaries flat.
    """
    steps = sorted(product((-1, 0, 1), repeat=ids.ndim), key=np.count_nonzero)[1:]
    unfilled = np.argwhere(chosen)
    was_label = ~is_line
    for step in steps:
        neighbours = tuple(np.clip(unfilled + step, 0, np.array(ids.shape) - 1).T)
        has_label = was_label[neighbours]
        filled = tuple(unfilled[has_label].T)
        ids[filled] = ids[neighbours][has_label]
        is_line[filled] = False
        unfilled = unfilled[~has_label]


def _close_lines(
    ids: _Ids, value: int, width: int, *, among_pores: bool, anywhere: bool = False
) -> None:
    """Fill the lines of a value in place, where they part two labels or else ``anywhere``.

    Among pores, less is taken for a line, since the pores narrow towards each contact.
    """
    is_line = ids == value
    if not is_line.any():
        return
    was_line = is_line.copy()
    chosen = _thin_parts(is_line, width + 1 if among_pores else _THIN_SIDE)
    if not anywhere:
        chosen &= _between_labels(ids, is_line, width)
    _fill_from_neighbours(ids, is_line, chosen)

    # What is left at the junctions is filled from the voxels that were just filled.
    narrow = None if among_pores else _thin_parts(was_line, _JUNCTION_SIDE)
    for _ in range(_ROUNDS):
        at_junction = count_neighbours(is_line) < ids.ndim if narrow is None else narrow
        beside_filled = count_neighbours(was_line & ~is_line) > 0
        _fill_from_neighbours(ids, is_line, is_line & at_junction & beside_filled)


def _outer_layers(ids: _Ids, axis: int, end: int) -> _Ids:
    """View the outermost layer and the next one, at the low (0) or high (1) end of an axis."""
    inwards = -1 if end else 1
    return np.moveaxis(ids, axis, 0)[::inwards][:2]


class _Lines(NamedTuple):
    """The ``width`` of most lines, one voxel or two, and whether they lie ``among_pores``."""

    width: int
    among_pores: bool


@dataclass(frozen=True)
class _ClosedArray:
    """The ids of a frame, as an array whose lines are closed as it is read."""

    frame: Frame
    background: int
    lines: _Lines
    lined_borders: Bools

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.frame.shape.tolist())

    def __getitem__(self, box: tuple[slice, ...]) -> _Ids:
        low, high = np.array([(part.start, part.stop) for part in box]).T
        block = self.frame.block(low, high, _CLOSING_MARGIN)
        ids = self.frame.read(block.outer_low, block.outer_high).copy()
        at_border = np.column_stack([block.outer_low == 0, block.outer_high == self.frame.shape])
        for axis, end in np.argwhere(at_border & self.lined_borders):
            outer, inner = _outer_layers(ids, axis, end)
            np.copyto(outer, inner, where=(outer == self.background) | (outer == _OPENCV_LINE))
        width, among_pores = self.lines
        # Unless it is the background, -1 also lies between a grain and the background.
        if self.background != _OPENCV_LINE:
            _close_lines(ids, _OPENCV_LINE, width, among_pores=False, anywhere=True)
        _close_lines(ids, self.background, width, among_pores=among_pores)
        return ids[block.inner_slices]


def _lined_borders(frame: Frame, background: int) -> Bools:
    """Tell whether a line runs along each border of a frame, as an array of shape (d, 2).

    Background at both ends of an axis is a margin, and no line.
    """
    is_opencv_line, is_background, is_thin = np.zeros((3, frame.d, 2), dtype=bool)
    # The two ends must have two layers each.
    axes = np.flatnonzero(~frame.periodic & (frame.shape >= 4)).tolist()
    for axis, end in product(axes, (0, 1)):
        low, high = middle_box(frame.shape, READ_SIDE[frame.d])
        low[axis] = frame.shape[axis] - 2 if end else 0
        high[axis] = low[axis] + 2
        outer, inner = _outer_layers(frame.read(low, high), axis, end)
        is_opencv_line[axis, end] = (outer == _OPENCV_LINE).all()
        is_background[axis, end] = (outer == background).all()
        is_thin[axis, end] = (inner != outer).mean() > 0.5
    at_one_end_only = is_background & ~is_background[:, ::-1]
    return np.asarray(is_thin & (is_opencv_line | at_one_end_only))


def _judge_lines(frames: Sequence[Frame], background: int, checkpoint: Checkpoint) -> _Lines:
    """Find how wide the lines are, and whether the labels face more pore than line."""
    gap_counts = np.zeros(3)
    faces_at_lines = 0
    blocks = frames[0].blocks(BLOCK_SIDE[frames[0].d])
    for frame, block in product(frames, blocks):
        checkpoint()
        ids = frame.read(block.low, block.high)
        is_background = ids == background
        gap_counts += _gap_counts(ids, is_background)
        is_line = _thin_parts(is_background, _THIN_SIDE)
        faces_at_lines += int(count_neighbours(~is_background)[is_line].sum())
        if gap_counts[1] > _ENOUGH_GAPS:
            break
    across_one, across_two, faces = gap_counts
    width = 2 if across_two > _WIDE_LINE_FACTOR * across_one else 1
    return _Lines(width, among_pores=bool(2 * faces_at_lines < faces))


def _read_block(frame: Frame, block: Block, _: Checkpoint) -> _Ids:
    return frame.read(block.low, block.high)


def _read_whole(frames: Sequence[Frame], dtype: np.dtype[Any], runner: Runner) -> _Ids:
    """Read frames of one shape into one array, with a task for each block."""
    arrays = np.empty((len(frames), *frames[0].shape), dtype)
    blocks = frames[0].blocks(BLOCK_SIDE[frames[0].d])
    parts = list(product(range(len(frames)), blocks))
    tasks = (
        partial(_read_block, runner.share(frames[i], block.low, block.high), block)
        for i, block in parts
    )
    for ids, (i, block) in zip(runner.run(tasks, len(parts)), parts, strict=True):
        arrays[i][block.slices] = ids
    return arrays


def loaded_if_small(frames: list[Frame], runner: Runner) -> list[Frame]:
    """Keep frames that are mended at each reading in memory instead, unless they are large."""
    first = frames[0]
    dtype = first.id_type()
    if len(frames) * first.shape.prod() * dtype.itemsize > _MOST_LOADED_BYTES:
        return frames
    arrays = _read_whole(frames, dtype, runner)
    return [Frame.of(array, (None,) * first.d, first.periodic) for array in arrays]


def closed_frames(frames: Sequence[Frame], background: int, runner: Runner) -> list[Frame]:
    """Close the lines of all frames. Large ones take no memory, and are closed at each reading."""
    lines = _judge_lines(frames, background, runner.checkpoint)
    closed = []
    for frame in frames:
        array = _ClosedArray(frame, background, lines, _lined_borders(frame, background))
        closed.append(Frame.of(array, (None,) * frame.d, frame.periodic))
    return loaded_if_small(closed, runner)
