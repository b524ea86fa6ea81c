"""Turn a layer, in its own scale and units, into a job.

The shapes of a layer as the polygons of a mesh.
"""

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Shapes, Surface
from napari.utils.transforms import CompositeAffine
from numpy.typing import ArrayLike

from ...core.types import Array, Floats, Ints
from ...images.geometry import axis_letters, completed_axes, make_geometry
from ...interface.kinds import AUTO, KINDS, LABELS, MESH, PHASE, POINTS, SURFACE, Kind
from ...io.units import in_one_unit
from ...jobs.job import Job, Provenance
from ...jobs.preparing import asks_for_a_phase
from ...measure.engine.profiles import Profiles
from ...measure.engine.settings import MIN_RADIUS
from ...measure.surface.profiles import SHEET_RADII
from .notes import Notes, notes_of

CLOSED = ("ellipse", "rectangle", "polygon")
# The polygon's area is then 0.01 % short.
_TURNS = np.linspace(0, 2 * np.pi, 256, endpoint=False)
# A shape is flat along an axis on which it spans less than this share of its size.
_FLAT = 1e-5


def _polygon(kind: str, corners: Floats) -> Floats:
    if kind != "ellipse":
        return np.asarray(corners[(corners != np.roll(corners, 1, axis=0)).any(axis=1)])
    # napari keeps the corners of the box around an ellipse.
    half_axes = (corners[[1, 3]] - corners[0]) / 2
    return np.asarray(corners.mean(axis=0) + np.c_[np.cos(_TURNS), np.sin(_TURNS)] @ half_axes)


def outlines_of(layer: Shapes, to_world: Floats) -> tuple[Floats, Ints]:
    """Vertices in the shapes' plane, and edges. Each shape is one piece, in their order."""
    polygons = [
        _polygon(kind, np.asarray(own, dtype=np.float64) @ to_world[:, :-1].T + to_world[:, -1])
        for kind, own in zip(layer.shape_type, layer.data, strict=True)
    ]
    if not polygons:
        raise ValueError("The layer has no shapes. Draw polygons, rectangles or ellipses.")
    for number, (kind, polygon) in enumerate(zip(layer.shape_type, polygons, strict=True), 1):
        if kind not in CLOSED or len(polygon) < 3:
            raise ValueError(f"Shape {number} is a {kind} without an inside. Remove it.")
    spans = np.array([np.ptp(polygon, axis=0) for polygon in polygons])
    in_plane = (spans > _FLAT * spans.max(axis=1, keepdims=True)).any(axis=0)
    if in_plane.sum() != 2:
        raise ValueError("The shapes must all be drawn in one view, along two of the world's axes.")
    stops = np.cumsum([len(polygon) for polygon in polygons])
    ends = np.arange(1, stops[-1] + 1)
    ends[stops - 1] = [0, *stops[:-1]]
    return np.concatenate(polygons)[:, in_plane], np.column_stack([np.arange(len(ends)), ends])


_SLIDER_TOP = 64
TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine", "units")


def is_measurable(layer: Layer) -> bool:
    """Labels, images, points, surfaces and shapes, but not our own overlays."""
    is_known = isinstance(layer, Labels | Image | Points | Surface | Shapes)
    return is_known and not notes_of(layer).overlay


def has_voxels(layer: Layer | None) -> bool:
    """Whether its data are an array of values, and no coordinates."""
    return isinstance(layer, Labels | Image)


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


def translate_to(layer: Layer, index: ArrayLike) -> Floats:
    """The ``translate`` of a layer that is `placed_like` this one, but begins at this index."""
    physical = np.linalg.solve(layer.affine.affine_matrix, data_to_world(layer))
    return np.asarray(physical[:-1] @ np.append(index, 1))


def _world_in_one_unit(layer: Layer, axes: list[int]) -> tuple[Floats, str | None]:
    factors, unit = in_one_unit([1.0] * len(axes), [layer.units[axis] for axis in axes])
    if np.isnan(factors).any():
        raise ValueError(
            "Some axes of the layer are in pixels and some in a length. Complete `spacing`."
        )
    matrix = data_to_world(layer)[:-1]
    matrix[axes] *= np.array(factors)[:, None]
    return matrix, unit


def _is_as_opened(layer: Layer, first_axis: int = 0) -> bool:
    """Tell whether the axes from ``first_axis`` on are as our reader left them.

    napari copies the notes to split and projected layers, and keeps them when a scale is set.
    """
    notes = notes_of(layer)
    axes = slice(first_axis, None)
    has_the_shape = np.array_equal((notes.shape or ())[axes], finest(layer).shape[axes])
    return has_the_shape and np.array_equal((notes.scale or ())[axes], layer.scale[axes])


def named_axes(layer: Layer, options: dict[str, Any]) -> str | None:
    """Only the axis labels tell, since napari keeps them true when it drops an axis."""
    if options.get("axes"):
        return str(options["axes"])
    letters = axis_letters(layer.axis_labels)
    if set(letters) == {"?"}:
        # napari has already told colours from slices.
        return "ZYX" if layer.ndim == 3 else None
    return completed_axes(letters, finest(layer).shape)


def _was_typed(layer: Layer) -> bool:
    """Whether the layer still has a voxel size that the user typed."""
    return np.array_equal(notes_of(layer).typed_scale or (), layer.scale)


def open_axes(layer: Layer) -> list[int]:
    """The axes along which the file gave no voxel size, and nobody has since."""
    return [
        layer.ndim + axis
        for axis in notes_of(layer).open_axes or ()
        if layer.ndim + axis >= 0 and (_is_as_opened(layer, axis) or _was_typed(layer))
    ]


def _provenance(layer: Layer, options: dict[str, Any]) -> Provenance:
    notes = notes_of(layer) if _is_as_opened(layer) else Notes()
    letters = axis_letters(layer.axis_labels)
    axes = None if "?" in letters or notes.assumed_axes == letters else "the axis labels"
    return Provenance(
        "Options" if options.get("axes") else axes,
        "your entry" if _was_typed(layer) else notes.spacing_source or "the layer",
        notes.dataset,
    )


def image_placement(layer: Layer, options: dict[str, Any]) -> dict[str, Any]:
    """The library's keywords for where the voxels lie."""
    axes = named_axes(layer, options)
    spatial = list(
        make_geometry(finest(layer), axes=axes, per_slice=bool(options.get("per_slice"))).spatial
    )
    for axis in set(open_axes(layer)) & set(spatial):
        raise ValueError(
            f"The file gives no voxel size along {layer.axis_labels[axis]}. "
            "Complete `spacing`, or tick `per_slice` under Options."
        )
    matrix, unit = _world_in_one_unit(layer, spatial)
    spacing = np.linalg.norm(matrix[:, spatial], axis=0)
    direction = matrix[np.ix_(spatial, spatial)] / spacing
    placement = {"axes": axes, "unit": unit, "spacing": spacing.tolist()}
    if unit is None and (spacing == 1).all():
        placement["spacing"] = None
    # A slice that is tilted out of its plane is measured in its own axes.
    if np.allclose(np.linalg.norm(direction, axis=0), 1):
        if (direction != np.eye(len(spatial))).any():
            placement["direction"] = direction.tolist()
        if matrix[spatial, -1].any():
            placement["origin"] = matrix[spatial, -1].tolist()
    return placement


def points_transform(layer: Layer) -> tuple[Floats, str | None]:
    """The (d, d + 1) affine matrix from the layer's data to the unit of the result."""
    return _world_in_one_unit(layer, list(range(layer.ndim)))


def own_kind(layer: Layer) -> Kind:
    """What the layer's type or its file says that it is; of a plain image, "auto"."""
    if not has_voxels(layer):
        return POINTS if isinstance(layer, Points) else MESH
    return SURFACE if notes_of(layer).is_height_map else AUTO


def kinds_for(layer: Layer) -> list[Kind]:
    """Those that the layer can be measured as."""
    held = ("image", "heights") if has_voxels(layer) else (own_kind(layer).data,)
    return [kind for kind in KINDS.values() if kind.data in held]


def _job_of_coordinates(layer: Layer, kind: Kind, options: dict[str, Any]) -> Job:
    matrix, unit = points_transform(layer)
    options = options | {"unit": unit, "periodic": _periodic(options, layer.ndim)}
    if isinstance(layer, Shapes):
        vertices, edges = outlines_of(layer, matrix)
        return Job(kind, vertices, options | {"faces": edges})
    if isinstance(layer, Surface):
        if layer.vertices.shape[1] != 3 or layer.ndim != 3:
            raise ValueError("Only a surface with three axes can be measured.")
        options |= {"faces": layer.faces}
    points = layer.vertices if isinstance(layer, Surface) else layer.data
    return Job(kind, points @ matrix[:, :-1].T + matrix[:, -1], options)


def _periodic(options: dict[str, Any], d: int) -> list[bool] | None:
    """The control has a flag for each of three axes."""
    flags = (options.get("periodic") or [])[-d:]
    return flags if any(flags) else None


def layer_job(layer: Layer, options: dict[str, Any]) -> Job:
    """The job for a layer. Nothing is read yet, so this is instant."""
    kind = KINDS[options.get("kind", AUTO.name)]
    kind = own_kind(layer) if kind.is_automatic else kind
    if kind not in kinds_for(layer):
        raise ValueError(f"This layer cannot be measured as {kind.label}. Use `kind='auto'`.")
    if not has_voxels(layer):
        return _job_of_coordinates(layer, kind, options)
    if getattr(layer, "rgb", False):
        raise ValueError(
            "This is an RGB image. Split RGB (right-click the layer), and segment one colour."
        )
    notes = notes_of(layer)
    if notes.is_height_map and not notes.has_calibrated_heights and not _was_typed(layer):
        raise ValueError(
            "The file does not relate pixels to heights. Set `spacing`, in the unit of the heights."
        )
    known = _provenance(layer, options)
    options = options | image_placement(layer, options)
    if not kind.in_image:
        # The values of a height map are in the unit of the layer.
        in_pixels = {"spacing": 1.0, "unit": "voxel"} if options["spacing"] is None else {}
        return Job(kind, finest(layer), options | in_pixels, known)
    if options.get("periodic"):
        d = Job(kind, finest(layer), options | {"periodic": None}).geometry.d
        options = options | {"periodic": _periodic(options, d)}
    if isinstance(layer, Labels):
        # The layer's type already says that these are labels.
        options = options | {"check_labels": False}
        if kind.of_labelled_grains or (kind.is_automatic and options.get("value") is None):
            kind = PHASE if asks_for_a_phase(options) else LABELS
    return Job(kind, finest(layer), options, known)


def radius_range(
    layer: Layer, options: dict[str, Any], profiles: Profiles | None
) -> tuple[float, float, str]:
    """The ends of the R_n slider, and their unit."""
    job = layer_job(layer, options)
    in_voxels = job.kind.in_image and job.options["spacing"] is None
    unit = job.options["unit"] or ("voxel" if in_voxels else "unit")
    if job.kind.of_heights:
        pixel = float(np.abs(job.options["spacing"]).max())
        return SHEET_RADII[0] * pixel, SHEET_RADII[1] * pixel, unit
    if job.kind.in_image:
        step = job.geometry.scale
    elif profiles is not None:
        step = float(profiles.radii[0])
    elif len(job.data) > 1 and np.isfinite(job.data).all() and np.ptp(job.data, axis=0).any():
        # Until the points are measured, guess their distance from their box.
        step = float(np.ptp(job.data, axis=0).max()) / len(job.data) ** (1 / layer.ndim)
    else:
        step = 1.0
    return MIN_RADIUS * step, _SLIDER_TOP * step, unit
