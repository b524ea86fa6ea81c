"""Find the sample in an image that also shows what is around it.

Labels and masks go straight to `outline`, and grey values take the way of a segmentation.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.types import Array, Bools
from ..images.content import looks_segmented
from ..images.frames import Frame, as_array
from ..images.geometry import make_geometry
from ..images.masks import binary_values
from ..tasks.runner import Runner
from .outline import sample_of
from .recipe import Recipe
from .surface.scan import clear_scan, joined


def _id_around_labels(frame: Frame) -> int:
    """Return the id that most corners of a frame have, or else 0."""
    corners = np.array(list(np.ndindex((2,) * frame.d))) * (frame.shape - 1)
    corner_ids = [int(frame.read(corner, corner + 1).item()) for corner in corners]
    commonest = max(corner_ids, key=corner_ids.count)
    return commonest if 2 * corner_ids.count(commonest) > len(corner_ids) else 0


def _sample_among_ids(frame: Frame, phases: Sequence[int] | None) -> Bools | None:
    """Mark the sample in a frame of labels, or in a mask either of whose ``phases`` may be air."""
    outside_id = phases[0] if phases else _id_around_labels(frame)
    mask = np.empty(frame.shape, dtype=bool)
    frame.fill_mask(mask, np.zeros_like(frame.shape), outside_id, equal=False)
    return sample_of(mask, either=phases is not None)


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
    data = as_array(image, "image")
    geometry = make_geometry(data, spacing, axes=axes)
    if looks_segmented(data, axes):
        phases = binary_values(data, axes)
        samples = {
            frame.index: _sample_among_ids(frame, phases) for _, frame in geometry.frames(data)
        }
        sample = joined(samples, geometry.shape)
    else:
        sample = clear_scan(data, geometry, Recipe(), "auto", Runner()).within
    return np.broadcast_to(True, geometry.shape) if sample is None else sample


def resolve_within(
    within: Array | str | None, image: Array, options: Mapping[str, Any]
) -> Array | None:
    """Replace ``within="auto"`` by the sample's mask, or by None if that fills the image."""
    if not isinstance(within, str):
        return within
    sample = find_sample(image, options.get("spacing"), axes=options.get("axes"))
    return None if sample.all() else sample
