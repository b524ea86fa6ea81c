"""Read labels together with their scan, a block at a time.

Kernels see every block as a volume, so a 2D block has one plane.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ....core.blocks import Block, blocks_of
from ....core.cancelling import Checkpoint
from ....core.types import Floats, Ints
from ....images.frames import Frame, load
from ....images.survey import BLOCK_SIDE, SurveyedFrame
from ....tasks.runner import Runner
from ...engine.arguments import ImageArguments

Slots = NDArray[np.int32]
_Result = TypeVar("_Result")

# The slot of the background, and that of voxels outside the sample or without a grey value.
BACKGROUND = 0
UNKNOWN = -1


class ScannedBlock(NamedTuple):
    """A block with its margin. Its labels are numbered from 1, and those numbers are *slots*.

    Attributes
    ----------
    ids
        The id in each slot from 1 on.
    slots, greys
        The slot and the grey value of each voxel. The value of an `UNKNOWN` one is 0.
    inner
        The low and the high corner of the block without its margin, in these arrays.
    corner
        Where these arrays begin in the frame.
    """

    ids: NDArray[np.integer]
    slots: Slots
    greys: Floats
    inner: Ints
    corner: Ints


class ScannedFrame(NamedTuple):
    """A surveyed frame of labels, the id of its background, and its scan."""

    labels: SurveyedFrame
    background: int
    scan: Frame

    def map_blocks(
        self, work: Callable[[ScannedBlock], _Result], margin: Ints | int, runner: Runner
    ) -> Iterator[_Result]:
        """Yield what ``work`` makes of each block. Margins end at the border, even if periodic."""
        shape = self.scan.shape
        blocks = list(blocks_of(shape, BLOCK_SIDE[len(shape)], margin=margin, even=True))

        def task_for(block: Block) -> Callable[[Checkpoint], _Result]:
            box = (block.outer_low, block.outer_high)
            labels = runner.share(self.labels.voxels, *box)
            sample = self.labels.sample and runner.share(self.labels.sample, *box)
            scan = runner.share(self.scan, *box)
            return partial(_work_on, work, block, labels, self.background, sample, scan)

        return runner.run(map(task_for, blocks), len(blocks))

    def rows_of(self, ids: NDArray[np.integer]) -> Ints:
        """Find these labels' rows in the survey."""
        known_ids = self.labels.survey.ids
        return np.searchsorted(known_ids, ids.astype(known_ids.dtype))


def scanned_frames(call: ImageArguments, frames: Sequence[SurveyedFrame]) -> list[ScannedFrame]:
    """Pair each surveyed frame of a call with the same frame of its scan."""
    scans = call.geometry.frames(call.options.scan)
    return [
        ScannedFrame(frame, call.options.background, scan)
        for frame, (_, scan) in zip(frames, scans, strict=True)
    ]


def _work_on(
    work: Callable[[ScannedBlock], _Result],
    block: Block,
    labels: Frame,
    background: int,
    sample: Frame | None,
    scan: Frame,
    _: Checkpoint,
) -> _Result:
    box = (block.outer_low, block.outer_high)
    ids, slots = _numbered(labels.read(*box), background)
    stored = load(scan.data[scan.key(*box)])
    greys = stored.astype(np.float64, order="C")
    if sample is not None or stored.dtype.kind == "f":
        is_unknown = ~np.isfinite(greys)
        if sample is not None:
            is_unknown |= sample.read(*box) == 0
        slots[is_unknown] = UNKNOWN
        greys[is_unknown] = 0

    missing_axes = (3 - labels.d, 0)
    low = np.pad(block.low - block.outer_low, missing_axes)
    high = np.pad(block.high - block.outer_low, missing_axes, constant_values=1)
    shape = (-1, *slots.shape[-2:])
    corner = np.pad(block.outer_low, missing_axes)
    inner = np.array([low, high])
    return work(ScannedBlock(ids, slots.reshape(shape), greys.reshape(shape), inner, corner))


def _numbered(labels: NDArray[np.integer], background: int) -> tuple[NDArray[np.integer], Slots]:
    """List the ids in a box, and give each voxel its slot. Only the runs' ids are sorted."""
    flat = labels.ravel()
    starts = np.r_[0, np.flatnonzero(flat[1:] != flat[:-1]) + 1]
    ids, places = np.unique(flat[starts], return_inverse=True)
    is_label = ids != background
    slot_by_place = np.where(is_label, np.cumsum(is_label), BACKGROUND).astype(np.int32)
    slots = np.repeat(slot_by_place[places], np.diff(starts, append=flat.size))
    return ids[is_label], slots.reshape(labels.shape)
