"""Tell labels and masks from greyscale by a glimpse, so that a large file is not loaded."""

import numpy as np

from .frames import Array
from .geometry import make_geometry

_GLIMPSE_SIDE = {2: 4096, 3: 160}
# Of the voxels in labels, most equal their neighbour; in a greyscale image few do.
_LEAST_FLAT_SHARE = 0.6
_MOST_STEPS_OF_ONE = 0.8
_MANY_VALUES = 16


def looks_segmented(data: Array, axes: str | None) -> bool:
    """Judge by the middle of the first frame."""
    try:
        frame = make_geometry(data, axes=axes).frames(data)[0][1]
        low = np.maximum((frame.shape - _GLIMPSE_SIDE[frame.d]) // 2, 0)
        values = frame.read(low, np.minimum(low + _GLIMPSE_SIDE[frame.d], frame.shape))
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
