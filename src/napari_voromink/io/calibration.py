"""Turn what a file states about its axes and voxels into a dataset.

A reader of images collects the letters of the axes and the voxel sizes, and hands them to
`calibrated`. `with_origin` then adds the position. HDF5, Zarr and NPZ keep these facts in
attributes of the same names, which `from_attributes` reads.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.types import Array
from ..images.geometry import axis_letters, completed_axes
from ..interface.options import SPACING
from .dataset import Dataset, InputError, Note, as_input_errors
from .units import conversion, in_one_unit, is_length, rounded

# A voxel size and its unit, by the letter of the axis. Only Z, Y and X count.
Sizes = dict[str, tuple[float, object]]

# The attribute in which Fiji gives the voxel size, in micrometres and with x last.
_FIJI_SIZE_ATTRIBUTE = "element_size_um"
# The attributes that give a voxel size in the unit that another attribute names.
_SIZE_ATTRIBUTES = ("spacing", "voxel_size")
# The attributes of an array that still hold when its voxel size comes from a group.
_KEPT_ATTRIBUTES = ("origin", "axistags", "_ARRAY_DIMENSIONS")
# In metres. No microscope or scanner has pixels outside this range.
_SMALLEST_PIXEL = 1e-12
_LARGEST_PIXEL = 0.05
# Two axes count as perpendicular up to this cosine, since headers round their directions.
_RIGHT_ANGLE_TOLERANCE = 1e-3


def shortest_decimal(value: Any) -> float:
    """Return the decimal number that was meant: 0.1, and not 0.10000000149, for a float32."""
    return float(str(value))


def axes_in_space(axes: str) -> str:
    """Keep the letters Z, Y and X, in their order."""
    return "".join(axis for axis in axes if axis in "ZYX")


def values_by_axis(values: Any, axes: str) -> dict[str, float]:
    """Assign numbers to the letters of the axes.

    There may be one number for all axes, one for each axis, or one for each axis in space.
    Any other count is matched with the axes in space from the last one backwards.
    """
    numbers = np.ravel(values).astype(float).tolist()
    if len(numbers) == 1:
        return dict.fromkeys(axes, numbers[0])
    letters = axes if len(numbers) == len(axes) else axes_in_space(axes)
    return dict(zip(reversed(letters), reversed(numbers), strict=False))


def sizes_from_xyz(steps: Sequence[Any], unit: object = None) -> Sizes:
    """Collect the voxel sizes of a header that lists them as x, y, z."""
    return {axis: (shortest_decimal(step), unit) for axis, step in zip("XYZ", steps, strict=False)}


def _normalised(directions: Any) -> Any:
    """Scale each row to the length 1."""
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def check_right_angles(directions: Any) -> None:
    """Refuse sheared voxels. Each row of ``directions`` points along one axis."""
    unit_vectors = _normalised(directions)
    cosines = unit_vectors @ unit_vectors.T
    if not np.allclose(cosines, np.eye(len(unit_vectors)), atol=_RIGHT_ANGLE_TOLERANCE):
        raise InputError(
            "The voxels are sheared (not at right angles). "
            "Resample the image on a rectangular grid."
        )


def along_voxel_axes(point: Any, directions: Any) -> dict[str, float]:
    """Express a point of a scanner's world along the voxels' X, Y and Z.

    The rows of ``directions`` point along those axes. Results refer to them, so the world is
    turned with them, around its own origin.
    """
    position = _normalised(directions) @ [shortest_decimal(value) for value in point]
    return {axis: rounded(value, digits=12) for axis, value in zip("XYZ", position, strict=False)}


def all_axes(letters: str, shape: Sequence[int]) -> str:
    """Name every axis of an image whose file leaves those with a "?" unnamed."""
    with as_input_errors():
        return completed_axes(letters, shape)


def _steps_in_one_unit(sizes: Sizes) -> tuple[dict[str, float], str | None]:
    """Convert the usable sizes in space to one unit, and return them with that unit."""
    axes = [axis for axis in "ZYX" if axis in sizes and 0 < sizes[axis][0] < np.inf]
    steps = [sizes[axis][0] for axis in axes]
    units = [sizes[axis][1] for axis in axes]
    try:
        steps, unit = in_one_unit(steps, units)
    except ValueError:
        # A strange unit is still the user's unit, if all axes have it.
        if len(set(map(str, units))) > 1:
            raise
        unit = str(units[0])
    return dict(zip(axes, steps, strict=True)), unit


def calibrated(data: Array, letters: str, sizes: Sizes, source: str = "the file") -> Dataset:
    """Make the dataset of an image from what its file states.

    Parameters
    ----------
    letters
        The file's name for each axis, with "?" where it has none.
    sizes
        The voxel sizes. Sizes of 1 without a unit are no calibration.
    source
        The part of the file that gives the sizes, for messages.
    """
    axes = all_axes(letters, data.shape)
    axes_stated = "?" not in letters
    if "Z" in letters and "Z" in sizes:
        # In a section along z, that axis takes the place of y or x.
        sizes = sizes | {axes[letters.index("Z")]: sizes["Z"]}
    steps, unit = _steps_in_one_unit(sizes)
    used_steps = [steps[axis] for axis in axes if axis in steps]
    if not used_steps or (unit is None and all(step == 1 for step in used_steps)):
        return Dataset(data, axes=axes, axes_stated=axes_stated)
    return Dataset(
        data,
        spacing=tuple(float(steps.get(axis, np.nan)) if axis in "ZYX" else 1.0 for axis in axes),
        unit=unit,
        axes=axes,
        axes_stated=axes_stated,
        spacing_source=source,
        slice_distance=steps.get("Z"),
    )


def with_origin(dataset: Dataset, first_voxel: Mapping[str, Any]) -> Dataset:
    """Place a dataset by the centre of its first voxel, along any of Z, Y and X.

    The position is in the dataset's unit. An origin of 0, or one that is not finite, is left out.
    """
    # Adding 0.0 turns -0.0 into 0.0.
    origin = tuple(
        shortest_decimal(first_voxel.get(axis, 0)) + 0.0 if axis in "ZYX" else 0.0
        for axis in dataset.axes or ""
    )
    if any(origin) and np.isfinite(origin).all():
        return replace(dataset, origin=origin)
    return dataset


def doubts_on_size(dataset: Dataset) -> list[str]:
    """Return a note if no microscope or scanner has such pixels, as when a unit was mistaken."""
    steps = zip(dataset.axes or "YX", dataset.spacing or (), strict=False)
    pixel_size = next((step for axis, step in steps if axis == "X"), np.nan)
    if not is_length(dataset.unit) or np.isnan(pixel_size):
        return []
    metres = pixel_size * conversion(str(dataset.unit), "m")
    if _SMALLEST_PIXEL <= metres <= _LARGEST_PIXEL:
        return []
    text = (
        f"Pixels of {pixel_size:g} {dataset.unit} are hard to believe. "
        "Check them, and give the right size (`spacing`) with its `unit`."
    )
    return [Note(text, settled_by=[SPACING])]


def as_text(attribute: Any) -> str | None:
    """Decode an attribute that may be a string, bytes, or an array of one of them."""
    if attribute is None:
        return None
    (value,) = np.ravel(attribute)[:1].tolist()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _axis_tags(attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Read what ilastik and vigra note about each axis."""
    tags = attributes.get("axistags")
    if tags is None:
        return []
    if not isinstance(tags, dict):
        tags = json.loads(as_text(tags) or "")
    return list(tags["axes"])


def _unit_attribute(attributes: Mapping[str, Any], default: Any = None) -> Any:
    """Return the attribute that names the unit, under either of its names."""
    return attributes.get("unit", attributes.get("units", default))


def _is_vector(attribute: Any) -> bool:
    """Tell whether an attribute is numbers, and at most as many as an image has axes."""
    is_numeric = np.asarray(attribute).dtype.kind in "iuf"
    return is_numeric and 0 < np.size(attribute) <= len("TCZYX")


def with_inherited(
    attributes: Mapping[str, Any], groups: Iterable[Mapping[str, Any]]
) -> Mapping[str, Any]:
    """Complete an array's attributes by the calibration of a group, if it has none itself.

    ``groups`` are the attributes of the groups above the array, the nearest first.
    """
    size_keys = (_FIJI_SIZE_ATTRIBUTE, *_SIZE_ATTRIBUTES)
    if any(key in attributes for key in size_keys):
        return attributes
    for group in groups:
        sizes = {key: group[key] for key in size_keys if _is_vector(group.get(key))}
        if not sizes:
            continue
        # The group's unit comes first, since the array's may be that of its values.
        unit = _unit_attribute(group, default=_unit_attribute(attributes))
        if not is_length(as_text(unit)):
            unit = None
        kept = {key: attributes[key] for key in _KEPT_ATTRIBUTES if key in attributes}
        return {"origin": group.get("origin"), **kept, **sizes, "unit": unit}
    return attributes


def _sizes_in_attributes(attributes: Mapping[str, Any], axes: str) -> tuple[Sizes, str]:
    """Find the voxel sizes, and the name of the attribute that gives them."""
    if _FIJI_SIZE_ATTRIBUTE in attributes:
        micrometres = np.ravel(attributes[_FIJI_SIZE_ATTRIBUTE]).astype(float)
        return sizes_from_xyz(micrometres[::-1].tolist(), "um"), _FIJI_SIZE_ATTRIBUTE
    unit = as_text(_unit_attribute(attributes))
    for key in _SIZE_ATTRIBUTES:
        if key in attributes:
            steps = values_by_axis(attributes[key], axes)
            return {axis: (step, unit) for axis, step in steps.items()}, key
    tags = _axis_tags(attributes)
    return {tag["key"].upper(): (tag.get("resolution", 0), unit) for tag in tags}, "axistags"


def _letters_in_attributes(
    attributes: Mapping[str, Any], axis_names: Sequence[object] | None, ndim: int
) -> str:
    """Take the letters of the axes from the list of names that leaves the fewest unknown."""
    name_lists = (
        [tag["key"] for tag in _axis_tags(attributes)],
        axis_names or (),
        attributes.get("_ARRAY_DIMENSIONS", ()),
    )
    candidates = [axis_letters(list(names)) for names in name_lists if len(names) == ndim]
    return min(candidates, key=lambda letters: letters.count("?"), default="?" * ndim)


def from_attributes(
    data: Array, attributes: Mapping[str, Any], axis_names: Sequence[object] | None = None
) -> Dataset:
    """Calibrate an array of HDF5, Zarr or NPZ by its attributes.

    ``axis_names`` are those that the format itself keeps, such as HDF5's dimension labels.
    """
    letters = _letters_in_attributes(attributes, axis_names, data.ndim)
    axes = all_axes(letters, data.shape)
    sizes, size_key = _sizes_in_attributes(attributes, axes)
    origin = attributes.get("origin")
    first_voxel = values_by_axis(origin, axes) if _is_vector(origin) else {}
    if not sizes and not first_voxel and set(letters) == {"?"}:
        return Dataset(data)
    dataset = calibrated(data, letters, sizes, f"the attribute {size_key}")
    return with_origin(dataset, first_voxel)
