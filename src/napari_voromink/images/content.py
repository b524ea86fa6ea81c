"""Tell labels and masks from greyscale by their middle, so that a large file is not loaded.

Images with one value for each of a few materials, and how to tell them from labels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import middle_box
from ..core.types import Array
from .frames import SEGMENT_FIRST, Frame
from .geometry import Geometry, make_geometry

_LOOK_SIDE = {2: 4096, 3: 160}
_REFUSAL_SIDE = {2: 512, 3: 80}
# Of the voxels in labels, most equal their neighbour; in a greyscale image few do.
_LEAST_FLAT_SHARE = 0.6
_MOST_STEPS_OF_ONE = 0.8
_MANY_VALUES = 16
# A value is thin if its runs of voxels are on average shorter than this along some axis.
_THIN_CHORD = 2.0
_LEAST_THIN_SHARE = 0.75


def looks_segmented(data: Array, axes: str | None) -> bool:
    """Judge by the middle of the first frame."""
    try:
        frame = make_geometry(data, axes=axes).frames(data)[0][1]
        values = frame.read(*middle_box(frame.shape, _LOOK_SIDE[frame.d]))
    except ValueError:  # fractional, or RGB
        return False
    pairs = [
        (np.moveaxis(values, axis, 0)[1:], np.moveaxis(values, axis, 0)[:-1])
        for axis in range(frame.d)
    ]
    filled = sum(np.count_nonzero(here) for here, _ in pairs)
    steps = np.concatenate(
        [
            (np.maximum(*pair) - np.minimum(*pair))[(pair[0] != pair[1]) & (pair[0] != 0)]
            for pair in pairs
        ]
    )
    smooth = (
        len(steps) > 0
        and (steps == 1).mean() > _MOST_STEPS_OF_ONE
        and len(np.unique(values)) > _MANY_VALUES
    )
    return bool(len(steps) <= (1 - _LEAST_FLAT_SHARE) * filled and not smooth)


def _is_greyscale(values: NDArray[Any], chosen: int) -> bool:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _MANY_VALUES:
        return False
    if not looks_segmented(values, "ZYX"[-values.ndim :]):
        return True
    # Where the background is flat, or the objects are saturated, only the rims are grey.
    ranks, thin = np.searchsorted(distinct, values), np.zeros(len(distinct), dtype=bool)
    for axis in np.flatnonzero(np.greater(values.shape, _THIN_CHORD)):
        runs = np.bincount(ranks[np.diff(ranks, axis=axis, prepend=-1) != 0])
        thin |= counts < _THIN_CHORD * runs
    return bool(thin.mean() >= _LEAST_THIN_SHARE and thin[distinct == chosen].all())


def refuse_greyscale(data: Array, value: int, axes: str | None = None) -> None:
    """Masks, phases and labels pass. It judges by the middle of up to three frames."""
    frames = make_geometry(data, axes=axes).frames(data)
    for i in sorted({0, len(frames) // 2, len(frames) - 1}):
        frame = frames[i][1]
        if _is_greyscale(frame.read(*middle_box(frame.shape, _REFUSAL_SIDE[frame.d])), value):
            raise ValueError(
                f"This looks like a greyscale image, and {value} would choose only the voxels of "
                f"exactly that value: it is no threshold. {SEGMENT_FIRST} "
                "If these are labels, use `check_labels=False`."
            )


MOST_CLASSES = 8
_CLASS_LOOK_SIDE = {2: 1024, 3: 128}
# A material is found in this share of the slices along every axis, and enters or leaves a line
# of voxels this often. A grain does neither, or is compact.
_LEAST_SPREAD, _LEAST_CROSSINGS = 0.9, 2.5


def class_values(
    geometry: Geometry, data: Array, masks: Sequence[Frame | None]
) -> list[int] | None:
    """The values in the sample, or None as soon as there are too many."""
    found = set[int]()
    for (_, frame), within in zip(geometry.frames(data), masks, strict=True):
        for box in frame.portions():
            values = frame.read(*box).ravel()
            values = values if within is None else values[within.read(*box).ravel() != 0]
            found.update(np.unique(values[np.diff(values, prepend=values[:1] + 1) != 0]).tolist())
            if len(found) > MOST_CLASSES:
                return None
    return sorted(found)


def looks_like_classes(data: Array, axes: str | None) -> bool:
    """Whether three or more values each run all through the middle of the first frame."""
    frame = make_geometry(data, axes=axes).frames(data)[0][1]
    values = frame.read(*middle_box(frame.shape, _CLASS_LOOK_SIDE[frame.d]))
    distinct, spread = np.unique(values[np.diff(values, prepend=values[..., :1] + 1) != 0]), 0
    for value in distinct if len(distinct) <= MOST_CLASSES else ():
        views = [np.moveaxis(values == value, axis, 0) for axis in range(frame.d)]
        everywhere = min(own.reshape(len(own), -1).any(axis=1).mean() for own in views)
        crossings = max((own[1:] != own[:-1]).sum() / own.any(axis=0).sum() for own in views)
        spread += everywhere >= _LEAST_SPREAD and crossings >= _LEAST_CROSSINGS
    return bool(spread >= 3)
