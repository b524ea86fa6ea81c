"""Which labels of a frame touch, and where."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.types import Bools, Floats, Ints
from ..faces import contacts as columns
from ..tensors.symmetric import metric_power
from .block_survey import Block
from .frames import Frame

# The share of a contact's area that its rim may leave at least.
_LEAST_KEPT = 0.25
_BORDER = columns.COLUMNS - 1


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
        In voxel indices.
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
        """The trace of the tensor."""
        return self.tensor @ metric_power(self.vector.shape[1], 2)

    def by_label(self, count: int) -> Floats:
        """For each of ``count`` labels, its neighbours and the area that it shares with them."""
        rows = self.rows.ravel()
        sums = [np.bincount(rows, own, count) for own in (None, np.repeat(self.area, 2))]
        return np.column_stack(sums).astype(float)


def _marks(frame: Frame, first: Ints, stop: Ints) -> Floats:
    """Two coordinates of each half step, and whether it lies at the border.

    A periodic axis is a circle, on which a contact has its centre wherever the border cuts it.
    """
    marks = np.zeros((3, 2 * (stop - first).max(), columns.MARKS))
    for axis, side in enumerate(frame.shape):
        own, position = marks[3 - frame.d + axis], first[axis] + np.arange(marks.shape[1]) / 2
        if frame.periodic[axis]:
            own[:, 0], own[:, 1] = (f(2 * np.pi * position / side) for f in (np.cos, np.sin))
        else:
            own[:, 0], own[:, 2] = position, (position == 0) | (position == side - 1)
    return marks


def block_contacts(
    frame: Frame, block: Block, spacing: tuple[float, ...]
) -> tuple[NDArray[np.integer], Floats]:
    """The pairs of ids at the upper faces of a block's voxels, and their sums."""
    own = block.box_to(block.high)
    marks = _marks(frame, block.first, block.first + block.values.shape)
    pairs, sums = columns.sum_contacts(block.ids, block.background, own, spacing, marks)
    return pairs.astype(block.values.dtype), sums


def _used_columns(frame: Frame) -> list[int]:
    d = frame.d
    marks = columns.COLUMNS - columns.MARKS * np.arange(d, 0, -1)
    return [
        *(columns.COUNT, columns.RIM, *range(columns.TENSOR - d, columns.TENSOR)),
        *range(columns.MARKED - d * (d + 1) // 2, columns.MARKED),
        *(*marks, *marks[frame.periodic] + 1, _BORDER),
    ]


def compacted(frame: Frame, sums: Floats) -> Floats:
    """A block's sums as they are kept: the columns in use, with one for all borders."""
    kept = sums.take(_used_columns(frame), axis=1)
    kept[:, -1] = sums[:, _BORDER :: -columns.MARKS][:, : frame.d].sum(axis=1)
    return kept


def _keys(ids: NDArray[np.integer], pairs: NDArray[np.integer], vectors: Floats) -> Ints:
    """A number for each pair. Its vector is turned to start at the lower row."""
    first, second = np.searchsorted(ids, pairs.astype(ids.dtype)).T
    # Ids from 2**63 on were compared as negative numbers.
    vectors[first > second] *= -1
    return np.asarray(np.minimum(first, second) * len(ids) + np.maximum(first, second))


def join_contacts(
    frame: Frame, ids: NDArray[np.integer], parts: Sequence[tuple[NDArray[np.integer], Floats]]
) -> Contacts:
    """The contacts of all blocks, for a survey with these ``ids``.

    The sums are `compacted`. They are added column by column, which takes the least memory.
    """
    d, used = frame.d, _used_columns(frame)
    keys = np.concatenate(
        [_keys(ids, own, sums[:, columns.VECTOR :][:, :d]) for own, sums in parts]
    )
    keys, places = np.unique(keys, return_inverse=True)
    count = np.bincount(places, np.concatenate([own[:, columns.COUNT] for _, own in parts]))
    # Pairs that only face each other across a gap go to a spare last row.
    touch = count > 0
    keys, faces = keys[touch], count[touch].astype(np.int64)
    places = np.where(touch, np.cumsum(touch) - 1, len(keys))[places]
    del count

    def total(column: int) -> Floats:
        values = np.concatenate([own[:, used.index(column)] for _, own in parts])
        return np.bincount(places, values, len(keys))[: len(keys)].astype(float, copy=False)

    def totals(stop: int, width: int) -> Floats:
        result = np.empty((len(keys), width))
        for i in range(width):
            result[:, i] = total(stop - width + i)
        return result

    tensor = totals(columns.MARKED, d * (d + 1) // 2)
    area = tensor @ metric_power(d, 2)
    centroid, border = np.empty((len(keys), d)), total(_BORDER) != 0
    for axis, side in enumerate(frame.shape):
        mark = columns.COLUMNS - columns.MARKS * (d - axis)
        if frame.periodic[axis]:
            centroid[:, axis] = np.arctan2(total(mark + 1), total(mark)) / (2 * np.pi) * side
        else:
            centroid[:, axis] = total(mark) / area
    if frame.periodic.any():
        centroid = np.where(frame.periodic, frame.inside(centroid), centroid)
    kept = 1 + total(columns.RIM) / area
    tensor *= np.maximum(kept, _LEAST_KEPT)[:, None]
    may_be_gap = kept < _LEAST_KEPT
    del area, kept
    rows = np.column_stack(np.divmod(keys, max(len(ids), 1)))
    return Contacts(rows, faces, totals(columns.TENSOR, d), tensor, centroid, border, may_be_gap)
