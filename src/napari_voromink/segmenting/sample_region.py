"""Find the sample in an image that also shows what is around it.

Labels and masks go straight to `outline`, and grey values take the way of a segmentation.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.blocks import Block
from ..core.types import Array, Bools
from ..images.content import looks_segmented
from ..images.frames import Frame, as_array
from ..images.geometry import make_geometry
from ..images.masks import binary_values
from ..tasks.runner import Runner
from .outline import sample_of
from .recipe import Recipe
from .steps import is_large
from .surface.scan import as_broadcast, clear_scan, joined
from .volumes import Volume, packed_mask


def _id_around_labels(frame: Frame) -> int:
    """Return the id that most corners of a frame have, or else 0."""
    corners = np.array(list(np.ndindex((2,) * frame.d))) * (frame.shape - 1)
    corner_ids = [int(frame.read(corner, corner + 1).item()) for corner in corners]
    commonest = max(corner_ids, key=corner_ids.count)
    return commonest if 2 * corner_ids.count(commonest) > len(corner_ids) else 0


def _sample_among_ids(frame: Frame, phases: Sequence[int] | None, runner: Runner) -> Volume | None:
    """Mark the sample in a frame of labels, or in a mask either of whose ``phases`` may be air."""
    outside_id = phases[0] if phases else _id_around_labels(frame)

    def solid_in(block: Block) -> Bools:
        return np.asarray(frame.read(block.low, block.high) != outside_id)

    mask = packed_mask(solid_in, frame.shape, runner)
    return sample_of(mask, None, runner, either=phases is not None)


def _sample_in(image: Array, spacing: ArrayLike | None, axes: str | None) -> Volume | None:
    """Find the sample as a packed mask, or None if it fills the image."""
    data = as_array(image, "image")
    geometry = make_geometry(data, spacing, axes=axes)
    runner = Runner()
    if not looks_segmented(data, axes):
        return clear_scan(data, geometry, Recipe(), "auto", runner, packed=True).within
    phases = binary_values(data, axes)
    samples = {
        frame.index: _sample_among_ids(frame, phases, runner) for _, frame in geometry.frames(data)
    }
    return joined(samples, geometry.shape)


def find_sample(
    image: Array, spacing: ArrayLike | None = None, *, axes: str | None = None
) -> Bools:
    """Find a convex sample, such as a core in air, with the pores that open to its outside.

    This is what ``within="auto"`` uses. The outline is the convex hull of the solid, moved
    inwards until no film of air is left. Padding and NaN are no part of the sample either.

    Parameters
    ----------
    image : array
        Grey values, a mask of the solid or of the pores, or labels; in 2D or 3D, with any
        frames and channels. Each frame has a sample of its own.
    spacing : float or sequence of float, optional
        The voxel size. Only its ratios matter, for smoothing grey values.
    axes : str, optional
        As in `measure_labels`.

    Returns
    -------
    numpy.ndarray
        Of the image's shape, read-only, and True in the sample: everywhere, if that fills
        the image.

    Examples
    --------
    A disc with a pore in its middle and a slit that opens to the air:

    >>> y, x = np.ogrid[-40:41, -40:41]
    >>> solid = (np.hypot(y, x) < 30) & (np.hypot(y, x) > 8) & ((abs(y) > 1) | (x < 20))
    >>> sample = vm.find_sample(solid)
    >>> bool(sample[40, 40]), bool(sample[40, 65]), bool(sample[0, 0])
    (True, True, False)
    """
    sample = _sample_in(image, spacing, axes)
    return np.broadcast_to(True, np.shape(image)) if sample is None else as_broadcast(sample)


def resolve_within(
    within: Array | str | None, image: Array, options: Mapping[str, Any]
) -> Array | None:
    """Replace ``within="auto"`` by the sample's mask, or by None if that fills the image.

    The mask of a large image is packed.
    """
    if not isinstance(within, str):
        return within
    sample = _sample_in(image, options.get("spacing"), options.get("axes"))
    return sample if sample is None or is_large(sample.shape) else as_broadcast(sample)
