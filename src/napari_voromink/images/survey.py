"""The first pass: what labels there are, and all that their voxels tell directly."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import blocks
from ..core.cancelling import Checkpoint
from ..core.graphs import lowest_linked
from ..core.types import Bools, Floats, Ints
from ..faces.contacts import SIGHT
from ..tasks.runner import Runner
from ..tensors.symmetric import components, convolve_moments, powers
from .block_survey import Block, BlockSurvey, survey_block
from .contacts import Contacts, block_contacts, compacted, join_contacts
from .frames import Frame
from .periodic import LabelBox, starts_after_gaps

BLOCK_SIDE = {2: 1024, 3: 128}
# Below this many voxels, blocks are halved so that all cores have some.
LARGE_FRAME = 2**24
_PIECES_AT_ONCE = 2**13


class Survey(NamedTuple):
    """A row for each label, by id. Lengths are in voxel indices.

    ``moments`` holds the sums of powers about ``low``, all ranks in turn, and
    ``faces`` the number of open voxel faces along each axis. Along a periodic
    axis ``high`` may lie beyond the frame, and a label that leaves no gap ``wraps``.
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
        """Some of the labels."""
        return Survey(*(column[rows] for column in self))  # type: ignore[arg-type]

    @property
    def counts(self) -> Ints:
        """Number of voxels."""
        return self.moments[:, 0].astype(np.int64)

    @property
    def local_centroids(self) -> Floats:
        """Centroids, relative to ``low``."""
        return self.moments[:, 1 : 1 + self.low.shape[1]] / self.moments[:, :1]

    @property
    def chords(self) -> Floats:
        """Mean length of the runs of voxels along each axis."""
        return 2 * self.moments[:, :1] / np.maximum(self.faces, 1)

    def moments_about(
        self, centroid_at: Floats | float, spacing: tuple[float, ...]
    ) -> list[Floats]:
        """Sums of powers of the positions, by rank, with the centroid at ``centroid_at``."""
        steps = np.array(spacing)
        scaled = [
            part * powers(steps, r) for r, part in enumerate(_by_rank(self.moments, len(steps)))
        ]
        return _shifted(scaled, centroid_at - self.local_centroids * steps)


class PieceBoxes(NamedTuple):
    """The boxes of the pieces within each block; ``row`` is its row in the survey."""

    row: Ints
    low: Ints
    high: Ints


class SurveyOptions(NamedTuple):
    """Moments go up to ``top_rank``, and ``check`` refuses greyscale."""

    background: int
    top_rank: int
    check: bool
    spacing: tuple[float, ...]


class SurveyedFrame(NamedTuple):
    """A frame with its number along the frame axes, and all that the first pass found.

    If it has a ``sample``, the rim of that is its border too.
    """

    number: tuple[int, ...]
    voxels: Frame
    survey: Survey
    pieces: PieceBoxes
    contacts: Contacts
    sample: Frame | None = None


_Found = tuple[BlockSurvey, tuple[NDArray[np.integer], Floats]]


def _by_rank(moments: Floats, d: int) -> list[Floats]:
    parts: list[Floats] = []
    while moments.shape[1]:
        part, moments = np.split(moments, [len(components(d, len(parts)))], axis=1)
        parts.append(part)
    return parts


def _shifted(moments: list[Floats], shift: Floats) -> list[Floats]:
    return convolve_moments(
        moments, [powers(shift, r) for r in range(len(moments))], shift.shape[1]
    )


def _block_task(
    frame: Frame, low: Ints, high: Ints, options: SurveyOptions, _: Checkpoint
) -> _Found:
    block = Block.read(frame, low, high, SIGHT, options.background)
    found = survey_block(frame, block, options.top_rank, options.check)
    return found, block_contacts(frame, block, options.spacing)


def _count_pieces(links: Ints, rows: Ints, labels: int) -> Ints:
    links = links[np.argsort(links[:, 0], kind="stable")]
    same = np.flatnonzero(links[1:, 0] == links[:-1, 0])
    joined = lowest_linked(len(rows), links[same, 1], links[same + 1, 1])
    return np.bincount(rows[joined == np.arange(len(rows))], minlength=labels)


def _unwrapped(
    whole: BlockSurvey, rows: Ints, count: int, frame: Frame
) -> tuple[BlockSurvey, Bools]:
    """Move the pieces before each label's widest gap on by a period."""
    shifts, wraps = np.zeros_like(whole.low), np.zeros((count, frame.d), dtype=bool)
    filled = whole.moments[:, 0] > 0
    for axis in np.flatnonzero(frame.periodic) if count else ():
        low, high, side = whole.low[:, axis], whole.high[:, axis], frame.shape[axis]
        starts, wraps[:, axis] = starts_after_gaps(
            rows[filled], low[filled], high[filled], side, count
        )
        shifts[:, axis] = side * ((low < starts[rows]) & ~wraps[rows, axis])
    moved = {name: getattr(whole, name) + shifts for name in ("low", "high", "anchor")}
    return whole._replace(**moved), wraps


def _joined(frame: Frame, parts: list[BlockSurvey]) -> tuple[Survey, PieceBoxes]:
    """Empties ``parts``, to free their memory."""
    d, before = frame.d, 0
    for part in parts:
        part.links[:, 1] += before
        before += len(part.ids)
    whole = BlockSurvey(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    parts.clear()
    ids, rows = np.unique(whole.ids, return_inverse=True)
    whole, wraps = _unwrapped(whole, rows, len(ids), frame)

    def gathered(combine: np.ufunc, values: NDArray[np.generic], start: int) -> NDArray:  # type: ignore[type-arg]
        result = np.full((len(ids), *values.shape[1:]), start, dtype=values.dtype)
        combine.at(result, rows, values)
        return result

    low, high = gathered(np.minimum, whole.low, 2**40), gathered(np.maximum, whole.high, 0)
    moments = whole.moments
    for start in range(0, len(rows), _PIECES_AT_ONCE):
        some = slice(start, start + _PIECES_AT_ONCE)
        shifts = (whole.anchor[some] - low[rows[some]]).astype(float)
        moments[some] = np.hstack(_shifted(_by_rank(moments[some], d), shifts))
    shares = gathered(np.add, whole.eighths, 0) // 8
    survey = Survey(
        ids=ids if ids.dtype == np.uint64 else ids.astype(np.int64),
        low=low,
        high=high,
        moments=gathered(np.add, moments, 0),
        euler=shares[:, 0],
        faces=shares[:, 1:],
        pieces=_count_pieces(whole.links, rows, len(ids)),
        signature=gathered(np.add, whole.signature, 0),
        touches_border=(((low == 0) | (high == frame.shape)) & ~frame.periodic).any(axis=1),
        wraps=wraps,
    )
    filled = whole.moments[:, 0] > 0
    return survey, PieceBoxes(rows[filled], whole.low[filled], whole.high[filled])


def _cut_open(found: SurveyedFrame, options: SurveyOptions, runner: Runner) -> SurveyedFrame:
    """Begin each label that wraps at its fullest slice, so that rolling changes nothing."""
    survey, rows = found.survey, np.flatnonzero(found.survey.wraps.any(axis=1))
    masks = []
    for row in rows:
        runner.checkpoint()
        low, shape = survey.low[row], tuple(survey.high[row] - survey.low[row])
        corner = LabelBox(found.voxels, int(survey.ids[row]), low, shape).fullest_corner()
        survey.low[row] = np.where(survey.wraps[row], corner, low)
        survey.high[row] = survey.low[row] + shape
        box = LabelBox(found.voxels, int(survey.ids[row]), survey.low[row], shape)
        masks.append(((), Frame.of(box, (None,) * len(shape))))
    kept = ~survey.wraps[found.pieces.row].any(axis=1)
    pieces = [PieceBoxes(*(column[kept] for column in found.pieces))]
    with runner.quietly():
        alone = survey_frames(masks, options._replace(background=0, check=False), runner)
        for row, own in zip(rows, alone, strict=True):
            survey.moments[row] = own.survey.moments[0]
            boxes = own.pieces.low + survey.low[row], own.pieces.high + survey.low[row]
            pieces.append(PieceBoxes(own.pieces.row + row, *boxes))
    return found._replace(pieces=PieceBoxes(*map(np.concatenate, zip(*pieces, strict=True))))


def survey_frames(
    frames: Sequence[tuple[tuple[int, ...], Frame]], options: SurveyOptions, runner: Runner
) -> Iterator[SurveyedFrame]:
    """Survey frames block by block. Memory follows the pieces, not the ids."""
    boxes = [
        list(blocks(0 * f.shape, f.shape, BLOCK_SIDE[f.d] // (1 + (f.shape.prod() <= LARGE_FRAME))))
        for _, f in frames
    ]
    tasks = (
        partial(_block_task, runner.share(frame, *frame.around(*box, SIGHT)), *box, options)
        for (_, frame), own in zip(frames, boxes, strict=True)
        for box in own
    )
    with closing(runner.run(tasks, sum(map(len, boxes)))) as results:
        for (index, frame), own in zip(frames, boxes, strict=True):
            parts, touching = [], []
            for part, (pairs, sums) in islice(results, len(own)):
                parts.append(part)
                touching.append((pairs, compacted(frame, sums)))
            ids = np.unique(np.concatenate([part.ids for part in parts]))
            contacts = join_contacts(frame, ids, touching)
            del touching
            survey, pieces = _joined(frame, parts)
            found = SurveyedFrame(index, frame, survey, pieces, contacts)
            yield _cut_open(found, options, runner) if survey.wraps.any() else found
