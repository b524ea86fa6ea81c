"""Describe a layer as it is now, and tell whether its result still describes it.

`calibrated_image` states a layer's place in the world as a file does, and `transform_of` puts a
new layer back there. napari does not announce the changes that code makes in place, so `is_stale`
compares the layer's place, and a checksum of its voxels, with those that were measured.
"""

import zlib
from typing import Any

import numpy as np
from napari.layers import Layer

from ...images.geometry import Geometry, checked_axes, make_geometry
from ...io import Dataset
from ...jobs.job import Job
from ..model.state import state_of
from .jobs import finest, has_voxels, image_placement, layer_job

# Two places are the same if they differ by no more than rounding: by this share of their
# coordinates, plus this many voxels.
_RELATIVE_TOLERANCE = 1e-12
_TOLERANCE_IN_VOXELS = 1e-9


def _geometry_now(layer: Layer, axes: str | None, per_slice: bool) -> tuple[Geometry, str]:
    """Return where a layer's voxels lie, and the letters of its axes."""
    placement = image_placement(layer, {"axes": axes, "per_slice": per_slice})
    geometry = make_geometry(finest(layer), per_slice=per_slice, **placement)
    return geometry, checked_axes(finest(layer), placement["axes"])


def calibrated_image(layer: Layer, axes: str | None) -> tuple[Dataset, list[list[float]] | None]:
    """Return a layer's values with their calibration, and its rotation matrix if it is turned.

    If the layer is only mirrored, that shows in the signs of the spacing.
    """
    try:
        geometry, axes = _geometry_now(layer, axes, per_slice=False)
    except ValueError:  # the distance of the slices is not known
        geometry, axes = _geometry_now(layer, axes, per_slice=True)
    data = finest(layer)
    spatial = list(geometry.spatial)
    signs = np.diag(geometry.direction)
    is_turned = not np.array_equal(geometry.direction, np.diag(signs))

    spacing = np.array(layer.scale, dtype=float)
    spacing[spatial] = geometry.spacing if is_turned else geometry.spacing * signs
    if "Z" in axes:
        z_axis = axes.index("Z")
        if z_axis not in spatial and data.shape[z_axis] > 1:
            spacing[z_axis] = np.nan
    origin = np.array(layer.translate, dtype=float)
    origin[spatial] = geometry.origin
    dataset = Dataset(
        data,
        spacing=None if geometry.unit == "voxel" and (spacing == 1).all() else tuple(spacing),
        unit=None if geometry.unit in ("voxel", "unit") else geometry.unit,
        axes=axes,
        origin=tuple(origin),
    )
    if not is_turned:
        return dataset, None
    direction = np.eye(layer.ndim)
    direction[np.ix_(spatial, spatial)] = geometry.direction
    return dataset, direction.tolist()


def transform_of(dataset: Dataset, direction: list[list[float]] | None) -> dict[str, Any]:
    """Return the keywords that move and turn a layer with a dataset's spacing into its place."""
    if direction is None:
        return {"translate": dataset.origin}
    affine = np.eye(dataset.data.ndim + 1)
    affine[:-1] = np.column_stack([np.array(direction, dtype=float), np.array(dataset.origin)])
    return {"translate": None, "affine": affine}


def fingerprint(job: Job) -> int | None:
    """Compute a checksum of a job's image and sample mask, as far as they are in memory.

    Arrays that stay on disk are not read for it. If all do, return None.
    """
    arrays = []
    for array in (job.data, job.options.get("within")):
        is_mapped_file = isinstance(array, np.memmap) and array.filename
        if isinstance(array, np.ndarray) and not is_mapped_file:
            arrays.append(array)
    if not arrays:
        return None
    checksum = 0
    for array in arrays:
        # A view is taken a slice at a time, so that it is never copied whole.
        parts = [array] if array.flags.c_contiguous else array
        for part in parts:
            part_bytes = np.ascontiguousarray(part).reshape(-1).view(np.uint8)
            checksum = zlib.crc32(part_bytes.data, checksum)
    return checksum


def _lies_as_measured(layer: Layer, job: Job) -> bool:
    """Tell whether a layer still has the shape, the unit and the place that its job had."""
    if not has_voxels(layer):
        return np.array_equal(layer_job(layer, {"kind": job.kind.name}).data, job.data)
    measured = job.geometry
    try:
        now, _ = _geometry_now(layer, job.options.get("axes"), bool(job.options.get("per_slice")))
    except ValueError:  # it could no longer be measured
        return False
    if now.unit != measured.unit or now.shape != measured.shape:
        return False
    if job.kind.of_heights:
        # The table of a height map holds no position.
        return np.allclose(now.spacing, measured.spacing, rtol=_RELATIVE_TOLERANCE, atol=0)
    # The first voxel and its neighbour along each axis fix the place of all others.
    voxels = np.vstack([np.zeros(measured.d), np.eye(measured.d)])
    return np.allclose(
        now.to_world(voxels),
        measured.to_world(voxels),
        rtol=_RELATIVE_TOLERANCE,
        atol=_TOLERANCE_IN_VOXELS * measured.scale,
    )


def is_stale(layer: Layer) -> bool:
    """Tell whether a layer's values, its mask or its place differ from those of its result."""
    state = state_of(layer)
    result = state.result
    if result is None or state.stale:
        return state.stale
    if not _lies_as_measured(layer, result.job):
        return True
    return result.fingerprint is not None and result.fingerprint != fingerprint(result.job)


def notice_changes(layer: Layer) -> None:
    """Let the window know if a result is stale. This reads the whole layer, so exports call it."""
    state = state_of(layer)
    if not state.stale and is_stale(layer):
        state.mark_edited()
