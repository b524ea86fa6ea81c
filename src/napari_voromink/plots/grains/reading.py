"""Find the grains of a table's rows in their image, and read each from its bounding box.

A `Grain` holds the voxels of one label. Its centre and its axes are worked out from those, so a
table need only say where each label lies. Positions are voxel indices of the grain's frame, and
may lie beyond a periodic border. Directions and lengths are those of the world.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...core.blocks import blocks_of, box_slices
from ...core.types import Array, Bools, Floats, Ints
from ...images.frames import READ_SIDE, Frame
from ...images.geometry import Geometry
from ...tables.summary import is_cut
from ..boxes import strides_for

# By dimension, a grain's mask has at most this side, in cells. Its picture shows no more.
_LONGEST_SIDE = {2: 512, 3: 128}


@dataclass(frozen=True)
class Grain:
    """The voxels of one label.

    Attributes
    ----------
    label
        Its id.
    numbers
        The numbers of its frame along the geometry's ``frame_axes``.
    mask, low, strides
        The mask covers a box from the voxel ``low`` on, in cells that are ``strides`` voxels wide.
        Only a large grain has cells of more than one voxel.
    geometry
        That of its image.
    """

    label: int
    numbers: tuple[int, ...]
    mask: Bools
    low: Ints
    strides: Ints
    geometry: Geometry

    @property
    def high(self) -> Ints:
        """The corner of its box that is opposite to ``low``."""
        return np.asarray(self.low + self.strides * self.mask.shape)

    @property
    def steps(self) -> Floats:
        """The matrix that turns a step in the mask into one in the world."""
        return np.asarray(self.geometry.direction * self.geometry.spacing * self.strides)

    @property
    def first_voxel(self) -> Ints:
        """The voxel in the middle of the mask's first cell."""
        return np.asarray(self.low + (self.strides - 1) // 2)

    @cached_property
    def voxels(self) -> Ints:
        """The indices (voxel, axis) of the voxel in the middle of each of its cells."""
        return np.asarray(self.first_voxel + np.argwhere(self.mask) * self.strides)

    @cached_property
    def centroid(self) -> Floats:
        """The mean of its voxels."""
        return np.asarray(self.voxels.mean(axis=0))

    @cached_property
    def semi_axes(self) -> Floats:
        """The semi-axes (i, axis) of the ellipsoid with the same volume tensor, longest first.

        Each points to the side where the grain is skewed, so they turn with the grain.
        """
        offsets = self.offsets_from(self.centroid)
        variances, columns = np.linalg.eigh(offsets.T @ offsets / len(offsets))
        # No grain is thinner than a voxel, whose variance along a side of length 1 is 1/12.
        variances = np.maximum(variances, self.geometry.spacing.min() ** 2 / 12)
        directions = columns.T[::-1]
        skews = ((offsets @ directions.T) ** 3).sum(axis=0)
        # An ellipsoid has the variance a² / (d + 2) along its semi-axis a.
        lengths = np.sqrt((self.geometry.d + 2) * variances[::-1])
        return np.asarray(directions * np.where(skews < 0, -lengths, lengths)[:, None])

    def offsets_from(self, point: Floats) -> Floats:
        """Return the vectors (voxel, axis) of the world that lead from a point to the voxels."""
        return self.geometry.to_world(self.voxels - point) - self.geometry.origin

    def nearest_voxel(self, point: Floats) -> Ints:
        """Return the voxel of the grain that is nearest to a point."""
        distances = np.linalg.norm(self.offsets_from(point), axis=1)
        return np.asarray(self.voxels[distances.argmin()])

    def _entries(self, voxels: Ints) -> Ints:
        """Convert voxels (..., axis) of any period into indices of the mask, or beyond it."""
        return np.asarray((voxels - self.low) % self.geometry.sides // self.strides)

    def holds(self, voxels: Ints) -> Bools:
        """Tell which of some voxels (..., axis) belong to the grain."""
        entries = np.minimum(self._entries(voxels), self.mask.shape)
        return np.asarray(np.pad(self.mask, (0, 1))[tuple(np.moveaxis(entries, -1, 0))])

    def divided(self, part: Ints) -> list["Grain"]:
        """Divide the grain into its rest and a part, which is given as voxels (voxel, axis)."""
        entries = self._entries(part)
        in_part = np.zeros_like(self.mask)
        in_part[tuple(entries[(entries < self.mask.shape).all(axis=1)].T)] = True
        masks = [self.mask & ~in_part, self.mask & in_part]
        if not all(mask.any() for mask in masks):
            raise ValueError(f"This part is none of the label {self.label}, or all of it.")
        return [replace(self, mask=mask) for mask in masks]

    def moved_near(self, point: Floats) -> "Grain":
        """Move the grain by whole periods of the image, to lie as near to a point as it can."""
        sides = self.geometry.sides
        periods = np.rint((point - self.centroid) / sides).astype(np.int64)
        return replace(self, low=self.low + np.where(self.geometry.bounded, 0, periods * sides))


def frame_of(data: Array, geometry: Geometry, numbers: Sequence[int]) -> Frame:
    """Return the frame of an array that has these numbers along the ``frame_axes``."""
    number_by_axis = dict(zip(geometry.frame_axes.values(), numbers, strict=True))
    index = tuple(
        None if axis in geometry.spatial else number_by_axis.get(axis, 0)
        for axis in range(len(geometry.shape))
    )
    return Frame.of(data, index, geometry.periodic or False)


def _pooled_mask(
    frame: Frame, label: int, low: Ints, high: Ints, strides: Ints
) -> tuple[Bools, int]:
    """Mark the cells of a box that hold a label, and count its voxels. A cell is ``strides`` wide.

    Reading only every so many voxels would lose thin parts, and small pieces that lie far apart.
    """
    mask = np.empty(-(-(high - low) // strides), bool)
    voxel_count = 0
    for block in blocks_of(high - low, strides * -(-READ_SIDE[frame.d] // strides)):
        cells = frame.read(low + block.low, low + block.high) == label
        voxel_count += int(np.count_nonzero(cells))
        for axis, stride in enumerate(strides):
            if stride > 1:
                cells = np.logical_or.reduceat(cells, range(0, cells.shape[axis], stride), axis)
        start = block.low // strides
        mask[box_slices(start, start + cells.shape)] = cells
    return mask, voxel_count


class GrainReader:
    """Reads the grains of a table of labels from their image. A row is a position in the table."""

    def __init__(self, labels: Array, geometry: Geometry, table: pd.DataFrame) -> None:
        self.labels = labels
        self.geometry = geometry
        # pandas would copy the attrs for each column that is read.
        columns = pd.DataFrame(table)
        axes = range(geometry.d)
        self._ids = columns["label"].to_numpy()
        self._voxel_counts = columns["n_voxels"].to_numpy()
        # Of a label that the rim of a sample cuts, the table counts only what lies inside.
        self._may_leave_sample = is_cut(table) & bool(table.attrs.get("masked"))
        self._numbers = columns[list(geometry.frame_axes)].to_numpy(np.int64)
        self._lows = columns[[f"bbox_min_{axis}" for axis in axes]].to_numpy(np.int64)
        self._highs = columns[[f"bbox_max_{axis}" for axis in axes]].to_numpy(np.int64)

    @property
    def box_lengths(self) -> Floats:
        """The length of the longest side of each row's bounding box."""
        return np.asarray(((self._highs - self._lows) * self.geometry.spacing).max(axis=1))

    def read(self, row: int) -> Grain:
        """Read the grain of a row, and check that it is the one that was measured."""
        label = int(self._ids[row])
        mismatch = ValueError(
            f"The image does not hold the label {label} as the table describes it. "
            "It has changed since it was measured, or the table is of another image."
        )
        geometry = self.geometry
        numbers = self._numbers[row]
        frame_counts = [geometry.shape[axis] for axis in geometry.frame_axes.values()]
        is_beyond = geometry.bounded & (self._highs[row] > geometry.sides)
        is_other_array = tuple(self.labels.shape) != geometry.shape
        if is_other_array or is_beyond.any() or (numbers >= frame_counts).any():
            raise mismatch

        frame = frame_of(self.labels, geometry, numbers.tolist())
        low = self._lows[row]
        high = self._highs[row]
        strides = strides_for(high - low, _LONGEST_SIDE[geometry.d])
        mask, voxel_count = _pooled_mask(frame, label, low, high, strides)
        surplus = voxel_count - self._voxel_counts[row]
        if surplus < 0 or (surplus > 0 and not self._may_leave_sample[row]):
            raise mismatch
        return Grain(label, tuple(numbers.tolist()), mask, low, strides, geometry)

    def read_together(self, rows: Sequence[int]) -> list[Grain]:
        """Read grains of one frame. Across a periodic border, the others come to the first."""
        first, *others = (self.read(row) for row in rows)
        return [first, *(grain.moved_near(first.centroid) for grain in others)]
