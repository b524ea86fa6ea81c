"""Decide whether an enlarged image is measured on the grid that it came from, and tell the user.

An image that was enlarged by repeating its voxels has steps, which would count as surface.
images/enlargement.py recognises such an image.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import warn
from ...core.types import Bools
from ...images.enlargement import Enlargement
from ...images.geometry import Geometry
from ...tasks.resume import ResumeFolder, begun_with, begun_without

# The key in attrs for the factors of an enlargement that was undone.
ENLARGED_BY = "enlarged_by"
# The key in attrs for the factors of an enlargement that had to stay.
LEFT_ENLARGED_BY = "left_enlarged_by"
# The least side of the cubes of a map, in voxels.
MIN_CUBE_SIDE = 8
# The least thickness of a slab or a ring, in voxels. Being long, it may be thinner than a cube.
MIN_LAYER_THICKNESS = 2


def _has_same_cubes(enlargement: Enlargement, enlarged: Geometry, window: float) -> bool:
    """Tell whether each cube of a map begins at the same place on both grids, within a voxel."""
    for axis, step, size in zip(enlargement.axes, enlarged.spacing, enlarged.sides, strict=True):
        original_side = round(window / (step * axis.factor))
        if original_side < MIN_CUBE_SIDE:
            return False
        starts = axis.edges[:-1:original_side]
        wanted_starts = np.arange(0, size, round(window / step))
        if len(starts) != len(wanted_starts):
            return False
        if np.abs(starts - wanted_starts).max() > axis.factor:
            return False
    return True


def reason_to_keep_grid(
    enlargement: Enlargement,
    enlarged: Geometry,
    resume: ResumeFolder,
    window: float | None,
    along: str | None,
) -> str:
    """Say why the image must be measured as it is, or return "" if it need not be."""
    if begun_without(resume, ENLARGED_BY):
        return "the run in `resume` was begun that way. Choose a new folder"
    if window is None:
        return ""

    original_voxel = enlargement.geometry(enlarged).scale
    if along:
        least_voxels = MIN_LAYER_THICKNESS
        window_fits = window >= MIN_LAYER_THICKNESS * original_voxel
    else:
        least_voxels = MIN_CUBE_SIDE
        window_fits = _has_same_cubes(enlargement, enlarged, window)
    if window_fits:
        return ""
    return (
        "`window` does not fit the original grid, whose voxels are "
        f"{original_voxel:.4g} {enlarged.unit}. It needs {least_voxels} or more whole ones"
    )


def folder_for_given_grid(resume: ResumeFolder) -> ResumeFolder:
    """Choose where to keep the work on an image that was not enlarged.

    An earlier release may have taken it for enlarged, and begun the run on another grid.
    """
    if resume is None or not begun_with(resume, ENLARGED_BY):
        return resume
    subfolder = Path(resume, "given-grid")
    warn(
        f"The run in {resume} was begun on a coarser grid, but this image is not taken for "
        f"enlarged. That work is kept but not used, and all is measured again in {subfolder}."
    )
    return subfolder


def warn_of_enlargement(enlargement: Enlargement, enlarged: Geometry, reason_to_keep: str) -> None:
    """Warn that the image was enlarged, and say on which grid it is measured."""
    factors = ", ".join(
        f"{factor:.3g} along {letter}"
        for letter, factor in zip(enlarged.letters, enlargement.factors, strict=True)
        if factor > 1
    )
    if reason_to_keep:
        outcome = f"Its areas are too large, since it is measured as it is: {reason_to_keep}."
    else:
        outcome = "It is measured on the grid that it came from, so that the steps add no area."
    warn(
        f"The image was enlarged by repeating its voxels, by {factors}. {outcome} "
        "If the steps of an image are real, use `keep_grid=True`."
    )


def enlargement_notes(attrs: Mapping[str, Any], row_count: int) -> dict[str, Bools]:
    """Flag all rows of a table whose attrs record an enlargement."""
    return {
        "enlarged: measured on the original grid": np.full(row_count, ENLARGED_BY in attrs),
        "enlarged: its steps count as surface": np.full(row_count, LEFT_ENLARGED_BY in attrs),
    }
