"""Fill the holes in labels, and the unindexed voxels between them.

The background is cut into *gaps*, whose voxels are joined at their faces. A gap that one label
encloses goes to that label, whatever its size. A tiny gap between labels or at the border, as EBSD
leaves where it could not index a pixel, goes to the labels around it. All other gaps are pores or
the outside, and stay. The image is read in blocks, and memory follows the number of gaps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.cancelling import Checkpoint
from ..core.types import Bools
from ..tasks.runner import Runner
from .background import loaded_if_small
from .frames import Frame
from .geometry import Geometry
from .piece_numbering import packed_pieces_of_frames
from .survey import BLOCK_SIDE, MIN_VOXELS, Survey, SurveyOptions, survey_frames

_Ids = NDArray[np.integer]

# A tiny gap is at most so many voxels deep, even in a corner of the image. A round fills one layer.
_ROUNDS = 2


class _Filling(NamedTuple):
    """What becomes of each gap, by its number. The number 0 stands for the labels' voxels."""

    is_enclosed: Bools
    enclosing_id: _Ids
    is_tiny: Bools


def _plan_filling(
    frame: Frame, gaps: Frame, survey: Survey, sample: Frame | None, checkpoint: Checkpoint
) -> _Filling:
    """Find the labels around each gap. ``survey`` is that of the ``gaps``."""
    dtype = frame.id_type()
    lowest_ids = np.full(len(survey.ids) + 1, np.iinfo(dtype).max, dtype)
    highest_ids = np.full(len(survey.ids) + 1, np.iinfo(dtype).min, dtype)
    leaves_sample = np.zeros(len(survey.ids) + 1, dtype=bool)
    for block in frame.blocks(BLOCK_SIDE[frame.d], margin=1):
        checkpoint()
        ids = frame.read(block.outer_low, block.outer_high)
        numbers = gaps.read(block.outer_low, block.outer_high)
        for axis, step in product(range(frame.d), (1, -1)):
            number_layers = np.moveaxis(numbers, axis, 0)[::step]
            meets_label = (number_layers[:-1] != 0) & (number_layers[1:] == 0)
            gap_numbers = number_layers[:-1][meets_label]
            label_ids = np.moveaxis(ids, axis, 0)[::step][1:][meets_label]
            np.minimum.at(lowest_ids, gap_numbers, label_ids)
            np.maximum.at(highest_ids, gap_numbers, label_ids)
        if sample is not None:
            is_outside = sample.read(block.low, block.high) == 0
            leaves_sample[numbers[block.inner_slices][is_outside]] = True

    is_bounded = np.append(False, ~survey.touches_border & ~survey.wraps.any(axis=1))
    is_enclosed = is_bounded & (lowest_ids == highest_ids) & ~leaves_sample
    is_tiny = np.append(False, survey.counts < MIN_VOXELS[frame.d]) & ~leaves_sample
    return _Filling(is_enclosed, lowest_ids, is_tiny)


def _fill_by_majority(ids: _Ids, chosen: Bools, background: int) -> None:
    """Give each chosen voxel the id that most voxels around it have, which keeps boundaries flat.

    In a tie, a label that shares a face with the voxel wins.
    """
    steps = sorted(product((-1, 0, 1), repeat=ids.ndim), key=np.count_nonzero)[1:]
    voxels = np.argwhere(chosen)
    last_index = np.array(ids.shape) - 1
    around = np.array([ids[tuple(np.clip(voxels + step, 0, last_index).T)] for step in steps])
    votes = np.array([(around == candidate).sum(axis=0) for candidate in around])
    votes[around == background] = 0
    ids[chosen] = around[votes.argmax(axis=0), np.arange(len(voxels))]


@dataclass(frozen=True)
class _FilledArray:
    """The ids of a frame, as an array whose gaps are filled as it is read."""

    frame: Frame
    gaps: Frame
    filling: _Filling
    background: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.frame.shape.tolist())

    def __getitem__(self, box: tuple[slice, ...]) -> _Ids:
        low, high = np.array([(part.start, part.stop) for part in box]).T
        block = self.frame.block(low, high, _ROUNDS)
        ids = self.frame.read(block.outer_low, block.outer_high).copy()
        numbers = self.gaps.read(block.outer_low, block.outer_high)
        is_enclosed = self.filling.is_enclosed[numbers]
        ids[is_enclosed] = self.filling.enclosing_id[numbers[is_enclosed]]
        is_tiny = self.filling.is_tiny[numbers]
        for _ in range(_ROUNDS):
            _fill_by_majority(ids, is_tiny & (ids == self.background), self.background)
        return ids[block.inner_slices]


def filled_frames(
    frames: Sequence[Frame],
    samples: Sequence[Frame | None],
    geometry: Geometry,
    background: int,
    runner: Runner,
) -> list[Frame]:
    """Fill the holes of all frames. Nothing is filled outside a frame's sample, if it has one."""
    packed_gaps = packed_pieces_of_frames(frames, geometry, background, 1, runner)
    options = SurveyOptions(0, top_rank=2, check=False, spacing=geometry.relative_spacing)
    surveyed_gaps = list(survey_frames(geometry.frames(packed_gaps), options, runner))
    filled = []
    for frame, gaps, sample in zip(frames, surveyed_gaps, samples, strict=True):
        filling = _plan_filling(frame, gaps.voxels, gaps.survey, sample, runner.checkpoint)
        array = _FilledArray(frame, gaps.voxels, filling, background)
        filled.append(Frame.of(array, (None,) * frame.d, frame.periodic))
    return loaded_if_small(filled, runner)
