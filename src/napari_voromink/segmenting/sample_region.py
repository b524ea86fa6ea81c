"""Find the sample in an image that also shows what is around it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.blocks import box_slices
from ..core.types import Array, Bools
from ..images.content import looks_segmented
from ..images.frames import Frame, as_array
from ..images.geometry import make_geometry
from ..images.masks import binary_values
from ..tasks.runner import Runner
from .outline import sample_of
from .recipe import Recipe
from .surface.scan import clear_scan, joined


def _sample_among_ids(frame: Frame, phases: Sequence[int] | None) -> Bools | None:
    """Around labels is 0, or the id that most corners have. Of two ``phases`` it may be either."""
    corners = np.array(list(np.ndindex((2,) * frame.d))) * (frame.shape - 1)
    ids = [frame.read(corner, corner + 1).item() for corner in corners]
    around = phases[0] if phases else next((own for own in ids if 2 * ids.count(own) > len(ids)), 0)
    mask = np.empty(frame.shape, dtype=bool)
    for box in frame.portions():
        mask[box_slices(*box)] = frame.read(*box) != around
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
        parts = {
            frame.index: _sample_among_ids(frame, phases) for _, frame in geometry.frames(data)
        }
        sample = joined(parts, geometry.shape)
    else:
        sample = clear_scan(data, geometry, Recipe(), "auto", Runner()).within
    return np.broadcast_to(True, geometry.shape) if sample is None else sample


def resolved(within: Array | str | None, image: Array, options: Mapping[str, Any]) -> Array | None:
    """The mask that "auto" stands for, or None if the sample fills the image."""
    if not isinstance(within, str):
        return within
    sample = find_sample(image, options.get("spacing"), axes=options.get("axes"))
    return None if sample.all() else sample
