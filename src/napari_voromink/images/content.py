"""Tell what an image holds: grey values, labels or a mask, or a few classes of material.

Labels and masks consist of flat patches, while grey values change from voxel to voxel. Classes
differ from labels in that each value runs all through the image. These guesses read only a box in
the middle of a frame, so that a large file is not loaded.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import middle_box
from ..core.types import Array, Bools
from .frames import SEGMENT_FIRST, Frame
from .geometry import Geometry, make_geometry

# The side of the box that `looks_segmented` reads, in voxels, by the number of axes.
_SEGMENTED_PROBE_SIDE = {2: 4096, 3: 160}
# The same for `refuse_greyscale`.
_GREYSCALE_PROBE_SIDE = {2: 512, 3: 80}
# The same for `looks_like_classes`.
_CLASSES_PROBE_SIDE = {2: 1024, 3: 128}

# Of the voxels in labels, at least this share equal their neighbour. In greyscale, few do.
_LEAST_FLAT_SHARE = 0.6
# A smooth gradient has flat patches too, but more than this share of its steps are 1 high.
_MOST_STEPS_OF_ONE = 0.8
# A greyscale image has at least about so many values.
_MANY_VALUES = 16
# A value is thin if its runs along some axis are on average shorter than this, in voxels.
_THIN_CHORD = 2.0
# An image is greyscale if at least this share of its values are thin.
_LEAST_THIN_SHARE = 0.75

# An image of classes has at most so many values ...
MOST_CLASSES = 8
# ... and at least so many of them run all through it.
_LEAST_CLASSES = 3
# A material occurs in at least this share of the slices along every axis, which a grain does not.
_LEAST_SLICE_SHARE = 0.9
# A line of voxels that meets a material enters or leaves it so often. For a compact grain it is 2.
_LEAST_CROSSINGS = 2.5


def _read_middle(frame: Frame, sides: dict[int, int]) -> NDArray[np.integer]:
    return frame.read(*middle_box(frame.shape, sides[frame.d]))


def _first_frame(data: Array, axes: str | None) -> Frame:
    _, frame = make_geometry(data, axes=axes).frames(data)[0]
    return frame


def _step_heights(here: NDArray[np.integer], before: NDArray[np.integer]) -> NDArray[np.integer]:
    """List by how much each voxel that is not 0 differs from its neighbour, if it does."""
    # Unsigned values cannot be subtracted in either order.
    heights = np.maximum(here, before) - np.minimum(here, before)
    return np.asarray(heights[(here != before) & (here != 0)])


def looks_segmented(data: Array, axes: str | None) -> bool:
    """Tell whether the middle of the first frame looks like labels or a mask."""
    try:
        values = _read_middle(_first_frame(data, axes), _SEGMENTED_PROBE_SIDE)
    except ValueError:  # fractional, or RGB
        return False
    views = [np.moveaxis(values, axis, 0) for axis in range(values.ndim)]
    filled = sum(np.count_nonzero(layers[1:]) for layers in views)
    steps = np.concatenate([_step_heights(layers[1:], layers[:-1]) for layers in views])
    is_gradient = (
        len(steps) > 0
        and (steps == 1).mean() > _MOST_STEPS_OF_ONE
        and len(np.unique(values)) > _MANY_VALUES
    )
    is_flat = len(steps) <= (1 - _LEAST_FLAT_SHARE) * filled
    return bool(is_flat and not is_gradient)


def _is_greyscale(values: NDArray[Any], chosen_value: int) -> bool:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _MANY_VALUES:
        return False
    if not looks_segmented(values, "ZYX"[-values.ndim :]):
        return True
    # Where the background is flat, or the objects are saturated, only the rims are grey.
    ranks = np.searchsorted(distinct, values)
    is_thin = np.zeros(len(distinct), dtype=bool)
    for axis in np.flatnonzero(np.greater(values.shape, _THIN_CHORD)):
        begins_run = np.diff(ranks, axis=axis, prepend=-1) != 0
        run_counts = np.bincount(ranks[begins_run])
        is_thin |= counts < _THIN_CHORD * run_counts
    return bool(is_thin.mean() >= _LEAST_THIN_SHARE and is_thin[distinct == chosen_value].all())


def refuse_greyscale(data: Array, value: int, axes: str | None = None) -> None:
    """Raise an error if ``value`` is to be picked from what looks like a greyscale image.

    Masks, phases and labels pass. The first, the middle and the last frame are judged.
    """
    frames = [frame for _, frame in make_geometry(data, axes=axes).frames(data)]
    for i in sorted({0, len(frames) // 2, len(frames) - 1}):
        if _is_greyscale(_read_middle(frames[i], _GREYSCALE_PROBE_SIDE), value):
            raise ValueError(
                f"This looks like a greyscale image, and {value} would choose only the voxels of "
                f"exactly that value: it is no threshold. {SEGMENT_FIRST} "
                "If these are labels, use `check_labels=False`."
            )


def _distinct_values(values: NDArray[np.integer]) -> NDArray[np.integer]:
    """Do what ``np.unique`` does, but faster, by sorting only the first voxel of each run."""
    begins_run = np.diff(values, prepend=values[..., :1] + 1) != 0
    return np.unique(values[begins_run])


def class_values(
    geometry: Geometry, data: Array, masks: Sequence[Frame | None]
) -> list[int] | None:
    """List the values within each frame's mask, or return None as soon as there are too many."""
    classes = set[int]()
    for (_, frame), within in zip(geometry.frames(data), masks, strict=True):
        for block in frame.blocks():
            values = frame.read(block.low, block.high).ravel()
            if within is not None:
                values = values[within.read(block.low, block.high).ravel() != 0]
            classes.update(_distinct_values(values).tolist())
            if len(classes) > MOST_CLASSES:
                return None
    return sorted(classes)


def _runs_all_through(mask: Bools) -> bool:
    """Tell whether a mask is spread over its box like a material, and not compact like a grain."""
    slice_shares = []
    crossings = []
    for axis in range(mask.ndim):
        layers = np.moveaxis(mask, axis, 0)
        slice_shares.append(layers.reshape(len(layers), -1).any(axis=1).mean())
        lines_met = layers.any(axis=0).sum()
        crossings.append((layers[1:] != layers[:-1]).sum() / lines_met)
    return bool(min(slice_shares) >= _LEAST_SLICE_SHARE and max(crossings) >= _LEAST_CROSSINGS)


def looks_like_classes(data: Array, axes: str | None) -> bool:
    """Tell whether three or more values each run all through the middle of the first frame."""
    values = _read_middle(_first_frame(data, axes), _CLASSES_PROBE_SIDE)
    distinct = _distinct_values(values)
    if len(distinct) > MOST_CLASSES:
        return False
    return sum(_runs_all_through(values == value) for value in distinct) >= _LEAST_CLASSES
