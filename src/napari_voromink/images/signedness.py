"""Tell unsigned grey values that were stored as signed, so that the brightest turned negative.

Such an image jumps between the two ends of its type where it is really smooth.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

# As a share of a type's range: how near a value must be to an end of it to count as lying there.
_END_SHARE = 1 / 16
# Padding and saturation reach an end too, but with fewer different values than this.
_LEAST_VALUES_AT_END = 4
# Values are unsigned if they jump this many times less often that way. Noise jumps alike in both.
_JUMP_RATIO = 10


def can_wrap(dtype: DTypeLike) -> bool:
    """Tell whether a type is signed, and so narrow that grey values reach its end."""
    return np.dtype(dtype).kind == "i" and np.dtype(dtype).itemsize <= 2


def _count_jumps(box: NDArray[Any], period: int) -> int:
    """Count the neighbours along x that differ by more than half of the type's range."""
    return int(np.count_nonzero(np.abs(np.diff(box)) > period / 2))


def look_wrapped(boxes: Sequence[NDArray[np.floating]], dtype: DTypeLike) -> bool:
    """Tell whether boxes from an image of the signed type ``dtype`` hold unsigned values.

    The boxes have the values as floats, with NaN for any that are not known.
    """
    period = 256 ** np.dtype(dtype).itemsize
    end = (0.5 - _END_SHARE) * period
    for sign in (-1, 1):
        at_end = {value for box in boxes for value in np.unique(box[sign * box > end])}
        if len(at_end) < _LEAST_VALUES_AT_END:
            return False
    signed_jumps = sum(_count_jumps(box, period) for box in boxes)
    unsigned_jumps = sum(_count_jumps(box % period, period) for box in boxes)
    return signed_jumps > _JUMP_RATIO * unsigned_jumps
