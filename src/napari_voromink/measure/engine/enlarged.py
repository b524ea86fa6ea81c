"""When an enlarged image is measured on the grid that it came from, and how that is told."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.errors import warn
from ...core.types import Bools
from ...images.enlargement import Enlargement
from ...images.geometry import Geometry
from ...tasks.resume import begun_without

# In attrs: the factors by which the image was enlarged, if that was undone, and if it was not.
FACTORS, KEPT = "enlarged_by", "left_enlarged_by"
# The least `window`, in voxels. A slab or a ring is long, so it may be thinner than a cube.
LEAST_CUBE, LEAST_LAYER = 8, 2


def _has_same_windows(found: Enlargement, given: Geometry, window: float) -> bool:
    """Whether each window begins within an original voxel of where it does in the given image."""
    for layers, step, size in zip(found.axes, given.spacing, given.sides, strict=True):
        side = round(window / (step * layers.factor))
        if side < LEAST_CUBE:
            return False
        starts, wanted = layers.edges[:-1:side], np.arange(0, size, round(window / step))
        if len(starts) != len(wanted) or np.abs(starts - wanted).max() > layers.factor:
            return False
    return True


def obstacle(found: Enlargement, given: Geometry, options: Mapping[str, Any]) -> str:
    """Why the image must be measured as it is, if it must."""
    if found.edited:
        return "it was edited afterwards. Edit the original instead"
    if begun_without(options.get("resume"), FACTORS):
        return "the run in `resume` was begun that way. Choose a new folder"
    window, along, voxel = options.get("window"), options.get("along"), found.geometry(given).scale
    if window is None:
        return ""
    if window < LEAST_LAYER * voxel if along else not _has_same_windows(found, given, window):
        return (
            f"`window` does not fit the original grid, whose voxels are {voxel:.4g} {given.unit}. "
            f"It needs {LEAST_LAYER if along else LEAST_CUBE} or more whole ones"
        )
    return ""


def warn_of_enlargement(found: Enlargement, given: Geometry, reason: str) -> None:
    """Say what was found, and what is done about it."""
    named = zip(given.letters, found.factors, strict=True)
    factors = ", ".join(f"{factor:.3g} along {letter}" for letter, factor in named if factor > 1)
    outcome = (
        f"Its areas are too large, since it is measured as it is: {reason}."
        if reason
        else "It is measured on the grid that it came from, so that the steps add no area."
    )
    warn(
        f"The image was enlarged by repeating its voxels, by {factors}. {outcome} "
        "If the steps of an image are real, use `keep_grid=True`."
    )


def enlargement_notes(recorded: Mapping[str, Any], rows: int) -> dict[str, Bools]:
    """For all rows of a table with these attrs."""
    return {
        "enlarged: measured on the original grid": np.full(rows, FACTORS in recorded),
        "enlarged: its steps count as surface": np.full(rows, KEPT in recorded),
    }
