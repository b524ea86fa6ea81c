"""Turn a layer, in its own scale and units, into a job."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points
from napari.utils.transforms import CompositeAffine

from ...images.axes import axis_letters, completed_axes
from ...images.frames import SEGMENT_FIRST, Array
from ...images.geometry import checked_axes, make_geometry
from ...io.jobs import check_spacing_count
from ...io.units import conversion, in_one_unit, length_unit
from ...measure.job import Job, Provenance
from ...measure.profiles import Profiles
from ...measure.settings import MIN_RADIUS
from ...measure.surface import SHEET_RADII
from ...tensors.constants import Floats

METADATA_KEY = "voromink"
_SLIDER_TOP = 64
TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine", "units")


def hints(layer: Layer) -> dict[str, Any]:
    """What our reader, or an overlay, noted on the layer."""
    return dict(layer.metadata.get(METADATA_KEY, {}))


def is_measurable(layer: Layer) -> bool:
    """Labels, images and points, but not our own overlays."""
    return isinstance(layer, Labels | Image | Points) and not hints(layer).get("overlay")


def finest(layer: Layer) -> Array:
    """The array of a layer; of a multiscale one, its finest level."""
    return layer.data[0] if layer.multiscale else layer.data


def placed_like(layer: Layer) -> dict[str, Any]:
    """Keywords that give a new layer the same place in the world."""
    return {name: getattr(layer, name) for name in TRANSFORMS} | {
        "affine": layer.affine.affine_matrix.copy()
    }


def data_to_world(layer: Layer) -> Floats:
    """The whole affine matrix; ``layer.scale`` alone leaves out ``layer.affine``."""
    physical = CompositeAffine(layer.scale, layer.translate, rotate=layer.rotate, shear=layer.shear)
    return np.asarray(layer.affine.affine_matrix @ physical.affine_matrix)


def _world_in_one_unit(layer: Layer, axes: list[int]) -> tuple[Floats, str | None]:
    factors, unit = in_one_unit([1.0] * len(axes), [layer.units[axis] for axis in axes])
    if np.isnan(factors).any():
        raise ValueError(
            "Some axes of the layer are in pixels and some in a length. "
            "Set Spacing and Unit under Options."
        )
    matrix = data_to_world(layer)[:-1]
    matrix[axes] *= np.array(factors)[:, None]
    return matrix, unit


def _as_opened(layer: Layer, first: int = 0) -> dict[str, Any]:
    """What our reader noted, if the axes from ``first`` on are as it left them.

    napari copies the notes to split and projected layers, and keeps them when a scale is set.
    """
    noted, now = hints(layer), {"shape": finest(layer).shape, "scale": layer.scale}
    same = all(np.array_equal(noted.get(key, ())[first:], own[first:]) for key, own in now.items())
    return noted if same else {}


def _named_axes(layer: Layer, options: dict[str, Any]) -> str | None:
    """Only the axis labels tell, since napari keeps them true when it drops an axis."""
    if options.get("axes"):
        return str(options["axes"])
    letters = axis_letters(layer.axis_labels)
    if set(letters) == {"?"}:
        # napari has already told colours from slices.
        return "ZYX" if layer.ndim == 3 else None
    return completed_axes(letters, finest(layer).shape)


def _provenance(layer: Layer, options: dict[str, Any]) -> Provenance:
    noted, letters = _as_opened(layer), axis_letters(layer.axis_labels)
    axes = None if "?" in letters or noted.get("assumed_axes") == letters else "the axis labels"
    return Provenance(
        "Options" if options.get("axes") else axes,
        noted.get("spacing_source", "the layer") if options.get("spacing") is None else "Options",
        noted.get("dataset"),
    )


def _converted(unit: str | None, wanted: str | None) -> tuple[float, str | None]:
    """A wanted unit converts a length, and names the unit of a bare scale."""
    return (conversion(unit, wanted) if unit and wanted else 1.0), wanted or unit


def image_placement(layer: Layer, options: dict[str, Any]) -> dict[str, Any]:
    """The library's keywords for where the voxels lie. The user's spacing and unit win."""
    axes, wanted = _named_axes(layer, options), length_unit(options.get("unit"))
    spatial = list(
        make_geometry(finest(layer), axes=axes, per_slice=bool(options.get("per_slice"))).spatial
    )
    if options.get("spacing") is not None:
        check_spacing_count(options["spacing"], checked_axes(finest(layer), axes))
        own = {length_unit(layer.units[axis]) for axis in spatial} - {None}
        return {
            "axes": axes,
            "spacing": options["spacing"],
            "unit": wanted or (own.pop() if len(own) == 1 else None),
        }
    # These axes count from the end, so that they outlast the loss of a channel or time axis.
    for axis in hints(layer).get("open_axes", ()):
        if layer.ndim + axis in spatial and _as_opened(layer, axis):
            raise ValueError(
                f"The file gives no voxel size along {layer.axis_labels[axis]}. Under Options, "
                "set Spacing for all axes, or measure slice by slice."
            )
    matrix, unit = _world_in_one_unit(layer, spatial)
    factor, unit = _converted(unit, wanted)
    spacing = np.linalg.norm(matrix[:, spatial], axis=0)
    direction = matrix[np.ix_(spatial, spatial)] / spacing
    placement = {"axes": axes, "unit": unit, "spacing": (spacing * factor).tolist()}
    if unit is None and (spacing == 1).all():
        placement["spacing"] = None
    # A slice that is tilted out of its plane is measured in its own axes.
    if np.allclose(np.linalg.norm(direction, axis=0), 1):
        if (direction != np.eye(len(spatial))).any():
            placement["direction"] = direction.tolist()
        if matrix[spatial, -1].any():
            placement["origin"] = (matrix[spatial, -1] * factor).tolist()
    return placement


def points_transform(layer: Points, options: dict[str, Any]) -> tuple[Floats, str | None]:
    """The (d, d + 1) affine matrix from the layer's data to the unit of the result."""
    wanted = length_unit(options.get("unit"))
    if options.get("spacing") is not None:
        if len(options["spacing"]) not in (1, layer.ndim):
            raise ValueError(f"Spacing must be one number or {layer.ndim}.")
        return np.eye(layer.ndim, layer.ndim + 1) * np.reshape(options["spacing"], (-1, 1)), wanted
    matrix, unit = _world_in_one_unit(layer, list(range(layer.ndim)))
    factor, unit = _converted(unit, wanted)
    return matrix * factor, unit


def layer_job(layer: Layer, kind: str, options: dict[str, Any]) -> Job:
    """The job for a layer. Nothing is read yet, so this is instant."""
    if isinstance(layer, Points):
        if kind not in ("auto", "points"):
            raise ValueError(
                "A Points layer is measured as one body. Set Object to automatic under Options."
            )
        matrix, unit = points_transform(layer, options)
        return Job(
            "points", layer.data @ matrix[:, :-1].T + matrix[:, -1], options | {"unit": unit}
        )
    if getattr(layer, "rgb", False):
        raise ValueError(f"This is an RGB image. {SEGMENT_FIRST}")
    noted = hints(layer).get("kind")
    if noted == "uncalibrated surface" and options.get("spacing") is None:
        raise ValueError(
            "The file does not relate pixels to heights. Under Options, "
            "set Spacing in the unit of the heights."
        )
    if kind == "auto":
        as_labels = isinstance(layer, Labels) and options.get("value") is None
        kind = "surface" if noted else "labels" if as_labels else "auto"
    known = _provenance(layer, options)
    options = options | image_placement(layer, options)
    if kind == "surface":
        return replace(_surface_job(layer, options), provenance=known)
    if isinstance(layer, Labels):
        # The layer's type already says that these are labels.
        options = options | {"check_labels": False}
        if options.get("window") or options.get("within") is not None:
            kind = "phase" if kind == "labels" else kind
    return Job(kind, finest(layer), options, known)


def _surface_job(layer: Layer, options: dict[str, Any]) -> Job:
    """The values of a height map are in the unit of the layer."""
    own = length_unit(layer.units[-1])
    if own and options["unit"] != own:
        raise ValueError(
            f"The heights are in the layer's unit, {own}. Leave Unit empty under Options."
        )
    if options["spacing"] is None:
        return Job("surface", finest(layer), options | {"spacing": 1.0, "unit": "voxel"})
    return Job("surface", finest(layer), options)


def radius_range(
    layer: Layer, kind: str, options: dict[str, Any], profiles: Profiles | None
) -> tuple[float, float, str]:
    """The ends of the R_n slider, and their unit."""
    job = layer_job(layer, kind, options)
    unit = job.options["unit"] or (
        "voxel" if job.kind != "points" and job.options["spacing"] is None else "unit"
    )
    if job.kind == "surface":
        pixel = float(np.abs(job.options["spacing"]).max())
        return SHEET_RADII[0] * pixel, SHEET_RADII[1] * pixel, unit
    if job.kind != "points":
        step = job.geometry.scale
    elif profiles is not None:
        step = float(profiles.radii[0])
    elif len(job.data) > 1 and np.isfinite(job.data).all() and np.ptp(job.data, axis=0).any():
        # Until the points are measured, guess their distance from their box.
        step = float(np.ptp(job.data, axis=0).max()) / len(job.data) ** (1 / layer.ndim)
    else:
        step = 1.0
    return MIN_RADIUS * step, _SLIDER_TOP * step, unit
