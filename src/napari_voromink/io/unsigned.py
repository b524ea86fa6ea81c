"""Restore unsigned values that a program has stored as signed, in a file of any format."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..images.frames import load
from ..images.signedness import can_wrap, look_wrapped
from .calibration import all_axes, axes_in_space
from .dataset import Dataset
from .lazy import converted

# In voxels: the side of the boxes that are judged, by the number of axes in space.
_BOX_SIDE = {2: 512, 3: 64}
# Where the boxes lie, as shares of the image's diagonal.
_BOX_PLACES = (0.25, 0.5, 0.75)


def _as_unsigned(values: NDArray[Any]) -> NDArray[Any]:
    """Take the bits of signed integers for unsigned ones."""
    return values.astype(f"u{values.dtype.itemsize}")


def _box_at(dataset: Dataset, place: float) -> NDArray[np.float64]:
    """Read a box of one frame, around a place on the diagonal of the image."""
    shape = dataset.data.shape
    axes = dataset.axes or all_axes("?" * len(shape), shape)
    side = _BOX_SIDE[len(axes_in_space(axes))]
    key: list[int | slice] = []
    for axis, size in zip(axes, shape, strict=True):
        centre = int(place * size)
        start = max(min(centre - side // 2, size - side), 0)
        key.append(slice(start, start + side) if axis in "ZYX" else centre)
    return load(dataset.data[tuple(key)]).astype(float)


def with_sign_restored(dataset: Dataset) -> Dataset:
    """Read an image as unsigned, with a note, if its brightest values have turned negative."""
    data = dataset.data
    has_usual_axes = 2 <= data.ndim <= len("TCZYX") and all(data.shape)
    if not (dataset.is_image and has_usual_axes and can_wrap(data.dtype)) or dataset.holds_labels:
        return dataset
    if not look_wrapped([_box_at(dataset, place) for place in _BOX_PLACES], data.dtype):
        return dataset
    return replace(dataset, data=converted(data, _as_unsigned)).noting(
        "The values are unsigned, but were stored as signed, so the highest turned negative. "
        "They are read as unsigned."
    )
