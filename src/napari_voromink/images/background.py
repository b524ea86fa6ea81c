"""Notice when the background is one more grain, as in maps whose ids start at 0.

Notice and close the lines of background or -1 that a watershed leaves between grains.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import blocks, box_slices, middle_box
from ..core.cancelling import Checkpoint
from ..core.errors import warn
from ..core.types import Bools, Floats, Ints
from ..tasks.runner import Runner
from .frames import READ_SIDE, Frame
from .periodic import slice_counts
from .survey import BLOCK_SIDE, SurveyedFrame

_LEAST_LABELS = 3
_LEAST_SHARE_OF_MEDIAN = 0.05
# A grain fills this much of its bounding box; boundary lines and stray voxels do not.
_LEAST_BOX_SHARE = 0.2
# An empty slice or margin is flatter than this.
_MOST_ASPECT = 6


def _extent(counts: Ints, periodic: bool) -> int:
    """The number of slices from the first that is filled to the last, the shortest way round."""
    filled = np.flatnonzero(counts)
    gaps = np.diff(filled, append=filled[0] + len(counts))
    return int(len(counts) + 1 - (gaps.max() if periodic else gaps[-1]))


def _zero_looks_like_a_grain(frame: Frame, label_sizes: Ints) -> bool:
    """Whether the voxels of id 0 are as many as a label's, and lie together."""
    size = int(frame.shape.prod() - label_sizes.sum())
    if len(label_sizes) < _LEAST_LABELS or 2 * size > label_sizes.sum():
        return False
    if not _LEAST_SHARE_OF_MEDIAN * np.median(label_sizes) <= size <= 2 * label_sizes.max():
        return False
    held = [np.zeros(side, dtype=np.int64) for side in frame.shape]
    for low, high in frame.portions():
        for axis, counts in enumerate(slice_counts(frame.read(low, high) == 0)):
            held[axis][low[axis] : high[axis]] += counts
    box = np.array([_extent(*own) for own in zip(held, frame.periodic, strict=True)])
    compact = size >= _LEAST_BOX_SHARE * box.prod() and box.max() <= _MOST_ASPECT * box.min()
    return bool(compact and (box < frame.shape).any())


def warn_if_zero_is_a_grain(frames: Iterable[tuple[Frame, Ints]]) -> None:
    """Each frame comes with the number of voxels of its labels."""
    for frame, sizes in frames:
        if _zero_looks_like_a_grain(frame, sizes):
            warn(
                f"Id 0 looks like a grain of {frame.shape.prod() - sizes.sum()} voxels, but is "
                "left out as the background. To measure it, set the background to an id that "
                "does not occur, with `background=-1`."
            )
            return


_Ids = NDArray[np.integer]

# OpenCV's mark for its lines.
_MARK = -1
_PROBE_SIDE = {2: 512, 3: 64}
_FRAMES_TO_TRY = 3
# Labels whose contacts are less than this share of their faces are held apart.
_MOST_CONTACT_SHARE = 0.01
# The least share of the labels' faces that look across a line one voxel wide, or up to two.
_LEAST_SHARES = np.array([0.05, 0.45])
_ENOUGH_GAPS = 20_000
# Where lines meet, voxels are left over, and each round fills a layer of them.
_ROUNDS = 2
_CLOSED_AT_ONCE_BYTES = 2**28


def _gap_counts(ids: _Ids, line: Bools) -> Floats:
    """The labels' faces that see another label across one voxel, across up to two, and all."""
    counts = np.zeros(3)
    for axis in range(ids.ndim):
        own, off = np.moveaxis(ids, axis, 0), np.moveaxis(line, axis, 0)
        enters, leaves = ~off[:-1] & off[1:], off[:-1] & ~off[1:]
        one = np.count_nonzero(enters[:-1] & leaves[1:] & (own[:-2] != own[2:]))
        two = np.count_nonzero(enters[:-2] & leaves[2:] & (own[:-3] != own[3:]))
        counts += 2 * one, 2 * (one + two), np.count_nonzero(enters | leaves)
    return counts


def _parts_labels(frame: SurveyedFrame, value: int) -> bool:
    """Whether this value forms lines around the label that is nearest to the middle."""
    labels, shape = frame.survey, frame.voxels.shape
    centres = (labels.low + labels.local_centroids)[labels.ids != value]
    if len(centres) < 2:
        return False
    pair = centres[np.argsort(np.linalg.norm(centres - shape / 2, axis=1))[:2]]
    side = np.minimum(_PROBE_SIDE[len(shape)], shape)
    low = np.clip(pair.mean(axis=0).astype(np.int64) - side // 2, 0, shape - side)
    ids = frame.voxels.read(low, low + side)
    *across, faces = _gap_counts(ids, ids == value)
    return bool((across > _LEAST_SHARES * faces).any())


def warn_of_lines(frames: Iterable[SurveyedFrame], background: int) -> bool:
    """Whether it warned. Labels that touch, as most do, cost no reading."""
    for frame in [frame for frame in frames if len(frame.survey.ids) > 1][:_FRAMES_TO_TRY]:
        ids, contacts = frame.survey.ids, frame.contacts
        direct = contacts.faces[(ids[contacts.rows] != _MARK).all(axis=1)].sum()
        if 2 * direct > _MOST_CONTACT_SHARE * frame.survey.faces.sum():
            continue
        for value in [_MARK] * bool((ids == _MARK).any()) + [background]:
            if _parts_labels(frame, value):
                warn(
                    f"Thin lines of {value} lie between the labels, as a watershed leaves them. "
                    "So the labels are too small and have no contacts"
                    + ", and the lines count as one more label" * (value != background)
                    + ". Unless these gaps are real, close them with `close_lines=True`."
                )
                return True
    return False


def _spread(values: NDArray[Any], combine: np.ufunc, steps: Iterable[int]) -> NDArray[Any]:
    """Combine each voxel with the one before (1) or after it (-1), in turn and along each axis."""
    values = values.copy()
    for axis, step in product(range(values.ndim), steps):
        own = np.moveaxis(values, axis, 0)[::step]
        own[1:] = combine(own[1:], own[:-1])
    return values


def _thin(mask: Bools, side: int) -> Bools:
    """What no cube of this side covers. The mask goes on beyond the array."""
    steps = np.array([1, -1, 1])[: side - 1]
    return np.asarray(mask & ~_spread(_spread(mask, np.logical_and, steps), np.logical_or, -steps))


def _between(ids: _Ids, line: Bools, reach: int) -> Bools:
    """Where two different labels lie within reach."""
    limits = np.iinfo(ids.dtype)
    lowest = _spread(np.where(line, limits.max, ids), np.minimum, (1, -1) * reach)
    highest = _spread(np.where(line, limits.min, ids), np.maximum, (1, -1) * reach)
    return np.asarray(lowest < highest)


def _neighbours(mask: Bools) -> NDArray[np.int8]:
    """How many of the voxels that share a face are set."""
    counts = np.zeros(mask.shape, dtype=np.int8)
    for axis, step in product(range(mask.ndim), (1, -1)):
        np.moveaxis(counts, axis, 0)[::step][1:] += np.moveaxis(mask, axis, 0)[::step][:-1]
    return counts


def _fill(ids: _Ids, line: Bools, chosen: Bools) -> None:
    """Give chosen voxels the id of a neighbour. A fixed order keeps flat boundaries flat."""
    steps = sorted(product((-1, 0, 1), repeat=ids.ndim), key=np.count_nonzero)[1:]
    places, source = np.argwhere(chosen), ~line
    for step in steps:
        beside = tuple(np.clip(places + step, 0, np.array(ids.shape) - 1).T)
        found = source[beside]
        own = tuple(places[found].T)
        ids[own], line[own] = ids[beside][found], False
        places = places[~found]


def _close(ids: _Ids, value: int, width: int, *, among_pores: bool, anywhere: bool = False) -> None:
    """Among pores, less is taken for a line, since they narrow towards each contact."""
    line = ids == value
    if not line.any():
        return
    before, chosen = line.copy(), _thin(line, width + 1 if among_pores else 3)
    _fill(ids, line, chosen if anywhere else chosen & _between(ids, line, width))
    narrow = None if among_pores else _thin(before, 4)
    for _ in range(_ROUNDS):
        left = _neighbours(line) < ids.ndim if narrow is None else narrow
        _fill(ids, line, line & left & (_neighbours(before & ~line) > 0))


@dataclass(frozen=True)
class _Closed:
    """A frame whose lines are closed as it is read."""

    frame: Frame
    background: int
    width: int
    among_pores: bool
    lined: Bools

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.frame.shape.tolist())

    def __getitem__(self, box: tuple[slice, ...]) -> _Ids:
        low, high = np.array([(part.start, part.stop) for part in box]).T
        first, stop = self.frame.around(low, high, 2 * (_ROUNDS + 3))
        ids = self.frame.read(first, stop).copy()
        at_border = np.column_stack([first == 0, stop == self.frame.shape])
        for axis, end in np.argwhere(at_border & self.lined):
            outer, inner = np.moveaxis(ids, axis, 0)[:: -1 if end else 1][:2]
            np.copyto(outer, inner, where=(outer == self.background) | (outer == _MARK))
        # Unless it is the background, -1 also lies between a grain and the background.
        if self.background != _MARK:
            _close(ids, _MARK, self.width, among_pores=False, anywhere=True)
        _close(ids, self.background, self.width, among_pores=self.among_pores)
        return ids[box_slices(low - first, high - first)]


def _lined_sides(frame: Frame, background: int) -> Bools:
    """By axis and end, whether a line runs along the border. Background at both is a margin."""
    marked, blank, covered = np.zeros((3, frame.d, 2), dtype=bool)
    for axis, end in product(np.flatnonzero(~frame.periodic & (frame.shape > 3)), (0, 1)):
        low, high = middle_box(frame.shape, READ_SIDE[frame.d])
        low[axis] = end * (frame.shape[axis] - 2)
        high[axis] = low[axis] + 2
        outer, inner = np.moveaxis(frame.read(low, high), axis, 0)[:: -1 if end else 1]
        marked[axis, end], blank[axis, end] = (outer == _MARK).all(), (outer == background).all()
        covered[axis, end] = (inner != outer).mean() > 0.5
    return np.asarray(covered & (marked | blank & ~blank[:, ::-1]))


def _kind_of_lines(
    frames: Sequence[Frame], background: int, checkpoint: Checkpoint
) -> tuple[int, bool]:
    """The width of most lines, one voxel or two, and whether labels face more pore than line."""
    counts, at_lines, shape = np.zeros(3), 0, frames[0].shape
    for frame, box in product(frames, blocks(0 * shape, shape, BLOCK_SIDE[len(shape)])):
        checkpoint()
        ids = frame.read(*box)
        line = ids == background
        counts += _gap_counts(ids, line)
        at_lines += int(_neighbours(~line)[_thin(line, 3)].sum())
        if counts[1] > _ENOUGH_GAPS:
            break
    return 1 + int(counts[1] > 4 * counts[0]), bool(2 * at_lines < counts[2])


def _read(frame: Frame, low: Ints, high: Ints, _: Checkpoint) -> _Ids:
    return frame.read(low, high)


def closed_frames(frames: Sequence[Frame], background: int, runner: Runner) -> list[Frame]:
    """The frames without lines. Large ones take no memory, and are closed at each reading."""
    kind, shape = _kind_of_lines(frames, background, runner.checkpoint), frames[0].shape
    whole = (None,) * len(shape)
    closed = [_Closed(own, background, *kind, _lined_sides(own, background)) for own in frames]
    lazy = [Frame.of(own, whole, frames[0].periodic) for own in closed]
    dtype = frames[0].read(0 * shape, 0 * shape + 1).dtype
    if len(frames) * shape.prod() * dtype.itemsize > _CLOSED_AT_ONCE_BYTES:
        return lazy
    arrays = np.empty((len(frames), *shape), dtype)
    parts = list(product(range(len(frames)), blocks(0 * shape, shape, BLOCK_SIDE[len(shape)])))
    tasks = (partial(_read, runner.share(lazy[i], *box), *box) for i, box in parts)
    for ids, (i, box) in zip(runner.run(tasks, len(parts)), parts, strict=True):
        arrays[i][box_slices(*box)] = ids
    return [Frame.of(array, whole, frames[0].periodic) for array in arrays]
