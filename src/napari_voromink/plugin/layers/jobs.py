"""Turn a layer, with its scale and units, into a job.

`layer_job` states the job without reading a voxel. An image keeps its array, and its transforms
become the keywords ``spacing``, ``direction`` and ``origin``. Points, surfaces and shapes are
moved to world coordinates, and shapes become the polygons of a 2D mesh.
"""

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Shapes, Surface
from napari.utils.transforms import CompositeAffine
from numpy.typing import ArrayLike

from ...core.types import Array, Floats, Ints
from ...images.geometry import axis_letters, completed_axes, make_geometry
from ...interface.kinds import AUTO, KINDS, LABELS, MESH, PHASE, POINTS, SURFACE, Kind
from ...interface.options import BOX
from ...io.dataset import StatedBox
from ...io.units import in_one_unit
from ...jobs.job import Job, Provenance
from ...jobs.preparing import asks_for_a_phase
from ...jobs.series import with_stated_box
from ...measure.engine.profiles import Profiles
from ...measure.engine.settings import MIN_RADIUS
from ...measure.surface.profiles import SHEET_RADII
from .notes import Notes, notes_of

# The properties of a layer that place it in the world.
TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine", "units")
# The types of napari's shapes that have an inside.
CLOSED_SHAPES = ("ellipse", "rectangle", "polygon")
# In radians: the corners of the polygon that stands for an ellipse. Its area is 0.01 % short.
_ELLIPSE_ANGLES = np.linspace(0, 2 * np.pi, 256, endpoint=False)
# A shape is flat along an axis on which it spans less than this share of its size.
_FLAT_SHARE = 1e-5
# The upper end of the R_n slider, in voxels or in distances between points.
_SLIDER_TOP = 64


def is_measurable(layer: Layer) -> bool:
    """Tell whether a layer holds labels, an image, points, a surface or shapes, and no overlay."""
    has_known_type = isinstance(layer, Labels | Image | Points | Surface | Shapes)
    return has_known_type and not notes_of(layer).overlay


def has_voxels(layer: Layer | None) -> bool:
    """Tell whether a layer's data are an array of values, rather than coordinates."""
    return isinstance(layer, Labels | Image)


def finest(layer: Layer) -> Array:
    """Return the array of a layer, which for a multiscale layer is its finest level."""
    return layer.data[0] if layer.multiscale else layer.data


def implied_kind(layer: Layer) -> Kind:
    """Return the kind that a layer's type or file implies, which for a plain image is "auto"."""
    if not has_voxels(layer):
        return POINTS if isinstance(layer, Points) else MESH
    return SURFACE if notes_of(layer).is_height_map else AUTO


def kinds_for(layer: Layer) -> list[Kind]:
    """List the kinds that a layer can be measured as."""
    if has_voxels(layer):
        return [kind for kind in KINDS.values() if kind.in_image or kind.of_heights]
    layer_holds = implied_kind(layer).data
    return [kind for kind in KINDS.values() if kind.data == layer_holds]


def placed_like(layer: Layer) -> dict[str, Any]:
    """Return the keywords that give a new layer the same place in the world as this one."""
    keywords = {name: getattr(layer, name) for name in TRANSFORMS}
    keywords["affine"] = layer.affine.affine_matrix.copy()
    return keywords


def data_to_world(layer: Layer) -> Floats:
    """Return the matrix of all of a layer's transforms, of shape (ndim + 1, ndim + 1).

    ``layer.scale`` alone leaves out ``layer.affine``.
    """
    physical = CompositeAffine(layer.scale, layer.translate, rotate=layer.rotate, shear=layer.shear)
    return np.asarray(layer.affine.affine_matrix @ physical.affine_matrix)


def translate_to(layer: Layer, index: ArrayLike) -> Floats:
    """Return ``translate`` for a layer that is `placed_like` this one, but begins at an index."""
    physical = np.linalg.solve(layer.affine.affine_matrix, data_to_world(layer))
    return np.asarray(physical[:-1] @ np.append(index, 1))


def points_transform(layer: Layer) -> tuple[Floats, str | None]:
    """Return the (d, d + 1) affine matrix from a layer's data to the world, and the unit there."""
    return _transform_in_one_unit(layer, list(range(layer.ndim)))


def _transform_in_one_unit(layer: Layer, axes: list[int]) -> tuple[Floats, str | None]:
    """Return the (ndim, ndim + 1) matrix to a world whose ``axes`` share a unit, and that unit."""
    factors, unit = in_one_unit([1.0] * len(axes), [layer.units[axis] for axis in axes])
    if np.isnan(factors).any():
        raise ValueError(
            "Some axes of the layer are in pixels and some in a length. Complete `spacing`."
        )
    matrix = data_to_world(layer)[:-1]
    matrix[axes] *= np.array(factors)[:, None]
    return matrix, unit


def _transformed(points: Floats, matrix: Floats) -> Floats:
    """Apply a (d, d + 1) affine matrix to points of shape (N, d)."""
    return points @ matrix[:, :-1].T + matrix[:, -1]


def _is_as_opened(layer: Layer, first_axis: int = 0) -> bool:
    """Tell whether the axes from ``first_axis`` on are as our reader left them.

    napari copies the notes to split and projected layers, and keeps them when a scale is set.
    """
    notes = notes_of(layer)
    axes = slice(first_axis, None)
    has_the_shape = np.array_equal((notes.shape or ())[axes], finest(layer).shape[axes])
    return has_the_shape and np.array_equal((notes.scale or ())[axes], layer.scale[axes])


def _has_typed_scale(layer: Layer) -> bool:
    """Tell whether a layer still has a voxel size that the user typed."""
    return np.array_equal(notes_of(layer).typed_scale or (), layer.scale)


def named_axes(layer: Layer, options: dict[str, Any]) -> str | None:
    """Return the letters of a layer's axes, if the options or its axis labels tell them.

    The notes are not asked, since napari keeps only the axis labels true when it drops an axis.
    """
    if options.get("axes"):
        return str(options["axes"])
    letters = axis_letters(layer.axis_labels)
    if set(letters) == {"?"}:
        # napari has already told colours from slices.
        return "ZYX" if layer.ndim == 3 else None
    return completed_axes(letters, finest(layer).shape)


def open_axes(layer: Layer) -> list[int]:
    """List the axes along which the file gave no voxel size, and nobody has since."""
    axes = []
    for axis_from_end in notes_of(layer).open_axes or ():
        axis = layer.ndim + axis_from_end
        if axis >= 0 and (_is_as_opened(layer, axis_from_end) or _has_typed_scale(layer)):
            axes.append(axis)
    return axes


def _provenance(layer: Layer, options: dict[str, Any]) -> Provenance:
    """Say where a layer's axes and its voxel size come from."""
    notes = notes_of(layer) if _is_as_opened(layer) else Notes()
    letters = axis_letters(layer.axis_labels)
    if options.get("axes"):
        axes_source = "Options"
    elif "?" in letters or notes.assumed_axes == letters:
        axes_source = None
    else:
        axes_source = "the axis labels"
    spacing_source = "your entry" if _has_typed_scale(layer) else notes.spacing_source
    return Provenance(axes_source, spacing_source or "the layer", notes.dataset)


def image_placement(layer: Layer, options: dict[str, Any]) -> dict[str, Any]:
    """Return the library's keywords for where a layer's voxels lie.

    ``axes``, ``unit`` and ``spacing`` are always there, though they may be None. ``direction``
    and ``origin`` are there only if the layer is turned or moved.
    """
    axes = named_axes(layer, options)
    per_slice = bool(options.get("per_slice"))
    spatial = list(make_geometry(finest(layer), axes=axes, per_slice=per_slice).spatial)
    axes_without_size = set(open_axes(layer)) & set(spatial)
    if axes_without_size:
        raise ValueError(
            f"The file gives no voxel size along {layer.axis_labels[min(axes_without_size)]}. "
            "Complete `spacing`, or tick `per_slice` under Options."
        )
    matrix, unit = _transform_in_one_unit(layer, spatial)
    spacing = np.linalg.norm(matrix[:, spatial], axis=0)
    direction = matrix[np.ix_(spatial, spatial)] / spacing
    origin = matrix[spatial, -1]

    placement = {"axes": axes, "unit": unit, "spacing": spacing.tolist()}
    if unit is None and (spacing == 1).all():
        placement["spacing"] = None
    # A slice that is tilted out of its plane is measured in the axes of its array.
    stays_in_plane = np.allclose(np.linalg.norm(direction, axis=0), 1)
    if stays_in_plane and (direction != np.eye(len(spatial))).any():
        placement["direction"] = direction.tolist()
    if stays_in_plane and origin.any():
        placement["origin"] = origin.tolist()
    return placement


def half_axes_of_ellipse(corners: Floats) -> Floats:
    """Return the two half axes of an ellipse as rows. napari keeps the corners of its box."""
    return np.asarray((corners[[1, 3]] - corners[0]) / 2)


def _polygon(shape_type: str, corners: Floats) -> Floats:
    """Return the vertices of a shape's outline, with none twice in a row."""
    if shape_type == "ellipse":
        unit_circle = np.c_[np.cos(_ELLIPSE_ANGLES), np.sin(_ELLIPSE_ANGLES)]
        return np.asarray(corners.mean(axis=0) + unit_circle @ half_axes_of_ellipse(corners))
    differs_from_previous = (corners != np.roll(corners, 1, axis=0)).any(axis=1)
    return np.asarray(corners[differs_from_previous])


def _outlines(layer: Shapes, to_world: Floats) -> tuple[Floats, Ints]:
    """Return the vertices of all shapes in their plane, and the edges, both of shape (N, 2).

    Each shape is one piece of the mesh, in the order of the layer.
    """
    polygons: list[Floats] = []
    for shape_type, corners in zip(layer.shape_type, layer.data, strict=True):
        world_corners = _transformed(np.asarray(corners, dtype=np.float64), to_world)
        polygon = _polygon(shape_type, world_corners)
        if shape_type not in CLOSED_SHAPES or len(polygon) < 3:
            number = len(polygons) + 1
            raise ValueError(f"Shape {number} is a {shape_type} without an inside. Remove it.")
        polygons.append(polygon)
    if not polygons:
        raise ValueError("The layer has no shapes. Draw polygons, rectangles or ellipses.")

    spans = np.array([np.ptp(polygon, axis=0) for polygon in polygons])
    is_in_plane = (spans > _FLAT_SHARE * spans.max(axis=1, keepdims=True)).any(axis=0)
    if is_in_plane.sum() != 2:
        raise ValueError("The shapes must all be drawn in one view, along two of the world's axes.")

    # Each edge leads to the next vertex, and the last of a polygon back to its first.
    polygon_stops = np.cumsum([len(polygon) for polygon in polygons])
    edge_starts = np.arange(polygon_stops[-1])
    edge_ends = edge_starts + 1
    edge_ends[polygon_stops - 1] = [0, *polygon_stops[:-1]]
    return np.concatenate(polygons)[:, is_in_plane], np.column_stack([edge_starts, edge_ends])


def layer_job(layer: Layer, options: dict[str, Any]) -> Job:
    """Return the job for a layer. No voxel is read yet, so this is instant."""
    kind = KINDS[options.get("kind", AUTO.name)]
    if kind.is_automatic:
        kind = implied_kind(layer)
    if kind not in kinds_for(layer):
        raise ValueError(f"This layer cannot be measured as {kind.label}. Use `kind='auto'`.")
    if has_voxels(layer):
        return _job_of_voxels(layer, kind, options)
    return _job_of_coordinates(layer, kind, options)


def _periodic_flags(options: dict[str, Any], d: int) -> list[bool] | None:
    """Return the last d of the control's three flags for ``periodic``, if any of them is set."""
    flags = (options.get("periodic") or [])[-d:]
    return flags if any(flags) else None


def _job_of_coordinates(layer: Layer, kind: Kind, options: dict[str, Any]) -> Job:
    to_world, unit = points_transform(layer)
    options = options | {"unit": unit, "periodic": _periodic_flags(options, layer.ndim)}
    if isinstance(layer, Shapes):
        vertices, edges = _outlines(layer, to_world)
        return Job(kind, vertices, options | {"faces": edges})
    if isinstance(layer, Surface):
        if layer.vertices.shape[1] != 3 or layer.ndim != 3:
            raise ValueError("Only a surface with three axes can be measured.")
        return Job(kind, _transformed(layer.vertices, to_world), options | {"faces": layer.faces})
    box = notes_of(layer).box
    if box is not None and BOX.applies_to(kind):
        options = with_stated_box(options, StatedBox(**box), to_world)
    return Job(kind, _transformed(layer.data, to_world), options)


def _check_values_can_be_measured(layer: Layer) -> None:
    """Refuse colours, and heights whose unit has no known relation to that of the pixels."""
    if isinstance(layer, Image) and layer.rgb:
        raise ValueError(
            "This is an RGB image. Split RGB (right-click the layer), and segment one colour."
        )
    notes = notes_of(layer)
    if notes.is_height_map and not notes.has_calibrated_heights and not _has_typed_scale(layer):
        raise ValueError(
            "The file does not relate pixels to heights. Set `spacing`, in the unit of the heights."
        )


def _job_of_voxels(layer: Layer, kind: Kind, options: dict[str, Any]) -> Job:
    _check_values_can_be_measured(layer)
    data = finest(layer)
    provenance = _provenance(layer, options)
    options = options | image_placement(layer, options)
    if kind.of_heights:
        # The values of a height map are in the unit of the layer.
        if options["spacing"] is None:
            options |= {"spacing": 1.0, "unit": "voxel"}
        return Job(kind, data, options, provenance)
    if options.get("periodic"):
        d = Job(kind, data, options | {"periodic": None}).geometry.d
        options["periodic"] = _periodic_flags(options, d)
    if isinstance(layer, Labels):
        # The layer's type already says that these are labels.
        options["check_labels"] = False
        if kind.of_labelled_grains or (kind.is_automatic and options.get("value") is None):
            kind = PHASE if asks_for_a_phase(options) else LABELS
    return Job(kind, data, options, provenance)


def radius_range(
    layer: Layer, options: dict[str, Any], profiles: Profiles | None
) -> tuple[float, float, str]:
    """Return the two ends of the R_n slider, and their unit."""
    job = layer_job(layer, options)
    is_in_voxels = job.kind.in_image and job.options["spacing"] is None
    unit = job.options["unit"] or ("voxel" if is_in_voxels else "unit")
    if job.kind.of_heights:
        pixel_size = float(np.abs(job.options["spacing"]).max())
        least, greatest = SHEET_RADII
        return least * pixel_size, greatest * pixel_size, unit
    if job.kind.in_image:
        step = job.geometry.scale
    elif profiles is not None:
        step = float(profiles.radii[0])
    else:
        step = _guess_point_distance(job.data, layer.ndim)
    return MIN_RADIUS * step, _SLIDER_TOP * step, unit


def _guess_point_distance(points: Array, d: int) -> float:
    """Guess the distance between points that are not yet measured, from their bounding box."""
    if len(points) < 2 or not np.isfinite(points).all():
        return 1.0
    longest_side = float(np.ptp(points, axis=0).max())
    if longest_side == 0:
        return 1.0
    return float(longest_side / len(points) ** (1 / d))
