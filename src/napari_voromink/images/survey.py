"""The first reading of a frame: which labels there are, and all that their voxels tell directly.

Each block is surveyed by itself, with a row for each connected piece in it (`block_survey`). The
rows are then added up by label. Memory follows the number of pieces, and not the size of the frame
or of its ids. Resume folders depend on the blocks and their order, so these must not change.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import Block, batches
from ..core.cancelling import Checkpoint
from ..core.graphs import lowest_linked
from ..core.types import Bools, Floats, Ints
from ..faces.contacts import SIGHT
from ..tasks.runner import Runner
from ..tensors.symmetric import components, convolve_moments, powers
from .block_survey import FAR_INDEX, BlockSurvey, LoadedBlock, survey_block
from .contacts import BlockContacts, Contacts, block_contacts, compacted, join_contacts
from .frames import Frame
from .periodic import LabelBox, starts_after_gaps

# The side of a block, in voxels, by the number of axes.
BLOCK_SIDE = {2: 1024, 3: 128}
# In a frame of at most so many voxels the side is halved, so that all cores have blocks.
LARGE_FRAME = 2**24
# The least number of voxels that can show a shape, by the number of axes: a cube of side 3.
MIN_VOXELS = {2: 9, 3: 27}
# The moments of so many pieces are shifted at once, which bounds the memory.
_PIECES_AT_ONCE = 2**13


class Survey(NamedTuple):
    """A row for each label of a frame, sorted by id. Lengths are in voxel indices.

    Attributes
    ----------
    low, high
        The bounding box, without ``high``. Along a periodic axis it may end beyond the frame.
    moments
        The sums of powers of the voxel indices about ``low``, all ranks in turn.
    euler, pieces
        The Euler characteristic, and the number of connected pieces.
    faces
        The number of open voxel faces along each axis.
    signature
        A hash of the label's voxels.
    wraps
        For each axis, whether it is periodic and the label leaves no gap along it.
    """

    ids: NDArray[np.integer]
    low: Ints
    high: Ints
    moments: Floats
    euler: Ints
    faces: Ints
    pieces: Ints
    signature: NDArray[np.uint64]
    touches_border: Bools
    wraps: Bools

    def take(self, rows: Ints) -> "Survey":
        """Return the survey of the labels in these rows."""
        return Survey(*(column[rows] for column in self))  # type: ignore[arg-type]

    @property
    def counts(self) -> Ints:
        """The number of voxels of each label."""
        return self.moments[:, 0].astype(np.int64)

    @property
    def local_centroids(self) -> Floats:
        """The centroid of each label, relative to ``low``."""
        d = self.low.shape[1]
        return self.moments[:, 1 : 1 + d] / self.moments[:, :1]

    @property
    def chords(self) -> Floats:
        """The mean length of each label's runs of voxels, along each axis."""
        return 2 * self.moments[:, :1] / np.maximum(self.faces, 1)

    def moments_about(
        self, centroid_at: Floats | float, spacing: tuple[float, ...]
    ) -> list[Floats]:
        """Sum the powers of the voxels' positions by rank, with the centroid at ``centroid_at``."""
        steps = np.array(spacing)
        by_rank = _split_by_rank(self.moments, len(steps))
        scaled = [moments * powers(steps, r) for r, moments in enumerate(by_rank)]
        return _shifted(scaled, centroid_at - self.local_centroids * steps)


class PieceBoxes(NamedTuple):
    """The bounding box of each piece within a block, and the ``row`` of its label in the survey."""

    row: Ints
    low: Ints
    high: Ints


class PieceSizes(NamedTuple):
    """The ``row`` of each whole piece's label, its number of ``voxels``, and one of those."""

    row: Ints
    voxels: Ints
    anchor: Ints


class SurveyOptions(NamedTuple):
    """What a survey needs to know. Moments go up to ``top_rank``; ``check`` refuses greyscale."""

    background: int
    top_rank: int
    check: bool
    spacing: tuple[float, ...]


class SurveyedFrame(NamedTuple):
    """A frame with its ``number`` along the frame axes, and all that its survey found.

    If it has a ``sample`` mask, the rim of that counts as its border too.
    """

    number: tuple[int, ...]
    voxels: Frame
    survey: Survey
    pieces: PieceBoxes
    piece_sizes: PieceSizes
    contacts: Contacts
    sample: Frame | None = None


_BlockResult = tuple[BlockSurvey, BlockContacts]


def _split_by_rank(moments: Floats, d: int) -> list[Floats]:
    """Split the columns of moments into an array for each rank."""
    by_rank: list[Floats] = []
    while moments.shape[1]:
        width = len(components(d, len(by_rank)))
        by_rank.append(moments[:, :width])
        moments = moments[:, width:]
    return by_rank


def _shifted(moments: list[Floats], shift: Floats) -> list[Floats]:
    """Compute the moments, by rank, that result from moving each row's voxels by its ``shift``."""
    shift_powers = [powers(shift, r) for r in range(len(moments))]
    return convolve_moments(moments, shift_powers, shift.shape[1])


def _whole_pieces(pieces: BlockSurvey, rows: Ints) -> PieceSizes:
    """Join the pieces of all blocks that list the same voxel in their links."""
    voxels, linked = pieces.links[np.argsort(pieces.links[:, 0], kind="stable")].T
    repeats = np.flatnonzero(voxels[1:] == voxels[:-1])
    lowest = lowest_linked(len(rows), linked[repeats], linked[repeats + 1])
    is_lowest = lowest == np.arange(len(rows))
    sizes = np.bincount(lowest, pieces.moments[:, 0], len(rows)).astype(np.int64)
    return PieceSizes(rows[is_lowest], sizes[is_lowest], pieces.anchor[is_lowest])


def _unwrapped(
    pieces: BlockSurvey, rows: Ints, label_count: int, frame: Frame
) -> tuple[BlockSurvey, Bools]:
    """Move the pieces before each label's widest gap on by a period, and find `Survey.wraps`."""
    shifts = np.zeros_like(pieces.low)
    wraps = np.zeros((label_count, frame.d), dtype=bool)
    has_voxels = pieces.moments[:, 0] > 0
    periodic_axes = np.flatnonzero(frame.periodic) if label_count else ()
    for axis in periodic_axes:
        low = pieces.low[:, axis]
        high = pieces.high[:, axis]
        side = frame.shape[axis]
        starts, wraps[:, axis] = starts_after_gaps(
            rows[has_voxels], low[has_voxels], high[has_voxels], side, label_count
        )
        is_before_gap = (low < starts[rows]) & ~wraps[rows, axis]
        shifts[is_before_gap, axis] = side
    moved = pieces._replace(
        low=pieces.low + shifts, high=pieces.high + shifts, anchor=pieces.anchor + shifts
    )
    return moved, wraps


def _concatenated(parts: list[BlockSurvey]) -> BlockSurvey:
    """Put the pieces of all blocks into one table. This empties ``parts``, to free their memory."""
    pieces_before = 0
    for part in parts:
        part.links[:, 1] += pieces_before
        pieces_before += len(part.ids)
    pieces = BlockSurvey(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    parts.clear()
    return pieces


def _sum_by_label(frame: Frame, parts: list[BlockSurvey]) -> tuple[Survey, PieceBoxes, PieceSizes]:
    """Combine the pieces of all blocks into a row for each label. This empties ``parts``."""
    pieces = _concatenated(parts)
    ids, rows = np.unique(pieces.ids, return_inverse=True)
    piece_sizes = _whole_pieces(pieces, rows)
    pieces, wraps = _unwrapped(pieces, rows, len(ids), frame)

    def by_label(combine: np.ufunc, values: NDArray[Any], start: int = 0) -> NDArray[Any]:
        result = np.full((len(ids), *values.shape[1:]), start, dtype=values.dtype)
        combine.at(result, rows, values)
        return result

    low = by_label(np.minimum, pieces.low, FAR_INDEX)
    high = by_label(np.maximum, pieces.high)
    # Moments add up only once they are all about the same point: the low corner of their label.
    for batch in batches(len(rows), _PIECES_AT_ONCE):
        shifts = (pieces.anchor[batch] - low[rows[batch]]).astype(float)
        by_rank = _split_by_rank(pieces.moments[batch], frame.d)
        pieces.moments[batch] = np.hstack(_shifted(by_rank, shifts))
    euler_and_faces = by_label(np.add, pieces.eighths) // 8
    at_border = ((low == 0) | (high == frame.shape)) & ~frame.periodic
    survey = Survey(
        ids=ids if ids.dtype == np.uint64 else ids.astype(np.int64),
        low=low,
        high=high,
        moments=by_label(np.add, pieces.moments),
        euler=euler_and_faces[:, 0],
        faces=euler_and_faces[:, 1:],
        pieces=np.bincount(piece_sizes.row, minlength=len(ids)),
        signature=by_label(np.add, pieces.signature),
        touches_border=at_border.any(axis=1),
        wraps=wraps,
    )
    has_voxels = pieces.moments[:, 0] > 0
    boxes = PieceBoxes(rows[has_voxels], pieces.low[has_voxels], pieces.high[has_voxels])
    return survey, boxes, piece_sizes


def _cut_open(frame: SurveyedFrame, options: SurveyOptions, runner: Runner) -> SurveyedFrame:
    """Begin each label that wraps at its fullest slice, so that rolling the image changes nothing.

    Each such label is surveyed again by itself in its new box, for its moments and pieces.
    """
    survey = frame.survey
    wrapping_rows = np.flatnonzero(survey.wraps.any(axis=1))
    masks = []
    for row in wrapping_rows:
        runner.checkpoint()
        label = int(survey.ids[row])
        shape = tuple(survey.high[row] - survey.low[row])
        fullest = LabelBox(frame.voxels, label, survey.low[row], shape).fullest_corner()
        survey.low[row] = np.where(survey.wraps[row], fullest, survey.low[row])
        survey.high[row] = survey.low[row] + shape
        mask = LabelBox(frame.voxels, label, survey.low[row], shape)
        masks.append(((), Frame.of(mask, (None,) * len(shape))))

    is_unchanged = ~survey.wraps[frame.pieces.row].any(axis=1)
    boxes = [PieceBoxes(*(column[is_unchanged] for column in frame.pieces))]
    with runner.quietly():
        surveyed_masks = survey_frames(masks, options._replace(background=0, check=False), runner)
        for row, alone in zip(wrapping_rows, surveyed_masks, strict=True):
            survey.moments[row] = alone.survey.moments[0]
            low = alone.pieces.low + survey.low[row]
            high = alone.pieces.high + survey.low[row]
            boxes.append(PieceBoxes(alone.pieces.row + row, low, high))
    columns = [np.concatenate(column) for column in zip(*boxes, strict=True)]
    return frame._replace(pieces=PieceBoxes(*columns))


def _survey_blocks(frame: Frame) -> list[Block]:
    """Cut a frame into the blocks of its survey, with the margin that the contacts need."""
    side = BLOCK_SIDE[frame.d]
    if frame.shape.prod() <= LARGE_FRAME:
        side //= 2
    return list(frame.blocks(side, margin=SIGHT))


def _block_task(frame: Frame, block: Block, options: SurveyOptions, _: Checkpoint) -> _BlockResult:
    loaded = LoadedBlock.read(frame, block, options.background)
    pieces = survey_block(frame, loaded, options.top_rank, options.check)
    return pieces, block_contacts(frame, loaded, options.spacing)


def _join_blocks(
    number: tuple[int, ...], frame: Frame, results: Iterator[_BlockResult]
) -> SurveyedFrame:
    """Join the results of all blocks of one frame."""
    piece_parts = []
    contact_parts = []
    for pieces, (pairs, sums) in results:
        piece_parts.append(pieces)
        contact_parts.append((pairs, compacted(frame, sums)))
    ids = np.unique(np.concatenate([part.ids for part in piece_parts]))
    contacts = join_contacts(frame, ids, contact_parts)
    del contact_parts
    survey, piece_boxes, piece_sizes = _sum_by_label(frame, piece_parts)
    return SurveyedFrame(number, frame, survey, piece_boxes, piece_sizes, contacts)


def survey_frames(
    frames: Sequence[tuple[tuple[int, ...], Frame]], options: SurveyOptions, runner: Runner
) -> Iterator[SurveyedFrame]:
    """Survey frames in turn, block by block. Each comes with its number along the frame axes."""
    blocks_by_frame = [_survey_blocks(frame) for _, frame in frames]
    tasks = (
        partial(_block_task, runner.share(frame, block.outer_low, block.outer_high), block, options)
        for (_, frame), blocks in zip(frames, blocks_by_frame, strict=True)
        for block in blocks
    )
    task_count = sum(len(blocks) for blocks in blocks_by_frame)
    with closing(runner.run(tasks, task_count)) as results:
        for (number, frame), blocks in zip(frames, blocks_by_frame, strict=True):
            surveyed = _join_blocks(number, frame, islice(results, len(blocks)))
            if surveyed.survey.wraps.any():
                surveyed = _cut_open(surveyed, options, runner)
            yield surveyed
