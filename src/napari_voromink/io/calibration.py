"""Turn what a file states about its axes and voxels into a dataset. Every reader ends here."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..images.axes import axis_letters, completed_axes
from ..images.frames import Array
from .dataset import Dataset
from .units import in_one_unit

# A size and its unit for some of the axes Z, Y and X.
Sizes = dict[str, tuple[float, object]]
_SIZE_ATTRIBUTES = ("spacing", "voxel_size")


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


def _attribute_sizes(attributes: Mapping[str, Any], axes: str) -> tuple[Sizes, str]:
    if "element_size_um" in attributes:
        steps = np.ravel(attributes["element_size_um"]).astype(float)
        return sizes_from_x(steps[::-1].tolist(), "um"), "element_size_um"
    unit = as_text(attributes.get("unit", attributes.get("units")))
    for key in _SIZE_ATTRIBUTES:
        if key in attributes:
            steps = np.ravel(attributes[key]).astype(float)
            steps = np.repeat(steps, len(axes)) if len(steps) == 1 else steps
            order = axes if len(steps) == len(axes) else [axis for axis in axes if axis in "ZYX"]
            pairs = zip(reversed(order), reversed(steps.tolist()), strict=False)
            return {axis: (step, unit) for axis, step in pairs}, key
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
    sizes, key = _attribute_sizes(attributes, completed_axes(letters, data.shape))
    if not sizes and set(letters) == {"?"}:
        return Dataset(data)
    return calibrated(data, letters, sizes, f"the attribute {key}")
