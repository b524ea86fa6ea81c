"""One plane of a label image, and what is drawn on it: outlines, centres and links.

The plane is read from a level of the pyramid that is small enough, and thinned if need be. What is
found in it is converted back to indices of the full array.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.types import Array, Floats, Ints
from ..images.frames import load


class Section(NamedTuple):
    """The ids in the plane along two ``axes`` of an array, ``through`` a voxel.

    A large plane is thinned, so that a pixel stands for ``step`` voxels along each axis.
    """

    ids: NDArray[Any]
    axes: tuple[int, int]
    through: Ints
    step: Floats

    def places_of(self, labels: NDArray[np.integer]) -> Ints:
        """Return for each pixel the index of its id in ``labels``, or -1 if it is not there."""
        ids = self.ids.ravel()
        labels = labels.astype(self.ids.dtype)
        if not (len(ids) and len(labels)):
            return np.full(self.ids.shape, -1)
        # One search for each run of equal ids.
        run_starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
        run_ids = ids[run_starts]
        order = np.argsort(labels)
        candidates = order[np.searchsorted(labels, run_ids, sorter=order) % len(labels)]
        run_places = np.where(labels[candidates] == run_ids, candidates, -1)
        run_lengths = np.diff(run_starts, append=len(ids))
        return np.repeat(run_places, run_lengths).reshape(self.ids.shape)

    def in_array(self, pixels: Floats) -> Floats:
        """Convert positions (..., 2) in the plane to indices along all axes of the array."""
        points = np.tile(self.through.astype(float), (*pixels.shape[:-1], 1))
        points[..., list(self.axes)] = (pixels + 0.5) * self.step - 0.5
        return points


def read_section(
    levels: list[Array], axes: tuple[int, int], index: Ints, most_pixels: int
) -> Section:
    """Read the plane through a voxel from the finest level of a pyramid that is small enough.

    A plane that lies outside the array is empty.
    """
    full_shape = np.array(levels[0].shape)
    plane = list(axes)
    is_outside = (index < 0) | (index >= full_shape)
    if np.delete(is_outside, plane).any():
        return Section(np.zeros((0, 0), levels[0].dtype), axes, index, np.ones(2))
    small_levels = (level for level in levels if np.take(level.shape, plane).prod() <= most_pixels)
    level = next(small_levels, levels[-1])
    level_shape = np.array(level.shape)
    stride = int(np.ceil(np.sqrt(level_shape[plane].prod() / most_pixels)))
    level_index = index * level_shape // full_shape
    key = tuple(
        slice(None, None, stride) if axis in axes else int(position)
        for axis, position in enumerate(level_index)
    )
    ids = load(level[key])
    step = stride * full_shape[plane] / level_shape[plane]
    return Section(ids if axes[0] < axes[1] else ids.T, axes, index, step)


def outline_segments(places: Ints) -> Floats:
    """Trace the edges between pixels that differ, as straight pieces (piece, start or end, 2)."""
    padded = np.pad(places, 1, constant_values=-1)
    between_rows = _edges_between_rows(padded)
    between_columns = _edges_between_rows(padded.T)[..., ::-1]
    return np.concatenate([between_rows, between_columns]).astype(np.float64) - 0.5


def _edges_between_rows(padded: Ints) -> Ints:
    """Find the corners at which each edge between two rows of a padded image starts and ends."""
    is_edge = padded[1:] != padded[:-1]
    # The padding has no edge, so starts and ends alternate along a row.
    rows, columns = np.nonzero(is_edge[:, 1:] != is_edge[:, :-1])
    return np.column_stack([rows, columns]).reshape(-1, 2, 2)


def section_centres(
    section: Section, labels: NDArray[np.integer], centroids: Floats, periods: Floats
) -> tuple[Floats, Floats]:
    """Return the middle of each label's part of the plane, and the area of that part in voxels.

    The middles and the ``centroids`` are indices (label, axis) of the array. A part that crosses
    a periodic border is gathered around its label's centroid.
    """
    places = section.places_of(labels)
    pixels_by_axis = np.nonzero(places >= 0)
    owners = places[pixels_by_axis]
    counts = np.bincount(owners, minlength=len(labels))
    centres = np.tile(section.through.astype(float), (len(labels), 1))
    for axis, pixels, step in zip(section.axes, pixels_by_axis, section.step, strict=True):
        offsets = (pixels + 0.5) * step - 0.5 - centroids[owners, axis]
        if periods[axis]:
            offsets = _shortest_steps(offsets, periods[axis])
        mean_offsets = np.bincount(owners, offsets, len(labels)) / np.maximum(counts, 1)
        centres[:, axis] = centroids[:, axis] + mean_offsets
        if periods[axis]:
            centres[:, axis] = (centres[:, axis] + 0.5) % periods[axis] - 0.5
    return centres, counts * section.step.prod()


def link_segments(first: Floats, via: Floats, second: Floats, periods: Floats) -> Floats:
    """Return lines (line, start or end, axis) between the centres of grains that touch at ``via``.

    A pair that touches across a periodic border gets half a line at each side.
    """
    step = _shortest_steps(via - first, periods) + _shortest_steps(second - via, periods)
    wraps = (np.abs(first + step - second) > 0.5).any(axis=1)
    half_step = step[wraps] / 2
    starts = [first[~wraps], first[wraps], second[wraps]]
    ends = [second[~wraps], first[wraps] + half_step, second[wraps] - half_step]
    return np.stack([np.concatenate(starts), np.concatenate(ends)], axis=1)


def _shortest_steps(steps: Floats, periods: Floats) -> Floats:
    """Return the shortest steps that lead to the same places. An axis that ends has period 0."""
    whole_periods = np.rint(steps / np.where(periods, periods, np.inf))
    return np.asarray(steps - periods * whole_periods)
