"""Find which labels of a frame touch, and where.

`faces.contacts` sums over the voxel faces between each pair of labels in one block. This module
prepares its input, and adds up its sums over the blocks. To find where a contact lies, the kernel
integrates three *marks* for each axis over its area: two coordinates, and a flag for the border.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import Block
from ..core.types import Bools, Floats, Ints
from ..faces import contacts as columns
from ..tensors.symmetric import metric_power
from .block_survey import LoadedBlock
from .frames import Frame

# The correction for its rim leaves a contact at least this share of its area.
_LEAST_KEPT = 0.25
# The column of the last axis's border mark. In `compacted` sums, it stands for all axes.
_BORDER = columns.COLUMNS - 1

# The pairs of ids that meet in a block, of shape (pairs, 2), and a row of sums for each.
BlockContacts = tuple[NDArray[np.integer], Floats]


class Contacts(NamedTuple):
    """A row for each pair of labels that share a voxel face, in the array's axes.

    Attributes
    ----------
    rows
        The two labels' rows in the survey, the lower first.
    faces, vector
        The number of faces, and along each axis their sum with signs, from the first label.
    tensor
        The components of ∫ n⊗n dA, in units of the largest spacing.
    centroid
        The centre of the contact's area, in voxel indices.
    touches_border
        Whether the border of the frame or of the sample may cut the contact.
    may_be_gap
        Whether a gap thinner than a voxel would explain most of the faces.
    """

    rows: Ints
    faces: Ints
    vector: Floats
    tensor: Floats
    centroid: Floats
    touches_border: Bools
    may_be_gap: Bools

    @property
    def area(self) -> Floats:
        """The area of each contact, which is the trace of its tensor."""
        return self.tensor @ metric_power(self.vector.shape[1], 2)

    def by_label(self, count: int) -> Floats:
        """Sum the neighbours of each label and the area shared with them, as (``count``, 2)."""
        rows = self.rows.ravel()
        neighbours = np.bincount(rows, minlength=count)
        shared_area = np.bincount(rows, np.repeat(self.area, 2), count)
        return np.column_stack([neighbours, shared_area]).astype(float)


def _marks(frame: Frame, block: Block) -> Floats:
    """Tabulate the marks of each axis at every half step through a block and its margin.

    A periodic axis is a circle, on which a contact has its centre wherever the border cuts it.
    Its coordinates are a cosine and a sine. Any other axis has only the position itself.
    """
    half_steps = 2 * (block.outer_high - block.outer_low).max()
    marks = np.zeros((3, half_steps, columns.MARKS))
    for axis, side in enumerate(frame.shape):
        axis_marks = marks[3 - frame.d + axis]
        position = block.outer_low[axis] + np.arange(half_steps) / 2
        if frame.periodic[axis]:
            angle = 2 * np.pi * position / side
            axis_marks[:, 0] = np.cos(angle)
            axis_marks[:, 1] = np.sin(angle)
        else:
            axis_marks[:, 0] = position
            axis_marks[:, 2] = (position == 0) | (position == side - 1)
    return marks


def block_contacts(frame: Frame, loaded: LoadedBlock, spacing: tuple[float, ...]) -> BlockContacts:
    """Find the pairs of ids at the upper faces of a block's voxels, and sum over each pair."""
    box = loaded.box_to(loaded.block.high)
    marks = _marks(frame, loaded.block)
    pairs, sums = columns.sum_contacts(loaded.ids, loaded.background, box, spacing, marks)
    return pairs.astype(loaded.values.dtype), sums


def _vector_columns(d: int) -> range:
    return range(columns.TENSOR - d, columns.TENSOR)


def _tensor_columns(d: int) -> range:
    return range(columns.MARKED - d * (d + 1) // 2, columns.MARKED)


def _first_mark_columns(d: int) -> Ints:
    return columns.COLUMNS - columns.MARKS * np.arange(d, 0, -1)


def _used_columns(frame: Frame) -> list[int]:
    """List the kernel's columns that this frame needs. The kernel always has three axes."""
    first_marks = _first_mark_columns(frame.d)
    sines = first_marks[frame.periodic] + 1
    return [
        columns.COUNT,
        columns.RIM,
        *_vector_columns(frame.d),
        *_tensor_columns(frame.d),
        *first_marks,
        *sines,
        _BORDER,
    ]


def compacted(frame: Frame, sums: Floats) -> Floats:
    """Cut a block's sums down to the columns in use, with one column for all borders."""
    kept = sums.take(_used_columns(frame), axis=1)
    border_marks = sums[:, _BORDER :: -columns.MARKS][:, : frame.d]
    kept[:, -1] = border_marks.sum(axis=1)
    return kept


def _pair_keys(ids: NDArray[np.integer], part: BlockContacts, d: int) -> Ints:
    """Number a block's pairs by their rows in ``ids``, and turn each vector to leave the lower."""
    pairs, sums = part
    first, second = np.searchsorted(ids, pairs.astype(ids.dtype)).T
    # The kernel compared ids from 2**63 on as negative numbers.
    vectors = sums[:, columns.VECTOR : columns.VECTOR + d]
    vectors[first > second] *= -1
    return np.asarray(np.minimum(first, second) * len(ids) + np.maximum(first, second))


class _Totals:
    """The sums of each contact over all blocks. Adding them column by column saves memory.

    ``keys`` has the `_pair_keys` of the contacts, and ``faces`` their numbers of faces.
    """

    def __init__(
        self, frame: Frame, ids: NDArray[np.integer], parts: Sequence[BlockContacts]
    ) -> None:
        self._parts = parts
        self._used_columns = _used_columns(frame)
        keys = np.concatenate([_pair_keys(ids, part, frame.d) for part in parts])
        keys, rows = np.unique(keys, return_inverse=True)
        faces = np.bincount(rows, self._of_all_blocks(columns.COUNT))
        touch = faces > 0
        self.keys = keys[touch]
        self.faces = faces[touch].astype(np.int64)
        # Pairs that only face each other across a gap go to a spare last row.
        self._rows = np.where(touch, np.cumsum(touch) - 1, len(self.keys))[rows]

    def _of_all_blocks(self, column: int) -> Floats:
        place = self._used_columns.index(column)
        return np.concatenate([sums[:, place] for _, sums in self._parts])

    def of_column(self, column: int) -> Floats:
        """Add up one of the kernel's columns."""
        count = len(self.keys)
        totals = np.bincount(self._rows, self._of_all_blocks(column), count)
        return totals[:count].astype(float, copy=False)

    def of_columns(self, chosen: range) -> Floats:
        """Add up several of the kernel's columns."""
        totals = np.empty((len(self.keys), len(chosen)))
        for place, column in enumerate(chosen):
            totals[:, place] = self.of_column(column)
        return totals


def _centroids(frame: Frame, totals: _Totals, area: Floats) -> Floats:
    """Turn the integrals of the `_marks` into the centre of each contact, in voxel indices."""
    centroid = np.empty((len(area), frame.d))
    for axis, column in enumerate(_first_mark_columns(frame.d).tolist()):
        if frame.periodic[axis]:
            angle = np.arctan2(totals.of_column(column + 1), totals.of_column(column))
            centroid[:, axis] = angle / (2 * np.pi) * frame.shape[axis]
        else:
            centroid[:, axis] = totals.of_column(column) / area
    if frame.periodic.any():
        return np.where(frame.periodic, frame.inside(centroid), centroid)
    return centroid


def join_contacts(
    frame: Frame, ids: NDArray[np.integer], parts: Sequence[BlockContacts]
) -> Contacts:
    """Join the `compacted` sums of all blocks, for a survey with these sorted ``ids``."""
    totals = _Totals(frame, ids, parts)
    tensor = totals.of_columns(_tensor_columns(frame.d))
    area = tensor @ metric_power(frame.d, 2)
    touches_border = totals.of_column(_BORDER) != 0
    centroid = _centroids(frame, totals, area)
    kept_share = 1 + totals.of_column(columns.RIM) / area
    tensor *= np.maximum(kept_share, _LEAST_KEPT)[:, None]
    may_be_gap = kept_share < _LEAST_KEPT
    del area, kept_share
    return Contacts(
        rows=np.column_stack(np.divmod(totals.keys, max(len(ids), 1))),
        faces=totals.faces,
        vector=totals.of_columns(_vector_columns(frame.d)),
        tensor=tensor,
        centroid=centroid,
        touches_border=touches_border,
        may_be_gap=may_be_gap,
    )
