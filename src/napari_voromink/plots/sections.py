"""What is drawn on one plane of labels: their outlines, and where each lies in it."""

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
        """For each pixel, the place of its id among the labels, or -1."""
        flat, labels = self.ids.ravel(), labels.astype(self.ids.dtype)
        if not (len(flat) and len(labels)):
            return np.full(self.ids.shape, -1)
        # One search for each run of equal ids.
        starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
        order = np.argsort(labels)
        found = order[np.searchsorted(labels, flat[starts], sorter=order) % len(labels)]
        places = np.where(labels[found] == flat[starts], found, -1)
        return np.repeat(places, np.diff(starts, append=len(flat))).reshape(self.ids.shape)

    def in_array(self, pixels: Floats) -> Floats:
        """Positions in the plane as indices along all axes of the array."""
        points = np.tile(self.through.astype(float), (*pixels.shape[:-1], 1))
        points[..., list(self.axes)] = (pixels + 0.5) * self.step - 0.5
        return points


def read_section(
    levels: list[Array], axes: tuple[int, int], index: Ints, most_pixels: int
) -> Section:
    """From the finest level of a pyramid that is small enough. Outside the array it is empty."""
    full, plane = np.array(levels[0].shape), list(axes)
    if np.delete((index < 0) | (index >= full), plane).any():
        return Section(np.zeros((0, 0), levels[0].dtype), axes, index, np.ones(2))
    small = (level for level in levels if np.take(level.shape, plane).prod() <= most_pixels)
    level = next(small, levels[-1])
    shape = np.array(level.shape)
    stride = int(np.ceil(np.sqrt(shape[plane].prod() / most_pixels)))
    key = tuple(
        slice(None, None, stride) if axis in axes else int(at)
        for axis, at in enumerate(index * shape // full)
    )
    ids = load(level[key])
    step = stride * full[plane] / shape[plane]
    return Section(ids if axes[0] < axes[1] else ids.T, axes, index, step)


def outline_segments(places: Ints) -> Floats:
    """The (start, end) of each straight piece of the edges between pixels that differ."""
    padded, segments = np.pad(places, 1, constant_values=-1), []
    for image, order in ((padded, slice(None)), (padded.T, slice(None, None, -1))):
        differs = image[1:] != image[:-1]
        lines, turns = np.nonzero(differs[:, 1:] != differs[:, :-1])
        segments.append(np.column_stack([lines, turns])[:, order].reshape(-1, 2, 2))
    return np.concatenate(segments).astype(np.float64) - 0.5


def nearest_image(steps: Floats, periods: Floats) -> Floats:
    """The shortest steps that lead to the same places. A period of 0 is an axis that ends."""
    return np.asarray(steps - periods * np.rint(steps / np.where(periods, periods, np.inf)))


def section_centres(
    section: Section, labels: NDArray[np.integer], centroids: Floats, periods: Floats
) -> tuple[Floats, Floats]:
    """The middle of what each label has in the plane, in the array, and its area in voxels."""
    places = section.places_of(labels)
    pixels = np.nonzero(places >= 0)
    owners = places[pixels]
    counts = np.bincount(owners, minlength=len(labels))
    centres = np.tile(section.through.astype(float), (len(labels), 1))
    for axis, along, step in zip(section.axes, pixels, section.step, strict=True):
        offsets = (along + 0.5) * step - 0.5 - centroids[owners, axis]
        if periods[axis]:
            offsets = nearest_image(offsets, periods[axis])
        mean = np.bincount(owners, offsets, len(labels)) / np.maximum(counts, 1)
        centres[:, axis] = centroids[:, axis] + mean
        if periods[axis]:
            centres[:, axis] = (centres[:, axis] + 0.5) % periods[axis] - 0.5
    return centres, counts * section.step.prod()


def link_segments(first: Floats, via: Floats, second: Floats, periods: Floats) -> Floats:
    """The (start, end) of lines between grains that touch at ``via``.

    A pair that touches across a periodic border gets half a line at each side.
    """
    step = nearest_image(via - first, periods) + nearest_image(second - via, periods)
    wraps = (np.abs(first + step - second) > 0.5).any(axis=1)
    starts = first[~wraps], first[wraps], second[wraps]
    ends = second[~wraps], (first + step / 2)[wraps], (second - step / 2)[wraps]
    return np.stack([np.concatenate(starts), np.concatenate(ends)], axis=1)
