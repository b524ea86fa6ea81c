"""Notice when the background is one more grain, as in maps whose ids start at 0."""

import numpy as np

from ..tensors.constants import Ints
from .frames import Frame

_LEAST_LABELS = 3
# A grain fills this much of its bounding box; boundary lines and stray voxels do not.
_LEAST_BOX_SHARE = 0.2


def zero_looks_like_a_grain(frame: Frame, label_sizes: Ints) -> bool:
    """Whether the voxels of id 0 are as many as a label's, and lie together."""
    size = int(frame.shape.prod() - label_sizes.sum())
    if len(label_sizes) < _LEAST_LABELS or not 0 < size <= 2 * label_sizes.max():
        return False
    if 2 * size > label_sizes.sum():
        return False
    first, last = frame.shape, 0 * frame.shape
    for low, high in frame.portions():
        zero = frame.read(low, high) == 0
        if zero.any():
            spans = [
                np.flatnonzero(zero.any(axis=tuple(set(range(frame.d)) - {axis})))
                for axis in range(frame.d)
            ]
            first = np.minimum(first, low + np.array([span[0] for span in spans]))
            last = np.maximum(last, low + np.array([span[-1] + 1 for span in spans]))
    box = last - first
    return bool((box < frame.shape).any() and size >= _LEAST_BOX_SHARE * box.prod())
