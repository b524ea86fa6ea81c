"""The first pass: what labels there are, and all that their voxels tell directly."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..tasks.runner import Checkpoint, Runner
from ..tensors.constants import Bools, Floats, Ints
from ..tensors.symmetric import components, convolve_moments, powers
from .block_survey import BlockSurvey, survey_block
from .frames import Frame, blocks

BLOCK_SIDE = {2: 1024, 3: 128}
# Below this many voxels, blocks are halved so that all cores have some.
LARGE_FRAME = 2**24


class Survey(NamedTuple):
    """A row for each label, by id. Lengths are in voxel indices.

    ``moments`` holds the sums of powers about ``low``, all ranks in turn, and
    ``faces`` the number of open voxel faces along each axis.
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
        return 2 * self.moments[:, :1] / self.faces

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
    frame: Frame, low: Ints, high: Ints, options: tuple[int, int, bool], _: Checkpoint
) -> BlockSurvey:
    return survey_block(frame, low, high, *options)


def _count_pieces(links: Ints, rows: Ints, labels: int) -> Ints:
    links = links[np.argsort(links[:, 0], kind="stable")]
    same = np.flatnonzero(links[1:, 0] == links[:-1, 0])
    graph = coo_array(
        (np.ones(len(same), dtype=bool), (links[same, 1], links[same + 1, 1])),
        shape=(len(rows),) * 2,
    )
    joined = connected_components(graph, directed=False)[1] if len(rows) else rows
    return np.bincount(rows[np.unique(joined, return_index=True)[1]], minlength=labels)


def survey_labels(
    frame: Frame, background: int, top_rank: int, runner: Runner, *, check: bool = False
) -> tuple[Survey, PieceBoxes]:
    """Survey the frame block by block. Memory follows the pieces, not the ids."""
    d, shape = frame.d, frame.shape
    side = BLOCK_SIDE[d] // (1 if shape.prod() > LARGE_FRAME else 2)
    boxes = list(blocks(np.zeros_like(shape), shape, side))
    tasks = (
        partial(
            _block_task,
            runner.share(frame, low, np.minimum(high + 1, shape)),
            low,
            high,
            (background, top_rank, check),
        )
        for low, high in boxes
    )
    found, before = [], 0
    for block in runner.run(tasks, len(boxes)):
        found.append(block._replace(links=block.links + np.array([0, before])))
        before += len(block.ids)
    whole = BlockSurvey(*(np.concatenate(column) for column in zip(*found, strict=True)))
    ids, rows = np.unique(whole.ids, return_inverse=True)

    def gathered(combine: np.ufunc, values: NDArray[np.generic], start: int) -> NDArray:  # type: ignore[type-arg]
        result = np.full((len(ids), *values.shape[1:]), start, dtype=values.dtype)
        combine.at(result, rows, values)
        return result

    low, high = gathered(np.minimum, whole.low, 2**40), gathered(np.maximum, whole.high, 0)
    moments = np.hstack(
        _shifted(_by_rank(whole.moments, d), (whole.anchor - low[rows]).astype(float))
    )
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
        touches_border=((low == 0) | (high == shape)).any(axis=1),
    )
    filled = whole.moments[:, 0] > 0
    return survey, PieceBoxes(rows[filled], whole.low[filled], whole.high[filled])
