"""State a layer's place in the world as a file does.

Notice the changes to a layer that napari does not announce: those made in place, by code.
"""

import zlib
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from ...images.geometry import Geometry, checked_axes, make_geometry
from ...io import Dataset
from ...jobs.job import Job
from ..model.state import state_of
from .jobs import finest, image_placement, layer_job


def geometry_now(layer: Layer, axes: str | None, per_slice: bool) -> tuple[Geometry, str]:
    """Where the layer's voxels lie, and the letters of its axes."""
    placement = image_placement(layer, {"axes": axes, "per_slice": per_slice})
    geometry = make_geometry(finest(layer), per_slice=per_slice, **placement)
    return geometry, checked_axes(finest(layer), placement["axes"])


def calibrated_image(layer: Layer, axes: str | None) -> tuple[Dataset, list[list[float]] | None]:
    """The layer's values with their calibration, and its rotation if it has one."""
    try:
        geometry, axes = geometry_now(layer, axes, per_slice=False)
    except ValueError:  # the distance of the slices is not known
        geometry, axes = geometry_now(layer, axes, per_slice=True)
    spatial, data = list(geometry.spatial), finest(layer)
    spacing, origin = np.array(layer.scale, dtype=float), np.array(layer.translate, dtype=float)
    if "Z" in axes and axes.index("Z") not in spatial and data.shape[axes.index("Z")] > 1:
        spacing[axes.index("Z")] = np.nan
    signs = np.diag(geometry.direction)
    turned = not np.array_equal(geometry.direction, np.diag(signs))
    spacing[spatial], origin[spatial] = geometry.spacing * (1 if turned else signs), geometry.origin
    direction = np.eye(layer.ndim)
    direction[np.ix_(spatial, spatial)] = geometry.direction
    dataset = Dataset(
        data,
        spacing=None if geometry.unit == "voxel" and (spacing == 1).all() else tuple(spacing),
        unit=None if geometry.unit in ("voxel", "unit") else geometry.unit,
        axes=axes,
        origin=tuple(origin),
    )
    return dataset, direction.tolist() if turned else None


def transform_of(dataset: Dataset, direction: list[list[float]] | None) -> dict[str, Any]:
    """The keywords that move and turn a layer with the dataset's spacing into its place."""
    if direction is None:
        return {"translate": dataset.origin}
    affine = np.eye(dataset.data.ndim + 1)
    affine[:-1] = np.column_stack([np.array(direction, dtype=float), np.array(dataset.origin)])
    return {"translate": None, "affine": affine}


def fingerprint(job: Job) -> int | None:
    """A checksum of the image and its sample mask. Arrays that stay on disk are not read for it."""
    arrays = [
        array
        for array in (job.data, job.options.get("within"))
        if isinstance(array, np.ndarray) and not (isinstance(array, np.memmap) and array.filename)
    ]
    checksum = 0
    for array in arrays:
        # A part at a time, so that a view is never copied whole.
        for part in [array] if array.flags.c_contiguous else array:
            checksum = zlib.crc32(
                np.ascontiguousarray(part).reshape(-1).view(np.uint8).data, checksum
            )
    return checksum if arrays else None


def _lies_as_measured(layer: Layer, job: Job) -> bool:
    if not isinstance(layer, Image | Labels):
        return np.array_equal(layer_job(layer, {"kind": job.kind.name}).data, job.data)
    then = job.geometry
    try:
        now = geometry_now(layer, job.options.get("axes"), bool(job.options.get("per_slice")))[0]
    except ValueError:  # it could no longer be measured
        return False
    if (now.unit, now.shape) != (then.unit, then.shape):
        return False
    if not job.kind.in_image:
        # The table of a height map holds no position.
        return np.allclose(now.spacing, then.spacing, 1e-12, 0)
    voxels = np.vstack([np.zeros(then.d), np.eye(then.d)])
    return np.allclose(now.to_world(voxels), then.to_world(voxels), 1e-12, 1e-9 * then.scale)


def is_stale(layer: Layer) -> bool:
    """Whether the layer's values, its mask or its place differ from those of its result."""
    state = state_of(layer)
    if state.result is None or state.stale:
        return state.stale
    job, then = state.result.job, state.result.fingerprint
    return not _lies_as_measured(layer, job) or (then is not None and then != fingerprint(job))


def notice_changes(layer: Layer) -> None:
    """Let the window know if the result is stale. It reads the whole layer, so exports call it."""
    state = state_of(layer)
    if not state.stale and is_stale(layer):
        state.mark_edited()
