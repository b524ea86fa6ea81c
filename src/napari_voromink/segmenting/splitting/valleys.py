"""Find the dark planes that the gaps between grains leave in a scan.

The blur closes a thin gap in the mask, but the scan still dips there. The *valley* of a voxel is
the largest eigenvalue of the Hessian of the smoothed scan. It is positive in such a dip and in the
crease around a contact, and about 0 or less inside a convex grain.
"""

from typing import NamedTuple

import numpy as np

from ...core.types import Floats, Ints
from ..surface.deblurring import KERNEL_REACH, Field, Gaussian
from .grey_kernels import find_valleys

# These were set by hand on generated packings. The network of `evidence` was fitted with them.
# The scan is smoothed by at least so many voxels of the finest axis ...
_LEAST_SMOOTHING = 0.8
# ... by this share of its blur ...
_SMOOTHING_PER_BLUR = 0.7
# ... and by so many voxels times the root of its noise.
_SMOOTHING_PER_NOISE = 2.5
# Large grains are seen as if from further away: the smoothing is this share of their mean chord ...
_SMOOTHING_PER_CHORD = 1 / 28
# ... up to so many voxels.
_MOST_FOR_A_CHORD = 8.0


class Valleys(NamedTuple):
    """The smoothed scan, and the largest eigenvalue and the trace of its Hessian.

    The Hessian's unit of length is the smoothing, so it is the same at any magnification.
    """

    grey: Field
    valleys: Field
    laplacians: Field


def smoothing_for(blur: float, noise: float, chord: float = 0.0) -> float:
    """Choose the smoothing that shows the gaps of a scan best.

    The result, ``blur`` and the mask's mean ``chord`` are in voxels of the finest axis. ``noise``
    is that of white noise, as a share of the contrast.
    """
    return max(
        _LEAST_SMOOTHING,
        _SMOOTHING_PER_BLUR * blur,
        _SMOOTHING_PER_NOISE * noise**0.5,
        min(_SMOOTHING_PER_CHORD * chord, _MOST_FOR_A_CHORD),
    )


def reach_of(smoothing: float, steps: Floats) -> Ints:
    """Tell how many voxels along each axis have a say in a valley."""
    return np.asarray(np.ceil(KERNEL_REACH * smoothing / steps) + 1, np.int64)


def valleys_in(scan: Field, smoothing: float, steps: Floats) -> Valleys:
    """Find the valleys of a scan that is 0 in the background and 1 in the objects.

    ``steps`` are the sides of a voxel, and ``smoothing`` is a Gaussian's σ in the same unit.
    In 2D, no valley is below 0.
    """
    grey = Gaussian(smoothing / steps)(scan)
    padded = np.pad(grey, 1, "edge")
    to_3d = (3 - scan.ndim, 0)
    moves = np.pad(np.array(padded.strides) // padded.itemsize, to_3d)
    scales = np.pad(smoothing / steps, to_3d).astype(np.float32)
    valleys = np.empty_like(padded)
    laplacians = np.empty_like(padded)
    find_valleys(padded.ravel(), moves, scales, valleys.ravel(), laplacians.ravel())
    inner = (slice(1, -1),) * scan.ndim
    return Valleys(grey, valleys[inner], laplacians[inner])
