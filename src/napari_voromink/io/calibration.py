"""Turn what a file states about its axes and voxels into a dataset. Every reader ends here."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.types import Array
from ..images.geometry import axis_letters, completed_axes
from .dataset import Dataset
from .units import conversion, in_one_unit, is_length

# A size and its unit for some of the axes Z, Y and X.
Sizes = dict[str, tuple[float, object]]
_SIZE_ATTRIBUTES = ("spacing", "voxel_size")
_USUAL_METRES = 1e-12, 0.05


def shortest(size: Any) -> float:
    """Of a number in single precision, the shortest decimal form is what was meant."""
    return float(str(size))


def sizes_from_x(steps: Sequence[Any], unit: object = None) -> Sizes:
    """The sizes of a header that lists them as x, y, z."""
    return {axis: (shortest(step), unit) for axis, step in zip("XYZ", steps, strict=False)}


def check_right_angles(directions: Any) -> None:
    """Each row is the direction of an axis."""
    rows = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    if not np.allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-3):
        raise ValueError(
            "The voxels are sheared (not at right angles). "
            "Resample the image on a rectangular grid."
        )


def _in_one_unit(sizes: Sizes) -> tuple[dict[str, float], str | None]:
    steps, units = [size for size, _ in sizes.values()], [unit for _, unit in sizes.values()]
    try:
        steps, unit = in_one_unit(steps, units)
    except ValueError:  # a strange unit is still the user's unit, if all axes have it
        if len(set(map(str, units))) > 1:
            raise
        unit = str(units[0])
    return dict(zip(sizes, steps, strict=True)), unit


def calibrated(data: Array, letters: str, sizes: Sizes, source: str = "the file") -> Dataset:
    """An image whose file names the axes ``letters``, with "?" for each that it does not."""
    axes, stated = completed_axes(letters, data.shape), "?" not in letters
    if "Z" in letters and "Z" in sizes:
        # In a section along z, that axis takes the place of y or x.
        sizes = sizes | {axes[letters.index("Z")]: sizes["Z"]}
    given = {axis: sizes[axis] for axis in "ZYX" if axis in sizes and 0 < sizes[axis][0] < np.inf}
    steps, unit = _in_one_unit(given)
    used = [steps[axis] for axis in axes if axis in steps]
    if not used or (unit is None and all(step == 1 for step in used)):
        return Dataset(data, axes=axes, axes_stated=stated)
    return Dataset(
        data,
        spacing=tuple(float(steps.get(axis, "nan" if axis in "ZYX" else 1)) for axis in axes),
        unit=unit,
        axes=axes,
        axes_stated=stated,
        spacing_source=source,
        slice_distance=steps.get("Z"),
    )


def placed(dataset: Dataset, first: Mapping[str, Any], unit: object = None) -> Dataset:
    """With the centre of its first voxel along some of Z, Y and X, in ``unit`` or else its own."""
    convert = is_length(unit) and is_length(dataset.unit)
    factor = conversion(str(unit), str(dataset.unit)) if convert else 1.0
    origin = tuple(
        factor * shortest(first.get(axis, 0)) + 0.0 if axis in "ZYX" else 0.0
        for axis in dataset.axes or ""
    )
    usable = any(origin) and np.isfinite(origin).all()
    return replace(dataset, origin=origin) if usable else dataset


def along_axes(point: Any, directions: Any) -> dict[str, float]:
    """A point of a scanner's world along the voxels' x, y and z, whose directions are the rows.

    Results refer to those axes, so the world is turned with them, around its own origin.
    """
    rows = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    position = rows @ [shortest(value) for value in point]
    return {axis: float(f"{value:.12g}") for axis, value in zip("XYZ", position, strict=False)}


def doubts_on_size(dataset: Dataset) -> list[str]:
    """A note if no microscope or scanner has such pixels, as when a unit was mistaken."""
    steps = zip(dataset.axes or "YX", dataset.spacing or (), strict=False)
    size = next((step for axis, step in steps if axis == "X"), np.nan)
    if not is_length(dataset.unit) or np.isnan(size):
        return []
    if _USUAL_METRES[0] <= size * conversion(str(dataset.unit), "m") <= _USUAL_METRES[1]:
        return []
    return [
        f"Pixels of {size:g} {dataset.unit} are hard to believe. "
        "Check them, and give the right size (`spacing`) with its `unit`."
    ]


def as_text(value: Any) -> str | None:
    """An attribute that may be bytes, or an array of one string."""
    if value is None:
        return None
    (value,) = np.ravel(value)[:1].tolist()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _axis_tags(attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """What ilastik and vigra note about each axis."""
    tags = attributes.get("axistags")
    if tags is None:
        return []
    return list((tags if isinstance(tags, dict) else json.loads(as_text(tags) or ""))["axes"])


def _by_axis(values: Any, axes: str) -> dict[str, float]:
    """From one number, one for each axis, or one for each axis in space."""
    numbers = np.ravel(values).astype(float)
    numbers = np.repeat(numbers, len(axes)) if len(numbers) == 1 else numbers
    order = axes if len(numbers) == len(axes) else [axis for axis in axes if axis in "ZYX"]
    return dict(zip(reversed(order), reversed(numbers.tolist()), strict=False))


def _is_vector(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "iuf" and 0 < np.size(value) <= len("TCZYX")


def with_inherited(
    own: Mapping[str, Any], groups: Iterable[Mapping[str, Any]]
) -> Mapping[str, Any]:
    """An array's attributes, with the calibration of the nearest group if it has none itself."""
    keys = ("element_size_um", *_SIZE_ATTRIBUTES)
    for group in () if any(key in own for key in keys) else groups:
        if sizes := {key: group[key] for key in keys if _is_vector(group.get(key))}:
            # The array's own unit may be that of its values.
            unit = group.get("unit", group.get("units", own.get("unit", own.get("units"))))
            stated = {"unit": unit if is_length(as_text(unit)) else None}
            kept = {
                key: own[key] for key in ("origin", "axistags", "_ARRAY_DIMENSIONS") if key in own
            }
            return {"origin": group.get("origin"), **kept, **sizes, **stated}
    return own


def _attribute_sizes(attributes: Mapping[str, Any], axes: str) -> tuple[Sizes, str]:
    if "element_size_um" in attributes:
        listed = np.ravel(attributes["element_size_um"]).astype(float)
        return sizes_from_x(listed[::-1].tolist(), "um"), "element_size_um"
    unit = as_text(attributes.get("unit", attributes.get("units")))
    for key in _SIZE_ATTRIBUTES:
        if key in attributes:
            steps = _by_axis(attributes[key], axes)
            return {axis: (step, unit) for axis, step in steps.items()}, key
    tags = _axis_tags(attributes)
    return {tag["key"].upper(): (tag.get("resolution", 0), unit) for tag in tags}, "axistags"


def from_attributes(
    data: Array, attributes: Mapping[str, Any], names: Sequence[object] | None = None
) -> Dataset:
    """An array of HDF5, Zarr or NPZ, where ``names`` are the format's own names of the axes."""
    statements = (
        [tag["key"] for tag in _axis_tags(attributes)],
        names or (),
        attributes.get("_ARRAY_DIMENSIONS", ()),
    )
    named = (axis_letters(list(entry)) for entry in statements if len(entry) == data.ndim)
    letters = min(named, key=lambda found: found.count("?"), default="?" * data.ndim)
    axes, origin = completed_axes(letters, data.shape), attributes.get("origin")
    sizes, key = _attribute_sizes(attributes, axes)
    first = _by_axis(origin, axes) if _is_vector(origin) else {}
    if not (sizes or first) and set(letters) == {"?"}:
        return Dataset(data)
    return placed(calibrated(data, letters, sizes, f"the attribute {key}"), first)
